"""The names that dataclasses have in stored files. A name never changes, wherever its class moves or is renamed."""

from functools import cache
from importlib import import_module
from typing import Any

from gaussmi.pipeline.retired_records import RETIRED, RETIRED_FIELDS, WIDENED_FIELDS, RetiredRecord

# Each class is imported only when a file holds one, since most jobs need few of them.
LOCATIONS = {
    "Column": "core.dataset:Column",
    "Dataset": "core.dataset:Dataset",
    "Intercurrent": "core.dataset:Intercurrent",
    "Override": "core.dataset:Override",
    "Risks": "core.risks:Risks",
    "Sampling": "core.sampling:Sampling",
    "AnalysisPart": "analysis.specification:Part",
    "Term": "core.term:Term",
    "TermFactor": "core.term:TermFactor",
    "Described": "core.term:Described",
    "SerialPosition": "imputation.samplers.serial.serial_chains:SerialPosition",
    "Event": "core.events:Event",
    "Inference": "core.inference:Inference",
    "Fit": "core.model_fit:Fit",
    "Group": "core.panel:Group",
    "Choice": "core.choices:Choice",
    "Scale": "core.scale:Scale",
    "GroupPlan": "imputation.imputation_plan:GroupPlan",
    "ImputationPlan": "imputation.imputation_plan:ImputationPlan",
    "StudyPlan": "stages.study_plan:StudyPlan",
    "Panel": "core.panel:Panel",
    "ModelPredictors": "imputation.problem:Predictors",
    "Variable": "core.panel:Variable",
    "Standardizer": "numerics.standardize:Standardizer",
    "Choices": "analysis.specification:FitChoices",
    "Design": "analysis.specification:Design",
    "Margins": "analysis.specification:Margins",
    "JointTest": "analysis.pooling.joint:JointTest",
    "Pooled": "analysis.pooling.terms:Pooled",
    "Diagnostics": "imputation.imputer:Diagnostics",
    "Draw": "imputation.imputer:Draw",
    "Gaussianized": "imputation.imputer:Gaussianized",
    "Pilot": "imputation.imputer:Pilot",
    "Moments": "imputation.moments:Moments",
    "NormalCorrelation": "imputation.tetrachoric:NormalCorrelation",
    "ProbitStarts": "imputation.samplers.probit.probit_imputer:Starts",
    "Scaling": "imputation.samplers.probit.probit_model:Scaling",
    "Position": "imputation.samplers.probit.probit_state:Position",
    "Parameters": "imputation.samplers.normal:Parameters",
    "Delta": "imputation.sensitivity.departure:Delta",
    "Fixed": "imputation.sensitivity.departure:Fixed",
    "Carried": "imputation.sensitivity.departure:Carried",
    "ReferenceBased": "imputation.sensitivity.departure:ReferenceBased",
    "TippingGrid": "imputation.sensitivity.departure:TippingGrid",
    "Completed": "stages.impute:Completed",
    "Description": "stages.describe:Description",
    "Arms": "stages.missingness:Arms",
    "Comparison": "stages.missingness:Comparison",
    "Missingness": "stages.missingness:Missingness",
    "Bins": "stages.histograms:Bins",
    "GridFits": "stages.tipping:GridFits",
    "Bias": "stages.bias_check.drift:Bias",
    "BiasCheck": "stages.bias_check.verdict:BiasCheck",
    "Entry": "stages.results:Entry",
    "Grid": "stages.results:Grid",
    "Results": "stages.results:Results",
    "Logistic": "simulation.generators:Logistic",
    "PatternTable": "simulation.generators:PatternTable",
    "SharedPoissons": "simulation.generators:SharedPoissons",
    "Thresholded": "simulation.generators:Thresholded",
    "Cells": "simulation.mechanisms:Cells",
    "Dropout": "simulation.mechanisms:Dropout",
    "Patterns": "simulation.mechanisms:Patterns",
    "LookAlike": "simulation.lookalike:LookAlike",
    "Synthetic": "simulation.synthetic:Synthetic",
    "Setting": "simulation.replicates:Setting",
    "Truth": "simulation.replicates:Truth",
}
NAMES = {location: name for name, location in LOCATIONS.items()}


def stored_name(kind: type) -> str:
    return NAMES[f"{kind.__module__.removeprefix('gaussmi.')}:{kind.__name__}"]


@cache
def stored_class(name: str) -> type:
    if name not in LOCATIONS:
        raise ValueError(f"{name} is not one of gaussmi's records.")
    module, attribute = LOCATIONS[name].split(":")
    kind: type = getattr(import_module(f"gaussmi.{module}"), attribute)
    return kind


def stored_record(name: str, fields: dict[str, Any]) -> Any:
    """Return the record that a stored name and its fields stand for."""
    if name.startswith("gaussmi."):  # release 0.1.0 wrote the same names, each after its module's path
        name = name.rpartition(".")[2]
    if name in RETIRED:
        return RetiredRecord(name, fields)
    retired_fields = RETIRED_FIELDS.get(name, ())
    fields = {key: value for key, value in fields.items() if key not in retired_fields}
    for old, new in WIDENED_FIELDS.get(name, {}).items():
        if old in fields:
            fields[new] = (fields.pop(old),)
    return stored_class(name)(**fields)
