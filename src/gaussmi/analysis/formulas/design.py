"""The design of one analysis, for the original data or a completed version of them."""

from dataclasses import replace

import numpy as np

from gaussmi.analysis.formulas.evaluation import evaluate, profiles
from gaussmi.analysis.formulas.syntax import Formula, parse
from gaussmi.analysis.specification import Analysis, Design, Margins
from gaussmi.core.arrays import Ints
from gaussmi.core.dataset import Dataset
from gaussmi.core.errors import InputError


def everyone_in(dataset: Dataset, group: str, level: int) -> Dataset:
    """Return the data as if every subject had this level of the grouping column."""
    return dataset.with_values({group: np.full((dataset.n_subjects, 1), float(level))})


def _margins(
    analysis: Analysis, formula: Formula, original: Dataset, dataset: Dataset, subjects: Ints, first: int
) -> Margins | None:
    if not analysis.marginal:
        return None
    name, reference, visit = (analysis.marginal[key] for key in ("group", "reference", "visit"))
    if name not in formula.columns:
        raise InputError(f"marginal.group: '{name}' is not in the formula, so the groups cannot differ.")
    group = dataset[name]
    if not group.levels or group.values.shape[1] > 1 or group.role == "time":
        raise InputError(f"marginal.group: '{name}' needs a few distinct values, one for each subject.")
    fixed = [
        evaluate(formula, original, everyone_in(dataset, name, level), subjects).values[..., first:]
        for level in range(len(group.levels))
    ]
    return Margins(
        name,
        group.levels,
        0 if reference is None else group.level(reference, "marginal.reference"),
        dataset.time.level(visit, "marginal.visit") if dataset.time and visit else dataset.n_visits - 1,
        np.array(fixed),
    )


def build_design(analysis: Analysis, original: Dataset, dataset: Dataset) -> Design:
    """Evaluate an analysis's formulas on `dataset`. An ordinal model's thresholds replace its intercept."""
    formula = parse(analysis.formula or "")
    response = dataset[formula.response or ""]
    first = int(len(response.levels) > 2)
    if first:
        formula = replace(formula, code=f"{formula.code} + 1")
    random = parse(analysis.random, two_sided=False) if analysis.model == "mixed" else None
    columns = tuple(dict.fromkeys((*formula.columns, *(random.columns if random else ()))))
    subjects, profile = profiles(dataset, columns)
    fixed = evaluate(formula, original, dataset, subjects)
    effects = evaluate(random, original, dataset, subjects) if random else None
    return Design(
        response=response.name,
        levels=response.levels,
        time=dataset.time.name if dataset.time else None,
        visits=dataset.time.levels if dataset.time else ("",),
        columns=columns,
        terms=fixed.terms[first:],
        blocks=tuple(block for block in fixed.blocks if len(block[1]) > 1),
        profile=profile,
        fixed=fixed.values[..., first:],
        random_terms=effects.terms if effects else (),
        random=effects.values if effects else None,
        margins=_margins(analysis, formula, original, dataset, subjects, first),
    )
