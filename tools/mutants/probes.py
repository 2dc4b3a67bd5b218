"""Small simulated studies that between them execute nearly all of the imputation and the analysis.

They assert nothing: they only show whether a mutant's numbers differ from the source's. Probes of an imputer have
many imputations and a cheap analysis. Probes of a model have few imputations, since its fits involve no chance.
Columns are numeric, so that the completed data can be compared as numbers.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd
import statsmodels.formula.api as smf
from scipy.special import expit

PILOT = 50  # sweeps, the fewest allowed: a probe need not be right, only repeatable
MANY, FEW = 15, 3  # imputations; three are the fewest for which every pooled column is defined
BINARY, ORDINAL, SCORE = (0.2,), (-0.5, 0.3, 1.1), ()  # where the outcome's scores are cut


@dataclass(frozen=True)
class Probe:
    frame: pd.DataFrame
    study: dict
    refit: Callable[[pd.DataFrame], object] | None = None  # another library's fit, for `gaussmi.pool`

    @property
    def is_of_an_imputer(self) -> bool:
        return self.study["imputation"]["n_imputations"] == MANY


def trial(cuts: tuple, n: int = 120, visits: int = 3, arms: int = 2, lost: tuple[str, ...] = ()) -> pd.DataFrame:
    """Return a long trial with gaps and dropout at random, in which the covariates `lost` are incomplete."""
    rng = np.random.default_rng(1)
    arm = np.arange(n) % arms
    site = np.arange(n) // arms % 3
    cluster = np.arange(n) % (8 * arms)
    x = rng.standard_normal(n)
    weight = np.exp(0.5 * rng.standard_normal(n))
    varying = rng.standard_normal((n, visits))
    subject = (0.9 - 0.5 * (arm > 0)) * rng.standard_normal(n) + 0.4 * rng.standard_normal(n)[cluster]
    level = subject + 0.5 * x + 0.4 * (site == 1) + 0.8 * np.log(weight) - 0.3
    course = arm[:, None] * np.linspace(0.2, 0.8, visits)
    scores = level[:, None] + course + 0.3 * varying + 0.7 * rng.standard_normal((n, visits))
    y = np.searchsorted(cuts, scores).astype(float) if cuts else 20 + 4 * scores
    for visit in range(1, visits):
        is_high = y[:, visit - 1] > np.nanmean(y[:, 0])
        leaves = rng.random(n) < 1.5 / visits * expit(is_high + np.log(weight) - 1)
        y[leaves, visit:] = np.nan
    y[:, 1:][rng.random((n, visits - 1)) < 0.08] = np.nan

    subjects = pd.DataFrame({"id": np.arange(n), "arm": arm, "site": site, "cluster": cluster, "w": weight, "x": x})
    subjects["smoker"] = 1.0 * (x + rng.standard_normal(n) > 0)
    subjects["stage"] = np.searchsorted([-0.6, 0.6], level + rng.standard_normal(n))
    subjects["crp"] = np.exp(0.5 * level + rng.standard_normal(n))
    subjects["arm_x"] = arm * x
    subjects["arm_site"] = arm * (site == 1)
    subjects["event"] = np.where(rng.random(n) < 0.3, visits - 1, np.nan)
    for name in subjects.columns.intersection(lost):
        subjects[name] = subjects[name].mask(rng.random(n) < 0.2)
    frame = subjects.loc[subjects.index.repeat(visits)].reset_index(drop=True)
    frame = frame.assign(time=np.tile(np.arange(visits), n), y=y.ravel(), v=varying.ravel())
    return frame.assign(v=frame.v.mask(frame.y.isna())) if "v" in lost else frame


def absorbed(frame: pd.DataFrame) -> pd.DataFrame:
    """Return the trial in which the top level, once seen, holds."""
    top = frame.y.max()
    has_reached = (frame.y == top).groupby(frame.id).cummax()
    return frame.assign(y=frame.y.mask(has_reached & frame.y.notna(), top))


def probe(frame, methods, analyses, m=MANY, *, data=None, imputation=None, refit=None, **sections) -> Probe:
    study = {
        "data": {"id": "id", "time": "time", "outcome": "y", "covariates": ["arm", "x"], **(data or {})},
        "imputation": {"methods": methods.split(), "n_imputations": m, "bias_check": False, **(imputation or {})},
        "analyses": [{"name": f"a{k}", **analysis} for k, analysis in enumerate(analyses)],
    }
    for method in {"latent", "fcs", "dual"} & set(methods.split()):
        study["imputation"][method] = {"max_sweeps": PILOT} | study["imputation"].get(method, {})
    return Probe(frame, study | sections, refit)


def models(frame, *analyses, **keys) -> Probe:
    """Return a probe of these analyses, under the fastest imputer that takes the outcome."""
    is_score = (frame.y % 1 > 0).any()
    return probe(frame, "fcs" if is_score else "round_naive", analyses, FEW, **keys)


def gee(formula="y ~ arm * time + x", **keys) -> dict:
    return {"formula": formula, **keys}


def linear(formula="y ~ arm * time + x", **keys) -> dict:
    return gee(formula, model="linear", **keys)


def plain(cuts: tuple, terms: str = "x") -> list[dict]:
    """Return cheap analyses that see the arms' courses, the covariates and the link between visits."""
    model = gee if cuts else linear
    return [
        model(f"y ~ arm * time + {terms}", association="independence", errors="sandwich"),
        {"model": "correlations"},
    ]


