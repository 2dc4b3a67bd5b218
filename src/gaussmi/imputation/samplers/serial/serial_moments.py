"""A subject's residuals under the serial model, and their quadratic forms at a cost linear in the visits.

    r_t = memory_t r_t-1 + sd_t (loading_t b + noise_t),  with the subject's effect b and each noise_t N(0, 1)

So the *innovations* u = W r, with u_t = (r_t - memory_t r_t-1) / sd_t, have the covariance I + l l', for the loadings
l. W has two diagonals, and W'W three. By the formula of Sherman and Morrison, the covariance V of r has

    r'V^-1 r = u'u - (l'u)^2 / (1 + l'l),    |V| = (1 + l'l) product of sd_t^2

Given r, b is normal with the precision 1 + l'l and the linear term l'u. Every sum is over the subject's span.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gaussmi.core.arrays import Floats, Ints


class Spans:
    """Each subject's span: the visits up to their last informative one, which are all that the likelihood has."""

    def __init__(self, lengths: Ints, n_visits: int):
        self.lengths = lengths
        self.n_cells = lengths.sum()
        self.n_subjects = (lengths > 0).sum()  # who have a span
        self.is_inside = np.arange(n_visits) < lengths[:, None]  # (subjects, visits)
        self.inside = 1.0 * self.is_inside  # the same as numbers, to multiply by
        self.has_next = following(self.inside)
        self.n_at_visit = self.inside.sum(0)
        self.n_of_length = np.bincount(lengths, minlength=n_visits + 1)


def previous(values: Floats) -> Floats:
    """Return the value at the visit before, or zero at the first. The visits are the last axis."""
    shifted = np.zeros_like(values)
    shifted[..., 1:] = values[..., :-1]
    return shifted


def following(values: Floats) -> Floats:
    """Return the value at the visit after, or zero at the last."""
    shifted = np.zeros_like(values)
    shifted[..., :-1] = values[..., 1:]
    return shifted


def accumulated(memory: Floats, added: Floats) -> Floats:
    """Return x with x_t = memory_t x_t-1 + added_t. The visits are the last axis."""
    total = added.copy()
    for visit in range(1, total.shape[-1]):
        total[..., visit] += memory[..., visit] * total[..., visit - 1]
    return total


@dataclass(frozen=True)
class SerialLaw:
    """The law of the residuals in each chain. Each field is (chains, visits), and the first visit's memory is zero.

    The residuals are also r_t = reach_t b + e_t, with the autoregression e_t = memory_t e_t-1 + sd_t noise_t.
    """

    memory: Floats
    sd: Floats
    loading: Floats

    @cached_property
    def reach(self) -> Floats:
        """What a subject's effect of one adds to each residual."""
        return accumulated(self.memory, self.sd * self.loading)

    @cached_property
    def own_variances(self) -> Floats:
        """The variance of e at each visit."""
        return accumulated(self.memory**2, self.sd**2)

    @property
    def variances(self) -> Floats:
        return np.asarray(self.reach**2 + self.own_variances)

    def covariance(self) -> Floats:
        """Return V, (chains, visits, visits). For s < t, cov(e_t, e_s) = memory_t cov(e_t-1, e_s)."""
        n_visits = self.sd.shape[1]
        on_diagonal = self.own_variances[:, None] * np.eye(n_visits)
        upper = accumulated(self.memory[:, None], on_diagonal)
        return np.asarray(upper + upper.mT - on_diagonal + self.reach[:, :, None] * self.reach[:, None])

    @property
    def coupling(self) -> Floats:
        """Minus the element of W'W that joins each visit to the one before."""
        return np.asarray(self.memory / self.sd**2)

    def diagonal(self, has_next: Floats, visits: slice = slice(None)) -> Floats:
        """Return that of W'W at some visits, (chains, subjects, those visits): the precision of e_t given the rest."""
        of_own = 1 / self.sd**2
        of_next = following(self.memory * self.coupling)
        return np.asarray(of_own[:, None, visits] + of_next[:, None, visits] * has_next[:, visits])

    @cached_property
    def information(self) -> Floats:
        """1 + l'l for a span of each length from zero, (chains, visits + 1)."""
        total = np.ones((len(self.sd), self.sd.shape[1] + 1))
        total[:, 1:] += np.cumsum(self.loading**2, axis=1)
        return total

    def log_determinant(self, spans: Spans) -> Floats:
        """Return the sum over subjects of log |V|, (chains,)."""
        return np.asarray(2 * np.log(self.sd) @ spans.n_at_visit + np.log(self.information) @ spans.n_of_length)

    def innovations(self, residuals: Floats, inside: Floats) -> Floats:
        """Return W r, which is zero beyond the spans. `residuals` is (..., chains, subjects, visits)."""
        return np.asarray((residuals - self.memory[:, None] * previous(residuals)) / self.sd[:, None] * inside)

    def transposed(self, innovations: Floats) -> Floats:
        """Return W'u, for a u that is zero beyond the spans."""
        scaled = innovations / self.sd[:, None]
        return np.asarray(scaled - following(self.memory[:, None] * scaled))

    def with_loadings(self, innovations: Floats) -> Floats:
        """Return each subject's l'u, (..., chains, subjects)."""
        return np.asarray((innovations @ self.loading[..., None])[..., 0])

    def times_inverse(self, residuals: Floats, spans: Spans) -> Floats:
        """Return V^-1 r = W'(u - l l'u / (1 + l'l))."""
        innovations = self.innovations(residuals, spans.inside)
        expected_effects = self.with_loadings(innovations) / self.information[:, spans.lengths]
        return self.transposed(innovations - expected_effects[..., None] * self.loading[:, None] * spans.inside)

    def squares(self, residuals: Floats, spans: Spans) -> Floats:
        """Return each subject's r'V^-1 r, (..., chains, subjects)."""
        innovations = self.innovations(residuals, spans.inside)
        explained = self.with_loadings(innovations) ** 2 / self.information[:, spans.lengths]
        return np.asarray((innovations**2).sum(-1) - explained)


