"""Which files in a results folder are gaussmi's own, and which of those still belong to the plan."""

import json
import os
import re
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

from gaussmi.core.atomic import PARTIAL, sha256_of
from gaussmi.core.errors import InputError, listing
from gaussmi.pipeline.manifest import input_files
from gaussmi.pipeline.records import Record, is_inside, records_in
from gaussmi.pipeline.run_plan import RunPlan

MANIFEST = "manifest.json"
RULES = (
    "prepare|moments|tetrachoric|gaussianize|pilot|impute|impute_chained|back_convert|sensitivity|tipping_point|fit|"
    "fit_available|missingness|describe|bias_check|pool|export|loader|report|word_file|manifest|calibrate|replicate|"
    "score|simulation_report"
)
JOB_NOTE = re.compile(rf"logs/({RULES})(/.+)?\.log|benchmarks/({RULES})/.+\.tsv")
JOB_NOTE_START = re.compile(rb"\Z|\w+ read \d+ files|Traceback \(|s\th:m:s")
LEFTOVER = re.compile(rf"\.(.+)\.\d+{re.escape(PARTIAL)}")


def listed_files(manifest: dict[str, Any]) -> dict[str, str | None]:
    """Return a finished run's files. Release 0.1.0 left the draws of chained equations out of its list."""
    found: dict[str, str | None] = {MANIFEST: None}
    for name, artifact in manifest["artifacts"].items():
        if artifact["rule"] == "impute_chained":
            found.setdefault(name.replace("/imputed/", "/draws/"), None)
        found[name] = artifact["sha256"]
    return {name: digest for name, digest in found.items() if is_inside(name)}


def own_files(folder: Path) -> dict[str, str | None]:
    """Return what gaussmi wrote here, with digests where they are known. A copied folder may have only its manifest."""
    found: dict[str, str | None] = {}
    with suppress(OSError, ValueError, KeyError, TypeError, AttributeError):
        manifest = json.loads((folder / MANIFEST).read_bytes())
        if manifest["format_version"] and manifest["code_digest"]:
            found = listed_files(manifest)
    for _, record in records_in(folder):
        found |= record["files"]
    return found


def _in_the_way(folder: Path, plan: RunPlan) -> Iterator[str]:
    own, planned = own_files(folder), plan.outputs()
    figures = [f"figures/{path.name}" for path in (folder / "figures").glob("*") if plan.could_draw(path.name)]
    yield from (name for name in (*planned, *figures) if name not in own and os.path.lexists(folder / name))
    yield from (name for name in planned if name in own and (folder / name).is_dir())
    parents = {parent for name in (*planned, "figures/_", "logs/_", "benchmarks/_") for parent in Path(name).parents}
    yield from (p.as_posix() for p in parents if os.path.lexists(folder / p) and not (folder / p).is_dir())
    for path in (*(folder / "logs").rglob("*.log"), *(folder / "benchmarks").rglob("*.tsv")):
        name = path.relative_to(folder).as_posix()
        if JOB_NOTE.fullmatch(name) and path.is_file() and not JOB_NOTE_START.match(path.read_bytes()):
            yield name


def _inputs(plan: RunPlan) -> list[Path]:
    return [Path(one["path"]).resolve() for one in input_files(plan.source)]


def check_folder(folder: Path, plan: RunPlan) -> None:
    """Refuse a folder in which the run would replace anything that gaussmi did not write, or its own input."""
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder}: is a file. --out names a folder.")
    inputs = _inputs(plan)
    input_names = {path.name for path in inputs}
    for name in plan.outputs():
        if Path(name).name in input_names and (folder / name).resolve() in inputs:
            raise InputError(
                f"{folder / name}: is the input, and the run would overwrite it. Choose another folder with --out."
            )
    if foreign := sorted(set(_in_the_way(folder, plan))):
        raise InputError(
            f"{folder}: the run would overwrite {listing(foreign)}, which gaussmi did not write. Nothing was changed. "
            "Choose another folder with --out, or move that away."
        )


def _current(folder: Path, plan: RunPlan, records: dict[str, Record]) -> set[str]:
    """Return the files that are just what this plan would make of inputs that are themselves current."""
    planned = set(plan.outputs())

    @cache
    def is_current(output: str) -> bool:
        record = records.get(output)
        if output not in planned or not record or "made_from" not in record:
            return False
        try:
            expected = plan.settings(*(part for part in record["settings"] if part != "code"))(record["wildcards"])
            return (
                json.loads(json.dumps(expected)) == record["settings"]
                and all(
                    is_current(name) and records[name]["files"][name] == was
                    for name, was in record["made_from"].items()
                )
                and all(sha256_of(folder / name) == digest for name, digest in record["files"].items())
            )
        except (KeyError, OSError):
            return False

    return {name for output in records if is_current(output) for name in records[output]["files"]}


def remove_outdated(folder: Path, plan: RunPlan) -> None:
    """Delete gaussmi's files that are not current, so that old results never lie beside new ones.

    Snakemake then makes what is missing. The caller holds the folder's lock.
    """
    stored, own, planned = dict(records_in(folder)), own_files(folder), set(plan.outputs())
    current = _current(folder, plan, {name: record for record in stored.values() for name in record["files"]})
    for place in {(folder / name).parent for name in own}:
        for path in place.glob(f".*{PARTIAL}"):
            if (found := LEFTOVER.fullmatch(path.name)) and (place / found[1]).relative_to(folder).as_posix() in own:
                path.unlink()
    # The manifest goes last, since in a copied folder it alone says which files are gaussmi's.
    for name in sorted(set(own) - current, key=lambda name: name == MANIFEST):
        path = folder / name
        if not path.is_file() or path.resolve() in _inputs(plan):
            continue
        # One that left the study and was edited since is no longer gaussmi's to delete.
        if name in planned or name.startswith("figures/") or own[name] in (None, sha256_of(path)):
            path.unlink()
            with suppress(OSError):
                for parent in Path(name).parents[:-1]:
                    (folder / parent).rmdir()
    for path, record in stored.items():
        if not current.issuperset(record["files"]):
            path.unlink()
