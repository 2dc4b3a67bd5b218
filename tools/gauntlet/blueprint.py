"""What a seed decides: the kind of study, and the numbers of its population. No size of sample is among them."""

from dataclasses import dataclass
from zlib import crc32

import numpy as np

from gauntlet.covariates import COVARIATES, LINEAR
from gauntlet.shapes import DISCRETE, SCORES, SHAPES

REFERENCE_BASED = ("jump_to_reference", "copy_reference", "copy_increments")
CARRIED = ("last_observation", "baseline_observation")
MOST_VISITS_OF_TWO_OUTCOMES = 5
DEATHS = ("terminal", "absorbing")
CLUSTERED = ("centres", "clusters", "survey in units")
MOST_PLAIN_VISITS = 8  # more make a long series


class Chooser:
    """Gives each decision a random stream of its own, so that a new decision changes none of the others."""

    def __init__(self, seed, fixed):
        self.seed = seed
        self.fixed = fixed

    def stream(self, key):
        return np.random.default_rng([self.seed, crc32(key.encode())])

    def pick(self, key, *options):
        """Return one of the options; one that is listed twice is twice as likely."""
        return self.fixed.get(key, options[self.stream(key).integers(len(options))])

    def chance(self, key, probability):
        return self.fixed.get(key, bool(self.stream(key).random() < probability))

    def between(self, key, low, high, size=None):
        return self.fixed.get(key, self.stream(key).uniform(low, high, size))


@dataclass(frozen=True)
class Blueprint:
    """Effects are in SDs of the noise. An array has an item for each arm, of which the first is the control."""

    choose: Chooser  # for the decisions of the analysis plan and of the spelling
    method: str
    shape: str
    process: str  # how a subject's visits depend on each other
    times: np.ndarray
    has_time_axis: bool
    has_base: bool  # whether a score's baseline is a covariate
    design: str
    covariates: tuple[str, ...]
    lost_covariates: dict[str, float]  # the share that is missing

    shares: np.ndarray
    trend: float  # of the control arm, from the first visit to the last
    effects: np.ndarray
    onset: str
    spread_growth: float  # the last visit's SD over the first's
    spreads: np.ndarray
    subject_shares: np.ndarray  # of the noise's variance
    memories: np.ndarray  # the autocorrelation at the mean gap between visits
    cluster_sds: np.ndarray
    cluster_size: int
    centre_effect_sd: float
    slope_by_weight: float
    is_together: bool  # whether the study sets `by: false`, which is then true of the arms' noise

    event: str
    event_share: float  # of the control arm, by the last visit
    event_slopes: np.ndarray  # log odds for each SD of the last outcome
    is_known_after_dropout: bool
    retrieval: str
    scenario: str
    dropout_shares: np.ndarray
    dropout_slopes: np.ndarray  # log odds for each SD of the last outcome
    gap_share: float
    second: str  # the shape of a second outcome, `v`, of which the endpoint is made too; or none

    @property
    def seed(self):
        return self.choose.seed

    @property
    def n_visits(self):
        return len(self.times)

    @property
    def is_long(self):
        return self.n_visits > MOST_PLAIN_VISITS

    @property
    def is_score(self):
        return self.shape in SCORES

    @property
    def has_no_retrieved_dropouts(self):
        """Whether nobody is seen off treatment at the last visit, so that only a scenario can say what happens."""
        return self.event == "treatment_policy" and self.retrieval == "one visit"

    @property
    def has_survival_columns(self):
        """Whether the file has each subject's time of follow-up, and who died. A few are then lost in any case."""
        return self.event in (*DEATHS, "composite") and self.choose.chance("survival columns", 0.4)

    @property
    def is_null(self):
        """Whether the arms differ in nothing but their dropout."""
        return not self.effects.any()

    @property
    def traits(self):
        """The labels under which studies are pooled."""
        known = "known" if self.is_known_after_dropout else "unknown"
        depends_on_knowing = self.event in (*DEATHS, "composite")
        present = {
            "long series": self.is_long,
            "uneven visits": np.ptp(np.diff(self.times)) > 0,
            f"second outcome: {self.second}": bool(self.second),
            "no time axis": not self.has_time_axis,
            "growing spread": self.spread_growth > 1,
            "effect differs by centre": self.centre_effect_sd > 0,
            "arms differ in clustering": self.design == "clusters" and np.ptp(self.cluster_sds) > 0,
            "slope differs by weight": self.slope_by_weight != 0,
            "arms together": self.is_together,
            "over two arms": len(self.shares) > 2,
            "no effect" if self.is_null else f"effect {self.onset}": True,
            f"{self.event}, {known} after dropout" if depends_on_knowing else self.event: bool(self.event),
            "survival columns": self.has_survival_columns,
            f"retrieved: {self.retrieval}": self.event == "treatment_policy",
        }
        covariates = [f"{name} incomplete" if name in self.lost_covariates else name for name in self.covariates]
        named = [name for name, is_present in present.items() if is_present]
        return [self.method, self.shape, f"{self.process} noise", self.design, *named, *covariates]


