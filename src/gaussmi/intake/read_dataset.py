"""From a study to its Dataset: which columns to read, and putting them together."""

from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from gaussmi.core.arrays import Floats, Ints
from gaussmi.core.dataset import Column, Dataset
from gaussmi.core.errors import InputError, counted, listing, suggestion
from gaussmi.core.events import note
from gaussmi.core.expression import inputs_of, nodes
from gaussmi.intake.assembly import assembled
from gaussmi.intake.cells import natural_key
from gaussmi.intake.cluster_columns import with_cluster_columns
from gaussmi.intake.columns import Builder
from gaussmi.intake.derived_columns import with_derived
from gaussmi.intake.downloads import downloaded_file
from gaussmi.intake.event_times import EventTimes
from gaussmi.intake.follow_up import with_survivors_filled
from gaussmi.intake.formats.request import Request
from gaussmi.intake.history import History, read_death_times, read_history
from gaussmi.intake.intercurrent import with_composite_values, with_intercurrent
from gaussmi.intake.layout import lay_out
from gaussmi.intake.raw_table import RawTable
from gaussmi.intake.read_file import read_file
from gaussmi.intake.redcap import CHECKBOX, REDCAP_ARM, REDCAP_EVENT, with_redcap_arm
from gaussmi.intake.sampling_design import with_sampling
from gaussmi.intake.several_outcomes import as_one_record
from gaussmi.intake.subjects import ADAM_SELECTORS
from gaussmi.intake.timeline import Timeline
from gaussmi.numerics.rows import distinct_rows
from gaussmi.study.data import Data
from gaussmi.study.schema import Study

if TYPE_CHECKING:
    import pandas as pd


def data_file(data: Data) -> Path:
    """Return the file that holds the study's data."""
    if data.download:
        return downloaded_file(data.download)
    if not data.path:
        raise InputError("data.path: the study names no data file. In Python, data=frame may stand in for it.")
    return Path(data.path)


def _groupings(study: Study) -> dict[str, str]:
    """Return the columns that form groups, each with the key that says so."""
    keys = {study.imputation.by_column: "imputation.by"}
    for analysis in study.analyses:
        compared = analysis.formulas()[0].columns if analysis.traits.compares_groups else ()
        keys |= dict.fromkeys((analysis.by, *(analysis.strata or ()), *compared), f"analysis '{analysis.name}'")
    keys |= {scenario.group: f"sensitivity '{scenario.name}'" for scenario in study.sensitivity}
    return {name: key for name, key in keys.items() if name}


def _covariates(study: Study) -> dict[str, str]:
    """Return the listed covariates and then any other columns that the study uses, each with its key."""
    data, further, derived = study.data, _groupings(study), study.derivations()
    further |= {source: f"derive.{name}" for name in study.derived_columns() for source in study.sources(name)}
    for analysis in study.analyses:
        further |= dict.fromkeys(study.sources(*analysis.columns()), f"analysis '{analysis.name}'")
    for method in study.imputation.methods:
        for key in ("predictors", "propensity_predictors"):
            for entry in study.imputation.options(method).get(key) or ():
                further |= dict.fromkeys(study.predictor_formula(entry).columns, f"imputation.{method}.{key}")
    listed = {name: "data.arm" if name == data.arm else "data.covariates" for name in data.predictors}
    further |= {name: "data.at_baseline" for name in data.at_baseline if name not in data.sampling_columns}
    taken = (data.ids[0] if len(data.ids) == 1 else None, data.time, *data.outcomes, *data.carry, *listed, *derived)
    return listed | {name: further[name] for name in sorted(further) if name not in taken}


def _recorded(study: Study) -> dict[str, str]:
    """Return the columns that the study only looks things up in, each with its key."""
    data = study.data
    keys = {used: key for name, key in study.timing_columns().items() for used in inputs_of(study.written_out(name))}
    for scenario in study.sensitivity:
        keys |= dict.fromkeys((*scenario.where, *scenario.baseline_columns), f"sensitivity '{scenario.name}'")
    taken = (data.time, *data.outcomes, *_covariates(study), *study.derivations())
    return {name: key for name, key in (data.sampling_columns | keys).items() if name not in taken}


