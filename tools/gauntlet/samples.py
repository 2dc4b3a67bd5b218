"""Drawing subjects from a blueprint: what really happened to them, and what the study's file holds."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from gauntlet import courses, leaving
from gauntlet.blueprint import CLUSTERED, DEATHS, REFERENCE_BASED
from gauntlet.covariates import COVARIATES
from gauntlet.shapes import SHAPES, severity

DEAD = -999.0  # the file's terminal code
BASE_SLOPE = 0.6
RESCUE_BENEFIT = -0.8
WEIGHT_SD = 0.6  # of the log weight
WEIGHT_SLOPE = 0.4
N_STRATA = 3
SECOND_SHARE = 0.7  # of the first outcome's propensity in the second's, which has as much noise of its own
SECOND_MISSED = 0.1  # at visits that were attended
TRACED = 0.9  # of those who leave a study that has survival columns, and means to know their events
DETECTION_LIMIT = 0.2  # of crp, for a `fixed` scenario in a study with no time axis


@dataclass(frozen=True)
class Truth:
    """The data before deletion. Arrays are (subjects, visits or 1), and the dead have NaN."""

    y: np.ndarray
    columns: dict
    failed: np.ndarray  # the cells that a composite event makes non-responses


@dataclass(frozen=True)
class Sample:
    at_random: Truth
    under_scenario: Truth  # the same subjects, if the scenario's assumption holds of what was not seen
    recorded: dict  # the file's columns, with NaN where they are missing


@dataclass(frozen=True)
class _Subjects:
    arms: np.ndarray
    cluster: np.ndarray
    columns: dict
    control_mean: np.ndarray  # each subject's mean propensity, had they been in the control arm
    effect: np.ndarray  # what their own arm adds
    known_effect: np.ndarray  # the part of the mean that is due to complete baseline covariates


def _randomized(shares, n, rng):
    return np.searchsorted(np.cumsum(shares), (rng.permutation(n) + 0.5) / n)


def _subjects(blueprint, n, rng):
    n_clusters = max(n // blueprint.cluster_size, 2 * N_STRATA)
    cluster = rng.permutation(n) % n_clusters
    if blueprint.design == "clusters":
        arms = _randomized(blueprint.shares, n_clusters, rng)[cluster]
    else:
        arms = _randomized(blueprint.shares, n, rng)
    columns = {"arm": arms[:, None], "region": rng.choice(["east", "west"], (n, 1))}
    mean = np.tile(blueprint.trend * courses.elapsed(blueprint), (n, 1))
    known_effect = np.zeros((n, 1))
    for name in blueprint.covariates:
        covariate = COVARIATES[name](rng, n, blueprint.n_visits, cluster)
        columns |= covariate.columns
        mean += covariate.effect
        if name in ("age", "sex") and name not in blueprint.lost_covariates:
            known_effect += covariate.effect
    if blueprint.has_base:
        base = rng.standard_normal((n, 1))
        columns["base"] = SHAPES[blueprint.shape].record(base, rng)
        mean += BASE_SLOPE * base
    full_effect = blueprint.effects[arms]
    if blueprint.design in CLUSTERED:
        columns["unit"] = cluster[:, None]
        mean += (blueprint.cluster_sds[arms] * rng.standard_normal(n_clusters)[cluster])[:, None]
        full_effect = full_effect + blueprint.centre_effect_sd * (arms > 0) * rng.standard_normal(n_clusters)[cluster]
    if blueprint.design.startswith("survey"):
        hard_to_reach = rng.standard_normal((n, 1))
        columns["weight"] = np.exp(WEIGHT_SD * hard_to_reach)
        columns["stratum"] = cluster[:, None] % N_STRATA
        age_effect = blueprint.slope_by_weight * (columns["age"] - 50) / 12 * courses.elapsed(blueprint)
        mean += hard_to_reach * (WEIGHT_SLOPE + age_effect)
    return _Subjects(arms, cluster, columns, mean, np.outer(full_effect, courses.onset(blueprint)), known_effect)


def _following_control(blueprint, assumption, subjects, z, first, rng):
    first = np.where(subjects.arms > 0, first, blueprint.n_visits)
    return courses.as_the_control_arm(blueprint, assumption, z, subjects.control_mean, subjects.effect, first, rng)


def _without_lost_covariates(blueprint, subjects, lost, rng):
    columns = dict(subjects.columns)
    for name, share in blueprint.lost_covariates.items():
        if name == "deprivation":
            is_lost = (rng.random(subjects.cluster.max() + 1) < share)[subjects.cluster]
        else:
            is_lost = rng.random(len(lost)) < share
        kind = float if columns[name].dtype.kind == "f" else object
        columns[name] = np.where(is_lost[:, None], np.nan, columns[name].astype(kind))
    if "wt" in columns:  # it is measured at the visits
        columns["wt"] = np.where(lost, np.nan, columns["wt"])
    return columns


def sets_the_marker(blueprint):
    """Return whether a `fixed` scenario is about crp: that the missing values were too low to detect."""
    return not blueprint.has_time_axis and "crp" in blueprint.lost_covariates


def _under_scenario(blueprint, subjects, z, truth, recorded, unseen, rng):
    """Return the truth with the `unseen` cells as the scenario assumes them."""
    shape = SHAPES[blueprint.shape]
    y = truth.y
    if blueprint.scenario == "fixed" and sets_the_marker(blueprint):
        marker = np.where(np.isnan(recorded["crp"]), DETECTION_LIMIT, recorded["crp"])
        return Truth(y, truth.columns | {"crp": marker}, truth.failed)
    if blueprint.scenario == "fixed":
        y = np.where(unseen, shape.poor_value, y)
    elif blueprint.scenario == "delta":
        shifted = np.clip(y + shape.delta, *(shape.bounds or (-np.inf, np.inf)))
        y = np.where(unseen & (subjects.arms == 1)[:, None], shifted, y)
    elif blueprint.scenario == "last_observation":
        y = pd.DataFrame(np.where(unseen, np.nan, y)).ffill(axis=1).to_numpy()
    elif blueprint.scenario == "baseline_observation":
        y = np.where(unseen, y[:, :1], y)
    elif blueprint.scenario in REFERENCE_BASED and blueprint.event != "treatment_policy":
        after_last_seen = blueprint.n_visits - leaving.first_true(~unseen[:, ::-1])
        y = shape.record(_following_control(blueprint, blueprint.scenario, subjects, z, after_last_seen, rng), rng)
    return Truth(y, truth.columns, truth.failed)


def top_level(blueprint):
    """Return the code of death as an absorbing level, which is one above the scale's own."""
    return SHAPES[blueprint.shape].record(np.array([np.inf]), None)[0] + 1


