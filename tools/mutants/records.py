"""What is kept between runs. A record is named by a digest of the files that it depends on, so none goes stale."""

import pickle
from collections.abc import Callable
from hashlib import sha256
from pathlib import Path
from typing import Any

from mutants.scratch import ROOT

FOLDER = ROOT / ".venv" / "mutants" / "records"


def digest(*patterns: str) -> str:
    """Return a digest of the working folder's files that match."""
    files = sorted(file for pattern in patterns for file in Path().glob(pattern))
    return sha256(b"".join(bytes(file) + file.read_bytes() for file in files)).hexdigest()


def remembered(key: tuple, work: Callable[[], Any], is_good: Callable[[Any], bool] = lambda _: True) -> Any:
    """Return the record under `key`. If there is none, or it is no longer good, do the work and record it."""
    path = FOLDER / sha256(repr(key).encode()).hexdigest()
    if path.exists() and is_good(record := pickle.loads(path.read_bytes())):
        return record
    record = work()
    FOLDER.mkdir(parents=True, exist_ok=True)
    unfinished = path.with_suffix(".part")
    unfinished.write_bytes(pickle.dumps(record))
    unfinished.replace(path)
    return record
