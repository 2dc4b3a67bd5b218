"""The learnt prior of a trial's covariates. All data are simulated."""

import numpy as np
import pytest
from support import imputed_cells, long, study

import gaussmi
from gaussmi.intake.read_dataset import read_dataset
from gaussmi.stages.prepare.prepared import prepare
from gaussmi.study.loading import load_study

NOISE = ["a", "b", "c", "d"]


def trial(n, *, is_binary=False):
    """Visits are independent. `strong` has a slope of 0.6 residual SDs for an SD, in units of a hundredth."""
    rng = np.random.default_rng(3)
    covariates = {name: rng.standard_normal(n) for name in ["strong", *NOISE]}
    y = 0.6 * covariates["strong"][:, None] + rng.standard_normal((n, 4))
    y = 1.0 * (y > 0) if is_binary else y
    y[n // 2 :, 3] = np.nan
    return long(y, arm=np.arange(n) % 2, **covariates | {"strong": 100 * covariates["strong"]})


def content(method="latent", formula="y ~ arm", **imputation):
    data = {"arm": "arm", "covariates": ["arm", "strong", *NOISE]}
    return study([method], 200, formula, {"model": "linear"}, data=data, imputation=imputation)


def learnt(frame, **changes):
    checked = load_study(content(**changes))
    predictors = prepare(checked, read_dataset(checked, frame)).plans["latent"].predictors
    return dict(zip(predictors.names, predictors.learnt_sds, strict=False))


@pytest.mark.parametrize("is_binary", [False, True])
def test_a_covariate_that_matters_gets_a_wide_prior_and_the_arm_none(is_binary):
    sds = learnt(trial(2000, is_binary=is_binary))
    assert sds["arm"] == 0
    assert 0.6 < 100 * sds["strong"] < 1
    assert max(sds[name] for name in NOISE) < 0.3


def test_a_covariate_in_a_product_stays_vague_and_the_key_prevails():
    frame = trial(200)
    assert learnt(frame, formula="y ~ arm * a")["a"] == 0
    assert [name for name, sd in learnt(frame, shrink=["b"]).items() if sd] == ["b"]
    assert not learnt(frame, shrink=[])
    with pytest.raises(gaussmi.InputError, match="'arm' is not a baseline covariate other than the arm"):
        learnt(frame, shrink=["arm"])


@pytest.mark.parametrize(("method", "sampler"), [("latent", "unstructured"), ("fcs", "chained"), ("fcs", "sequential")])
def test_every_sampler_then_fits_less_noise(method, sampler):
    frame = trial(80, is_binary=True)

    def due_to_noise(shrink):
        result = gaussmi.analyze(content(method, shrink=shrink, **{method: {"sampler": sampler}}), data=frame)
        chances = imputed_cells(result, method).groupby("id")[["y", "strong", *NOISE]].mean()
        design = np.column_stack([chances[NOISE], chances.strong, np.ones(len(chances))])
        return np.linalg.norm(np.linalg.lstsq(design, chances.y, rcond=None)[0][: len(NOISE)])

    assert due_to_noise(None) < 0.8 * due_to_noise([])
