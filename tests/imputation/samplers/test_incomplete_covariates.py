"""An incomplete covariate's draws against its regression on the other covariates, times the subject's likelihood."""

from dataclasses import replace

import numpy as np
import pytest
from imputation.samplers.monte_carlo import Estimate, assert_agree, assert_standard_normal, mean_of, problem_of
from scipy import special, stats

from gaussmi.core.panel import Variable
from gaussmi.core.scale import Scale
from gaussmi.imputation.samplers.incomplete_covariates import OpenCovariates
from gaussmi.numerics.standardize import Standardizer
from gaussmi.stages.prepare.plan.scales import covariate_scale, nearest_to_normal

UPDATES = 14  # the regression is drawn afresh five times in these


def planned_scale(column, other):
    """Return the scale that the plan chooses for a continuous covariate, given one that is complete."""
    is_seen = ~np.isnan(column)
    design = Standardizer.whitening(other[:, None])(other[:, None])
    transform, _ = nearest_to_normal(column[is_seen], design[is_seen])
    return covariate_scale(transform, column[is_seen])


def imputations(column, n_levels, other, log_likelihood, size, rng):
    """Return the covariate in each chain. `log_likelihood` is a function of its candidate values."""
    variable = Variable("x", "x", None, "nominal" if n_levels else "continuous", n_levels, False)
    typical = np.column_stack([other, np.where(np.isnan(column), np.nanmean(column), column)])
    problem = problem_of([variable], column[:, None], typical, incomplete_covariates=(0,), recipes=(("input", 0),))
    problem = replace(problem, scales=(Scale() if n_levels else planned_scale(column, other),))
    standardizer = Standardizer.of(typical)
    covariates = OpenCovariates(problem, standardizer, size, rng, None)

    def of_designs(rows, designs):
        return log_likelihood(designs[..., -1] * standardizer.scale[-1] + standardizer.centre[-1])

    for _ in range(UPDATES):
        list(covariates.update(of_designs))
    return covariates.stacked[:, 0]


@pytest.mark.parametrize("is_logged", [False, True], ids=["normal", "lognormal"])
def test_with_no_outcome_a_covariate_follows_students_posterior_predictive(is_logged):
    """With 60 subjects the ridge of 0.16 is far below the Monte Carlo error."""
    rng = np.random.default_rng(1)
    other = np.append(rng.normal(size=60), 2)
    normal = np.append(1 + 0.8 * other[:60] + 0.7 * rng.normal(size=60), np.nan)
    drawn = imputations(np.exp(normal) if is_logged else normal, 0, other, np.zeros_like, 2000, rng)[:, -1]

    design = np.column_stack([np.ones(61), other])
    estimate, (squares,), *_ = np.linalg.lstsq(design[:60], normal[:60], rcond=None)
    leverage = design[60] @ np.linalg.solve(design[:60].T @ design[:60], design[60])
    law = stats.t(58, design[60] @ estimate, np.sqrt(squares / 58 * (1 + leverage)))
    if is_logged:  # a draw is capped at twice the greatest value seen, so only the body is compared
        quartiles = np.array([0.25, 0.5, 0.75])
        assert_agree(mean_of(np.log(drawn)[:, None] < law.ppf(quartiles)), Estimate(quartiles))
    else:
        assert_standard_normal(special.ndtri(law.cdf(drawn))[:, None])


def test_a_covariate_with_a_floor_is_drawn_from_its_observed_distribution():
    """It is modelled by its normal scores. A normal draw is given back as the value whose score is nearest."""
    rng, counts = np.random.default_rng(2), np.array([200, 100, 60, 40])
    column = np.append(np.repeat([0.0, 1, 3, 10], counts), [np.nan] * 4)
    drawn = imputations(column, 0, np.ones(404), np.zeros_like, 500, rng)[:, -4:]

    scores = special.ndtri((counts.cumsum() - counts / 2) / 400)
    each = np.repeat(scores, counts)
    expected = stats.norm.cdf((scores[1:] + scores[:-1]) / 2, each.mean(), each.std())
    assert set(drawn.ravel()) == {0, 1, 3, 10}
    assert_agree(mean_of((drawn[..., None] <= [0, 1, 3]).mean(1)), Estimate(expected))


def test_a_level_is_drawn_by_its_share_its_discriminant_and_the_likelihood():
    """P(level | z, outcome) is proportional to share * N(z; the level's mean, the pooled variance) * likelihood.

    With 900 subjects the parameters' uncertainty, and the prior's four subjects, are below the Monte Carlo error.
    """
    rng, counts = np.random.default_rng(3), np.array([400, 200, 300])
    levels = np.repeat([0, 1, 2], counts)
    other = np.array([-0.7, 0, 0.9])[levels] + rng.normal(size=900)
    wanted = np.repeat([-1.0, 1], 4)
    column = np.append(levels, [np.nan] * 8)
    drawn = imputations(column, 3, np.append(other, wanted), lambda level: 0.5 * level, 500, rng)[:, -8:]

    means = np.bincount(levels, other) / counts
    odds = counts * stats.norm.pdf([[-1], [1]], means, (other - means[levels]).std()) * np.exp(0.5 * np.arange(3))
    found = (drawn.reshape(-1, 2, 4, 1) == np.arange(3)).mean(2)
    assert_agree(mean_of(found), Estimate(odds / odds.sum(1, keepdims=True)))
