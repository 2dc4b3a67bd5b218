"""Refusing, before any work starts, a method that cannot fill these variables or feed these analyses."""

from typing import Any

from gaussmi.core.dataset import label_key
from gaussmi.core.errors import InputError, suggestion
from gaussmi.core.panel import Panel, Variable
from gaussmi.imputation.imputation_plan import ImputationPlan
from gaussmi.imputation.methods import METHODS
from gaussmi.study.schema import Study


def _check_kinds(panel: Panel, method: str) -> None:
    kinds = METHODS[method].imputes
    for variable, has_empty_cells in zip(panel.variables, panel.has_empty_cells, strict=True):
        is_repeated_outcome = variable.is_outcome and variable.visit is not None
        if variable.kind not in kinds and (is_repeated_outcome or has_empty_cells):
            raise InputError(
                f"imputation.methods: `{method}` imputes only {', '.join(kinds)} variables, and "
                f"'{variable.column}' is {variable.kind}. Use latent or fcs, or correct data.types; "
                "if it should be complete, list its levels in data.levels."
            )


def _check_fractions(study: Study, panel: Panel, method: str) -> None:
    """Refuse all that needs real levels, for a method that leaves fractions."""
    if study.derivations():
        raise InputError(f"imputation.methods: `{method}` cannot honour derived columns. Use latent, fcs or dual.")
    for analysis in study.analyses:
        described = analysis.variables or study.data.outcomes
        is_ordinal = any(variable.n_levels > 2 for variable in panel.variables if variable.column in described)
        if analysis.traits.has_formula or (analysis.traits.counts_levels and is_ordinal):
            raise InputError(
                f"imputation.methods: `{method}` leaves fractions in the data, so it serves only correlations and "
                f"the proportions of binary variables, not the analysis '{analysis.name}'. Use round_calibrated."
            )


def check_method(study: Study, panel: Panel, method: str) -> None:
    """Raise InputError unless the method can fill every incomplete variable and feed every analysis."""
    _check_kinds(panel, method)
    if not METHODS[method].keeps_levels:
        _check_fractions(study, panel, method)


def _labels_by_key(study: Study, responses: list[Variable]) -> dict[str, str]:
    """Return each variable's label under the ways to write it: in full, as `week 4`, and as `4`."""
    labels = {label_key(variable.label): variable.label for variable in responses}
    if study.data.time:
        prefix = label_key(study.data.time) + " "
        labels |= {key.removeprefix(prefix): label for key, label in labels.items()}
    return labels


def method_options(study: Study, panel: Panel, plan: ImputationPlan) -> dict[str, Any]:
    """Return the options that the imputer reads, with the columns and visits they name checked."""
    section = f"imputation.{plan.method}"
    options = study.imputation.options(plan.method)
    for key in ("predictors", "propensity_predictors", "sampler", "correlation"):  # the plan has settled these
        options.pop(key, None)
    responses = [panel.variables[j] for j in plan.predictors.responses]
    columns = {variable.column for variable in responses}
    for name in options.get("order") or ():
        if name not in columns:
            raise InputError(f"{section}.order: '{name}' is not Gaussianized. {suggestion(name, columns)}")
    labels = _labels_by_key(study, responses)
    for pair in options.get("pairs") or ():
        for name in pair["between"]:
            if label_key(name) not in labels:
                raise InputError(f"{section}.pairs: there is no '{name}'. {suggestion(name, labels)}")
        pair["between"] = [labels[label_key(name)] for name in pair["between"]]
    return options
