"""A subgroup's own treatment effects survive imputation. The data are simulated."""

import numpy as np
from support import GAP_LIMIT, gap_in_sds, long, rows, study

import gaussmi


def test_with_five_arms_an_effect_in_one_subgroup_alone_is_kept():
    rng = np.random.default_rng(5)
    arm = np.array(list("ABCDE"))[np.arange(2000) % 5]
    sex = rng.choice(["F", "M"], 2000)
    full = rng.standard_normal((2000, 2)) + np.outer((arm == "E") * np.where(sex == "F", 1, -1), [0, 1])
    seen = np.where(rng.random((2000, 2)) < [0, 0.4], np.nan, full)
    analysis = {"model": "linear", "visits": [1], "by": "sex"}
    content = study(m=20, formula="y ~ arm", analysis=analysis, imputation={"by": False})
    found = rows(gaussmi.analyze(content, data=long(seen, arm=arm, sex=sex)), "latent").loc["arm[T.E]|sex=F"]
    truth = full[(arm == "E") & (sex == "F"), 1].mean() - full[(arm == "A") & (sex == "F"), 1].mean()
    assert gap_in_sds(found, truth, 20) < GAP_LIMIT
