"""Data that resemble a user's, with a known truth: the source of a self-check's replicates.

Outcomes come from transition models, each visit a logistic regression on the earlier ones with
interactions. That is neither `latent`'s normal model nor the conditionals of `fcs`. Missingness depends
on complete covariates and on earlier observed outcomes, so it is at random by construction.
"""

from dataclasses import dataclass, replace

import numpy as np

from gaussmi.core.arrays import Bools, Floats, Ints
from gaussmi.core.dataset import Dataset
from gaussmi.core.errors import InputError
from gaussmi.core.panel import Panel
from gaussmi.imputation.absorbing import carried_forward
from gaussmi.imputation.samplers.regressions.ordered_regression import ordered_mode
from gaussmi.numerics.logistic import expit
from gaussmi.numerics.standardize import Standardizer
from gaussmi.simulation.synthetic import anonymous
from gaussmi.stages.in_memory import Run
from gaussmi.stages.prepare.plan.sampler_choice import candidate_samplers
from gaussmi.stages.prepare.prepared import prepare
from gaussmi.study.schema import Study

COMPLETIONS = 10
POPULATION_FACTOR, LARGEST_POPULATION = 100, 2_000_000


def _outcome_design(predictors: Floats, earlier: Floats) -> Floats:
    last = earlier[:, -1:]
    interactions = [last * earlier[:, -2:-1], last * predictors[:, :1]] if earlier.shape[1] else []
    return np.column_stack([predictors, earlier, *interactions])


def _missingness_design(predictors: Floats, earlier: Floats, missing: Bools) -> Floats:
    return np.column_stack([predictors, missing, np.where(missing, 0, earlier)])


