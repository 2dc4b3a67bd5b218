"""From a list of fits to pooled rows: which fits count, and on what scale each term is pooled."""

from collections import Counter
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace

import numpy as np

from gaussmi.analysis.pooling.joint import JointTest, d1, pooled_chi_square
from gaussmi.analysis.pooling.rubin import combine, p_value_error
from gaussmi.core.arrays import Floats
from gaussmi.core.errors import InputError, listing
from gaussmi.core.events import Event, note, warning
from gaussmi.core.model_fit import Fit, TermKind
from gaussmi.numerics.logistic import expit, logit

LEAST_SOUND = 0.9  # pooling fewer of the fits would select on the outcome
NO_NULL = ("proportion", "variance")
STATISTICS = (
    "estimate",
    "std_error",
    "df",
    "conf_low",
    "conf_high",
    "p_value",
    "riv",
    "lambda",
    "fmi",
    "mc_error",
    "p_mc_error",
)


def with_all_statistics(table: Floats) -> Floats:
    """Return a table whose last axis is STATISTICS, with NaN for those that an earlier release did not store."""
    lacking = np.full((*table.shape[:-1], len(STATISTICS) - table.shape[-1]), np.nan)
    return np.concatenate([table, lacking], axis=-1)


@dataclass(frozen=True)
class Scale:
    forward: Callable[[Floats], Floats]
    back: Callable[[Floats], Floats]
    slope: Callable[[Floats], Floats]  # of `back`, as a function of the natural value
    inside: tuple[float, float]


LOG = Scale(np.log, np.exp, lambda x: x, (0, np.inf))
SCALES = {
    "variance": LOG,
    "ratio": LOG,
    "proportion": Scale(logit, expit, lambda p: p * (1 - p), (0, 1)),
    "correlation": Scale(np.arctanh, np.tanh, lambda r: 1 - r * r, (-1 + 1e-12, 1 - 1e-12)),
}


@dataclass(frozen=True)
class Pooled:
    """One analysis under one method. `table` is (terms, STATISTICS), NaN where there is no sound number."""

    terms: tuple[str, ...]
    kinds: tuple[TermKind, ...]
    table: Floats
    tests: tuple[tuple[str, JointTest], ...] = ()
    events: tuple[Event, ...] = ()

    def __post_init__(self) -> None:
        object.__setattr__(self, "table", with_all_statistics(self.table))

    def row(self, term: str) -> dict[str, float]:
        return dict(zip(STATISTICS, self.table[self.terms.index(term)].tolist(), strict=True))


def _fit_events(fits: Sequence[Fit]) -> list[Event]:
    """Return the fits' own events and failures, each once, with how many fits it arose in."""
    failures = (warning("fit", "fit_failed", f"No estimates: {fit.failure}.") for fit in fits if fit.failure)
    tally = Counter([*failures, *(event for fit in fits for event in fit.events)])
    if len(fits) == 1:
        return list(tally)
    return [replace(event, where=f"{count} of {len(fits)} imputations") for event, count in tally.items()]


def _table(fits: Sequence[Fit]) -> tuple[Floats, list[str]]:
    """Pool sound fits; also return the terms that had to be pooled on their natural scale."""
    from scipy.special import stdtr, stdtrit  # the report reads this module's records, and is spared SciPy

    estimates = np.array([fit.estimates for fit in fits])
    variances = np.maximum([fit.covariance.diagonal() for fit in fits], 0)
    kinds = fits[0].kinds
    transformed, on_edge = {}, []
    for k, kind in enumerate(kinds):
        if (scale := SCALES.get(kind)) and not np.isnan(estimates[:, k]).any():
            if ((scale.inside[0] < estimates[:, k]) & (estimates[:, k] < scale.inside[1])).all():
                variances[:, k] /= scale.slope(estimates[:, k]) ** 2
                estimates[:, k], transformed[k] = scale.forward(estimates[:, k]), scale
            else:
                on_edge.append(k)
    exact, df = fits[0].exact_df, [fit.df_by_term for fit in fits]
    pooled = combine(estimates, variances, np.mean(df, axis=0) if exact else np.min(df, axis=0), exact=exact)
    error = np.where(pooled.total_variance > 0, np.sqrt(pooled.total_variance), np.nan)
    reach = stdtrit(pooled.df, 0.975) * error
    p_value = np.where(np.isin(kinds, NO_NULL), np.nan, 2 * stdtr(pooled.df, -np.abs(pooled.estimate) / error))
    interval = (pooled.estimate - reach, pooled.estimate + reach)
    p_error = np.where(np.isnan(p_value), np.nan, p_value_error(estimates, variances, pooled.df))
    information = (pooled.riv, pooled.missing_share, pooled.fmi, pooled.mc_error, p_error)
    table = np.column_stack([pooled.estimate, error, pooled.df, *interval, p_value, *information])
    for k, scale in transformed.items():
        with np.errstate(over="ignore"):
            table[k, [0, 3, 4]] = scale.back(table[k, [0, 3, 4]])
        table[k, [1, 9]] *= scale.slope(table[k, 0])
    for k in on_edge:
        table[k, 3:5] = np.clip(table[k, 3:5], *SCALES[kinds[k]].inside)
    table[np.isnan(table[:, 0])] = np.nan
    return table, [fits[0].terms[k] for k in on_edge]


