"""Choosing the reader for a file."""

from importlib import import_module
from pathlib import Path

from gaussmi.core.errors import InputError
from gaussmi.intake.formats.compression import check_unpacked, unpack
from gaussmi.intake.formats.request import Request
from gaussmi.intake.raw_table import RawTable

# A new format is a module in formats/ and a line here. Any other extension is delimited text.
READERS = {
    ".dta": "statistical:read_stata",
    ".sav": "statistical:read_spss",
    ".zsav": "statistical:read_spss",
    ".por": "statistical:read_spss_portable",
    ".sas7bdat": "statistical:read_sas",
    ".xpt": "statistical:read_sas_transport",
    ".xpt5": "statistical:read_sas_transport",
    ".xpt8": "statistical:read_sas_transport",
    ".rda": "r_data:read_rda",
    ".rdata": "r_data:read_rda",
    ".rds": "r_data:read_rds",
    ".parquet": "parquet:read_parquet",
    ".pq": "parquet:read_parquet",
}
WORKBOOK_SIGNATURES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


def _read(raw: bytes, extension: str, request: Request, origin: str) -> RawTable:
    """Each reader is imported when needed, since most bring a large library with them."""
    if raw.startswith(WORKBOOK_SIGNATURES):
        from gaussmi.intake.formats.spreadsheet import read_workbook

        return read_workbook(raw, request, origin)
    extension = ".xpt" if raw.startswith(b"HEADER RECORD*******LIB") else extension
    module, function = READERS.get(extension, "text:read_text").split(":")
    table: RawTable = getattr(import_module(f"gaussmi.intake.formats.{module}"), function)(raw, request, origin)
    return table


def read_file(path: Path, request: Request) -> RawTable:
    """Read any supported file; every way in which it can be unreadable is an InputError."""
    origin = str(path)
    try:
        if not path.is_file():
            raise InputError(f"{origin}: there is no such file. A path is relative to the study file.")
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
