"""The coordinates in which a regression is fitted.

Let X be the design at the observed cells, n the number of subjects, and X'X / n = R'R with R triangular. The
whitened coefficients are gamma = R beta, and their design X R^-1 has orthogonal columns of equal length. No
covariate's units can then upset the arithmetic, and one tolerance serves every study.

There is a whitened coefficient for each term that the observed cells can tell from the terms before it. Any other
term is aliased, and stands at zero until it is blanked.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gaussmi.core.arrays import Floats, Ints
from gaussmi.numerics.rows import independent_columns

NEGLIGIBLE_SHARE = 1e-7  # of an aliased column's length; it matches the tolerance of `independent_columns`


@dataclass(frozen=True)
class Whitening:
    """The way between the user's terms, of which the thresholds are the last, and the whitened coefficients."""

    root: Floats  # (terms, terms), with root' root = X'X / n
    n_thresholds: int
    tied: Mapping[int, int]  # a threshold above a level that nobody has -> the one below, with which it coincides
    response_unit: float  # by which a linear model's response was divided

    @cached_property
    def kept(self) -> Ints:
        """The terms that are not aliased. Thresholds come first, so that a covariate gives way to them."""
        thresholds_first = np.roll(np.arange(len(self.root)), self.n_thresholds)
        independent = independent_columns(self.root[:, thresholds_first])
        return np.sort(thresholds_first[independent])

    @cached_property
    def aliased(self) -> list[int]:
        """The terms that the observed cells cannot tell from other terms."""
        return [term for term in range(len(self.root)) if term not in self.kept and term not in self.tied]

    @cached_property
    def whiten(self) -> Floats:
        """R, which turns the kept terms' coefficients into whitened ones."""
        return np.asarray(np.linalg.qr(self.root[:, self.kept], mode="r"))

    @cached_property
    def unwhiten(self) -> Floats:
        """The matrix that turns whitened coefficients into the user's, (terms, kept terms)."""
        return self._for_all_terms(np.linalg.inv(self.whiten)) * self.response_unit

    @cached_property
    def null(self) -> Floats:
        """The changes to the user's coefficients that no observed cell would notice, (terms, aliased terms).

        If column j of the design is sum_k c_k column k, then raising beta_j by 1 and lowering each beta_k by c_k
        changes no prediction.
        """
        lengths = np.linalg.norm(self.root, axis=0)
        unit_columns = self.root[:, self.kept] / lengths[self.kept]
        shares = np.linalg.lstsq(unit_columns, self.root[:, self.aliased], rcond=None)[0]
        shares[np.abs(shares) <= NEGLIGIBLE_SHARE * lengths[self.aliased]] = 0
        combinations = self._for_all_terms(shares / lengths[self.kept, None])
        return np.eye(len(lengths))[:, self.aliased] - combinations

    def _for_all_terms(self, kept_rows: Floats) -> Floats:
        """Add a row of zeros for each aliased term, and for each tied threshold a copy of its partner's row."""
        rows = np.zeros((len(self.root), kept_rows.shape[1]))
        rows[self.kept] = kept_rows
        rows[list(self.tied)] = rows[list(self.tied.values())]
        return rows
