"""Which lines a probe or a test executes."""

from collections import defaultdict
from importlib import import_module
from pathlib import Path

from coverage import Coverage

from mutants.mutant import FOLDERS, Lines


class Tracer:
    """Records lines under the name that was last given to `switch`. Those that run on import are left out."""

    def __init__(self) -> None:
        for file in (file for folder in FOLDERS for file in Path(folder).rglob("[!_]*.py")):
            module = import_module(".".join(file.with_suffix("").parts[1:]))
            assert Path(module.__file__) == file.resolve(), "gaussmi is not the scratch copy's"
        self.coverage = Coverage(data_file=None, config_file=False, include=[f"{folder}/*" for folder in FOLDERS])
        self.coverage.start()

    def switch(self, name: str) -> None:
        self.coverage.switch_context(name)

    def stop(self) -> dict[str, Lines]:
        self.coverage.stop()
        data = self.coverage.get_data()
        executed = defaultdict(dict)
        for path in data.measured_files():
            file = Path(path).relative_to(Path.cwd()).as_posix()
            for line, names in data.contexts_by_lineno(path).items():
                for name in names:
                    executed[name].setdefault(file, []).append(line)
        return executed
