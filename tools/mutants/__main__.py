"""Count the mutants that change a result and that the tests catch.

    make mutants                            100 mutants that change a result
    make mutants MUTANTS="--count 10"       the first ten of the same sample
    make mutants MUTANTS=--named            the six changes in named.py

Everything is recorded, so a run that was stopped goes on where it was. After tests are added, the same command runs
only the survivors again, and any mutant whose catching test is in a file that changed.
"""

import argparse
import sys
from collections import Counter, deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import closing
from dataclasses import dataclass
from multiprocessing import get_context
from pathlib import Path

from coverage import Coverage

from mutants.effects import Baseline, Effect, Kind, effect_of, probes_digest, record_probe
from mutants.forks import warm_up
from mutants.mutant import SAMPLED, Mutant, lines_in_functions
from mutants.named import named
from mutants.probes import PROBES
from mutants.records import digest, remembered
from mutants.sampling import sample
from mutants.scratch import scratch_checkout
from mutants.suite import Outcome, Recorded, files_of_tests, record_file, run_tests

GOAL = 0.9  # the share that must be caught
AHEAD = 8  # items in hand for each worker, so that none idles behind a slow one


@dataclass(frozen=True)
class Verdict:
    mutant: Mutant
    effect: Effect
    outcome: Outcome | None  # if it changes a result


_work: list[Callable] = []  # in a worker, what it inherited


def _do(item):
    return _work[0](item)


def in_order(work: Callable, items: Iterable, jobs: int) -> Iterator:
    """Yield `work` of each item, in order. Closing the generator drops the items that have not begun."""
    pool = ProcessPoolExecutor(jobs, get_context("fork"), _work.append, (work,))
    pending = deque()
    try:
        for item in items:
            pending.append(pool.submit(_do, item))
            if len(pending) > AHEAD * jobs:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        pool.shutdown(cancel_futures=True)


def outcome_of(mutant: Mutant, tests: dict[str, Recorded], cap: float) -> Outcome:
    """A catch stands while its test's file is unchanged. A survivor stands while all tests and the cap are."""

    def basis(outcome: Outcome) -> tuple:
        if outcome.caught_by:
            return (digest("tests/support.py", outcome.caught_by.partition("::")[0]),)
        return digest("tests/**/*.py"), sorted(tests), cap

    def run() -> tuple[Outcome, tuple]:
        outcome = run_tests(mutant, tests, cap)
        return outcome, basis(outcome)

    return remembered(("outcome", mutant, digest("src/**/*.py")), run, lambda old: old[1] == basis(old[0]))[0]


def reach(baselines: dict[str, Baseline]) -> float:
    """Return the share of the statements inside functions that some probe executes."""
    coverage = Coverage(data_file=None, config_file=False)
    reached = []
    for file in (file for folder in SAMPLED for file in Path(folder).rglob("*.py")):
        executed = {line for baseline in baselines.values() for line in baseline.lines.get(file.as_posix(), ())}
        inside = lines_in_functions(file)
        reached += [line in executed for line in coverage.analysis2(str(file))[1] if line in inside]
    return sum(reached) / len(reached)


def check_named(tests: dict[str, Recorded], options: argparse.Namespace) -> bool:
    mutants = named()
    outcomes = list(in_order(lambda mutant: outcome_of(mutant, tests, options.cap), mutants.values(), options.jobs))
    for title, outcome in zip(mutants, outcomes, strict=True):
        print(f"{'caught' if outcome.caught_by else 'SURVIVED'}: {title}\n    {outcome.caught_by or outcome.note}")
    return all(outcome.caught_by for outcome in outcomes)


def judge_sample(tests: dict[str, Recorded], options: argparse.Namespace) -> list[Verdict]:
    baselines = dict(zip(PROBES, in_order(record_probe, PROBES, options.jobs), strict=True))
    print(f"{len(baselines)} probes execute {reach(baselines):.0%} of the statements in functions.", flush=True)
    probes = probes_digest()

    def judge(mutant: Mutant) -> Verdict:
        effect = remembered(("effect", mutant, probes), lambda: effect_of(mutant, baselines))
        return Verdict(mutant, effect, outcome_of(mutant, tests, options.cap) if effect.changes_a_result else None)

    verdicts = []
    judged = 0
    with closing(in_order(judge, sample(options.seed), options.jobs)) as stream:
        for verdict in stream:
            verdicts.append(verdict)
            fate = ""
            if verdict.outcome:
                judged += 1
                fate = ", caught" if verdict.outcome.caught_by else ", SURVIVED"
            print(f"{judged:3} {verdict.mutant.file}:{verdict.mutant.line}: {verdict.effect.kind}{fate}", flush=True)
            if judged == options.count:
                break
    return verdicts


def report(verdicts: list[Verdict]) -> bool:
    """Print the survivors and the counts, and return whether enough were caught."""
    changing = [verdict for verdict in verdicts if verdict.outcome]
    for verdict in changing:
        if not verdict.outcome.caught_by:
            print(f"\n{verdict.mutant.diff()}\n    {verdict.effect.evidence}\n    {verdict.outcome.note}")
    kinds = Counter(verdict.effect.kind for verdict in verdicts)
    caught = Counter(verdict.effect.kind for verdict in changing if verdict.outcome.caught_by)
    print(f"\nOf {len(verdicts)} mutants: " + "; ".join(f"{kind}, {kinds[kind]}" for kind in Kind) + ".")
    print(f"Caught: {caught.total()} of the {len(changing)} that change a result.")
    print(f"Leaving out those that merely crash: {caught[Kind.NUMBER]} of {kinds[Kind.NUMBER]}.")
    return caught.total() >= GOAL * len(changing)


def main() -> int:
    parser = argparse.ArgumentParser("mutants", description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--count", type=int, default=100, help="mutants that change a result (100)")
    parser.add_argument("--seed", type=int, default=1, help="decides the sample (1)")
    parser.add_argument("--jobs", type=int, default=2, help="processes (2)")
    parser.add_argument(
        "--cap", type=float, default=40, help="CPU seconds of tests, after which a mutant survives (40)"
    )
    parser.add_argument("--named", action="store_true", help="try the six named changes, not a sample")
    parser.add_argument("--tests", nargs="+", metavar="FILE", help="use only these test files")
    options = parser.parse_args()
    warm_up()
    with scratch_checkout():
        print("Recording the lines that each new or changed test file executes.", flush=True)
        tests = {}
        for recorded in in_order(record_file, options.tests or files_of_tests(), options.jobs):
            tests |= recorded
        has_passed = check_named(tests, options) if options.named else report(judge_sample(tests, options))
    return 0 if has_passed else 1


if __name__ == "__main__":
    sys.exit(main())
