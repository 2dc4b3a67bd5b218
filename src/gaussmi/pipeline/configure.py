"""The plan as the Snakefile gets it, whether `gaussmi run` or a plain `snakemake` started the workflow."""

import os
import shlex
import subprocess
import sys
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from gaussmi.core.errors import InputError
from gaussmi.outputs.project import ROOT
from gaussmi.pipeline.folder import adopt, claim
from gaussmi.pipeline.launch import only_informs
from gaussmi.pipeline.lifetime import declare_owner
from gaussmi.pipeline.ownership import check_folder
from gaussmi.pipeline.run_plan import RunPlan
from gaussmi.pipeline.snakemake_internals import check_workflow

LOCKS: list[Any] = []  # held until Snakemake ends


def _from_document(workflow: Any) -> tuple[RunPlan, Path]:
    """Read the study again: Snakemake's YAML would turn the level `no` into false."""
    from gaussmi.pipeline.study_run import plan_study, results_folder
    from gaussmi.study.documents import overlay
    from gaussmi.study.loading import as_document, study_from

    files = [Path(workflow.workdir_init, file) for file in workflow.overwrite_configfiles or ()]
    documents = [as_document(file) for file in files or [ROOT / "config" / "config.yaml"]]
    content = documents[0].content
    for extra in documents[1:]:
        content = overlay(
            content, {key: value for key, value in extra.content.items() if ("name",) in extra.lines or key != "name"}
        )
    overrides = dict(workflow.config_settings.config)
    short = {key: overrides.pop(key) for key in ("n_imputations", "seed", "methods", "by") if key in overrides}
    if "scenario" in content:
        from gaussmi.pipeline.simulation_run import Size, plan_design

        size = Size(overrides.pop("preset", "quick"), overrides.pop("replicates", None))
        plan = plan_design(replace(documents[0], content=overlay(content, overrides | short)), size)
        return plan, results_folder(plan.source["design"]["name"])
    study = study_from(replace(documents[0], content=overlay(overlay(content, overrides), {"imputation": short})))
    folder = Path() if workflow.overwrite_workdir else results_folder(study.name)
    return plan_study(study, folder), folder


def _from_module(config: Mapping[str, Any], folder: Path) -> RunPlan:
    """Plan the study that another workflow gives as a module's `config`: its content, or `study: PATH`."""
    from gaussmi.pipeline.study_run import plan_study
    from gaussmi.study.loading import load_study

    return plan_study(load_study(config["study"] if set(config) == {"study"} else dict(config)), folder)


def configure(workflow: Any, config: Mapping[str, Any]) -> tuple[RunPlan, str]:
    """Return the plan, and the folder that the workflow works in."""
    # Snakemake puts the interpreter's path into shell commands without quoting it.
    if Path(sys.executable).exists():
        sys.executable = subprocess.list2cmdline([sys.executable]) if os.name == "nt" else shlex.quote(sys.executable)
    is_running = workflow.is_main_process and not only_informs(sys.argv[1:])
    if "plan" in config:
        if is_running:
            declare_owner(Path())
        return RunPlan.from_json(config["plan"]), "."
    try:
        check_workflow(workflow)
        modifier, prefix = workflow.modifier, ""
        while modifier and not (modifier.is_module and modifier.parent_modifier):  # the main workflow has no parent
            modifier = modifier.parent_modifier
        if modifier:
            prefix = modifier.path_modifier.prefix or ""
            plan, folder = _from_module(config, Path(prefix)), Path(prefix)
        else:
            plan, folder = _from_document(workflow)
        if is_running:  # as `gaussmi run` does before it starts Snakemake
            check_folder(folder, plan)
            LOCKS.append(claim(folder))
            adopt(folder, plan)
            declare_owner(folder)
    except InputError as error:
        print(f"Error: {error}", file=sys.stderr, flush=True)
        os._exit(2)  # Snakemake would wrap an exception, SystemExit too, in a traceback and exit 1
    # Read back as `gaussmi run` would pass it, so that a rule's settings compare equal either way.
    return replace(RunPlan.from_json(plan.to_json()), prefix=prefix), "." if modifier else str(folder)
