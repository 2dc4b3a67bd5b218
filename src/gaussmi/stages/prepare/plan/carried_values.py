"""The values that a scenario carries forward: each subject's last observed one, or their baseline."""

import numpy as np

from gaussmi.core.arrays import Bools, Floats
from gaussmi.core.dataset import Column, Dataset, number_text
from gaussmi.core.errors import InputError, counted, suggestion
from gaussmi.core.panel import Panel, Series
from gaussmi.intake.derived_columns import stored_value
from gaussmi.study.analyses import Scenario
from gaussmi.study.schema import Study


def carried_series(scenario: Scenario, study: Study, panel: Panel) -> list[Series]:
    """Return those that the scenario names; or else the outcomes, and any other that an endpoint is made from."""
    if not study.data.time:
        raise InputError(f"{scenario.assumption} needs visits to carry a value over. Use `fixed`.")
    if scenario.outcome:
        return [series for series in panel.series if series.name in scenario.outcome]
    components = set(study.sources(*(name for analysis in study.analyses for name in study.responses(analysis))))
    return [series for series in panel.series if series.is_outcome or series.name in components]


def _as_stored(baseline: Column, like: Column) -> Floats:
    """Return a baseline column's values as the repeated column stores them, (subjects,)."""
    if baseline.values.shape[1] > 1:
        raise InputError(f"baseline: '{baseline.name}' varies over the visits. List it in data.at_baseline.")
    values = baseline.values[:, 0]
    is_known = ~np.isnan(values)
    distinct, which = np.unique(values[is_known], return_inverse=True)
    labels = [baseline.levels[int(value)] if baseline.levels else number_text(value) for value in distinct]
    stored = values.copy()
    stored[is_known] = np.array([stored_value(like, label, f"baseline '{baseline.name}'") for label in labels])[which]
    return stored


def _named_baseline(scenario: Scenario, dataset: Dataset, series: list[Series], one: Series) -> Floats | None:
    baseline = scenario.baseline
    names = [own.name for own in series]
    if isinstance(baseline, dict):
        for name in sorted(baseline.keys() - set(names)):
            raise InputError(f"baseline: '{name}' is not carried forward. {suggestion(name, names)}")
        baseline = baseline.get(one.name)
    elif baseline is not None and len(series) > 1:
        raise InputError(f"baseline: say which outcome it is of, as in baseline: {{{names[0]}: {baseline}}}.")
    if baseline is None:
        return None
    if baseline in scenario.baseline_columns:
        return _as_stored(dataset[baseline], dataset[one.name])
    return np.full(dataset.n_subjects, stored_value(dataset[one.name], baseline, "baseline"))


def _last_observed(observed: Floats, baseline: Floats) -> Floats:
    """Return, at each visit, the latest value that was observed by then; or else the baseline."""
    carried = np.column_stack([baseline, observed])
    for visit in range(1, carried.shape[1]):
        carried[:, visit] = np.where(np.isnan(carried[:, visit]), carried[:, visit - 1], carried[:, visit])
    return carried[:, 1:]


def carried_values(scenario: Scenario, study: Study, dataset: Dataset, panel: Panel, subjects: Bools) -> Floats:
    """Return a wide table with the value that each missing cell is given, and NaN elsewhere.

    A missed first visit with no baseline before it has nothing to carry, and stays as it was imputed.
    """
    table = np.full(panel.values.shape, np.nan)
    series = carried_series(scenario, study, panel)
    for one in series:
        observed = panel.values[:, one.places]
        cells = panel.to_impute[:, one.places] & subjects[:, None]
        due = np.flatnonzero(~panel.skip[:, one.places].all(0))
        baseline = _named_baseline(scenario, dataset, series, one)
        if scenario.assumption == "last_observation":
            carried = _last_observed(observed, np.full(len(observed), np.nan) if baseline is None else baseline)
            is_lacking = np.isnan(carried[:, due[-1]]) & cells[:, due[-1]]
        else:
            first = observed[:, due[0]] if baseline is None else baseline
            carried = np.broadcast_to(first[:, None], observed.shape)
            is_lacking = np.isnan(first) & cells[:, due[1:] if len(due) > 1 else due].any(1)
        if is_lacking.any():
            remedy = "Name its column in `baseline`, or a number such as 0 for a change"
            raise InputError(
                f"there is no baseline of '{one.name}' to carry forward for {counted(int(is_lacking.sum()), 'subject')}"
                f", such as {dataset.ids[is_lacking.argmax()]}. {remedy if baseline is None else 'Fill it in'}; or "
                "leave them missing at random with `where`."
            )
        table[:, one.places] = np.where(cells, carried, np.nan)
    return table
