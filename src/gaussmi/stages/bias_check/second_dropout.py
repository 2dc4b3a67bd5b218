"""Fitting how the study lost its values, and losing more in the same way.

Each chance is a logistic regression on what is still visible, so what remains is still missing at random:

    leaving at visit t, and missing visit t alone:
        the visit's crude rate, the arm, the rank of the last outcome in each arm, the complete covariates' ranks,
        whether the last visit was missed, and whether the subject is off treatment
    lacking a variable that is measured once:
        the complete variables' ranks, and those of the better observed ones and whether they are lacking

A repeat reads its own losses where the fit read the study's. In real data those who miss a visit differ at the others,
so to hide by the study's own gaps would be to hide by the values themselves.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from gaussmi.core.arrays import Bools, Floats, Ints
from gaussmi.core.dataset import Dataset
from gaussmi.core.panel import Panel
from gaussmi.imputation.samplers.regressions.ordered_regression import ordered_mode
from gaussmi.numerics.logistic import expit, logit
from gaussmi.numerics.ranks import standardized_ranks
from gaussmi.stages.bias_check.lost_follow_up import losing_follow_up, with_less_follow_up
from gaussmi.stages.prepare.plan.context_terms import off_treatment

MOST_SUBJECTS = 10_000  # that a chance is fitted to; it need only be like the study's own
MOST_COVARIATES = 10  # the first so many, since each further one adds more noise than likeness
MOST_EARLIER = 5  # incomplete variables that predict the loss of another, for the same reason
MOST_HIDDEN = 0.5  # of a variable's observed values; with fewer left, the priors would make a drift of their own
# Steps of this size round a circle spread any number of points almost evenly. So over the repeats each subject is
# hidden about as often as their chance says, and the repeats' mean is steadier than that of independent ones.
GOLDEN_STEP = (np.sqrt(5) - 1) / 2

Chance = Callable[[Floats], Floats]  # from a design, (rows, predictors), to each row's probability


def _fitted_chance(design: Floats, is_lost: Bools) -> Chance:
    if not is_lost.any():
        return lambda rows: np.zeros(len(rows))
    centre = design.mean(0)
    threshold, *slopes = ordered_mode(design - centre, 1.0 * is_lost, 2)
    return lambda rows: expit((rows - centre) @ np.array(slopes) - threshold)


def _crude_log_odds(is_lost: Bools, at_risk: Bools) -> Floats:
    """Return each visit's, with half a subject added on either side."""
    return logit((is_lost.sum(0) + 0.5) / (at_risk.sum(0) + 1))


def decided_cells(dataset: Dataset, panel: Panel) -> Bools:
    """Return the cells of the wide table whose imputed values no analysis reads: after a death or a composite event."""
    is_decided = panel.skip.copy()
    for override in dataset.overrides:
        for series in panel.series:
            is_decided[:, series.places] |= override.cells
    return is_decided


@dataclass(frozen=True)
class _VisitChance:
    """The chance of one kind of loss at each visit."""

    crude_log_odds: Floats  # (visits,)
    happens: Bools  # (visits,): whether anyone was lost so there
    chance: Chance

    def at(self, visit: int, design: Floats) -> Floats:
        crude = np.full((len(design), 1), self.crude_log_odds[visit])
        return np.asarray(self.happens[visit] * self.chance(np.hstack([crude, design])))


