"""What was taken for granted in reading the data: each column's type, and the order of levels and of visits."""

from collections.abc import Iterator

from gaussmi.core.choices import Choice
from gaussmi.core.dataset import Column, Dataset
from gaussmi.core.errors import listing
from gaussmi.study.data import Data

OWN_ORDER = "it is the file's own order, or else the natural one"


def _type(column: Column) -> Choice:
    value: str = column.kind
    if column.kind == "continuous":
        reason = "it has bounds" if column.bounds else "it holds many distinct numbers, or fractions"
    elif column.kind == "binary":
        reason = "it has two values"
    elif column.numbers:
        reason = "it holds a few distinct numbers, or an analysis needs its levels"
        value += "; a slope in a formula, unless written in C()" if column.role == "covariate" else ""
    else:
        reason = "it holds labels" + (" that have an order" if column.kind == "ordinal" else "")
    return Choice(choice=f"type of {column.name}", value=value, reason=reason, key="data.types")


def column_choices(data: Data, dataset: Dataset) -> Iterator[Choice]:
    """Yield the choices about columns that the study file leaves open."""
    if dataset.time and not dataset.time.numbers and not (data.kept_visits or data.windows):
        yield Choice(choice="order of visits", value=listing(dataset.time.levels), reason=OWN_ORDER, key="data.visits")
    for column in (*dataset.outcomes, *dataset.covariates):
        if column.name not in data.types:
            yield _type(column)
        if column.levels and not column.numbers and data.levels_of(column.name) is None:
            reason = OWN_ORDER + ("" if column.role == "outcome" else "; the first is the reference")
            yield Choice(
                choice=f"levels of {column.name}", value=listing(column.levels), reason=reason, key="data.levels"
            )