def _perhaps_labels(study: Study) -> dict[str, str]:
    """Return the names that `derive` tests for equality with, each with what to do if it is no column."""
    tests = [node for tree in study.derivations().values() for node in nodes(tree) if node[0] in ("Is", "IsNot")]
    names = [test[2][1] for test in tests if test[2][0] == "input"]
    return {name: f'If it is a label, write it in quotes: "{name}". ' for name in names}


def _request(study: Study) -> Request:
    data = study.data
    wanted = dict.fromkeys(data.ids, "data.id")
    if data.columns or data.variables:
        wanted |= dict.fromkeys(data.outcome_columns, "data.columns" if data.columns else "data.variables")
    else:
        wanted |= {str(data.time): "data.time"} | dict.fromkeys(data.outcomes, "data.outcome")
    wanted = wanted | _covariates(study) | _recorded(study) | dict.fromkeys(data.carry, "data.carry")
    conditions = (
        dict.fromkeys(data.where, "data.where")
        | dict.fromkeys(data.rows, "data.rows")
        | ({data.origin: "data.origin"} if data.origin else {})
    )
    conditions |= {name: "data.asked_if" for columns in data.asked_if.values() for name in columns}
    wanted |= {name: key for name, key in conditions.items() if name not in (*wanted, data.time, *data.outcomes)}
    of_files = [name for join in data.join for pair in join.pairs(data.ids).items() for name in pair]
    of_files += [data.spread.names, *data.spread.values] if data.spread else []
    for key in ("levels", "missing", "types", "bounds", "asked_if", "recode"):
        known = data.outcomes if key == "asked_if" else [*wanted, *data.outcomes]
        known = list(dict.fromkeys(known + of_files if key == "recode" else known))
        for name in setting if isinstance(setting := getattr(data, key), dict) else ():
            if name not in known:
                raise InputError(f"data.{key}: '{name}' is not a column that it applies to. {suggestion(name, known)}")
    words = [
        *(level for name in (*wanted, *data.outcomes) for level in data.levels_of(name) or ()),
        *(data.visit_of or data.kept_visits),
    ]
    optional = [*ADAM_SELECTORS, *([REDCAP_ARM] if data.time == REDCAP_EVENT else [])]
    wanted = {name: key for name, key in wanted.items() if name != REDCAP_ARM or name not in optional}
    return Request(
        wanted,
        header=data.header,
        names=data.names,
        sheet=data.sheet,
        delimiter=data.delimiter,
        encoding=data.encoding,
        words=words,
        optional=optional,
        checkboxes=[name for name in data.outcomes if CHECKBOX.fullmatch(name)],
        remedies=_perhaps_labels(study),
    )


def _id_order(ids: list[str]) -> Ints:
    if all(len(label) < 18 and label.isascii() and label.isdigit() for label in ids):
        return np.lexsort((np.array(ids), np.array(ids, dtype=np.int64)))
    return np.array(sorted(range(len(ids)), key=lambda k: natural_key(ids[k])))


def _canonical_order(dataset: Dataset, leading: list[str], last_keys: list[Floats]) -> Ints:
    """Order the subjects by their data, `leading` columns first; ids only break ties."""
    n, by_id = dataset.n_subjects, dataset.id_order
    keyed = sorted((c for c in dataset.columns if len(c.values) == n), key=lambda c: c.name not in leading)
    keys = [c.values for c in keyed if c.role != "carried"] + [c.skip for c in keyed if c.skip is not None]
    return by_id[np.argsort(distinct_rows(np.column_stack([*keys, *last_keys])[by_id])[1], kind="stable")]


def _reordered(dataset: Dataset, order: Ints) -> Dataset:
    n, by_id = dataset.n_subjects, dataset.id_order

    def reordered(column: Column) -> Column:
        if len(column.values) < n:
            return column
        skip, ended = (None if own is None else own[order] for own in (column.skip, column.ended))
        return replace(column, values=column.values[order], skip=skip, ended=ended)

    columns = tuple(map(reordered, dataset.columns))
    return replace(dataset, ids=dataset.ids[order], id_order=np.argsort(order)[by_id], columns=columns)


def _scores(study: Study) -> set[str]:
    """Return the outcomes that the study computes with, or has several of, and that no analysis needs in levels."""
    repeated = study.data.repeated_outcomes
    used = [*study.derivations(), *(repeated if len(repeated) > 1 else ())]
    in_levels = set()
    for analysis in (analysis for analysis in study.analyses if analysis.formula):
        response = analysis.formulas()[0].response or ""
        if analysis.traits.takes_scores:
            used.append(response)
        else:
            in_levels.add(response)
    return set(study.sources(*used)) & set(study.data.outcomes) - in_levels


