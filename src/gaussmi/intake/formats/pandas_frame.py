"""A pandas DataFrame, which is also what the libraries of the typed formats give."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from gaussmi.core.errors import InputError
from gaussmi.intake.formats.request import Request
from gaussmi.intake.raw_table import RawTable, cell_text, check_rows, locate, raw_column


def read_frame(
    frame: pd.DataFrame,
    request: Request,
    origin: str,
    value_labels: Mapping[str, Mapping[Any, str]] | None = None,
    labels: Mapping[str, str | None] | None = None,
) -> RawTable:
    """Take the wanted columns of a frame, with its factors' orders and any labels of values and columns."""
    if not isinstance(frame, pd.DataFrame):
        raise InputError(f"data= must be a pandas DataFrame, not {type(frame).__name__}.")
    if any(name is not None and name not in frame.columns for name in frame.index.names):
        frame = frame.reset_index()
    if frame.empty:
        raise InputError(f"{origin}: has no rows.")
    check_rows(len(frame), origin)
    header = [cell_text(name) for name in frame.columns]
    positions, columns = locate(header, request, origin), {}
    for name, k in positions.items():
        series = frame.iloc[:, k]
        try:
            codes, distinct = pd.factorize(series)
        except (TypeError, NotImplementedError):
            if request.wanted is None:
                continue
            raise InputError(f"{origin}: the cells of '{name}' hold lists or tables, not single values.") from None
        values = distinct.tolist()
        if series.dtype == np.float32:  # so that a stored 2.1 is not 2.0999999
            values = [float(str(np.float32(value))) for value in values]
        own = (value_labels or {}).get(str(frame.columns[k]), {})
        columns[name] = replace(
            raw_column(name, [*values, None], codes),
            value_labels={cell_text(code): cell_text(label) for code, label in own.items()},
            label=cell_text((labels or {}).get(str(frame.columns[k]))),
            has_numbers=pd.api.types.is_numeric_dtype(series),
        )
        if isinstance(series.dtype, pd.CategoricalDtype):
            order = tuple(cell_text(level) for level in series.cat.categories)
            columns[name] = replace(columns[name], order=order, is_ordered=bool(series.cat.ordered))
    unread = tuple(name for k, name in enumerate(header) if k not in positions.values())
    return RawTable(origin, columns, np.arange(1, len(frame) + 1), "row", unread)
