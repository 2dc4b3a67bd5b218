"""Deaths and composite events after dropout: what their hazards may depend on, and what the study assumes of them."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from gaussmi.core.arrays import Bools, Floats, Ints
from gaussmi.core.choices import Choice
from gaussmi.core.dataset import Dataset
from gaussmi.core.errors import counted
from gaussmi.core.events import Event, note, warning
from gaussmi.core.panel import Panel
from gaussmi.core.risks import Risks
from gaussmi.imputation.absorbing import unknown_fates
from gaussmi.numerics.ranks import standardized_ranks
from gaussmi.numerics.standardize import Standardizer
from gaussmi.stages.prepare.plan.context_terms import off_treatment
from gaussmi.study.schema import Study

KEY = "data.followed_until"
# The key matters if the events to be expected after dropout are this many standard errors of the count of known ones.
MATTERS = 0.25


def _first_visits(cells: Bools) -> Ints:
    return np.asarray(np.where(cells.any(1), cells.argmax(1), cells.shape[1]))


def _after(dataset: Dataset, *strategies: str) -> Bools:
    """Return the cells that an event with one of these strategies decides."""
    nothing = np.zeros((dataset.n_subjects, dataset.n_visits), dtype=bool)
    return np.asarray(
        np.any([nothing, *(one.affected for one in dataset.intercurrent if one.strategy in strategies)], 0)
    )


def _baseline_covariates(study: Study, dataset: Dataset, arm: str | None) -> Floats:
    """Return those that the study lists or analyses: a number's ranks, or dummies. A missing value is at the mean."""
    named = {*study.data.predictors, *study.sources(*(name for one in study.analyses for name in one.columns()))}
    columns = [np.empty((dataset.n_subjects, 0))]
    for column in dataset.covariates:
        if column.name not in named or column.name == arm or column.values.shape != (dataset.n_subjects, 1):
            continue
        if column.kind == "nominal":
            dummies = np.where(np.isnan(column.values), np.nan, column.values == np.arange(1, len(column.levels)))
            columns.append(dummies - np.nanmean(dummies, axis=0))
        else:
            columns.append(standardized_ranks(column.values[:, 0]))
    if dataset.sampling:
        columns.append(standardized_ranks(dataset.sampling.weight))
    values = np.nan_to_num(np.column_stack(columns))
    return Standardizer.whitening(values)(values)[:, 1:]


def _log_steps(dataset: Dataset) -> Floats:
    steps = np.diff(dataset.schedule)
    if not len(steps) or steps.min() <= 0:
        return np.zeros(dataset.n_visits)
    return np.concatenate([[0], np.log(steps) - np.log(steps).mean()])


def _has_unknown_fates(panel: Panel) -> bool:
    return any(series.has_own_hazard and unknown_fates(panel, series).any() for series in panel.series)


def with_risks(panel: Panel, study: Study, dataset: Dataset, arm: str | None) -> Panel:
    """Add what the hazards need, if there are composite events, or deaths or absorptions that are not all known."""
    composites = {
        event.name: _first_visits(event.affected)
        for event in dataset.intercurrent
        if event.strategy == "composite" and event.affected.any()
    }
    has_events = bool(composites) or dataset.has_unknown_deaths
    has_absorption = study.imputation.absorbing_hazard and _has_unknown_fates(panel)
    if not has_events and not has_absorption:
        return panel
    sampling = dataset.sampling
    risks = Risks(
        death=dataset.first_terminal,
        composites=composites,
        hypothetical=_first_visits(_after(dataset, "hypothetical")),
        arm=dataset[arm].values[:, 0].astype(int) if arm else np.zeros(dataset.n_subjects, dtype=int),
        covariates=_baseline_covariates(study, dataset, arm),
        cluster=sampling.unit if sampling and sampling.has_clusters else None,
        is_off_treatment=off_treatment(dataset),
        log_steps=_log_steps(dataset),
    )
    return replace(panel, risks=risks if has_events else None, absorption=risks if has_absorption else None)


def _kinds(dataset: Dataset) -> Iterator[tuple[str, Ints, bool]]:
    """Yield each kind of event that ends a record: its words, its first visits, and whether it is a level."""
    if (dataset.first_terminal < dataset.n_visits).any():
        yield "deaths", dataset.first_terminal, False
    for event in dataset.intercurrent:
        if event.strategy == "composite" and event.affected.any():
            yield f"events '{event.name}'", _first_visits(event.affected), False
    for outcome in dataset.repeated_outcomes:
        for level in outcome.absorbing:
            yield f"subjects reaching '{outcome.levels[level]}'", _first_visits(outcome.values == level), True


