"""Both samplers of chained equations against posterior predictive distributions.

`sequential` regresses each variable on the earlier ones, and `chained` on all the others. A score's regression has
the prior 1 / s^2, and a ridge of 1 / 2.5^2 on standardized coefficients.
"""

import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from imputation.samplers.monte_carlo import (
    Estimate,
    assert_agree,
    assert_standard_normal,
    mean_of,
    moments_of,
    problem_of,
    visit,
    weights_of,
)
from scipy import special, stats

from gaussmi.core.panel import Variable
from gaussmi.core.scale import Scale
from gaussmi.imputation.imputer import fill_missing
from gaussmi.imputation.samplers.chained.chained_equations import Chains
from gaussmi.imputation.samplers.chained.sequential import SequentialChains

RIDGE = 2.5**-2
BOTH = pytest.mark.parametrize("kind", ["sequential", "chained"])
_ = np.nan


def run(kind, problem, size, sweeps, rng):
    chains = (SequentialChains if kind == "sequential" else Chains)(problem, size, rng)
    for _sweep in range(sweeps):
        chains.sweep()
    return chains


def imputations(kind, problem, size, sweeps, rng):
    """Return the completed tables that a user gets, (size, subjects, variables)."""
    chains = run(kind, problem, size, sweeps, rng)
    return np.array([fill_missing(problem, chains.draw(chain)) for chain in range(size)])


def sampled_levels(problem, size, sweeps, rng):
    """Return the levels that the sequential chains hold, before they are handed back as scores and cuts."""
    return run("sequential", problem, size, sweeps, rng).values


def as_normal(imputed, x, y, wanted):
    """Return the imputed scores transformed to independent standard normals, if they follow the posterior predictive.

    That is Student's t on n - p degrees of freedom, with the centre Wb and the scale s^2 (I + W A^-1 W'), where
    A = X'X + ridge, b = A^-1 X'y and s^2 = RSS / (n - p). The term in W is what drawing the coefficients adds.
    Given k whitened cells, the next is t on k more degrees of freedom.
    """
    precision = x.T @ x + RIDGE * np.eye(x.shape[1])
    estimate = np.linalg.solve(precision, x.T @ (y - y.mean()))
    squares = ((y - y.mean() - x @ estimate) ** 2).sum()
    root = np.linalg.cholesky(np.eye(len(wanted)) + wanted @ np.linalg.solve(precision, wanted.T))
    white = np.linalg.solve(root, (imputed - y.mean() - wanted @ estimate).T).T
    df = len(x) - x.shape[1] + np.arange(len(wanted))
    earlier = np.cumsum(white**2, axis=1) - white**2
    return special.ndtri(stats.t.cdf(white / np.sqrt((squares + earlier) / df), df))


def whitened(columns):
    """Return an intercept and uncorrelated columns of mean square one."""
    return np.linalg.qr(np.column_stack([np.ones(len(columns)), columns]))[0] * np.sqrt(len(columns))


@BOTH
def test_a_score_follows_students_posterior_predictive(kind):
    """The missing subjects' covariates are extreme, so that most of their spread comes from the coefficients."""
    rng = np.random.default_rng(1)
    covariates = np.vstack([rng.normal(size=(10, 2)), [[3, -2], [3, 2], [0, 0]]]) * [1, 5] + [0, 40]
    y = 20 + 2 * covariates[:10, 0] + 3 * rng.normal(size=10)
    problem = problem_of([visit(0)], np.append(y, [_, _, _])[:, None], covariates)
    imputed = imputations(kind, problem, 4000, 1, rng)[:, 10:, 0]

    design = whitened(covariates)
    assert_standard_normal(as_normal(imputed, design[:10], y, design[10:]))


def regression_draws(x, y, size, rng):
    """Return coefficients and residual SDs from the posterior under the prior 1 / s^2."""
    estimate, (squares,), *_rest = np.linalg.lstsq(x, y, rcond=None)
    sd = np.sqrt(squares / rng.chisquare(len(x) - x.shape[1], size))
    noise = rng.multivariate_normal(np.zeros(x.shape[1]), np.linalg.inv(x.T @ x), size)
    return estimate + sd[:, None] * noise, sd


