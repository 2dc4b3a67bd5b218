"""Excel and OpenDocument workbooks."""

import re
from io import BytesIO
from zipfile import ZipFile, is_zipfile

from python_calamine import CalamineWorkbook

from gaussmi.core import limits
from gaussmi.core.errors import InputError, listing, suggestion
from gaussmi.intake.formats.cell_rows import HEAD, matches, table_from_rows
from gaussmi.intake.formats.compression import check_unpacked
from gaussmi.intake.formats.request import Request
from gaussmi.intake.raw_table import RawTable, cell_text, name_key

CELL = re.compile(rb'<(?:\w+:)?c [^>]*?\br="([A-Z]{1,3})(\d+)"[^>]*?(?<!/)>')


def _check_size(raw: bytes, origin: str) -> None:
    """Refuse a workbook that would unpack too far, or whose stray cells span a vast empty rectangle."""
    if not is_zipfile(BytesIO(raw)):
        return
    with ZipFile(BytesIO(raw)) as archive:
        check_unpacked(sum(member.file_size for member in archive.infolist()), len(raw), origin)
        for name in archive.namelist():
            if "worksheets/" in name and name.endswith(".xml"):
                cells = CELL.findall(archive.read(name))
                last = max((letters for letters, _ in cells), key=lambda text: (len(text), text), default=b"")
                width = sum((letter - 64) * 26**k for k, letter in enumerate(reversed(last)))
                if cells and width * int(cells[-1][1]) > limits.CELLS:
                    raise InputError(
                        f"{origin}: a sheet spans over {limits.CELLS:,} cells, to column {last.decode()} and row "
                        f"{int(cells[-1][1])}. Delete stray cells far from the table, or save it as CSV."
                    )


def _chosen_sheet(book: CalamineWorkbook, request: Request, origin: str) -> str:
    names = book.sheet_names
    if request.sheet is not None:
        for name in names:
            if name_key(name) == name_key(request.sheet):
                return name
        if request.sheet.isdecimal() and 1 <= int(request.sheet) <= len(names):
            return names[int(request.sheet) - 1]
        raise InputError(
            f"{origin}: data.sheet: there is no sheet '{request.sheet}'. {suggestion(request.sheet, names)}"
        )
    heads = {name: book.get_sheet_by_name(name).to_python(nrows=HEAD) for name in names}
    filled = [name for name in names if heads[name]] or names[:1]
    wanted = request.wanted or ()
    fitting = [n for n in filled if any(matches([str(c) for c in row], wanted) == len(wanted) for row in heads[n])]
    if len(fitting or filled) > 1:
        raise InputError(f"{origin}: has several sheets ({listing(fitting or filled)}). Choose one with data.sheet.")
    return (fitting or filled)[0]


def read_workbook(raw: bytes, request: Request, origin: str) -> RawTable:
    _check_size(raw, origin)
    book = CalamineWorkbook.from_filelike(BytesIO(raw))
    sheet = _chosen_sheet(book, request, origin)
    cells = book.get_sheet_by_name(sheet).to_python(skip_empty_area=False)
    rows = ((number, [cell_text(cell) for cell in row]) for number, row in enumerate(cells, 1))
    return table_from_rows(rows, request, f"{origin}, sheet {sheet}", "row")
