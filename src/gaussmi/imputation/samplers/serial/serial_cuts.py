"""Drawing the cuts of an ordinal series, which carry the scores along with them.

Given very many scores, a cut could move only as far as the nearest of them. So each distance between neighbouring
cuts is multiplied by a factor x_k, and the n_k scores within it are stretched to match, which changes no level. The
scores beyond it move with their cuts. If the cuts move by d, the scores move by H d, where a row of H shares one
between the two cuts about its score. With the subject effects integrated out, the log density of log x is

    sum (n_k + 1) log x_k - d'(H'V^-1 r + cuts / 2.5^2) - d'(H'V^-1 H + I / 2.5^2) d / 2

and d is linear in x. So one pass over the cells gives all that is needed to draw each x_k in turn.
"""

from dataclasses import dataclass

import numpy as np

from gaussmi.core.arrays import Floats, Ints
from gaussmi.imputation.samplers.serial.serial_factor import FactorLaw
from gaussmi.imputation.samplers.serial.serial_moments import SerialLaw, Spans
from gaussmi.imputation.samplers.serial.serial_state import ObservedSeries, SeriesState

CUT_PRIOR_SD = 2.5  # the cuts are ordered normals about the one that is held at zero, as in the unstructured model


def _sums_by(codes: Ints, n_codes: int, weights: Floats) -> Floats:
    """Return each chain's sum of the weights that have each code, (chains, codes). Both start with the chain."""
    n_chains = len(codes)
    of_all_chains = codes.reshape(n_chains, -1) + n_codes * np.arange(n_chains)[:, None]
    return np.bincount(of_all_chains.ravel(), weights.ravel(), n_chains * n_codes).reshape(n_chains, n_codes)


@dataclass(frozen=True)
class _Shares:
    """H, by the two elements of each row. Each array is (chains, subjects, visits), and the shares of a cell that is
    beyond its span are zero."""

    lower: Ints  # the first of the two cuts
    shares: tuple[Floats, Floats]  # of that cut and of the next
    n_cuts: int

    @classmethod
    def of(cls, state: SeriesState, levels: Ints, spans: Spans) -> "_Shares":
        n_chains, n_cuts = state.cuts.shape
        chain = np.arange(n_chains)[:, None, None]
        lower = np.clip(levels - 1, 0, n_cuts - 2)
        fraction = (state.scores - state.cuts[chain, lower]) / np.diff(state.cuts)[chain, lower]
        of_upper = np.clip(fraction, 0, 1) * spans.inside
        return cls(lower, (spans.inside - of_upper, of_upper), n_cuts)

    def times(self, moves: Floats) -> Floats:
        """Return H d, for the moves d of the cuts."""
        chain = np.arange(len(moves))[:, None, None]
        return np.asarray(self.shares[0] * moves[chain, self.lower] + self.shares[1] * moves[chain, self.lower + 1])

    def by_subject(self, values: Floats) -> Floats:
        """Return each subject's H'values, (chains, subjects, cuts)."""
        n_chains, n_subjects, _ = values.shape
        codes = self.lower + self.n_cuts * np.arange(n_subjects)[:, None]
        n_codes = n_subjects * self.n_cuts
        sums = _sums_by(codes, n_codes, self.shares[0] * values)
        sums[:, 1:] += _sums_by(codes, n_codes, self.shares[1] * values)[:, :-1]
        return sums.reshape(n_chains, n_subjects, self.n_cuts)

    def paired(self, first: slice, second: slice, weights: Floats) -> Floats:
        """Return the sum of weight h h', over the rows h at the `first` visits and h' at the `second`."""
        n = self.n_cuts
        codes = self.lower[..., first] * n + self.lower[..., second]
        total = np.zeros((len(codes), n, n))
        for row, of_first in enumerate(self.shares):
            weighted = weights * of_first[..., first]
            for column, of_second in enumerate(self.shares):
                sums = _sums_by(codes, n * n, weighted * of_second[..., second]).reshape(-1, n, n)
                total[:, row : row + n - 1, column : column + n - 1] += sums[:, :-1, :-1]
        return total

    def products(self, law: SerialLaw, spans: Spans) -> Floats:
        """Return H'V^-1 H, (chains, cuts, cuts): that with the three diagonals of W'W, less the subjects' effects."""
        every = slice(None)
        same_visit = self.paired(every, every, law.diagonal(spans.has_next))
        neighbouring = self.paired(slice(1, None), slice(-1), law.coupling[:, None, 1:])
        with_loadings = self.by_subject(law.transposed(law.loading[:, None] * spans.inside))
        of_subject_effects = (with_loadings.mT / law.information[:, None, spans.lengths]) @ with_loadings
        return np.asarray(same_visit - neighbouring - neighbouring.mT - of_subject_effects)


def move_cuts(
    data: ObservedSeries, state: SeriesState, law: SerialLaw, residuals: Floats, rng: np.random.Generator
) -> None:
    """Draw each distance between cuts, and bring the scores and the residuals up to date."""
    spans = data.spans
    n_cuts = state.cuts.shape[1]
    levels = state.levels(state.scores)
    counts = _sums_by(levels, data.n_levels, np.broadcast_to(spans.inside, levels.shape))[:, 1:-1]
    shares = _Shares.of(state, levels, spans)
    precision_of_moves = shares.products(law, spans) + np.eye(n_cuts) / CUT_PRIOR_SD**2
    cost_of_moves = shares.by_subject(law.times_inverse(residuals, spans)).sum(1) + state.cuts / CUT_PRIOR_SD**2

    # d = to_moves (x - 1): a longer distance pushes the cuts on its far side away from the one that is held at zero.
    is_above = np.tri(n_cuts, n_cuts - 1, -1)
    to_moves = (is_above - is_above[data.anchor]) * np.diff(state.cuts)[:, None]
    precision = to_moves.mT @ precision_of_moves @ to_moves
    cost = (cost_of_moves[:, None] @ to_moves)[:, 0]
    growth = np.zeros_like(cost)  # x - 1
    for k in range(n_cuts - 1):
        square = precision[:, k, k]
        growth[:, k] = np.expm1(FactorLaw(counts[:, k] + 1, square, square - cost[:, k]).step(rng))
        cost += precision[:, k] * growth[:, k, None]

    moves = (to_moves @ growth[..., None])[..., 0]
    change = shares.times(moves)
    state.cuts += moves
    state.scores += change
    residuals += change