@dataclass(frozen=True)
class SerialSums:
    """What Y'V^-1 Y needs of p columns Y, whatever the law. The sums are over the subjects whose span has visit t."""

    spans: Spans
    columns: Floats  # (chains or 1, visits, subjects * p), and zero beyond the spans
    last: Floats  # each subject's last row, (chains or 1, subjects, p)
    products_by_visit: Floats  # y_t y_t', then y_t y_t-1' + y_t-1 y_t', then y_t-1 y_t-1': (chains or 1, 3 visits, p p)

    @classmethod
    def of(cls, spans: Spans, columns: Floats) -> "SerialSums":
        """`columns` is (chains or 1, subjects, visits, p)."""
        n_chains, n_subjects, n_visits, p = columns.shape
        inside = spans.inside.T[..., None]
        by_visit = np.multiply(columns.swapaxes(1, 2), inside, order="C")
        before = by_visit[:, :-1] * inside[1:]
        lagged = by_visit[:, 1:].mT @ before
        products = np.zeros((n_chains, 3, n_visits, p, p))
        products[:, 0] = by_visit.mT @ by_visit
        products[:, 1, 1:] = lagged + lagged.mT
        products[:, 2, 1:] = before.mT @ before
        return cls(
            spans=spans,
            columns=by_visit.reshape(n_chains, n_visits, -1),
            last=by_visit[:, spans.lengths - 1, np.arange(n_subjects)],
            products_by_visit=products.reshape(n_chains, 3 * n_visits, p * p),
        )

    @property
    def squares_by_visit(self) -> Floats:
        """The sums of y_t y_t', (chains or 1, visits, p, p)."""
        n_chains, n_visits, _ = self.columns.shape
        p = self.last.shape[2]
        return self.products_by_visit[:, :n_visits].reshape(n_chains, n_visits, p, p)

    def with_loadings(self, law: SerialLaw) -> Floats:
        """Return each subject's l'W Y, (chains, subjects, p).

        Row t has a weight in its own innovation, and one in the next. A span's last row has no next.
        """
        in_own = law.loading / law.sd
        in_next = following(in_own * law.memory)
        as_if_all_had_next = ((in_own - in_next)[:, None] @ self.columns).reshape(-1, *self.last.shape[1:])
        return np.asarray(as_if_all_had_next + in_next[:, self.spans.lengths - 1, None] * self.last)

    def products(self, law: SerialLaw) -> Floats:
        """Return the sum over subjects of Y'V^-1 Y, (chains, p, p)."""
        p = self.last.shape[2]
        coupling = law.coupling
        weights = np.concatenate([1 / law.sd**2, -coupling, coupling * law.memory], axis=1)
        of_innovations = (weights[:, None] @ self.products_by_visit).reshape(-1, p, p)
        with_loadings = self.with_loadings(law)
        of_subject_effects = (with_loadings.mT / law.information[:, None, self.spans.lengths]) @ with_loadings
        return np.asarray(of_innovations - of_subject_effects)
