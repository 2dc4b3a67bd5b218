"""From a list of fits to pooled rows: which fits count, and on what scale each term is pooled."""

from collections import Counter
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace

import numpy as np

from gaussmi.analysis.pooling.joint import JointTest, d1
from gaussmi.analysis.pooling.rubin import combine
from gaussmi.core.arrays import Floats
from gaussmi.core.errors import InputError, listing
from gaussmi.core.events import Event, note, warning
from gaussmi.core.model_fit import Fit, TermKind
from gaussmi.numerics.logistic import expit, logit

LEAST_SOUND = 0.9  # pooling fewer of the fits would select on the outcome
NO_NULL = ("proportion", "variance")
STATISTICS = ("estimate", "std_error", "df", "conf_low", "conf_high", "p_value", "riv", "lambda", "fmi", "mc_error")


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
    pooled = combine(estimates, variances, np.min([fit.df_by_term for fit in fits], axis=0))
    error = np.where(pooled.total_variance > 0, np.sqrt(pooled.total_variance), np.nan)
    reach = stdtrit(pooled.df, 0.975) * error
    p_value = np.where(np.isin(kinds, NO_NULL), np.nan, 2 * stdtr(pooled.df, -np.abs(pooled.estimate) / error))
    interval = (pooled.estimate - reach, pooled.estimate + reach)
    information = (pooled.riv, pooled.missing_share, pooled.fmi, pooled.mc_error)
    table = np.column_stack([pooled.estimate, error, pooled.df, *interval, p_value, *information])
    for k, scale in transformed.items():
        with np.errstate(over="ignore"):
            table[k, [0, 3, 4]] = scale.back(table[k, [0, 3, 4]])
        table[k, [1, 9]] *= scale.slope(table[k, 0])
    for k in on_edge:
        table[k, 3:5] = np.clip(table[k, 3:5], *SCALES[kinds[k]].inside)
    table[np.isnan(table[:, 0])] = np.nan
    return table, [fits[0].terms[k] for k in on_edge]


def pool_fits(
    fits: Sequence[Fit], blocks: Sequence[tuple[str, Sequence[str]]] = (), unbounded: Collection[str] = ()
) -> Pooled:
    """Pool fits of one model, and test each block of terms jointly. A single fit is passed through.

    `unbounded` names terms that the observed data separate. Imputed cells alone would decide them, so they
    get no estimate; nor does a term that any one fit separates.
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
    if blank := [term for term in terms if term in unbounded or any(term in fit.separated for fit in fits)]:
        blank += [t for t, kind in zip(terms, kinds, strict=True) if kind == "ratio" or t.startswith("contrast[")]
        table[np.isin(terms, blank)] = np.nan
        what = f"No estimate is given for {listing(blank)}: the data put no finite bound on it (separation)."
        events.append(warning("pool", "term_separated", what))
    if undefined := [t for t, row in zip(terms, table, strict=True) if np.isnan(row[0]) and t not in blank]:
        what = f"No estimate is given for {listing(undefined)}: it is undefined in at least one data set."
        events.append(warning("pool", "term_undefined", what))

    tests = []
    for name, members in blocks:
        places = [terms.index(member) for member in members]
        if not np.isnan(table[places, 0]).any():
            estimates = np.array([fit.estimates[places] for fit in sound])
            covariances = np.array([fit.covariance[np.ix_(places, places)] for fit in sound])
            tests.append((name, d1(estimates, covariances, sound[0].df)))
    return Pooled(terms, kinds, table, tuple(tests), tuple(events))
