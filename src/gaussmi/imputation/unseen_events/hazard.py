"""The chance of one kind of event in the step to visit t, among those who have not had it.

    logit h_it = w_it'alpha + b[arm_i] u_i(t-1) + c mean(u_i1, ..., u_i(t-2))

u is an outcome's normal score, and 0 before the first visit. w holds the period, the arm, their product, the baseline
covariates, being off treatment, the log of the step's length, and the cluster.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from gaussmi.core.arrays import Floats, Ints
from gaussmi.core.risks import Risks
from gaussmi.imputation.samplers.regressions.coefficient_priors import SLOPE_PRECISION
from gaussmi.imputation.samplers.regressions.ordered_regression import draw_ordered
from gaussmi.numerics.ranks import mid_ranks

# Prior SDs, in log odds. Events are few, and a loose prior on every term would scatter small hazards, which raises
# their mean. So only the arm and the last outcome are left vague.
MAIN_SD = 2.0  # the arm, and the last outcome
SECOND_SD = 1.0  # the period, the step, being off treatment, and an arm's own slope: any may well triple the odds
MINOR_SD = 0.5  # the rest
MANY_COVARIATES = 4  # past this many, their priors shrink so that the total prior variance stays put
MOST_PERIODS = 8  # with more visits, neighbours share an intercept
MOST_CLUSTERS = 100  # that each have an effect; among more, what one shares adds little to the variance
MOST_QUIET_STEPS = 40_000  # with no event. More are sampled and weighted, since the events hold the information


def normal_scale(values: Floats) -> Callable[[Floats], Floats]:
    """Return the function that gives normal scores, by the ranks among these values of every visit. NaN becomes 0."""
    present = values[~np.isnan(values)]
    distinct, places = np.unique(present, return_index=True)
    scores = ndtri(mid_ranks(present))
    at_distinct = (scores[places] - scores.mean()) / (scores.std() or 1)
    return lambda table: np.nan_to_num(np.interp(table, distinct, at_distinct))


def _dummies(codes: Ints, n_codes: int) -> Floats:
    return np.asarray(1.0 * (codes[:, None] == np.arange(n_codes)))


def _context(risks: Risks, arms: Ints, subjects: Ints, visits: Ints) -> Floats:
    """Return w for some steps, each column times its prior SD."""
    n_visits = len(risks.log_steps)
    n_periods = min(n_visits, MOST_PERIODS)
    n_arms = int(risks.arm.max()) + 1
    period = visits * n_periods // n_visits
    arm = arms[subjects]
    crowding = max(1, risks.covariates.shape[1] / MANY_COVARIATES)
    columns = [
        SECOND_SD * _dummies(period, n_periods),
        MAIN_SD * _dummies(arm, n_arms),
        MINOR_SD * _dummies(arm * n_periods + period, n_arms * n_periods),
        MINOR_SD / np.sqrt(crowding) * risks.covariates[subjects],
        SECOND_SD * risks.is_off_treatment[subjects, visits],
        SECOND_SD * risks.log_steps[visits],
    ]
    if risks.cluster is not None and risks.cluster.max() < MOST_CLUSTERS:
        columns.append(MINOR_SD * _dummies(risks.cluster[subjects], int(risks.cluster.max()) + 1))
    return np.column_stack(columns)


def _looking_back(n_visits: int) -> tuple[Floats, Floats]:
    """Return the matrices that turn u, (subjects, visits), into the last score and the mean of those before it."""
    is_earlier = np.triu(np.ones((n_visits, n_visits)), 2)
    return np.eye(n_visits, k=1), is_earlier / np.maximum(is_earlier.sum(0), 1)


@dataclass(frozen=True)
class Hazard:
    """One draw of the parameters. Scores are a list of (subjects, visits), with an item for each outcome."""

    of_context: Floats  # w'alpha, (subjects, visits)
    last_slopes: Floats  # b for each subject, (outcomes, subjects, 1)
    earlier_slopes: Floats  # c, (outcomes,)

    def of_scores(self, scores: Sequence[Floats]) -> Floats:
        """Return the outcomes' part of the log odds."""
        last, earlier = _looking_back(self.of_context.shape[1])
        parts = zip(scores, self.last_slopes, self.earlier_slopes, strict=True)
        return np.asarray(sum(b * (u @ last) + c * (u @ earlier) for u, b, c in parts))

    def gradients(self, residuals: Floats) -> list[Floats]:
        """Return the derivative of the log likelihood by each score, given each step's event less its chance."""
        last, earlier = _looking_back(residuals.shape[1])
        slopes = zip(self.last_slopes, self.earlier_slopes, strict=True)
        return [b * (residuals @ last.T) + c * (residuals @ earlier.T) for b, c in slopes]


def draw_hazard(
    risks: Risks, scores: Sequence[Floats], happened: Floats, exposure: Floats, arms: Ints, rng: np.random.Generator
) -> Hazard:
    """Draw from the posterior. A step counts as an event where `happened`, and else as `exposure` of a quiet one.

    The hazard returned is each subject's in their arm among `arms`, which a scenario may have changed.
    """
    n_subjects, n_visits = exposure.shape
    quiet = exposure * (1 - happened)
    share_kept = MOST_QUIET_STEPS / max(int(np.count_nonzero(quiet)), 1)
    if share_kept < 1:
        quiet = quiet * (rng.random(quiet.shape) < share_kept) / share_kept
    subjects, visits = np.nonzero(quiet + happened)
    counts = np.column_stack([quiet[subjects, visits], happened[subjects, visits]])

    # Each outcome has a common slope, each arm's departure from it, and the slope of its earlier mean.
    last, earlier = _looking_back(n_visits)
    n_arms = int(risks.arm.max()) + 1
    of_last = np.column_stack([np.full(n_arms, MAIN_SD), SECOND_SD * np.eye(n_arms)])
    context = _context(risks, risks.arm, subjects, visits)
    blocks = [context]
    for u in scores:
        blocks += [
            of_last[risks.arm[subjects]] * (u @ last)[subjects, visits, None],
            MINOR_SD * (u @ earlier)[subjects, visits],
        ]

    # The regression gives every slope one prior SD. In these units it is that by which the column was multiplied.
    unit = np.sqrt(SLOPE_PRECISION)
    design = np.column_stack(blocks)
    centre = design.mean(0)
    drawn = draw_ordered(unit * (design - centre)[None], counts[None], None, rng)
    slopes = unit * drawn.slopes[0]
    intercept = -drawn.thresholds[0, 0] - centre @ slopes

    alpha = slopes[: context.shape[1]]
    by_outcome = slopes[context.shape[1] :].reshape(len(scores), -1)
    everyone = np.arange(n_subjects)
    of_context = [_context(risks, arms, everyone, np.full(n_subjects, visit)) @ alpha for visit in range(n_visits)]
    last_slopes = (by_outcome[:, :-1] @ of_last.T)[:, arms, None]
    return Hazard(intercept + np.column_stack(of_context), last_slopes, MINOR_SD * by_outcome[:, -1])
