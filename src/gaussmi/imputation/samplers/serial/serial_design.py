"""The regression of the serial model: its terms, and the prior precision of their slopes.

    mean_it = sum over predictors a and degrees d of slope_ad x_ia q_d(t)
              + the time-varying terms at visit t
              + for each other series: its values at t - 1, t and t + 1, and the subject's mean of it

x_i is an intercept and the whitened predictors. The q_d are orthogonal polynomials in the visit's number, with mean
square one. So each predictor's effect follows a smooth *course* over the visits.
"""

from collections.abc import Sequence

import numpy as np

from gaussmi.core.arrays import Floats
from gaussmi.imputation.problem import Predictors
from gaussmi.numerics.standardize import Standardizer

FIRST_DEGREES = (3, 2, 2)  # of the courses of the intercept and of the first two predictors
LATER_DEGREE = 1  # the others' effects are linear in time, which keeps the terms few
# In SDs of a score. A term of degree d has these divided by 1 + d, so that a bend is less likely than a trend.
INTERCEPT_PRIOR_SD = 3.0
SLOPE_PRIOR_SD = 1.0  # per SD of the predictor
MANY_PREDICTORS = 4  # past this many, their priors shrink so that the total prior variance stays put
TERMS_OF_OTHER_SERIES = 4  # the visit before, the same visit, the visit after, and the subject's mean


def _orthogonal_polynomials(n_visits: int) -> Floats:
    """Return q_d(t), (visits, degrees), each positive at the last visit."""
    n_degrees = min(n_visits, max(FIRST_DEGREES) + 1)
    powers = np.vander(np.linspace(-1, 1, n_visits), n_degrees, increasing=True)
    orthonormal = np.linalg.qr(powers)[0]
    return np.asarray(orthonormal * np.sign(orthonormal[-1]) * np.sqrt(n_visits))


def _terms_of_other_series(completed: Floats) -> Floats:
    """Turn (chains, subjects, visits) into that with four terms each. The subject's mean stands in beyond the ends."""
    subject_mean = np.broadcast_to(completed.mean(2, keepdims=True), completed.shape)
    padded = np.concatenate([subject_mean[..., :1], completed, subject_mean[..., :1]], axis=2)
    before = padded[..., :-2]
    after = padded[..., 2:]
    return np.stack([before, completed, after, subject_mean], axis=3)


class SerialDesign:
    """The terms that every series of one group has. Those of the courses come first, the intercept's at their head."""

    def __init__(self, predictors: Predictors, n_series: int):
        assert predictors.time_varying is not None
        n_subjects, n_visits, _ = predictors.time_varying.shape
        by_cell = predictors.time_varying.reshape(n_subjects * n_visits, -1)
        whitened = Standardizer.whitening(by_cell)(by_cell)[:, 1:]
        self.time_varying = whitened.reshape(1, n_subjects, n_visits, -1)
        self.standardizer = Standardizer.whitening(predictors.values)
        self.n_predictors = 1 + len(self.standardizer.kept)  # with the intercept
        self.polynomials = _orthogonal_polynomials(n_visits)

        course_terms = []
        for predictor in range(self.n_predictors):
            highest = FIRST_DEGREES[predictor] if predictor < len(FIRST_DEGREES) else LATER_DEGREE
            course_terms += [(predictor, degree) for degree in range(min(highest + 1, n_visits))]
        self.predictor_of, self.degree_of = np.array(course_terms).T
        self.precision = self._prior_precision(n_series)

    def _prior_precision(self, n_series: int) -> Floats:
        crowding = max(1, (self.n_predictors - 1) / MANY_PREDICTORS)
        at_degree_zero = np.where(self.predictor_of == 0, INTERCEPT_PRIOR_SD**-2, crowding / SLOPE_PRIOR_SD**2)
        of_courses = at_degree_zero * (1 + self.degree_of) ** 2
        n_further = self.time_varying.shape[3] + TERMS_OF_OTHER_SERIES * (n_series - 1)
        return np.concatenate([of_courses, np.full(n_further, SLOPE_PRIOR_SD**-2)])

    def terms(self, predictors: Floats, other_series: Sequence[Floats]) -> Floats:
        """Return one series' design, (chains or 1, subjects, visits, terms).

        `predictors` is x, (chains or 1, subjects, predictors). The other series are completed and standardized.
        """
        of_courses = predictors[:, :, None, self.predictor_of] * self.polynomials[:, self.degree_of]
        parts = [of_courses, self.time_varying]
        parts += [_terms_of_other_series(completed) for completed in other_series]
        n_chains = max(len(part) for part in parts)
        return np.concatenate([np.broadcast_to(part, (n_chains, *part.shape[1:])) for part in parts], axis=3)

    def courses(self, slopes: Floats) -> Floats:
        """Return each predictor's effect at each visit, sum_d slope_ad q_d(t), as (chains, predictors, visits)."""
        by_degree = np.zeros((len(slopes), self.n_predictors, self.polynomials.shape[1]))
        by_degree[:, self.predictor_of, self.degree_of] = slopes[:, : len(self.predictor_of)]
        return np.asarray(by_degree @ self.polynomials.T)