def three_visits(rng):
    """Return a covariate and scores of 60 subjects: enough that the ridge, 0.16 / 60, is far below the error."""
    x = rng.normal(size=60)
    first = x + rng.normal(size=60)
    second = 0.8 * first - x + 0.7 * rng.normal(size=60)
    third = 0.4 * first + 0.9 * second + 0.7 * rng.normal(size=60)
    return x, np.column_stack([first, second, third])


def joint_posterior_predictive(x, scores, size, rng):
    """Return draws of the first three subjects' scores, and their log importance weights.

    Each regression is drawn from the complete subjects. A missing cell of the three is then drawn given the earlier
    ones, and an observed cell weights the draw by its density.
    """
    drawn, log_weights = np.tile(scores[:3], (size, 1, 1)), np.zeros(size)
    for t in range(3):
        design = np.column_stack([np.ones(57), x[3:], scores[3:, :t]])
        coefficients, sd = regression_draws(design, scores[3:, t], size, rng)
        mean = coefficients[:, :1] + coefficients[:, 1:2] * x[:3] + (drawn[..., :t] * coefficients[:, None, 2:]).sum(2)
        lost = np.isnan(scores[:3, t])
        drawn[:, lost, t] = rng.normal(mean[:, lost], sd[:, None])
        log_weights += stats.norm.logpdf(scores[:3, t][~lost], mean[:, ~lost], sd[:, None]).sum(1)
    return drawn, log_weights


DROPOUT = [[1, _, _], [-1, 0.5, _], [_, _, _]]
GAPS = [[0.5, _, 1.5], [_, 0.5, _], [_, _, -1]]


@pytest.mark.parametrize(
    ("kind", "pattern", "sweeps"),
    [("sequential", DROPOUT, 1), ("chained", DROPOUT, 1), ("sequential", GAPS, 12)],
    ids=["sequential dropout", "chained dropout", "sequential gaps"],
)
def test_scores_at_three_visits_follow_the_joint_posterior_predictive(kind, pattern, sweeps):
    """Dropout alone is drawn exactly in one pass. A gap is weighted by the regressions of the later visits."""
    rng = np.random.default_rng(2)
    x, scores = three_visits(rng)
    scores[:3] = pattern
    lost = np.isnan(scores[:3])
    problem = problem_of([visit(t) for t in range(3)], 50 + 10 * scores, x[:, None])
    imputed = (imputations(kind, problem, 2000, sweeps, rng)[:, :3] - 50) / 10

    drawn, log_weights = joint_posterior_predictive(x, scores, 50_000, rng)
    expected = moments_of(drawn[:, lost], weights_of(log_weights))
    assert_agree(moments_of(imputed[:, lost]), expected)


def table_of(rows):
    return np.repeat(np.array(list(rows), dtype=float), list(rows.values()), axis=0)


def shares(completed, rows, variable, n_levels):
    """Return each imputation's share of these subjects at each level."""
    return (completed[:, rows, variable, None] == np.arange(n_levels)).mean(1)


# With one discrete predictor of a binary response, or none of an ordinal one, each regression is saturated. Its weak
# prior on the log odds then makes the probabilities Dirichlet(counts). The sampler's normal approximation is off by
# about 1 / (2 count) in a share, so the counts are large enough to put that below the Monte Carlo error.


@BOTH
@pytest.mark.parametrize("counts", [(60, 90), (50, 70, 40, 60)], ids=["binary", "ordinal"])
def test_levels_after_dropout_are_dirichlet_multinomial(kind, counts):
    rng, n_levels = np.random.default_rng(3), len(counts)
    values = np.append(np.repeat(np.arange(n_levels), counts), [_] * 200)[:, None]
    completed = imputations(kind, problem_of([visit(0, n_levels)], values), 600, 1, rng)
    found = shares(completed, slice(-200, None), 0, n_levels)

    expected = rng.multinomial(200, rng.dirichlet(counts, 20_000)) / 200
    centre = np.divide(counts, sum(counts))  # so that the second moments are variances
    assert_agree(moments_of(found - centre), moments_of(expected - centre))


