"""Data frames, and the typed formats that libraries read into one: Stata, SPSS, SAS, R and Parquet."""

import warnings
from collections.abc import Mapping
from dataclasses import replace
from io import BytesIO
from typing import Any

import numpy as np
import pandas as pd

from gaussmi.errors import InputError, listing, suggestion
from gaussmi.reading.grid import Request
from gaussmi.reading.packing import check_unpacked
from gaussmi.reading.table import RawTable, cell_text, check_rows, locate, raw_column


def read_frame(
    frame: pd.DataFrame, request: Request, origin: str, value_labels: Mapping[str, Mapping[Any, str]] | None = None
) -> RawTable:
    """Take the wanted columns of a frame, with its factors' orders and any value labels."""
    if not isinstance(frame, pd.DataFrame):
        raise InputError(f"data= must be a pandas DataFrame, not {type(frame).__name__}.")
    if any(name is not None and name not in frame.columns for name in frame.index.names):
        frame = frame.reset_index()
    if frame.empty:
        raise InputError(f"{origin}: has no rows.")
    check_rows(len(frame), origin)
    header = [cell_text(name) for name in frame.columns]
    positions, columns = locate(header, request.wanted, origin), {}
    for name, k in positions.items():
        series = frame.iloc[:, k]
        try:
            codes, distinct = pd.factorize(series)
        except (TypeError, NotImplementedError):
            raise InputError(f"{origin}: the cells of '{name}' hold lists or tables, not single values.") from None
        values = distinct.tolist()
        if series.dtype == np.float32:  # so that a stored 2.1 is not 2.0999999
            values = [float(str(np.float32(value))) for value in values]
        labels = (value_labels or {}).get(str(frame.columns[k]), {})
        columns[name] = replace(
            raw_column(name, [*values, None], codes),
            value_labels={cell_text(code): cell_text(label) for code, label in labels.items()},
            has_numbers=pd.api.types.is_numeric_dtype(series),
        )
        if isinstance(series.dtype, pd.CategoricalDtype):
            order = tuple(cell_text(level) for level in series.cat.categories)
            columns[name] = replace(columns[name], order=order, is_ordered=bool(series.cat.ordered))
    unread = tuple(name for k, name in enumerate(header) if k not in positions.values())
    return RawTable(origin, columns, np.arange(1, len(frame) + 1), "row", unread)


def read_statistical(raw: bytes, request: Request, origin: str, kind: str) -> RawTable:
    """Read Stata, SPSS or SAS data. The formats' own missing codes become empty cells."""
    import pyreadstat

    read = getattr(pyreadstat, f"read_{kind}")
    options = {"encoding": request.encoding} if request.encoding and kind != "por" else {}
    check_rows(read(BytesIO(raw), metadataonly=True, **options)[1].number_rows or 0, origin)
    frame, metadata = read(BytesIO(raw), **options)
    single = [name for name, stored in metadata.readstat_variable_types.items() if stored == "float"]
    frame = frame.astype({name: np.float32 for name in single if frame[name].dtype == np.float64})
    return read_frame(frame, request, origin, metadata.variable_value_labels)


def read_parquet(raw: bytes, request: Request, origin: str) -> RawTable:
    import pyarrow.parquet

    file = pyarrow.parquet.ParquetFile(BytesIO(raw))
    check_rows(file.metadata.num_rows, origin)
    groups = map(file.metadata.row_group, range(file.num_row_groups))
    check_unpacked(sum(group.total_byte_size for group in groups), len(raw), origin)
    return read_frame(file.read().to_pandas(integer_object_nulls=True), request, origin)


def read_r(raw: bytes, request: Request, origin: str, extension: str) -> RawTable:
    import rdata

    def labelled(values: Any, attributes: Mapping[str, Any]) -> Any:
        """Turn a vector that haven labelled into a factor, where every value has a label."""
        labels = attributes.get("labels")
        names = getattr(labels, "coords", {}).get("dim_0")
        if labels is None or names is None:
            return values
        lookup = dict(sorted(zip(np.asarray(labels).tolist(), np.asarray(names).tolist(), strict=True)))
        series = pd.Series(values)
        if not series.dropna().isin(list(lookup)).all():
            return values
        return pd.Categorical(series.map(lookup), categories=list(lookup.values()), ordered=True)

    def dates(values: Any, attributes: Mapping[str, Any]) -> Any:
        return pd.to_datetime(pd.Series(values), unit="D").to_numpy()

    constructors = {**rdata.conversion.DEFAULT_CLASS_MAP, "haven_labelled": labelled, "Date": dates}
    with warnings.catch_warnings(action="ignore"):
        parsed = rdata.parser.parse_data(raw, extension=extension)
        content = rdata.conversion.convert(parsed, constructors, default_encoding=request.encoding or "utf-8")
    objects = content if isinstance(content, dict) else {"data": content}
    frames = {str(name): item for name, item in objects.items() if isinstance(item, pd.DataFrame)}
    if not frames:
        raise InputError(f"{origin}: holds no data frame.")
    if request.sheet is None and len(frames) > 1:
        raise InputError(f"{origin}: holds several data frames ({listing(frames)}). Choose one with data.sheet.")
    if request.sheet not in (None, *frames):
        raise InputError(f"{origin}: data.sheet: there is no '{request.sheet}'. {suggestion(request.sheet, frames)}")
    return read_frame(frames[request.sheet or next(iter(frames))], request, origin)
