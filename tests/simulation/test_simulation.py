import numpy as np
import pandas as pd
import pytest
from support import TABLE_V, real, study

from gaussmi import InputError
from gaussmi.cli import examples
from gaussmi.intake.read_dataset import read_dataset
from gaussmi.pipeline.simulation_run import Size, plan_design
from gaussmi.simulation.design_file import ScenarioEntry
from gaussmi.simulation.lookalike import build_lookalike
from gaussmi.simulation.measures import performance, score, shortfalls, tally_events
from gaussmi.simulation.published import read_published
from gaussmi.simulation.replicates import COLUMNS, Setting, replicate, true_values
from gaussmi.simulation.settings import calibrate, scenario_study
from gaussmi.simulation.synthetic import build_synthetic
from gaussmi.study.loading import as_document, load_study

MEANS = [[0.7, 0.6, 0.5], [0.6, 0.7, 0.8]]
SHARES = [[[0.2, 0.5, 0.3], [0.3, 0.4, 0.3], [0.5, 0.3, 0.2]]] * 2
GENERATORS = ["emrich_piedmonte", "park_park_shin", "bahadur", "ordinal"]


def entry(generator="emrich_piedmonte", missingness=(), n=120_000, **population):
    population = {
        "generator": generator,
        "n_subjects": n,
        "means": MEANS,
        "shares": SHARES,
        "correlation": 0.3,
        **population,
    }
    return {"population": population, "missingness": list(missingness), "analyses": [{"formula": "y ~ arm"}]}


def draw(*arguments, **population):
    """Return the arm, the complete outcomes, and which of them were deleted."""
    world = build_synthetic(ScenarioEntry.model_validate(entry(*arguments, **population)))
    complete, incomplete = world.draw(np.random.default_rng(1))
    return complete["arm"].values[:, 0], complete["y"].values, np.isnan(incomplete["y"].values)


@pytest.mark.parametrize("generator", GENERATORS)
@pytest.mark.parametrize(("structure", "far"), [("exchangeable", 0.3), ("ar1", 0.09)])
def test_samples_and_supports_have_the_target_moments(generator, structure, far):
    means = np.array(SHARES[1]) @ [0, 1, 2] if generator == "ordinal" else MEANS[1]
    source = build_synthetic(ScenarioEntry.model_validate(entry(generator, structure=structure))).arms[1]
    sample = source.sample(100_000, np.random.default_rng(1))
    for (values, weights), tolerance in (((sample, None), 0.01), (source.support(), 2e-4)):
        covariance = np.cov(values.T, aweights=weights, bias=True)
        correlation = covariance / np.sqrt(np.outer(covariance.diagonal(), covariance.diagonal()))
        assert np.average(values, axis=0, weights=weights) == pytest.approx(means, abs=tolerance)
        assert correlation[np.triu_indices(3, 1)] == pytest.approx([0.3, far, 0.3], abs=tolerance)


def test_the_logistic_generator_gives_the_rounding_papers_mean_among_the_missing():
    mechanism = {"kind": "cells", "column": "y", "depends_on": "x", "coefficients": [0.3, -0.3]}
    world = build_synthetic(ScenarioEntry.model_validate(entry("logistic", [mechanism], coefficients=[3.1, 1.4])))
    complete, incomplete = world.draw(np.random.default_rng(1))
    missing = np.isnan(incomplete["y"].values)
    assert (missing.mean(), complete["y"].values[missing].mean()) == pytest.approx((0.57, 0.905), abs=0.006)


@pytest.mark.parametrize("generator", GENERATORS)
@pytest.mark.parametrize("correlation", [0.95, -0.6])
def test_an_infeasible_correlation_is_a_clear_error(generator, correlation):
    with pytest.raises(InputError, match="infeasible"):
        draw(generator, correlation=correlation)


@pytest.mark.parametrize("kind", ["mcar", "covariate", "mar", "mnar"])
def test_dropout_has_its_rates_and_its_slope(kind):
    arm, y, missing = draw("park_park_shin", [{"kind": kind, "rates": [0.25, 1 / 3], "slope": -1}])
    driver = {"mcar": arm, "covariate": arm, "mar": y[:, 0], "mnar": y[:, 1]}[kind]
    low, high = (missing[driver == value, 1].mean() for value in (0, 1))
    assert missing.mean(0) == pytest.approx([0, 0.25, 0.5], abs=0.005)
    assert np.log(high / (1 - high) * (1 - low) / low) == pytest.approx(0 if kind == "mcar" else -1, abs=0.05)


