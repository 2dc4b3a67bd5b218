"""From a study to its Dataset: which columns to read, and putting them together."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from gaussmi.core.arrays import Ints
from gaussmi.core.dataset import Column, Dataset
from gaussmi.core.errors import InputError, counted, listing, suggestion
from gaussmi.core.events import note
from gaussmi.intake.cells import natural_key
from gaussmi.intake.columns import Builder
from gaussmi.intake.downloads import downloaded_file
from gaussmi.intake.formats.request import Request
from gaussmi.intake.layout import lay_out
from gaussmi.intake.raw_table import RawTable
from gaussmi.intake.read_file import read_file
from gaussmi.intake.subjects import ADAM_SELECTORS, REDCAP_ARM, REDCAP_EVENT, with_redcap_arm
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
    keys |= {analysis.by: f"analysis '{analysis.name}'" for analysis in study.analyses}
    keys |= {scenario.group: f"sensitivity '{scenario.name}'" for scenario in study.sensitivity}
    return {name: key for name, key in keys.items() if name}


def _covariates(study: Study) -> dict[str, str]:
    """Return the listed covariates and then any other columns that the study uses, each with its key."""
    data, further = study.data, _groupings(study)
    for analysis in study.analyses:
        used = [*(name for formula in analysis.formulas() for name in formula.columns), *(analysis.variables or ())]
        further |= dict.fromkeys(used, f"analysis '{analysis.name}'")
    for method in study.imputation.methods:
        for key in ("predictors", "propensity_predictors"):
            for entry in study.imputation.options(method).get(key) or ():
                further |= dict.fromkeys(study.predictor_formula(entry).columns, f"imputation.{method}.{key}")
    listed = dict.fromkeys(data.covariates, "data.covariates")
    further |= dict.fromkeys(data.at_baseline, "data.at_baseline")
    taken = (data.ids[0] if len(data.ids) == 1 else None, data.time, *data.outcomes, *data.carry, *listed)
    return listed | {name: further[name] for name in sorted(further) if name not in taken}


def _request(study: Study) -> Request:
    data = study.data
    wanted = dict.fromkeys(data.ids, "data.id")
    if data.columns or data.variables:
        wanted |= dict.fromkeys(data.columns or data.outcomes, "data.columns" if data.columns else "data.variables")
    else:
        wanted |= {str(data.time): "data.time", str(data.outcome): "data.outcome"}
    wanted = wanted | _covariates(study) | dict.fromkeys(data.carry, "data.carry")
    conditions = (
        dict.fromkeys(data.where, "data.where")
        | dict.fromkeys(data.rows, "data.rows")
        | ({data.origin: "data.origin"} if data.origin else {})
    )
    conditions |= {name: "data.asked_if" for columns in data.asked_if.values() for name in columns}
    wanted |= {name: key for name, key in conditions.items() if name not in (*wanted, data.time, data.outcome)}
    for key in ("levels", "missing", "types", "asked_if"):
        known = data.outcomes if key == "asked_if" else [*wanted, *data.outcomes]
        for name in setting if isinstance(setting := getattr(data, key), dict) else ():
            if name not in known:
                raise InputError(f"data.{key}: '{name}' is not a column that it applies to. {suggestion(name, known)}")
    words = [
        *(level for name in (*wanted, *data.outcomes) for level in data.levels_of(name) or ()),
        *(data.visit_of or data.kept_visits),
    ]
    optional = [*ADAM_SELECTORS, *([REDCAP_ARM] if data.time == REDCAP_EVENT else [])]
    wanted = {name: key for name, key in wanted.items() if name != REDCAP_ARM or name not in optional}
    return Request(wanted, data.header, data.names, data.sheet, data.delimiter, data.encoding, words, optional)


def _id_order(ids: list[str]) -> Ints:
    if all(len(label) < 18 and label.isascii() and label.isdigit() for label in ids):
        return np.lexsort((np.array(ids), np.array(ids, dtype=np.int64)))
    return np.array(sorted(range(len(ids)), key=lambda k: natural_key(ids[k])))


def in_canonical_order(dataset: Dataset, leading: list[str]) -> Dataset:
    """Sort the subjects by their data, `leading` columns first; ids only break ties."""
    n, by_id = dataset.n_subjects, dataset.id_order
    keyed = sorted((c for c in dataset.columns if len(c.values) == n), key=lambda c: c.name not in leading)
    keys = [c.values for c in keyed if c.role != "carried"] + [c.skip for c in keyed if c.skip is not None]
    order = by_id[np.argsort(distinct_rows(np.column_stack(keys)[by_id])[1], kind="stable")]

    def reordered(column: Column) -> Column:
        if len(column.values) < n:
            return column
        return replace(column, values=column.values[order], skip=None if column.skip is None else column.skip[order])

    columns = tuple(map(reordered, dataset.columns))
    return replace(dataset, ids=dataset.ids[order], id_order=np.argsort(order)[by_id], columns=columns)


def dataset_from_table(table: RawTable, study: Study) -> Dataset:
    """Interpret a table as the study describes it."""
    data = study.data
    layout = lay_out(with_redcap_arm(table) if data.time == REDCAP_EVENT else table, data)
    if len(layout.ids) < 2:
        raise InputError(f"{table.origin}: there is only one subject. Check data.id.")
    responses = {data.outcome, *(formula.response for formula in study.formulas())}
    factors = {*_groupings(study), *(name for formula in study.formulas() for name in formula.factors)}
    builder = Builder(layout, data, {name for name in responses if name}, factors)
    outcomes = [builder.outcome(name) for name in data.outcomes]
    names = list(_covariates(study))
    parts = [name for name in data.ids if len(data.ids) > 1 and name not in (*names, *data.carry)]
    covariates = [*builder.covariates(names), *map(builder.carried, (*parts, *data.carry))]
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
        (*events, *builder.events),
    )
    return in_canonical_order(dataset, [*data.covariates, *data.outcomes])


def read_dataset(study: Study, frame: "pd.DataFrame | None" = None) -> Dataset:
    """Read the study's file, or take `frame` in its place."""
    if frame is None:
        return dataset_from_table(read_file(data_file(study.data), _request(study)), study)
    from gaussmi.intake.formats.pandas_frame import read_frame

    return dataset_from_table(read_frame(frame, _request(study), "the data frame"), study)
