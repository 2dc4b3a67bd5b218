"""manifest.json: what each artifact is, and what it was made from."""

import json
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from gaussmi.core.atomic import write_text
from gaussmi.pipeline.records import read_record

FORMAT_VERSION = 1
BULKY = ("code", "source")  # settings that the manifest states once, at its top


def artifacts(targets: Iterable[str]) -> dict[str, dict[str, Any]]:
    """Return the targets and everything that they were made from, by following the jobs' records."""
    found: dict[str, dict[str, Any]] = {}
    pending, visited = list(map(str, targets)), set()
    while pending:
        if (output := pending.pop()) in visited:
            continue
        visited.add(output)
        if (record := read_record(output)) is None:
            raise FileNotFoundError(f"The record of {output} was removed during the run. Run the same command again.")
        settings = {key: value for key, value in record["settings"].items() if key not in BULKY}
        for path, digest in record["files"].items():
            found[path] = {"sha256": digest, "rule": record["rule"], "inputs": record["inputs"], "settings": settings}
        pending += record["inputs"]
    return dict(sorted(found.items()))


def input_files(source: Mapping[str, Any]) -> list[dict[str, str]]:
    """Return the path and digest of a run's input, and then of each file that it joins."""
    return [source["input"], *source.get("joined", ())] if source.get("input") else []


def write_manifest(path: str | Path, kind: str, source: Mapping[str, Any], targets: Iterable[str]) -> None:
    manifest = {"format_version": FORMAT_VERSION, "kind": kind, **source, "artifacts": artifacts(targets)}
    write_text(path, json.dumps(manifest, indent=1, ensure_ascii=False) + "\n")
