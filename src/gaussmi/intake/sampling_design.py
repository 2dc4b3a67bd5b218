"""Checking a study's weights, strata and clusters."""

from dataclasses import replace

import numpy as np

from gaussmi.core.arrays import Floats, Ints
from gaussmi.core.dataset import Dataset
from gaussmi.core.errors import InputError, counted
from gaussmi.core.events import note
from gaussmi.core.sampling import Sampling
from gaussmi.numerics.rows import distinct_rows
from gaussmi.study.data import Data

VARIES = {
    "weights": "Use one weight for each subject, such as the longitudinal one or the first wave's (data.at_baseline).",
    "strata": "A subject is in one stratum. Correct the data, or take the first with data.at_baseline.",
    "cluster": "A subject cannot be in two clusters. If ids repeat across them, set data.id: [{name}, ...].",
}
NO_WEIGHT = (
    "If they are outside the weighted sample, give them a weight of zero, which keeps their units in the design: "
    "data.recode: {{{name}: {{'': 0}}}}. Or leave them out with data.where: {{{name}: {{min: 0}}}}."
)


def _values(dataset: Dataset, name: str, key: str) -> Floats:
    values = np.broadcast_to(dataset[name].values, (dataset.n_subjects, dataset[name].values.shape[1]))
    first = np.fmin.reduce(values, axis=1)
    if (varies := first < np.fmax.reduce(values, axis=1)).any():
        remedy = VARIES[key].format(name=name)
        raise InputError(f"data.{key}: '{name}' varies within subject {dataset.ids[varies.argmax()]}. {remedy}")
    if np.isnan(first).any():
        who = f"{counted(int(np.isnan(first).sum()), 'subject')}, such as {dataset.ids[np.isnan(first).argmax()]}"
        remedy = NO_WEIGHT.format(name=name) if key == "weights" else "Fill it in, or leave them out with data.where."
        raise InputError(f"data.{key}: '{name}' is missing for {who}. {remedy}")
    return np.asarray(first)


def _weights(dataset: Dataset, name: str) -> Floats:
    if not dataset[name].is_numeric:
        raise InputError(f"data.weights: '{name}' holds text. Check the column and data.missing.")
    weights = dataset[name].numeric(_values(dataset, name, "weights"))
    if weights.min() < 0 or not weights.any():
        raise InputError(
            f"data.weights: '{name}' is {weights.min():g} for subject {dataset.ids[weights.argmin()]}. Weights cannot "
            "be negative or all zero; correct the data."
        )
    return np.asarray(weights / weights.mean())


def _numbered(*columns: Floats) -> tuple[Ints, Ints]:
    """Number the distinct rows as they first appear, so that their codes do not matter. Also return those rows."""
    index = distinct_rows(np.column_stack(columns))[1]
    first = np.unique(index, return_index=True)[1]
    return np.argsort(np.argsort(first))[index], np.sort(first)


def with_sampling(dataset: Dataset, data: Data) -> Dataset:
    if not data.sampling_columns:
        return dataset
    n = dataset.n_subjects
    weights = _weights(dataset, data.weights) if data.weights else np.ones(n)
    strata = _values(dataset, data.strata, "strata") if data.strata else np.zeros(n)
    unit, members = _numbered(strata, _values(dataset, data.cluster, "cluster") if data.cluster else 1.0 * np.arange(n))
    stratum = _numbered(strata)[0][members]
    alone = np.bincount(stratum)[stratum] == 1
    if alone.all() or (alone.any() and data.lone_units == "error"):
        if not data.strata:
            raise InputError(
                f"data.cluster: '{data.cluster}' has one value, so no variance can be had. Remove the key."
            )
        column, code = dataset[data.strata], strata[members[alone.argmax()]]
        raise InputError(
            f"data.strata: the stratum {column.levels[int(code)] if column.levels else f'{code:g}'} of "
            f"'{column.name}' has one unit, so it gives no variance. Merge it with a neighbour, or if others have "
            "more, set data.lone_units: centre. If data.where left it so, use an analysis's `where` instead."
        )
    columns = tuple((key, name) for key in VARIES if (name := getattr(data, key)))
    sampling = Sampling(weights, unit, stratum, bool(data.weights or data.strata), bool(data.cluster), columns=columns)
    what = f"There are {counted(len(stratum), 'cluster' if data.cluster else 'subject')}"
    what += f" in {stratum.max() + 1} strata" if data.strata else ""
    what += f", with weights from {weights.min():.2g} to {weights.max():.2g} times their mean." if data.weights else "."
    events = [note("prepare", "sampling_design", what)]
    if alone.any():
        what = f"A lone unit in its stratum ({int(alone.sum())} in all) is measured from the mean of all the units."
        events.append(note("prepare", "lone_units_centred", what))
    if n_weightless := int((weights == 0).sum()):
        what = f"{counted(n_weightless, 'subject')} of weight zero inform the imputation, and count in no estimate."
        events.append(note("prepare", "zero_weights", what))
    if sampling.is_survey and data.where:
        what = (
            "data.where removes subjects before the design is counted. For a survey's subgroup use an analysis's "
            "`where`, which keeps every sampling unit in the variance."
        )
        events.append(note("prepare", "subgroup_outside_design", what))
    return replace(dataset, sampling=sampling, events=(*dataset.events, *events))
