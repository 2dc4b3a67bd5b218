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
from gaussmi.outputs.tables.long import LongColumn, long_columns

WHOLE = re.compile(r"0|-?[1-9][0-9]{0,14}")
STATA_RESERVED = re.compile(r"byte|double|float|if|in|int|long|str[0-9L]*|using|with")


def _series(column: LongColumn, *, factors: bool) -> Any:
    missing = np.isnan(column.values)
    if not column.labels:
        is_whole = not missing.any() and (column.values == column.values.round()).all()
        return column.values.astype(np.int64) if is_whole and np.abs(column.values).max() < 1e15 else column.values
    codes = np.where(missing, -1, column.values).astype(int)
    if not missing.any() and all(WHOLE.fullmatch(label) for label in column.labels):
        return np.array(column.labels, dtype=np.int64)[codes]
    if factors:
        return pd.Categorical.from_codes(codes, categories=pd.Index(column.labels))
    return np.array([*column.labels, np.nan], dtype=object)[codes]


def long_frame(dataset: Dataset, *, keeps_levels: bool = True, factors: bool = False) -> pd.DataFrame:
    """Return one data set in long form. With `factors`, labelled columns are categoricals in level order."""
    columns = long_columns(dataset, dataset.id_order, keeps_levels=keeps_levels)
    return pd.DataFrame({c.name: _series(c, factors=factors and c.name in dataset.named) for c in columns})


def numbered_frame(number: int, dataset: Dataset, *, keeps_levels: bool, factors: bool = False) -> pd.DataFrame:
    """Return one block of completed.csv."""
    frame = long_frame(dataset, keeps_levels=keeps_levels, factors=factors)
    frame.insert(0, ".imp", number)
    frame.insert(1, ".id", np.arange(1, len(frame) + 1))
    return frame


def write_parquet(path: str | Path, datasets: Iterable[tuple[int, Dataset]], *, keeps_levels: bool) -> None:
    """Write the stack one data set at a time. The first, which has the missing cells, sets the types."""
    import pyarrow
    import pyarrow.parquet

    frames = (numbered_frame(*item, keeps_levels=keeps_levels, factors=True) for item in datasets)
    first = pyarrow.Table.from_pandas(next(frames), preserve_index=False)
    with replacing(path) as temporary, pyarrow.parquet.ParquetWriter(temporary, first.schema) as writer:
        writer.write_table(first)
        for frame in frames:
            writer.write_table(pyarrow.Table.from_pandas(frame, schema=first.schema, preserve_index=False))


def stata_names(names: Iterable[str]) -> list[str]:
    """Return distinct names that Stata accepts; `.imp` and `.id` become `imp` and `row`."""
    taken: list[str] = []
    for name in names:
        base = {".imp": "imp", ".id": "row"}.get(name) or re.sub(r"[^A-Za-z0-9_]", "_", name)[:28]
        base = base if base[0].isalpha() and not STATA_RESERVED.fullmatch(base) else f"v{base}"
        taken.append(next(new for new in (base, *(f"{base}_{k}" for k in range(2, 999))) if new not in taken))
    return taken


def write_stata(path: str | Path, datasets: Iterable[tuple[int, Dataset]], *, keeps_levels: bool) -> None:
    """Write the layout of `mi import flong`. Levels are coded from 0 and labelled; names become labels too."""
    frame = pd.concat([numbered_frame(*item, keeps_levels=keeps_levels, factors=True) for item in datasets])
    names = dict(zip(stata_names(frame.columns), frame.columns, strict=True))
    labels: dict[Any, str] = {new: old[:80] for new, old in names.items()}
    with replacing(path) as temporary:
        frame.set_axis(list(names), axis=1).to_stata(
            temporary, write_index=False, version=118, variable_labels=labels, time_stamp=datetime(2000, 1, 1)
        )
