"""Making the plan of a simulation: a design file's scenarios, or the self-check of a study."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from gaussmi.core.errors import InputError
from gaussmi.intake.read_dataset import read_dataset
from gaussmi.outputs.project import code_digest, versions
from gaussmi.pipeline.manifest import input_files
from gaussmi.pipeline.run_plan import RunPlan, block_label, path_names
from gaussmi.pipeline.study_run import input_record, study_source
from gaussmi.simulation.design_file import SimulationDesign
from gaussmi.simulation.lookalike import check_imitable
from gaussmi.simulation.published import read_published
from gaussmi.simulation.synthetic import build_synthetic, study_of
from gaussmi.stages.prepare.plan.groups import blank_by_events
from gaussmi.stages.prepare.prepared import prepare
from gaussmi.study.documents import Document, validate
from gaussmi.study.schema import Study

SELF_CHECK_REPLICATES = {"quick": 40, "full": 200}
SELF_CHECK_BLOCK = 10
QUICK_IMPUTATIONS = 10


@dataclass(frozen=True)
class Size:
    """How much of a simulation to run."""

    preset: str = "quick"
    replicates: int | None = None
    only: tuple[str, ...] = ()


def _blocks(replicates: int, size: int) -> list[str]:
    return [block_label(range(first, min(first + size, replicates + 1))) for first in range(1, replicates + 1, size)]


def _plan(kind: str, source: dict[str, Any], scenarios: dict[str, Any], block: int, cells: int) -> RunPlan:
    source |= {"versions": versions(), "code_digest": code_digest()}
    parts = path_names(scenarios)
    named = {parts[name]: {"name": name, "seed": source["seed"], **scenario} for name, scenario in scenarios.items()}
    targets = {name: scenario.get("entry", {}).get("targets", ["population"]) for name, scenario in scenarios.items()}
    shared = {"targets": targets}
    return RunPlan(kind, source, _blocks(source["replicates"], block), cells, shared, scenarios=named)


def plan_design(document: Document, size: Size) -> RunPlan:
    design, is_quick = validate(SimulationDesign, document), size.preset == "quick"
    chosen = design.scenarios(document.origin, list(size.only) or (design.quick.only if is_quick else []))
    cells = 0
    for name, entry in chosen.items():
        try:
            world = build_synthetic(entry)
            study_of(entry, world)
        except InputError as error:
            raise InputError(f"{document.origin}, scenario '{name}': {error}") from None
        cells = max(cells, world.n_subjects * len(world.labels))
    content = design.model_dump(mode="json")
    source: dict[str, Any] = {
        "design": content,
        "scenarios": list(chosen),
        "seed": design.seed,
        "replicates": size.replicates or (design.quick.replicates if is_quick else design.replicates),
        "input": None,
    }
    if design.published:
        source["input"] = input_record(document.folder / design.published)
        content["published"] = source["input"]["path"]
        read_published(Path(content["published"]))
    scenarios = {name: {"entry": entry.model_dump(mode="json")} for name, entry in chosen.items()}
    warnings = {event.sentence() for entry in chosen.values() for event in blank_by_events(entry.imputation.by)}
    return replace(_plan("simulation", source, scenarios, design.block_size, cells), warnings=sorted(warnings))


def plan_self_check(study: Study, size: Size) -> RunPlan:
    if size.only:
        raise InputError("--only chooses among a design's scenarios, and a study has just one.")
    dataset = read_dataset(study)
    check_imitable(study, dataset)
    if size.preset == "quick":
        fewer = {"n_imputations": min(study.imputation.n_imputations, QUICK_IMPUTATIONS)}
        study = study.model_copy(update={"imputation": study.imputation.model_copy(update=fewer)})
    cells = prepare(study, dataset).panel.values.size
    source: dict[str, Any] = study_source(study) | {"replicates": size.replicates or SELF_CHECK_REPLICATES[size.preset]}
    scenario = {"study": source["study"], "input": [one["sha256"] for one in input_files(source)]}
    return _plan("self-check", source, {study.name: scenario}, SELF_CHECK_BLOCK, cells)
