"""The table of imputation methods.

A method that is meant for any study is its samplers and no more: the table of samplers says which serve it. A
paper's method has a module here, which wraps steps of its own round the normal sampler.
"""

from dataclasses import dataclass
from importlib import import_module

from gaussmi.imputation.imputer import Imputer

BINARY = ("binary",)
NUMERIC = ("binary", "ordinal", "continuous")
ANY = (*NUMERIC, "nominal")

UNDER_COVERS = (
    "Its intervals under-cover: they are too narrow and can be centred wrongly, and it changes observed "
    "values. It is here to reproduce its paper; report `latent` or `fcs` instead."
)
PINS_CORRELATIONS = (
    "It accepts only data sets whose correlations are near the available-case ones. That pins them to "
    "those values and shrinks the between-imputation variance, so its intervals are too narrow."
)
WEAKENS_CORRELATIONS = (
    "Rounding weakens the imputed values' correlations with other variables, by a fifth or more in "
    "simulations. For an association, report `latent` or `fcs` instead."
)
BIASED_WHEN_RARE = "Its proportions are biased when a level is rare or very common; `round_calibrated` does better."


@dataclass(frozen=True)
class Method:
    """What can be known of a method without importing its numerics."""

    source: str | None  # of a paper's method: module:object within this folder
    summary: str
    citation: str
    imputes: tuple[str, ...]  # the kinds of variable that it can fill
    gaussian: bool = True  # whether it passes through gaussianize and back_convert
    uses_correlations: bool = False  # whether the tetrachoric stage's repairs concern it
    keeps_observed: bool = True
    keeps_levels: bool = True
    joins_binary_covariates: bool = False  # as variables, not as predictors
    is_synthetic: bool = False  # its normal sample is fresh, so no predictor relates to it
    shift_unit: str = ""  # of a delta for an outcome with levels
    summary_for_scores: str = ""  # if it has other words when no outcome has levels
    caution: str = ""

    @property
    def follows_its_paper(self) -> bool:
        """Whether its model is as its paper defines it, so that the plan adds nothing to it and transforms nothing."""
        return self.source is not None

    def load(self) -> Imputer:
        """Return the steps of a paper's method."""
        assert self.source
        module, name = self.source.split(":")
        imputer: Imputer = getattr(import_module(f"{__name__}.{module}"), name)
        return imputer


METHODS = {
    "latent": Method(
        None,
        "a multivariate probit model fitted by data augmentation",
        "Albert and Chib 1993",
        ANY,
        uses_correlations=True,
        shift_unit="latent SD",
        summary_for_scores="a multivariate normal model fitted by data augmentation",
    ),
    "quasi": Method(
        "quasi:QUASI",
        "quasi-imputation by elementwise Gaussianization",
        "Demirtas and Hedeker 2007",
        NUMERIC,
        keeps_observed=False,
        uses_correlations=True,
        joins_binary_covariates=True,
        caution=UNDER_COVERS,
    ),
    "expansion": Method(
        "quasi:EXPANSION",
        "proportional expansion by overall Gaussianization",
        "Demirtas and Hedeker 2007",
        NUMERIC,
        keeps_observed=False,
        uses_correlations=True,
        joins_binary_covariates=True,
        is_synthetic=True,
        caution=UNDER_COVERS,
    ),
    "conditional": Method(
        "conditional:CONDITIONAL",
        "normal imputation cut at conditional quantiles",
        "Helenowski and others 2012",
        BINARY,
        uses_correlations=True,
        joins_binary_covariates=True,
        is_synthetic=True,
        caution=PINS_CORRELATIONS,
    ),
    "fcs": Method(None, "chained equations", "van Buuren and others 2006", ANY, gaussian=False, shift_unit="log odds"),
    "dual": Method(
        None,
        "doubly robust chained equations",
        "Jolani and van Buuren 2014",
        ANY,
        gaussian=False,
        shift_unit="log odds",
    ),
    "round_calibrated": Method(
        "rounding:CALIBRATED",
        "normal imputation with calibrated rounding",
        "Yucel and Zaslavsky 2004",
        NUMERIC,
        caution=WEAKENS_CORRELATIONS,
    ),
    "round_adaptive": Method(
        "rounding:ADAPTIVE",
        "normal imputation with adaptive rounding",
        "Yucel and Zaslavsky 2004",
        ("binary", "continuous"),
        caution=WEAKENS_CORRELATIONS,
    ),
    "round_naive": Method(
        "rounding:NAIVE",
        "normal imputation rounded to the nearest level",
        "Schafer 1997",
        NUMERIC,
        caution=f"{BIASED_WHEN_RARE} {WEAKENS_CORRELATIONS}",
    ),
    "unrounded": Method(
        "rounding:UNROUNDED", "normal imputation left unrounded", "Schafer 1997", NUMERIC, keeps_levels=False
    ),
}


def keeps_levels(name: str) -> bool:
    """Return whether the completed data of a method, or of a scenario, hold only real levels."""
    return name not in METHODS or METHODS[name].keeps_levels
