"""Stata, SPSS and SAS files."""

import codecs
from dataclasses import replace
from functools import partial
from io import BytesIO

import numpy as np
import pyreadstat

from gaussmi.core.encoding import decode
from gaussmi.core.errors import InputError
from gaussmi.core.events import warning
from gaussmi.intake.formats.pandas_frame import read_frame
from gaussmi.intake.formats.request import Request
from gaussmi.intake.raw_table import RawTable, check_rows, locate


def _read_as(raw: bytes, request: Request, origin: str, kind: str, encoding: str | None) -> RawTable:
    read = getattr(pyreadstat, f"read_{kind}")
    try:
        options = {"encoding": codecs.lookup(encoding).name.replace("mac-roman", "macintosh")} if encoding else {}
    except LookupError:
        raise InputError(f"data.encoding: '{encoding}' is not an encoding. Try utf-8 or cp1252.") from None
    outline = read(BytesIO(raw), metadataonly=True, **options)[1]
    check_rows(outline.number_rows or 0, origin)
    wanted = [outline.column_names[k] for k in locate(outline.column_names, request, origin).values()]
    frame, metadata = read(BytesIO(raw), usecols=wanted, **options)
    single = [name for name, stored in metadata.readstat_variable_types.items() if stored == "float"]
    frame = frame.astype({name: np.float32 for name in single if frame[name].dtype == np.float64})
    table = read_frame(frame, request, origin, metadata.variable_value_labels, metadata.column_names_to_labels)
    return replace(table, unread=tuple(name for name in outline.column_names if name not in wanted))


def _read(raw: bytes, request: Request, origin: str, kind: str) -> RawTable:
    """Read Stata, SPSS or SAS data. The formats' own missing codes become empty cells."""
    try:
        return _read_as(raw, request, origin, kind, None if kind == "por" else request.encoding)
    except (UnicodeDecodeError, pyreadstat.ReadstatError) as error:
        if kind == "por" or not (isinstance(error, UnicodeDecodeError) or "encoding" in str(error)):
            raise
        if request.encoding:
            raise InputError(f"{origin}: is not valid {request.encoding} text. Correct data.encoding.") from None
    # The file does not name its code page. Latin-1 keeps every byte, so that one can be chosen as for a text file.
    columns = _read_as(raw, request, origin, kind, "latin-1").columns.values()
    texts = (text for column in columns for text in (*column.texts, *column.value_labels.values(), column.label))
    page = decode("\n".join(texts).encode("latin-1"), origin, None, request.words)[1] or "cp1252"
    what = f"The file does not say its encoding, and was read as {page}. If labels look wrong, set data.encoding."
    return replace(_read_as(raw, request, origin, kind, page), events=(warning("prepare", "encoding_guessed", what),))


read_stata = partial(_read, kind="dta")
read_spss = partial(_read, kind="sav")
read_spss_portable = partial(_read, kind="por")
read_sas = partial(_read, kind="sas7bdat")
read_sas_transport = partial(_read, kind="xport")
