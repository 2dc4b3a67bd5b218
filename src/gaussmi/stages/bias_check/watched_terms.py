"""What the bias check watches in one analysis: its main effects, and each arm's own rate or mean."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from gaussmi.analysis.formulas.syntax import parse
from gaussmi.analysis.models.descriptive import proportions
from gaussmi.analysis.specification import Analysis, Part, Parts
from gaussmi.core.arrays import Bools, Floats
from gaussmi.core.dataset import Dataset
from gaussmi.core.model_fit import Fit
from gaussmi.core.panel import Panel
from gaussmi.core.term import LEADING_MEASURES, Term
from gaussmi.stages.fit import fit_completed

MOST_EFFECTS = 12  # of one analysis, the last first; each further one makes it harder to be sure of any
OWN_KINDS = ("proportion", "mean")


def _visit_of(term: Term) -> str | None:
    return term.visit or next((variable.visit for variable in reversed(term.variables) if variable.visit), None)


def _at_last_visit(terms: list[Term]) -> list[Term]:
    last = next(filter(None, map(_visit_of, reversed(terms))), None)
    return [term for term in terms if _visit_of(term) in (None, last)]


def main_terms(meanings: Sequence[Term], parts: Parts) -> list[Term]:
    """Return the leading comparisons, or else the coefficients of interest; the contrasts; and the groups' values."""
    uncut = [term for term in meanings if term.cut is None]
    of_interest = [term for term in uncut if any(part.of_interest(term) for part in parts)]
    measures = [term.measure for term in of_interest if term.is_comparison]
    if leading := next((measure for measure in (*LEADING_MEASURES, *measures) if measure in measures), None):
        effects = [term for term in of_interest if term.measure == leading or term.is_contrast]
    else:
        effects = of_interest or [term for term in uncut if term.kind == "correlation"]
    own = [term for term in uncut if term.kind in OWN_KINDS]
    return [*_at_last_visit(effects)[-MOST_EFFECTS:], *_at_last_visit(own)[-MOST_EFFECTS:]]


@dataclass(frozen=True)
class Readings:
    """The watched terms in some completed data sets, each (data sets, terms), and NaN where a fit failed."""

    estimates: Floats
    variances: Floats


@dataclass(frozen=True)
class Watch:
    analysis: Analysis
    parts: Parts
    dataset: Dataset
    arm: str | None
    meanings: tuple[Term, ...]  # of the analysis's fits

    @cached_property
    def _main(self) -> list[Term]:
        return main_terms(self.meanings, self.parts)

    @cached_property
    def _response(self) -> str | None:
        """That of a formula whose model gives no group its own rate or mean."""
        has_own = any(term.kind in OWN_KINDS for term in self._main)
        return None if has_own or not self.analysis.formula else parse(self.analysis.formula).response

    @property
    def _visits(self) -> tuple[int, ...]:
        return self.parts[0].visits or tuple(range(self.dataset.n_visits))

    def _own_values(self, completed: Dataset) -> Fit:
        """Describe the response in each arm at the last fitted visit. An ordinal one has the mean of its levels."""
        assert self._response
        subjects = self.parts[0].subjects if len(self.parts) == 1 else None
        dataset = completed.part(subjects, self._visits[-1:] if completed.time else None)
        response = dataset[self._response]
        if response.kind != "binary":
            response = replace(response, kind="continuous", values=response.numeric(response.values), levels=())
        columns = (response, dataset[self.arm]) if self.arm else (response,)
        description = Analysis(self.analysis.name, "proportions", variables=(response.name,), by=self.arm)
        return proportions(replace(dataset, columns=columns), description)

    @cached_property
    def terms(self) -> list[Term]:
        return [*self._main, *(self._own_values(self.dataset).meanings if self._response else ())]

    def read(self, fits: Iterable[Fit], completed: Iterable[Dataset]) -> Readings:
        """Return the watched terms of data sets that have been fitted."""
        places = [self.meanings.index(term) for term in self._main]
        estimates = []
        variances = []
        for fit in fits:
            is_infinite = np.isin(fit.terms, fit.separated)
            estimates.append(np.where(is_infinite, np.nan, fit.estimates)[places])
            variances.append(fit.covariance.diagonal()[places])
        if not self._response:
            return Readings(np.array(estimates), np.array(variances))
        own = [self._own_values(dataset) for dataset in completed]
        return Readings(
            np.hstack([estimates, [fit.estimates for fit in own]]),
            np.hstack([variances, [fit.covariance.diagonal() for fit in own]]),
        )

    def fit_and_read(self, completed: Sequence[Dataset]) -> Readings:
        return self.read(fit_completed(self.analysis, self.parts, self.dataset, completed), completed)

    def _subjects_behind(self, term: Term) -> Bools:
        dataset = self.dataset
        part = next((part for part in self.parts if part.subgroup in (None, term.subgroup)), Part())
        is_behind = np.full(dataset.n_subjects, part.subjects is None)
        is_behind[part.subjects if part.subjects is not None else []] = True
        for name, labels in ((term.by, [term.subgroup]), (term.group, [term.level, term.reference])):
            if name in dataset.named and labels[0] is not None and name is not None:
                levels = [k for k, label in enumerate(dataset[name].levels) if label in labels]
                is_behind &= np.isin(dataset[name].values[:, 0], levels)
        return is_behind

    def count_behind(self, cells: Bools, panel: Panel) -> Floats:
        """Return, for each term, how many of these cells of the wide table it rests on."""
        design = self.parts[0].design
        named = (*design.columns, design.response) if design else self.analysis.variables or ()
        columns = {source for name in named for source in self.dataset.sources(name)}
        is_used = [
            variable.column in columns or (variable.is_outcome and (variable.visit is not None or not columns))
            for variable in panel.variables
        ]
        counts = []
        for term in self.terms:
            visits = self._visits if term in self._main else self._visits[-1:]
            if self.dataset.time and _visit_of(term) in self.dataset.time.levels:
                visits = (self.dataset.time.levels.index(_visit_of(term) or ""),)
            is_at_visit = [variable.visit in (None, *visits) for variable in panel.variables]
            counts.append(cells[:, np.logical_and(is_used, is_at_visit)][self._subjects_behind(term)].sum())
        return np.array(counts, dtype=float)
