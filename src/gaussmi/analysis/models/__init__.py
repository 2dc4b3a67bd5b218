"""The table of analysis models. A new model is one module and one line here; `Model` says what a line holds."""

from gaussmi.analysis.models.model_traits import ComparisonTest, Model

__all__ = ["DEFAULT_MODEL", "MODELS", "PLAIN_LOGISTIC", "Model"]

DEFAULT_MODEL = "gee"
PLAIN_LOGISTIC = "gee"  # under working independence; the observed data are searched for separation with it
GEE_KEYS = ("association", "errors", "weighted")

MODELS = {
    "gee": Model(
        "gee:fit",
        "regression",
        "a {regression}, {estimation}",
        own_keys=(*GEE_KEYS, "penalty"),
        link="logit",
        takes_scores=False,
        takes_sampling=True,
        leads_with_ratio=True,
    ),
    "linear": Model(
        "gee:fit",
        "regression",
        "a {regression}, {estimation}",
        own_keys=GEE_KEYS,
        link="identity",
        takes_sampling=True,
    ),
    "mixed": Model(
        "mixed:fit",
        "regression",
        "a mixed-effects {regression}, with a random intercept{random_slope}, by adaptive quadrature (Hedeker and "
        "Gibbons 1994)",
        own_keys=("random", "quadrature_points"),
        link="logit",
        takes_scores=False,
        leads_with_ratio=True,
    ),
    "cmh": Model(
        "cmh:fit",
        "comparison",
        "a Cochran-Mantel-Haenszel comparison (Mantel and Haenszel 1959) of {response}{strata}, its test pooled on the "
        "cube-root scale (Wilson and Hilferty 1931)",
        own_keys=("interval",),
        takes_scores=False,
        test=ComparisonTest("cmh", "Cochran-Mantel-Haenszel test"),
    ),
    "win_odds": Model(
        "win_odds:fit",
        "comparison",
        "the win odds (Brunner, Vandemeulebroecke and Mütze 2021) of {response}{strata}",
        leads_with_ratio=True,
    ),
    "proportions": Model(
        "descriptive:proportions",
        "description",
        "a description of {variables} by {weighted}{summaries}{errors}",
        own_keys=("interval",),
        takes_sampling=True,
        counts_levels=True,
    ),
    "correlations": Model(
        "descriptive:correlations",
        "description",
        "a description of {variables} by {weighted}Pearson correlations{errors}",
        takes_sampling=True,
        describes_pairs=True,
    ),
}
