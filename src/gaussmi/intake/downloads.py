"""Public data sets that cannot ship with gaussmi: fetching, checking and caching them."""

import csv
import os
from collections.abc import Callable
from dataclasses import dataclass
from hashlib import sha256
from io import StringIO
from pathlib import Path

from gaussmi.core.atomic import replacing
from gaussmi.core.errors import InputError, suggestion

LARGEST = 20_000_000
HOST = "https://raw.githubusercontent.com"


def recode_nychanes(raw: bytes) -> bytes:
    """Keep the few columns that the example uses, with its three binary variables coded 0 and 1."""
    yes_no, table = {"1": "1", "2": "0"}, StringIO()
    writer = csv.writer(table, lineterminator="\n")
    design = ("CAPI_WT", "BOROSTRATUM", "PSUNEST")
    variables = ("insurance_offered", "private_insurance", "hepb_core_ab")
    writer.writerow(["KEY", "GENDER", "SPAGE", "OCQ_1", *variables, *design])
    header, *records = csv.reader(StringIO(raw.decode("latin-1")))
    for record in records:
        row = dict(zip(header, record[1:], strict=True))  # R wrote a row name, with no heading, before each
        plans = {row[f"HIQ_2_{k}"] for k in (1, 2, 3)} - {"", "NA"}
        private = "1" if "14" in plans else "0" if plans or row["HIQ_1"] == "2" else ""
        kept = [row[name] for name in ("KEY", "GENDER", "SPAGE", "OCQ_1")]
        coded = (yes_no.get(row["OCQ_7"], ""), private, yes_no.get(row["ANTIHBC"], ""))
        writer.writerow([*kept, *coded, *(row[name] for name in design)])
    return table.getvalue().encode()


@dataclass(frozen=True)
class Source:
    url: str
    sha256: str
    cached_as: str
    recode: Callable[[bytes], bytes] | None = None


SOURCES = {
    "schizophrenia": Source(
        f"{HOST}/cran/mixor/a5f122bd1590927319146a3c84b53309c182a5b4/data/schizophrenia.rda",
        "5434a4ad68e5ffcdac2034e57aa160f6754671f8b0a744d5b708040e0b2d0cb2",
        "schizophrenia.rda",
    ),
    "nychanes-2013": Source(
        f"{HOST}/NYUClasses/NHANES_datasets/8089ce6208c238c93048e295a20909ad39fc76d4/HANES.original.csv",
        "360c19a4211b3ea5ef37d6ce44e5595d099fb7d2418c77e2e1d430f797a039f8",
        "nychanes-2013.csv",
        recode_nychanes,
    ),
}
ALIASES = {"nychanes": "nychanes-2013"}


def cache_folder() -> Path:
    from platformdirs import user_cache_path

    return Path(os.environ.get("GAUSSMI_CACHE") or user_cache_path("gaussmi")).resolve()


def downloaded_file(name: str) -> Path:
    """Return the cached file, or say how to get it."""
    path = cache_folder() / SOURCES[name].cached_as
    if not path.is_file():
        raise InputError(f"The {name} data cannot ship with gaussmi. Get them once with: gaussmi download {name}")
    return path


def _fetch(source: Source, name: str, local: Path | None) -> bytes:
    from http.client import HTTPException
    from urllib.request import urlopen

    try:
        with local.open("rb") if local else urlopen(source.url, timeout=60) as stream:
            return bytes(stream.read(LARGEST))
    except (OSError, HTTPException) as error:
        if local:
            raise InputError(f"{local}: cannot be read ({getattr(error, 'strerror', error)}).") from None
        raise ConnectionError(
            f"{source.url} could not be fetched ({error}). Get the file another way, then run: "
            f"gaussmi download {name} --from FILE"
        ) from None


def download(name: str, local: Path | None = None) -> Path:
    """Fetch a data set, or take it from a local file, and cache it if its SHA-256 is the pinned one."""
    name = ALIASES.get(name, name)
    if name not in SOURCES:
        raise InputError(f"There is no data set '{name}'. {suggestion(name, SOURCES)}")
    source = SOURCES[name]
    raw = _fetch(source, name, local)
    if (found := sha256(raw).hexdigest()) != source.sha256:
        raise InputError(
            f"{local or source.url}: its SHA-256 is {found}, not the expected {source.sha256}. Nothing was "
            f"stored. The file needed is {source.url}"
        )
    path = cache_folder() / source.cached_as
    with replacing(path) as temporary:
        temporary.write_bytes(source.recode(raw) if source.recode else raw)
    return path
