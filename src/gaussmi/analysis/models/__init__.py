"""The table of analysis models. A new model is one module and one line here."""

from dataclasses import dataclass
from importlib import import_module
from typing import Any


@dataclass(frozen=True)
class Model:
    """A regression is `fit(table, analysis)`, and yields a Solved for each data set.

    Any other model is `fit(dataset, analysis)`, and returns a Fit.
    """

    source: str  # module:function within this package
    keys: tuple[str, ...]  # the keys of an analysis that it reads, besides those that all have
    is_regression: bool = False
    takes_scores: bool = True  # whether its response may be continuous
    takes_sampling: bool = True  # weights, strata and clusters

    @property
    def has_formula(self) -> bool:
        return "formula" in self.keys

    def load(self) -> Any:
        module, name = self.source.split(":")
        return getattr(import_module(f"{__name__}.{module}"), name)


COMMON_KEYS = ("name", "model", "visits", "where", "by")
REGRESSION_KEYS = ("formula", "marginal", "contrasts")
GEE_KEYS = (*REGRESSION_KEYS, "association", "errors", "weighted")
MODELS = {
    "gee": Model("gee:fit", (*GEE_KEYS, "penalty"), is_regression=True, takes_scores=False),
    "linear": Model("gee:fit", GEE_KEYS, is_regression=True),
    "mixed": Model(
        "mixed:fit",
        (*REGRESSION_KEYS, "random", "quadrature_points"),
        is_regression=True,
        takes_scores=False,
        takes_sampling=False,
    ),
    "cmh": Model("cmh:fit", ("formula", "strata"), takes_scores=False, takes_sampling=False),
    "win_odds": Model("win_odds:fit", ("formula", "strata"), takes_sampling=False),
    "proportions": Model("descriptive:proportions", ("variables",)),
    "correlations": Model("descriptive:correlations", ("variables",)),
}
