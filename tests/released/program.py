"""A user's program, written against release 0.1.0 (commit 61e4f5e). Every later release must run it unchanged.

It uses each library name, study key, design key, command and flag that the release documented. Its data are
simulated. Run it in an empty folder. Add to it when a release adds names; never edit what it already uses.
"""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import statsmodels.formula.api as smf
import yaml

import gaussmi
import gaussmi.api
from gaussmi.errors import InputError
from gaussmi.fits import Fit

STATISTICS = ["estimate", "std_error", "df", "conf_low", "conf_high", "p_value", "riv", "lambda", "fmi", "mc_error"]
METHODS = [
    *("latent", "quasi", "expansion", "conditional", "fcs", "dual"),
    *("round_calibrated", "round_adaptive", "round_naive", "unrounded"),
]
ASSOCIATIONS = ["independence", "exchangeable", "ar1", "unstructured", "log_or_exchangeable", "log_or_unstructured"]


def simulated_trial():
    rng = np.random.default_rng(1)
    frame = pd.DataFrame({"id": np.arange(1, 121).repeat(3), "week": np.tile([0, 4, 8], 120)})
    frame = frame.assign(arm=frame.id % 2, age=40 + frame.id / 7, note="seen", day=7 * frame.week + 1, start=1)
    score = rng.normal(size=120).repeat(3) + rng.normal(size=360) + frame.arm * frame.week / 8
    score = score.mask((frame.week > 0) & (rng.random(360) < 0.2))
    return frame.assign(score=score, y=(score > 0).astype(float).mask(score.isna()))


TRIAL = simulated_trial()
DATA = {"id": "id", "time": "week", "outcome": "y", "covariates": ["arm"]}
SMALL = {"methods": ["fcs"], "n_imputations": 2}
DATED = ("day", "start")


def whole_study():
    arms = {"group": "arm", "reference": 0}
    analyses = yaml.safe_load("""
        - name: main
          model: gee
          formula: y ~ arm * week + I(age^2)
          errors: sandwich
          marginal: {group: arm, reference: 0, visit: 8}
          contrasts: {late: {arm: 1, "arm:week": 8}}
        - {name: visits, formula: "y ~ C(week) + poly(age, 2)", errors: model}
        - {name: curves, formula: "y ~ sqrt(week) + log(age) + exp(arm) + bs(`age`, df=3)"}
        - {name: mixed, model: mixed, formula: y ~ arm, random: 1, quadrature_points: 11}
        - {name: rates, model: proportions, variables: [y], by: arm}
        - {name: phis, model: correlations}
    """)
    tipping = {"name": "tip", "assumption": "tipping_point", "group": "arm", "analysis": "main", "term": "arm:week"}
    study = {
        "name": "trial",
        "description": "Simulated data.",
        "data": DATA | {"carry": ["note"], "types": {"age": "continuous"}, "levels": [0, 1], "visits": [0, 4, 8]},
        "imputation": {"methods": ["latent"], "n_imputations": 2, "by": "arm", "seed": 3, "block_size": 1},
        "analyses": analyses + [{"name": name, "formula": "y ~ arm", "association": name} for name in ASSOCIATIONS],
        "sensitivity": [
            {"name": "worse", "assumption": "delta", "method": "latent", "group": "arm", "delta": {1: {8: -1}}},
            {"name": "all", "assumption": "delta", "delta": -1, "visits": [8]},
            *({"name": f"as {a}", "assumption": a, **arms} for a in ("jump_to_reference", "copy_reference")),
            {"name": "cir", "assumption": "copy_increments", **arms},
            tipping | {"deltas": {1: {"min": -1, "max": 0, "steps": 2}, 0: [0]}},
        ],
        "output": {"completed": "parquet", "export": ["mice", "stata", "sas", "xlsx"], "figures": "pdf"},
        "notes": {"estimand": "A difference.", "missingness": "Simulated."},
        "published": [{"source": "none", "analysis": "main", "method": "latent", "values": {"arm": 0}, "note": ""}],
    }
    result = gaussmi.analyze(study, data=TRIAL)
    assert isinstance(result, gaussmi.Result) and gaussmi.api.analyze is gaussmi.analyze and gaussmi.__version__
    for table in (result.pooled, result.complete_cases):
        assert list(table)[:13] == ["method", "analysis", "term", *STATISTICS] and len(table)
    assert {"risk_difference[arm=1 vs 0,week=8]", "contrast[late]", "var[Intercept]", "log_or"} <= {*result.pooled.term}
    assert list(result.events)[:6] == ["stage", "method", "what", "where", "level", "code"]
    assert list(result.joint_tests)[:8] == ["method", "analysis", "term", "statistic", "df1", "df2", "p_value", "riv"]
    assert list(result.tipping_points)[3:6] == ["group_1", "delta_1", "rate_1"] and len(result.tipping_points) == 2
    assert list(result.completed("worse"))[:2] == [".imp", ".id"] and len(result.imputations(method="latent")) == 2


