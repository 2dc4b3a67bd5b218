"""Probabilities or means by group and visit, averaged over the subjects' covariates, and their comparisons.

With x_i(g) the design of subject i when put in group g, w_i the subject's weight and h the inverse link,

    average(g) = sum(w_i h(x_i(g)' beta)) / sum(w_i)

This is standardization, or g-computation. In a linear model it is the least-squares mean at the observed margins. With
random effects, h is also averaged over their normal distribution.

Each quantity comes with its gradient, for the delta method in `derived.py`. A gradient has two parts, end to end: the
derivatives in the model's estimates, and those in the weight of each covariate profile.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gaussmi.analysis.equations.solved import Solved
from gaussmi.analysis.equations.weighted_rows import with_thresholds
from gaussmi.analysis.specification import Design, Margins
from gaussmi.core.arrays import Floats
from gaussmi.core.term import Term, TermKind, shared_term
from gaussmi.numerics.logistic import expit, logit

# The trapezoid rule is near exact for a smooth function times a normal density. Under 3e-12 of that lies beyond 7 SDs.
NORMAL_NODES = np.linspace(-7, 7, 281)
NORMAL_WEIGHTS = np.exp(-(NORMAL_NODES**2) / 2) / np.exp(-(NORMAL_NODES**2) / 2).sum()


@dataclass(frozen=True)
class Derived:
    """A function of the estimates. NaN means that nothing determines it, and infinity that nothing bounds it."""

    term: Term
    value: float
    gradient: Floats


class Predictions(NamedTuple):
    """Each profile's mean, or P(Y > cut), at one visit and in one group; and its derivatives."""

    mean: Floats  # (profiles, cuts)
    in_predictor: Floats  # (profiles, cuts)
    in_variances: Floats  # (profiles, cuts, variances and covariances of the random effects)


class Average(NamedTuple):
    """One group's mean, or P(Y > cut), at one visit."""

    values: Floats  # (cuts,)
    gradients: Floats  # (cuts, estimates + profiles)


def _over_random_effects(predictor: Floats, z: Floats, variances: Floats) -> Predictions:
    """Return E expit(predictor + z'b) for normal b, whose covariance has `variances` as its lower triangle.

    z'b has the variance v = z' Sigma z, and the derivative of E f(predictor + z'b) in v is E f'' / 2.
    """
    rows, columns = np.tril_indices(z.shape[1])
    v_in_variances = z[:, rows] * z[:, columns] * np.where(rows == columns, 1, 2)
    sd = np.sqrt(np.maximum(v_in_variances @ variances, 0))[:, None]
    mean = np.zeros_like(predictor)
    first_derivative = np.zeros_like(predictor)
    second_derivative = np.zeros_like(predictor)
    for node, weight in zip(NORMAL_NODES, NORMAL_WEIGHTS, strict=True):
        p = expit(predictor + sd * node)
        mean += weight * p
        first_derivative += weight * p * (1 - p)
        second_derivative += weight * p * (1 - p) * (1 - 2 * p)
    return Predictions(mean, first_derivative, second_derivative[..., None] * v_in_variances[:, None] / 2)


def _at_limits(finite: Predictions, solved: Solved, x: Floats) -> Predictions:
    """Replace the predictions that finite coefficients do not determine: by 0 or 1 under separation, or else NaN."""
    is_undetermined = solved.is_open(x)
    if not is_undetermined.any():
        return finite
    side = solved.side(x)
    limit = np.where(side == 0, np.nan, side > 0)
    return Predictions(
        np.where(is_undetermined, limit, finite.mean),
        finite.in_predictor * ~is_undetermined,
        finite.in_variances * ~is_undetermined[..., None],
    )


def _predictions(design: Design, solved: Solved, x: Floats, visit: int) -> Predictions:
    """Predict from `x`, which is (profiles, cuts, terms of the mean)."""
    estimates = np.nan_to_num(solved.fit.estimates)
    n_mean_terms = x.shape[2]
    predictor = x @ estimates[:n_mean_terms]
    no_variances = np.zeros((*predictor.shape, 0))
    if not design.levels:
        finite = Predictions(predictor, np.ones_like(predictor), no_variances)
    elif design.random is None:
        p = expit(predictor)
        finite = Predictions(p, p * (1 - p), no_variances)
    else:
        finite = _over_random_effects(predictor, np.nan_to_num(design.random[:, visit]), estimates[n_mean_terms:])
    return _at_limits(finite, solved, x)


def _averages(design: Design, margins: Margins, solved: Solved, visit: int) -> list[Average]:
    """Return each group's average at one visit, over the subjects whom the visit concerns."""
    designs = [with_thresholds(np.nan_to_num(fixed[:, visit]), design.n_cuts) for fixed in margins.fixed]
    predictions = [_predictions(design, solved, x, visit) for x in designs]

    is_counted = np.asarray(~np.isnan(margins.fixed[:, :, visit]).any(axis=(0, 2)))
    if design.applies is not None:
        is_counted &= design.applies[:, visit]
    # A site in which nothing was observed has no prediction in any group, just as if its code were missing.
    is_counted &= ~np.isnan([predicted.mean for predicted in predictions]).all(axis=(0, 2))
    weights = design.profile_sizes * is_counted
    total_weight = weights.sum()

    n_estimates = len(solved.fit.estimates)
    averages = []
    for x, predicted in zip(designs, predictions, strict=True):
        average = weights[is_counted] @ predicted.mean[is_counted] / total_weight
        in_coefficients = np.einsum("gc,gcp->cp", weights[:, None] * predicted.in_predictor, x)
        in_variances = np.tensordot(weights, predicted.in_variances, 1)
        in_estimates = np.column_stack([in_coefficients, in_variances])
        gradients = np.zeros((len(average), n_estimates + len(weights)))
        gradients[:, : in_estimates.shape[1]] = in_estimates  # a working association, which follows, plays no part
        gradients[:, n_estimates:] = np.where(is_counted, (predicted.mean - average).T, 0)
        averages.append(Average(average, gradients / total_weight))
    return averages