@dataclass(frozen=True)
class SecondDropout:
    dataset: Dataset
    panel: Panel
    arm: str | None

    @cached_property
    def _sampled(self) -> slice:
        return slice(None, None, self.dataset.n_subjects // MOST_SUBJECTS + 1)

    @cached_property
    def _ranks(self) -> Floats:
        """Of each variable of the wide table, with mean 0 and SD 1, and NaN where it is missing."""
        return np.column_stack([standardized_ranks(column) for column in self.panel.values.T])

    @cached_property
    def _arms(self) -> Floats:
        """An indicator of each arm, (subjects, arms)."""
        if self.arm is None:
            return np.ones((self.dataset.n_subjects, 1))
        column = self.dataset[self.arm]
        return np.asarray(1.0 * (column.values == np.arange(len(column.levels))))

    @cached_property
    def _always_seen(self) -> Floats:
        """The arm, the sampling weight and the complete columns that are measured once, (subjects, predictors)."""
        dataset = self.dataset
        once = dataset.covariates if dataset.time else (*dataset.outcomes, *dataset.covariates)
        complete = [
            column.values[:, 0]
            for column in once
            if column.name != self.arm
            and column.values.shape == (dataset.n_subjects, 1)
            and not np.isnan(column.values).any()
        ]
        weight = [dataset.sampling.weight] if dataset.sampling else []
        return np.column_stack([self._arms[:, 1:], *map(standardized_ranks, [*weight, *complete[:MOST_COVARIATES]])])

    @cached_property
    def _strength(self) -> float:
        """The power k that turns each chance p into 1 - (1 - p)^k, so that no more than MOST_HIDDEN is hidden."""
        expected = ~decided_cells(self.dataset, self.panel)
        shares_seen = (expected & ~np.isnan(self.panel.values)).sum(0) / np.maximum(expected.sum(0), 1)
        least_seen = shares_seen[shares_seen > 0].min()
        return 1.0 if least_seen > 1 - MOST_HIDDEN else float(np.log(1 - MOST_HIDDEN) / np.log(least_seen))

    def _kept(self, chance: Floats) -> Floats:
        """Return the chance that a value is not hidden."""
        return np.asarray((1 - chance) ** self._strength)

    # Variables that are measured once.

    @cached_property
    def _single_variables(self) -> list[int]:
        """Those with missing values, the best observed first."""
        n_missing = self.panel.to_impute.sum(0)
        places = [j for j, variable in enumerate(self.panel.variables) if variable.visit is None and n_missing[j]]
        return sorted(places, key=lambda j: n_missing[j])

    def _single_design(self, position: int, is_visible: Bools, is_lost: Bools) -> Floats:
        earlier = self._single_variables[max(position - MOST_EARLIER, 0) : position]
        ranks = np.where(is_visible[:, earlier], self._ranks[:, earlier], 0)
        intercept = np.ones((len(ranks), 1))
        return np.hstack([intercept, self._always_seen, ranks, is_lost[:, earlier]])

    @cached_property
    def _single_chances(self) -> list[Chance]:
        is_seen = ~np.isnan(self.panel.values)
        return [
            _fitted_chance(
                self._single_design(position, is_seen, ~is_seen)[self._sampled], self.panel.to_impute[self._sampled, j]
            )
            for position, j in enumerate(self._single_variables)
        ]

    def _deciding_subjects(self, j: int) -> Ints:
        """Return whose chance decides for each subject: their own, or for a cluster's variable its first member's."""
        sampling = self.dataset.sampling
        own = np.arange(self.dataset.n_subjects)
        if sampling is None or not sampling.has_clusters:
            return own
        _, first_members, cluster = np.unique(sampling.unit, return_index=True, return_inverse=True)
        values = self.panel.values[:, j]
        is_of_cluster = np.array_equal(values, values[first_members[cluster]], equal_nan=True)
        return first_members[cluster] if is_of_cluster else own

    def _hide_single_variables(self, is_visible: Bools, uniforms: Floats) -> None:
        is_lost = np.zeros_like(is_visible)
        for position, j in enumerate(self._single_variables):
            chance = self._single_chances[position](self._single_design(position, is_visible, is_lost))
            is_lost[:, j] = (uniforms[:, j] >= self._kept(chance))[self._deciding_subjects(j)]
            is_visible[:, j] &= ~is_lost[:, j]

    # Visits.

    @cached_property
    def _outcome_places(self) -> Ints:
        """(outcomes, visits)."""
        return np.array([series.places for series in self.panel.series if series.is_outcome])

    @cached_property
    def _is_off_treatment(self) -> Bools:
        return off_treatment(self.dataset)

    @cached_property
    def _can_be_lost(self) -> Bools:
        """The visits, (subjects, visits), that follow no death or composite event."""
        can_be_lost = np.asarray(~decided_cells(self.dataset, self.panel)[:, self._outcome_places].all(1))
        for series in self.panel.series:
            is_absorbed = np.isin(self.panel.values[:, series.places], series.absorbing)
            can_be_lost[:, 1:] &= ~np.logical_or.accumulate(is_absorbed, axis=1)[:, :-1]
        return can_be_lost

    def _visit_design(self, visit: int, last_ranks: Floats, missed_last: Bools, rows: slice) -> Floats:
        """`last_ranks` is (subjects, outcomes), and 0 for an outcome that has not been seen yet."""
        by_arm = (last_ranks[rows, :, None] * self._arms[rows, None]).reshape(len(missed_last[rows]), -1)
        is_off = self._is_off_treatment[rows, visit]
        has_just_stopped = is_off & ~self._is_off_treatment[rows, visit - 1] if visit else is_off
        return np.column_stack([self._always_seen[rows], by_arm, missed_last[rows], is_off, has_just_stopped])

    def _after_visit(self, visit: int, last_ranks: Floats, is_visible: Bools) -> Floats:
        """Return the last visible ranks."""
        places = self._outcome_places[:, visit]
        return np.where(is_visible[:, places], self._ranks[:, places], last_ranks)

    def _before_first_visit(self) -> tuple[Floats, Bools]:
        n_subjects = self.dataset.n_subjects
        return np.zeros((n_subjects, len(self._outcome_places))), np.zeros(n_subjects, dtype=bool)

    @cached_property
    def _visit_chances(self) -> tuple[_VisitChance, _VisitChance]:
        """That of leaving, which follows an attended visit; and that of a gap, which precedes one."""
        is_seen = ~np.isnan(self.panel.values)
        rows = self._sampled
        designs = []
        last_ranks, missed_last = self._before_first_visit()
        for visit in range(self.dataset.n_visits):
            designs.append(self._visit_design(visit, last_ranks, missed_last, rows))
            last_ranks = self._after_visit(visit, last_ranks, is_seen)
            missed_last = np.asarray(~is_seen[:, self._outcome_places[:, visit]].any(1))
        by_visit = np.stack(designs, axis=1)  # (subjects, visits, predictors)

        attended = np.asarray(is_seen[rows][:, self._outcome_places].any(1))
        attended_last = np.pad(attended[:, :-1], ((0, 0), (1, 0)), constant_values=True)
        is_still_in = np.logical_or.accumulate(attended[:, ::-1], axis=1)[:, ::-1]
        returns_later = np.pad(is_still_in[:, 1:], ((0, 0), (0, 1)))

        def fitted(at_risk: Bools, is_lost: Bools) -> _VisitChance:
            at_risk = at_risk & self._can_be_lost[rows]
            happens = np.asarray((is_lost & at_risk).any(0))
            crude = _crude_log_odds(is_lost & at_risk, at_risk)
            used = at_risk & happens
            design = np.column_stack([crude[np.nonzero(used)[1]], by_visit[used]])
            return _VisitChance(crude, happens, _fitted_chance(design, is_lost[used]))

        return fitted(attended_last, ~is_still_in), fitted(returns_later, ~attended)

    def _hide_visits(self, is_visible: Bools, uniforms: Floats, loses_follow_up: Bools) -> Ints:
        """One uniform decides when a subject leaves, by inverting their chance of staying. Each gap has its own.

        Return the number of visits before each leaves. Whoever would take their events with them may leave in the very
        step in which one came; or else the events that remain would be too many.
        """
        could_be_lost_before = np.pad(self._can_be_lost[:, :-1], ((0, 0), (1, 0)), constant_values=True)
        can_leave = self._can_be_lost | (
            could_be_lost_before & loses_follow_up[:, None] & (self.panel.followed is not None)
        )
        n_stayed = np.zeros(len(is_visible), dtype=int)
        leaving, missing_one = self._visit_chances
        for_leaving = uniforms[:, -1]
        staying = np.ones(len(is_visible))
        last_ranks, missed_last = self._before_first_visit()
        for visit in range(self.dataset.n_visits):
            design = self._visit_design(visit, last_ranks, missed_last, slice(None))
            can_be_lost = self._can_be_lost[:, visit]
            staying *= self._kept(leaving.at(visit, design) * (can_leave[:, visit] & ~missed_last))
            n_stayed += for_leaving < staying
            for_gap = uniforms[:, self._outcome_places[0, visit]]
            attends = (for_leaving < staying) & (for_gap < self._kept(missing_one.at(visit, design) * can_be_lost))
            for series in self.panel.series:
                if self.panel.has_empty_cells[series.places[visit]]:
                    is_visible[:, series.places[visit]] &= attends
            last_ranks = self._after_visit(visit, last_ranks, is_visible)
            missed_last = ~attends
        return n_stayed

    def first_uniforms(self, rng: np.random.Generator) -> Floats:
        """Return one for each cell, and a last column for leaving."""
        n_subjects, n_variables = self.panel.values.shape
        return rng.random((n_subjects, n_variables + 1))

    def thinned(self, first_uniforms: Floats, repeat: int) -> Panel:
        """Return the wide table without what one repeat hides."""
        panel = self.panel
        uniforms = (first_uniforms + repeat * GOLDEN_STEP) % 1
        is_seen = ~np.isnan(panel.values)
        is_visible = is_seen.copy()
        self._hide_single_variables(is_visible, uniforms)
        if self.dataset.time:
            loses_follow_up = losing_follow_up(panel, decided_cells(self.dataset, panel), repeat)
            n_stayed = self._hide_visits(is_visible, uniforms, loses_follow_up)
            panel = with_less_follow_up(panel, np.where(loses_follow_up, n_stayed, self.dataset.n_visits))
            for series in panel.series:  # the others' deaths stay known
                is_absorbed = np.isin(panel.values[:, series.places], series.absorbing)
                is_visible[:, series.places] |= is_absorbed & ~loses_follow_up[:, None]
        for group in panel.groups:  # a model needs some values of each variable
            is_emptied = ~is_visible[group.rows].any(0)
            is_visible[np.ix_(group.rows, is_emptied)] = is_seen[np.ix_(group.rows, is_emptied)]
        return replace(panel, values=np.where(is_visible, panel.values, np.nan))
