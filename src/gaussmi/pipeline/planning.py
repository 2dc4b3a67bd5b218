"""Making the plan of a study's run. This reads and checks everything, so bad input stops before any job."""

import json
from dataclasses import asdict
from pathlib import Path
from typing import Any

from gaussmi.atomic import sha256_of
from gaussmi.errors import InputError
from gaussmi.imputers import METHODS
from gaussmi.pipeline.plan import STATE, RunPlan, block_label, slug
from gaussmi.pipeline.project import code_digest, versions
from gaussmi.pipeline.store import digest
from gaussmi.preparation.building import data_file, read_dataset
from gaussmi.study.schema import Study


def results_folder(name: str) -> Path:
    """Return the default folder of a study or design."""
    is_plain = name.isprintable() and len(name) <= 100 and name[0] not in ".-~" and not set(name) & set("/\\{}")
    return Path("results") / (name if is_plain else slug(name))


def input_record(path: Path) -> dict[str, str]:
    try:
        return {"path": str(path), "sha256": sha256_of(path)}
    except (OSError, ValueError) as error:
        why = getattr(error, "strerror", error)
        raise InputError(f"{path}: cannot be read ({why}). The path is relative to the file that names it.") from None


def stored_plan(folder: Path, key: str) -> RunPlan | None:
    """Return the folder's last plan if it still holds, which spares reading the data."""
    try:
        stored = json.loads((folder / STATE / "plan.json").read_bytes())["plan"]
        return RunPlan(**stored) if stored["key"] == key else None
    except (OSError, ValueError, KeyError, TypeError):
        return None


def plan_study(study: Study, folder: Path) -> RunPlan:
    content = study.model_dump(mode="json")
    data = input_record(data_file(study.data))
    key = digest(content, data, code_digest())
    if plan := stored_plan(folder, key):
        return plan
    from gaussmi.stages.missingness import arms_of
    from gaussmi.stages.prepare import prepare

    prepared, seed = prepare(study, read_dataset(study)), study.imputation.seed
    panel, dataset = digest(prepared.panel), digest(prepared.dataset)
    methods = {
        name: {
            "name": name,
            "seed": seed,
            "options": prepared.options[name],
            "gaussian": METHODS[name].gaussian,
            "data": digest(panel, model),
        }
        for name, model in prepared.models.items()
    }
    analyses: dict[str, dict[str, Any]] = {}
    for entry in study.analyses:
        design = prepared.designs[entry.name]
        used = [
            prepared.dataset[name]
            for name in (*(design.columns if design else entry.variables or ()), entry.by)
            if name
        ]
        labels = [column.levels for column in prepared.dataset.outcomes]
        analyses[slug(entry.name)] = {
            "entry": asdict(entry.plain()),
            "data": digest(panel, design, used, labels),
        }
    scenarios = {
        slug(name): {
            "name": name,
            "method": one.method,
            "analysis": one.analysis and slug(one.analysis),
            "data": digest(one),
        }
        for name, one in prepared.plans.items()
    }
    shared: dict[str, Any] = {
        "study": {key: content[key] for key in ("data", "imputation", "analyses", "sensitivity")} | {"name": "study"},
        "input": data["sha256"],
        "panel": panel,
        "dataset": dataset,
        "arms": digest(arms_of(prepared.dataset, study.shown_by)),
        "names": {
            "methods": list(methods),
            "analyses": {key: value["entry"]["name"] for key, value in analyses.items()},
            "bases": {value["name"]: value["method"] for value in scenarios.values()},
            "scenarios": {key: value["name"] for key, value in scenarios.items()},
        },
    }
    # Settings that prepare never reads would only rerun it for nothing.
    shared["study"]["imputation"] = {
        key: value for key, value in content["imputation"].items() if key not in ("seed", "n_imputations", "block_size")
    }
    source = {
        "study": content,
        "seed": seed,
        "input": data,
        "versions": versions(),
        "code_digest": code_digest(),
    }
    blocks = [block_label(block) for block in prepared.blocks]
    plan = RunPlan(
        "study",
        key,
        code_digest(),
        source,
        blocks,
        prepared.panel.values.size,
        shared,
        methods,
        analyses,
        scenarios,
        content["output"],
    )
    return RunPlan(**json.loads(json.dumps(asdict(plan))))
