"""Time gaussmi beside its peers, and print a Markdown table: python benchmarks/run.py [PART ...]

The parts are analysis, ordinal, responders, ranks, outcomes, gee, mixed, tipping, sites, associations, series, scale
and check; the default is all. The first seven need R with mice, geepack and ordinal.
Those on real files other than Muscatine's read ../shared/data.
"""

import logging
import shutil
import sys
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd
from harness import ROOT, in_r, multicentre_trial, peak_megabytes, pipeline, seconds, seven_outcomes, simulated_trial
from threadpoolctl import threadpool_limits

import gaussmi
from gaussmi.intake.read_dataset import read_dataset
from gaussmi.stages.fit import fit_observed
from gaussmi.stages.prepare.analysis_parts import prepare_analysis
from gaussmi.study.loading import load_study

MUSCATINE = ROOT / "data" / "muscatine.csv"
SHARED = ROOT.parent / "shared" / "data"
MODEL = "obese ~ female + I(age - 12) + I((age - 12)^2)"


def muscatine(method="latent", formula=MODEL):
    return {
        "data": {
            "path": str(MUSCATINE),
            "id": "id",
            "time": "occasion",
            "outcome": "obese",
            "covariates": ["female", "age"],
        },
        "imputation": {"methods": [method], "n_imputations": 100, "bias_check": False},
        "analyses": [{"formula": formula, "association": "unstructured"}],
    }


def versus(work, ours, peer, theirs):
    shown = [f"{value:.1f} s" if value >= 1 else f"{1000 * value:.3g} ms" for value in (ours, theirs)]
    return work, shown[0], f"{peer}: {shown[1]}", f"{theirs / ours:.1f} times faster"


def one_fit(study, frame):
    """Time a fit from data in memory: the formula, the compression and the model."""
    checked = load_study(study)
    dataset, entry = read_dataset(checked, frame), checked.analyses[0].plain()
    return seconds(lambda: fit_observed(entry, prepare_analysis(entry, dataset)[0], dataset), 9)


def analysis(folder):
    peer = in_r("analysis", MUSCATINE)
    gaussmi.analyze(muscatine("fcs") | {"imputation": {"methods": ["fcs"], "n_imputations": 2}})
    for method, cores in (("fcs", 1), ("latent", 1), ("latent", 2)):
        ours = seconds(partial(gaussmi.analyze, muscatine(method), cores=cores), 5)
        yield versus(f"Muscatine, `{method}`, cores = {cores}", ours, "mice and geeglm", peer)
    plain, seeds = muscatine(), range(1, 11)  # the pilot's length is itself random
    studies = [plain | {"imputation": plain["imputation"] | {"seed": seed}} for seed in seeds]
    for cores in (1, 2):
        ours = np.mean([seconds(partial(gaussmi.analyze, study, cores=cores)) for study in studies])
        yield versus(f"Muscatine, `latent`, cores = {cores}, mean of ten seeds", ours, "the same", peer)
    cold = np.median([pipeline(muscatine(), folder / f"cold{k}")[0] for k in range(3)])
    yield versus("`gaussmi run`, `latent`, cold, with the report", cold, "the same", peer)


def gee(folder):
    import statsmodels.api as sm

    frame = gaussmi.impute(muscatine("fcs") | {"imputation": {"methods": ["fcs"], "n_imputations": 2}})[0]
    frame["x"] = np.random.default_rng(1).standard_normal(len(frame))
    frame.to_csv(folder / "completed.csv", index=False)
    ours = one_fit(muscatine(), frame)
    yield versus("One GEE fit", ours, "geeglm", in_r("gee", folder / "completed.csv"))
    settings = {
        "time": frame.occasion - 1,
        "family": sm.families.Binomial(),
        "cov_struct": sm.cov_struct.Unstructured(),
    }
    theirs = seconds(lambda: sm.GEE.from_formula(MODEL.replace("^", "**"), "id", frame, **settings).fit())
    yield versus("the same", ours, "statsmodels", theirs)
    ours = one_fit(muscatine(formula=f"{MODEL} + x"), frame)
    yield versus(
        "One GEE fit with a continuous covariate", ours, "geeglm", in_r("gee_continuous", folder / "completed.csv")
    )


def ordinal(folder):
    study = simulated_trial(folder / "ordinal.csv", 400, 8, cuts=(-0.9, -0.2, 0.4, 1.1))
    study["analyses"][0]["association"] = "independence"
    peer = in_r("ordinal", folder / "ordinal.csv")
    for method in ("latent", "fcs"):
        own = study | {"imputation": {"methods": [method], "n_imputations": 50, "bias_check": False}}
        yield versus(
            f"400 x 8, five levels, `{method}`", seconds(partial(gaussmi.analyze, own), 3), "mice and clm", peer
        )


