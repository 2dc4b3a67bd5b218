"""The regression of the serial model: its terms, and the prior precision of their slopes.

    mean_it = sum over predictors a and degrees d of slope_ad x_ia q_d(t)
              + the time-varying terms at visit t
              + for each other series: its values at t - 1, t and t + 1, and the subject's mean of it

x_i is an intercept and the whitened predictors, with the arm's first. The q_d are orthogonal polynomials in the visit's
number, with mean square one. So each predictor's effect follows a smooth *course* over the visits. Predictors of one
kind have one prior. Another order of them would only rotate the whitened ones, and so gives the same model.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from gaussmi.core.arrays import Bools, Floats, Ints
from gaussmi.imputation.problem import Predictors
from gaussmi.numerics.grid import on_grid
from gaussmi.numerics.standardize import Standardizer

N_DEGREES = 3  # a course is quadratic; what is sharper than that is left to the visit effects
CLUSTER_DEGREES = 2  # a cluster has a level and a trend, since a treatment's effect there takes time to grow
# In SDs of a score. A term of degree d has these divided by 1 + d, so that a bend is less likely than a trend.
INTERCEPT_PRIOR_SD = 3.0
SLOPE_PRIOR_SD = 1.0  # per SD of the predictor
MANY_PREDICTORS = 4  # past this many besides the arm, their priors shrink so that the total prior variance stays put
TERMS_OF_OTHER_SERIES = 4  # the visit before, the same visit, the visit after, and the subject's mean


@dataclass(frozen=True)
class Layout:
    """The form of the model, which every series of a group shares.

    The terms of the courses lead the design, degree by degree. So its first columns are the predictors themselves.
    """

    polynomials: Floats  # q_d(t), (visits, degrees)
    log_gaps: Floats  # of the time since the visit before, less their mean; zero at the first visit
    n_predictors: int  # with the intercept
    n_of_arm: int = 0  # the predictors, next after the intercept, that depend on the arm alone
    cluster: Ints | None = None  # each subject's, numbered from 0
    has_arm_by_cluster: bool = False  # whether the arm's effect differs by cluster

    @property
    def kinds_of_predictor(self) -> list[slice]:
        """The intercept, the arm's predictors and the others, as far as there are any."""
        ends = sorted({0, 1, 1 + self.n_of_arm, self.n_predictors})
        return [slice(start, stop) for start, stop in pairwise(ends)]

    @property
    def cluster_terms(self) -> list[tuple[int, int]]:
        """The predictor and the degree of each term that has an effect for each cluster."""
        if self.cluster is None:
            return []
        n_varying = 1 + self.n_of_arm * self.has_arm_by_cluster
        return [(predictor, degree) for predictor in range(n_varying) for degree in range(CLUSTER_DEGREES)]

    @property
    def n_clusters(self) -> int:
        return 0 if self.cluster is None else int(self.cluster.max()) + 1

    @property
    def n_course_terms(self) -> int:
        return N_DEGREES * self.n_predictors

    def place_of(self, predictor: int, degree: int) -> int:
        """Return where the design has this term of a course."""
        return degree * self.n_predictors + predictor

    def by_degree(self, of_terms: Floats) -> Floats:
        """Return the courses' part of (..., terms) as (..., predictors, degrees)."""
        return of_terms[..., : self.n_course_terms].reshape(*of_terms.shape[:-1], N_DEGREES, -1).mT


def _orthogonal_polynomials(n_visits: int) -> Floats:
    """Return q_d(t), (visits, degrees), each positive at the last visit."""
    powers = np.vander(np.linspace(-1, 1, n_visits), N_DEGREES, increasing=True)
    orthonormal = np.linalg.qr(powers)[0]
    return np.asarray(orthonormal * np.sign(orthonormal[-1]) * np.sqrt(n_visits))


