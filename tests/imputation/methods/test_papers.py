"""Each paper's method against its own algorithm, its printed figures, or R."""

import runpy

import numpy as np
import pandas as pd
import pytest
from support import GAP_LIMIT, ROOT, TABLE_V, gap_in_sds, r_answers, real, rows, shared, study, trial

import gaussmi
from gaussmi.imputation.methods import quasi
from gaussmi.imputation.methods.conditional import matched_sample
from gaussmi.imputation.samplers import normal
from gaussmi.intake import downloads
from gaussmi.numerics.logistic import expit
from gaussmi.study.documents import overlay
from gaussmi.study.loading import as_document

WOMEN = ROOT / "data" / "nychanes-reconstructed.csv"


def example(name, **changes):
    content = as_document(ROOT / "config" / f"{name}.yaml").content
    if "path" in content["data"]:
        content["data"]["path"] = str(ROOT / "config" / content["data"]["path"])
    return overlay(content, changes)


@pytest.fixture(scope="module")
def muscatine():
    content = study(
        ["latent", "quasi", "expansion"],
        20,
        TABLE_V,
        {"association": "log_or_unstructured"},
        data={"covariates": ["female", "age"]},
    )
    return gaussmi.analyze(
        overlay(content, {"imputation": {"quasi": {"predictors": ["female"]}}}), data=real("muscatine")[0]
    )


def test_available_cases_give_table_v(muscatine):
    table = rows(muscatine, "available").round(4)
    assert table.estimate.tolist() == [-1.2283, 0.1449, 0.0418, -0.0155, 3.1496, 2.5931, 2.9878]
    assert table.std_error.tolist() == [0.0477, 0.0627, 0.0091, 0.0023, 0.1280, 0.1352, 0.1236]


def test_table_v_intercept_is_the_girls():
    frame = real("muscatine")[0].assign(female=lambda d: 1 - d.female)
    content = study(["fcs"], 2, TABLE_V, {"association": "log_or_unstructured"}, data={"covariates": []})
    row = rows(gaussmi.analyze(content, data=frame), "available").loc["Intercept"]
    assert (round(row.estimate, 4), round(row.std_error, 4)) == (-1.0833, 0.0471)


def test_quasi_lands_within_three_sds_of_an_independent_prototype(muscatine):
    mean = np.array([-1.52, 0.230, 0.069, -0.0057, 3.98, 3.22, 3.69])
    sd = np.array([0.02, 0.018, 0.005, 0.0013, 0.11, 0.05, 0.07])
    assert (np.abs(rows(muscatine, "quasi").estimate - mean) < 3 * sd).all()


def test_latent_keeps_the_log_odds_ratios(muscatine):
    assert (rows(muscatine, "latent").estimate - rows(muscatine, "available").estimate)[4:].abs().max() < 0.15


@pytest.mark.parametrize(("method", "share"), [("latent", 0), ("quasi", 0.07), ("expansion", 0.34)])
def test_share_of_observed_cells_changed(muscatine, method, share):
    stack = muscatine.completed(method).pivot(index=".id", columns=".imp", values="y").dropna()
    assert (stack[1] != stack[0]).mean() == pytest.approx(share, abs=0.015)


def test_expansion_warns_that_it_unlinks_age(muscatine):
    assert muscatine.events.query("code == 'covariate_unlinked'")[["method", "where"]].to_numpy().tolist() == [
        ["expansion", "age"]
    ]
    assert abs(rows(muscatine, "expansion").estimate["I(age - 12)"]) < 0.03


def test_column_order_matters_to_quasi():
    def changed_arms(**options):
        stack = gaussmi.analyze(study(["quasi"], 2, imputation={"quasi": options}), data=trial(n=600)).completed()
        return (stack.groupby(".id").arm.nunique() > 1).mean()

    assert changed_arms() == 0
    assert changed_arms(order=["y", "arm"]) > 0.02


def test_em_matches_the_closed_form_for_a_monotone_pair():
    scores = np.random.default_rng(1).multivariate_normal([1, 2], [[1, 0.6], [0.6, 2]], 400)
    scores[scores[:, 0] > 1.5, 1] = np.nan
    model = normal.NormalModel(np.empty((400, 0)), scores)
    estimate, rate = model.em(0, 1000)
    line = np.polynomial.Polynomial.fit(*scores[scores[:, 0] <= 1.5].T, 1)
    assert (estimate.coefficients[0] * model.scale + model.centre)[1] == pytest.approx(
        line(scores[:, 0].mean()), abs=1e-3
    )
    assert 0.3 < rate < 0.95


