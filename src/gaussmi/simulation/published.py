"""A paper's printed simulation results, to set beside ours."""

from pathlib import Path

import pandas as pd

from gaussmi.core.errors import InputError, listing
from gaussmi.simulation.measures import KEYS, MEASURES


def read_published(path: Path) -> pd.DataFrame:
    """Read a CSV file with the columns of KEYS, and any of `truth` and the measures."""
    try:
        table = pd.read_csv(path, dtype=dict.fromkeys(KEYS, str))
        numbers = table.drop(columns=KEYS).reindex(columns=["truth", *MEASURES]).astype(float)
    except (OSError, ValueError, KeyError) as error:
        raise InputError(f"{path}: needs the columns {listing(KEYS)}, and numbers in the others ({error}).") from None
    return pd.concat([table[KEYS], numbers], axis=1).drop_duplicates(KEYS)
