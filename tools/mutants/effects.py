"""Whether a mutant changes a result, judged on the probe studies and without the tests.

A number has changed if it moves by over 1e-6 although chance has no part in the move: no imputation enters it, or
the completed data are the same as before. If they are not the same, an estimate or a standard error has changed if

    z = (mean over the mutant's seeds - mean over the source's seeds) / (SD * sqrt(1 / its seeds + 1 / the source's))

is large, where SD is that of the unchanged source over its seeds. Otherwise only the random stream has changed.
"""

import time
from dataclasses import dataclass
from enum import StrEnum

import numpy as np
import pandas as pd

from mutants.forks import Stopped, in_fork
from mutants.mutant import Lines, Mutant
from mutants.probes import PROBES
from mutants.readings import Reading, read
from mutants.records import digest, remembered
from mutants.tracing import Tracer

EXACT = 1e-6  # relative, for a number above 1
SEEDS = range(1, 11)  # of the unchanged source
SECOND_LOOK = range(11, 14)  # fresh seeds, so that a number is not judged on the run that made it suspect
SUSPECT = 3  # z at the first seed that earns a second look
CLEAR = 6  # z at the second look, in the same direction; t on 9 df passes it once in 10,000
NOISY_COLUMNS = ("estimate", "std_error")  # p-values and df are too skewed for a z
HANG_FACTOR, HANG_SECONDS = 10, 5  # the probes have hung once they take that many times their time, and that much more
RECORDING = 300  # CPU seconds for one probe at all its seeds


class Kind(StrEnum):
    NOT_REACHED = "reached by no probe"
    SAME = "no change"
    STREAM = "random stream only"
    CRASH = "crash"
    NUMBER = "wrong number"


@dataclass(frozen=True)
class Effect:
    kind: Kind
    evidence: str = ""

    @property
    def changes_a_result(self) -> bool:
        return self.kind in (Kind.CRASH, Kind.NUMBER)


@dataclass(frozen=True)
class Baseline:
    """A probe on the unchanged source."""

    first: Reading  # at the first seed
    by_seed: pd.DataFrame  # (numbers, seeds)
    lines: Lines
    seconds: float


def probes_digest() -> str:
    return digest("src/**/*.py", *(f"tools/mutants/{name}.py" for name in ("probes", "readings", "effects")))


def record_probe(name: str) -> Baseline:
    def measure() -> Baseline:
        tracer = Tracer()
        tracer.switch(name)
        first = read(PROBES[name], SEEDS[0])
        lines = tracer.stop()[name]
        seeds = SEEDS[1:] if PROBES[name].is_of_an_imputer else SEEDS[:1]  # the latter only to time it
        start = time.process_time()
        others = [read(PROBES[name], seed).numbers for seed in seeds]
        seconds = (time.process_time() - start) / len(others)
        return Baseline(first, pd.concat([first.numbers, *others], axis=1), lines, seconds)

    def record() -> Baseline:
        if isinstance(baseline := in_fork(measure, RECORDING), Stopped):
            raise SystemExit(f"The probe '{name}' stopped on the unchanged source: {baseline.why}")
        return baseline

    return remembered(("probe", name, probes_digest()), record)


def _moved(before: pd.Series, after: pd.Series) -> pd.Series:
    """Return which numbers differ. One that has come or gone does."""
    before, after = before.align(after)
    return pd.Series(~np.isclose(after, before, rtol=EXACT, atol=EXACT, equal_nan=True), before.index)


def _z(baseline: Baseline, runs: list[pd.Series]) -> pd.Series:
    """A number that the source gives at every seed, and the mutant at none, is infinitely far off."""
    source = baseline.by_seed.dropna()
    source = source[source.index.str.endswith(NOISY_COLUMNS)]
    gap = pd.concat(runs, axis=1).reindex(source.index).mean(axis=1) - source.mean(axis=1)
    sd = source.std(axis=1) * np.sqrt(1 / len(runs) + 1 / len(SEEDS))
    return (gap / (sd + EXACT)).fillna(np.inf)


def _effect_on(name: str, baseline: Baseline) -> Effect:
    before = baseline.first
    after = read(PROBES[name], SEEDS[0])
    moved = _moved(before.numbers, after.numbers)
    has_same_imputations = not _moved(before.imputations, after.imputations).any()
    if not has_same_imputations:
        moved &= moved.index.str.startswith(("available ", "complete ", "weighted "))
    if moved.any():
        label = moved.idxmax()
        old, new = (one.numbers.get(label, np.nan) for one in (before, after))
        return Effect(Kind.NUMBER, f"{name}: {label} was {old:.7g}, and is {new:.7g}")
    if has_same_imputations:
        return Effect(Kind.SAME)
    if not PROBES[name].is_of_an_imputer:
        return Effect(Kind.STREAM)

    first_z = _z(baseline, [after.numbers])
    suspects = first_z[first_z.abs() > SUSPECT]
    if len(suspects):
        second_z = _z(baseline, [read(PROBES[name], seed).numbers for seed in SECOND_LOOK])
        confirmed = second_z[suspects.index] * np.sign(suspects)
        if confirmed.max() > CLEAR:
            label = confirmed.idxmax()
            old, new = baseline.by_seed.loc[label].mean(), after.numbers.get(label, np.nan)
            return Effect(Kind.NUMBER, f"{name}: {label} was {old:.3g}, and is {new:.3g} (z = {confirmed.max():.0f})")
    return Effect(Kind.STREAM)


def _chosen(mutant: Mutant, baselines: dict[str, Baseline]) -> list[str]:
    """Return the probes that execute the mutant's line, the fastest first; if possible, those made for its folder."""
    names = mutant.reached_by({name: baseline.lines for name, baseline in baselines.items()})
    is_in_an_imputer = "/imputation/" in mutant.file and "/sensitivity/" not in mutant.file
    made_for_it = [name for name in names if PROBES[name].is_of_an_imputer == is_in_an_imputer]
    return sorted(made_for_it or names, key=lambda name: baselines[name].seconds)


def effect_of(mutant: Mutant, baselines: dict[str, Baseline]) -> Effect:
    """Run probes until one shows a change."""
    if not (names := _chosen(mutant, baselines)):
        return Effect(Kind.NOT_REACHED)

    def probe() -> Effect:
        mutant.plant()
        mildest = Effect(Kind.SAME)
        for name in names:
            effect = _effect_on(name, baselines[name])
            if effect.changes_a_result:
                return effect
            if effect.kind == Kind.STREAM:
                mildest = effect
        return mildest

    seconds = HANG_FACTOR * sum(baselines[name].seconds for name in names) + HANG_SECONDS
    effect = in_fork(probe, seconds)
    if isinstance(effect, Stopped):
        return Effect(Kind.CRASH, "it hung" if effect.ran_out_of_time else effect.why.strip().split("\n")[-1])
    return effect
