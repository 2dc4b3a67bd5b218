"""Turning a file's bytes into text."""

import codecs
import unicodedata
from collections.abc import Sequence

from gaussmi.core.errors import InputError

MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
CODE_PAGES = ("cp1252", "cp1250", "cp1251", "cp1254", "cp1253", "mac_roman", "cp850", "cp932", "gbk", "cp949")


def _evident(raw: bytes) -> str:
    for mark, encoding in MARKS:
        if raw.startswith(mark):
            return encoding
    head = raw[:2000]
    if head.count(0) > len(head) // 4:
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    return "utf-8"


def _code_page(raw: bytes, words: Sequence[str]) -> str:
    """Prefer the code page that spells the study's own words, then Western European text that looks like it."""
    sample = b"\n".join(line for line in raw[:2_000_000].splitlines() if not line.isascii())
    texts = {page: sample.decode(page, errors="replace") for page in CODE_PAGES}
    accented = [word.casefold() for word in words if not word.isascii()]
    hits = {page: sum(word in text.casefold() for word in accented) for page, text in texts.items()}
    if max(hits.values()):
        return max(hits, key=hits.__getitem__)
    western = texts["cp1252"]
    letters = [character for character in western if character.isalpha()]
    if "\ufffd" not in western and sum(not letter.isascii() for letter in letters) <= len(letters) / 2:
        return "cp1252"
    from charset_normalizer import from_bytes

    best = from_bytes(sample, cp_isolation=list(CODE_PAGES)).best()
    return best.encoding if best else "latin-1"


def decode(raw: bytes, origin: str, encoding: str | None = None, words: Sequence[str] = ()) -> tuple[str, str | None]:
    """Return the text, and the code page if that had to be guessed."""
    chosen, guessed = encoding or _evident(raw), None
    try:
        try:
            text = raw.decode(chosen)
        except UnicodeDecodeError:
            if encoding or chosen != "utf-8":
                raise
            chosen = guessed = _code_page(raw, words)
            text = raw.decode(chosen)
    except LookupError:
        raise InputError(f"data.encoding: '{encoding}' is not an encoding. Try utf-8 or cp1252.") from None
    except ValueError:
        raise InputError(f"{origin}: is not valid {chosen} text. Save it as UTF-8, or set data.encoding.") from None
    if "\0" in text:
        raise InputError(f"{origin}: is not a text file. Give it the extension of its format, such as .dta.")
    return unicodedata.normalize("NFC", text.lstrip("\ufeff").rstrip("\x1a")), guessed