def test_a_nominal_variable_is_dirichlet_multinomial_at_each_level_of_another():
    rng = np.random.default_rng(4)
    counts = np.array([[90, 40, 50], [40, 60, 100], [50, 80, 40]])
    rows = {(a, b): count for (a, b), count in np.ndenumerate(counts)} | {(1, _): 150}
    variables = [Variable(name, name, None, "nominal", 3, False) for name in "ab"]
    completed = imputations("chained", problem_of(variables, table_of(rows)), 600, 1, rng)
    found = shares(completed, slice(-150, None), 1, 3)

    expected = rng.multinomial(150, rng.dirichlet(counts[1], 20_000)) / 150
    centre = counts[1] / counts[1].sum()
    assert_agree(moments_of(found - centre), moments_of(expected - centre))


COMPLETE = np.array([[90, 20], [40, 40], [20, 90]])  # an ordinal first visit, by a binary second
WITH_GAPS = dict(np.ndenumerate(COMPLETE)) | {(0, _): 20, (_, 0): 20, (_, 1): 20}


def likeliest_cells(rows, shape):
    """Return a two-way table's probabilities at the maximum of the likelihood, by EM."""
    cells = np.ones(shape)
    for _step in range(50):
        filled = np.zeros(shape)
        for row, count in rows.items():
            possible = tuple(slice(None) if np.isnan(level) else level for level in row)
            filled[possible] += count * cells[possible] / cells[possible].sum()
        cells = filled / filled.sum()
    return cells


def found_in_gaps(completed):
    groups = [(slice(-40, -20), 0, 3), (slice(-20, None), 0, 3), (slice(-60, -40), 1, 2)]
    return mean_of(np.column_stack([shares(completed, *group) for group in groups]))


def test_a_discrete_gap_is_weighted_by_the_later_regression():
    problem = problem_of([visit(0, 3), visit(1, 2)], table_of(WITH_GAPS))
    completed = sampled_levels(problem, 200, 6, np.random.default_rng(5))
    cells = likeliest_cells(WITH_GAPS, (3, 2))
    expected = np.append((cells / cells.sum(0)).T, cells[0] / cells[0].sum())
    assert_agree(found_in_gaps(completed), Estimate(expected))


def test_a_discrete_gap_is_handed_back_at_the_level_that_was_drawn():
    """Its score must lie between the cuts that come with it, and not those of an earlier sweep."""
    problem = problem_of([visit(0, 3), visit(1, 2)], table_of(WITH_GAPS))
    drawn = sampled_levels(problem, 20, 3, np.random.default_rng(6))
    assert np.array_equal(imputations("sequential", problem, 20, 3, np.random.default_rng(6)), drawn)


def test_the_score_of_a_discrete_gap_is_logistic_within_its_level():
    """A scenario shifts this score. If the later visit says nothing, it is logistic about the predictor, here zero."""
    rows = {(0, 0): 60, (0, 1): 60, (1, 0): 40, (1, 1): 40, (2, 0): 80, (2, 1): 80, (_, 0): 5, (_, 1): 5}
    chains = run("sequential", problem_of([visit(0, 3), visit(1, 2)], table_of(rows)), 150, 3, np.random.default_rng(7))
    scores = np.array([chains.draw(chain).scores[-10:, 0] for chain in range(150)])
    points = np.array([-2, -1, 0, 1, 2])
    assert_agree(mean_of((scores[..., None] < points).mean(1)), Estimate(special.expit(points)))


