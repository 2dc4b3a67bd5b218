"""Each job's record: the files that it wrote, and what it made them from. It shows which files are gaussmi's own."""

import json
from collections.abc import Iterator
from contextlib import suppress
from hashlib import sha256
from pathlib import Path
from typing import Any

from gaussmi.core.atomic import write_text
from gaussmi.pipeline.run_plan import STATE

RECORDS = Path(STATE, "records")

# rule, wildcards, settings, inputs, `made_from` (their digests) and `files` (digests, or None until they are written)
Record = dict[str, Any]


def record_path(output: str) -> Path:
    return RECORDS / f"{sha256(output.encode()).hexdigest()[:24]}.json"


def read_record(output: str) -> Record | None:
    """Return the record of a file in the working folder."""
    with suppress(OSError, ValueError):
        record: Record = json.loads(record_path(output).read_bytes())
        return record
    return None


def write_record(output: str, record: Record) -> None:
    write_text(record_path(output), json.dumps(record))


def is_inside(name: str) -> bool:
    """Return whether a recorded name stays within its folder."""
    return not Path(name).anchor and ".." not in Path(name).parts


def records_in(folder: Path) -> Iterator[tuple[Path, Record]]:
    for path in sorted((folder / RECORDS).glob("*.json")):
        with suppress(OSError, ValueError, KeyError, TypeError):
            record = json.loads(path.read_bytes())
            if all(map(is_inside, record["files"])):
                yield path, record
