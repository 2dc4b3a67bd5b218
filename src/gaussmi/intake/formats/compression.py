"""Compressed files, unpacked within a limit."""

import bz2
import gzip
import lzma
from io import BytesIO

from gaussmi.core import limits
from gaussmi.core.errors import InputError

STEP = 10_000_000


def check_unpacked(size: int, packed: int, origin: str) -> None:
    """Refuse content that is too large, or packed far tighter than real data are."""
    if size > limits.UNPACKED_BYTES or size > max(5 * STEP, packed * limits.PACKING_RATIO):
        raise InputError(
            f"{origin}: unpacks to over {size // 10**6:,} MB. The limit is {limits.UNPACKED_BYTES // 10**6:,} MB, "
            f"and {limits.PACKING_RATIO} times the file's own size. Keep only the rows and columns you need."
        )


def unpack(raw: bytes, origin: str) -> bytes:
    """Return the content of gzip, bzip2 or xz data, and anything else as it is."""
    stream: gzip.GzipFile | bz2.BZ2File | lzma.LZMAFile
    if raw.startswith(b"\x1f\x8b"):
        stream = gzip.GzipFile(fileobj=BytesIO(raw))
    elif raw.startswith(b"BZh") and raw[4:10] == b"1AY&SY":
        stream = bz2.BZ2File(BytesIO(raw))
    elif raw.startswith(b"\xfd7zXZ"):
        stream = lzma.LZMAFile(BytesIO(raw))  # noqa: SIM115
    else:
        return raw
    content = BytesIO()
    with stream:
        while piece := stream.read(STEP):
            content.write(piece)
            check_unpacked(content.tell(), len(raw), origin)
    return content.getvalue()