def responders(folder):
    path = SHARED / "trials" / "antidepressant.csv"
    study = {
        "data": {"path": str(path), "id": "PATIENT", "time": "VISIT", "outcome": "HAMDTL17"},
        "derive": {"responder": "HAMDTL17 <= 0.5 * BASVAL"},
        "imputation": {"n_imputations": 500, "bias_check": False},
        "analyses": [{"formula": "responder ~ THERAPY", "visits": [7]}],
    }
    ours = seconds(partial(gaussmi.analyze, study), 3)
    yield versus("Antidepressant responders, m = 500", ours, "mice and glm", in_r("responders", path))


def ranks(folder):
    path = SHARED / "scores" / "rapi.csv"
    peer = in_r("ranks", path)
    for method in ("latent", "fcs"):
        study = {
            "data": {"path": str(path), "id": "id", "time": "time", "outcome": "rapi", "types": {"rapi": "continuous"}},
            "imputation": {"methods": [method], "n_imputations": 100, "scale": {"rapi": "ranks"}, "bias_check": False},
            "analyses": [{"model": "linear", "formula": "rapi ~ gender", "visits": [24]}],
        }
        ours = seconds(partial(gaussmi.analyze, study), 3)
        yield versus(f"Alcohol problems by their ranks, m = 100, `{method}`", ours, "mice's pmm and lm", peer)


def outcomes(folder):
    work = partial(gaussmi.analyze, seven_outcomes(folder / "seven.csv"))
    state = "not settled" if "chain_not_settled" in set(work().events.code) else "settled"
    peer = in_r("outcomes", folder / "seven.csv")
    yield versus(f"Seven outcomes, 600 x 6, m = 20 ({state})", seconds(work), "mice and glm", peer)


def against(work, ours, base_name, base):
    return work, f"{ours:.1f} s", f"{base_name}: {base:.1f} s", f"{ours / base:.1f} times as long"


def sites(folder):
    few, many = (partial(gaussmi.analyze, multicentre_trial(folder / f"{n}.csv", 1500, n, 5)) for n in (15, 150))
    few()
    yield against("1,500 subjects in 150 sites, m = 5", seconds(many), "in 15", seconds(few, 3))
    ours, base = peak_megabytes(many), peak_megabytes(few)
    yield "the same, in memory", f"{ours:.0f} MB", f"in 15: {base:.0f} MB", f"{ours / base:.1f} times as much"

    study, steps = multicentre_trial(folder / "30.csv", 600, 30, 2), {"min": -6, "max": 6}
    grid = {"name": "grid", "assumption": "tipping_point", "group": "arm", "deltas": {0: steps, 1: steps}}
    study["sensitivity"] = [grid | {"term": "risk_difference[arm=1 vs 0,time=3]"}]
    plain = study | {"analyses": [study["analyses"][0] | {"errors": "sandwich"}]}
    ours, base = (seconds(partial(gaussmi.analyze, one), 3) for one in (study, plain))
    yield against("A tipping grid with 30 sites, m = 2", ours, "with `errors: sandwich`", base)


def associations(folder):
    cuts = (-0.9, -0.2, 0.4, 1.1)
    weighted = simulated_trial(folder / "weighted.csv", 2000, 12, cuts)
    frame = pd.read_csv(folder / "weighted.csv")
    frame.assign(weight=np.random.default_rng(1).lognormal(0, 0.5, 2000)[frame.id]).to_csv(folder / "weighted.csv")
    weighted["data"]["weights"] = "weight"
    by_visit = simulated_trial(folder / "by_visit.csv", 400, 31, cuts)
    frame = pd.read_csv(folder / "by_visit.csv")
    frame.assign(arm=frame.id % 4).to_csv(folder / "by_visit.csv")
    by_visit["analyses"] = [{"formula": "y ~ C(arm) * C(time)"}]
    for name, study in (("with weights, 2,000 x 12", weighted), ("four arms by visit, 400 x 31", by_visit)):
        study["imputation"]["bias_check"] = False
        independent = study | {"analyses": [study["analyses"][0] | {"association": "independence"}]}
        ours, base = (seconds(partial(gaussmi.analyze, one)) for one in (study, independent))
        yield against(f"Ordinal GEE, {name}, m = 20", ours, "under independence", base)


def mixed(folder):
    frame = pd.read_csv(SHARED / "schizophrenia" / "schizophrenia.csv").rename(
        columns={"imps79o": "y", "Week": "week", "TxDrug": "drug"}
    )
    frame.to_csv(folder / "patients.csv", index=False)
    model = {"model": "mixed", "formula": "y ~ sqrt(week) * drug", "random": "1 + sqrt(week)"}
    ours = one_fit({"data": {"id": "id", "time": "week", "outcome": "y"}, "analyses": [model]}, frame)
    yield versus("One random-slope fit, 437 patients", ours, "clmm", in_r("mixed", folder / "patients.csv"))


