"""What a method's measured biases come to, and what to do about one that matters."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from statistics import NormalDist
from typing import Literal

import numpy as np

from gaussmi.core import limits
from gaussmi.core.errors import listing
from gaussmi.core.events import Event, note, placed, warning
from gaussmi.core.panel import Panel
from gaussmi.core.term import Term
from gaussmi.imputation.imputation_plan import ImputationPlan
from gaussmi.imputation.samplers import SAMPLERS
from gaussmi.stages.bias_check.drift import Bias

LIMIT = 1.0  # standard errors; a bias of this size makes a 95% interval cover 83%
FALSE_ALARMS = 0.05  # the chance that noise alone takes any of the terms so far from zero
MARGIN = 1.5  # Monte Carlo errors from the limit, at which more repeats would seldom change the verdict
GREATEST_NOISE = 0.75  # standard errors of Monte Carlo error, beyond which a bias of twice the limit could be missed

Verdict = Literal["little missing", "sound", "unclear", "biased"]


@dataclass(frozen=True)
class BiasCheck:
    """Of one method."""

    method: str
    verdict: Verdict
    biases: tuple[Bias, ...] = ()
    n_repeats: int = 0
    n_imputations: int = 0  # in all the repeats
    events: tuple[Event, ...] = ()


def that_matter(biases: Sequence[Bias], margin: float = 0) -> list[Bias]:
    """Return those beyond the limit and beyond their own noise, by Bonferroni's rule, the largest first."""
    z = NormalDist().inv_cdf(1 - FALSE_ALARMS / 2 / max(len(biases), 1))
    found = [
        one for one in biases if abs(one.bias_in_se) > max(LIMIT + margin * one.mc_error_in_se, z * one.noise_in_se)
    ]
    return sorted(found, key=lambda one: -abs(one.bias_in_se))


def is_plain(biases: Sequence[Bias]) -> bool:
    """Return whether one bias is clearly beyond the limit, or all are clearly within it."""
    may_pass_limit = any(abs(one.bias_in_se) + MARGIN * one.mc_error_in_se > LIMIT for one in biases)
    return bool(that_matter(biases, MARGIN)) or not may_pass_limit


def verdict_of(biases: Sequence[Bias]) -> Verdict:
    if that_matter(biases):
        return "biased"
    measured = [one for one in biases if not np.isnan(one.bias)]
    is_clear = all(abs(one.bias_in_se) <= LIMIT and one.mc_error_in_se <= GREATEST_NOISE for one in measured)
    return "sound" if measured and is_clear else "unclear"


def size_in_words(one: Bias) -> str:
    """Return the size of a bias, with no sign, in the units that a reader knows the term by."""
    if one.scale == "probability":
        return f"{100 * abs(one.bias):.2g} percentage points"
    units = {"outcome units": " in the outcome's units", "log odds": " in log odds"}.get(one.scale, "")
    return f"{float(f'{abs(one.bias):.2g}'):g}{units}"


def term_in_words(term: Term) -> str:
    """Return a description's term in words. Any other keeps its name, for which the report has words."""
    if term.is_coefficient:
        return f"the coefficient of {term.name}"
    if len(term.variables) != 1:
        return term.name
    described = term.variables[0]
    what = f"the {'mean' if term.kind == 'mean' else 'rate'} of {described.column}"
    what += f" = {described.level}" if described.level else ""
    what += f" at visit {described.visit}" if described.visit else ""
    return what + (f" where {term.by} = {term.subgroup}" if term.by else "")


def _remedies(plan: ImputationPlan, panel: Panel, arm: str | None) -> Iterator[str]:
    """Yield the keys that would free this plan of an assumption."""
    as_normal = {
        variable.column: None
        for j, variable in enumerate(panel.variables)
        if variable.kind == "continuous"
        and panel.has_empty_cells[j]
        and any(group.scales[j].transform != "ranks" for group in plan.groups)
    }
    if as_normal:
        yield f"imputation.scale: {{{', '.join(f'{name}: ranks' for name in as_normal)}}}, which assumes no shape"
    if arm is not None and plan.by is None:
        yield f"imputation.by: {arm}, which gives each arm its own model"
    n_visits = max((len(series.places) for series in panel.series), default=0)
    if any(SAMPLERS[name].is_serial for name in plan.samplers) and n_visits <= limits.UNSTRUCTURED_VISITS:
        yield f"imputation.{plan.method}.sampler: unstructured, which assumes no course over time"


def _unclear_event(*, is_selective: bool) -> Event:
    what = "The bias check could not tell a bias of one standard error from its own noise"
    if is_selective:
        what += ", and dropout depends so strongly on the outcome that the results lean on the imputation model"
    what += ". A larger imputation.n_imputations gives it more repeats. A delta scenario shows what a misfit would do."
    return (warning if is_selective else note)("bias_check", "bias_unclear", what)


def events_of(
    biases: Sequence[Bias], plan: ImputationPlan, panel: Panel, arm: str | None, *, is_selective: bool
) -> tuple[Event, ...]:
    """Return one warning for each analysis with a bias that matters, or an event if the check could not tell."""
    remedies = "; or ".join(_remedies(plan, panel, arm))
    remedy = f"Try {remedies}."
    if not remedies:
        remedy = (
            "Add to data.covariates whatever predicts both the outcome and its loss, try another method, and add a "
            "delta scenario."
        )
    events = []
    found = that_matter(biases)
    for analysis in dict.fromkeys(one.analysis for one in found):
        worst, *others = (one for one in found if one.analysis == analysis)
        also = f" It also biases {listing([term_in_words(one.term) for one in others], 3)}." if others else ""
        what = (
            f"The imputation model does not fit these data. It makes {term_in_words(worst.term)} too "
            f"{'high' if worst.bias > 0 else 'low'} by about {size_in_words(worst)}, or "
            f"{abs(worst.bias_in_se):.1f} standard errors (give or take {worst.noise_in_se:.1f}).{also} {remedy}"
        )
        events.append(warning("bias_check", "imputation_biased", what, f"analysis {analysis}"))
    if verdict_of(biases) == "unclear":
        events.append(_unclear_event(is_selective=is_selective))
    return placed(events, method=plan.method)
