"""What `init` makes of a file, and the usual names that it goes by."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field

ROLES = ("id", "time", "outcome", "arm")
NONE = "none"  # the answer that a file has no column in some role
Given = Mapping[str, str | None]  # the answers so far, by role

ID = re.compile(r"(^|[^a-z])(id|key)$|subj|patient|participant|person|(first|pat|case|rec(ord)?)_?id$|^(pid|seqn)$")
TIME = re.compile(r"time|visit|week|month|occasion|wave|day|year|period|beep")
COUNTER = re.compile(r"seq|date|dt$|dy$|(^|[^a-z])(age|row|rec|record|index|obs|start|stop)([^a-z]|$)|_complete$")
OUTCOME = re.compile(r"^y$|outcome|respon|status|result|^aval$|score")
PLAIN_OUTCOME = re.compile(r"y|outcome|resp(onse)?")
ARM = re.compile(r"(^|[^a-z])(arm|tre?a?t|tx|rx|dose|drug|therap|alloc|random|interven|condit)|^(group|grp)")
PLAIN_ARM = re.compile(r"(study[ _.]?)?(arm|trt|trt(01)?p|treat(ment)?|tx|rx|dose|drug|therapy|intervention|group|grp)")
CONTROL = re.compile(r"placebo|control|usual|standard|sham|vehicle|^pbo|^p$|^ctrl")
PERSONAL = re.compile(r"sex|gender|male|race|ethnic|(^|[^a-z]|base)age|marital|married|educ|religion")
DEATH = re.compile(r"death|died|(^|[^a-z])dead|^dth")
SITE = re.compile(r"site|cent(er|re)|(pool|^)inv|clinic|hospital|school|^sid$|village|practice|cluster")
BASELINE = re.compile(r"^(bas|bl[_.]|pre)|baseline|[_.](bl|base)$")
PLAIN_BASELINE = re.compile(r"base(line)?|basval|bl")
CHANGE = re.compile(r"change|chg|diff")
WEIGHT = re.compile(r"weight|wgt|^wt|(^|_)(w|wt|pw)$")
SAMPLING = re.compile(r"sampl|survey|svy|design|^wt(mec|int|pan|ss)|^pw|(capi|exam|blood)_")
STRATUM = re.compile(r"strat|stra$")
UNIT = re.compile(r"psu")
MOST_LEVELS = 10


@dataclass(frozen=True)
class Choice:
    """The candidates for one role, the likeliest first."""

    candidates: tuple[str, ...]
    is_sure: bool = False
    shown: Mapping[str, str] = field(default_factory=dict)  # what to show of a candidate that is not one column

    @property
    def first(self) -> str | None:
        return None if self.candidates[:1] in ((), (NONE,)) else self.candidates[0]


@dataclass
class Guess:
    """The study that follows from each role's first candidate."""

    choices: dict[str, Choice] = field(default_factory=dict)  # by role
    id: str | None = None
    id_within: str | None = None  # the column within which ids are distinct
    time: str | None = None
    outcome: str | None = None
    is_score: bool = False
    baseline: str | None = None  # the column of the outcome's first value
    columns: dict[str, str] = field(default_factory=dict)
    variables: list[str] = field(default_factory=list)
    others: list[str] = field(default_factory=list)  # columns that describe a subject, which are only listed
    arm: str | None = None
    is_crossover: bool = False  # whether the arm changes within subjects
    arm_levels: list[str] = field(default_factory=list)  # only if the reference is not the first anyway
    first_arm: str | None = None  # in the reader's own order
    levels: list[str] = field(default_factory=list)  # only if their order is a guess
    visits: list[str] = field(default_factory=list)
    visit_of: dict[str, str] = field(default_factory=dict)
    rows: dict[str, list[str]] = field(default_factory=dict)
    where: dict[str, list[str]] = field(default_factory=dict)
    join: str | None = None  # the name of a subject-level file beside this one
    design: dict[str, str] = field(default_factory=dict)  # weights, strata and cluster
    missing: dict[str, list[str]] = field(default_factory=dict)
    labels: dict[str, str] = field(default_factory=dict)
    hints: list[str] = field(default_factory=list)  # keys that the owner may want
    doubts: list[str] = field(default_factory=list)  # besides those of the roles

    @property
    def reference(self) -> str | None:
        return next(iter(self.arm_levels), self.first_arm)

    @property
    def roles_in_doubt(self) -> list[str]:
        return [role for role in ROLES if role in self.choices and not self.choices[role].is_sure]
