"""From a planned scenario, which is plain data, to its study and its source of data sets."""

from collections.abc import Mapping
from typing import Any

from gaussmi.core.errors import InputError
from gaussmi.intake.read_dataset import read_dataset
from gaussmi.simulation.design_file import ScenarioEntry
from gaussmi.simulation.lookalike import build_lookalike
from gaussmi.simulation.replicates import Setting, true_values
from gaussmi.simulation.synthetic import Synthetic, build_synthetic, study_of
from gaussmi.study.schema import Study


def scenario_study(scenario: Mapping[str, Any], setting: Setting) -> Study:
    if isinstance(setting.world, Synthetic):
        return study_of(ScenarioEntry.model_validate(scenario["entry"]), setting.world)
    return Study.model_validate(scenario["study"])


def calibrate(scenario: Mapping[str, Any]) -> Setting:
    """Build a scenario's generators, and find its true values."""
    if "study" in scenario:
        study = Study.model_validate(scenario["study"])
        alike = build_lookalike(study, read_dataset(study))
        return Setting(scenario["name"], alike, true_values(study, alike, None, scenario["seed"]))
    entry = ScenarioEntry.model_validate(scenario["entry"])
    world = build_synthetic(entry)
    try:
        return Setting(
            scenario["name"], world, true_values(study_of(entry, world), world, entry.terms, scenario["seed"])
        )
    except InputError as error:
        raise InputError(f"scenario '{scenario['name']}': {error}") from None