def draw_sample(blueprint, n, replicate=0):
    """Return n subjects. Each size and replicate has its own random stream."""
    rng = np.random.default_rng([blueprint.seed, n, replicate])
    shape, n_visits = SHAPES[blueprint.shape], blueprint.n_visits
    subjects = _subjects(blueprint, n, rng)
    z = subjects.control_mean + subjects.effect + courses.draw_noise(blueprint, subjects.arms, rng)
    y = shape.record(z, rng)

    event_at = np.full(n, n_visits)
    if blueprint.event:
        event_at = leaving.event_visit(blueprint, subjects.arms, severity(shape, y), rng)
    if blueprint.has_no_retrieved_dropouts:
        event_at[event_at == n_visits - 1] = n_visits
    after_event = leaving.from_visit(event_at, n_visits)
    if blueprint.event == "treatment_policy":  # who stops the treatment is from then on like a control
        z = _following_control(blueprint, "jump_to_reference", subjects, z, event_at, rng)
        y = np.where(after_event, shape.record(z, rng), y)

    left_at, gaps = leaving.dropout_and_gaps(blueprint, subjects.arms, severity(shape, y), subjects.known_effect, rng)
    if blueprint.event == "treatment_policy":
        left_at = leaving.dropout_after_stopping(blueprint, event_at, rng)
    lost = leaving.from_visit(left_at, n_visits) | gaps
    is_traced = np.full(n, blueprint.is_known_after_dropout or blueprint.event == "treatment_policy")
    if blueprint.has_survival_columns:
        is_traced &= rng.random(n) < TRACED
    followed = np.where(is_traced, n_visits, left_at)  # the number of visits at which events are known
    is_event_known = event_at < followed
    after_known_event = after_event & is_event_known[:, None]

    written = y
    if blueprint.event in DEATHS:
        code = DEAD if blueprint.event == "terminal" else top_level(blueprint)
        written = np.where(after_event, code, y)
        y = np.where(after_event, np.nan, y) if blueprint.event == "terminal" else written
        lost &= ~after_known_event
    elif blueprint.event in ("composite", "hypothetical"):  # what is seen after rescue is not what would have been
        written = np.where(after_event, shape.record(z + RESCUE_BENEFIT, rng), y)

    recorded = _without_lost_covariates(blueprint, subjects, lost, rng) | {"y": np.where(lost, np.nan, written)}
    if blueprint.event and blueprint.event not in DEATHS:
        times = np.append(blueprint.times, np.nan)
        recorded["event"] = np.where(is_event_known, times[event_at], np.nan)[:, None]
    if blueprint.has_survival_columns:
        has_died = is_event_known & (blueprint.event in DEATHS)
        recorded["followed"] = blueprint.times[np.where(has_died, event_at, followed - 1)][:, None]
        if blueprint.event in DEATHS:  # and the outcome has no code for them
            recorded["died"] = 1 * has_died[:, None]
            recorded["y"] = np.where(after_event, np.nan, recorded["y"])
    second = {}
    if blueprint.second:
        propensity = SECOND_SHARE * (z + rng.standard_normal(z.shape))
        second["v"] = np.where(np.isnan(y), np.nan, SHAPES[blueprint.second].record(propensity, rng))
        recorded["v"] = np.where(lost | (rng.random(z.shape) < SECOND_MISSED), np.nan, second["v"])
    truth = Truth(y, subjects.columns | second, after_event & (blueprint.event == "composite"))
    unseen = (lost | (after_known_event & (blueprint.event == "hypothetical"))) & ~np.isnan(y)
    return Sample(truth, _under_scenario(blueprint, subjects, z, truth, recorded, unseen, rng), recorded)


def as_frame(blueprint, columns, response):
    """Return a row for each subject and visit. With no time axis, the first visit is the covariate `earlier`."""
    n = len(columns["arm"])
    if not blueprint.has_time_axis:
        columns = {name: values[:, -1] for name, values in columns.items()} | {"earlier": columns[response][:, 0]}
        return pd.DataFrame({"id": np.arange(n), **columns})
    grids = {"id": np.arange(n)[:, None], "week": blueprint.times, **columns}
    return pd.DataFrame({name: np.broadcast_to(grid, (n, blueprint.n_visits)).ravel() for name, grid in grids.items()})