ARM = {"group": "arm"}
DELTA = {"name": "delta", "assumption": "delta", "delta": {1: -1}, **ARM}
J2R, CR, CIR = (
    {"name": name, "assumption": name, "reference": 0, **ARM}
    for name in ("jump_to_reference", "copy_reference", "copy_increments")
)
GRID = {"name": "grid", "assumption": "tipping_point", "term": "arm:time", "deltas": {0: [0], 1: [-1, 0]}, **ARM}
POLICY = {"name": "stopped", "at": "event", "strategy": "treatment_policy"}
TOGETHER = {"by": False}
SERIAL = {"by": False, "latent": {"correlation": "serial"}}
SURVEY = {"weights": "w", "strata": "site", "cluster": "cluster"}
COVARIATES = ("x", "smoker", "stage", "site", "crp")
KINDS = {"covariates": ["arm", *COVARIATES], "types": {"site": "nominal", "stage": "ordinal"}}
TERMS = "x + I(x^2) + smoker + stage + C(site) + log(crp)"
SHARES = [{"model": "proportions", "by": "arm"}, {"model": "correlations"}]
COMPARISONS = [gee("y ~ arm", model=model, strata=["site"], visits=[2]) for model in ("cmh", "win_odds")]
STAYING = "C(time) + lag(y)"
ROUNDING = "round_calibrated round_naive unrounded"
OUTCOMES = {"binary": BINARY, "ordinal": ORDINAL, "score": SCORE}


def imputer_probes() -> dict[str, Probe]:
    probes = {}
    for kind, cuts in OUTCOMES.items():
        frame = trial(cuts)
        probes[f"latent, {kind}"] = probe(frame, "latent", plain(cuts), imputation={"by": "arm"}, sensitivity=[J2R])
        probes[f"fcs and dual, {kind}"] = probe(frame, "fcs dual", plain(cuts), imputation=TOGETHER)
        probes[f"serial, {kind}"] = probe(trial(cuts, 48, 5), "latent", plain(cuts), imputation=SERIAL)
    binary, ordinal, score = trial(BINARY), trial(ORDINAL), trial(SCORE)
    incomplete = trial(BINARY, lost=COVARIATES)
    for method in ("latent", "fcs"):
        keys = {"imputation": TOGETHER}
        probes[f"{method}, covariates"] = probe(incomplete, method, plain(BINARY, TERMS), data=KINDS, **keys)
        probes[f"{method}, absorbing"] = probe(absorbed(ordinal), method, SHARES[:1], data={"absorbing": [3]}, **keys)
        probes[f"{method}, policy"] = probe(score, method, plain(SCORE), intercurrent=[POLICY], **keys)
    varying = trial(SCORE, lost=("v", "x"))
    long_series = absorbed(trial(ORDINAL, 48, 4, lost=("x",)))
    return probes | {
        "fcs, main effects": probe(
            trial(BINARY, lost=("x", "stage", "site")), "fcs", SHARES[:1], data=KINDS, imputation=TOGETHER
        ),
        "varying covariate": probe(varying, "latent fcs", plain(SCORE, "v + x"), imputation=TOGETHER),
        "scenarios": probe(score, "latent", plain(SCORE), FEW, sensitivity=[DELTA, J2R, CR, CIR, GRID]),
        "binary scenarios": probe(binary, "fcs latent", plain(BINARY), FEW, sensitivity=[DELTA, CR, CIR]),
        "clusters": probe(binary, "latent", plain(BINARY), data={"cluster": "cluster"}),
        "serial, clusters": probe(
            trial(SCORE, 48, 5), "latent", plain(SCORE), data={"cluster": "cluster"}, imputation=SERIAL
        ),
        "serial, absorbing": probe(
            long_series, "latent", SHARES[:1], data={"absorbing": [3]}, imputation=SERIAL, sensitivity=[J2R]
        ),
        "serial, varying": probe(trial(SCORE, 48, 4, lost=("v",)), "latent", plain(SCORE, "v"), imputation=SERIAL),
        "papers, binary": probe(binary, "quasi expansion round_adaptive", SHARES),
        "papers, ordinal": probe(ordinal, "quasi expansion", SHARES),
        "rounding": probe(ordinal, ROUNDING, SHARES[1:]),
        "conditional": probe(
            binary, "conditional", SHARES, data={"covariates": []}, imputation={"conditional": {"tolerance": 0.1}}
        ),
    }


