"""R's .rda and .rds files."""

import warnings
from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import rdata

from gaussmi.core.errors import InputError, listing, suggestion
from gaussmi.intake.formats.pandas_frame import read_frame
from gaussmi.intake.formats.request import Request
from gaussmi.intake.raw_table import RawTable


def _read(raw: bytes, request: Request, origin: str, extension: str) -> RawTable:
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


read_rda = partial(_read, extension=".rda")
read_rds = partial(_read, extension=".rds")
