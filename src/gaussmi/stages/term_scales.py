"""The `scale` column of pooled.csv."""

from gaussmi.core.term import Term

# By kind of term. Any other kind is its own scale.
SCALE_NAMES = {
    **dict.fromkeys(("coefficient", "threshold", "association"), "log odds"),
    **dict.fromkeys(("proportion", "difference"), "probability"),
}


def scale_of(term: Term, *, is_linear: bool) -> str:
    """Return the scale that a term's estimate is on. `is_linear` is of the model that it comes from."""
    if is_linear or term.is_in_outcome_units:
        return "outcome units"
    return SCALE_NAMES.get(term.kind, term.kind)
