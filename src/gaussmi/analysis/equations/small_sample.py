"""The CR2 sandwich, with Satterthwaite's and Hotelling's degrees of freedom (Pustejovsky and Tipton 2018).

Residuals are smaller than errors, most of all for a subject who alone decides a term. Each subject's are
scaled so that the sandwich is unbiased under the working model. Here the design is whitened twice: by the
working covariance of each subject, and by the information, so that the hat matrix is X X'.
"""

from dataclasses import dataclass

import numpy as np

from gaussmi.analysis.equations.association import Independence
from gaussmi.analysis.equations.scoring import fitted_means
from gaussmi.analysis.equations.weighted_rows import CHUNK, Table
from gaussmi.core.arrays import Floats

ALONE = 1e-8  # a leverage this near one leaves no residual
MOST_VISITS = 30  # beyond which Kauermann and Carroll's adjustment stands in for CR2
EXACT_SIZE = 600  # terms x tested terms, up to which every cross term of Hotelling's df is worked out


def _squares(matrices: Floats) -> Floats:
    return np.asarray((matrices * matrices.mT).sum((-2, -1)) + np.trace(matrices, axis1=-2, axis2=-1) ** 2)


@dataclass(frozen=True)
class Leverages:
    """One data set's design, for groups of subjects who are alike. Arrays are (groups, Q, P)."""

    to_terms: Floats  # (mean terms, P)
    counts: Floats
    design: Floats
    adjusted: Floats  # what turns a subject's whitened residuals into its adjusted score
    alone: Floats  # the part of the design that its subject alone decides

    def each_degrees_of_freedom(self, gradients: Floats) -> Floats:
        """Return `degrees_of_freedom` of each row on its own, many at a time."""
        contrasts = gradients[:, : len(self.to_terms)] @ self.to_terms
        lengths, found = np.linalg.norm(contrasts, axis=1), np.full(len(contrasts), np.inf)
        (n_groups, width, p), rows = self.design.shape, np.flatnonzero(lengths)
        adjusted, lone = self.adjusted.reshape(-1, p), np.flatnonzero(self.alone.any((1, 2)))
        step = max(1, CHUNK // (max(n_groups, p) * max(width, p)))
        for some in (rows[start : start + step] for start in range(0, len(rows), step)):
            units = (contrasts[some] / lengths[some, None]).T
            own = (adjusted @ units).reshape(n_groups, width, -1)
            shared = self.design.mT @ own
            overlap = (shared**2).sum(1)
            within = (own**2).sum(1) - overlap
            within[lone] += ((self.alone[lone] @ units) ** 2).sum(1)
            flat = np.ascontiguousarray((shared * np.sqrt(self.counts)[:, None, None]).T)
            gram = flat @ flat.mT if p < n_groups else flat.mT @ flat
            variance = (gram**2).sum((1, 2)) + self.counts @ (within**2 - overlap**2)
            found[some] = np.maximum(np.maximum(self.counts @ within, 1e-12) ** 2 / variance, 1)
        return found

    def degrees_of_freedom(self, gradients: Floats) -> float:
        """Return those of the Wishart law that best matches the sandwich of (q, mean terms) linear functions."""
        contrasts = (gradients[:, : len(self.to_terms)] @ self.to_terms).T
        if not contrasts.any():
            return np.inf
        contrasts = np.linalg.qr(contrasts)[0]
        own, alone = self.adjusted @ contrasts, self.alone @ contrasts
        shared = self.design.mT @ own
        overlap = shared.mT @ shared
        within = own.mT @ own - overlap + alone.mT @ alone
        values, vectors = np.linalg.eigh(np.tensordot(self.counts, within, 1))
        standard = vectors / np.sqrt(np.maximum(values, 1e-12))
        within, overlap, shared = standard.T @ within @ standard, standard.T @ overlap @ standard, shared @ standard

        flat = np.sqrt(self.counts)[:, None] * shared.reshape(len(shared), -1)
        if flat.shape[1] <= EXACT_SIZE:
            pairs = (flat.T @ flat).reshape(*shared.shape[1:], *shared.shape[1:])
            between = (pairs * (pairs + pairs.transpose(0, 3, 2, 1))).sum()
            variance = between + self.counts @ (_squares(within) - _squares(overlap))
        else:  # the two cross terms are equal if each subject bears on one function, as with sites
            gram = flat @ flat.T if len(flat) < flat.shape[1] else flat.T @ flat
            between = (gram**2).sum() - self.counts @ np.trace(overlap, axis1=1, axis2=2) ** 2
            variance = 2 * between + self.counts @ _squares(within)
        q = len(values)
        return max(float(q * (q + 1) / variance), 1.0)


def _adjusted(design: Floats, root: Floats | None) -> tuple[Floats, Floats]:
    """Return the adjusted design, and the part with leverage one. `root` is that of the working covariance.

    Without it the adjustment is Kauermann and Carroll's (2001), which is as unbiased and cheaper.
    """
    left, singular, right = np.linalg.svd(design, full_matrices=False)
    rest = 1 - singular**2
    shrink, alone = np.sqrt(np.where(rest > ALONE, rest, 0)), rest <= ALONE
    inflate = np.divide(1, shrink, out=np.zeros_like(shrink), where=~alone)
    turned = design
    if root is not None:
        half = np.eye(design.shape[1]) + (left * (shrink - 1)[:, None]) @ left.mT
        u, _, v = np.linalg.svd(root.mT @ root @ half)
        turned = (u @ v).mT @ design
    return turned + (left * (inflate - 1)[:, None]) @ (left.mT @ turned), right * alone[..., None]


def adjusted_scores(
    table: Table, data_set: int, weighting: Independence, coefficients: Floats, information: Floats
) -> tuple[Floats, Leverages]:
    """Return the adjusted score of each of a data set's distinct rows, and the leverages behind them."""
    factor = np.linalg.cholesky(information)
    unit, scores, parts = np.linalg.inv(factor).T, [], []
    for chunk in table.chunks():
        fitted = fitted_means(chunk, coefficients[None])
        mean, sd, width = fitted.mean[0], fitted.sd[0], chunk.seen.shape[1]
        lower, inverse = weighting.only(data_set).roots(fitted)
        design = inverse @ (sd[..., None] * chunk.x) @ unit
        adjusted, alone = _adjusted(
            design, sd[..., None] * lower if table.n_cuts == 1 and width <= MOST_VISITS else None
        )
        rows = table.row_set[chunk.rows] == data_set
        group = chunk.row_cell[rows] % len(sd)
        residuals = (chunk.row_indicators[rows] - mean[group]) / sd[group] * chunk.seen[group]
        scores.append(np.einsum("rq,rqp->rp", residuals, (inverse.mT @ adjusted)[group]))
        parts.append((design, adjusted, alone))
    arrays = (np.concatenate(part) for part in zip(*parts, strict=True))
    return np.concatenate(scores) @ factor.T, Leverages(table.unwhiten @ unit, table.sizes, *arrays)


def adjusted_totals(table: Table, totals: Floats, parts: Floats) -> tuple[Floats, Leverages]:
    """Return clusters' adjusted scores, from their scores (clusters, P) and their `parts` of the information."""
    factor = np.linalg.cholesky(parts.sum(0))
    unit = np.linalg.inv(factor).T
    shares, directions = np.linalg.eigh(unit.T @ parts @ unit)
    shares = np.clip(shares, 0, 1)
    alone = 1 - shares <= ALONE
    inflate = np.where(alone, 0, 1 / np.sqrt(np.maximum(1 - shares, ALONE)))
    design = np.sqrt(shares)[..., None] * directions.mT
    scores = (((totals @ unit)[:, None] @ directions) * inflate[:, None]) @ directions.mT
    arrays = (design, inflate[..., None] * design, alone[..., None] * design)
    return scores[:, 0] @ factor.T, Leverages(table.unwhiten @ unit, np.ones(len(totals)), *arrays)


def unseen_variance(leverages: Leverages, scores_variance: float, dispersion: float) -> Floats:
    """Return the covariance that subjects with leverage one add, though they leave no residual to show it.

    It is the working model's, raised by as much as the other subjects' scores exceed that model.
    """
    alone = leverages.alone.reshape(-1, leverages.alone.shape[2])
    alone = alone[alone.any(1)] @ leverages.to_terms.T
    excess = scores_variance / max(leverages.to_terms.shape[1] - len(alone), 1)
    return np.asarray(max(excess, dispersion) * alone.T @ alone)