@pytest.mark.parametrize(("shares", "first"), [([0.1, 0.2, 0.3, 0.4], 2), ([0.1, 0.3, 0.6], 2), ([0.6, 0.3, 0.1], 1)])
def test_collapsing_and_its_closed_form_against_simulation(shares, first):
    shares, rng = np.array(shares), np.random.default_rng(1)
    assert quasi.upper_half(shares) == first
    binary = rng.multivariate_normal([0, 0], [[1, 0.6], [0.6, 1]], 300_000)
    binary = binary > np.quantile(binary, shares[:first].sum())
    halves = [
        rng.choice(levels, binary.shape, p=shares[levels] / shares[levels].sum())
        for levels in np.split(np.arange(len(shares)), [first])
    ]
    ordinal = np.corrcoef(np.where(binary, halves[1], halves[0]).T)
    factors = np.full(2, quasi.attenuation(shares, first))
    assert quasi.binary_targets(ordinal, factors, twice=False)[0, 1] == pytest.approx(
        np.corrcoef(binary.T)[0, 1], abs=0.005
    )


def test_ordinal_expansion_restores_the_correlation_if_inflated_once():
    frame = trial(n=6000, cuts=(-0.7, 0, 0.7), visits=2)

    def correlation(inflate):
        content = study(["expansion"], imputation={"expansion": {"inflate": inflate}}) | {
            "analyses": [{"model": "correlations"}]
        }
        return gaussmi.analyze(content, data=frame).pooled.estimate.diff().iloc[1]

    assert abs(correlation("once")) < 0.03 < correlation("twice")


def test_schizophrenia_subset_and_fits():
    downloads.download("schizophrenia", shared("schizophrenia/schizophrenia.rda"))
    result = gaussmi.analyze(example("schizophrenia", imputation={"n_imputations": 10}))
    seen = result.completed().query("`.imp` == 0").groupby(["TxDrug", "id"]).imps79.count()
    assert seen[1].value_counts().sort_index().to_dict() == {1: 3, 2: 27, 3: 34, 4: 248}
    assert seen[0].value_counts().sort_index().to_dict() == {2: 18, 3: 19, 4: 64}
    ours, available, shrunk = (rows(result, m).loc["sqrt(Week):TxDrug"] for m in ("latent", "available", "quasi"))
    assert abs(ours.estimate - available.estimate) < available.std_error
    assert available.estimate + available.std_error < shrunk.estimate < 0
    assert "removed 24 subjects and kept 413" in " ".join(result.events.what)


def test_raw_schizophrenia_file_runs_with_a_warning_for_its_sparse_weeks():
    data = {
        "path": shared("schizophrenia/schizophrenia.csv"),
        "id": "id",
        "time": "Week",
        "outcome": "imps79o",
        "covariates": ["TxDrug"],
    }
    imputation = {"n_imputations": 5, "latent": {"max_sweeps": 400}}
    result = gaussmi.analyze(
        {"data": data, "imputation": imputation, "analyses": [{"formula": "imps79o ~ SqrtWeek * TxDrug"}]}
    )
    assert result.events.query("code == 'sparse_visit'")["where"].tolist() == ["Week 2, Week 4, Week 5"]
    # Three weeks are almost wholly imputed, so five imputations give a wide interval.
    latent, available = (rows(result, method).loc["SqrtWeek:TxDrug"] for method in ("latent", "available"))
    assert latent.conf_low < available.estimate < latent.conf_high and latent.fmi > 0.5


@pytest.mark.parametrize("name", ["muscatine", "amenorrhea", "smoking"])
def test_fcs_agrees_with_mice_within_monte_carlo_error(name):
    frame, formula, covariates = real(name)
    content = study(["fcs"], 60, formula, {"association": "independence"}, data={"covariates": covariates})
    content["imputation"]["by"] = False  # as mice was run
    ours, theirs = rows(gaussmi.analyze(content, data=frame), "fcs"), pd.DataFrame(r_answers()["mice"][name]["pooled"])
    error = np.sqrt(ours.mc_error.to_numpy() ** 2 + theirs.b / 60)
    assert (np.abs(ours.estimate.to_numpy() - theirs.qbar) < 3 * error).all()
    assert ours.std_error.to_numpy() == pytest.approx(np.sqrt(theirs.t), rel=0.1)


def imputed_means(methods, options, outcome, seen, x, rng):
    """Return each method's pooled mean, the full data's, and the share that is missing."""
    y = 1.0 * (rng.random(len(x)) < expit(outcome))
    frame = pd.DataFrame({"y": np.where(rng.random(len(x)) < expit(seen), y, np.nan), "x": x})
    content = {
        "data": {"variables": ["y"], "covariates": ["x"]},
        "imputation": {"methods": methods, "n_imputations": 10, **options},
    }
    pooled = gaussmi.analyze(content, data=frame).pooled.set_index("method")
    return pooled, y.mean(), np.isnan(frame.y).mean()


