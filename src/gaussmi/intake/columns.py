"""Building typed columns on the grid: the outcome, and covariates."""

from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np

from gaussmi.core import limits
from gaussmi.core.arrays import Bools, Floats, Ints
from gaussmi.core.dataset import POINT_NUMBER, Column, Kind, Role, label_gist, label_key
from gaussmi.core.errors import InputError, counted, listing
from gaussmi.core.events import Event, note, warning
from gaussmi.intake.absorbing_levels import with_absorbing
from gaussmi.intake.cells import Cells, Parsed, numbered, parse_recorded
from gaussmi.intake.covariate_rules import by_visit, constant_within, fill_by_rule
from gaussmi.intake.deaths import with_deaths
from gaussmi.intake.declared_factors import as_factor, check_arm
from gaussmi.intake.layout import Layout
from gaussmi.intake.timeline import Timeline
from gaussmi.study.data import Data

FEW_VALUES = 10  # whole numbers with no more distinct values than this are ordinal


class Builder:
    """Builds a layout's columns, and keeps the events that building them gives."""

    def __init__(
        self,
        layout: Layout,
        data: Data,
        responses: Collection[str],
        factors: Collection[str],
        scores: Collection[str],
        numbers: Collection[str],
    ):
        """`responses` are ordered, and `scores` are those that may be continuous. `factors` must be discrete.

        `numbers` are those that a formula does arithmetic with.
        """
        self.scores = scores
        self.numbers = numbers
        self.layout, self.data, self.responses, self.factors = layout, data, responses, factors
        self.cells = Cells(layout.table, data)
        self.events: list[Event] = []

    def _parsed(self, name: str) -> Parsed:
        parsed = self.cells.parse(self.layout.table.columns[name])
        self.events += parsed.events
        return parsed

    def _cut(self, name: str, cuts: list[float]) -> Parsed:
        scores = self.cells.require_numbers(self.layout.table.columns[name], "data.cut")
        labels = self.data.levels_of(name) or [str(k + 1) for k in range(len(cuts) + 1)]
        if len(labels) != len(cuts) + 1:
            raise InputError(f"data.levels: data.cut makes {len(cuts) + 1} levels, but {len(labels)} are named.")
        what = f"data.cut divided the scores at {listing(f'{cut:g}' for cut in cuts)} into {len(labels)} levels."
        self.events.append(note("prepare", "outcome_cut", what, name))
        return Parsed(np.where(np.isnan(scores), np.nan, np.searchsorted(cuts, scores, side="right")), tuple(labels))

    def _skipped(self, name: str, values: Floats, ended: Ints | None) -> Bools | None:
        """Return the outcome's cells that must not be imputed."""
        layout, raw = self.layout, self.layout.table.columns[name]
        skip = np.zeros(values.shape, dtype=bool) if ended is None else np.arange(values.shape[1]) >= ended[:, None]
        skip |= layout.grid(self.cells.among(raw, self.data.not_applicable)[raw.codes], False)
        for other, condition in self.data.asked_if.get(name, {}).items():
            column = layout.table.columns[other]
            unknown = self.cells.is_missing(column)[column.codes]
            skip |= layout.grid(~self.cells.meets(column, condition) & ~unknown, False) & np.isnan(values)
            if count := int((layout.grid(unknown, True) & np.isnan(values) & ~skip).sum()):
                what = (
                    f"'{other}' is missing for {counted(count, 'empty cell')} of "
                    f"'{name}', so data.asked_if cannot tell "
                    "whether the question was asked. They are imputed as if it was."
                )
                self.events.append(warning("prepare", "asked_unknown", what, name))
        if not skip.any():
            return None
        what = f"{counted(int(skip.sum()), 'cell')} marked as not applicable will stay empty and out of every analysis."
        self.events.append(note("prepare", "cells_not_applicable", what, name))
        return np.asarray(skip)

    def outcome(self, name: str, death_times: Floats | None) -> Column:
        parsed = self._cut(name, self.data.cut) if self.data.cut else self._parsed(name)
        if self.layout.time:
            ends = with_deaths(Timeline(self.layout, self.data), name, parsed, death_times)
            self.events += ends.events
            values = ends.values
            ended = ends.terminal if (ends.terminal < values.shape[1]).any() else None
        else:
            values = self.layout.grid(parsed.values)
            ended = None
        skip = self._skipped(name, values, ended)
        column = replace(self._typed(name, "outcome", values, parsed), skip=skip, ended=ended)
        if self.data.absorbing and not column.levels:
            raise InputError(f"data.absorbing: '{name}' is a score, and has no levels. Use data.terminal.")
        unused = {label_key(level) for level in self.data.levels_of(name) or ()} - {*map(label_key, column.levels)}
        absorbing = [label for label in self.data.absorbing if label_key(label) not in unused]
        column, events = with_absorbing(column, absorbing, self.layout.ids)
        self.events += events
        return column

    def carried(self, name: str) -> Column:
        """Copy a column as it is written. An added row gets its subject's value, if all the others agree."""
        layout, raw = self.layout, self.layout.table.columns[name]
        own = constant_within(raw.codes.astype(float), layout.subject, len(layout.ids))
        values = layout.grid(raw.codes.astype(float)) if own is None else own[:, None]
        missing = self.cells.is_missing(raw)
        texts = [text for text, gone in zip(raw.texts, missing, strict=True) if not gone]
        are_numbers = all(POINT_NUMBER.fullmatch(text) and label_key(text) == text for text in texts)
        meanings = np.full(len(raw.texts) + 1, np.nan)
        meanings[:-1][~missing] = list(map(float, texts)) if are_numbers else range(len(texts))
        values = meanings[np.nan_to_num(values, nan=-1).astype(int)]
        return (
            Column(name, "carried", "continuous", values)
            if are_numbers
            else Column(name, "carried", "nominal", values, tuple(texts))
        )

    def recorded(self, name: str) -> Column:
        """Read a column that is neither modelled nor imputed, but says when, why or how a subject came to be seen."""
        layout, raw = self.layout, self.layout.table.columns[name]
        parsed = parse_recorded(self.cells, raw)
        own = constant_within(parsed.values, layout.subject, len(layout.ids))
        own = layout.first_observed(parsed.values) if name in self.data.at_baseline else own
        values = layout.grid(parsed.values) if own is None else own[:, None]
        self._question_alike(name, parsed.labels)
        return Column(name, "carried", "nominal" if parsed.labels else "continuous", values, parsed.labels)

    def _question_alike(self, name: str, levels: Sequence[str]) -> None:
        n_alike = Counter(map(label_gist, levels))
        if alike := sorted((level for level in levels if n_alike[label_gist(level)] > 1), key=label_gist):
            what = (
                f"Some levels differ only in case or punctuation, and were kept apart: {listing(alike)}. "
                "If they are the same, list each once under data.levels, or change one with data.recode."
            )
            self.events.append(warning("prepare", "levels_alike", what, name))

    def _bounds(self, name: str, values: Floats) -> tuple[float, ...]:
        low, high = bounds = self.data.bounds.get(name, (-np.inf, np.inf))
        if (outside := (values < low) | (values > high)).any():
            raise InputError(
                f"data.bounds: subject {self.layout.ids[np.nonzero(outside)[0][0]]} has {name} = "
                f"{values[outside][0]:g}, which is outside them. Correct the data or the bounds, or list the value in "
                "data.missing."
            )
        return tuple(bounds) if name in self.data.bounds else ()

    def _parsed_covariate(self, name: str) -> Parsed:
        """The arm is a factor. So is a file's factor of numbers, unless the study treats it as a number."""
        raw = self.layout.table.columns[name]
        parsed = self._parsed(name)
        declared_type = self.data.types.get(name)
        is_number = name in self.numbers or name in self.data.bounds or declared_type in ("continuous", "ordinal")
        if name == self.data.arm:
            check_arm(self.layout, name, parsed, takes_first=name in self.data.at_baseline)
        elif not raw.order or is_number:
            return parsed
        factor = as_factor(raw, parsed, has_order=raw.is_ordered or declared_type == "ordinal")
        if factor.labels and not parsed.labels:
            cause = "it is data.arm" if name == self.data.arm else "its file declares it one"
            what = f"'{name}' holds numbers, and is a factor because {cause}. Its reference is {factor.labels[0]}."
            self.events.append(note("prepare", "numbers_as_factor", what, name))
        return factor

    def covariates(self, names: Sequence[str]) -> list[Column]:
        """Build subject-level columns first, since time-varying ones may be functions of them."""
        layout, built = self.layout, dict[str, Column]()
        parsed = {name: self._parsed_covariate(name) for name in names}
        grids = {name: layout.grid(parsed[name].values) for name in names}
        fixed = {name: constant_within(parsed[name].values, layout.subject, len(layout.ids)) for name in names}
        fixed |= {name: layout.first_observed(parsed[name].values) for name in self.data.at_baseline}
        for name in sorted(names, key=lambda name: fixed[name] is None):
            values, own = grids[name], fixed[name]
            if own is not None:
                values, reason = (
                    own[:, None],
                    "data.at_baseline takes its first value"
                    if name in self.data.at_baseline
                    else "it is constant within each subject",
                )
            elif (common := by_visit(values)) is not None:
                values, reason = common, "it is a function of time"
            elif np.isnan(values).any():
                groupings = [c for c in built.values() if c.levels and c.values.shape[1] == 1 and not c.to_impute.any()]
                values, reason = fill_by_rule(values, not parsed[name].labels, groupings)
            if filled := int((np.isnan(grids[name]) & ~np.isnan(values)).sum()):
                what = f"{counted(filled, 'empty cell')} could be filled, because {reason}."
                self.events.append(note("prepare", "covariate_filled", what, name))
            built[name] = self._typed(name, "covariate", values, parsed[name])
            if count := int(np.isnan(values).sum()):
                what = f"{counted(count, 'missing value')} of this {built[name].kind} covariate will be imputed."
                if values.shape[1] > 1:
                    what += " It varies within subjects, so each visit is imputed as a variable."
                self.events.append(note("prepare", "covariate_imputed", what, name))
        return [built[name] for name in names]

    def _kind(self, name: str, role: Role, values: Floats, parsed: Parsed) -> Kind:
        distinct = np.unique(values[~np.isnan(values)])
        origin, is_response = self.layout.table.origin, name in self.responses
        if not len(distinct):
            raise InputError(f"{origin}: '{name}' has no observed value. Check the column and data.missing.")
        examples = listing(parsed.labels or (f"{value:g}" for value in distinct), 8)
        kind = self.data.types.get(name)
        if kind is None:
            is_few = len(distinct) <= FEW_VALUES and (distinct == distinct.round()).all()
            if parsed.labels:
                is_ordered_number = parsed.are_codes and POINT_NUMBER.fullmatch(parsed.labels[0]) is not None
                is_meant = role == "outcome" or self.data.levels_of(name) is not None or is_ordered_number
                is_ordered = parsed.has_order and is_meant
                kind = "ordinal" if is_response or is_ordered else "nominal"
            elif name in self.data.bounds:
                kind = "continuous"
            elif name in self.scores and not is_few and len(distinct) > 2:
                kind = "continuous"
                what = (
                    f"'{name}' has {len(distinct):,} values, and is imputed as a score. data.types can say otherwise."
                )
                self.events.append(note("prepare", "outcome_is_score", what, name))
            elif is_response or is_few or len(distinct) <= 2:
                kind = "ordinal"
            else:
                kind = "nominal" if name in self.factors else "continuous"
        if kind == "continuous" and parsed.labels:
            raise InputError(f"data.types: '{name}' holds labels ({examples}), so it cannot be continuous.")
        if kind == "binary" and len(distinct) > 2:
            raise InputError(f"data.types: '{name}' has {len(distinct):,} values ({examples}), so it is not binary.")
        if is_response and kind == "nominal":
            raise InputError(f"data.types: the outcome '{name}' must be binary, ordinal or continuous.")
        if name in self.data.bounds and kind != "continuous":
            raise InputError(f"data.bounds: '{name}' is {kind}, and keeps to its levels anyway. Remove its bounds.")
        most = limits.CATEGORIES if kind == "nominal" else limits.LEVELS
        if kind != "continuous" and len(distinct) > most:
            remedy = "Check that it is the right column"
            if is_response:
                remedy += (
                    f". Divide a score with data.cut, or impute it as it is with data.types: {{{name}: continuous}}"
                )
            raise InputError(
                f"{origin}: '{name}' has {len(distinct):,} levels ({examples}); the limit is {most}. {remedy}."
            )
        if kind == "ordinal" and not parsed.has_order:
            key = "data.levels: [...]" if [name] == self.data.repeated_outcomes else f"data.levels: {{{name}: [...]}}"
            raise InputError(
                f"{origin}: the order of the levels of '{name}' is not evident ({examples}). List them, lowest "
                f"first, in {key}; put any that means missing in data.missing."
            )
        return kind

    def _typed(self, name: str, role: Role, values: Floats, parsed: Parsed) -> Column:
        kind = self._kind(name, role, values, parsed)
        label = self.layout.table.columns[name].label
        if kind == "continuous":
            return Column(name, role, kind, values, label=label, bounds=self._bounds(name, values))
        positions, levels, numbers = numbered(values)
        if parsed.labels:
            levels = tuple(parsed.labels[int(number)] for number in numbers)
            if name in self.responses and len(levels) == 1 and len(parsed.labels) == 2:
                positions, levels = values, parsed.labels
            if unused := [label for label in parsed.labels if label not in levels and self.data.levels_of(name)]:
                what = f"Nobody has the level {listing(unused)}, so it is left out of the models and never imputed."
                self.events.append(warning("prepare", "level_unused", what, name))
            self._question_alike(name, levels)
            numbers = tuple(map(float, levels)) if all(POINT_NUMBER.fullmatch(level) for level in levels) else ()
        if name in self.responses and len(levels) < 2:
            raise InputError(
                f"{self.layout.table.origin}: '{name}' is '{levels[0]}' wherever it is observed, so there is "
                "nothing to model. Check the column, data.missing and data.where."
            )
        if self.data.types.get(name) == "nominal" or parsed.are_codes:
            numbers = ()
        return Column(name, role, "binary" if len(levels) == 2 else kind, positions, levels, numbers, label=label)
