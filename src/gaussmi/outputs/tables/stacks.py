"""Choosing the writer for a file of stacked completed data."""

from collections.abc import Iterable
from itertools import chain
from pathlib import Path

from gaussmi.core.dataset import Dataset
from gaussmi.outputs.tables.delimited import write_stack
from gaussmi.outputs.tables.loaders import r_missing


def write_completed(path: str | Path, datasets: Iterable[tuple[int, Dataset]], *, keeps_levels: bool) -> None:
    """Write numbered data sets, the incomplete original first, in the layout that the file's name stands for."""
    name = Path(path).name
    if name == "completed.csv":
        write_stack(path, datasets, keeps_levels=keeps_levels)
    elif name == "mice.csv":
        rest = iter(datasets)
        first = next(rest)
        write_stack(path, chain([first], rest), keeps_levels=keeps_levels, missing=r_missing(first[1]))
    elif name == "sas.csv":
        imputed = (item for item in datasets if item[0])
        write_stack(path, imputed, keeps_levels=keeps_levels, keys=("_Imputation_", "_Row_"))
    else:
        from gaussmi.outputs.tables.typed import write_parquet, write_stata

        {"completed.parquet": write_parquet, "stata.dta": write_stata}[name](path, datasets, keeps_levels=keeps_levels)
