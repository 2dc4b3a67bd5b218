"""What the results come to, in words: a test's verdict, whether other assumptions agree, and the tipping point."""

from collections.abc import Iterator

import numpy as np

from gaussmi.analysis.pooling.terms import Pooled
from gaussmi.imputation.methods import METHODS
from gaussmi.outputs.report.effects import Effect
from gaussmi.outputs.report.page import percent
from gaussmi.outputs.report.report_inputs import Findings
from gaussmi.outputs.report.wording import capital, joined
from gaussmi.stages.prepare.checks.scenario_checks import WITHOUT_EFFECT
from gaussmi.stages.results import Grid
from gaussmi.study.analyses import CARRIED_FORWARD, AnalysisEntry

# An estimate has moved if it changed by this share of the effect. Any estimate near no effect does, so it must also
# have changed by this share of its interval's width, which is about half a standard error.
MOVED_BY = 0.5
MOVED_OF_WIDTH = 0.125


def verdict_sentence(effect: Effect, pooled: Pooled) -> str:
    """Say whether a tested effect's interval clears its margin."""
    inference = pooled.inference
    is_shown = effect.direction(pooled)
    if is_shown is None:
        return f"{capital(effect.claim(pooled))} cannot be judged for {effect.words}, which has no interval."
    end = "lower" if inference.side == "above" else "upper"
    return (
        f"{capital(effect.claim(pooled))} is {'' if is_shown else 'not '}shown for {effect.words}: the {end} limit of "
        f"the {inference.percent} interval is {'' if is_shown else 'not '}{inference.side} "
        f"{effect.margin_in_words(pooled)}."
    )


def verdicts(findings: Findings, analysis: AnalysisEntry, effects: list[Effect]) -> Iterator[str]:
    pooled = findings.pooled(analysis)
    return (verdict_sentence(effect, pooled) for effect in effects if effect.is_tested(pooled))


def _has_moved(effect: Effect, first: Pooled, second: Pooled) -> bool:
    values = np.array([effect.values(first), effect.values(second)])
    estimate, low, high = np.log(values[0]) if effect.is_ratio else values[0]
    change = abs((np.log(values[1, 0]) if effect.is_ratio else values[1, 0]) - estimate)
    return bool(change >= MOVED_BY * abs(estimate) and change >= MOVED_OF_WIDTH * (high - low))


def _change(effect: Effect, first: Pooled, second: Pooled, subject: str) -> str:
    """Return how an effect's conclusion or size differs under a second method; nothing if neither does."""
    before, after = effect.direction(first), effect.direction(second)
    if after is None:
        return f"{subject} has no estimate"
    shown = effect.in_sentence(second)
    if after == before:
        return f"the conclusion stands, but {subject} moves to {shown}" if _has_moved(effect, first, second) else ""
    if effect.is_tested(first):
        return f"{effect.claim(first)} is {'' if after else 'no longer '}shown, since {subject} is {shown}"
    return (
        f"{subject} {'is no longer clear' if after == 0 else 'is reversed' if before else 'becomes clear'}, at {shown}"
    )


def _unreached(findings: Findings, analysis: AnalysisEntry) -> list[str]:
    """Return the scenarios that change nothing in an analysis, and so say nothing of how robust it is."""
    events = findings.results.events
    return [event.method for event in events if (event.code, event.where) == (WITHOUT_EFFECT, analysis.name)]