def tipping(folder):
    path, steps = str(SHARED / "amenorrhea" / "amenorrhea.csv"), {"min": -2, "max": 2, "steps": 15}
    plain = {
        "data": {"path": path, "id": "id", "time": "occasion", "outcome": "amenorrhea", "covariates": ["dose"]},
        "analyses": [{"formula": "amenorrhea ~ dose * occasion"}],
    }
    grid = {
        "name": "grid",
        "assumption": "tipping_point",
        "group": "dose",
        "term": "dose",
        "deltas": {0: steps, 1: steps},
    }
    studies = {"grid": plain | {"sensitivity": [grid]}, "plain": plain}
    for way, timed in (
        ("`gaussmi run`", lambda name: pipeline(studies[name], folder / name)[0]),
        ("`analyze`", lambda name: seconds(lambda: gaussmi.analyze(studies[name]))),
    ):
        ours, base = map(timed, studies)
        yield against(f"A 15 x 15 tipping grid, {way}", ours, "without it", base)


def series(folder):
    stress = pd.read_csv(SHARED / "cohorts" / "mscm.data.txt", sep=r"\s+", header=None)
    stress = stress.rename(columns={0: "id", 1: "day", 2: "stress", 9: "illness", 16: "married", 18: "employed"})
    days = {"time": "day", "visits": list(range(1, 29))}
    sofa = {"path": str(SHARED / "cohorts" / "sofa.RData"), "columns": {f"SOFA.{day}": day for day in days["visits"]}}
    stress[["id", "day", "stress", "illness", "married", "employed"]].to_csv(folder / "mscm.csv", index=False)
    studies = {
        "SOFA scores, 520 x 28": {
            "data": sofa | days | {"outcome": "SOFA", "covariates": ["age", "male"], "bounds": {"SOFA": [0, 24]}},
            "analyses": [{"model": "linear", "formula": "SOFA ~ day + age"}],
        },
        "Illness on yesterday's stress, 167 x 28": {
            "data": days | {"path": str(folder / "mscm.csv"), "id": "id", "outcome": "illness"},
            "analyses": [{"formula": "illness ~ lag(stress) + married + employed", "association": "independence"}],
        },
        "Madras, 86 x 12": {
            "data": {"path": str(SHARED / "cohorts" / "madras.data.txt"), "id": "V1", "time": "V3", "outcome": "V2"},
            "analyses": [{"formula": "V2 ~ V3 * (V4 + V5)"}],
        },
        **{
            f"Simulated, 60 x {visits}": simulated_trial(folder / f"{visits}.csv", 60, visits)
            for visits in (90, 180, 360)
        },
    }
    for name, study in studies.items():
        work = partial(gaussmi.analyze, study | {"imputation": {"n_imputations": 20, "bias_check": False}})
        has_settled = "chain_not_settled" not in set(work().events.code)
        yield name, f"{seconds(work):.1f} s", "", "settled" if has_settled else "not settled"


def scale(folder):
    studies, base = {n: simulated_trial(folder / f"{n}.csv", n, 6) for n in (100_000, 1_000_000)}, None
    for n, m in ((100_000, 20), (1_000_000, 20)):
        duration, peak = pipeline(
            studies[n] | {"imputation": {"n_imputations": m, "bias_check": False}}, folder / "scale"
        )
        shutil.rmtree(folder / "scale")
        base = base or duration
        yield (
            f"{n:,} subjects x 6 visits, m = {m}",
            f"{duration:.0f} s",
            "",
            f"{duration / base:.1f} times the first; largest process {peak:.2f} GiB",
        )


def check(folder):
    """Time whole runs with and without the bias check. The peers above have none, so there it is off."""

    def example(name):
        return load_study(ROOT / "config" / f"{name}.yaml").model_dump(mode="json", exclude_unset=True)

    studies = {name: example(name) for name in ("nychanes", "responder-trial")}
    studies["Muscatine"] = muscatine()
    for n in (10_000, 1_000_000):
        studies[f"{n:,} x 6"] = simulated_trial(folder / f"{n}.csv", n, 6) | {"output": {"completed": "none"}}
    for name, study in studies.items():
        times = []
        for is_checked in (True, False):
            own = study | {"imputation": study["imputation"] | {"bias_check": is_checked}}
            times.append(pipeline(own, folder / "check")[0])
            shutil.rmtree(folder / "check")
        ours, base = times
        yield (
            f"{name}, with the bias check",
            f"{ours:.1f} s",
            f"without it: {base:.1f} s",
            f"{ours / base:.2f} times as long",
        )


PARTS = {
    part.__name__: part
    for part in (
        analysis,
        ordinal,
        responders,
        ranks,
        outcomes,
        gee,
        mixed,
        tipping,
        sites,
        associations,
        series,
        scale,
        check,
    )
}

if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - set(PARTS):
        sys.exit(f"There is no part {unknown.pop()}.\n{__doc__}")
    logging.getLogger("gaussmi").setLevel(logging.ERROR)
    print("| Work | gaussmi | Peer | Result |\n|---|---|---|---|")
    with TemporaryDirectory() as temporary, threadpool_limits(1):
        for name in sys.argv[1:] or PARTS:
            for row in PARTS[name](Path(temporary)):
                print(f"| {' | '.join(row)} |", flush=True)
