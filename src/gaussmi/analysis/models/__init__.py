"""The table of analysis models. A new model is one module and one line here."""

from dataclasses import dataclass
from importlib import import_module
from typing import Any


@dataclass(frozen=True)
class Model:
    """A model with a formula is `fit(table, analysis)`, and yields a Solved for each data set.

    One without is `fit(dataset, analysis)`, and returns a Fit.
    """

    source: str  # module:function within this package
    has_formula: bool
    keys: tuple[str, ...]  # the keys of an analysis that it reads, besides name and model

    def load(self) -> Any:
        module, name = self.source.split(":")
        return getattr(import_module(f"{__name__}.{module}"), name)


REGRESSION_KEYS = ("formula", "marginal", "contrasts")
MODELS = {
    "gee": Model("gee:fit", True, (*REGRESSION_KEYS, "association", "errors", "penalty")),
    "mixed": Model("mixed:fit", True, (*REGRESSION_KEYS, "random", "quadrature_points")),
    "proportions": Model("descriptive:proportions", False, ("variables", "by")),
    "correlations": Model("descriptive:correlations", False, ("variables", "by")),
}
