"""Stata, SPSS and SAS files."""

from functools import partial
from io import BytesIO

import numpy as np
import pyreadstat

from gaussmi.intake.formats.pandas_frame import read_frame
from gaussmi.intake.formats.request import Request
from gaussmi.intake.raw_table import RawTable, check_rows


def _read(raw: bytes, request: Request, origin: str, kind: str) -> RawTable:
    """Read Stata, SPSS or SAS data. The formats' own missing codes become empty cells."""
    read = getattr(pyreadstat, f"read_{kind}")
    options = {"encoding": request.encoding} if request.encoding and kind != "por" else {}
    check_rows(read(BytesIO(raw), metadataonly=True, **options)[1].number_rows or 0, origin)
    frame, metadata = read(BytesIO(raw), **options)
    single = [name for name, stored in metadata.readstat_variable_types.items() if stored == "float"]
    frame = frame.astype({name: np.float32 for name in single if frame[name].dtype == np.float64})
    return read_frame(frame, request, origin, metadata.variable_value_labels)


read_stata = partial(_read, kind="dta")
read_spss = partial(_read, kind="sav")
read_spss_portable = partial(_read, kind="por")
read_sas = partial(_read, kind="sas7bdat")
read_sas_transport = partial(_read, kind="xport")
