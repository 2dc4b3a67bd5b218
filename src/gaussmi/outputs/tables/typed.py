"""Completed data as DataFrames, and the typed files written from them."""

import re
from collections.abc import Iterable
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from gaussmi.core.atomic import replacing
from gaussmi.core.dataset import Dataset
from gaussmi.outputs.tables.loaders import stata_names
from gaussmi.outputs.tables.long import LongColumn, long_columns

WHOLE = re.compile(r"0|-?[1-9][0-9]{0,14}")


def _series(column: LongColumn) -> Any:
    missing = np.isnan(column.values)
    if not column.labels:
        is_whole = not missing.any() and (column.values == column.values.round()).all()
        return column.values.astype(np.int64) if is_whole and np.abs(column.values).max() < 1e15 else column.values
    codes = np.where(missing, -1, column.values).astype(int)
    are_whole = all(WHOLE.fullmatch(label) for label in column.labels)
    labels = np.array(column.labels, dtype=np.int64 if are_whole else object)
    if column.kind:
        return pd.Categorical.from_codes(codes, pd.Index(labels.tolist()), ordered=column.kind != "nominal")
    return labels[codes] if are_whole and not missing.any() else np.array([*column.labels, np.nan], dtype=object)[codes]


def long_frame(dataset: Dataset, *, keeps_levels: bool = True) -> pd.DataFrame:
    """Return one data set in long form. Labelled columns are categoricals in the study's order."""
    return pd.DataFrame(
        {c.name: _series(c) for c in long_columns(dataset, dataset.id_order, keeps_levels=keeps_levels)}
    )


def numbered_frame(number: int, dataset: Dataset, *, keeps_levels: bool) -> pd.DataFrame:
    """Return one block of completed.csv."""
    frame = long_frame(dataset, keeps_levels=keeps_levels)
    frame.insert(0, ".imp", number)
    frame.insert(1, ".id", np.arange(1, len(frame) + 1))
    return frame


def write_parquet(path: str | Path, datasets: Iterable[tuple[int, Dataset]], *, keeps_levels: bool) -> None:
    """Write the stack one data set at a time. The first, which has the missing cells, sets the types."""
    import pyarrow
    import pyarrow.parquet

    frames = (numbered_frame(*item, keeps_levels=keeps_levels) for item in datasets)
    first = pyarrow.Table.from_pandas(next(frames), preserve_index=False)
    with replacing(path) as temporary, pyarrow.parquet.ParquetWriter(temporary, first.schema) as writer:
        writer.write_table(first)
        for frame in frames:
            writer.write_table(pyarrow.Table.from_pandas(frame, schema=first.schema, preserve_index=False))


def _for_stata(series: "pd.Series[Any]") -> Any:
    if isinstance(series.dtype, pd.CategoricalDtype):
        return series.astype(float) if series.cat.categories.dtype.kind == "i" else series
    return series if pd.api.types.is_numeric_dtype(series) else series.fillna("").astype(object)


def write_stata(path: str | Path, datasets: Iterable[tuple[int, Dataset]], *, keeps_levels: bool) -> None:
    """Write the layout of `mi import flong`. Levels are coded from 0 and labelled; names become labels too."""
    frame = pd.concat([numbered_frame(*item, keeps_levels=keeps_levels) for item in datasets], ignore_index=True)
    names = dict(zip(stata_names(frame.columns), frame.columns, strict=True))
    labels: dict[Any, str] = {new: old[:80] for new, old in names.items()}
    frame = pd.DataFrame({new: _for_stata(frame[old]) for new, old in names.items()})
    with replacing(path) as temporary:
        frame.to_stata(
            temporary, write_index=False, version=118, variable_labels=labels, time_stamp=datetime(2000, 1, 1)
        )
