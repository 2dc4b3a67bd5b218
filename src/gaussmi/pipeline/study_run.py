"""Making the plan of a study's run. This reads and checks everything, so bad input stops before any job."""

import json
from dataclasses import asdict, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from gaussmi.core.atomic import sha256_of
from gaussmi.core.errors import InputError
from gaussmi.core.safe_text import WINDOWS_DEVICE
from gaussmi.imputation.methods import METHODS
from gaussmi.imputation.sensitivity.departure import ReferenceBased, TippingGrid
from gaussmi.intake.read_dataset import data_file, read_dataset
from gaussmi.outputs.project import code_digest, versions
from gaussmi.pipeline.ownership import check_folder
from gaussmi.pipeline.run_plan import STAGED, STATE, RunPlan, block_label, on_treatment_name, path_name, path_names
from gaussmi.pipeline.store import digest, save
from gaussmi.study.schema import Study

if TYPE_CHECKING:
    from gaussmi.stages.prepare.prepared import Prepared


def results_folder(name: str) -> Path:
    """Return the default folder of a study or design."""
    is_plain = name.isprintable() and len(name) <= 100 and name[0] not in ".-~" and not set(name) & set('/\\{}<>:"|?*')
    is_plain = is_plain and name[-1] not in ". " and not WINDOWS_DEVICE.fullmatch(name)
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
        "joined": [input_record(Path(join.path)) for join in study.data.join],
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


def _prepared_files(
    study: Study, prepared: "Prepared", analyses: dict[str, str], scenarios: dict[str, str]
) -> dict[str, Any]:
    from gaussmi.stages.prepare.plan.arms import shown_arms

    plans = prepared.plans | {on_treatment_name(method): plan for method, plan in prepared.on_treatment.items()}
    return {
        "dataset.npz": prepared.dataset,
        "panel.npz": prepared.panel,
        "arms.npz": shown_arms(study, prepared.dataset),
        "events.json": prepared.events,
        "plan.json": prepared.study_plan,
        "inferences.json": tuple(prepared.inferences.values()),
        # The reasons are in plan.json. Here, a change in their words would impute again.
        **{f"predictors/{name}.npz": replace(plan, choices=()) for name, plan in plans.items()},
        **{f"designs/{analyses[name]}.npz": design for name, design in prepared.designs.items()},
        **{f"scenarios/{scenarios[name]}.npz": one for name, one in prepared.departures.items()},
    }


def plan_study(study: Study, folder: Path) -> RunPlan:
    """Return the plan, having kept each prepared file in the folder under the digest of its content."""
    source = study_source(study)
    if plan := _stored_plan(folder, source):
        return plan
    from gaussmi.stages.correlations import wants_moments
    from gaussmi.stages.prepare.prepared import prepare

    prepared, seed = prepare(study, read_dataset(study)), study.imputation.seed
    analyses = path_names(entry.name for entry in study.analyses)
    scenarios = path_names(
        prepared.departures, [*study.imputation.methods, *map(on_treatment_name, prepared.on_treatment)]
    )
    files = _prepared_files(study, prepared, analyses, scenarios)
    names = {
        "methods": study.imputation.methods,
        "analyses": {part: name for name, part in analyses.items()},
        "scenarios": {part: name for name, part in scenarios.items()},
    }
    plan = RunPlan(
        kind="study",
        source=source,
        blocks=[block_label(block) for block in prepared.blocks],
        cells=prepared.panel.values.size,
        shared={
            "input": source["input"]["sha256"],
            "names": names,
            "arm": prepared.arm,
            "checked": study.imputation.checked_methods,
            "wants_moments": wants_moments(prepared.plans.values()),
        },
        methods={
            name: {"name": name, "seed": seed, "options": options, "gaussian": METHODS[name].gaussian}
            for name, options in prepared.options.items()
        },
        on_treatment=list(prepared.on_treatment),
        analyses={analyses[entry.name]: asdict(entry.plain()) for entry in study.analyses},
        scenarios={
            scenarios[name]: {
                "name": name,
                "method": one.method,
                "analysis": analyses[one.analysis] if isinstance(one, TippingGrid) else "",
                "on_treatment": isinstance(one, ReferenceBased) and one.is_on_treatment,
            }
            for name, one in prepared.departures.items()
        },
        staged={file: digest(value) + Path(file).suffix for file, value in files.items()},
        output=source["study"]["output"],
        warnings=[event.sentence() for event in prepared.events if event.level == "warning"],
    )
    check_folder(folder, plan)
    for file, name in plan.staged.items():
        if not (folder / STAGED / name).exists():
            save(folder / STAGED / name, files[file])
    return plan
