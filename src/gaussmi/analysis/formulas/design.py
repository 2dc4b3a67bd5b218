"""The design of one analysis, for the original data or a completed version of them."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from gaussmi.analysis.formulas.counterfactual import Rule, everyone_in, group_rules
from gaussmi.analysis.formulas.evaluation import evaluate, profiles
from gaussmi.analysis.formulas.syntax import Formula, parse
from gaussmi.analysis.specification import Analysis, Design, Margins
from gaussmi.core.arrays import Ints
from gaussmi.core.dataset import Dataset
from gaussmi.core.errors import InputError
from gaussmi.numerics.rows import distinct_rows


def _rules(analysis: Analysis, formula: Formula, original: Dataset) -> list[Rule]:
    """Check the marginal group, and return the formula's columns that change with it."""
    if not analysis.marginal:
        return []
    name = analysis.marginal["group"] or ""
    group = original.named.get(name)
    if group and (not group.levels or group.values.shape[1] > 1 or group.role == "time"):
        raise InputError(f"marginal.group: '{name}' needs a few distinct values, one for each subject.")
    rules = list(group_rules(original, name, formula.columns, strict=True)) if group else []
    if not rules and not any(name in (used, *original.sources(used)) for used in formula.columns):
        raise InputError(f"marginal.group: '{name}' is not in the formula, so the groups cannot differ.")
    return rules


def _margins(
    analysis: Analysis,
    formula: Formula,
    original: Dataset,
    dataset: Dataset,
    subjects: Ints,
    first: int,
    rules: Sequence[Rule],
) -> Margins | None:
    if not analysis.marginal:
        return None
    name, reference, visit = (analysis.marginal[key] for key in ("group", "reference", "visit"))
    group = dataset[name or ""]
    fixed = [
        evaluate(formula, original, everyone_in(dataset, group.name, level, rules), subjects).values[..., first:]
        for level in range(len(group.levels))
    ]
    return Margins(
        group.name,
        group.levels,
        0 if reference is None else group.level(reference, "marginal.reference"),
        dataset.time.level(visit, "marginal.visit") if dataset.time and visit else dataset.n_visits - 1,
        np.array(fixed),
    )


def build_design(analysis: Analysis, original: Dataset, dataset: Dataset) -> Design:
    """Evaluate an analysis's formulas on `dataset`. An ordinal model's thresholds replace its intercept."""
    formula = parse(analysis.formula or "")
    response = dataset[formula.response or ""]
    levels = () if analysis.model == "linear" else response.levels
    first = int(len(levels) > 2)
    if first:
        formula = replace(formula, code=f"{formula.code} + 1")
    random = parse(analysis.random, two_sided=False) if analysis.model == "mixed" else None
    columns = tuple(dict.fromkeys((*formula.columns, *(random.columns if random else ()))))
    rules = _rules(analysis, formula, original)
    columns = tuple(dict.fromkeys((*columns, *(rule.partner for rule in rules if rule.partner))))
    if analysis.marginal:  # what is derived from the group is worked out again for each group
        sources = [tuple(original.sources(name)) for name in columns]
        following = (name for own in sources if analysis.marginal["group"] in own for name in own)
        columns = tuple(dict.fromkeys((*columns, *following)))
    subjects, profile = profiles(dataset, columns)
    applies, sampling = None, dataset.sampling
    if sampling:
        subjects, profile = distinct_rows(np.column_stack([sampling.unit, sampling.weight]), profile)
    if response.skip is not None and response.skip.any():
        skip = np.broadcast_to(response.skip, (dataset.n_subjects, dataset.n_visits))
        subjects, profile = distinct_rows(skip.astype(float), profile)
        applies = ~skip[subjects]
    fixed = evaluate(formula, original, dataset, subjects)
    effects = evaluate(random, original, dataset, subjects) if random else None
    return Design(
        response=response.name,
        levels=levels,
        time=dataset.time.name if dataset.time else None,
        visits=dataset.time.levels if dataset.time else ("",),
        columns=columns,
        terms=fixed.terms[first:],
        blocks=tuple(block for block in fixed.blocks if len(block[1]) > 1),
        profile=profile,
        fixed=fixed.values[..., first:],
        random_terms=effects.terms if effects else (),
        random=effects.values if effects else None,
        margins=_margins(analysis, formula, original, dataset, subjects, first, rules),
        sources=tuple(tuple(sorted(used)) for used in fixed.sources[first:]),
        applies=applies,
        sampling=sampling.take(subjects) if sampling else None,
    )
