"""Keeping a user's words harmless in a spreadsheet and in a path."""

import re
from collections.abc import Collection
from hashlib import sha256

# Labels such as "+", "-ve" and "-1" are left alone: they cannot call a function or another program.
FORMULA = re.compile(r"\s*([=@]|[-+].*[(|!=])", re.DOTALL)

WINDOWS_DEVICE = re.compile(r"(con|prn|aux|nul|com\d|lpt\d)(\..*)?", re.IGNORECASE)


def looks_like_formula(text: str) -> bool:
    return bool(FORMULA.match(text))


def slug(name: str, reserved: Collection[str] = ()) -> str:
    """Return a user's name for something as a safe and distinct part of a path."""
    if (
        re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9_-]{0,59}", name)
        and name.lower() not in reserved
        and not WINDOWS_DEVICE.fullmatch(name)
    ):
        return name
    readable = re.sub(r"[^A-Za-z0-9]+", "-", name).strip("-")[:40] or "name"
    return f"{readable}-{sha256(name.encode()).hexdigest()[:8]}"
