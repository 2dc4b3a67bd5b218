"""Probabilities or means by group and visit, averaged over the subjects' covariates, and their comparisons."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from gaussmi.analysis.equations.solved import Solved
from gaussmi.analysis.equations.weighted_rows import with_thresholds
from gaussmi.analysis.specification import Design, Margins
from gaussmi.core.arrays import Floats
from gaussmi.core.model_fit import TermKind
from gaussmi.numerics.logistic import expit, logit

PROPORTION: TermKind = "proportion"
MEAN: TermKind = "mean"
GRID = np.linspace(-7, 7, 281)  # the trapezoid rule is near exact for a smooth function times a normal
DENSITY = np.exp(-(GRID**2) / 2) / np.exp(-(GRID**2) / 2).sum()


@dataclass(frozen=True)
class Derived:
    """A function of the estimates. NaN means that nothing determines it, and infinity that nothing bounds it."""

    term: str
    kind: TermKind
    value: float
    gradient: Floats  # in the estimates, and then in one more subject of each profile


def _predictions(design: Design, solved: Solved, x: Floats, visit: int) -> tuple[Floats, Floats, Floats]:
    """Return P(Y > c) for (profiles, cuts), NaN if open, and its derivatives in the predictor and the variances."""
    estimates, p = np.nan_to_num(solved.fit.estimates), x.shape[2]
    predictor = x @ estimates[:p]
    in_variances = np.zeros((*predictor.shape, 0))
    if not design.levels:
        mean, slope = predictor, np.ones_like(predictor)
    elif design.random is None:
        mean = expit(predictor)
        slope = mean * (1 - mean)
    else:
        z = np.nan_to_num(design.random[:, visit])
        rows, columns = np.tril_indices(z.shape[1])
        loadings = z[:, rows] * z[:, columns] * np.where(rows == columns, 1, 2)
        sd = np.sqrt(np.maximum(loadings @ estimates[p:], 0))[:, None]
        mean, slope, bend = np.zeros((3, *predictor.shape))
        for node, density in zip(GRID, DENSITY, strict=True):
            at = expit(predictor + sd * node)
            mean += density * at
            slope += density * at * (1 - at)
            bend += density * at * (1 - at) * (1 - 2 * at)
        in_variances = bend[..., None] * loadings[:, None] / 2
    if (is_open := solved.is_open(x)).any():
        side = solved.side(x)
        mean = np.where(is_open, np.where(side == 0, np.nan, side > 0), mean)
        slope, in_variances = slope * ~is_open, in_variances * ~is_open[..., None]
    return mean, slope, in_variances


def _averages(design: Design, margins: Margins, solved: Solved, visit: int) -> list[tuple[Floats, Floats]]:
    """Return each group's P(Y > c) at one visit and its gradient, over the subjects whom the visit concerns."""
    usable = np.asarray(~np.isnan(margins.fixed[:, :, visit]).any((0, 2)))
    if design.applies is not None:
        usable &= design.applies[:, visit]
    designs = [with_thresholds(np.nan_to_num(fixed[:, visit]), design.n_cuts) for fixed in margins.fixed]
    predictions = [_predictions(design, solved, x, visit) for x in designs]
    # A site in which nothing was observed has no prediction in any group, just as if its code were missing.
    usable &= ~np.isnan([mean for mean, _, _ in predictions]).all((0, 2))
    counts = design.profile_sizes * usable
    total, averages = counts.sum(), []
    for x, (mean, slope, in_variances) in zip(designs, predictions, strict=True):
        average = counts[usable] @ mean[usable] / total
        gradient = np.zeros((len(average), len(solved.fit.estimates) + len(usable)))
        on_estimates = np.column_stack(
            [np.einsum("gc,gcp->cp", counts[:, None] * slope, x), np.tensordot(counts, in_variances, 1)]
        )
        gradient[:, : on_estimates.shape[1]] = on_estimates
        gradient[:, -len(usable) :] = np.where(usable, (mean - average).T, 0)
        averages.append((average, gradient / total))
    return averages


def compared(where: str, a: float, da: Floats, b: float, db: Floats) -> Iterator[Derived]:
    """Yield the difference, ratio and odds ratio of two probabilities."""
    yield Derived(f"risk_difference{where}", "difference", a - b, da - db)
    ratio, odds_ratio = a / b, a * (1 - b) / (b * (1 - a))
    yield Derived(f"risk_ratio{where}", "ratio", np.inf if 0 in (a, b) else ratio, ratio * (da / a - db / b))
    gradient = odds_ratio * (da / (a * (1 - a)) - db / (b * (1 - b)))
    yield Derived(f"odds_ratio{where}", "ratio", np.inf if {a, b} & {0, 1} else odds_ratio, gradient)


def _common_odds_ratio(where: str, a: Floats, da: Floats, b: Floats, db: Floats) -> Derived:
    """Average the cuts' log odds ratios (Díaz, Colantuoni and Rosenblum 2016), each by how much it can tell."""
    inside = (a > 0) & (a < 1) & (b > 0) & (b < 1)
    if not inside.any():
        return Derived(f"odds_ratio{where}", "ratio", np.nan if np.isnan(a + b).any() else np.inf, da[0])
    a, da, b, db = (part[inside] for part in (a, da, b, db))
    weights = (a + b) * (2 - a - b)
    ratio = np.exp(weights @ (logit(a) - logit(b)) / weights.sum())
    gradient = weights / (a * (1 - a)) @ da - weights / (b * (1 - b)) @ db
    return Derived(f"odds_ratio{where}", "ratio", ratio, ratio * gradient / weights.sum())


def marginal(design: Design, margins: Margins, solved: Solved) -> Iterator[Derived]:
    """Yield every group's probabilities, and then their comparisons with the reference group's."""
    visits = [f",{design.time}={visit}" if design.time else "" for visit in design.visits]
    events = [f",{design.response}>{level}" for level in design.levels[:-1]] if design.thresholds else [""]
    name, kind = ("probability", PROPORTION) if design.levels else ("mean", MEAN)
    table = list(zip(*(_averages(design, margins, solved, j) for j in range(len(visits))), strict=True))
    for label, cells in zip(margins.labels, table, strict=True):
        for visit, (means, gradients) in zip(visits, cells, strict=True):
            for event, mean, gradient in zip(events, means, gradients, strict=True):
                yield Derived(f"{name}[{margins.group}={label}{visit}{event}]", kind, mean, gradient)
    for group, label in enumerate(margins.labels):
        if group == margins.reference:
            continue
        pair = f"{margins.group}={label} vs {margins.labels[margins.reference]}{visits[margins.visit]}"
        sides = (*table[group][margins.visit], *table[margins.reference][margins.visit])
        for event, a, da, b, db in zip(events, *sides, strict=True):
            if design.levels:
                yield from compared(f"[{pair}{event}]", a, da, b, db)
            else:
                yield Derived(f"mean_difference[{pair}]", "difference", a - b, da - db)
        if design.thresholds:
            yield _common_odds_ratio(f"[{pair}]", *sides)