def clustered_logit(frame: pd.DataFrame):
    model = smf.logit("y ~ arm", frame[["y", "arm"]].astype(float))
    return model.fit(cov_type="cluster", cov_kwds={"groups": frame.id.astype(int)}, disp=0)


def model_probes() -> dict[str, Probe]:
    probes = {}
    for kind, cuts in OUTCOMES.items():
        frame = trial(cuts, 150, arms=3)
        model = gee if cuts else linear
        associations = ["exchangeable", "unstructured"]
        associations += ["ar1"] if cuts != ORDINAL else []
        associations += ["log_or_exchangeable", "log_or_unstructured"] if cuts else []
        probes[f"associations, {kind}"] = models(frame, *(model(association=one) for one in associations))
        probes[f"errors, {kind}"] = models(
            frame,
            model("y ~ C(arm) * time + x", errors="small_sample", marginal=ARM),
            model(errors="model", contrasts={"last": {"arm": 1, "arm:time": 2}}),
            model("y ~ C(arm) + x", visits=[2], marginal=ARM),
        )
        if cuts:
            probes[f"comparisons, {kind}"] = models(frame, *COMPARISONS)
        probes[f"weighted, {kind}"] = models(frame, model(weighted=STAYING, marginal=ARM))
        analyses = [model(marginal=ARM), model("y ~ arm + x", visits=[2])]
        probes[f"survey, {kind}"] = probe(
            trial(cuts), "latent", analyses + SHARES[:1] * bool(cuts), FEW, data=SURVEY, imputation=TOGETHER
        )
    binary, ordinal, score = trial(BINARY, 150), trial(ORDINAL, 150), trial(SCORE, 150)
    separated = binary.assign(y=binary.y.mask((binary.site == 2) & binary.y.notna(), 0))
    in_clusters = [gee("y ~ arm + x", visits=[2], errors=errors) for errors in ("sandwich", "small_sample")]
    return probes | {
        "mixed, binary": models(binary, gee(model="mixed", marginal=ARM)),
        "mixed, slope": models(trial(ORDINAL, 80, 4), gee(model="mixed", random="1 + time", quadrature_points=5)),
        "firth": models(separated, gee("y ~ arm + C(site)", penalty="firth"), gee("y ~ arm * time + C(site)")),
        "firth, ordinal": models(ordinal, gee(penalty="firth")),
        "within clusters": probe(binary, "latent", in_clusters, FEW, data={"cluster": "cluster"}),
        "stored products": models(score, linear("y ~ arm + x + arm_x + C(site) + arm_site", marginal=ARM)),
        "formulas": models(
            score,
            linear("y ~ arm * time + poly(x, 2) + bs(crp, df=4) - arm:time"),
            linear("y ~ 0 + C(site) + sqrt(w) + I(x > 0 & w < 1) + I(-x / 2 + 1):arm"),
            linear("y ~ arm + lag(y)"),
            gee("responder ~ arm + first(y)", visits=[2], by="smoker"),
            derive={"responder": "y - first(y) >= abs(x) or not y < max(24, x)"},
        ),
        "another library": models(binary, *SHARES, refit=clustered_logit),
    }


PROBES = imputer_probes() | model_probes()
