"""Fitting an analysis that the study did not list: to its imputations, or to frames that a user has made of them."""

from collections.abc import Iterator, Mapping, Sequence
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


def fit_imputations(run: Run, method: str, settings: Mapping[str, Any]) -> Fitted:
    entry, dataset = _entry(settings), run.prepared.dataset
    content = run.study.model_dump() | {"analyses": [settings], "sensitivity": [], "published": []}
    study = study_from(Document(content))
    for name in (name for name in study.sources(*entry.columns()) if name not in dataset.named):
        raise InputError(f"'{name}' was not in the imputation. Add it to data.covariates, and impute again.")
    if not keeps_levels(method):
        check_method(study, run.prepared.panel, method)
    for name, tree in study.derivations().items():
        if name == entry.subgroup or name not in dataset.named:
            dataset = replace(dataset, columns=tuple(column for column in dataset.columns if column.name != name))
            dataset = with_derived(dataset, name, tree, name)
    parts, events = prepare_analysis(entry.plain(), dataset, arm_of(study, dataset))
    own = replace(run, prepared=replace(run.prepared, dataset=dataset))
    return list(own.fits(method, entry.plain(), parts)), events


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


def _datasets(frames: Sequence["pd.DataFrame"], settings: Mapping[str, Any]) -> Iterator[tuple[Study, Dataset]]:
    roles, entry = getattr(frames[0], "attrs", {}).get(ROLES) if frames else None, _entry(settings)
    if roles is None or not all(hasattr(frame, "columns") for frame in frames):
        raise InputError(
            "fit takes the result of gaussmi.impute, or a list of its frames, filtered or with columns added. These "
            "no longer say which column is the id or the time, as happens in a merge. Set frame.attrs = "
            "imputations[0].attrs for each."
        )
    used, data = set(entry.columns()), {"missing": [], **roles["design"]}
    response = entry.formulas()[0].response if entry.formula else None
    outcomes = [response] if response in frames[0] else entry.variables or roles["outcomes"]
    data["types"] = {name: kind for name, kind in roles["types"].items() if name in used}
    if roles["time"]:
        data |= {"id": roles["id"], "time": roles["time"], "outcome": outcomes[0]}
    else:
        data["variables"] = outcomes
    if roles["has_skips"] and entry.model in ("gee", "linear"):  # any other would stand in for the dead
        settings = {**settings, "association": "independence"}
    study = study_from(Document({"data": data, "analyses": [settings]}))
    looks_back = any(node[0] in ("lag", "first") for tree in study.derivations().values() for node in nodes(tree))
    for frame in frames:
        if looks_back and roles["time"] and len(frame) < roles["n_visits"] * frame[roles["id"]].nunique():
            raise InputError(
                "lag() and first() need every visit, and these frames have lost some. Choose the visits with "
                "visits=[...], or add that column before filtering."
            )
        yield study, read_dataset(study, frame)


def fit_frames(frames: Sequence["pd.DataFrame"], settings: Mapping[str, Any]) -> Fitted:
    """Fit each frame's rows. The first decides the kind of standard errors for all."""
    fits, first, events = [], list[Part](), list[Event]()
    for study, dataset in _datasets(frames, settings):
        analysis = study.analyses[0].plain()
        parts, found = prepare_analysis(analysis, dataset, arm_of(study, dataset))
        first, events = first or list(parts), events if first else list(found)
        alike = (
            replace(own, design=replace(own.design, choices=model.design.choices))
            if own.design and model.design
            else own
            for own, model in zip(parts, first, strict=False)
        )
        fits.append(fit_observed(analysis, tuple(alike), dataset))
    return fits, events
