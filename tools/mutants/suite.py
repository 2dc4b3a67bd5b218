"""Whether the tests catch a mutant. Only those that execute its line are run, the likeliest and fastest first."""

import os
import re
import signal
import time
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

import pytest

from mutants.forks import Stopped, in_fork
from mutants.mutant import Lines, Mutant
from mutants.records import digest, remembered
from mutants.tracing import Tracer

# These are slow, and are about files, commands and pages, or run gaussmi in processes that hold no mutant.
LEFT_OUT = ("tests/pipeline/", "tests/cli/", "tests/outputs/", "tests/released/", "tests/tools/")
OPTIONS = ("--quiet", "--assert=plain", "--tb=no", "-p", "no:cacheprovider")
CACHED = re.compile(r"^@(functools\.)?(lru_)?cache\b", re.MULTILINE)
RECORDING = 900  # CPU seconds for one file; the whole suite takes less
HANG_FACTOR, HANG_SECONDS = 5, 5  # a test has hung once it takes that many times its own time, and that much more
NEARER = 3  # a test counts as this much faster for each word that its path shares with the mutant's


@dataclass(frozen=True)
class Recorded:
    """A test that passes on the unchanged source. Its lines and seconds include its fixtures'."""

    lines: Lines
    seconds: float
    shared: tuple[str, ...]  # fixtures that run gaussmi once for several tests


@dataclass(frozen=True)
class Outcome:
    caught_by: str | None
    note: str = ""


class _Recorder:
    """A pytest plugin. A fixture that tests share runs only once, so it is traced apart and credited to each."""

    def __init__(self) -> None:
        self.tracer = Tracer()
        self.seconds = Counter()
        self.fixtures = {}
        self.unusable = set()
        self.current = ""

    @pytest.hookimpl(wrapper=True)
    def pytest_runtest_protocol(self, item):
        indices = item.callspec.indices if hasattr(item, "callspec") else {}
        self.fixtures[item.nodeid] = {name: f"{name}[{indices.get(name, 0)}]" for name in item.fixturenames}
        self.current = item.nodeid
        return (yield)

    def _traced(self, name: str):
        self.tracer.switch(name)
        start = time.process_time()
        try:
            return (yield)
        finally:
            self.seconds[name] += time.process_time() - start
            self.tracer.switch("")

    @pytest.hookimpl(wrapper=True)
    def pytest_fixture_setup(self, fixturedef):
        is_shared = fixturedef.scope != "function"
        name = self.fixtures[self.current].get(fixturedef.argname, self.current) if is_shared else self.current
        return (yield from self._traced(name))

    @pytest.hookimpl(wrapper=True)
    def pytest_runtest_call(self, item):
        return (yield from self._traced(item.nodeid))

    def pytest_runtest_logreport(self, report):
        if not report.passed:  # failed, skipped or expected to fail
            self.unusable.add(report.nodeid)

    def tests(self) -> dict[str, Recorded]:
        executed = self.tracer.stop()
        tests = {}
        for test in self.fixtures.keys() - self.unusable:
            shared = tuple(name for name in self.fixtures[test].values() if name in executed)
            lines = {}
            for name in (test, *shared):
                for file, numbers in executed.get(name, {}).items():
                    lines.setdefault(file, []).extend(numbers)
            tests[test] = Recorded(lines, sum(self.seconds[name] for name in (test, *shared)), shared)
        return tests


def _run_pytest(files: list[str], plugin: object, *options: str) -> int:
    os.environ["PYTEST_DISABLE_PLUGIN_AUTOLOAD"] = "1"
    return int(pytest.main([*OPTIONS, *options, *files], plugins=[plugin]))


def files_of_tests() -> list[str]:
    files = (file.as_posix() for file in Path("tests").rglob("test_*.py"))
    return sorted(file for file in files if not file.startswith(LEFT_OUT))


