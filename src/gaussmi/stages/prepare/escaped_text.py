"""Telling the user of names and labels that CSV files will show with an apostrophe."""

import numpy as np

from gaussmi.core.dataset import Dataset
from gaussmi.core.errors import listing
from gaussmi.core.events import Event, note
from gaussmi.core.safe_text import looks_like_formula


def escaping_events(dataset: Dataset) -> list[Event]:
    """Say so if any of the user's names, labels or ids will be written with an apostrophe."""
    texts = [*dataset.named, *(level for column in dataset.named.values() for level in column.levels)]
    texts += dataset.ids[np.isin(dataset.ids.astype("U1"), list("=@+-"))].tolist()
    if risky := [text for text in texts if looks_like_formula(text)]:
        what = f"A spreadsheet would run {listing(risky, 3)} as a formula, so CSV files have an apostrophe before it."
        return [note("export", "text_escaped", what)]
    return []