@dataclass(frozen=True)
class LookAlike:
    """Covariates are resampled from the user's subjects; the `generated` variables are drawn afresh."""

    donors: Dataset
    panel: Panel  # the user's own, with its missing cells
    filled: Floats  # one completion of it
    predictors: Floats  # standardized
    generated: Ints
    group: Ints
    is_monotone: bool
    outcome_models: tuple[tuple[Floats, ...], ...]  # by group and generated variable
    missingness_models: tuple[Floats | None, ...]

    def scaled_outcomes(self, values: Floats) -> Floats:
        tops = np.array([self.panel.variables[j].n_levels - 1 for j in self.generated])
        return np.asarray(2 * values[:, self.generated] / np.maximum(tops, 1) - 1)

    def _complete(self, donors: Ints, rng: np.random.Generator) -> Floats:
        values = self.filled[donors]
        for k, j in enumerate(self.generated):
            design = _outcome_design(self.predictors[donors], self.scaled_outcomes(values)[:, :k])
            n_cuts = self.panel.variables[j].n_levels - 1
            parameters = np.array([models[k] for models in self.outcome_models])[self.group[donors]]
            score = (design * parameters[:, n_cuts:]).sum(1) + rng.logistic(size=len(donors))
            values[:, j] = (score[:, None] > parameters[:, :n_cuts]).sum(1)
        return carried_forward(self.panel.variables, np.full(values.shape, np.nan), values)

    def _dataset(self, donors: Ints, values: Floats) -> Dataset:
        drawn, columns = self.panel.columns(np.where(self.panel.skip[donors], np.nan, values)), []
        for column in self.donors.columns:
            own = column.values[donors] if len(column.values) > 1 else column.values
            skip = None if column.skip is None else column.skip[donors]
            columns.append(replace(column, values=drawn.get(column.name, own), skip=skip))
        return anonymous(self.donors.time, columns)

    def draw(self, rng: np.random.Generator) -> tuple[Dataset, Dataset]:
        """Return one replicate before and after deletion. Covariates go missing completely at random."""
        n = len(self.filled)
        donors = np.sort(rng.integers(n, size=n))
        values = self._complete(donors, rng)
        missing, scaled = np.isnan(self.panel.values)[rng.permutation(n)], self.scaled_outcomes(values)
        for k, (j, model) in enumerate(zip(self.generated, self.missingness_models, strict=True)):
            before = missing[:, self.generated[:k]]
            design = _missingness_design(self.predictors[donors], scaled[:, :k], before)
            missing[:, j] = model is not None and rng.random(n) < expit(design @ model[1:] - model[0])
            missing[:, j] |= self.is_monotone & before.any(1)
            if k and (absorbing := self.panel.variables[j].absorbing):
                missing[:, j] &= before[:, -1] | ~np.isin(values[:, self.generated[k - 1]], absorbing)
        return self._dataset(donors, values), self._dataset(donors, np.where(missing, np.nan, values))

    def population(self, rng: np.random.Generator) -> Dataset:
        """Return a complete data set so large that its estimates serve as the truth."""
        n = len(self.filled)
        donors = np.repeat(np.arange(n), max(2, min(POPULATION_FACTOR, LARGEST_POPULATION // n)))
        return self._dataset(donors, self._complete(donors, rng))


def check_imitable(study: Study, dataset: Dataset) -> None:
    """Refuse a study that look-alike data would not resemble."""
    beyond = {
        "several outcomes": len(dataset.repeated_outcomes) > 1,
        "a score as the outcome": any(not outcome.levels for outcome in dataset.repeated_outcomes),
        "derived columns, lags or an analysis's `where`": study.derivations(),
        "intercurrent events": study.intercurrent,
        "weights, strata or clusters": dataset.sampling,
        "the many visits of a serial model": candidate_samplers(study, dataset, "latent").is_serial,
    }
    for what in (what for what, is_there in beyond.items() if is_there):
        raise InputError(
            f"The self-check cannot imitate {what}, so it would not be a check of this study. Use gaussmi run; "
            "docs/simulations.md has simulations of such studies."
        )


def build_lookalike(study: Study, dataset: Dataset) -> LookAlike:
    """Fit the transition models to a few `fcs` completions, and the missingness models to the data as they are."""
    settings = study.imputation.model_copy(update={"methods": ["fcs"], "n_imputations": COMPLETIONS})
    study = study.model_copy(update={"imputation": settings, "sensitivity": []})
    run = Run(study, prepare(study, dataset))
    run.impute("fcs")
    panel, given = run.prepared.panel, run.prepared.plans["fcs"].predictors
    completions = [np.nan_to_num(one.values) for one in run.completed["fcs"]]
    incomplete = np.asarray(np.isnan(panel.values).any(0))
    is_generated = [
        v.is_outcome and v.is_ordered and (v.visit is not None or incomplete[j]) for j, v in enumerate(panel.variables)
    ]
    generated, others = np.flatnonzero(is_generated), np.flatnonzero(incomplete & ~np.array(is_generated))
    group = np.zeros(dataset.n_subjects, dtype=int)
    for g, members in enumerate(panel.groups):
        group[members.rows] = g
    complete = np.column_stack([given.values[:, : given.n_complete], np.eye(len(panel.groups))[group]])
    n_complete = len(Standardizer.of(complete).kept)
    following = given.given({j: completions[0][:, j] for j in given.incomplete_covariates})[:, given.n_complete :]
    everything = np.column_stack([complete, completions[0][:, others], following])
    predictors = Standardizer.of(everything)(everything)[:, 1:]
    missing = np.isnan(panel.values[:, generated])
    is_monotone = bool((missing[:, :-1] <= missing[:, 1:]).all())
    world = LookAlike(dataset, panel, completions[0], predictors, generated, group, is_monotone, (), ())

    # Imputed covariates belong to the first completion, so only that one can be paired with them.
    tables = completions[:1] if len(others) else completions
    outcome_models = []
    for members in panel.groups:
        stacked = np.concatenate([table[members.rows] for table in tables])
        own, usable = (
            np.tile(predictors[members.rows], (len(tables), 1)),
            np.tile(~panel.skip[members.rows], (len(tables), 1)),
        )
        designs = (_outcome_design(own, world.scaled_outcomes(stacked)[:, :k]) for k in range(len(generated)))
        outcome_models.append(
            tuple(
                ordered_mode(design[usable[:, j]], stacked[usable[:, j], j], panel.variables[j].n_levels)
                for j, design in zip(generated, designs, strict=True)
            )
        )
    always_seen = predictors * (np.arange(predictors.shape[1]) < n_complete)
    missingness_models = []
    for k, j in enumerate(generated):
        at_risk = ~(is_monotone & missing[:, :k].any(1)) & ~panel.skip[:, j]
        design = _missingness_design(always_seen, world.scaled_outcomes(completions[0])[:, :k], missing[:, :k])
        lost = 1.0 * missing[at_risk, k]
        missingness_models.append(ordered_mode(design[at_risk], lost, 2) if lost.any() else None)
    return replace(world, outcome_models=tuple(outcome_models), missingness_models=tuple(missingness_models))
