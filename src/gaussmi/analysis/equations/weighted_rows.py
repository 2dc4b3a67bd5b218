"""Compressed data for regression: subjects alike in covariates and responses are one weighted row.

A response with K levels becomes K - 1 indicators [Y > c] at each visit, one for each cut c, with

    logit P(Y > c) = x'beta - threshold_c.

A binary response is the case K = 2, with no threshold. A linear model has one "indicator", which is the response in
units near its SD. Three words recur:

    profile   the subjects with the same covariates at every visit
    group     the subjects of one profile who were observed at the same visits
    row       the subjects of one group who have the same responses in one data set
"""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from gaussmi.analysis.equations.chunk import Chunk, run_starts
from gaussmi.analysis.equations.whitening import Whitening
from gaussmi.analysis.specification import Design
from gaussmi.core.arrays import Bools, Floats, Ints
from gaussmi.core.model_fit import TermKind
from gaussmi.numerics.rows import cross_product_root, distinct_rows

CHUNK = 2_000_000  # array elements handled at once
SPAN = CHUNK // 8  # of them in a span of groups, whose arrays then stay in the processor's cache
KEPT_CHUNKS = 160  # held between iterations, at 2 MB for an array of each; any further ones are rebuilt


class Table:
    """Several completed versions of one data set, which share a design and their unobserved cells.

    A subject with no usable cell is left out, and a level that nobody has is passed over.
    """

    # For each group:
    profile: Ints
    seen: Bools  # (groups, visits)
    counts: Floats  # its subjects
    sizes: Floats  # their summed sampling weights, which without any are the counts

    # For each row, in order of group and then of data set:
    row_group: Ints
    row_set: Ints
    row_levels: Floats  # (rows, visits): places in `present`, or a linear response over `unit`
    row_weight: Floats  # its subjects, or their summed sampling weights

    present: Ints  # the levels that occur
    unit: float  # by which a linear response is divided

    def __init__(self, design: Design, responses: Floats):
        """`responses` is (data sets, subjects, visits)."""
        self.design = design
        self.n_sets = len(responses)
        self.n_visits = responses.shape[2]
        self.is_linear = not design.levels

        profile_weight = design.sampling.weight if design.sampling else np.ones(len(design.fixed))
        is_usable = _has_covariates(design) & (profile_weight > 0)[:, None]
        seen = ~np.isnan(responses[0]) & is_usable[design.profile]
        subjects = np.flatnonzero(seen.any(1))
        seen = seen[subjects]

        group = self._form_groups(seen, design.profile[subjects], profile_weight)
        values = self._form_rows(np.where(seen, responses.take(subjects, axis=1), 0), group, profile_weight)
        self._code_responses(values)
        self.n_subjects = float(self.counts.sum())
        self.n_cuts = len(self.present) - 1
        self.spans = self._spans()
        self._kept_chunks: dict[int, Chunk] = {}

    def _form_groups(self, seen: Bools, profile: Ints, profile_weight: Floats) -> Ints:
        """Set what each group has, and return each subject's group."""
        example, group = distinct_rows(seen.astype(float), within=profile)
        self.profile = profile[example]
        self.seen = seen[example]
        self.counts = np.bincount(group).astype(float)
        self.sizes = self.counts * profile_weight[self.profile]
        return group

    def _form_rows(self, responses: Floats, group: Ints, profile_weight: Floats) -> Floats:
        """Set each row's group, data set and weight, and return its responses, (rows, visits)."""
        stacked = responses.reshape(-1, self.n_visits)
        group_and_set = (group * self.n_sets + np.arange(self.n_sets)[:, None]).ravel()
        example, row = distinct_rows(stacked, within=group_and_set)
        self.row_group, self.row_set = np.divmod(group_and_set[example], self.n_sets)
        self.row_weight = np.bincount(row) * profile_weight[self.profile[self.row_group]]
        return np.asarray(stacked[example])

    def _code_responses(self, values: Floats) -> None:
        """Set `present`, `unit` and `row_levels` from the rows' responses."""
        observed = values[self.seen[self.row_group]]
        if self.is_linear:
            sd = observed.std() if len(observed) else 0
            # The power of two next above it, so that a data set's digits do not depend on its companions.
            self.unit = 2.0 ** np.frexp(sd)[1]
            self.present = np.arange(2)  # which gives one equation at each visit
            self.row_levels = values / self.unit
            return
        present = np.flatnonzero(np.bincount(observed.astype(int)))
        self.unit = 1.0
        self.present = present if len(present) > 1 else np.arange(len(self.design.levels))
        self.row_levels = np.searchsorted(self.present, values).astype(np.int8)

    def _spans(self) -> list[slice]:
        """Divide the groups so that a span's largest array, of working correlations or slopes, has SPAN elements."""
        width = self.n_visits * self.n_cuts
        elements_per_group = self.n_sets * width * max(width, len(self.design.mean_terms))
        n_groups = max(1, SPAN // elements_per_group)
        return [slice(start, start + n_groups) for start in range(0, len(self.sizes), n_groups)]

    @property
    def kinds(self) -> list[TermKind]:
        coefficients: list[TermKind] = ["coefficient"] * len(self.design.terms)
        thresholds: list[TermKind] = ["threshold"] * len(self.design.thresholds)
        return coefficients + thresholds

    def expanded(self, groups: slice | Ints) -> Floats:
        """Return the indicators' design, (groups, visits, cuts, terms), zero where unobserved."""
        x = with_thresholds(self.design.fixed[self.profile[groups]], self.design.n_cuts)
        x = x[:, :, self.present[:-1]]
        return np.where(self.seen[groups][:, :, None, None], x, 0)

    @cached_property
    def whitening(self) -> Whitening:
        """The coordinates in which the coefficients are fitted."""
        root = cross_product_root(self._weighted_design(), len(self.design.mean_terms))
        return Whitening(root, len(self.design.thresholds), self._tied_thresholds(), self.unit)

    def _weighted_design(self) -> Iterator[Floats]:
        """Yield blocks of rows whose cross-product is the design's, X'X / n."""
        n_terms = len(self.design.mean_terms)
        yield np.zeros((n_terms, n_terms))  # so that the root is square, however few the cells
        for span in self.spans:
            root_share = np.sqrt(self.sizes[span] / self.n_subjects)
            yield (self.expanded(span) * root_share[:, None, None, None]).reshape(-1, n_terms)

    def _tied_thresholds(self) -> dict[int, int]:
        """For the threshold above an absent inner level, return the nearest fitted one below it."""
        first_threshold = len(self.design.terms)
        fitted_cuts = self.present[:-1]
        tied = {}
        for cut in range(self.present[0], self.present[-1]):
            if cut not in fitted_cuts:
                below = int(fitted_cuts[fitted_cuts < cut][-1])
                tied[first_threshold + cut] = first_threshold + below
        return tied

    @property
    def root(self) -> Floats:
        """The triangular factor of the design's mean cross-product."""
        return self.whitening.root

    @property
    def kept(self) -> Ints:
        """The terms that are fitted."""
        return self.whitening.kept

    @property
    def unwhiten(self) -> Floats:
        """The matrix that turns whitened coefficients into the user's, (terms, kept terms)."""
        return self.whitening.unwhiten

    @property
    def null(self) -> Floats:
        """The changes to the user's coefficients that no observed cell would notice, (terms, directions)."""
        return self.whitening.null

    def aliased(self) -> list[str]:
        """Return the terms that the observed cells cannot tell from other terms."""
        return [self.design.mean_terms[term] for term in self.whitening.aliased]

    @cached_property
    def has_enough_subjects(self) -> bool:
        """Whether the subjects outnumber the terms: all of them, or those that act at one of the visits."""
        if not self.n_subjects:
            return False
        if self.n_subjects > len(self.kept):
            return True
        by_visit = (self.expanded(slice(None)) @ self.unwhiten).swapaxes(0, 1)
        by_visit = by_visit.reshape(self.n_visits, len(self.counts) * self.n_cuts, len(self.kept))
        terms_at_visit = np.linalg.matrix_rank(by_visit)
        subjects_at_visit = self.counts @ self.seen
        return bool(((terms_at_visit > 0) & (subjects_at_visit > terms_at_visit)).any())

    @property
    def threshold_rows(self) -> Ints:
        """The places of the fitted thresholds among the user's terms."""
        n_fitted = self.n_cuts if self.design.thresholds else 0
        return len(self.design.terms) + self.present[:n_fitted]

    @property
    def threshold_gaps(self) -> Floats:
        """The matrix that turns whitened coefficients into the distances between neighbouring thresholds."""
        return np.diff(self.unwhiten[self.threshold_rows], axis=0)

    @cached_property
    def level_counts(self) -> Floats:
        """The observed cells at each level, (data sets, levels)."""
        n_levels = self.n_cuts + 1
        set_and_level = self.row_set[:, None] * n_levels + self.row_levels
        weight = self.row_weight[:, None] * self.seen[self.row_group]
        counts = np.bincount(set_and_level.ravel(), weight.ravel(), minlength=self.n_sets * n_levels)
        return counts.reshape(self.n_sets, n_levels)

    def chunks(self) -> Iterator[Chunk]:
        """Yield a chunk for each span of groups, rebuilding what would be too much to keep."""
        for number, span in enumerate(self.spans):
            chunk = self._kept_chunks.get(number) or self._chunk(span)
            if number < KEPT_CHUNKS:
                self._kept_chunks[number] = chunk
            yield chunk

    def _chunk(self, span: slice) -> Chunk:
        x = self.expanded(span) @ (self.unwhiten / self.unit)
        n_groups = len(x)
        width = self.n_visits * self.n_cuts
        rows = slice(*np.searchsorted(self.row_group, [span.start, span.stop]))
        row_place = self.row_set[rows] * n_groups + self.row_group[rows] - span.start

        indicators = self.row_levels[rows]
        if not self.is_linear:
            is_above = indicators[..., None] > np.arange(self.n_cuts)
            indicators = is_above.reshape(-1, width).astype(float)
        starts = run_starts(row_place)
        sums = np.empty((self.n_sets * n_groups, width))
        sums[row_place[starts]] = np.add.reduceat(indicators * self.row_weight[rows, None], starts)
        return Chunk(
            groups=span,
            rows=rows,
            x=x.reshape(n_groups, width, len(self.kept)),
            seen=np.repeat(self.seen[span], self.n_cuts, axis=1),
            sizes=self.sizes[span],
            sums=sums.reshape(self.n_sets, n_groups, width),
            is_linear=self.is_linear,
            row_place=row_place,
            row_indicators=indicators,
            row_weight=self.row_weight[rows],
        )


def _has_covariates(design: Design) -> Bools:
    """Return the cells, (profiles, visits), at which no covariate is missing."""
    is_known = np.asarray(~np.isnan(design.fixed).any(2))
    if design.random is not None:
        is_known &= ~np.isnan(design.random).any(2)
    return is_known


def with_thresholds(fixed: Floats, n_cuts: int) -> Floats:
    """Turn (..., terms) into (..., cuts, terms and thresholds). Cut c has -1 in the column of threshold c."""
    x = np.broadcast_to(fixed[..., None, :], (*fixed.shape[:-1], n_cuts, fixed.shape[-1]))
    if n_cuts == 1:
        return x
    threshold_columns = np.broadcast_to(-np.eye(n_cuts), (*x.shape[:-1], n_cuts))
    return np.concatenate([x, threshold_columns], axis=-1)