def _difference(group: Average, reference: Average, cut: int) -> tuple[float, Floats]:
    return group.values[cut] - reference.values[cut], group.gradients[cut] - reference.gradients[cut]


def _risk_ratio(group: Average, reference: Average, cut: int) -> tuple[float, Floats]:
    """Return p1 / p0 and its gradient. Its logarithm has no bound if either probability is 0."""
    p1 = group.values[cut]
    p0 = reference.values[cut]
    ratio = p1 / p0
    log_gradient = group.gradients[cut] / p1 - reference.gradients[cut] / p0
    is_unbounded = p1 == 0 or p0 == 0
    return np.inf if is_unbounded else ratio, ratio * log_gradient


def _odds_ratio(group: Average, reference: Average, cut: int) -> tuple[float, Floats]:
    """Return p1 (1 - p0) / (p0 (1 - p1)) and its gradient. Its logarithm has no bound if either is 0 or 1."""
    p1 = group.values[cut]
    p0 = reference.values[cut]
    ratio = p1 * (1 - p0) / (p0 * (1 - p1))
    log_gradient = group.gradients[cut] / (p1 * (1 - p1)) - reference.gradients[cut] / (p0 * (1 - p0))
    is_unbounded = p1 in (0, 1) or p0 in (0, 1)
    return np.inf if is_unbounded else ratio, ratio * log_gradient


def _common_odds_ratio(group: Average, reference: Average) -> tuple[float, Floats]:
    """Average the cuts' log odds ratios (Díaz, Colantuoni and Rosenblum 2016), each by how much it can tell.

    A cut's weight is p (1 - p), with p the mean of the two groups' probabilities. The gradient holds the weights fixed.
    A cut at which either probability is 0 or 1 is left out.
    """
    is_inside = (group.values > 0) & (group.values < 1) & (reference.values > 0) & (reference.values < 1)
    if not is_inside.any():
        is_undetermined = np.isnan(group.values + reference.values).any()
        return np.nan if is_undetermined else np.inf, group.gradients[0]
    p1 = group.values[is_inside]
    p0 = reference.values[is_inside]
    midpoint = (p1 + p0) / 2
    weights = midpoint * (1 - midpoint)
    ratio = np.exp(weights @ (logit(p1) - logit(p0)) / weights.sum())
    from_group = weights / (p1 * (1 - p1)) @ group.gradients[is_inside]
    from_reference = weights / (p0 * (1 - p0)) @ reference.gradients[is_inside]
    return ratio, ratio * (from_group - from_reference) / weights.sum()


def _term(
    design: Design,
    measure: str,
    kind: TermKind,
    *,
    group: int,
    visit: int,
    cut: int | None = None,
    reference: int | None = None,
) -> Term:
    """Return a marginal quantity's term. Only an ordinal response has cuts to name."""
    assert design.margins
    labels = design.margins.labels
    cut_level = design.levels[cut] if cut is not None and design.thresholds else None
    return shared_term(
        measure,
        kind,
        group=design.margins.group,
        level=labels[group],
        reference=None if reference is None else labels[reference],
        time=design.time,
        visit=design.visits[visit] if design.time else None,
        response=None if cut_level is None else design.response,
        cut=cut_level,
    )


def _comparisons(
    design: Design, margins: Margins, averages: list[Average], group: int, visit: int
) -> Iterator[Derived]:
    """Compare one group with the reference, given every group's average at that visit."""
    own = averages[group]
    reference = averages[margins.reference]

    def term(measure: str, kind: TermKind, cut: int | None = None) -> Term:
        return _term(design, measure, kind, group=group, visit=visit, cut=cut, reference=margins.reference)

    if not design.levels:
        yield Derived(term("mean_difference", "difference"), *_difference(own, reference, 0))
        return
    for cut in range(design.n_cuts):
        yield Derived(term("risk_difference", "difference", cut), *_difference(own, reference, cut))
        yield Derived(term("risk_ratio", "ratio", cut), *_risk_ratio(own, reference, cut))
        yield Derived(term("odds_ratio", "ratio", cut), *_odds_ratio(own, reference, cut))
    if design.thresholds:
        yield Derived(term("odds_ratio", "ratio"), *_common_odds_ratio(own, reference))


def marginal(design: Design, margins: Margins, solved: Solved) -> Iterator[Derived]:
    """Yield every group's probabilities or means, and then their comparisons with the reference group's."""
    measure = "probability" if design.levels else "mean"
    kind: TermKind = "proportion" if design.levels else "mean"
    groups = range(len(margins.labels))
    by_visit = [_averages(design, margins, solved, visit) for visit in range(len(design.visits))]
    for group in groups:
        for visit, averages in enumerate(by_visit):
            values, gradients = averages[group]
            for cut in range(design.n_cuts):
                term = _term(design, measure, kind, group=group, visit=visit, cut=cut)
                yield Derived(term, values[cut], gradients[cut])
    for group in groups:
        for visit in margins.visits if group != margins.reference else ():
            yield from _comparisons(design, margins, by_visit[visit], group, visit)
