"""What `init` makes of a file, and the usual names that it goes by."""

import re
from dataclasses import dataclass, field

ID = re.compile(r"(^|[^a-z])(id|key)$|subj|patient|participant|person|(first|pat|case|rec(ord)?)_?id$")
TIME = re.compile(r"time|visit|week|month|occasion|wave|day|year|period|beep")
COUNTER = re.compile(r"seq|date|dt$|dy$|(^|[^a-z])(age|row|rec|record|index|obs)([^a-z]|$)|_complete$|___")
OUTCOME = re.compile(r"^y$|outcome|respon|status|result|^aval$|score")
ARM = re.compile(r"(^|[^a-z])(arm|tre?a?t|tx|rx|dose|drug|therap|alloc|random|interven)|^(group|grp)")
CONTROL = re.compile(r"placebo|control|usual|standard|sham|vehicle|^pbo")
SITE = re.compile(r"site|cent(er|re)|(pool|^)inv|clinic|hospital|school|^sid$|village|practice|cluster")
UNORDERED = re.compile(r"race|ethnic|region|country|marital|religion$")
BASELINE = re.compile(r"^(bas|bl_|pre)|baseline|_(bl|base)$")
CHANGE = re.compile(r"change|chg|diff")
WEIGHT = re.compile(r"weight|wgt|^wt|(^|_)(w|wt|pw)$")
SAMPLING = re.compile(r"sampl|survey|svy|final|design|^wt(mec|int|pan|ss)|^pw|(capi|exam|blood)_")
STRATUM = re.compile(r"strat|stra$")
UNIT = re.compile(r"psu")
MOST_LEVELS = 10


@dataclass
class Guess:
    id: str | None = None
    id_within: str | None = None  # the column within which ids are distinct
    time: str | None = None
    outcome: str | None = None
    is_score: bool = False
    baseline: str | None = None  # the column of a score's first value
    columns: dict[str, str] = field(default_factory=dict)
    variables: list[str] = field(default_factory=list)
    covariates: list[str] = field(default_factory=list)
    at_baseline: list[str] = field(default_factory=list)
    nominal: list[str] = field(default_factory=list)
    arm: str | None = None
    arm_levels: list[str] = field(default_factory=list)  # only if the reference is not the first anyway
    levels: list[str] = field(default_factory=list)  # only if their order is a guess
    visits: list[str] = field(default_factory=list)
    visit_of: dict[str, str] = field(default_factory=dict)
    rows: dict[str, list[str]] = field(default_factory=dict)
    design: dict[str, str] = field(default_factory=dict)  # weights, strata and cluster
    missing: dict[str, list[str]] = field(default_factory=dict)
    labels: dict[str, str] = field(default_factory=dict)
    hints: list[str] = field(default_factory=list)  # keys that the owner may want
    doubts: list[str] = field(default_factory=list)  # any of which keeps the draft from being offered as ready
