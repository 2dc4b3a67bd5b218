"""What is found of one study, and which warnings excuse it."""

from dataclasses import dataclass, field

# A warning excuses a result only if it is about that fault. One about dropout in general excuses nothing.
ABOUT_ANY_ESTIMATE = {"effect_unseen", "sparse_visit", "fits_left_out"}
ABOUT_THE_TERMS_IT_NAMES = {"term_not_in_imputation", "firth_used"}
ABOUT_THE_ERROR = {"chain_not_settled"}
ABOUT_A_BLANK = {"separation", "term_separated", "term_undefined", "fit_failed", "nothing_pooled"}


def excuses(warnings, term, *, of_the_error=False):
    """Return the codes of the warnings that say that this term's estimate, or its standard error, may be wrong."""
    codes = ABOUT_ANY_ESTIMATE | (ABOUT_THE_ERROR if of_the_error else set())
    found = set()
    for warning in warnings.itertuples():
        columns = [name for name in warning.where.split(", ") if name]
        names_the_term = term in warning.what or any(name in term for name in columns)
        if warning.code in codes or (warning.code in ABOUT_THE_TERMS_IT_NAMES and names_the_term):
            found.add(warning.code)
    return sorted(found)


@dataclass(frozen=True)
class Fault:
    kind: str  # bias, standard error, spelling, margin, impossible value, blank, refusal or crash
    what: str


@dataclass(frozen=True)
class Interval:
    """What one small study says of the main term, under one method or scenario."""

    source: str
    covers: bool
    rejects: bool | None  # if there is no effect
    distance: float | None  # from the estimate before deletion, in SDs between imputations


@dataclass
class Verdict:
    seed: int
    traits: list[str]
    faults: list[Fault] = field(default_factory=list)
    excused: list[str] = field(default_factory=list)
    undecided: list[str] = field(default_factory=list)  # beyond a limit, but within its own noise
    seconds: float = 0.0
    # Of the large study. A bias is in standard errors of a trial of 500, and is the largest of the terms'.
    bias: float | None = None
    available_bias: float | None = None
    large_warnings: list[str] = field(default_factory=list)
    # Of the small one.
    intervals: list[Interval] = field(default_factory=list)
    refusal: str = ""
    is_blank: bool = False
    small_warnings: list[str] = field(default_factory=list)
