"""Which of a method's samplers serves: the first that accepts all that the study needs. Otherwise it is refused."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from gaussmi.core import limits
from gaussmi.core.dataset import Dataset
from gaussmi.core.errors import InputError
from gaussmi.core.panel import Group, Panel
from gaussmi.imputation.problem import Predictors
from gaussmi.imputation.samplers import SAMPLERS, methods_accepting, samplers_of
from gaussmi.imputation.samplers.features import Feature
from gaussmi.study.schema import Study

# A free correlation for each pair of T visits has T (T - 1) / 2 parameters. Up to nine visits any study can bear
# that, and beyond 25 none can in a reasonable time. Between them it takes this many subjects for each visit.
LEAST_SERIAL = 10
ALWAYS_SERIAL = 25
SUBJECTS_PER_VISIT = 15
SUBJECTS_PER_VISIT_OF_SCORE = 8  # four in each of two arms; a number says more of a correlation than a level does
SUBJECTS_PER_VISIT_IN_GROUP = 4  # in each group that the study imputes apart
FEWEST_SERIAL = 3  # with two visits, a subject effect and an autoregression cannot be told apart

# Each feature that a study has, with what to say if no sampler accepts it; or nothing, for the usual sentence.
Needs = Mapping[Feature, str]


@dataclass(frozen=True)
class Candidates:
    """The samplers that a method may use, in order. Either all of them are serial or none is."""

    method: str
    names: tuple[str, ...]
    reason: str
    is_named: bool  # by the study

    @property
    def is_serial(self) -> bool:
        return SAMPLERS[self.names[0]].is_serial


def _has_many_visits(study: Study, dataset: Dataset) -> tuple[bool, str]:
    """Return whether they are too many for a free correlation of each pair, and the reason."""
    n_visits = dataset.n_visits
    if not dataset.time:
        return False, "there is no time axis"
    if n_visits < LEAST_SERIAL:
        return False, f"with under {LEAST_SERIAL} visits, each pair can have its own correlation"
    if n_visits > ALWAYS_SERIAL:
        return True, f"over {ALWAYS_SERIAL} visits are too many for a correlation of each pair"

    are_scores = all(not outcome.levels for outcome in dataset.repeated_outcomes)
    needed = n_visits * (SUBJECTS_PER_VISIT_OF_SCORE if are_scores else SUBJECTS_PER_VISIT)
    takes = f"a correlation of each pair of {n_visits} visits takes"
    if dataset.n_subjects >= needed and (by := study.imputation.by_column) and by in dataset.named:
        smallest = np.unique(dataset[by].values[:, 0], return_counts=True)[1].min()
        needed_in_group = n_visits * SUBJECTS_PER_VISIT_IN_GROUP
        if smallest < needed_in_group:
            return True, f"{takes} {needed_in_group} subjects in each level of {by}, and one has {smallest}"
    return dataset.n_subjects < needed, f"{takes} {needed} subjects, and there are {dataset.n_subjects:,}"


def candidate_samplers(study: Study, dataset: Dataset, method: str) -> Candidates:
    if named := study.imputation.sampler_of(method):
        return Candidates(method, (named,), "the study names it", is_named=True)
    samplers = samplers_of(method)
    if not any(sampler.is_serial for sampler in samplers.values()):
        return Candidates(method, tuple(samplers), "it is the first of this method's that suits the data", False)
    are_many, reason = _has_many_visits(study, dataset)
    names = tuple(name for name, sampler in samplers.items() if sampler.is_serial == are_many)
    return Candidates(method, names, reason, False)


def needs_of_study(study: Study, dataset: Dataset) -> dict[Feature, str]:
    """Return what the study file and the data ask of any sampler."""
    data = study.data
    needs = {}
    if dataset.n_visits < FEWEST_SERIAL:
        needs[Feature.FEW_VISITS] = (
            "imputation: correlation: serial needs at least three visits. Leave `correlation` out."
        )
    if dataset.n_visits > limits.UNSTRUCTURED_VISITS:
        needs[Feature.MANY_VISITS] = (
            f"imputation: {dataset.n_visits} visits are too many to give each pair its own correlation; the limit is "
            f"{limits.UNSTRUCTURED_VISITS}. Use latent with correlation: serial."
        )
    is_present = {
        Feature.CLUSTERS: data.cluster,
        Feature.ABSORBING: data.absorbing,
        Feature.SCORE_OUTCOME: any(not outcome.levels for outcome in dataset.repeated_outcomes),
        Feature.TREATMENT_POLICY: any(event.strategy == "treatment_policy" for event in study.intercurrent),
        Feature.UNSEEN_EVENTS: dataset.has_unknown_deaths or (dataset.has_unknown_events and dataset.overrides),
        Feature.SEVERAL_OUTCOMES: len(dataset.repeated_outcomes) > 1,
        Feature.SURVEY: data.weights or data.strata,
        Feature.SCALES: study.imputation.scale or study.imputation.step,
    }
    needs |= {feature: "" for feature, is_there in is_present.items() if is_there}
    for column in dataset.covariates:
        if column.kind == "nominal" and column.values.shape[1] > 1 and np.isnan(column.values).any():
            needs[Feature.NOMINAL_SERIES] = (
                f"imputation: '{column.name}' is nominal, incomplete and varies in time, which the serial model cannot "
                "impute. Take its first value with data.at_baseline, or give it an order in data.levels."
            )
    return needs


def needs_of_group(panel: Panel, predictors: Predictors, group: Group) -> Iterator[Feature]:
    """Yield what one group's planned model asks of its sampler."""
    if predictors.incomplete_covariates:
        yield Feature.INCOMPLETE_PREDICTORS
    if predictors.acts_at:
        yield Feature.VISIT_PREDICTORS
    for j in predictors.modelled(panel.has_empty_cells):
        variable = panel.variables[j]
        if variable.kind == "nominal":
            yield Feature.NOMINAL_RESPONSE
        if variable.visit is not None and variable.kind == "continuous":
            yield Feature.CONTINUOUS_SERIES
        if variable.visit is not None and panel.skip[group.rows, j].any():
            yield Feature.NOT_APPLICABLE


def _refusal(candidates: Candidates, feature: Feature) -> str:
    method = candidates.method
    able = methods_accepting(feature)
    if candidates.is_named and method in able:
        return f"imputation.{method}.sampler: `{candidates.names[0]}` cannot honour {feature}. Leave `sampler` out."
    remedy = f"{', '.join(able[:-1])} or {able[-1]}" if len(able) > 1 else able[0]
    return f"imputation.methods: `{method}` cannot honour {feature}. Use {remedy}."


def choose_sampler(candidates: Candidates, needs: Needs) -> tuple[str, str]:
    """Return the first candidate that accepts every need, and the reason for it."""
    reason = candidates.reason
    for name in candidates.names:
        unmet = [feature for feature in needs if feature not in SAMPLERS[name].accepts]
        if not unmet:
            return name, reason
        reason = f"`{name}` cannot take {unmet[0]}"
    raise InputError(needs[unmet[0]] or _refusal(candidates, unmet[0]))
