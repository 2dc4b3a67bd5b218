"""Choosing the reader for a file."""

from pathlib import Path

from gaussmi.errors import InputError
from gaussmi.reading.grid import Request
from gaussmi.reading.packing import check_unpacked, unpack
from gaussmi.reading.table import RawTable
from gaussmi.reading.text import read_text

STATISTICAL = {".dta": "dta", ".sav": "sav", ".zsav": "sav", ".por": "por", ".sas7bdat": "sas7bdat", ".xpt": "xport"}
R_FILES = {".rda": ".rda", ".rdata": ".rda", ".rds": ".rds"}
WORKBOOK_SIGNATURES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


def _read(raw: bytes, extension: str, request: Request, origin: str) -> RawTable:
    if raw.startswith(WORKBOOK_SIGNATURES):
        from gaussmi.reading.workbook import read_workbook

        return read_workbook(raw, request, origin)
    if extension not in (*STATISTICAL, *R_FILES, ".parquet", ".pq"):
        return read_text(raw, request, origin)
    from gaussmi.reading import frames

    if extension in STATISTICAL:
        return frames.read_statistical(raw, request, origin, STATISTICAL[extension])
    if extension in R_FILES:
        return frames.read_r(raw, request, origin, R_FILES[extension])
    return frames.read_parquet(raw, request, origin)


def read_file(path: Path, request: Request) -> RawTable:
    """Read any supported file; every way in which it can be unreadable is an InputError."""
    origin = str(path)
    try:
        if not path.is_file():
            raise InputError(f"{origin}: there is no such file. data.path is relative to the study file.")
        check_unpacked(path.stat().st_size, path.stat().st_size, origin)
        raw = path.read_bytes()
    except OSError as error:
        raise InputError(f"{origin}: cannot be read ({error.strerror}).") from None
    suffixes = [suffix for suffix in map(str.lower, path.suffixes) if suffix not in (".gz", ".bz2", ".xz")]
    try:
        return _read(unpack(raw, origin), suffixes[-1] if suffixes else "", request, origin)
    except (InputError, MemoryError):
        raise
    except Exception as error:  # each format's library has its own errors for a damaged file
        raise InputError(
            f"{origin}: cannot be read ({str(error)[:200] or type(error).__name__}). It may be damaged, "
            "password-protected, or not what its extension says; save it again, or as CSV."
        ) from error
