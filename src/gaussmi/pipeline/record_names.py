"""The names that dataclasses have in stored files. A name never changes, wherever its class moves or is renamed."""

from functools import cache
from importlib import import_module

# Each class is imported only when a file holds one, since most jobs need few of them.
LOCATIONS = {
    "Column": "core.dataset:Column",
    "Dataset": "core.dataset:Dataset",
    "Intercurrent": "core.dataset:Intercurrent",
    "Override": "core.dataset:Override",
    "Sampling": "core.sampling:Sampling",
    "Part": "pipeline.retired_records:SuffixedPart",
    "AnalysisPart": "analysis.specification:Part",
    "Term": "core.term:Term",
    "TermFactor": "core.term:TermFactor",
    "Described": "core.term:Described",
    "SerialPosition": "imputation.samplers.serial.serial_chains:SerialPosition",
    "Event": "core.events:Event",
    "Fit": "core.model_fit:Fit",
    "Group": "core.panel:Group",
    "ImputationModel": "core.panel:ImputationModel",
    "Panel": "core.panel:Panel",
    "Predictors": "core.panel:Predictors",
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
    "Start": "pipeline.retired_records:Start",
    "Starts": "imputation.methods.latent:Starts",
    "Scaling": "imputation.samplers.probit.probit_chains:Scaling",
    "Position": "imputation.samplers.probit.probit_sweep:Position",
    "Parameters": "imputation.samplers.normal:Parameters",
    "State": "pipeline.retired_records:State",
    "Plan": "imputation.sensitivity.departure:Departure",
    "Completed": "stages.impute:Completed",
    "Description": "stages.describe:Description",
    "Arms": "stages.missingness:Arms",
    "Comparison": "stages.missingness:Comparison",
    "Missingness": "stages.missingness:Missingness",
    "GridFits": "stages.scenarios:GridFits",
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
    """Return the class of a stored name. Release 0.1.0 wrote the same names, each after its module's path."""
    location = LOCATIONS.get(name.rpartition(".")[2] if name.startswith("gaussmi.") else name)
    if location is None:
        raise ValueError(f"{name} is not one of gaussmi's records.")
    module, attribute = location.split(":")
    kind: type = getattr(import_module(f"gaussmi.{module}"), attribute)
    return kind