def agreement(findings: Findings, effects: list[Effect]) -> Iterator[str]:
    """Say which other methods and scenarios lead to the primary method's conclusions, and how the rest differ."""
    analysis = findings.study.analyses[0]
    words = findings.words
    primary = findings.pooled(analysis)
    judged = [effect for effect in effects if effect.direction(primary) is not None]
    unreached = _unreached(findings, analysis)
    agreeing = []
    differing = []
    for method in (method for method in findings.compared(analysis)[1:] if judged and method not in unreached):
        other = findings.pooled(analysis, method)
        changes = [_change(one, primary, other, one.words if len(judged) > 1 else "the effect") for one in judged]
        if any(changes):
            name = f"imputation by {method}" if method in METHODS else words.method(method)
            differing.append(f"With {name}, {'; '.join(filter(None, changes))}.")
        else:
            agreeing.append(method)
    if agreeing:
        methods = [method for method in agreeing if method in METHODS]
        names = [words.method(method) for method in agreeing if method not in METHODS]
        names += [f"imputation by {joined(methods, 'or')}"] if methods else []
        yield f"The {'conclusions are' if len(judged) > 1 else 'conclusion is'} the same with {joined(names)}."
    yield from differing
    if unreached:
        yield f"{capital(joined([words.method(name) for name in unreached]))} does not reach this endpoint."
    if any(scenario.assumption in CARRIED_FORWARD for scenario in findings.study.sensitivity):
        yield "Carrying a value forward treats it as known, so those intervals understate the uncertainty."


def grid_arms(findings: Findings, grid: Grid) -> list[str]:
    group = next(one.group or "" for one in findings.study.sensitivity if one.name == grid.name)
    return [findings.words.level(group, arm.removeprefix(f"{group} = ")) for arm in grid.arms]


def _by_rates(findings: Findings, grid: Grid, changed: np.ndarray, at_random: float) -> str:
    """Name the changed point whose rates are nearest to those under missing at random."""
    arms = grid_arms(findings, grid)
    distance = np.abs(grid.statistic("estimate") - at_random)  # releases before 0.3.0 did not store those rates
    are_known = bool(grid.rates_at_random) and not np.isnan(grid.rates_at_random).any()
    if are_known:
        distance = np.add.outer(
            *(np.abs(own - rate) for own, rate in zip(grid.rates, grid.rates_at_random, strict=True))
        )
    point = np.unravel_index(np.where(changed, distance, np.inf).argmin(), distance.shape)
    rates = joined([f"{percent(grid.rates[k][at], 0)} for {arms[k]}" for k, at in enumerate(point)])
    n_known = int((~np.isnan(grid.statistic("p_value"))).sum())
    text = f"changes at {int(changed.sum())} of the {n_known} pairs of rates tried among the missing"
    if not are_known:
        return f"{text}, such as {rates}"
    usual = joined([percent(rate, 0) for rate in grid.rates_at_random])
    return f"{text}. The nearest is {rates}, where missing at random gives {usual}"


def _by_shifts(findings: Findings, grid: Grid, changed: np.ndarray) -> str:
    distance = np.abs(grid.deltas[0])[:, None] + np.abs(grid.deltas[1])
    point = np.unravel_index(np.where(changed, distance, np.inf).argmin(), distance.shape)
    arms = grid_arms(findings, grid)
    shifts = joined([f"{grid.deltas[k][at]:g} for {arms[k]}" for k, at in enumerate(point)])
    if distance[point] == distance.min() > 0:
        return f"has already changed at the smallest shifts of the missing values, {shifts}"
    return f"first changes when the missing values are shifted by {shifts}"


def tipping_sentence(findings: Findings, grid: Grid) -> str:
    """Say how far from missing at random the conclusion first changes."""
    effect = findings.effect(grid.analysis, grid.term)
    pooled = findings.pooled(findings.study.analysis(grid.analysis), grid.method)
    is_known = ~np.isnan(grid.statistic("p_value"))
    if not is_known.any():
        return f"No point of the tipping grid gives an estimate for {effect.words}; see the warnings."
    claim = f"the {effect.claim(pooled)} of " if effect.is_tested(pooled) else ""
    about = f"The conclusion about {claim}{effect.words}"
    changed = (grid.conclusions() != (effect.direction(pooled) or 0)) & is_known
    if not changed.any():
        least, greatest = effect.for_reader(np.quantile(grid.statistic("estimate")[is_known], [0, 1]))
        return (
            f"{about} is the same over the whole tipping grid as under missing at random, while the estimate runs from "
            f"{least:.3g} to {greatest:.3g}{effect.suffix}."
        )
    if grid.by_rate:
        return f"{about} {_by_rates(findings, grid, changed, pooled.row(grid.term)['estimate'])}."
    return f"{about} {_by_shifts(findings, grid, changed)}."
