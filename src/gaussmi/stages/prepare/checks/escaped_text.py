"""Telling the user of names and labels that an output cannot show as they are."""

import re
from collections.abc import Iterator

import numpy as np

from gaussmi.core.dataset import Dataset
from gaussmi.core.errors import listing
from gaussmi.core.events import Event, note, warning
from gaussmi.core.safe_text import looks_like_formula

BEYOND_THE_FONT = re.compile(
    "[\\u0700-\\u0e7f\\u0f00-\\u109f\\u1100-\\u13ff\\u1780-\\u1cff\\u2e80-\\ud7ff\\uff00-\\U0010ffff]"
)


def escaping_events(dataset: Dataset, figures: str) -> Iterator[Event]:
    """Say so if any of the user's names, labels or ids will be escaped in CSV files, or lost in PDF figures."""
    texts = [*dataset.named, *(level for column in dataset.named.values() for level in column.levels)]
    if figures == "pdf" and (lost := [text for text in texts if BEYOND_THE_FONT.search(text)]):
        what = (
            f"The PDF figures' font cannot draw {listing(lost, 3)}. Set output.figures: svg, which uses the reader's."
        )
        yield warning("export", "glyphs_missing", what)
    texts += dataset.ids[np.isin(dataset.ids.astype("U1"), list("=@+-"))].tolist()
    if risky := [text for text in texts if looks_like_formula(text)]:
        what = f"A spreadsheet would run {listing(risky, 3)} as a formula, so CSV files have an apostrophe before it."
        yield note("export", "text_escaped", what)
