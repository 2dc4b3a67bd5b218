"""The error that bad input raises, and the wording its messages share."""

from collections.abc import Iterable
from difflib import get_close_matches


class InputError(ValueError):
    """The study or its data cannot be used. The message names the cause and the remedy."""


def listing(items: Iterable[object], limit: int = 8) -> str:
    """Return the first few items for a message, with a count of the rest."""
    texts = [str(item) for item in items]
    shown = ", ".join(text if len(text) <= 60 else f"{text[:57]}..." for text in texts[:limit])
    return shown if len(texts) <= limit else f"{shown} and {len(texts) - limit} more"


def suggestion(word: object, known: Iterable[str]) -> str:
    """Return a sentence that offers the nearest known word, or all of them if none is near."""
    choices = list(known)
    nearest = get_close_matches(str(word)[:100], choices, n=1)
    return f"Did you mean '{nearest[0]}'?" if nearest else f"The choices are: {listing(choices, 20)}."


def counted(number: int, noun: str) -> str:
    """Return, for example, '1 row' or '2,400 rows'."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"
