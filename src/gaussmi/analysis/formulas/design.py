"""The design of one analysis, for the original data or a completed version of them."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from gaussmi.analysis.formulas.counterfactual import Rule, everyone_in, group_rules
from gaussmi.analysis.formulas.evaluation import evaluate, profiles
from gaussmi.analysis.formulas.syntax import Formula, parse
from gaussmi.analysis.models import MODELS
from gaussmi.analysis.specification import Analysis, Design, Margins
from gaussmi.core.arrays import Bools, Floats, Ints
from gaussmi.core.dataset import Column, Dataset
from gaussmi.core.errors import InputError
from gaussmi.numerics.rows import distinct_rows


def _marginal_rules(analysis: Analysis, formula: Formula, original: Dataset) -> list[Rule]:
    """Check the marginal group, and return the rules of the formula's columns that change with it."""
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


def _columns_used(
    analysis: Analysis, formulas: Sequence[Formula], rules: Sequence[Rule], original: Dataset
) -> tuple[str, ...]:
    """Return the columns that the design depends on: the formulas', and those needed to move subjects to a group."""
    columns = [name for formula in formulas for name in formula.columns]
    columns += [rule.partner for rule in rules if rule.partner]
    if analysis.marginal:  # what is derived from the group is worked out again for each group
        for name in columns.copy():
            sources = list(original.sources(name))
            if analysis.marginal["group"] in sources:
                columns += sources
    return tuple(dict.fromkeys(columns))


def _profiles(dataset: Dataset, columns: Sequence[str], response: Column) -> tuple[Ints, Ints, Bools | None]:
    """Return a subject of each profile, each subject's profile, and the visits at which the response applies to each.

    The subjects of a profile are alike in the columns, in their sampling unit and weight, and in those visits.
    """
    examples, profile = profiles(dataset, columns)
    if dataset.sampling:
        examples, profile = distinct_rows(np.column_stack([dataset.sampling.unit, dataset.sampling.weight]), profile)
    if response.skip is None or not response.skip.any():
        return examples, profile, None
    skip = np.broadcast_to(response.skip, (dataset.n_subjects, dataset.n_visits))
    examples, profile = distinct_rows(skip.astype(float), profile)
    return examples, profile, ~skip[examples]


def _compared_visits(asked: str | Sequence[str] | None, time: Column | None) -> tuple[int, ...]:
    if not time or not asked:
        return (len(time.levels) - 1 if time else 0,)
    if asked == "all" and asked not in time.levels:
        return tuple(range(len(time.levels)))
    labels = [asked] if isinstance(asked, str) else asked
    return tuple(sorted({time.level(label, "marginal.visit") for label in labels}))


def _margins(analysis: Analysis, dataset: Dataset, group: Column, fixed: Floats) -> Margins:
    """Return the margins. Unless the analysis says otherwise, groups are compared with the first at the last visit."""
    assert analysis.marginal
    reference = analysis.marginal["reference"]
    return Margins(
        group.name,
        group.levels,
        reference=0 if reference is None else group.level(reference, "marginal.reference"),
        visits=_compared_visits(analysis.marginal["visit"], dataset.time),
        fixed=fixed,
    )


def build_design(analysis: Analysis, original: Dataset, dataset: Dataset) -> Design:
    """Evaluate an analysis's formulas on `dataset`. An ordinal model's thresholds replace its intercept."""
    model = MODELS[analysis.model]
    formula = parse(analysis.formula or "")
    response = dataset[formula.response or ""]
    levels = () if model.is_linear else response.levels
    kept = slice(None)
    if len(levels) > 2:  # the factors are coded as if there were an intercept, whose column is then dropped
        formula = replace(formula, code=f"{formula.code} + 1")
        kept = slice(1, None)
    random = parse(analysis.random, two_sided=False) if model.has_random_effects else None
    rules = _marginal_rules(analysis, formula, original)
    columns = _columns_used(analysis, [formula, random] if random else [formula], rules, original)
    examples, profile, applies = _profiles(dataset, columns, response)
    fixed = evaluate(formula, original, dataset, examples)
    effects = evaluate(random, original, dataset, examples) if random else None

    margins = None
    if analysis.marginal:
        group = dataset[analysis.marginal["group"] or ""]
        versions = (everyone_in(dataset, group.name, level, rules) for level in range(len(group.levels)))
        by_group = np.array([evaluate(formula, original, version, examples).values[..., kept] for version in versions])
        margins = _margins(analysis, dataset, group, by_group)

    return Design(
        response=response.name,
        levels=levels,
        time=dataset.time.name if dataset.time else None,
        visits=dataset.time.levels if dataset.time else ("",),
        columns=columns,
        terms=fixed.terms[kept],
        meanings=fixed.meanings[kept],
        blocks=tuple((name, members) for name, members in fixed.blocks if len(members) > 1),
        profile=profile,
        fixed=fixed.values[..., kept],
        random_terms=effects.terms if effects else (),
        random=effects.values if effects else None,
        margins=margins,
        sources=tuple(tuple(sorted(used)) for used in fixed.sources[kept]),
        applies=applies,
        sampling=dataset.sampling.take(examples) if dataset.sampling else None,
    )