def every_method():
    pairs = [{"between": [0, 4], "tolerance": 0.3}]
    options = {name: {"predictors": ["arm"], "max_sweeps": 300} for name in METHODS}
    options["quasi"] |= {"order": ["y"], "inflate": "once"}
    options["expansion"] |= {"order": ["y"], "inflate": "twice"}
    options["conditional"] |= {"order": ["y"], "tolerance": 0.2, "pairs": pairs, "max_attempts": 900}
    options["dual"] |= {"propensity_predictors": ["arm"], "min_propensity": 0.02}
    study = {"data": DATA, "imputation": {"methods": METHODS, "n_imputations": 2, **options}}
    assert set(gaussmi.analyze(study, data=TRIAL).pooled.method) == {"available", *METHODS}


def every_data_key():
    def subjects(data, frame=None):
        return gaussmi.impute({"data": data, "imputation": SMALL}, data=frame)[0].id.nunique()

    coded = TRIAL.assign(y=TRIAL.y.astype(object))
    coded.loc[[1, 5, 7], "y"] = ["skip", "died", "lost"]
    codes = {"not_applicable": ["skip"], "terminal": ["died"], "missing": ["lost"]}
    assert subjects(DATA | codes | {"asked_if": {"y": {"age": {"min": 0, "max": 99}}}}, coded) == 120
    assert subjects(DATA | {"where": {"arm": [1], "age": {"min": 0}}, "monotone_only": True}, TRIAL) < 60
    assert subjects(DATA | {"outcome": "score", "cut": [-1, 1]}, TRIAL) == 120
    dated = TRIAL.assign(**{name: [f"{1 + d // 28:02}/{1 + d % 28:02}/2020" for d in TRIAL[name]] for name in DATED})
    windows = {"windows": {0: [0, 5], 4: [20, 40], 8: [50, 70]}, "origin": "start", "window_choice": "last"}
    assert subjects(DATA | windows | {"time": "day", "date_format": "%m/%d/%Y"}, dated) == 120
    wide = TRIAL.pivot(index=["id", "arm"], columns="week", values="y").add_prefix("y").reset_index()
    assert subjects(DATA | {"columns": {"y0": 0, "y4": 4, "y8": 8}}, wide) == 120
    assert subjects({"id": "id", "variables": ["y0", "y4"]}, wide) == 120
    TRIAL[["id", "week", "arm", "y"]].to_csv("bare.txt", sep=";", decimal=",", header=False, index=False)
    text = {"header": False, "names": ["id", "week", "arm", "y"], "delimiter": ";", "decimal": ",", "encoding": "ascii"}
    assert subjects(DATA | text | {"path": "bare.txt"}) == 120
    TRIAL.to_excel("trial.xlsx", sheet_name="visits", index=False)
    assert subjects(DATA | {"path": "trial.xlsx", "sheet": "visits"}) == 120
    for name in ("schizophrenia", "nychanes-2013"):
        try:
            subjects(DATA | {"download": name})
        except InputError as error:
            assert f"gaussmi download {name}" in str(error) and isinstance(error, gaussmi.InputError)
        else:
            raise AssertionError("the cache was meant to be empty")


