"""The degrees of freedom of a corrected sandwich: Satterthwaite's, and Hotelling's (Pustejovsky and Tipton 2018).

Subject i has the whitened design X_i, with sum X_i'X_i = I, and the adjusted design A_i, which turns its whitened
residuals into its adjusted score. For q contrasts C, under the working model, the adjusted scores' covariances are

    own:      W_i = C'A_i'A_i C - G_i'G_i,      where G_i = X_i'A_i C
    between:  -G_i'G_j,                         for two subjects.

Choose C so that sum W_i = I. If errors are normal, the variances of the q x q entries of the sandwich then sum to

    v = sum_i [trace(W_i)^2 + trace(W_i^2)] + sum_{i != j} [trace(G_i'G_j)^2 + trace((G_i'G_j)^2)].

A Wishart matrix with mean I has that total variance at df = q (q + 1) / v. For q = 1 this is Satterthwaite's df.
"""

from dataclasses import dataclass

import numpy as np

from gaussmi.analysis.equations.weighted_rows import CHUNK
from gaussmi.core.arrays import Floats

EXACT_SIZE = 600  # coefficients x contrasts, up to which the last sum in v is worked out; its cost is the square
LEAST_VARIANCE = 1e-12  # the floor under an eigenvalue of sum W_i, which is near 1 for any contrast that has data


