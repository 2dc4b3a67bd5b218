"""What the models share that compare groups within strata, visit by visit. The first group is the reference."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gaussmi.analysis.formulas.syntax import parse
from gaussmi.analysis.models.counts import NO_VARIANCE
from gaussmi.analysis.specification import Analysis
from gaussmi.core.arrays import Floats, Ints
from gaussmi.core.dataset import Column, Dataset
from gaussmi.core.model_fit import Fit
from gaussmi.core.term import Term, TermKind, kinds_of, names_of, shared_term
from gaussmi.numerics.rows import distinct_rows

REFERENCE = 0  # the place of the reference group among the levels


class Estimate(NamedTuple):
    """An estimate and its large-sample variance, both on the natural scale."""

    term: Term
    value: float
    variance: float
    counts: Floats | None = None  # as in a Fit, if it is a rate or a difference of two


@dataclass(frozen=True)
class Visit:
    """The subjects who have a response at one visit. The arrays have an item for each."""

    group: Column
    time: str | None
    label: str | None
    values: Floats
    arm: Ints
    stratum: Ints

    def term(self, measure: str, kind: TermKind, arm: int | None = None, reference: int | None = None) -> Term:
        """Return the term of a measure at this visit: of all the arms, of one, or of one against another."""
        return shared_term(
            measure,
            kind,
            group=self.group.name,
            level=None if arm is None else self.group.levels[arm],
            reference=None if reference is None else self.group.levels[reference],
            time=self.time,
            visit=self.label,
        )

    def comparison(self, measure: str, kind: TermKind, arm: int) -> Term:
        """Return the term that compares an arm with the reference."""
        return self.term(measure, kind, arm, REFERENCE)


def compared_columns(dataset: Dataset, analysis: Analysis) -> tuple[Column, Column]:
    """Return the response and the group."""
    formula = parse(analysis.formula or "")
    return dataset[formula.response or ""], dataset[formula.columns[0]]


def strata_of(dataset: Dataset, analysis: Analysis) -> Ints:
    """Number each subject's combination of the `strata` columns. With none, everyone is in stratum 0."""
    columns = [dataset[name].values for name in analysis.strata or ()]
    _, stratum = distinct_rows(np.column_stack([np.zeros(dataset.n_subjects), *columns]))
    return stratum


def visits_of(dataset: Dataset, analysis: Analysis) -> Iterator[Visit]:
    """Yield each visit's subjects."""
    response, group = compared_columns(dataset, analysis)
    stratum = strata_of(dataset, analysis)
    responses = np.broadcast_to(response.values, (dataset.n_subjects, dataset.n_visits))
    time = dataset.time
    for visit, values in enumerate(responses.T):
        seen = ~np.isnan(values)
        yield Visit(
            group,
            time=time.name if time else None,
            label=time.levels[visit] if time else None,
            values=values[seen],
            arm=group.values[seen, 0].astype(int),
            stratum=stratum[seen],
        )


def as_fit(
    estimates: Sequence[Estimate], tests: Mapping[str, tuple[float, int]] | None = None, interval: str = "wald"
) -> Fit:
    """Return large-sample estimates, and chi-square tests by name. Covariances between the estimates are left at zero.

    A ratio of zero or infinity arises when one arm wins every pair, or has no events. It has no logarithm, and so no
    interval. It is left blank and listed as separated, for which pooling gives a warning.
    """
    terms = tuple(estimate.term for estimate in estimates)
    values = np.array([estimate.value for estimate in estimates])
    variances = np.array([estimate.variance for estimate in estimates])
    is_ratio = np.array([term.kind == "ratio" for term in terms])
    is_unbounded = np.isinf(values) | (is_ratio & (values == 0))
    is_blank = is_unbounded | np.isnan(values)
    return Fit(
        names_of(terms),
        kinds_of(terms),
        estimates=np.where(is_blank, np.nan, values),
        covariance=np.diag(np.where(is_blank, np.nan, variances)),
        df=np.inf,
        separated=names_of(terms[k] for k in np.flatnonzero(is_unbounded)),
        exact_df=True,
        chi_squares=tests or {},
        meanings=terms,
        counts={
            one.term.name: one.counts
            for one in estimates
            if one.counts is not None and (interval == "score" or one.variance < NO_VARIANCE)
        },
    )
