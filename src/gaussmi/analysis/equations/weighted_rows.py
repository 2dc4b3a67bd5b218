"""Compressed data for regression: subjects alike in covariates and responses are one weighted row.

A response with K levels becomes K - 1 indicators [Y > c] at each visit, with
logit P(Y > c) = x'beta - threshold_c. A binary response is the case K = 2, with no threshold. A linear
model has one "indicator", which is the response in units of its SD.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gaussmi.analysis.specification import Design
from gaussmi.core.arrays import Bools, Floats, Ints
from gaussmi.core.model_fit import TermKind
from gaussmi.numerics.rows import distinct_rows, independent_columns

CHUNK = 2_000_000  # array elements handled at once
SPAN = CHUNK // 8  # of them in a span of groups, whose arrays then stay in the processor's cache
KEPT_CHUNKS = 160


@dataclass(frozen=True)
class Chunk:
    """Some of a table's groups. G is groups, Q visits x indicators, P terms and B data sets."""

    groups: slice
    rows: slice
    x: Floats  # (G, Q, P) whitened, zero where unobserved
    seen: Bools  # (G, Q)
    sizes: Floats  # (G,)
    sums: Floats  # (B, G, Q) of the indicators
    is_linear: bool
    row_cell: Ints  # for each distinct row, data set * G + group
    row_indicators: Floats
    row_weight: Floats

    @cached_property
    def products(self) -> Floats:
        """The indicators' cross-products, (B, G, Q, Q)."""
        width, weighted = self.sums.shape[2], self.row_indicators * self.row_weight[:, None]
        starts, products = np.flatnonzero(np.diff(self.row_cell, prepend=-1)), np.empty((*self.sums.shape, width))
        for q in range(width):
            own = np.add.reduceat(weighted * self.row_indicators[:, q, None], starts)
            products.reshape(-1, width, width)[self.row_cell[starts], q] = own
        return products

    @cached_property
    def masks(self) -> tuple[Bools, Ints]:
        """The distinct rows of `seen`, and which one each group has."""
        example, index = distinct_rows(self.seen.astype(float))
        return self.seen[example], index


