"""The bias_check stage of one method: repeats of the second dropout, in rounds, until the answer is plain."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from gaussmi.analysis.specification import Analysis, Parts
from gaussmi.core.arrays import Bools, Floats
from gaussmi.core.dataset import Dataset
from gaussmi.core.events import note, placed
from gaussmi.core.model_fit import Fit
from gaussmi.imputation.imputer import Pilot
from gaussmi.numerics.streams import stream
from gaussmi.stages.bias_check.drift import Bias, bias_of
from gaussmi.stages.bias_check.second_dropout import SecondDropout, decided_cells
from gaussmi.stages.bias_check.verdict import BiasCheck, events_of, is_plain, verdict_of
from gaussmi.stages.bias_check.watched_terms import Readings, Watch
from gaussmi.stages.impute import Gaussians, Imputing
from gaussmi.stages.parallel import in_parallel
from gaussmi.stages.prepare.checks.dropout import selective_odds_ratio
from gaussmi.stages.term_scales import scale_of

REPEATS_IN_A_ROUND = 4
# No round is begun that would make more imputations than the study has, which bounds the cost. After this many, the
# noise that is left is mostly the sample's own.
MOST_ROUNDS = 12
IMPUTATIONS_IN_A_REPEAT = 4
FEWEST_IN_A_REPEAT = 2  # which still show the variance between them
LARGE = 100_000  # cells of the wide table, above which chains cost no less side by side, so that the fewest are run


@dataclass(frozen=True)
class Analysed:
    """One analysis, with its fits to the method's own imputations."""

    analysis: Analysis
    parts: Parts
    fits: Sequence[Fit]


@dataclass(frozen=True)
class _Repeat:
    """Each list has an item for each analysis."""

    readings: list[Readings]
    n_hidden: list[Floats]  # behind each watched term


def has_enough_missing(missing: Bools, groups: Iterable[Bools]) -> bool:
    """Return whether some group lacks the root of its size, or more, in some variable.

    With k of n values imputed, each wrong by a whole SD, a mean is off by k / sqrt(n) standard errors.
    """
    return any(missing[members].sum(0).max() ** 2 >= max(members.sum(), 1) for members in groups)


def _arm_members(dataset: Dataset, arm: str | None) -> list[Bools]:
    everyone = np.ones(dataset.n_subjects, dtype=bool)
    if arm is None:
        return [everyone]
    return [everyone, *(dataset[arm].values[:, 0] == level for level in range(len(dataset[arm].levels)))]


def _biases(
    watch: Watch, original: Readings, repeats: list[Readings], n_missing: Floats, n_hidden: Floats
) -> list[Bias]:
    factors = np.where(n_missing > 0, n_missing / np.where(n_hidden > 0, n_hidden, np.nan), 0)
    design = watch.parts[0].design
    is_linear = design is not None and not design.levels
    return [
        bias_of(watch.analysis.name, term, scale_of(term, is_linear=is_linear), k, original, repeats, factors[k])
        for k, term in enumerate(watch.terms)
    ]


def check_bias(
    imputing: Imputing,
    gaussians: Gaussians | None,
    pilots: Sequence[Pilot],
    dataset: Dataset,
    arm: str | None,
    analysed: Sequence[Analysed],
    completed: Callable[[], Iterable[Dataset]],
    cores: int = 1,
) -> BiasCheck:
    """Measure one method's bias in each analysis. `completed` gives the method's own data sets, each time anew."""
    panel = imputing.panel
    method = imputing.plan.method
    missing = np.isnan(panel.values) & ~decided_cells(dataset, panel)
    if not has_enough_missing(missing, _arm_members(dataset, arm)):
        what = "Too few values are missing for the imputation model to bias a result, so no bias check was needed."
        events = placed([note("bias_check", "bias_check_needless", what)], method=method)
        return BiasCheck(method, "little missing", events=events if missing.any() else ())

    watches = [Watch(one.analysis, one.parts, dataset, arm, one.fits[0].meanings) for one in analysed]
    originals = [watch.read(one.fits, completed()) for watch, one in zip(watches, analysed, strict=True)]
    n_missing = [watch.count_behind(missing, panel) for watch in watches]

    m = len(analysed[0].fits)
    has_room = panel.values.size <= LARGE and m >= REPEATS_IN_A_ROUND * IMPUTATIONS_IN_A_REPEAT
    size = IMPUTATIONS_IN_A_REPEAT if has_room else FEWEST_IN_A_REPEAT
    n_rounds = int(np.clip(m // (REPEATS_IN_A_ROUND * IMPUTATIONS_IN_A_REPEAT), 1, MOST_ROUNDS))
    dropout = SecondDropout(dataset, panel, arm)
    thinned_in = partial(dropout.thinned, dropout.first_uniforms(stream(imputing.seed, "second dropout")))

    def repeat(number: int) -> _Repeat:
        thinned = thinned_in(number)
        hidden = np.isnan(thinned.values) & ~np.isnan(panel.values)
        again = imputing.again_on(thinned, gaussians, pilots, range(number * size, (number + 1) * size))
        datasets = [one.dataset(panel, dataset) for one in again]
        readings = [watch.fit_and_read(datasets) for watch in watches]
        return _Repeat(readings, [watch.count_behind(hidden, panel) for watch in watches])

    repeats: list[_Repeat] = []
    for _ in range(n_rounds):
        repeats += in_parallel(repeat, range(len(repeats), len(repeats) + REPEATS_IN_A_ROUND), cores)
        biases = []
        for a, watch in enumerate(watches):
            n_hidden = np.mean([one.n_hidden[a] for one in repeats], axis=0)
            biases += _biases(watch, originals[a], [one.readings[a] for one in repeats], n_missing[a], n_hidden)
        if is_plain(biases):
            break
    is_selective = selective_odds_ratio(dataset, arm) is not None
    events = events_of(biases, imputing.plan, panel, arm, is_selective=is_selective)
    return BiasCheck(method, verdict_of(biases), tuple(biases), len(repeats), len(repeats) * size, events)
