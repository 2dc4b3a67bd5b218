"""One small change to a source file, and how a process comes to run it."""

import ast
import sys
from dataclasses import dataclass
from importlib.machinery import PathFinder, SourceFileLoader
from pathlib import Path

FOLDERS = ("src/gaussmi/imputation", "src/gaussmi/analysis", "src/gaussmi/stages/prepare")  # whose lines are recorded
SAMPLED = FOLDERS[:2]

Lines = dict[str, list[int]]  # for each file, the lines that were executed


def lines_in_functions(file: Path) -> set[int]:
    """Return the lines that run when a function is called, and not on import."""
    functions = (node for node in ast.walk(ast.parse(file.read_text())) if isinstance(node, ast.FunctionDef))
    return {line for node in functions for line in range(node.body[0].lineno, node.end_lineno + 1)}


@dataclass(frozen=True)
class Mutant:
    """The text of `line` in `file` is `after`, in place of `before`."""

    file: str
    line: int
    before: str
    after: str

    def diff(self) -> str:
        return f"{self.file}:{self.line}\n    - {self.before.strip()}\n    + {self.after.strip()}"

    def source(self) -> str:
        lines = Path(self.file).read_text().split("\n")
        lines[self.line - 1] = self.after
        return "\n".join(lines)

    def statement(self) -> range | None:
        """Return the lines of the innermost statement around the change, or None if it runs on import."""
        tree = ast.parse(Path(self.file).read_text())
        around = [n for n in ast.walk(tree) if isinstance(n, ast.stmt) and n.lineno <= self.line <= n.end_lineno]
        if self.line not in lines_in_functions(Path(self.file)):
            return None
        return range(around[-1].lineno, around[-1].end_lineno + 1)

    def reached_by(self, executed: dict[str, Lines]) -> list[str]:
        """Return the probes or tests that execute the change. A constant may matter to any that uses its file."""
        if statement := self.statement():
            return [name for name, lines in executed.items() if any(k in statement for k in lines.get(self.file, ()))]
        return [name for name, lines in executed.items() if self.file in lines]

    def plant(self) -> None:
        """Make this process import the changed text. No file is written, so processes can share one checkout."""
        assert "gaussmi" not in sys.modules
        target = Path(self.file).resolve()
        code = compile(self.source(), target, "exec")

        class Loader(SourceFileLoader):
            def get_code(self, fullname):
                return code

        class Finder(PathFinder):
            @classmethod
            def find_spec(cls, fullname, path=None, module=None):
                spec = super().find_spec(fullname, path, module)
                if spec is None or spec.origin != str(target):
                    return None
                spec.loader = Loader(fullname, spec.origin)
                return spec

        sys.meta_path.insert(0, Finder)
