"""One table from the files as they were delivered: read, joined, recoded, and with a column for each parameter."""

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


def _of_main_file(request: Request, data: Data) -> Request:
    """Require what only the main file can have. Any other column may be in a joined file, or be a parameter."""
    wanted = dict(request.wanted or {})
    required = {name: key for name, key in wanted.items() if name in (*data.ids, data.time)}
    if data.spread:
        required |= dict.fromkeys((data.spread.names, *data.spread.values), "data.spread")
    if data.join:
        required |= dict.fromkeys(data.join[0].pairs(data.ids), "data.join")
    later_keys = [name for join in data.join for name in join.pairs(data.ids)]
    optional = [name for name in (*wanted, *later_keys, *request.optional) if name not in required]
    return replace(request, wanted=required, optional=optional)


def _with_file(table: RawTable, join: Join, data: Data, needed: list[str], words: Request) -> RawTable:
    pairs = join.pairs(data.ids)
    for name in (name for name in pairs if name not in table.columns):
        raise InputError(f"data.join: no earlier file has the column '{name}'. {suggestion(name, table.unread)}")
    wanted = dict.fromkeys((*pairs.values(), *(join.columns or ())), "data.join")
    optional = [name for name in needed if name not in wanted] if join.columns is None else []
    request = Request(wanted, sheet=join.sheet, encoding=join.encoding, words=words.words, optional=optional)
    return joined(table, read_file(Path(join.path), request), join, data.ids)


def assembled(read_main: Callable[[Request], RawTable], request: Request, data: Data) -> RawTable:
    """Return a table that has every wanted column. `read_main` reads the study's own file or frame."""
    if not data.join and not data.spread:
        return with_recodes(read_main(request), data)
    wanted = request.wanted or {}
    table = read_main(_of_main_file(request, data))
    needed = [name for name in wanted if name != data.time]
    needed += [name for join in data.join for name in join.pairs(data.ids)]
    for join in data.join:
        table = _with_file(table, join, data, needed, request)
    table = with_recodes(table, data)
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