def _as_one_group(tests: dict[str, Recorded]) -> dict[str, Recorded]:
    """Credit each test with its whole file's lines and time: a cached function runs only for the first to call it."""
    lines = {}
    for test in tests.values():
        for file, numbers in test.lines.items():
            lines[file] = sorted({*lines.get(file, ()), *numbers})
    seconds = sum(test.seconds for test in tests.values())
    return dict.fromkeys(tests, Recorded(lines, seconds, ("cache",)))


def record_file(file: str) -> dict[str, Recorded]:
    """Return the passing tests of one file, with what each executes."""

    def trace() -> tuple[int, dict[str, Recorded]]:
        recorder = _Recorder()
        return _run_pytest([file], recorder), recorder.tests()

    def record() -> tuple[int, dict[str, Recorded]]:
        if isinstance(answer := in_fork(trace, RECORDING), Stopped):
            raise SystemExit(f"{file} stopped on the unchanged source: {answer.why}")
        return answer

    key = ("tests", digest("src/**/*.py", "tests/support.py", file))
    status, tests = remembered(key, record, lambda old: old[0] == pytest.ExitCode.OK)
    if status != pytest.ExitCode.OK:
        print(f"{file} fails on the unchanged source. Only its {len(tests)} passing tests are used.", flush=True)
    return _as_one_group(tests) if CACHED.search(Path(file).read_text()) else tests


def _words(path: str) -> set[str]:
    return {word for part in Path(path).with_suffix("").parts for word in part.split("_")}


def _in_order(mutant: Mutant, tests: dict[str, Recorded]) -> list[str]:
    """Return the tests that reach the mutant. A function's later cases wait, since they seldom see more."""
    reaching = mutant.reached_by({name: test.lines for name, test in tests.items()})
    cases = Counter()
    ranks = {}
    first_of_group = {}
    for name in sorted(reaching, key=lambda name: (tests[name].seconds, name)):
        file = name.partition("::")[0]
        function = name.partition("[")[0]
        cases[function] += 1
        rank = tests[name].seconds * cases[function] / NEARER ** len(_words(file) & _words(mutant.file))
        # Tests that share a fixture stay together, or it would be built again for each.
        group = (file, *tests[name].shared) if tests[name].shared else (name,)
        ranks[name] = (first_of_group.setdefault(group, rank), group)
    return sorted(ranks, key=ranks.get)


class _Runner:
    """A pytest plugin that runs the chosen tests in order, and notes the first to fail or hang."""

    def __init__(self, order: list[str], tests: dict[str, Recorded]) -> None:
        self.order = order
        self.tests = tests
        self.failed = None
        signal.signal(signal.SIGVTALRM, lambda *_: pytest.fail("it hung"))

    @pytest.hookimpl(trylast=True)
    def pytest_collection_modifyitems(self, items):
        collected = {item.nodeid: item for item in items}
        items[:] = [collected[name] for name in self.order if name in collected]

    def pytest_runtest_logstart(self, nodeid):
        signal.setitimer(signal.ITIMER_VIRTUAL, HANG_FACTOR * self.tests[nodeid].seconds + HANG_SECONDS)

    def pytest_runtest_logreport(self, report):
        if report.failed:
            self.failed = self.failed or report.nodeid

    pytest_collectreport = pytest_runtest_logreport


def run_tests(mutant: Mutant, tests: dict[str, Recorded], cap: float) -> Outcome:
    """Stop at the first failure, or after `cap` CPU seconds."""
    if not (order := _in_order(mutant, tests)):
        return Outcome(None, "no test executes this line")

    def run() -> str | None:
        mutant.plant()
        runner = _Runner(order, tests)
        _run_pytest(sorted({name.partition("::")[0] for name in order}), runner, "--exitfirst")
        return runner.failed

    failed = in_fork(run, cap)
    if not isinstance(failed, Stopped):
        return Outcome(failed, "" if failed else f"all {len(order)} tests that execute this line pass")
    if failed.ran_out_of_time:
        return Outcome(None, f"no failure in {cap:g} s, of {len(order)} tests that execute this line")
    return Outcome(None, f"the tests could not be run: {failed.why}")
