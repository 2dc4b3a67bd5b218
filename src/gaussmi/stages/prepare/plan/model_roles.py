"""How each incomplete column enters a method's imputation model: as a response, or as an open predictor."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from gaussmi.analysis.formulas.recipes import term_factors
from gaussmi.analysis.formulas.syntax import PLACEHOLDER, Formula
from gaussmi.core import limits
from gaussmi.core.dataset import Dataset
from gaussmi.core.errors import InputError, listing
from gaussmi.core.expression import inputs_of, nodes
from gaussmi.core.panel import Panel
from gaussmi.imputation.methods import METHODS
from gaussmi.study.schema import Study

LINEAR = re.compile(r"gmi\d+_|I\(gmi\d+_( [-+*/] [\d.]+)*\)|I\(\(gmi\d+_ [-+] [\d.]+\) [*/] [\d.]+\)")
LEAST_SERIAL, ALWAYS_SERIAL, SUBJECTS_PER_VISIT = 10, 25, 15
LOGARITHM = re.compile(r"log\(gmi\d+_\)")


@dataclass(frozen=True)
class Roles:
    is_general: bool  # as the method is
    joined: frozenset[str]  # columns that are modelled jointly, given the predictors
    open: frozenset[str]  # incomplete columns that stay predictors
    variables: tuple[int, ...]  # of the joined columns, in the wide table
    logged: tuple[int, ...]
    is_serial: bool

    def with_derived(self, dataset: Dataset) -> tuple[set[str], set[str]]:
        """Return the open columns and the other incomplete ones, each with the columns that are derived from them."""
        opened, joined = set(self.open), set(self.joined)
        for column in dataset.columns:
            used = set(inputs_of(column.recipe)) if column.recipe else set()
            looks_back = any(node[0] in ("lag", "first") for node in nodes(column.recipe or ("",)))
            if used & joined or (used & opened and looks_back):
                joined.add(column.name)
            elif used & opened:
                opened.add(column.name)
        return opened, joined


def is_serial(study: Study, dataset: Dataset, method: str) -> bool:
    """Return whether the method's model is the serial one, having refused visits too many for any other."""
    asked, visits = study.imputation.options(method).get("correlation"), dataset.n_visits
    are_many = visits > ALWAYS_SERIAL or (visits >= LEAST_SERIAL and dataset.n_subjects < SUBJECTS_PER_VISIT * visits)
    chosen = METHODS[method].has_random_effects and (asked == "serial" or (asked is None and are_many))
    if chosen and visits < 3:
        raise InputError("correlation: serial needs at least three visits. Leave `correlation` out.")
    if not chosen and visits > limits.UNSTRUCTURED_VISITS:
        raise InputError(
            f"{visits} visits are too many to give each pair its own correlation; the limit is "
            f"{limits.UNSTRUCTURED_VISITS}. Use latent with correlation: serial."
        )
    return chosen


def _uses(formulas: Sequence[Formula]) -> Iterator[tuple[str, str, set[str]]]:
    """Yield each column in each term, with the code of its factor and all the term's columns."""
    for formula in (formula for formula in formulas if not formula.is_bare):
        for codes in term_factors(formula):
            names = [{formula.columns[int(k)] for k in PLACEHOLDER.findall(code)} for code in codes]
            yield from (
                (name, code, set().union(*names)) for code, own in zip(codes, names, strict=True) for name in own
            )


def beyond_linear(formulas: Sequence[Formula], dataset: Dataset, free: set[str | None], logged: set[str]) -> set[str]:
    """Return the columns that enter a term which a jointly normal model cannot hold. Products with `free` it can."""
    found = set()
    for name, code, together in _uses(formulas):
        is_plain = len(dataset[name].levels) == 2 or (LOGARITHM if name in logged else LINEAR).fullmatch(code)
        if not is_plain or together - free - {name}:
            found.add(name)
    return found


def roles_of(
    study: Study,
    dataset: Dataset,
    panel: Panel,
    method: str,
    formulas: Sequence[Formula],
    given_open: frozenset[str] | None = None,
) -> Roles:
    """Decide the roles. `given_open` is for a second model of the same method."""
    facts, used = METHODS[method], {name for formula in formulas for name in formula.columns}
    serial = is_serial(study, dataset, method)
    lost = np.asarray(np.isnan(panel.values).any(0))
    incomplete = {variable.column for variable, has_lost in zip(panel.variables, lost, strict=True) if has_lost}
    repeated = {variable.column for variable in panel.variables if variable.visit is not None}
    outcomes = {column.name for column in dataset.outcomes}
    joined = (outcomes & repeated) | (incomplete & (used | outcomes))
    if facts.joins_binary_covariates:
        joined |= {v.column for v in panel.variables if v.kind == "binary" and v.column in used}
    opened, logged, constant = set[str](), set[str](), np.zeros(len(lost), dtype=bool)
    if facts.is_general:
        responses = set(study.sources(*(formula.response or "" for formula in study.formulas()))) & outcomes
        nominal = {name for name in incomplete if dataset[name].kind == "nominal"}
        if dataset.time:
            opened = (incomplete & used - repeated) | nominal
        else:
            opened = incomplete & beyond_linear(formulas, dataset, {study.imputation.by_column}, set()) - responses
            opened |= nominal if opened or method == "latent" else set()
            joined |= responses if opened else set()
        if serial:
            opened |= incomplete - repeated
            for name in opened & repeated:
                raise InputError(
                    f"'{name}' is nominal, incomplete and varies in time, which the serial model cannot impute. Take "
                    "its first value with data.at_baseline, or give it an order in data.levels."
                )
        opened = opened if given_open is None else set(given_open)
        joined -= opened
        if opened and not joined:
            raise InputError(f"there is no ordered variable to model beside {listing(sorted(opened))}. Use fcs.")
        in_logs = {name for name, code, _ in _uses(formulas) if LOGARITHM.fullmatch(code)}
        logged = {name for name in in_logs & joined if dataset[name].kind == "continuous"}
        if dataset.time and not serial:  # such as a baseline at which nobody responds, which tells the model nothing
            constant = ~lost & (np.ptp(panel.values, axis=0) == 0)
    return Roles(
        facts.is_general,
        frozenset(joined),
        frozenset(opened),
        tuple(j for j, variable in enumerate(panel.variables) if variable.column in joined and not constant[j]),
        tuple(j for j, variable in enumerate(panel.variables) if variable.column in logged),
        serial,
    )