def with_study_rules(dataset: Dataset, study: Study, history: History | None) -> Dataset:
    """Apply the sampling design, the follow-up, the intercurrent events and `derive`."""
    data = study.data
    if data.cluster and [data.cluster] == data.ids:
        raise InputError("data.cluster: is the id, and a subject's visits are treated as a cluster anyway. Remove it.")
    dataset = with_cluster_columns(with_sampling(dataset, data), study.imputation.cluster_level)
    if history:
        dataset = replace(dataset, followed=history.followed.visits, alive_for=history.followed.alive_for)
        dataset = with_intercurrent(with_survivors_filled(dataset), study.intercurrent, history)
    for outcome in dataset.repeated_outcomes:
        dataset = with_composite_values(dataset, study.intercurrent, outcome.name)
    subgroups = {analysis.subgroup: f"analysis '{analysis.name}': where" for analysis in study.analyses}
    for name, tree in study.derivations().items():
        key = f"derive.{name}" if name in study.derive else subgroups.get(name, name)
        for used in (used for used in inputs_of(tree) if used not in dataset.named):
            raise InputError(f"{key}: '{used}' is the id, which cannot be computed with.")
        dataset = with_composite_values(with_derived(dataset, name, tree, key), study.intercurrent, name)
    return dataset


def dataset_from_table(table: RawTable, study: Study) -> Dataset:
    """Interpret a table as the study describes it."""
    data = study.data
    layout = lay_out(with_redcap_arm(table) if data.time == REDCAP_EVENT else table, data)
    if len(layout.ids) < 2:
        raise InputError(f"{table.origin}: there is only one subject. Check data.id.")
    responses = {*data.repeated_outcomes, *(formula.response for formula in study.formulas())}
    factors = {*_groupings(study), *(name for formula in study.formulas() for name in formula.factors)}
    numbers = {name for formula in study.formulas() for name in formula.numeric}
    builder = Builder(layout, data, {name for name in responses if name}, factors, _scores(study), numbers)
    reader = EventTimes(Timeline(layout, data), study)
    death_times = read_death_times(reader)
    outcomes, of_outcomes = as_one_record([builder.outcome(name, death_times) for name in data.outcomes], layout)
    has_history = study.intercurrent or data.death or data.followed_until
    history = read_history(reader, outcomes, death_times) if has_history else None
    names = list(_covariates(study))
    recorded = [name for name in _recorded(study) if [name] != data.ids]
    parts = [name for name in data.ids if len(data.ids) > 1 and name not in names]
    carried = [name for name in dict.fromkeys((*parts, *data.carry)) if name not in recorded]
    covariates = [*builder.covariates(names), *map(builder.recorded, recorded), *map(builder.carried, carried)]
    events = [*table.events, *layout.events]
    if added := int(np.isnan(layout.grid(np.zeros(len(layout.visit)))).sum()):
        what = f"{counted(added, 'row')} were added for missed visits that had none."
        events.append(note("prepare", "rows_added", what))
    if table.unread:
        what = (
            f"The study does not use {listing(table.unread)}. To copy one to the completed data, list it in data.carry."
        )
        events.append(note("prepare", "columns_unused", what))
    dataset = Dataset(
        "_".join(data.ids) or None,
        np.array(layout.ids),
        _id_order(layout.ids),
        layout.time,
        (*covariates, *outcomes),
        (*events, *reader.events, *builder.events, *of_outcomes),
        excluded=dict(layout.excluded),
        schedule=reader.timeline.schedule if layout.time else (),
    )
    order = _canonical_order(dataset, [*data.predictors, *data.outcomes], history.sort_keys if history else [])
    return with_study_rules(_reordered(dataset, order), study, history.take(order) if history else None)


def read_dataset(study: Study, frame: "pd.DataFrame | None" = None) -> Dataset:
    """Read the study's file, or take `frame` in its place."""
    if frame is None:
        read = partial(read_file, data_file(study.data))
    else:
        from gaussmi.intake.formats.pandas_frame import read_frame

        read = partial(read_frame, frame, origin="the data frame")
    return dataset_from_table(assembled(read, _request(study), study.data), study)
