"""Turning a row for each parameter into a column for each, as data.spread says.

It takes two steps. First each parameter gets its column, which is filled in its own rows alone. Once the rows have
been placed at their visits, those of one subject and visit become one. So parameters that were measured on different
days of one window still meet.
"""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from gaussmi.core.arrays import Bools, Floats, Ints
from gaussmi.core.errors import InputError
from gaussmi.intake.cells import Cells
from gaussmi.intake.raw_table import RawColumn, RawTable, name_key
from gaussmi.intake.recoding import check_held, recoded
from gaussmi.intake.subjects import ADAM_SELECTORS, emptied
from gaussmi.study.data import Data
from gaussmi.study.data_files import Spread


def columns_of(table: RawTable, spread: Spread) -> dict[str, tuple[str, str]]:
    """Return each column that can be made, with its parameter and the column that holds its values."""
    names = table.columns[spread.names]
    first, *further = spread.values
    made = {}
    for text in filter(None, names.texts):
        parameter = names.value_labels.get(text, text)
        made[parameter] = (text, first)
        made |= {f"{values}_{parameter}": (text, values) for values in further}
    return made


def with_parameter_columns(table: RawTable, data: Data, wanted: Collection[str]) -> RawTable:
    """Add the wanted columns that the parameters give, and mark the rows of the other parameters as unused."""
    assert data.spread
    names = table.columns[data.spread.names]
    made = {name_key(name): origin for name, origin in columns_of(table, data.spread).items()}
    columns = dict(table.columns)
    events = list(table.events)
    is_used = np.zeros(len(table.lines), dtype=bool)
    for name in (name for name in wanted if name_key(name) in made):
        if name in table.columns:
            raise InputError(f"data.spread: '{name}' is a parameter and also a column. Rename it with data.recode.")
        parameter, values = made[name_key(name)]
        is_own = names.codes == names.texts.index(parameter)
        column = replace(table.columns[values].take(is_own), name=name, label="")
        if name in data.recode:
            check_held(name, [column], data.recode[name])
            column, found = recoded(column, data.recode[name])
            events += found
        codes = np.zeros(len(is_own), dtype=np.int32)
        codes[is_own] = column.codes
        columns[name] = emptied(replace(column, codes=codes), ~is_own)
        is_used |= is_own
    return replace(table, columns=columns, events=tuple(events), unused=~is_used if is_used.any() else None)


def _gathered(cells: Cells, column: RawColumn, leader: Ints) -> RawColumn:
    """Give each leading row the one value that its rows have, if any has one."""
    filled = np.flatnonzero(~cells.is_missing(column)[column.codes])
    marked = np.flatnonzero(np.array([bool(text) for text in column.texts])[column.codes])
    codes = column.codes.copy()
    codes[leader[marked]] = column.codes[marked]  # a code, as for a death, counts if there is no value
    codes[leader[filled]] = column.codes[filled]
    if len(differing := filled[codes[leader[filled]] != column.codes[filled]]):
        spread = cells.data.spread
        assert spread
        raise InputError(
            f"{cells.table.place(int(differing[0]))}: '{column.name}' differs between the parameters of one subject "
            f"and visit. For a column of each, set data.spread.values: [{spread.values[0]}, {column.name}], and write "
            f"{column.name}_ and the parameter's name."
        )
    return replace(column, codes=codes)


def gathered(table: RawTable, data: Data, subject: Ints, visit: Ints, days: Floats | None) -> tuple[RawTable, Bools]:
    """Put the values of each subject and visit in one of its rows. Return the table, and which rows are to be kept.

    With windows that is the latest, so that no value from after an intercurrent event passes for one before it.
    """
    assert data.spread
    inside = np.flatnonzero(visit >= 0)
    if days is not None:
        inside = inside[np.argsort(-days[inside], kind="stable")]
    cell = subject[inside].astype(np.int64) * (visit.max() + 1) + visit[inside]
    _, first, which = np.unique(cell, return_index=True, return_inverse=True)
    leader = np.arange(len(visit))
    leader[inside] = inside[first[which]]

    has_served = {data.spread.names, *data.spread.values, data.time, *data.rows, *ADAM_SELECTORS}
    cells = Cells(table, data)
    columns = {
        name: one if name in has_served else _gathered(cells, one, leader) for name, one in table.columns.items()
    }
    return replace(table, columns=columns), leader == np.arange(len(visit))