def test_a_pattern_depends_only_on_what_it_leaves_observed():
    _, y, missing = draw("bahadur", [{"kind": "patterns", "shares": {"OMO": 0.2, "MOO": 0.1}, "slope": 1}])
    chance = pd.Series(missing[:, 1]).groupby([y[:, 0] + y[:, 2], y[:, 1]]).mean().unstack()
    assert missing.mean(0) == pytest.approx([0.1, 0.2, 0], abs=0.005)
    assert chance[0].to_numpy() == pytest.approx(chance[1].to_numpy(), abs=0.015)
    assert chance[1][2] / chance[1][0] == pytest.approx(np.e, rel=0.1)


def test_the_2007_truths_are_the_population_values():
    plan = plan_design(as_document(examples.designs()["demirtas-2007"]), Size(only=("? EXC MCAR",)))
    truths = [calibrate(scenario).truths[0].value for scenario in plan.scenarios.values()]
    assert truths == pytest.approx([0.65493, 1.07804, 0.42398, 0.48704], abs=2e-5)


@pytest.mark.parametrize(
    ("name", "n_scenarios"),
    [("demirtas-2007", 72), ("helenowski-2012", 12), ("jolani-2014", 1), ("yucel-rounding", 14), ("stress", 5)],
)
def test_shipped_designs_plan_at_the_papers_size(name, n_scenarios):
    source = plan_design(as_document(examples.designs()[name]), Size("full")).source
    assert (len(source["scenarios"]), source["replicates"]) == (n_scenarios, 1000)
    assert not source["input"] or set(read_published(source["input"]["path"]).scenario) <= set(source["scenarios"])


def test_measures_and_their_monte_carlo_errors_match_repeated_simulations():
    estimates = np.random.default_rng(1).normal(2.1, 0.2, (400, 200))
    table = pd.DataFrame([performance(row, row - 0.392, row + 0.392, np.full(200, 2.0)) for row in estimates])
    expected = {"estimate": 2.1, "standardized_bias": 50, "relative_bias": 5, "rmse": 0.05**0.5, "coverage": 92.1}
    for name, value in expected.items():
        assert table[name].mean() == pytest.approx(value, rel=0.025)
        assert table[f"{name}_mcse"].mean() == pytest.approx(table[name].std(), rel=0.12)


def test_failed_replicates_are_counted():
    content = entry(n=20, means=[[0.04, 0.04]] * 2, missingness=[{"kind": "mcar", "rates": [0.2]}]) | {
        "imputation": {"methods": ["fcs"], "n_imputations": 2}
    }
    scenario = {"name": "rare", "seed": 1, "entry": content}
    setting = calibrate(scenario)
    table = pd.DataFrame(
        [row for k in range(20) for row in replicate(setting, scenario_study(scenario, setting), 1, k)], columns=COLUMNS
    )
    measures = score(table, {"rare": ["population"]}).set_index(["method", "term"]).loc["fcs", "arm"]
    assert (
        measures.replicates == 20
        and 5 < measures.failed == (table.query("method == 'fcs' and term == 'arm'").failure != "").sum()
    )
    assert tally_events(table).what.str.contains("gave no estimate").any()


def test_the_self_check_on_muscatine_exposes_quasis_inflated_association():
    checked = load_study(
        study(
            ["fcs", "quasi"], 3, TABLE_V, {"association": "log_or_unstructured"}, data={"covariates": ["female", "age"]}
        )
    )
    dataset = read_dataset(checked, real("muscatine")[0])
    world = build_lookalike(checked, dataset)
    alike = world.draw(np.random.default_rng(1))[1]["y"].values
    assert np.isnan(alike).mean(0) == pytest.approx(np.isnan(dataset["y"].values).mean(0), abs=0.025)
    setting = Setting("muscatine", world, true_values(checked, world, ["log_or[1,2]"], 1))
    table = pd.DataFrame([row for k in range(10) for row in replicate(setting, checked, 1, k)], columns=COLUMNS)
    measures = score(table, {"muscatine": ["population"]})
    assert measures.truth[0] == pytest.approx(3.15, abs=0.1)
    assert shortfalls(measures)[0].tolist() == [False, False, True] and measures.bias[2] > 0.5