@pytest.mark.parametrize("has_covariate", [False, True], ids=["on the table of counts", "subject by subject"])
def test_chained_equations_that_are_compatible_draw_from_their_joint_model(has_covariate):
    """Two binary visits, each missing for some. A covariate with a value for each subject rules out the table."""
    rng = np.random.default_rng(8)
    rows = {(0, 0): 120, (0, 1): 40, (1, 0): 30, (1, 1): 90, (_, _): 20, (1, _): 20, (_, 0): 20}
    values = table_of(rows)
    # It is symmetric about zero within each kind of subject, so it predicts nothing.
    covariate = np.repeat(rng.normal(size=len(values) // 2), 2) * np.resize([1, -1], len(values))
    problem = problem_of([visit(0, 2), visit(1, 2)], values, covariate[:, None] if has_covariate else None)
    completed = imputations("chained", problem, 150, 8, rng)
    found = [completed[:, -60:-40].prod(2), completed[:, -40:-20, 1], completed[:, -20:, 0]]
    cells = likeliest_cells(rows, (2, 2))
    expected = np.array([cells[1, 1], cells[1, 1] / cells[1].sum(), cells[1, 0] / cells[:, 0].sum()])
    assert_agree(mean_of(np.mean(found, axis=2).T), Estimate(expected))


def test_a_death_first_seen_after_a_gap_may_have_come_at_either_visit():
    """With the hazards a and b, it came in the gap with probability a / (a + (1 - a) b)."""
    rows = {(0, 0): 150, (0, 1): 90, (1, 1): 60, (_, 0): 10, (_, 1): 40}
    problem = problem_of([visit(t, 2, absorbing=(1,)) for t in range(2)], table_of(rows))
    completed = sampled_levels(problem, 100, 8, np.random.default_rng(9))
    assert not completed[:, -50:-40, 0].any()  # who were seen alive later
    # The likelihood factors into being dead by the second visit, and, among the dead, having died by the first.
    assert_agree(mean_of(completed[:, -40:, 0].mean(1)), Estimate(60 / 150))


def test_a_predictor_of_another_visit_is_left_out_of_the_regression():
    rng = np.random.default_rng(10)
    of_another_visit = np.append(rng.normal(size=12), [3, -3])
    y = 2 * of_another_visit[:12] + rng.normal(size=12)
    problem = problem_of([visit(0)], np.append(y, [_, _])[:, None], of_another_visit[:, None], acts_at=((1,),))
    imputed = imputations("sequential", problem, 2000, 1, rng)[:, 12:, 0]
    assert_agree(mean_of(imputed), Estimate(y.mean()))


def test_an_incomplete_covariate_is_weighted_by_the_outcomes_regression():
    """The covariate is normal, and the outcome linear in it. The reference weights draws from the complete subjects."""
    rng, size = np.random.default_rng(11), 50_000
    x = rng.normal(size=80)
    y = x + 0.7 * rng.normal(size=80)
    x[:2], y[:2] = _, [1.5, _]
    variables = [Variable("x", "x", None, "continuous", 0, False), visit(0)]
    typical = np.nan_to_num(x)[:, None]
    problem = problem_of(
        variables, np.column_stack([x, y]), typical, incomplete_covariates=(0,), recipes=(("input", 0),)
    )
    problem = replace(problem, scales=(Scale(), Scale()))
    completed = imputations("sequential", problem, 1500, 10, rng)
    found = np.column_stack([completed[:, :2, 0], completed[:, 1, 1]])

    mean, spread = regression_draws(np.ones((78, 1)), x[2:], size, rng)
    drawn = rng.normal(mean, spread[:, None], (size, 2))
    coefficients, sd = regression_draws(np.column_stack([np.ones(78), x[2:]]), y[2:], size, rng)
    fitted = coefficients[:, :1] + coefficients[:, 1:] * drawn
    weights = weights_of(stats.norm.logpdf(y[0], fitted[:, 0], sd))
    assert_agree(moments_of(found), moments_of(np.column_stack([drawn, rng.normal(fitted[:, 1], sd)]), weights))


def test_chained_equations_do_not_import_scipy():
    """Each job of a run starts an interpreter, and SciPy would take longer to load than a small one takes to run."""
    script = "import sys, gaussmi.imputation.samplers.chained.chained_imputer; sys.exit('scipy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", script], check=False).returncode == 0
