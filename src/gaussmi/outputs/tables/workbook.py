"""Result tables as an Excel workbook."""

from collections.abc import Mapping
from datetime import datetime
from io import BytesIO
from math import isfinite
from pathlib import Path

import xlsxwriter

from gaussmi.core.atomic import replacing
from gaussmi.stages.results import ResultTable


def write_workbook(path: str | Path, tables: Mapping[str, ResultTable]) -> None:
    """Write a sheet for each table that has rows. Text is stored as text, never as a formula or link."""
    content = BytesIO()
    with xlsxwriter.Workbook(content, {"in_memory": True}) as book:
        book.set_properties({"created": datetime(2000, 1, 1)})  # so that equal tables give equal bytes
        bold = book.add_format({"bold": True})
        for name, table in tables.items():
            if not table.rows:
                continue
            sheet = book.add_worksheet(name)
            sheet.freeze_panes(1, 0)
            for r, row in enumerate((table.columns, *table.rows)):
                for c, value in enumerate(row):
                    if isinstance(value, str):
                        sheet.write_string(r, c, value, None if r else bold)
                    elif isfinite(value):
                        sheet.write_number(r, c, value)
            sheet.autofit()
    with replacing(path) as temporary:
        temporary.write_bytes(content.getvalue())