def _times(choose, has_time_axis):
    if not has_time_axis:
        return np.arange(2)
    if choose.chance("long", 0.14):
        n_visits = choose.pick("visits", 10, 10, 12, 12, 16, 28)
    else:
        n_visits = choose.pick("visits", 2, 3, 3, 4, 4, 4, 5, 5, 6, 8)
    if not choose.chance("uneven", 0.35):
        return 2 * np.arange(n_visits)
    gaps = np.ceil(np.geomspace(1, 8, n_visits - 1))  # as in most protocols, the visits thin out
    return np.concatenate([[0], np.cumsum(gaps)]).astype(int)


def _event(choose, shape, times, has_time_axis):
    if not has_time_axis or len(times) < 3:
        return ""
    if shape in SCORES:
        kinds = ("terminal", "composite", "hypothetical", "treatment_policy", "treatment_policy")
    else:
        kinds = ("terminal", "absorbing", "absorbing", "composite", "treatment_policy")
    return choose.pick("event", *kinds, *[""] * 8)


def _scenario(choose, method, shape, event, has_time_axis):
    """Choose among the assumptions that can be made exactly true of such a study."""
    if event == "treatment_policy":
        can_jump = method == "latent" and shape != "counts"
        return choose.pick("scenario", "", "jump_to_reference" if can_jump else "")
    if has_time_axis and not event and choose.chance("carried", 0.1):
        return choose.pick("scenario", *CARRIED)
    kinds = [] if event == "absorbing" else ["fixed"]
    if shape in SCORES:
        kinds.append("delta")
    if method == "latent" and shape != "counts" and has_time_axis and event in ("", "hypothetical"):
        kinds += REFERENCE_BASED
    return choose.pick("scenario", *kinds, *[""] * max(2 * len(kinds), 1))


def _covariates(choose, design, n_visits, scenario, has_time_axis):
    offered = [name for name in COVARIATES if name != "deprivation"]
    if n_visits > 5 or not has_time_axis:
        offered.remove("wt")
    if scenario in REFERENCE_BASED:  # these assume a normal model given the covariates
        offered = list(LINEAR)
    count = min(choose.pick("n_covariates", 0, 1, 1, 2, 2, 3), len(offered))
    names = choose.stream("covariates").choice(offered, count, replace=False).tolist()
    if design in CLUSTERED and choose.chance("cluster covariate", 0.5):
        names.append("deprivation")
    if design.startswith("survey") and "age" not in names:
        names.append("age")
    if not has_time_axis and scenario == "fixed" and "crp" not in names:  # whose missing values it may be about
        names.append("crp")
    return tuple(choose.fixed.get("covariates", names))


def _lost_covariates(choose, covariates):
    shares = {name: choose.pick(f"{name} lost", 0, 0, 0, 0.01, 0.15, 0.3, 0.3) for name in covariates if name != "wt"}
    return {name: share for name, share in shares.items() if share}


