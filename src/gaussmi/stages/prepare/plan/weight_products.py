"""Slopes that differ with the sampling weight.

A model with one slope for all gives the imputed values the unweighted slope, where the analysis wants the weighted
one. So each analysed term x also enters as x log w. Where there are subjects enough, it enters as x w too. That lets
the slope bend, and a regression's errors are then unrelated to the very sum, of w x (y - mu), that the analysis solves.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from gaussmi.core.arrays import Floats
from gaussmi.core.choices import Choice
from gaussmi.core.dataset import Dataset
from gaussmi.core.errors import InputError, listing, suggestion
from gaussmi.core.events import Event, note
from gaussmi.core.panel import Group, Panel
from gaussmi.imputation.problem import Predictors
from gaussmi.numerics.rows import independent_columns
from gaussmi.study.schema import Study

KEY = "imputation.weight_products"
TOP_QUANTILE = 0.99  # in x w, a greater weight counts as this one, or a few subjects would be imputed far out
SEEN_PER_PREDICTOR = 10  # the usual rule; in a smaller sample a product adds more variance than it takes away bias


@dataclass(frozen=True)
class WeightProducts:
    columns: frozenset[str] = frozenset()  # whose terms are multiplied
    bends: bool = False  # whether by the weight, as well as by its logarithm

    def multipliers(self, dataset: Dataset) -> dict[str, Floats]:
        """Return the functions of the weight by name, each (subjects, 1)."""
        if not self.columns or dataset.sampling is None:
            return {}
        weight = dataset.sampling.weight
        positive = weight[weight > 0]
        relative = np.maximum(weight, positive.min())[:, None] / positive.mean()
        found = {"log weight": np.log(relative)}
        if self.bends:
            found["weight"] = np.minimum(relative, np.quantile(positive, TOP_QUANTILE) / positive.mean())
        return found


def wanted_columns(study: Study, dataset: Dataset) -> list[str]:
    """Return the columns whose slopes may differ with the weight: those named, or else those that the analyses use."""
    named = study.imputation.weight_products
    if named and not study.data.weights:
        raise InputError(f"{KEY}: the study has no sampling weights. Set data.weights, or remove the key.")
    for name in (name for name in named or () if name not in dataset.named):
        raise InputError(f"{KEY}: the study has no column '{name}'. {suggestion(name, dataset.named)}")
    if dataset.sampling is None or len(np.unique(dataset.sampling.weight[dataset.sampling.weight > 0])) < 2:
        return []
    analysed = [name for formula in study.formulas() for name in formula.columns]
    subgroups = [name for analysis in study.analyses for name in (analysis.by, analysis.subgroup) if name]
    columns = [*analysed, *subgroups] if named is None else named
    return sorted({*columns, *study.sources(*columns)} - {study.data.time or ""})


def _has_room(predictors: Predictors, panel: Panel, groups: Sequence[Group]) -> bool:
    is_seen = ~np.isnan(panel.values[:, predictors.responses])
    for group in groups:
        least_seen = is_seen[group.rows].sum(0).min(initial=len(group.rows))
        design = np.column_stack([np.ones(len(group.rows)), predictors.values[group.rows]])
        if least_seen < SEEN_PER_PREDICTOR * len(independent_columns(design)):
            return False
    return True


def choose_products(
    wanted: Sequence[str],
    predictors_with: Callable[[WeightProducts], Predictors],
    panel: Panel,
    groups: Sequence[Group],
    *,
    are_named: bool,
) -> WeightProducts:
    """Return the richest products that the subjects can bear. Columns that add the fewest predictors come first."""

    def has_room(products: WeightProducts) -> bool:
        return _has_room(predictors_with(products), panel, groups)

    if not wanted:
        return WeightProducts()
    of_all = WeightProducts(frozenset(wanted))
    if has_room(replace(of_all, bends=True)):
        return replace(of_all, bends=True)
    if are_named:
        return of_all
    chosen = WeightProducts()
    for name in sorted(wanted, key=lambda name: len(predictors_with(WeightProducts(frozenset({name}))).names)):
        with_one_more = WeightProducts(chosen.columns | {name})
        if not has_room(with_one_more):
            break
        chosen = with_one_more
    return chosen


def weight_choices(study: Study, wanted: Sequence[str], chosen: WeightProducts) -> Iterator[Choice]:
    if study.imputation.weight_products is not None:
        reason = "the study names it"
    elif wanted:
        reason = f"the analyses use them, as far as there are {SEEN_PER_PREDICTOR} subjects seen for each predictor"
    else:
        return
    title = "products with the log weight" + (" and the weight" if chosen.bends else "")
    yield Choice(choice=title, value=listing(sorted(chosen.columns)) or "none", reason=reason, key=KEY)


def weight_events(wanted: Sequence[str], chosen: frozenset[str], responses: frozenset[str]) -> Iterator[Event]:
    """Tell of the wanted columns that have no product."""
    causes = {
        f"too few subjects were seen for more predictors. {KEY} overrules this": set(wanted) - chosen - responses,
        "a column that is modelled jointly with the outcome can have no product": set(wanted) & responses,
    }
    for cause, columns in causes.items():
        if names := listing(sorted(columns)):
            what = f"The imputation model gives {names} the same slope at every sampling weight: {cause}."
            yield note("prepare", "slope_not_by_weight", what, names)
