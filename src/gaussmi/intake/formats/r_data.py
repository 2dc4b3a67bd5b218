"""R's .rda and .rds files. rdata parses them; only the columns that are asked for are then decoded."""

import warnings
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from math import prod
from typing import Any
from zoneinfo import ZoneInfoNotFoundError

import numpy as np
import pandas as pd
from rdata.parser import CharFlags, RObject, RObjectType, parse_data

from gaussmi.core.errors import InputError, listing, suggestion
from gaussmi.intake.formats.pandas_frame import read_frame
from gaussmi.intake.formats.request import Request
from gaussmi.intake.raw_table import RawTable, locate

ATOMIC = (RObjectType.LGL, RObjectType.INT, RObjectType.REAL, RObjectType.STR)


class Decoder:
    def __init__(self, encoding: str):
        self.encoding = encoding

    def text(self, char: RObject) -> str | None:
        if char.value is None:
            return None
        is_marked = char.info.gp & (CharFlags.UTF8 | CharFlags.LATIN1)
        encoding = ("utf-8" if char.info.gp & CharFlags.UTF8 else "cp1252") if is_marked else self.encoding
        try:
            return str(char.value.decode(encoding))
        except (UnicodeDecodeError, LookupError):
            raise InputError(
                f"The R file has text that is not {encoding}. Set data.encoding, such as cp1252."
            ) from None

    def pairs(self, cell: RObject | None) -> dict[str, RObject]:
        """Return a pairlist, such as an object's attributes, by name."""
        found = {}
        while cell is not None and cell.info.type is RObjectType.LIST and cell.tag:
            found[self.text((cell.tag.referenced_object or cell.tag).value) or ""], cell = cell.value
        return found

    def values(self, vector: RObject | None) -> Any:
        """Return an atomic vector with None or NaN for NA."""
        if vector is None or vector.info.type not in ATOMIC:
            return np.empty(0, dtype=object)
        if vector.info.type is RObjectType.STR:
            return np.array([self.text(char) for char in vector.value], dtype=object)
        if vector.info.type is RObjectType.LGL:
            return np.where(
                np.ma.getmaskarray(vector.value), np.array(None), np.ma.getdata(vector.value).astype(object)
            )
        return np.ma.filled(vector.value.astype(float), np.nan)

    def attribute(self, vector: RObject, name: str) -> Any:
        return self.values(self.pairs(vector.attributes).get(name))

    def columns(self, frame: RObject, prefix: str = "") -> Iterator[tuple[str, RObject, int | None]]:
        """Yield each column's name and vector; a matrix gives NAME.1 and so on, as in R, each with its place."""
        for name, vector in zip(self.attribute(frame, "names"), frame.value, strict=False):
            shape = self.attribute(vector, "dim")
            if "data.frame" in self.attribute(vector, "class"):
                yield from self.columns(vector, f"{prefix}{name}.")
            elif (width := int(prod(shape[1:]))) > 1:
                names = self.pairs(vector.attributes).get("dimnames")
                own = self.values(names.value[1]) if names and len(shape) == 2 else ()
                yield from ((f"{prefix}{name}.{own[k] if len(own) else k + 1}", vector, k) for k in range(width))
            else:
                yield f"{prefix}{name}", vector, None

    def series(self, vector: RObject, place: int | None) -> Any:
        values, classes = self.values(vector), self.attribute(vector, "class").tolist()
        if place is not None:
            values = values.reshape(-1, int(self.attribute(vector, "dim")[0]))[place]
        if "factor" in classes:
            levels = self.attribute(vector, "levels")
            labels = np.append(levels, np.array([None]))[np.nan_to_num(values - 1, nan=-1).astype(int)]
            return pd.Categorical(labels, pd.Series(levels).dropna().unique(), "ordered" in classes)
        if "Date" in classes:
            return pd.to_datetime(values, unit="D")
        if "POSIXct" in classes:
            moments = pd.to_datetime(values, unit="s", utc=True)
            try:
                return moments.tz_convert(next(iter(self.attribute(vector, "tzone")), "") or "UTC").tz_localize(None)
            except (ZoneInfoNotFoundError, KeyError):
                return moments.tz_localize(None)
        if "integer64" in classes:
            whole = np.ma.getdata(vector.value).astype(float).view(np.int64)
            return np.where(whole == np.iinfo(np.int64).min, np.array(None), whole.astype(object))
        series = pd.Series(values)
        is_missing = series.isin(self.attribute(vector, "na_values"))
        if len(ends := self.attribute(vector, "na_range")):
            is_missing |= series.between(*ends)
        return series.mask(is_missing)

    def value_labels(self, vector: RObject) -> dict[Any, str]:
        labels = self.pairs(vector.attributes).get("labels")
        pairs = zip(self.values(labels).tolist(), self.attribute(labels, "names"), strict=False) if labels else ()
        return {code: label for code, label in pairs if pd.notna(code)}


def _chosen_frame(decoder: Decoder, content: RObject, request: Request, origin: str) -> RObject:
    objects = decoder.pairs(content) or {"data": content}
    if content.info.type is RObjectType.VEC and "data.frame" not in decoder.attribute(content, "class"):
        objects = dict(zip(decoder.attribute(content, "names"), content.value, strict=False))
    frames = {name: item for name, item in objects.items() if "data.frame" in decoder.attribute(item, "class")}
    if not frames:
        raise InputError(f"{origin}: holds no data frame.")
    if request.sheet is None and len(frames) > 1:
        raise InputError(f"{origin}: holds several data frames ({listing(frames)}). Choose one with data.sheet.")
    if request.sheet not in (None, *frames):
        raise InputError(f"{origin}: data.sheet: there is no '{request.sheet}'. {suggestion(request.sheet, frames)}")
    return frames[request.sheet or next(iter(frames))]


def _read(raw: bytes, request: Request, origin: str, extension: str) -> RawTable:
    with warnings.catch_warnings(action="ignore"):
        parsed = parse_data(raw, extension=extension)
    decoder = Decoder(request.encoding or (parsed.extra.encoding or "utf-8").replace("ANSI_X3.4-1968", "utf-8"))
    columns = list(decoder.columns(_chosen_frame(decoder, parsed.object, request, origin)))
    header = [name for name, _, _ in columns]
    wanted = [columns[k] for k in locate(header, request, origin).values()]
    for name, vector, _ in wanted:
        if vector.info.type not in ATOMIC and request.wanted is not None:
            raise InputError(f"{origin}: the cells of '{name}' hold lists or tables, not single values.")
    wanted = [column for column in wanted if column[1].info.type in ATOMIC]
    frame = pd.DataFrame({name: decoder.series(vector, place) for name, vector, place in wanted})
    value_labels = {name: decoder.value_labels(vector) for name, vector, _ in wanted}
    labels = {name: next(iter(decoder.attribute(vector, "label")), None) for name, vector, _ in wanted}
    table = read_frame(frame, request, origin, value_labels, labels)
    return replace(table, unread=tuple(name for name in header if name not in frame))


read_rda = partial(_read, extension=".rda")
read_rds = partial(_read, extension=".rds")