def make_blueprint(seed, **fixed):
    """Return the seed's blueprint. `fixed` settles decisions by their keys, such as `shape="counts"`."""
    choose = Chooser(seed, fixed)
    has_time_axis = not choose.chance("no time axis", 0.07)
    times = _times(choose, has_time_axis)
    design = choose.pick(
        "design", *["trial"] * 11, "centres", "centres", "clusters", "clusters", "survey", "survey", "survey in units"
    )
    needs_latent = design in CLUSTERED or len(times) > MOST_PLAIN_VISITS
    method = "latent" if needs_latent else choose.pick("method", "latent", "latent", "latent", "fcs", "fcs", "dual")
    shape = choose.pick("shape", *DISCRETE, "binary", "binary", "ordinal", "normal", "normal", *SHAPES)
    event = _event(choose, shape, times, has_time_axis)
    scenario = _scenario(choose, method, shape, event, has_time_axis)
    covariates = _covariates(choose, design, len(times), scenario, has_time_axis)
    processes = ["normal", "heavy-tailed", "skewed frailty", *(["Markov"] if shape in DISCRETE else [])]
    needs_normal = scenario in REFERENCE_BASED or event == "treatment_policy"

    can_have_two = has_time_axis and len(times) <= MOST_VISITS_OF_TWO_OUTCOMES and event in ("", "terminal")
    has_two = can_have_two and scenario in ("", "fixed", "delta") and choose.chance("two outcomes", 0.3)

    n_arms = choose.pick("arms", 2, 2, 2, 2, 3, 3, 4) if design != "clusters" else 2
    shares = choose.between("shares", 1, 2, n_arms)
    is_null = choose.chance("null", 0.25)
    is_together = choose.chance("together", 0.5 if len(times) > MOST_PLAIN_VISITS else 0.1)
    is_treated = np.arange(n_arms) > 0
    sizes = choose.between("effects", 0.3, 1.0, n_arms) * choose.pick("direction", -1, 1)

    def by_arm(key, low, high):
        values = np.asarray(choose.between(key, low, high, n_arms))
        return np.full(n_arms, values[0]) if is_null or is_together else values

    # Those who do badly leave one arm; the others lose those who do badly less often, or lose those who do well.
    slope = choose.between("dropout slope", 0.7, 1.3) * choose.pick("dropout direction", -1, 1)
    slopes = slope * np.where(is_treated, 1, choose.pick("control's dropout", -0.7, 0, 0.4))
    # Controls stop or are rescued because they do badly. The treated may do so for side effects instead.
    are_side_effects = event not in DEATHS and not is_null and choose.chance("side effects", 0.5)
    has_centre_effects = design == "centres" and not is_null and choose.chance("effect by centre", 0.6)
    has_weighted_slope = design.startswith("survey") and choose.chance("slope by weight", 0.6)
    return Blueprint(
        choose=choose,
        method=method,
        shape=shape,
        process="normal" if needs_normal else choose.pick("process", *processes),
        times=times,
        has_time_axis=has_time_axis,
        has_base=shape in SCORES and choose.chance("base", 0.6),
        design=design,
        covariates=covariates,
        lost_covariates=_lost_covariates(choose, covariates),
        shares=shares / shares.sum(),
        trend=choose.between("trend", -0.5, 0.5),
        effects=sizes * is_treated * (not is_null),
        onset=choose.pick("onset", "grows", "grows", "levels off", "starts and stops"),
        spread_growth=choose.pick("spread growth", 1, 1, 1, 2.0),
        spreads=by_arm("spreads", 0.85, 1.15),
        subject_shares=by_arm("subject shares", 0.2, 0.6),
        memories=by_arm("memories", 0.1, 0.7),
        cluster_sds=by_arm("cluster SDs", 0.1, 0.8) if design == "clusters" else np.full(n_arms, 0.35),
        cluster_size=choose.pick("cluster size", 10, 20, 30),
        centre_effect_sd=0.5 * has_centre_effects,
        slope_by_weight=choose.between("slope by weight size", 0.3, 0.9) * has_weighted_slope,
        is_together=is_together,
        event=event,
        event_share=choose.between("event share", 0.1, 0.3 if event in DEATHS else 0.45),
        event_slopes=choose.between("event slope", 0.5, 1.2) * np.where(is_treated & are_side_effects, 0, 1),
        is_known_after_dropout=choose.chance("known after dropout", 0.5),
        retrieval=choose.pick("retrieval", "half", "half", "one visit" if scenario else "half"),
        scenario=scenario,
        dropout_shares=np.asarray(choose.between("dropout", 0.2, 0.45, n_arms)),
        dropout_slopes=slopes,
        # After a gap, rescue or stopping would follow a value that nobody saw.
        gap_share=choose.pick("gaps", 0, 0, 0.03, 0.08) if event in ("", *DEATHS) else 0,
        second=choose.pick("second", "binary", "ordinal", "normal") if has_two else "",
    )
