"""From a list of fits to pooled rows: which fits count, and which terms get an estimate."""

from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

import numpy as np

from gaussmi.analysis.pooling.joint import JointTest, d1, pooled_chi_square
from gaussmi.analysis.pooling.term_rows import ESTIMATE, OF_IMPUTATION, STATISTICS, pooled_rows
from gaussmi.core.arrays import Floats
from gaussmi.core.errors import InputError, listing
from gaussmi.core.events import Event, note, warning
from gaussmi.core.inference import USUAL, Inference
from gaussmi.core.model_fit import Fit
from gaussmi.core.term import Term, TermKind

LEAST_SOUND = 0.9  # pooling fewer of the fits would select on the outcome

HYPOTHESIS = ("confidence", "null_value", "alternative")  # the last columns of pooled.csv

Block = tuple[str, Sequence[str]]  # a formula term of several coefficients, and their names


def with_all_statistics(table: Floats) -> Floats:
    """Return a table whose last axis is STATISTICS, with NaN for those that an earlier release did not store."""
    lacking = np.full((*table.shape[:-1], len(STATISTICS) - table.shape[-1]), np.nan)
    return np.concatenate([table, lacking], axis=-1)


@dataclass(frozen=True)
class Pooled:
    """One analysis under one method. `table` is (terms, STATISTICS), NaN where there is no sound number."""

    terms: tuple[str, ...]
    kinds: tuple[TermKind, ...]
    table: Floats
    tests: tuple[tuple[str, JointTest], ...] = ()
    events: tuple[Event, ...] = ()
    meanings: tuple[Term, ...] = ()  # what each of `terms` names, if the first fit said
    inference: Inference = USUAL

    def __post_init__(self) -> None:
        object.__setattr__(self, "table", with_all_statistics(self.table))

    def row(self, term: str) -> dict[str, float]:
        return dict(zip(STATISTICS, self.table[self.terms.index(term)].tolist(), strict=True))

    def hypothesis(self, place: int) -> tuple[float, float, str]:
        """Return the HYPOTHESIS of one term. A row with no p-value has no null value."""
        inference = self.inference
        term = self.terms[place]
        if np.isnan(self.table[place, STATISTICS.index("p_value")]):
            return inference.confidence, np.nan, inference.alternative(term)
        null_value = inference.null_value(term, is_ratio=self.kinds[place] == "ratio")
        return inference.confidence, null_value, inference.alternative(term)


def _check_same_terms(fits: Sequence[Fit]) -> None:
    terms = fits[0].terms
    for number, fit in enumerate(fits, 1):
        if fit.terms != terms:
            raise InputError(
                f"Fit {number} has other terms than fit 1 ({listing(sorted(set(fit.terms) ^ set(terms)))}), so "
                "they cannot be pooled. Fix each factor's levels before fitting, so that all fits have them all."
            )


def _fit_events(fits: Sequence[Fit]) -> list[Event]:
    """Return the fits' own events and failures, each once, with how many fits it arose in."""
    failures = (warning("fit", "fit_failed", f"No estimates: {fit.failure}.") for fit in fits if fit.failure)
    tally = Counter([*failures, *(event for fit in fits for event in fit.events)])
    if len(fits) == 1:
        return list(tally)
    return [replace(event, where=f"{count} of {len(fits)} imputations") for event, count in tally.items()]


def _blank_terms(table: Floats, terms: Sequence[str], infinite: Collection[str]) -> list[Event]:
    """Blank the rows of the infinite terms, and return the events that explain every blank row."""
    events = []
    separated = [term for term in terms if term in infinite]
    if separated:
        table[np.isin(terms, separated)] = np.nan
        what = f"No estimate is given for {listing(separated)}: the data put no finite bound on it (separation)."
        events.append(warning("pool", "term_separated", what))
    is_blank = np.isnan(table[:, ESTIMATE])
    undefined = [term for term, blank in zip(terms, is_blank, strict=True) if blank and term not in infinite]
    if undefined:
        what = f"No estimate is given for {listing(undefined)}: it is undefined in at least one data set."
        events.append(warning("pool", "term_undefined", what))
    return events