def _joint_test(fits: Sequence[Fit], name: str, places: list[int]) -> JointTest | None:
    estimates = np.array([fit.estimates[places] for fit in fits])
    covariances = np.array([fit.covariance[np.ix_(places, places)] for fit in fits])
    if name not in fits[0].block_df:
        return d1(estimates, covariances, fits[0].df, exact=fits[0].exact_df)
    # A Wald statistic with a Wishart covariance is Hotelling's T squared, which is a multiple of an F.
    wishart_df = float(np.mean([fit.block_df[name] for fit in fits]))
    df = wishart_df - len(places) + 1
    return d1(estimates, covariances * wishart_df / df, df, exact=True) if df > 0 else None


def pool_fits(
    fits: Sequence[Fit], blocks: Sequence[tuple[str, Sequence[str]]] = (), unbounded: Collection[str] = ()
) -> Pooled:
    """Pool fits of one model, and test each block of terms jointly. A single fit is passed through.

    `unbounded` names terms that the observed data separate. Imputed cells alone would decide them, so they
    get no estimate unless they were penalized; nor does a term that any one fit separates.
    """
    terms, kinds = fits[0].terms, fits[0].kinds
    for number, fit in enumerate(fits, 1):
        if fit.terms != terms:
            raise InputError(
                f"Fit {number} has other terms than fit 1 ({listing(sorted(set(fit.terms) ^ set(terms)))}), so "
                "they cannot be pooled. Fix each factor's levels before fitting, so that all fits have them all."
            )
    events = _fit_events(fits)
    sound = [fit for fit in fits if not fit.failure]
    if len(sound) < LEAST_SOUND * len(fits):
        if len(fits) > 1:
            what = f"Only {len(sound)} of {len(fits)} fits are sound, so nothing was pooled. Simplify the model."
            events.append(warning("pool", "nothing_pooled", what))
        return Pooled(terms, kinds, np.full((len(terms), len(STATISTICS)), np.nan), (), tuple(events))
    if len(sound) < len(fits):
        what = f"Only the {len(sound)} sound fits of {len(fits)} were pooled."
        events.append(warning("pool", "fits_left_out", what))

    table, on_edge = _table(sound)
    if len(fits) == 1:
        table[:, STATISTICS.index("riv") :] = np.nan
    if on_edge:
        what = "An estimate lies at the edge of its range, so the term stays on its natural scale."
        events.append(note("pool", "pooled_untransformed", what, listing(on_edge)))
    infinite = {*unbounded} - {*sound[0].penalized} | {term for fit in fits for term in fit.separated}
    if blank := [term for term in terms if term in infinite]:
        table[np.isin(terms, blank)] = np.nan
        what = f"No estimate is given for {listing(blank)}: the data put no finite bound on it (separation)."
        events.append(warning("pool", "term_separated", what))
    if undefined := [t for t, row in zip(terms, table, strict=True) if np.isnan(row[0]) and t not in blank]:
        what = f"No estimate is given for {listing(undefined)}: it is undefined in at least one data set."
        events.append(warning("pool", "term_undefined", what))

    tests = []
    for name, members in blocks:
        places = [terms.index(member) for member in members]
        if np.isnan(table[places, 0]).any():
            continue
        if test := _joint_test(sound, name, places):
            tests.append((name, test))
        else:
            what = (
                f"There is no joint test of {name}: too few subjects lie behind its {len(places)} terms for a robust "
                "one. Merge its small levels, or use model: mixed."
            )
            events.append(note("pool", "joint_test_untestable", what))
    for name, (_, df) in sound[0].chi_squares.items():
        if np.isnan(statistics := np.array([fit.chi_squares[name][0] for fit in sound])).any():
            what = f"There is no test {name}: the response does not vary within any stratum that has the groups."
            events.append(warning("pool", "term_undefined", what))
        else:
            tests.append((name, pooled_chi_square(statistics, df)))
    return Pooled(terms, kinds, table, tuple(tests), tuple(events))
