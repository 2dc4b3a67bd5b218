"""Fitting an analysis that the study did not list: to its imputations, or to frames that a user has made of them."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from gaussmi.analysis.specification import Part
from gaussmi.core.dataset import Dataset
from gaussmi.core.errors import InputError
from gaussmi.core.events import Event
from gaussmi.core.expression import nodes
from gaussmi.core.model_fit import Fit
from gaussmi.imputation.methods import keeps_levels
from gaussmi.intake.derived_columns import with_derived
from gaussmi.intake.read_dataset import read_dataset
from gaussmi.stages.fit import fit_observed
from gaussmi.stages.in_memory import Run
from gaussmi.stages.prepare.analysis_parts import prepare_analysis
from gaussmi.stages.prepare.checks.method_checks import check_method
from gaussmi.stages.prepare.plan.arms import arm_of
from gaussmi.stages.prepare.plan.margins import inference_of
from gaussmi.study.analyses import AnalysisEntry
from gaussmi.study.documents import Document, validate
from gaussmi.study.loading import study_from
from gaussmi.study.schema import Study

if TYPE_CHECKING:
    import pandas as pd

ROLES = "gaussmi"  # the key of a frame's `attrs` that says what its columns are
Fitted = tuple[list[Fit], Sequence[Event]]


def _entry(settings: Mapping[str, Any]) -> AnalysisEntry:
    entry = validate(AnalysisEntry, Document(dict(settings), "fit"))
    if entry.weighted:
        raise InputError("`weighted` imputes nothing. List that analysis in the study, and use analyze.")
    return entry


def _with_derived_columns(dataset: Dataset, study: Study, entry: AnalysisEntry) -> Dataset:
    """Add the derived columns that the run lacks. The subgroup is made anew, as the run may have one of its name."""
    for name, tree in study.derivations().items():
        if name == entry.subgroup or name not in dataset.named:
            others = tuple(column for column in dataset.columns if column.name != name)
            dataset = with_derived(replace(dataset, columns=others), name, tree, name)
    return dataset


def fit_imputations(run: Run, method: str, settings: Mapping[str, Any]) -> Fitted:
    """Fit an analysis to each of one method's completed data sets."""
    entry = _entry(settings)
    content = run.study.model_dump() | {"analyses": [settings], "sensitivity": [], "published": []}
    study = study_from(Document(content))
    for name in study.sources(*entry.columns()):
        if name not in run.prepared.dataset.named:
            raise InputError(f"'{name}' was not in the imputation. Add it to data.covariates, and impute again.")
    if not keeps_levels(method):
        check_method(study, run.prepared.panel, method)
    dataset = _with_derived_columns(run.prepared.dataset, study, entry)
    parts, events = prepare_analysis(entry.plain(), dataset, arm_of(study, dataset))
    with_columns = replace(run, prepared=replace(run.prepared, dataset=dataset))
    inference = inference_of(entry, parts, dataset)
    return [replace(fit, inference=inference) for fit in with_columns.fits(method, entry.plain(), parts)], events


def roles_of_columns(study: Study, dataset: Dataset, id_column: str) -> dict[str, Any]:
    """Return what a completed frame must remember for `fit_frames`."""
    data = study.data
    return {
        "id": id_column,
        "time": data.time,
        "n_visits": dataset.n_visits,
        "outcomes": data.outcomes,
        "types": {
            c.name: c.kind for c in dataset.columns if c.kind in ("nominal", "continuous") and c.role != "carried"
        },
        "design": {key: name for key in ("weights", "strata", "cluster") if (name := getattr(data, key))},
        "has_skips": any(column.skip is not None for column in dataset.outcomes),
    }


def _remembered_roles(frames: Sequence["pd.DataFrame"]) -> Mapping[str, Any]:
    roles: Mapping[str, Any] | None = getattr(frames[0], "attrs", {}).get(ROLES) if frames else None
    if roles is None or not all(hasattr(frame, "columns") for frame in frames):
        raise InputError(
            "fit takes the result of gaussmi.impute, or a list of its frames, filtered or with columns added. These "
            "no longer say which column is the id or the time, as happens in a merge. Set frame.attrs = "
            "imputations[0].attrs for each."
        )
    return roles


def _study_of_frames(
    entry: AnalysisEntry, settings: Mapping[str, Any], roles: Mapping[str, Any], frame: "pd.DataFrame"
) -> Study:
    """Return the study that reads a completed frame, and has this one analysis."""
    response = entry.formulas()[0].response if entry.formula else None
    outcomes = [response] if response in frame else entry.variables or roles["outcomes"]
    used = set(entry.columns())
    data = {"missing": [], **roles["design"]}
    data["types"] = {name: kind for name, kind in roles["types"].items() if name in used}
    if roles["time"]:
        data |= {"id": roles["id"], "time": roles["time"], "outcome": outcomes}
    else:
        data["variables"] = outcomes
    if roles["has_skips"] and entry.traits.has_working_association:  # any other would stand in for the dead
        settings = {**settings, "association": "independence"}
    return study_from(Document({"data": data, "analyses": [settings]}))


def _check_visits_kept(study: Study, roles: Mapping[str, Any], frame: "pd.DataFrame") -> None:
    looks_back = any(node[0] in ("lag", "first") for tree in study.derivations().values() for node in nodes(tree))
    if looks_back and roles["time"] and len(frame) < roles["n_visits"] * frame[roles["id"]].nunique():
        raise InputError(
            "lag() and first() need every visit, and these frames have lost some. Choose the visits with "
            "visits=[...], or add that column before filtering."
        )


def _with_choices_of(first: Part, part: Part) -> Part:
    if not part.design or not first.design:
        return part
    return replace(part, design=replace(part.design, choices=first.design.choices))


def fit_frames(frames: Sequence["pd.DataFrame"], settings: Mapping[str, Any]) -> Fitted:
    """Fit each frame's rows. The first decides the kind of standard errors for all, and gives the events."""
    entry = _entry(settings)
    roles = _remembered_roles(frames)
    study = _study_of_frames(entry, settings, roles, frames[0])
    analysis = study.analyses[0].plain()
    fits: list[Fit] = []
    for frame in frames:
        _check_visits_kept(study, roles, frame)
        dataset = read_dataset(study, frame)
        parts, events = prepare_analysis(analysis, dataset, arm_of(study, dataset))
        if not fits:
            first_parts = parts
            first_events = events
            inference = inference_of(entry, parts, dataset)
        fits.append(fit_observed(analysis, tuple(map(_with_choices_of, first_parts, parts)), dataset))
    return [replace(fit, inference=inference) for fit in fits], first_events
