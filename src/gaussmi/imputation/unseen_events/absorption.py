"""Giving an absorbing level a hazard of its own, after the end of a subject's follow-up.

A sampler has the level at the end of the outcome's latent scale, so it follows the previous visit as closely as the
other levels do. Death seldom does, and if the ill leave, too many of them would be imputed dead. So at each visit:

    how many    of the subjects at risk with one arm and one previous level, K ~ sum of Bernoulli(h_it)
    who         the K whose scores lie furthest towards the level

That moves the outermost cut alone, as in a partial proportional odds model. The scores are moved to match, so that
the draw's own cuts still serve, and a scenario can shift them. See docs/specification/events.md.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from gaussmi.core.arrays import Bools, Floats
from gaussmi.core.panel import Group, Panel, Series
from gaussmi.imputation.absorbing import unknown_fates
from gaussmi.imputation.imputer import Draw
from gaussmi.imputation.unseen_events.hazard import draw_hazard, normal_scale
from gaussmi.numerics.logistic import expit


def with_outermost(scores: Floats, n_absorbed: int, inner_cut: float, outer_cut: float) -> Floats:
    """Return scores in the same order, of which the `n_absorbed` highest are above the outer cut, and no others.

    With tau halfway between the last that stays and the first that goes, those above it move by outer_cut - tau.
    If tau is beyond the outer cut, the stretch from the inner cut to tau is pressed into the level between the cuts.
    """
    width = outer_cut - inner_cut
    ordered = np.concatenate([[scores.min() - width], np.sort(scores), [scores.max() + width]])
    n_staying = len(scores) - n_absorbed
    tau = (ordered[n_staying] + ordered[n_staying + 1]) / 2
    pressing = width / max(tau - inner_cut, width)
    staying = np.where(scores > inner_cut, inner_cut + pressing * (scores - inner_cut), scores)
    return np.where(scores > tau, scores + outer_cut - tau, staying)


def _chances(panel: Panel, series: Series, table: Floats, rng: np.random.Generator) -> dict[int, Floats]:
    """Draw the hazard of each absorbing level, (subjects, visits). The second is among those who escape the first.

    It is fitted to the steps that follow a seen visit, and end in a known fate. Beside the normal score of every
    repeated variable, being at the level next to it is a predictor, since the risk is often gathered there.
    """
    assert panel.absorption
    observed = panel.values[:, series.places]
    completed = table[:, series.places]
    may_be_absorbed_next = ~np.isnan(observed) & ~np.isin(observed, series.absorbing)
    is_fate_known = ~unknown_fates(panel, series) & ~panel.skip[:, series.places]
    is_used = np.pad(may_be_absorbed_next[:, :-1], ((0, 0), (1, 0))) & is_fate_known

    inner = np.clip(completed, *series.inner_levels)
    others = [table[:, one.places] for one in panel.series if one.name != series.name]
    scores = [normal_scale(values)(values) for values in (inner, *others)]
    chances = {}
    for level in series.absorbing:
        happened = is_used & (completed == level)
        if happened.any():  # or else the data say nothing of a hazard
            is_next_to_it = 1.0 * (np.abs(inner - level) == 1)
            predictors = [*scores, is_next_to_it]
            hazard = draw_hazard(panel.absorption, predictors, 1.0 * happened, 1.0 * is_used, panel.absorption.arm, rng)
            chances[level] = expit(hazard.of_context + hazard.of_scores(predictors))
        is_used = is_used & ~happened
    return chances


def _redecided(
    draw: Draw, series: Series, levels: Floats, is_unknown: Bools, happens: dict[int, Bools], arms: Floats
) -> Draw:
    """Return one group's draw with as many absorbed as `happens` has. The arrays are (its subjects, visits)."""
    scores = draw.scores.copy()
    column_of = {j: k for k, j in enumerate(draw.variables.tolist())}
    previous_levels = np.clip(levels, *series.inner_levels)
    is_absorbed = np.isin(levels[:, 0], series.absorbing)
    for visit, j in enumerate(series.places[1:], 1):
        if not is_unknown[:, visit].any():
            continue
        k = column_of[j]
        cuts = draw.cuts[k, : series.n_levels - 1]
        at_risk = is_unknown[:, visit] & ~is_absorbed
        stratum = arms * series.n_levels + previous_levels[:, visit - 1]
        for level, own in happens.items():
            towards = 1 if level else -1
            inner_cut, outer_cut = np.sort(towards * cuts)[-2:]
            for members in (at_risk & (stratum == code) for code in np.unique(stratum[at_risk])):
                n_absorbed = int(own[members, visit].sum())
                moved = with_outermost(towards * scores[members, k], n_absorbed, inner_cut, outer_cut)
                scores[members, k] = towards * moved
            at_risk &= towards * scores[:, k] <= outer_cut
        is_absorbed |= is_unknown[:, visit] & np.isin(np.searchsorted(cuts, scores[:, k]), series.absorbing)
    return replace(draw, scores=scores)


def with_absorption(
    panel: Panel, groups: Sequence[Group], draws: tuple[Draw, ...], table: Floats, rng: np.random.Generator
) -> tuple[Draw, ...]:
    """Return one imputation's draws, with the unknown fates decided by their hazards. `table` completes the draws."""
    assert panel.absorption
    arms = 1.0 * panel.absorption.arm
    for series in (series for series in panel.series if series.has_own_hazard):
        is_unknown = unknown_fates(panel, series)
        chances = _chances(panel, series, table, rng)
        happens = {level: rng.random(chance.shape) < chance for level, chance in chances.items()}
        levels = table[:, series.places]
        draws = tuple(
            _redecided(
                draw,
                series,
                levels[group.rows],
                is_unknown[group.rows],
                {level: own[group.rows] for level, own in happens.items()},
                arms[group.rows],
            )
            for group, draw in zip(groups, draws, strict=True)
        )
    return draws
