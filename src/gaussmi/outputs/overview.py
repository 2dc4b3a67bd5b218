"""What `gaussmi check` prints: the data as they were read."""

from collections.abc import Iterator

import numpy as np

from gaussmi.core.dataset import Column, Dataset
from gaussmi.core.errors import counted, listing
from gaussmi.numerics.rows import distinct_rows
from gaussmi.stages.prepare.prepared import Prepared
from gaussmi.stages.study_plan import StudyPlan
from gaussmi.study.schema import Study

MOST_PATTERNS = 10


def _column(column: Column) -> str:
    seen = column.values[~np.isnan(column.values)]
    if column.levels:
        counts = np.bincount(seen.astype(int), minlength=len(column.levels))
        values = "levels " + listing(
            (f"{level} ({count:,})" for level, count in zip(column.levels, counts, strict=True)), 12
        )
    else:
        values = f"from {seen.min():g} to {seen.max():g}" if len(seen) else "never observed"
    varying = ", varies over visits" if column.role == "covariate" and column.values.shape[1] > 1 else ""
    return f"  {column.name}: {column.kind}{varying}; {values}; {int(column.to_impute.sum()):,} to impute"


def _patterns(dataset: Dataset) -> Iterator[str]:
    marks = np.column_stack([np.isnan(column.values) * 2.0 - column.to_impute for column in dataset.outcomes])
    example, index = distinct_rows(marks)
    counts = np.bincount(index)
    yield "Missingness patterns (O observed, . missing, - not applicable):"
    for k in np.argsort(-counts, kind="stable")[:MOST_PATTERNS]:
        yield (
            f"  {' '.join('O.-'[int(mark)] for mark in marks[example[k]])}  "
            f"{counts[k]:>9,}  {counts[k] / len(index):6.1%}"
        )
    if len(counts) > MOST_PATTERNS:
        yield f"  and {counted(len(counts) - MOST_PATTERNS, 'rarer pattern')}"


def _plan(plan: StudyPlan) -> Iterator[str]:
    yield "Plan (each automatic choice, its reason, and the key that overrides it):"
    for choice in plan.choices:
        yield f"  {choice.method + ', ' if choice.method else ''}{choice.choice}: {choice.value}"
        yield f"      {choice.reason}" + (f" [{choice.key}]" if choice.key else "")


def overview_lines(study: Study, prepared: Prepared) -> Iterator[str]:
    dataset, settings = prepared.dataset, study.imputation
    yield f"The study '{study.name}' is valid."
    yield f"Subjects: {dataset.n_subjects:,}"
    if dataset.time:
        yield f"Visits: {dataset.n_visits} ({dataset.time.name} = {listing(dataset.time.levels, 15)})"
    for title, columns in (
        ("Outcome:" if dataset.time else "Variables:", dataset.outcomes),
        ("Covariates:", dataset.covariates),
        ("Derived:", tuple(column for column in dataset.columns if column.recipe)),
    ):
        yield from [title, *map(_column, columns)] if columns else ()
    yield from _patterns(dataset)
    by = next((f"; by {plan.by}" for plan in prepared.plans.values() if plan.by), "")
    yield f"Imputation: {listing(settings.methods, 10)}; {settings.n_imputations} imputations{by}"
    for analysis in study.analyses:
        design = prepared.designs[analysis.name][0].design
        yield f"Analysis {analysis.name}: {analysis.model}" + (
            f"; terms {listing(design.mean_terms, 30)}" if design else ""
        )
    yield from _plan(prepared.study_plan)
    yield from (f"{event.level.capitalize()}: {event.sentence()}" for event in prepared.events)
