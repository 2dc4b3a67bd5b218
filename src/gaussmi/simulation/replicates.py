"""Running replicates: each is drawn, imputed, fitted and pooled by the stages of a real run."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from gaussmi.analysis.pooling.terms import Pooled, pool_fits
from gaussmi.core.dataset import Dataset
from gaussmi.core.errors import InputError, suggestion
from gaussmi.core.model_fit import Fit
from gaussmi.numerics.streams import stream
from gaussmi.simulation.lookalike import LookAlike
from gaussmi.simulation.synthetic import Synthetic
from gaussmi.stages.fit import AVAILABLE, fit_observed
from gaussmi.stages.in_memory import Run
from gaussmi.stages.prepare.analysis_parts import prepare_analysis
from gaussmi.stages.prepare.prepared import prepare
from gaussmi.study.schema import Study

World = Synthetic | LookAlike
COLUMNS = (
    "scenario",
    "replicate",
    "method",
    "analysis",
    "term",
    "estimate",
    "conf_low",
    "conf_high",
    "population",
    "complete_data",
    "available_cases",
    "warnings",
    "failure",
)
Row = tuple[str | float, ...]


@dataclass(frozen=True)
class Truth:
    analysis: str
    term: str
    value: float


@dataclass(frozen=True)
class Setting:
    """One scenario, ready to replicate."""

    name: str
    world: World
    truths: tuple[Truth, ...]


def _estimates(study: Study, dataset: Dataset) -> dict[tuple[str, str], float]:
    found: dict[tuple[str, str], float] = {}
    for analysis in (entry.plain() for entry in study.analyses):
        fit = fit_observed(analysis, prepare_analysis(analysis, dataset)[0], dataset)
        found |= {(analysis.name, term): float(value) for term, value in zip(fit.terms, fit.estimates, strict=True)}
    return found


def true_values(study: Study, world: World, terms: Sequence[str] | None, seed: int) -> tuple[Truth, ...]:
    """Fit each analysis to the complete population."""
    found = _estimates(study, world.population(stream(seed, "population")))
    known = [term for _, term in found]
    for term in terms or ():
        if term not in known:
            raise InputError(f"terms: no analysis has the term '{term}'. {suggestion(term, known)}")
    return tuple(Truth(*key, value) for key, value in found.items() if terms is None or key[1] in terms)


def _pooled(run: Run, method: str, observed: dict[str, Fit]) -> tuple[dict[str, Pooled], set[str]]:
    """Return each analysis's result under one method, and the codes of the warnings that imputing gave."""
    results = {}
    if method != AVAILABLE:
        run.impute(method)
    for analysis in (entry.plain() for entry in run.study.analyses):
        design = run.prepared.designs[analysis.name]
        if analysis.name not in observed:
            observed[analysis.name] = fit_observed(analysis, design, run.prepared.dataset)
        fits = [observed[analysis.name]] if method == AVAILABLE else run.completed_fits(method, analysis.name)
        results[analysis.name] = pool_fits(fits, unbounded=observed[analysis.name].separated)
    events = (*run.prepared.events, *run.logged.get(method, ()))
    if method in run.study.imputation.checked_methods:
        events += run.bias_check(method).events
    return results, {e.code for e in events if e.level == "warning" and e.method in ("", method)} - {"method_caution"}


def replicate(setting: Setting, study: Study, seed: int, number: int) -> Iterator[Row]:
    """Yield a row of COLUMNS for each method and scored term. A failure is a row too, with its cause."""
    rng = stream(seed, "replicate", setting.name, number)
    complete, dataset = setting.world.draw(rng)
    changes = {"seed": int(rng.integers(2**62)), "bias_check": study.imputation.bias_check is True}
    imputation = study.imputation.model_copy(update=changes)
    study = study.model_copy(update={"imputation": imputation, "sensitivity": []})
    run, before, available = None, dict[tuple[str, str], float](), dict[str, Pooled]()
    observed: dict[str, Fit] = {}  # the available-case fits, which every method's pooling consults
    for method in (AVAILABLE, *imputation.methods):
        try:
            if run is None:
                before, run = _estimates(study, complete), Run(study, prepare(study, dataset))
            (results, codes), failure = _pooled(run, method, observed), ""
        except (InputError, ArithmeticError, np.linalg.LinAlgError) as error:
            results, codes, failure = {}, set(), str(error).partition(":")[0]
        available = results if method == AVAILABLE else available
        for truth in setting.truths:
            pooled, seen = results.get(truth.analysis), available.get(truth.analysis)
            row = pooled.row(truth.term) if pooled else {}
            numbers = [row.get(name, np.nan) for name in ("estimate", "conf_low", "conf_high")]
            causes = [event.code for event in pooled.events if event.level == "warning"] if pooled else []
            yield (
                setting.name,
                number,
                method,
                truth.analysis,
                truth.term,
                *numbers,
                truth.value,
                before.get((truth.analysis, truth.term), np.nan),
                seen.row(truth.term)["estimate"] if seen else np.nan,
                " ".join(sorted(codes)),
                (failure or " ".join(dict.fromkeys(causes)) or "no_interval") if np.isnan(numbers).any() else "",
            )