def _after_dropout(dataset: Dataset) -> Bools:
    """Return the missed visits that no attended one follows, in subjects whom no known event decides."""
    is_missed = np.all([outcome.to_impute for outcome in dataset.repeated_outcomes], axis=0)
    is_undecided = ~_after(dataset, "composite", "hypothetical").any(1, keepdims=True)
    return np.asarray(np.logical_and.accumulate(is_missed[:, ::-1], axis=1)[:, ::-1] & is_undecided)


def _expected_among(cells: Bools, first: Ints) -> float:
    """Return how many events these cells would hold, at each visit's crude hazard in the other cells."""
    visits = np.arange(cells.shape[1])
    at_risk = (visits <= first[:, None]) & ~cells
    hazard = (visits == first[:, None]).sum(0) / np.maximum(at_risk.sum(0), 1)
    return float((1 - np.prod(1 - hazard * cells, axis=1)).sum())


def _assumptions(study: Study, dataset: Dataset) -> Iterator[Event]:
    """Warn where a study that leaves the key out rests on its default."""
    unseen = _after_dropout(dataset)
    left = counted(int(unseen.any(1).sum()), "subject")
    death = study.data.death
    column = death.at if death and death.where else "a column of the times to which they are known"
    for words, first, is_level in _kinds(dataset):
        expected = _expected_among(unseen, first)
        if expected < max(1, MATTERS * np.sqrt((first < dataset.n_visits).sum())):
            continue
        assumed = "are taken to be unknown, and are imputed" if is_level else "are taken to be known, and to be none"
        what = (
            f"In {left} who left early, later {words} {assumed}; at the others' rate there would be about "
            f"{expected:.0f}. Say how long they are known with {KEY}: last_visit, end, or {column}."
        )
        yield warning("prepare", "follow_up_assumed", what)


def _consequences(study: Study, dataset: Dataset, panel: Panel) -> Iterator[Event]:
    """Tell what is done about the events that are unknown, and what is not."""
    assert dataset.followed is not None
    is_lost = dataset.followed < dataset.n_visits
    is_undecided = is_lost & ~_after(dataset, "composite", "hypothetical").any(1)
    for words, _, _ in _kinds(dataset):
        what = (
            f"{counted(int(is_lost.sum()), 'subject')} were not followed to the last visit. Later {words} are imputed."
        )
        yield note("prepare", "events_imputed", what)
    n_on_treatment = int((is_undecided & ~off_treatment(dataset).any(1)).sum())
    if n_on_treatment and off_treatment(dataset).any():
        what = (
            f"{counted(n_on_treatment, 'subject')} had no treatment-policy event by {KEY}, and are imputed as if they "
            "never had one: only deaths and composite events are imputed. If leaving ended their treatment, give them "
            "that event when they left."
        )
        yield warning("prepare", "policy_unknown", what)
    if panel.risks is None:
        return
    for analysis in (analysis for analysis in study.analyses if analysis.weighted):
        what = f"The weighted fit imputes nothing, so it takes the subjects to have had no event after {KEY}."
        yield warning("prepare", "weights_ignore_follow_up", what, f"analysis {analysis.name}")


def follow_up_events(study: Study, dataset: Dataset, panel: Panel) -> list[Event]:
    if not dataset.time:
        return []
    if dataset.followed is None:
        return list(_assumptions(study, dataset))
    return list(_consequences(study, dataset, panel)) if dataset.has_unknown_events else []


def follow_up_choices(dataset: Dataset, panel: Panel) -> Iterator[Choice]:
    """Yield how an unknown absorption is imputed, and how long each kind of event is known by default."""
    if panel.absorption:
        yield Choice(
            choice="an absorbing level after follow-up",
            value="by a hazard of its own",
            reason="death seldom follows the last level as closely as the other levels do",
            key="imputation.absorbing_hazard",
        )
    if not dataset.time or dataset.followed is not None:
        return
    for words, _, is_level in _kinds(dataset):
        value = "last_visit" if is_level else "end"
        reason = (
            "an empty cell may hide a level" if is_level else "whoever has none in the file is taken to have had none"
        )
        yield Choice(choice=f"follow-up for {words}", value=value, reason=reason, key=KEY)
