"""Making the plan of a study's run. This reads and checks everything, so bad input stops before any job."""

import json
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Any

from gaussmi.core.atomic import sha256_of
from gaussmi.core.errors import InputError
from gaussmi.imputation.methods import METHODS
from gaussmi.intake.read_dataset import data_file, read_dataset
from gaussmi.pipeline.folder import check_folder
from gaussmi.pipeline.project import code_digest, versions
from gaussmi.pipeline.run_plan import STAGED, STATE, RunPlan, block_label, path_name
from gaussmi.pipeline.store import digest, save
from gaussmi.study.schema import Study

if TYPE_CHECKING:
    from gaussmi.stages.prepare.prepared import Prepared


def results_folder(name: str) -> Path:
    """Return the default folder of a study or design."""
    is_plain = name.isprintable() and len(name) <= 100 and name[0] not in ".-~" and not set(name) & set("/\\{}")
    return Path("results") / (name if is_plain else path_name(name))


def input_record(path: Path) -> dict[str, str]:
    try:
        return {"path": str(path), "sha256": sha256_of(path)}
    except (OSError, ValueError) as error:
        why = getattr(error, "strerror", error)
        raise InputError(f"{path}: cannot be read ({why}). The path is relative to the file that names it.") from None


def study_source(study: Study) -> dict[str, Any]:
    """Return what identifies a study's run: the top of its manifest."""
    return {
        "study": study.model_dump(mode="json"),
        "seed": study.imputation.seed,
        "input": input_record(data_file(study.data)),
        "versions": versions(),
        "code_digest": code_digest(),
    }


def _stored_plan(folder: Path, source: dict[str, Any]) -> RunPlan | None:
    """Return the folder's last plan if it still holds, which spares reading the data."""
    try:
        plan = RunPlan.from_json(json.loads((folder / STATE / "plan.json").read_bytes())["plan"])
    except (OSError, ValueError, KeyError, TypeError):
        return None
    is_staged = all((folder / STAGED / name).exists() for name in plan.staged.values())
    return plan if plan.kind == "study" and json.dumps(plan.source) == json.dumps(source) and is_staged else None


def _stage(folder: Path, study: Study, prepared: "Prepared") -> dict[str, str]:
    """Keep each prepared file under the digest of its content, and return those names by file."""
    from gaussmi.stages.missingness import arms_of

    files = {
        "dataset.npz": prepared.dataset,
        "panel.npz": prepared.panel,
        "arms.npz": arms_of(prepared.dataset, prepared.arm or study.shown_by),
        "events.json": prepared.events,
        **{f"predictors/{name}.npz": model for name, model in prepared.models.items()},
        **{f"designs/{path_name(name)}.npz": design for name, design in prepared.designs.items()},
        **{f"scenarios/{path_name(name)}.npz": plan for name, plan in prepared.departures.items()},
    }
    staged = {file: digest(value) + Path(file).suffix for file, value in files.items()}
    for file, name in staged.items():
        if not (folder / STAGED / name).exists():
            save(folder / STAGED / name, files[file])
    return staged


def plan_study(study: Study, folder: Path) -> RunPlan:
    source = study_source(study)
    if plan := _stored_plan(folder, source):
        return plan
    from gaussmi.stages.prepare.prepared import prepare

    prepared, seed = prepare(study, read_dataset(study)), study.imputation.seed
    check_folder(folder)
    names = {
        "methods": study.imputation.methods,
        "analyses": {path_name(entry.name): entry.name for entry in study.analyses},
        "scenarios": {path_name(name): name for name in prepared.departures},
        "bases": {name: one.method for name, one in prepared.departures.items()},
    }
    return RunPlan(
        kind="study",
        source=source,
        blocks=[block_label(block) for block in prepared.blocks],
        cells=prepared.panel.values.size,
        shared={"input": source["input"]["sha256"], "names": names},
        methods={
            name: {"name": name, "seed": seed, "options": options, "gaussian": METHODS[name].gaussian}
            for name, options in prepared.options.items()
        },
        analyses={path_name(entry.name): asdict(entry.plain()) for entry in study.analyses},
        scenarios={
            path_name(name): {"name": name, "method": one.method, "analysis": one.analysis and path_name(one.analysis)}
            for name, one in prepared.departures.items()
        },
        staged=_stage(folder, study, prepared),
        output=source["study"]["output"],
    )