def step_by_step():
    imputations = gaussmi.impute({"data": DATA, "imputation": {"n_imputations": 3}}, data=TRIAL, method="fcs")
    assert isinstance(imputations, gaussmi.Imputations) and imputations.method == "fcs" and len(imputations) == 3
    assert len(imputations.stacked()) == 4 * len(imputations[0]) and "what" in imputations.events
    fits = gaussmi.fit(imputations, "y ~ arm", association="ar1")
    first = fits[0]
    assert isinstance(first, Fit) and first.terms == ("Intercept", "arm") and not first.failure
    assert first.estimates.shape == (2,) and first.covariance.shape == (2, 2)
    own = [Fit(one.terms, one.kinds, one.estimates, one.covariance, one.df) for one in fits]
    pooled = gaussmi.pool(own, complete_df=50)
    assert list(pooled)[:11] == ["term", *STATISTICS] and isinstance(pooled.attrs["events"], list)
    theirs = gaussmi.pool([smf.logit("y ~ arm", one.query("week == 8")).fit(disp=0) for one in imputations])
    assert theirs.estimate.notna().all()


def command(line, status=0):
    done = subprocess.run([sys.executable, "-m", "gaussmi", *line.split()], capture_output=True, text=True, check=False)
    assert done.returncode == status, done.stdout + done.stderr
    return done.stdout + done.stderr


DESIGN = """
name: design
description: Simulated.
seed: 2
replicates: 3
block_size: 3
quick: {replicates: 2, only: [dropout]}
published: printed.csv
scenario:
  population: {generator: emrich_piedmonte, n_subjects: 60, times: [0, 1], means: [[0.4, 0.5]], correlation: 0.3}
  missingness: [{kind: mar, rates: [0.2], slope: 1}]
  imputation: {methods: [fcs], n_imputations: 2}
  analyses: [{model: proportions}]
  targets: [population, complete_data, available_cases]
factors:
  kind:
    dropout: {terms: ["proportion[1]"], population: {generator: bahadur, structure: ar1, clip: true}}
    others:
      population: {generator: park_park_shin}
      missingness: [{kind: mcar, rates: [0.1]}, {kind: covariate, rates: [0.1]}, {kind: mnar, rates: [0.1]}]
    patterns:
      population: {generator: ordinal, shares: [[[0.3, 0.3, 0.4], [0.3, 0.3, 0.4]]]}
      missingness: [{kind: patterns, shares: {OM: 0.2}}]
    cells:
      population: {generator: logistic, coefficients: [0, 1], covariate: uniform, variables: [y, x]}
      missingness: [{kind: cells, column: y, rate: 0.1}, {kind: cells, column: y, depends_on: x, coefficients: [-2]}]
"""


def commands():
    assert "gaussmi" in command("--version") and "verify" in command("-h")
    command("init trial.xlsx --out draft.yaml --sheet visits --id id --time week --outcome y")
    assert "Subjects: 120" in command("check draft.yaml")
    Path("study.yaml").write_text(yaml.safe_dump({"data": DATA | {"path": "trial.xlsx"}, "imputation": SMALL}))
    command("run study.yaml --out out --cores 2 --profile local --export mice --export xlsx")
    assert Path("out/fcs/export/mice.csv").is_file() and Path("out/results.xlsx").is_file()
    command("verify out --rerun --data trial.xlsx --cores 2")
    assert "pool" in command("run --example nychanes --out example -- --dry-run")
    assert "stress" in command("example")
    command("example muscatine copy")
    assert "SHA-256" in command("download schizophrenia --from trial.xlsx", status=2)
    Path("design.yaml").write_text(DESIGN)
    Path("printed.csv").write_text("scenario,method,analysis,term,coverage\ndropout,fcs,main,proportion[1],95\n")
    options = "--preset full --replicates 2 --only * --out simulated --cores 2 --profile local"
    assert "replicate" in command(f"simulate design.yaml {options} -- --dry-run")


if __name__ == "__main__":
    whole_study()
    every_method()
    every_data_key()
    step_by_step()
    commands()
