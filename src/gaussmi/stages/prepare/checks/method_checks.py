"""Refusing, before any work starts, a method that cannot serve the data."""

from typing import Any

import numpy as np

from gaussmi.core.dataset import label_key
from gaussmi.core.errors import InputError, suggestion
from gaussmi.core.panel import ImputationModel, Panel
from gaussmi.imputation.methods import METHODS
from gaussmi.study.schema import Study


def check_method(study: Study, panel: Panel, method: str) -> None:
    """Raise InputError unless the method can fill every incomplete variable and feed every analysis."""
    facts = METHODS[method]
    needs = {
        "data.absorbing": study.data.absorbing,
        "a score as the outcome": any(v.is_outcome and v.visit is not None and not v.n_levels for v in panel.variables),
        "treatment_policy": any(event.strategy == "treatment_policy" for event in study.intercurrent),
        "data.weights or data.strata": study.data.weights or study.data.strata,
        "derived columns": study.derivations() and not facts.keeps_levels,
    }
    if study.data.cluster and not facts.has_random_effects:
        raise InputError(f"imputation.methods: `{method}` cannot honour data.cluster. Use latent.")
    for need in (need for need, is_needed in needs.items() if is_needed and not facts.is_general):
        raise InputError(f"imputation.methods: `{method}` cannot honour {need}. Use latent, fcs or dual.")
    for variable, values in zip(panel.variables, panel.values.T, strict=True):
        is_repeated = variable.is_outcome and variable.visit is not None
        if variable.kind not in facts.imputes and (is_repeated or np.isnan(values).any()):
            able = [name for name in ("latent", "fcs") if variable.kind in METHODS[name].imputes]
            raise InputError(
                f"imputation.methods: `{method}` imputes only {', '.join(facts.imputes)} variables, and "
                f"'{variable.column}' is {variable.kind}. Use {' or '.join(able)}, or correct data.types; "
                "if it should be complete, list its levels in data.levels."
            )
    for analysis in () if facts.keeps_levels else study.analyses:
        described = [v for v in panel.variables if v.column in (analysis.variables or study.data.outcomes)]
        has_levels = analysis.traits.counts_levels and any(variable.n_levels > 2 for variable in described)
        if analysis.traits.has_formula or has_levels:
            raise InputError(
                f"imputation.methods: `{method}` leaves fractions in the data, so it serves only correlations and "
                f"the proportions of binary variables, not the analysis '{analysis.name}'. Use round_calibrated."
            )


def method_options(study: Study, panel: Panel, model: ImputationModel, method: str) -> dict[str, Any]:
    """Return the options that the imputer reads, with the columns and visits they name checked."""
    options = {key: value for key, value in study.imputation.options(method).items() if "predictors" not in key}
    joined = [panel.variables[j] for j in model.predictors.variables]
    columns = [variable.column for variable in joined]
    for name in options.get("order") or ():
        if name not in columns:
            raise InputError(
                f"imputation.{method}.order: '{name}' is not Gaussianized. {suggestion(name, set(columns))}"
            )
    labels = {label_key(variable.label): variable.label for variable in joined}
    if study.data.time:
        prefix = label_key(study.data.time) + " "
        labels |= {key.removeprefix(prefix): label for key, label in labels.items()}
    for pair in options.get("pairs") or ():
        for name in pair["between"]:
            if label_key(name) not in labels:
                raise InputError(f"imputation.{method}.pairs: there is no '{name}'. {suggestion(name, labels)}")
        pair["between"] = [labels[label_key(name)] for name in pair["between"]]
    return options