@dataclass(frozen=True)
class Leverages:
    """One data set's design, for groups of subjects who are alike. With clusters, each group is one cluster."""

    to_terms: Floats  # (mean terms, coefficients): from the coefficients of X to the user's
    counts: Floats  # the subjects of each group
    design: Floats  # X, (groups, indicators, coefficients)
    adjusted: Floats  # A, of the same shape
    alone: Floats  # (groups, directions, coefficients): the directions that one subject alone decides, or zeros

    def degrees_of_freedom(self, gradients: Floats) -> Floats:
        """Return the df of each test, at least 1. `gradients` is (tests, q, terms): a test is of q linear functions.

        A test that involves no coefficient of the mean has infinite df.
        """
        n_tests, q, n_terms = gradients.shape
        n_groups, width, n_coefficients = self.design.shape
        on_mean_terms = gradients.reshape(n_tests * q, n_terms)[:, : len(self.to_terms)]
        contrasts = (on_mean_terms @ self.to_terms).reshape(n_tests, q, n_coefficients).mT

        df = np.full(n_tests, np.inf)
        tests = np.flatnonzero(contrasts.any((1, 2)))
        elements_per_test = q * max(n_groups, n_coefficients) * max(width, n_coefficients)
        at_once = max(1, CHUNK // elements_per_test)
        for start in range(0, len(tests), at_once):
            batch = tests[start : start + at_once]
            df[batch] = self._wishart_df(_orthonormal(contrasts[batch]))
        return np.asarray(np.maximum(df, 1))

    def _wishart_df(self, contrasts: Floats) -> Floats:
        """Return q (q + 1) / v for contrasts (tests, coefficients, q)."""
        _, n_coefficients, q = contrasts.shape
        n_groups, width, _ = self.design.shape
        cost_by_rows = (n_groups * width) ** 2 * (n_coefficients + q)
        cost_by_contrasts = n_groups * n_coefficients * q * min(n_groups, n_coefficients * q)
        if n_coefficients * q > EXACT_SIZE and cost_by_rows < cost_by_contrasts:
            return np.array([q * (q + 1) / self._variance_by_rows(one) for one in contrasts])
        own, shared = self._covariances(contrasts)

        to_identity = _inverse_root(np.einsum("g,tgab->tab", self.counts, own))[:, None]
        own = _product(_product(to_identity.mT, own), to_identity)
        # With sqrt(count) in each group's G, a sum over pairs of groups is one over pairs of subjects.
        shared = _product(shared, to_identity * np.sqrt(self.counts)[:, None, None])

        from_own = (_trace(own) ** 2 + _trace_of_square(own)) @ self.counts
        return np.asarray(q * (q + 1) / (from_own + self._between_subjects(shared)))

    def _variance_by_rows(self, contrasts: Floats) -> float:
        """Return v for one test of many contrasts, such as that of a site, with no q x q matrix for each subject.

        With B_i = A_i C, P_ij = X_i X_j' and Q_ij = B_i B_j', which have a row and a column for each indicator,

            W_i = B_i'(I - P_ii) B_i,   trace(G_i'G_j) = trace(P_ij Q_ji),   trace((G_i'G_j)^2) = trace((P_ij Q_ji)^2).
        """
        design = self.design
        adjusted = self.adjusted @ contrasts
        lone = np.flatnonzero(self.alone.any((1, 2)))
        alone = self.alone[lone] @ contrasts
        n_groups, width, _ = design.shape

        residual = np.eye(width) - design @ design.mT
        total = np.einsum("g,gia,gib->ab", self.counts, adjusted, residual @ adjusted, optimize=True)
        total += np.einsum("g,gia,gib->ab", self.counts[lone], alone, alone, optimize=True)
        to_identity = _inverse_root(total)
        adjusted = adjusted @ to_identity

        own = residual @ adjusted @ adjusted.mT  # it has the traces of W_i
        from_own = _trace(own) ** 2 + _trace_of_square(own)
        for group, directions in zip(lone, alone @ to_identity, strict=True):
            whole = adjusted[group].T @ residual[group] @ adjusted[group] + directions.T @ directions
            from_own[group] = _trace(whole) ** 2 + _trace_of_square(whole)

        def with_all(rows: Floats, some: slice) -> Floats:
            """Return R_i R_j' for some groups i and all groups j."""
            products = rows[some].reshape(-1, rows.shape[2]) @ rows.reshape(-1, rows.shape[2]).T
            return products.reshape(-1, width, n_groups, width).transpose(0, 2, 1, 3)

        between = 0.0
        at_once = max(1, CHUNK // (n_groups * width * width))
        for start in range(0, n_groups, at_once):
            some = slice(start, start + at_once)
            pairs = _product(with_all(design, some), with_all(adjusted, some).mT)
            terms = _trace(pairs) ** 2 + _trace_of_square(pairs)
            between += self.counts[some] @ (terms @ self.counts - terms.diagonal(start))  # less each with itself
        return float(from_own @ self.counts + between)

    def _covariances(self, contrasts: Floats) -> tuple[Floats, Floats]:
        """Return W, (tests, groups, q, q), and G, (tests, groups, coefficients, q)."""
        n_tests, n_coefficients, q = contrasts.shape
        n_groups, width, _ = self.design.shape

        def by_test(side_by_side: Floats) -> Floats:
            """Turn (groups, rows, tests x q) into (tests, groups, rows, q)."""
            return side_by_side.reshape(*side_by_side.shape[:2], n_tests, q).transpose(2, 0, 1, 3)

        # Side by side, all the tests take one matrix product.
        columns = contrasts.transpose(1, 0, 2).reshape(n_coefficients, n_tests * q)
        adjusted = (self.adjusted.reshape(-1, n_coefficients) @ columns).reshape(n_groups, width, n_tests * q)
        shared = by_test(self.design.mT @ adjusted)
        own = _cross_product(by_test(adjusted)) - _cross_product(shared)

        # A direction that a subject alone decides leaves no residual. It counts as one more square of that subject's.
        lone = np.flatnonzero(self.alone.any((1, 2)))
        if len(lone):
            own[:, lone] += _cross_product(by_test(self.alone[lone] @ columns))
        return own, shared

    def _between_subjects(self, shared: Floats) -> Floats:
        """Return the sum over i != j in v, from sqrt(count) G. It is the sum over all pairs, less those with i = j."""
        n_tests, n_groups, n_coefficients, q = shared.shape
        with_itself = _cross_product(shared)  # count G'G
        flat = shared.reshape(n_tests, n_groups, n_coefficients * q)
        is_exact = q > 1 and n_coefficients * q <= EXACT_SIZE

        # F F' and F'F have the same sum of squares, which is that of trace(G_i'G_j), so the smaller serves.
        gram = flat.mT @ flat if is_exact or n_coefficients * q < n_groups else flat @ flat.mT
        squared_traces = np.einsum("tij,tij->t", gram, gram) - _trace(with_itself) ** 2 @ (1 / self.counts)
        if not is_exact:  # the two sums are equal if q = 1, or if each subject bears on one contrast, as with sites
            return np.asarray(2 * squared_traces)
        gram = gram.reshape(n_tests, n_coefficients, q, n_coefficients, q)
        all_pairs = np.einsum("tiajb,tibja->t", gram, gram)
        traces_of_squares = all_pairs - _trace_of_square(with_itself) @ (1 / self.counts)
        return np.asarray(squared_traces + traces_of_squares)


# Operations on stacks of matrices with q columns. Tests of one term are by far the most common, and for their single
# columns plain arithmetic is several times as fast as a call of linear algebra for each matrix.


def _orthonormal(columns: Floats) -> Floats:
    """Return an orthonormal basis of the columns."""
    if columns.shape[-1] == 1:
        return np.asarray(columns / np.sqrt(_cross_product(columns)))
    return np.asarray(np.linalg.qr(columns)[0])


def _inverse_root(matrices: Floats) -> Floats:
    """Return T with T' M T = I."""
    if matrices.shape[-1] == 1:
        return np.asarray(1 / np.sqrt(np.maximum(matrices, LEAST_VARIANCE)))
    eigenvalues, eigenvectors = np.linalg.eigh(matrices)
    return np.asarray(eigenvectors / np.sqrt(np.maximum(eigenvalues, LEAST_VARIANCE))[..., None, :])


def _cross_product(matrices: Floats) -> Floats:
    """Return M'M."""
    if matrices.shape[-1] == 1:
        return np.asarray(np.einsum("...ia,...ia->...a", matrices, matrices)[..., None])
    return np.asarray(matrices.mT @ matrices)


def _product(left: Floats, right: Floats) -> Floats:
    """Return left @ right."""
    if left.shape[-1] == 1:
        return np.asarray(np.multiply(left, right, order="C"))
    return np.asarray(left @ right)


def _trace(matrices: Floats) -> Floats:
    return np.asarray(np.einsum("...aa->...", matrices))


def _trace_of_square(matrices: Floats) -> Floats:
    return np.asarray(np.einsum("...ab,...ba->...", matrices, matrices))
