"""How an analysis's estimates are judged: the level of its intervals, and any one-sided test against a margin."""

from dataclasses import dataclass
from typing import Literal

Side = Literal["above", "below"]
TWO_SIDED = "two-sided"
USUAL_CONFIDENCE = 0.95


@dataclass(frozen=True)
class Inference:
    """A tested term's null hypothesis is that it is not on `side` of the `margin`. Any other's is no effect."""

    confidence: float = USUAL_CONFIDENCE
    tested: tuple[str, ...] = ()  # by name
    margin: float = 0.0  # on the terms' own scale, so a ratio as a ratio
    side: Side = "above"

    @property
    def upper_quantile(self) -> float:
        """That of the two-sided intervals."""
        return (1 + self.confidence) / 2

    @property
    def percent(self) -> str:
        """The confidence as a reader sees it, such as 95%."""
        return f"{100 * self.confidence:.6g}%"

    def level(self, term: str) -> float:
        """Return the p-value below which a term's interval leaves out its null value."""
        both_tails = round(1 - self.confidence, 12)  # so that 1 - 0.95 is 0.05
        return both_tails / 2 if term in self.tested else both_tails

    def alternative(self, term: str) -> str:
        return self.side if term in self.tested else TWO_SIDED

    def null_value(self, term: str, *, is_ratio: bool) -> float:
        return self.margin if term in self.tested else float(is_ratio)


USUAL = Inference()
