"""One model fitted to one data set: what models return and pooling takes."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from gaussmi.core.arrays import Floats
from gaussmi.core.errors import listing
from gaussmi.core.events import Event
from gaussmi.core.inference import Inference
from gaussmi.core.term import Term, TermKind

__all__ = ["Fit", "TermKind", "failed_fit"]


@dataclass(frozen=True)
class Fit:
    """Estimates on their natural scale, with NaN for any that the data do not determine."""

    terms: tuple[str, ...]
    kinds: tuple[TermKind, ...]
    estimates: Floats
    covariance: Floats
    df: float  # of the complete data: subjects - parameters
    failure: str = ""  # why there are no estimates at all
    separated: tuple[str, ...] = ()  # the terms that would be infinite
    log_likelihood: float | None = None
    events: tuple[Event, ...] = ()
    term_df: Floats | None = None  # replaces `df` where terms rest on different groups of subjects
    exact_df: bool = False  # whether the degrees of freedom already allow for the sample's size
    block_df: Mapping[str, float] = field(default_factory=dict)  # Hotelling's, for a joint test of small-sample errors
    penalized: tuple[str, ...] = ()  # the terms that were taken from a fit with Firth's penalty
    chi_squares: Mapping[str, tuple[float, int]] = field(default_factory=dict)  # tests' statistics and their df
    meanings: tuple[Term, ...] = ()  # what each of `terms` names; none in a fit from another library
    # For each rate or risk difference that is to have a score interval: (subjects and events, strata, groups).
    counts: Mapping[str, Floats] = field(default_factory=dict)
    inference: Inference | None = None  # of a fit that the library made, so that pooling it needs no second telling

    def __repr__(self) -> str:
        shown = listing((f"{term} {value:.3g}" for term, value in zip(self.terms, self.estimates, strict=True)), 4)
        return f"<Fit: {self.failure or shown}>"

    @property
    def df_by_term(self) -> Floats:
        return np.full(len(self.terms), self.df) if self.term_df is None else self.term_df


def failed_fit(
    terms: Sequence[str],
    kinds: Sequence[TermKind],
    why: str,
    separated: Sequence[str] = (),
    *,
    meanings: tuple[Term, ...] = (),
) -> Fit:
    """Return a fit that has its terms and no numbers."""
    blank = np.full((len(terms), len(terms)), np.nan)
    return Fit(tuple(terms), tuple(kinds), blank[0], blank, np.nan, why, tuple(separated), meanings=meanings)