class Table:
    """Several completed versions of one data set, which share a design and their unobserved cells.

    A group is the subjects with one covariate profile and one set of observed visits. Coefficients are
    fitted in whitened coordinates, so that no covariate's units can upset the arithmetic. There is one for
    each direction that the observed cells determine, and a level that nobody has is passed over.
    """

    def __init__(self, design: Design, responses: Floats):
        """`responses` is (data sets, subjects, visits)."""
        self.design, self.n_sets, self.n_visits = design, len(responses), responses.shape[2]
        usable = np.asarray(~np.isnan(design.fixed).any(2))
        if design.random is not None:
            usable &= ~np.isnan(design.random).any(2)
        weight = design.sampling.weight if design.sampling else np.ones(len(usable))
        seen = ~np.isnan(responses[0]) & (usable & (weight > 0)[:, None])[design.profile]
        subjects = np.flatnonzero(seen.any(1))
        seen, profile = seen[subjects], design.profile[subjects]
        example, group = distinct_rows(seen.astype(float), profile)
        self.profile, self.seen = profile[example], seen[example]
        self.counts = np.bincount(group).astype(float)
        self.sizes, self.n_subjects = self.counts * weight[self.profile], float(self.counts.sum())

        levels = np.where(seen, responses.take(subjects, axis=1), 0).reshape(-1, self.n_visits)
        cell = (group * self.n_sets + np.arange(self.n_sets)[:, None]).ravel()
        example, index = distinct_rows(levels, cell)
        self.row_group, self.row_set = np.divmod(cell[example], self.n_sets)
        levels, self.is_linear, self.unit = levels[example], not design.levels, 1.0
        if self.is_linear:
            # A power of two, so that a data set's digits do not depend on its companions.
            self.unit = 2.0 ** np.frexp(levels[self.seen[self.row_group]].std() if len(levels) else 0)[1]
            self.present, self.row_levels = np.arange(2), levels / self.unit
        else:
            present = np.flatnonzero(np.bincount(levels[self.seen[self.row_group]].astype(int)))
            self.present = present if len(present) > 1 else np.arange(len(design.levels))
            self.row_levels = np.searchsorted(self.present, levels).astype(np.int8)
        self.n_cuts = len(self.present) - 1
        self.row_weight = np.bincount(index) * weight[self.profile[self.row_group]]

        width = self.n_visits * self.n_cuts
        step = max(1, SPAN // (self.n_sets * width * max(width, len(design.mean_terms))))
        self.spans = [slice(start, start + step) for start in range(0, len(self.sizes), step)]
        self._kept: dict[int, Chunk] = {}

    @property
    def kinds(self) -> list[TermKind]:
        coefficients: list[TermKind] = ["coefficient"] * len(self.design.terms)
        thresholds: list[TermKind] = ["threshold"] * len(self.design.thresholds)
        return coefficients + thresholds

    def expanded(self, groups: slice | Ints) -> Floats:
        """Return the indicators' design, (groups, visits, indicators, terms), zero where unobserved."""
        x = with_thresholds(self.design.fixed[self.profile[groups]], self.design.n_cuts)
        x = x[:, :, self.present[:-1]]
        return np.where(self.seen[groups][:, :, None, None], x, 0)

    @cached_property
    def root(self) -> Floats:
        """The triangular factor of the design's mean cross-product."""
        width = len(self.design.mean_terms)
        factor = np.zeros((width, width))
        for span in self.spans:
            weighted = self.expanded(span) * np.sqrt(self.sizes[span] / self.n_subjects)[:, None, None, None]
            factor = np.asarray(np.linalg.qr(np.concatenate([factor, weighted.reshape(-1, width)]), mode="r"))
        return factor

    @cached_property
    def kept(self) -> Ints:
        """The terms that the observed cells tell from those before them; thresholds come first."""
        order = np.roll(np.arange(len(self.design.mean_terms)), len(self.design.thresholds))
        return np.sort(order[independent_columns(self.root[:, order])])

    @cached_property
    def has_room(self) -> bool:
        """Whether the subjects outnumber the terms: all of them, or those that act at one of the visits."""
        if self.n_subjects > len(self.kept) or not self.n_subjects:
            return bool(self.n_subjects)
        x = (self.expanded(slice(None)) @ self.unwhiten).swapaxes(0, 1)
        ranks = np.linalg.matrix_rank(x.reshape(self.n_visits, len(self.counts) * self.n_cuts, len(self.kept)))
        return bool((self.counts @ self.seen > ranks)[ranks > 0].any())

    @cached_property
    def whiten(self) -> Floats:
        """The matrix that turns the kept coefficients into whitened ones."""
        return np.asarray(np.linalg.qr(self.root[:, self.kept], mode="r"))

    @cached_property
    def _tied(self) -> dict[int, int]:
        """For the threshold above an absent inner level, the one below it, with which it coincides."""
        first, cuts = len(self.design.terms), self.present[:-1]
        absent = (cut for cut in range(cuts[0], self.present[-1]) if cut not in cuts)
        return {first + cut: first + int(cuts[cuts < cut][-1]) for cut in absent}

    def _embedded(self, kept_rows: Floats) -> Floats:
        full = np.zeros((len(self.root), kept_rows.shape[1]))
        full[self.kept] = kept_rows
        full[list(self._tied)] = full[list(self._tied.values())]
        return full

    @cached_property
    def unwhiten(self) -> Floats:
        """The matrix that turns whitened coefficients into the user's, (terms, kept terms)."""
        return self._embedded(np.linalg.inv(self.whiten)) * self.unit

    @cached_property
    def _aliased(self) -> list[int]:
        return [k for k in range(len(self.root)) if k not in self.kept and k not in self._tied]

    @cached_property
    def null(self) -> Floats:
        """The changes to the user's coefficients that no observed cell would notice, (terms, directions)."""
        lengths, kept = np.linalg.norm(self.root, axis=0), self.kept
        shares = np.linalg.lstsq(self.root[:, kept] / lengths[kept], self.root[:, self._aliased], rcond=None)[0]
        shares[np.abs(shares) <= 1e-7 * lengths[self._aliased]] = 0
        return np.eye(len(lengths))[:, self._aliased] - self._embedded(shares / lengths[kept, None])

    def aliased(self) -> list[str]:
        """Return the terms that the observed cells cannot tell from other terms."""
        return [self.design.mean_terms[k] for k in self._aliased]

    @property
    def threshold_rows(self) -> Ints:
        """The places of the fitted thresholds among the user's terms."""
        return len(self.design.terms) + self.present[: self.n_cuts if self.design.thresholds else 0]

    @cached_property
    def level_counts(self) -> Floats:
        """The observed cells at each level, (data sets, levels)."""
        key = self.row_set[:, None] * (self.n_cuts + 1) + self.row_levels
        weight = self.row_weight[:, None] * self.seen[self.row_group]
        counts = np.bincount(key.ravel(), weight.ravel(), self.n_sets * (self.n_cuts + 1))
        return counts.reshape(self.n_sets, -1)

    def chunks(self) -> Iterator[Chunk]:
        """Yield the groups' sums and cross-products, rebuilding what would be too much to keep."""
        for number, span in enumerate(self.spans):
            chunk = self._kept.get(number) or self._chunk(span)
            if number < KEPT_CHUNKS:
                self._kept[number] = chunk
            yield chunk

    def _chunk(self, span: slice) -> Chunk:
        x = self.expanded(span) @ (self.unwhiten / self.unit)
        n_groups, width = len(x), self.n_visits * self.n_cuts
        rows = slice(*np.searchsorted(self.row_group, [span.start, span.stop]))
        cell = self.row_set[rows] * n_groups + self.row_group[rows] - span.start
        indicators = self.row_levels[rows]
        if not self.is_linear:
            indicators = (indicators[..., None] > np.arange(self.n_cuts)).reshape(-1, width).astype(float)
        starts, sums = np.flatnonzero(np.diff(cell, prepend=-1)), np.empty((self.n_sets * n_groups, width))
        sums[cell[starts]] = np.add.reduceat(indicators * self.row_weight[rows, None], starts)
        return Chunk(
            span,
            rows,
            x.reshape(n_groups, width, len(self.kept)),
            np.repeat(self.seen[span], self.n_cuts, axis=1),
            self.sizes[span],
            sums.reshape(self.n_sets, n_groups, width),
            self.is_linear,
            cell,
            indicators,
            self.row_weight[rows],
        )


def with_thresholds(fixed: Floats, n_cuts: int) -> Floats:
    """Turn (..., terms) into (..., indicators, terms and thresholds)."""
    x = np.broadcast_to(fixed[..., None, :], (*fixed.shape[:-1], n_cuts, fixed.shape[-1]))
    if n_cuts == 1:
        return x
    return np.concatenate([x, np.broadcast_to(-np.eye(n_cuts), (*x.shape[:-1], n_cuts))], axis=-1)
