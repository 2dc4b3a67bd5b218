"""The multivariate probit model of one group: its data on the priors' scale, and those priors.

    Z_i ~ N(B'x_i, R),  and a discrete Y_ij is the number of column j's cuts that lie below Z_ij

    covariance ~ inverse Wishart(columns + 1, I), with each discrete column then scaled to unit variance
    row k of B given R ~ N(0, sd_k^2 R)
    cuts: the one nearest the median is 0, and the others point any way that keeps their order,
          with a root mean square that is half-normal with SD 2.5

For continuous columns these are the priors of their innovations. In terms of the regressions a_j of
probit_parameters, all but the cuts' prior is one matrix P of cross-products: it gives a_j the factor
exp(-a_j P a_j' / 2).
"""

from dataclasses import dataclass

import numpy as np

from gaussmi.core.arrays import Floats, Ints
from gaussmi.imputation.absorbing import Knowledge, knowledge
from gaussmi.imputation.normal_scores import location_and_scale
from gaussmi.imputation.problem import Problem
from gaussmi.imputation.samplers.innovations import innovation_map
from gaussmi.numerics.standardize import Standardizer

# All are in residual SDs, in which a probability of 0.001 lies three from a half.
INTERCEPT_PRIOR_SD = 3.0
SLOPE_PRIOR_SD = 1.5  # per SD of the predictor
MANY_PREDICTORS = 4  # past this many, their priors shrink so that the total prior variance stays put
# Of the cuts' root mean square. Were each cut normal on its own, twenty together would insist on being this far out.
CUT_PRIOR_SD = 2.5
LOADING_PRIOR_SD = 0.5  # of a cluster's factor, so that intraclass correlations up to a half are plausible
OTHER_VISIT_PRIOR_SD = 0.5  # of a predictor that acts at other visits, which given the earlier outcomes adds little


@dataclass(frozen=True)
class Scaling:
    """How a group's columns are put on the priors' scale. A pilot works it out once."""

    standardizer: Standardizer  # of the predictors
    centre: Floats  # of each column: the observed mean if it is continuous, and else 0
    scale: Floats  # likewise the observed SD, or 1
    innovations: Floats  # turns (design, standardized columns) into (design, innovations)

    @classmethod
    def of(cls, problem: Problem, variables: Ints) -> "Scaling":
        predictors = problem.predictors.values
        standardizer = Standardizer.whitening(predictors)
        values = problem.values[:, variables]
        is_continuous = np.array([not problem.variables[j].n_levels for j in variables])
        centre, scale = location_and_scale(values, is_continuous)
        innovations = innovation_map(standardizer(predictors), predictors, (values - centre) / scale, is_continuous)
        return cls(standardizer, centre, scale, innovations)

    @property
    def n_coefficients(self) -> int:
        """The intercept and the slopes of one column, without any loadings."""
        return 1 + len(self.standardizer.kept)


@dataclass(frozen=True)
class ProbitModel:
    """The data and priors of one group, whose subjects are sorted with the longest seen first."""

    values: Floats  # (subjects, columns): levels, or standardized numbers; NaN where missing
    known: Knowledge
    n_levels: Ints  # 0 if continuous
    anchors: Ints  # which of each column's cuts is fixed at zero
    prior: Floats  # P, over (predictors, factors, scores)
    penalties: Floats | None = None  # what each column's regression adds to P, (columns, ...)

    @classmethod
    def of(cls, problem: Problem, variables: Ints, scaling: Scaling, n_factors: int) -> "ProbitModel":
        columns = [problem.variables[j] for j in variables]
        values = (problem.values[:, variables] - scaling.centre) / scaling.scale
        n_levels = np.array([column.n_levels for column in columns])
        prior = _prior_products(scaling, n_factors)
        return cls(
            values=values,
            known=knowledge(columns, values, problem.unabsorbed_at(variables)),
            n_levels=n_levels,
            anchors=_anchors(problem.level_counts[variables], n_levels),
            prior=prior,
            penalties=_slope_penalties(problem, variables, scaling, len(prior)),
        )


def with_room_for_factors(array: Floats, n_coefficients: int, n_factors: int) -> Floats:
    """Return an array whose last axis is (predictors, scores), with zeros for the clusters' factors between them."""
    if not n_factors:
        return array
    return np.insert(array, [n_coefficients] * n_factors, 0, axis=-1)


def _widened_on_both_axes(symmetric: Floats, n_coefficients: int, n_factors: int) -> Floats:
    wider = with_room_for_factors(symmetric, n_coefficients, n_factors)
    return with_room_for_factors(wider.T, n_coefficients, n_factors)


def _anchors(level_counts: Floats, n_levels: Ints) -> Ints:
    """Return each column's cut nearest its median. That is the best determined, so it is the one held at zero."""
    cumulative = np.cumsum(level_counts, axis=1)
    below_each_cut = cumulative[:, :-1]
    half = cumulative[:, -1:] / 2
    nearest = np.abs(below_each_cut - half).argmin(1)
    last_cut = np.maximum(n_levels - 2, 0)
    return np.asarray(np.minimum(nearest, last_cut))


def _prior_products(scaling: Scaling, n_factors: int) -> Floats:
    """Return P = M^-1 D M^-T, where M is the map to innovations and the diagonal D holds the prior precisions."""
    p = scaling.n_coefficients
    crowding = max(1, (p - 1) / MANY_PREDICTORS)
    precision = np.ones(len(scaling.innovations))  # the scores' ones are the inverse Wishart's scale
    precision[0] = INTERCEPT_PRIOR_SD**-2
    precision[1:p] = crowding / SLOPE_PRIOR_SD**2
    from_innovations = np.linalg.inv(scaling.innovations)
    products = (from_innovations * precision) @ from_innovations.T

    products = _widened_on_both_axes(products, p, n_factors)
    factors = p + np.arange(n_factors)
    products[factors, factors] = LOADING_PRIOR_SD**-2
    return products


def _slope_penalties(problem: Problem, variables: Ints, scaling: Scaling, size: int) -> Floats | None:
    """Return for each column the matrix Q with a Q a' = sum (b_k / s_k)^2, as (columns, size, size).

    b_k is the coefficient of predictor k in the regression a, for a unit of the predictor as it came. The sum is over
    those that act at other visits alone, for which s_k is 0.5, and those whose s_k was learnt from the data.
    """
    predictors = problem.predictors
    if not predictors.acts_at and not predictors.learnt_sds:
        return None
    picks_coefficients = np.eye(scaling.n_coefficients, size)
    gives_raw_slopes = scaling.standardizer.on_raw_scale(picks_coefficients, len(predictors.names))[1:]
    penalties = []
    for j in variables:
        precisions = predictors.learnt_precisions(problem.variables[j])
        precisions[predictors.not_acting_at(problem.variables[j].visit)] = OTHER_VISIT_PRIOR_SD**-2
        penalties.append(gives_raw_slopes.T * precisions @ gives_raw_slopes)
    return np.array(penalties)
