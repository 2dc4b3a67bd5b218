"""One table from the files as they were delivered: read, recoded, joined, and with a column for each parameter."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from gaussmi.core.errors import InputError, suggestion
from gaussmi.intake.formats.request import Request
from gaussmi.intake.joining import joined
from gaussmi.intake.raw_table import RawTable
from gaussmi.intake.read_file import read_file
from gaussmi.intake.recoding import with_recodes
from gaussmi.intake.spreading import columns_of, with_parameter_columns
from gaussmi.study.data import Data
from gaussmi.study.data_files import Join


def _in_order(data: Data) -> list[Join]:
    """Return the joins so that each finds every subject: those that add some, the others on the id, and the rest."""
    return sorted(data.join, key=lambda join: (not join.adds_subjects, set(join.pairs(data.ids)) != set(data.ids)))


def _of_main_file(request: Request, data: Data, needed: list[str]) -> Request:
    """Require what only the main file can have. Any other column may be in a joined file, or be a parameter."""
    required = {name: key for name, key in (request.wanted or {}).items() if name in (*data.ids, data.time)}
    if data.spread:
        required |= dict.fromkeys((data.spread.names, *data.spread.values), "data.spread")
    for join in _in_order(data)[:1]:
        required |= dict.fromkeys(join.pairs(data.ids), "data.join")
    return replace(
        request, wanted=required, optional=[name for name in (*needed, *request.optional) if name not in required]
    )


def _read_joined(join: Join, data: Data, needed: list[str], of_study: Request) -> RawTable:
    wanted = dict.fromkeys((*join.pairs(data.ids).values(), *(join.columns or ())), "data.join")
    optional = [name for name in needed if name not in wanted] if join.columns is None else []
    request = Request(wanted, sheet=join.sheet, encoding=join.encoding, words=of_study.words, optional=optional)
    return read_file(Path(join.path), request)


def assembled(read_main: Callable[[Request], RawTable], request: Request, data: Data) -> RawTable:
    """Return a table that has every wanted column. `read_main` reads the study's own file or frame."""
    if not data.join and not data.spread:
        return with_recodes([read_main(request)], data)[0]
    wanted = request.wanted or {}
    joins = _in_order(data)
    needed = [*(name for name in wanted if name != data.time), *(name for one in joins for name in one.pairs(data.ids))]
    files = [
        read_main(_of_main_file(request, data, needed)),
        *(_read_joined(one, data, needed, request) for one in joins),
    ]
    table, *others = with_recodes(files, data)
    for join, other in zip(joins, others, strict=True):
        table = joined(table, other, join, data)
    known = [*table.columns, *table.unread]
    if data.spread:
        known += columns_of(table, data.spread)
        table = with_parameter_columns(table, data, wanted)
    for name, key in wanted.items():
        if name not in table.columns:
            where = "no column or parameter" if data.spread else "no column"
            raise InputError(
                f"The study's files have {where} '{name}', which {key} names. "
                f"{request.remedies.get(name, '')}{suggestion(name, known)}"
            )
    return table