def _joint_test(fits: Sequence[Fit], name: str, places: list[int]) -> JointTest | None:
    """Return the D1 test that a block's coefficients are all zero, if it has any degrees of freedom."""
    estimates = np.array([fit.estimates[places] for fit in fits])
    covariances = np.array([fit.covariance[np.ix_(places, places)] for fit in fits])
    if name not in fits[0].block_df:
        return d1(estimates, covariances, fits[0].df, exact=fits[0].exact_df)
    # A Wald statistic with a Wishart covariance is Hotelling's T squared, which is a multiple of an F.
    wishart_df = float(np.mean([fit.block_df[name] for fit in fits]))
    df = wishart_df - len(places) + 1
    return d1(estimates, covariances * wishart_df / df, df, exact=True) if df > 0 else None


def _tests(
    fits: Sequence[Fit], blocks: Sequence[Block], table: Floats
) -> tuple[list[tuple[str, JointTest]], list[Event]]:
    """Return the joint test of each block that has estimates, and the fits' own chi-square tests, pooled."""
    tests = []
    events = []
    for name, members in blocks:
        places = [fits[0].terms.index(member) for member in members]
        if np.isnan(table[places, ESTIMATE]).any():
            continue
        test = _joint_test(fits, name, places)
        if test:
            tests.append((name, test))
        else:
            what = (
                f"There is no joint test of {name}: too few subjects lie behind its {len(places)} terms for a robust "
                "one. Merge its small levels, or use model: mixed."
            )
            events.append(note("pool", "joint_test_untestable", what))
    for name, (_, df) in fits[0].chi_squares.items():
        statistics = np.array([fit.chi_squares[name][0] for fit in fits])
        if np.isnan(statistics).any():
            what = f"There is no test {name}: the response does not vary within any stratum that has the groups."
            events.append(warning("pool", "term_undefined", what))
        else:
            tests.append((name, pooled_chi_square(statistics, df)))
    return tests, events


def pool_fits(
    fits: Sequence[Fit], blocks: Sequence[Block] = (), unbounded: Collection[str] = (), inference: Inference = USUAL
) -> Pooled:
    """Pool fits of one model, and test each block of terms jointly. A single fit is passed through.

    `unbounded` names terms that the observed data separate. Imputed cells alone would decide them, so they
    get no estimate unless they were penalized; nor does a term that any one fit separates.
    """
    _check_same_terms(fits)
    first = fits[0]
    events = _fit_events(fits)
    sound = [fit for fit in fits if not fit.failure]
    if len(sound) < LEAST_SOUND * len(fits):
        if len(fits) > 1:
            what = f"Only {len(sound)} of {len(fits)} fits are sound, so nothing was pooled. Simplify the model."
            events.append(warning("pool", "nothing_pooled", what))
        blank = np.full((len(first.terms), len(STATISTICS)), np.nan)
        return Pooled(first.terms, first.kinds, blank, (), tuple(events), first.meanings, inference)
    if len(sound) < len(fits):
        what = f"Only the {len(sound)} sound fits of {len(fits)} were pooled."
        events.append(warning("pool", "fits_left_out", what))

    table, on_edge = pooled_rows(sound, inference)
    if len(fits) == 1:
        table[:, OF_IMPUTATION] = np.nan
    if on_edge:
        what = "An estimate lies at the edge of its range, so the term stays on its natural scale."
        events.append(note("pool", "pooled_untransformed", what, listing(on_edge)))
    has_no_error = np.isnan(table[:, STATISTICS.index("std_error")]) & ~np.isnan(table[:, STATISTICS.index("conf_low")])
    if has_no_error.any():
        what = "A rate of 0 or 1 has no standard error, so its interval is a score interval."
        events.append(note("pool", "score_interval_at_edge", what, listing(np.array(first.terms)[has_no_error])))
    infinite = set(unbounded) - set(sound[0].penalized)
    infinite |= {term for fit in fits for term in fit.separated}
    events += _blank_terms(table, first.terms, infinite)
    tests, test_events = _tests(sound, blocks, table)
    return Pooled(first.terms, first.kinds, table, tuple(tests), (*events, *test_events), first.meanings, inference)