@pytest.mark.parametrize("right", ["predictors", "propensity_predictors"])
def test_dual_is_unbiased_with_either_model_wrong_and_fcs_is_not(right):
    rng = np.random.default_rng(1)
    x = rng.uniform(-2, 2, 40_000).round(2)
    options = {"dual": {"predictors": ["x"], "propensity_predictors": ["x"], right: ["x", "I(x^2)"]}}
    pooled, full, _ = imputed_means(["fcs", "dual"], options, -1 + 0.3 * x + 0.7 * x**2, 1.5 - 0.7 * x**2, x, rng)
    assert gap_in_sds(pooled.loc["dual"], full, 10) < GAP_LIMIT
    assert pooled.estimate["fcs"] - full == pytest.approx(-0.054, abs=0.01)


@pytest.mark.parametrize(("intercept", "slope"), [(3.1, 1.4), (-2.8, 0.7)])
def test_naive_rounding_is_biased_at_extreme_prevalence_and_calibrated_is_not(intercept, slope):
    rng = np.random.default_rng(1)
    x = rng.standard_normal(60_000).round(2)
    methods = ["round_naive", "round_calibrated", "unrounded"]
    pooled, full, missing = imputed_means(methods, {}, intercept + slope * x, -0.3 + 0.3 * x, x, rng)
    among_imputed = (pooled.estimate - full).abs() / missing
    assert among_imputed["round_naive"] > 0.012
    assert among_imputed[["round_calibrated", "unrounded"]].max() < among_imputed["round_naive"] / 2


def test_calibrated_rounding_keeps_skewed_ordinal_shares_in_every_variable():
    content = study(["round_calibrated", "round_naive"], formula=None)
    result = gaussmi.analyze(content, data=trial(n=8000, cuts=(0.6, 0.8, 1.8), missing=0.5))
    miss = {
        m: (rows(result, m).estimate - rows(result, "available").estimate).abs().max()
        for m in content["imputation"]["methods"]
    }
    assert miss["round_calibrated"] < 0.015 < 0.05 < miss["round_naive"]


@pytest.mark.parametrize(
    ("script", "file"), [("make_nychanes", WOMEN.name), ("make_schizophrenia", "schizophrenia-simulated.csv")]
)
def test_shipped_data_are_what_their_scripts_write(script, file, tmp_path):
    runpy.run_path(ROOT / "data" / f"{script}.py")["main"](tmp_path / file)
    assert (tmp_path / file).read_bytes() == (ROOT / "data" / file).read_bytes()


def test_the_reconstruction_gives_table_5():
    women = pd.read_csv(WOMEN, index_col="id")
    assert women.isna().sum().tolist() == [12, 42, 0]
    assert women.mean().round(2).tolist() == [0.77, 0.55, 0.68]
    assert women.corr().round(4).to_numpy()[np.triu_indices(3, 1)].tolist() == [-0.1422, -0.1376, 0.5131]


@pytest.mark.parametrize("seed", range(5))
def test_equation_15_holds_exactly(seed):
    values = pd.read_csv(WOMEN, index_col="id").to_numpy()
    scores, quantiles = matched_sample(values, 0.3 + 0.7 * np.eye(3), np.zeros(3), np.random.default_rng(seed))
    assert np.array_equal(np.where(np.isnan(scores), np.nan, scores < quantiles), values, equal_nan=True)
    assert len(np.unique(quantiles[:, 0])) == 1 and len(np.unique(quantiles[:, 1])) == 3


def test_conditional_meets_each_pairs_tolerance():
    options = {"tolerance": 0.0325, "pairs": [{"between": ["offered", "private"], "tolerance": 0.015}]}
    imputations = gaussmi.impute(
        example("nychanes", imputation={"n_imputations": 10, "conditional": options}), method="conditional"
    )
    distance = np.max(
        [(frame.drop(columns="id").corr() - pd.read_csv(WOMEN, index_col="id").corr()).abs() for frame in imputations],
        0,
    )
    assert distance[1, 2] < 0.015 < distance.max() < 0.0325
    assert "acceptance_rate" in set(imputations.events.code)


def test_an_unreachable_tolerance_ends_in_a_clear_error():
    with pytest.raises(gaussmi.InputError, match=r"tolerance cannot be met: none of 5,000.*The best was 0\.0"):
        gaussmi.impute(example("nychanes", imputation={"conditional": {"tolerance": 1e-7}}), method="conditional")


def test_nychanes_2013_has_the_known_recodes():
    downloads.download("nychanes-2013", shared("nychanes/HANES.original.csv"))
    result = gaussmi.analyze(example("nychanes-2013", imputation={"n_imputations": 2}))
    women = result.completed().query("`.imp` == 0 and GENDER == 2")[
        ["hepb_core_ab", "insurance_offered", "private_insurance"]
    ]
    assert len(women) == 885
    assert women.isna().mean().round(3).tolist() == [0.223, 0.429, 0.011]
    assert women.mean().round(3).tolist() == [0.094, 0.604, 0.455]
