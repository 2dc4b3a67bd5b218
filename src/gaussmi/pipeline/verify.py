"""Checking a finished run against its manifest, and against a fresh computation."""

import csv
import json
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from math import isclose
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from gaussmi.core.atomic import sha256_of
from gaussmi.core.errors import InputError
from gaussmi.core.version import VERSION
from gaussmi.outputs.project import ROOT, code_digest
from gaussmi.pipeline.engine import waiting_engine
from gaussmi.pipeline.launch import Execution, launch
from gaussmi.pipeline.manifest import FORMAT_VERSION, input_files
from gaussmi.pipeline.ownership import listed_files, own_files
from gaussmi.pipeline.run_plan import RunPlan

Manifest = dict[str, Any]
ROUNDING = 1e-8  # what another processor or library version may do to a number


def read_manifest(folder: Path) -> Manifest:
    path = folder / "manifest.json"
    try:
        manifest: Manifest = json.loads(path.read_bytes())
        if manifest["format_version"] > FORMAT_VERSION:
            raise InputError(f"{path}: was written by a later gaussmi. Upgrade to read it.")
        names = [Path(name) for name, artifact in manifest["artifacts"].items() if artifact["sha256"]]
    except InputError:
        raise
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}). Give the folder of a finished run.") from None
    except (ValueError, KeyError, TypeError, AttributeError):
        raise InputError(f"{path}: is damaged, or is not a gaussmi manifest.") from None
    if not names or any(name.is_absolute() or ".." in name.parts for name in names):
        raise InputError(f"{path}: lists no file, or one outside its folder.")
    return manifest


def altered_files(folder: Path, manifest: Manifest) -> Iterator[str]:
    """Yield a line for each artifact that is missing or differs from its recorded digest."""
    for name, artifact in manifest["artifacts"].items():
        if not (folder / name).is_file():
            yield f"missing: {name}"
        elif sha256_of(folder / name) != artifact["sha256"]:
            yield f"changed: {name}"


def stale_files(folder: Path, manifest: Manifest) -> Iterator[str]:
    """Yield a line for each file that an earlier run wrote, and that is no part of this one."""
    for name in sorted(own_files(folder).keys() - listed_files(manifest).keys()):
        if (folder / name).is_file():
            yield f"stale: {name} is from an earlier run; running the study again removes it"


@dataclass(frozen=True)
class FoundInput:
    """One of a run's input files, here or near a moved folder."""

    sought: Path
    path: Path | None
    is_same: bool  # as the recorded one
    problem: str = ""


def _find_input(folder: Path, record: dict[str, str], given: Path | None, beside: list[Path]) -> FoundInput:
    recorded = Path(record["path"])
    nearby = [place / recorded.name for place in (*beside, folder, *folder.resolve().parents[:2], ROOT / "data")]
    present = [path for path in ([given] if given else [recorded, *nearby]) if path.is_file()]
    for path in (path.resolve() for path in present if sha256_of(path) == record["sha256"]):
        is_replaced = not given and recorded.is_file() and path != recorded.resolve()
        problem = f"changed: the input file {recorded}; the recorded data were found in {path}" if is_replaced else ""
        return FoundInput(recorded, path, is_same=True, problem=problem)
    if (sought := given or recorded) in present:
        return FoundInput(sought, sought, is_same=False, problem=f"changed: the input file {sought}")
    return FoundInput(sought, None, is_same=False)


def find_inputs(folder: Path, manifest: Manifest, given: Path | None) -> list[FoundInput]:
    """Find the input, which `given` may say where it is, and then each joined file, which may be beside that."""
    records = input_files(manifest)
    beside = [given.parent] if given else []
    return [_find_input(folder, record, None if k else given, beside) for k, record in enumerate(records)]


def _plan_again(manifest: Manifest, inputs: list[FoundInput], folder: Path) -> RunPlan:
    from gaussmi.pipeline.simulation_run import Size, plan_design, plan_self_check
    from gaussmi.pipeline.study_run import plan_study
    from gaussmi.study.documents import Document, overlay
    from gaussmi.study.loading import study_from

    data = str(inputs[0].path) if inputs else None
    joined = [str(one.path) for one in inputs[1:]]
    if manifest["kind"] == "simulation":
        design = Document(manifest["design"] | {"published": data}, "the recorded design")
        exact = tuple(name.replace("[", "[[]") for name in manifest["scenarios"])
        return plan_design(design, Size("full", manifest["replicates"], exact))
    joins = [
        join | {"path": path} for join, path in zip(manifest["study"]["data"].get("join", ()), joined, strict=True)
    ]
    content = overlay(manifest["study"], {"data": {"path": data, "download": None, "join": joins}})
    study = study_from(Document(content, "the recorded study"))
    if manifest["kind"] == "study":
        return plan_study(study, folder)
    return plan_self_check(study, Size("full", manifest["replicates"]))


def _agree(first: Path, second: Path) -> bool:
    """Return whether two CSV files hold the same text and, to rounding, the same numbers."""

    def same(a: str, b: str) -> bool:
        try:
            return a == b or isclose(float(a), float(b), rel_tol=ROUNDING, abs_tol=ROUNDING)
        except ValueError:
            return False

    try:
        with first.open(encoding="utf-8", newline="") as a, second.open(encoding="utf-8", newline="") as b:
            rows = zip(csv.reader(a), csv.reader(b), strict=True)
            return all(same(*cells) for pair in rows for cells in zip(*pair, strict=True))
    except (OSError, ValueError):
        return False


def recomputed_differences(
    folder: Path,
    manifest: Manifest,
    inputs: list[FoundInput],
    execution: Execution,
    say: Callable[[str], None],
    watch: Callable[[str], None],
) -> list[str]:
    """Run the recorded study in a temporary folder, and return a line for each result table that differs."""
    recorded = manifest["versions"]["gaussmi"]
    if recorded != VERSION:
        say(
            f"The release differs: gaussmi {recorded} made this folder, and this is {VERSION}. Its methods and "
            f"tables have changed, so differences below are no sign of damage. Install gaussmi {recorded} to "
            "reproduce the folder exactly."
        )
    elif manifest["code_digest"] != code_digest():
        say("The code or its libraries differ from those of the recorded run; the manifest has their versions.")
    with TemporaryDirectory(prefix="gaussmi-verify-") as temporary, waiting_engine() as engine:
        fresh = Path(temporary)
        launch(engine, _plan_again(manifest, inputs, fresh), fresh, execution, watch)
        again = read_manifest(fresh)["artifacts"]
        tables = [name for name in manifest["artifacts"] if name.endswith(".csv")]
        unlike = [name for name in tables if again.get(name, {}).get("sha256") != manifest["artifacts"][name]["sha256"]]
        different = [name for name in unlike if not _agree(folder / name, fresh / name)]
    say(
        f"Recomputed {len(tables)} tables: {len(tables) - len(unlike)} byte for "
        f"byte, {len(unlike) - len(different)} to rounding."
    )
    return [f"differs when recomputed: {name}" for name in different]
