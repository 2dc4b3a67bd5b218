"""Reading when something happened to each subject: a death, an intercurrent event, or the end of follow-up.

The column may hold numbers on the scale of the time, dates, or the visits' labels; or it may be derived.
"""

from dataclasses import replace

import numpy as np

from gaussmi.core.arrays import Bools, Floats
from gaussmi.core.dataset import Column, Dataset, label_key, number_text
from gaussmi.core.errors import InputError, counted
from gaussmi.core.events import Event, note, warning
from gaussmi.core.expression import inputs_of
from gaussmi.intake.cells import Cells, parse_recorded
from gaussmi.intake.covariate_rules import constant_within
from gaussmi.intake.derived_columns import meets, with_derived
from gaussmi.intake.timeline import Timeline
from gaussmi.intake.visits import day_number, days_of
from gaussmi.study.data import Conditions
from gaussmi.study.derivations import condition_tree
from gaussmi.study.schema import Study

LEAST_DATE = 600_000  # the day number of a date in 1643; no study lasts so many days
DATES_NEED = (
    "Dates can be placed only if data.time holds dates too, with data.windows. Otherwise derive a time on the scale of "
    "the visits, as in derive: {week: (event_date - start_date) / 7}."
)


class EventTimes:
    """Reads times from the rows of a layout, and keeps the events that doing so gives."""

    def __init__(self, timeline: Timeline, study: Study):
        self.timeline = timeline
        self.layout = timeline.layout
        self.study = study
        self.cells = Cells(self.layout.table, study.data)
        self.events: list[Event] = []

    def _on_every_row(self, name: str, values: Floats) -> Floats:
        """Give each row its subject's value, if subjects have one each."""
        layout = self.layout
        own = constant_within(values, layout.subject, len(layout.ids))
        own = layout.first_observed(values) if name in self.study.data.at_baseline else own
        return values if own is None else own[layout.subject]

    def _holds_dates(self, name: str) -> bool:
        raw = self.layout.table.columns.get(name)
        if raw is None:
            return any(map(self._holds_dates, inputs_of(self.study.written_out(name))))
        form = self.study.data.date_format
        present = (text for text, is_gone in zip(raw.texts, self.cells.is_missing(raw), strict=True) if not is_gone)
        return any((form or "-" in text) and day_number(text, form) is not None for text in present)

    @property
    def _is_dated(self) -> bool:
        return self.layout.days is not None and self.layout.days.are_dates

    def _file_column(self, name: str, *, reads_dates: bool) -> Column:
        """Return a column with one value for each row. Dates become days, from the origin if there is one."""
        raw = self.layout.table.columns[name]
        labels: tuple[str, ...] = ()
        if reads_dates and self._holds_dates(name):
            values = days_of(self.cells, raw)[0]
            values = values - self.layout.days.origin if self.layout.days and self._is_dated else values
        else:
            parsed = parse_recorded(self.cells, raw)
            values = parsed.values
            labels = parsed.labels
            if parsed.are_codes:  # such as 04, 08 and 12, which here are times
                values = self.cells.require_numbers(raw, "a time")
                labels = ()
        values = self._on_every_row(name, values)[:, None]
        return Column(name, "carried", "nominal" if labels else "continuous", values, labels)

    def _derived(self, name: str, key: str) -> Dataset:
        """Work out a derived column row by row. An empty number is infinite, so that min() gives the earlier event."""
        tree = self.study.written_out(name)
        columns = []
        for source in inputs_of(tree):
            if source in self.study.data.outcomes:
                raise InputError(
                    f"{key}: '{name}' is derived from the outcome, so it is unknown where that is missing. Derive it "
                    "from recorded columns alone; for a level of the outcome, use data.absorbing or data.terminal."
                )
            column = self._file_column(source, reads_dates=True)
            columns.append(column if column.levels else replace(column, values=np.fmin(column.values, np.inf)))
        ids = np.array(self.layout.ids)[self.layout.subject]
        rows = Dataset(None, ids, np.arange(len(ids)), None, tuple(columns))
        with np.errstate(invalid="ignore"):
            return with_derived(rows, name, tree, f"derive.{name}")

    def _rows_meeting(self, where: Conditions, key: str) -> Bools:
        are_met = np.ones(len(self.layout.subject), dtype=bool)
        for name, condition in where.items():
            if name in self.study.derive:
                are_met &= meets(self._derived(name, key), condition_tree({name: condition}), f"{key}: where")
                continue
            raw = self.layout.table.columns[name]
            self.cells.check_condition(raw, condition, f"{key}: where")
            is_met = self.cells.meets(raw, condition)
            filled = self._on_every_row(name, np.where(self.cells.is_missing(raw)[raw.codes], np.nan, is_met))
            are_met &= np.where(np.isnan(filled), is_met, filled == 1)
        return are_met

    def _earliest(self, values: Floats, rows: Bools) -> Floats:
        found = np.full(len(self.layout.ids), np.nan)
        np.fmin.at(found, self.layout.subject[rows], values[rows])
        return found

    def _at_positions(self, positions: Floats) -> Floats:
        """Return the times of each row's position among its subject's visits, which may lie between two."""
        timeline = self.timeline
        known = np.nan_to_num(positions)
        times = timeline.of_cells[self.layout.subject, np.ceil(known).astype(int)]
        earlier = timeline.of_cells[self.layout.subject, np.floor(known).astype(int)]
        return np.where(np.isnan(positions), np.nan, times - (np.ceil(known) - known) * (times - earlier))

    def _from_labels(self, column: Column, values: Floats, key: str) -> Floats:
        time = self.timeline.time
        renamed = {label_key(old): new for old, new in self.study.data.visit_of.items() if old not in time.levels}
        positions = np.full(len(values), np.nan)
        for value in np.unique(values[~np.isnan(values)]):
            label = column.levels[int(value)] if column.levels else number_text(value)
            try:
                positions[values == value] = time.level(renamed.get(label_key(label), label), key)
            except InputError as error:
                remedy = "For times between the visits, give each visit a number in data.visits."
                raise InputError(f"{error} {DATES_NEED if self._holds_dates(column.name) else remedy}") from None
        return self._at_positions(positions)

    def _from_numbers_with_windows(self, name: str, values: Floats, *, may_be_visits: bool) -> Floats:
        """They are days. But an intercurrent event may be in the unit of the windows' names, such as weeks."""
        timeline, days = self.timeline, self.layout.days
        assert days and timeline.data.windows
        given = values[~np.isnan(values)]
        names = timeline.time.numbers
        has_other_unit = bool(names) and names[-1] < timeline.data.windows[timeline.time.levels[-1]][0]
        if has_other_unit and given.size and np.median(given) <= names[-1]:
            are_visits = may_be_visits and given.max() <= names[-1]
            what = (
                f"'{name}' was read as {'planned visits, not as days' if are_visits else 'days, not as planned visits'}"
                f", and it holds numbers as small as the windows' names. If that is wrong, "
                f"{'name each window by its day' if are_visits else 'derive the day from it'}."
            )
            is_plain = are_visits and np.isin(given, names).all()
            self.events.append((note if is_plain else warning)("prepare", "event_unit", what, name))
            if are_visits:
                return self._at_positions(np.interp(values, names, np.arange(len(names))))
        if days.are_dates or not days.origin.any():
            return values
        is_before_origin = (values < days.origin).any()
        what = f"'{name}' was read as days {'since data.origin' if is_before_origin else 'like those of data.time'}."
        self.events.append(note("prepare", "event_unit", what, name))
        return values if is_before_origin else values - days.origin

    def read(self, at: str, where: Conditions, key: str, *, may_be_visits: bool = False) -> Floats:
        """Return each subject's time on the timeline, the earliest in the rows that meet `where`; or infinity."""
        is_derived = at in self.study.derive
        column = self._derived(at, key)[at] if is_derived else self._file_column(at, reads_dates=self._is_dated)
        rows = self._rows_meeting(where, key)
        values = np.where(rows, np.broadcast_to(column.values, (len(rows), 1))[:, 0], np.nan)
        if not where and constant_within(values, self.layout.subject, len(self.layout.ids)) is None:
            raise InputError(
                f"{key}: '{at}' varies within subjects. It needs one value for each: the first affected time, or "
                "an empty cell."
            )

        has_dates = self._holds_dates(at)
        if not column.is_numeric or not (self.timeline.time.numbers or self.layout.days):
            values = self._from_labels(column, values, key)
        elif has_dates and (values > LEAST_DATE).any():
            raise InputError(f"{key}: '{at}' holds dates. {DATES_NEED}")
        elif self.layout.days and not has_dates:
            values = self._from_numbers_with_windows(at, column.numeric(values), may_be_visits=may_be_visits)
        else:
            values = column.numeric(values)

        times = self._earliest(values, rows)
        if where and (is_untimed := self.layout.any_row(rows) & np.isnan(times)).any():
            raise InputError(
                f"{key}: '{at}' is empty in {counted(int(is_untimed.sum()), 'subject')} chosen by `where`, such as "
                f"{self.layout.ids[int(is_untimed.argmax())]}. Fill it in, if only with the first visit affected."
            )
        return np.where(np.isnan(times), np.inf, times)
