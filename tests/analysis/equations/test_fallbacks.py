"""A fit that departs from what was asked says so, and one that fails says in what way."""

import numpy as np
import pytest
from support import fit_available, long, study, trial

from gaussmi.analysis.equations.solved import FailureKind
from gaussmi.analysis.regression.separation import solve
from gaussmi.intake.read_dataset import read_dataset
from gaussmi.stages.fit import fit_observed, fit_weighted
from gaussmi.stages.prepare.analysis_parts import prepare_analysis
from gaussmi.study.loading import load_study


def prepared(frame, formula, data=None, **settings):
    """Return an analysis, its parts and its data."""
    checked = load_study(study(formula=formula, analysis=settings, data=data or {}))
    dataset = read_dataset(checked, frame)
    analysis = checked.analyses[0].plain()
    return analysis, prepare_analysis(analysis, dataset)[0], dataset


def codes(fit):
    return {event.code for event in fit.events}


def test_weighted_gee_says_when_an_unknown_covariate_forces_independence():
    frame = trial()
    frame["dose"] = np.random.default_rng(1).standard_normal(len(frame))
    settings = {"formula": "y ~ arm + dose", "weighted": "arm"}
    assert "weighted_independence" not in codes(fit_weighted(*prepared(frame, **settings)))

    frame["dose"] = frame.dose.where(frame.y.notna())
    asked = fit_weighted(*prepared(frame, **settings))
    independent = fit_weighted(*prepared(frame, **settings, association="independence"))
    assert asked.estimates == pytest.approx(independent.estimates)
    assert codes(asked) - codes(independent) == {"weighted_independence"}


def test_weighted_gee_says_when_its_correlation_is_shrunk():
    y = np.repeat(np.random.default_rng(0).integers(0, 2, (100, 1)), 3, axis=1).astype(float)
    y[:20, 2] = np.nan
    fit = fit_weighted(*prepared(long(y, arm=np.arange(100) % 2), "y ~ arm", weighted="arm"))
    assert "weighted_association_shrunk" in codes(fit)


def test_a_negative_correlation_within_clusters_gives_independence_and_a_note():
    site = np.repeat(np.arange(20), 6)
    y = np.tile([0.0, 1, 0, 1, 0, 1], 20)  # every site has the same share, so they are more alike than chance
    frame = long(y[:, None], arm=site % 2, site=site)
    assert "cluster_correlation_bounded" in codes(fit_observed(*prepared(frame, "y ~ arm", {"cluster": "site"})))


def test_a_term_that_one_subject_decides_is_noted():
    frame = trial(40).assign(lone=lambda d: 1.0 * (d.id == 2))
    frame.loc[frame.id == 2, "y"] = [0, 1, 0]
    assert "variance_from_model" in codes(fit_available(frame, "y ~ arm + lone"))
    assert "variance_from_model" not in codes(fit_available(frame, "y ~ arm"))


@pytest.mark.parametrize(
    ("change", "kind"),
    [
        (lambda y, arm: y, None),
        (lambda y, arm: np.where(np.arange(len(y))[:, None] < 1, y, np.nan), FailureKind.TOO_FEW_SUBJECTS),
        (lambda y, arm: np.ones_like(y), FailureKind.ONE_LEVEL),
        (lambda y, arm: 2 * arm + 0 * y, FailureKind.SEPARATION),
    ],
)
def test_a_failure_has_its_kind(change, kind):
    analysis, parts, dataset = prepared(trial(cuts=(-0.5, 0.5), missing=0), "y ~ arm")
    responses = change(dataset["y"].values, dataset["arm"].values)
    ((_, solved),) = solve(analysis, parts[0].design, responses[None])
    assert solved.failure_kind == kind
    assert bool(solved.fit.failure) == (kind is not None)