def _log_gaps(times: Sequence[float], n_visits: int) -> Floats:
    log_gaps = np.log(np.diff(times or range(n_visits)))
    return on_grid(np.append(0, log_gaps - log_gaps.mean()))  # so that steps of 0.1 are exactly even


def _depends_on_arm_alone(predictors: Predictors) -> Bools:
    """Return which predictors have one value in each arm."""
    is_of_arm = np.zeros(len(predictors.names), dtype=bool)
    if predictors.arm is not None:
        complete = predictors.values[:, : predictors.n_complete]
        _, first_member, arm = np.unique(predictors.arm, return_index=True, return_inverse=True)
        is_of_arm[: predictors.n_complete] = (complete == complete[first_member[arm]]).all(0)
    return is_of_arm


def _terms_of_other_series(completed: Floats) -> Floats:
    """Turn (chains, subjects, visits) into that with four terms each. The subject's mean stands in beyond the ends."""
    subject_mean = np.broadcast_to(completed.mean(2, keepdims=True), completed.shape)
    padded = np.concatenate([subject_mean[..., :1], completed, subject_mean[..., :1]], axis=2)
    before = padded[..., :-2]
    after = padded[..., 2:]
    return np.stack([before, completed, after, subject_mean], axis=3)


class SerialDesign:
    """The terms that every series of one group has."""

    def __init__(self, predictors: Predictors, n_series: int):
        assert predictors.time_varying is not None
        n_subjects, n_visits, _ = predictors.time_varying.shape
        by_cell = predictors.time_varying.reshape(n_subjects * n_visits, -1)
        whitened = Standardizer.whitening(by_cell)(by_cell)[:, 1:]
        self.time_varying = whitened.reshape(1, n_subjects, n_visits, -1)

        is_of_arm = _depends_on_arm_alone(predictors)
        arm_first = np.argsort(~is_of_arm, kind="stable")
        whitening = Standardizer.whitening(predictors.values[:, arm_first])
        self.standardizer = replace(whitening, kept=arm_first[whitening.kept])

        cluster = predictors.cluster
        self.layout = Layout(
            polynomials=_orthogonal_polynomials(n_visits),
            log_gaps=_log_gaps(predictors.visit_times, n_visits),
            n_predictors=1 + len(self.standardizer.kept),
            n_of_arm=int(is_of_arm[self.standardizer.kept].sum()),
            cluster=None if cluster is None else np.unique(cluster, return_inverse=True)[1],
            has_arm_by_cluster=predictors.arm_within_clusters is not None,
        )
        self.precision = self._prior_precision(n_series)

    def _prior_precision(self, n_series: int) -> Floats:
        layout = self.layout
        n_others = layout.n_predictors - 1 - layout.n_of_arm
        at_degree_zero = np.full(layout.n_predictors, SLOPE_PRIOR_SD**-2)
        at_degree_zero[0] = INTERCEPT_PRIOR_SD**-2
        at_degree_zero[1 + layout.n_of_arm :] *= max(1, n_others / MANY_PREDICTORS)
        of_courses = np.outer((1 + np.arange(N_DEGREES)) ** 2, at_degree_zero).ravel()
        n_further = self.time_varying.shape[3] + TERMS_OF_OTHER_SERIES * (n_series - 1)
        return np.concatenate([of_courses, np.full(n_further, SLOPE_PRIOR_SD**-2)])

    def terms(self, predictors: Floats, other_series: Sequence[Floats]) -> Floats:
        """Return one series' design, (chains or 1, subjects, visits, terms).

        `predictors` is x, (chains or 1, subjects, predictors). The other series are completed and standardized.
        """
        parts = [predictors[:, :, None] * polynomial[:, None] for polynomial in self.layout.polynomials.T]
        parts.append(self.time_varying)
        parts += [_terms_of_other_series(completed) for completed in other_series]
        n_chains = max(len(part) for part in parts)
        return np.concatenate([np.broadcast_to(part, (n_chains, *part.shape[1:])) for part in parts], axis=3)
