"""A methods paragraph, ready to paste into a paper."""

from collections.abc import Mapping
from typing import Any

from gaussmi.analysis.specification import Choices
from gaussmi.core.errors import listing
from gaussmi.imputation.methods import METHODS
from gaussmi.outputs.report.page import percent
from gaussmi.outputs.report.report_inputs import ReportInputs

REFERENCES = {
    "Albert and Chib 1993": "Albert JH, Chib S. Bayesian analysis of binary and polychotomous response data. Journal of the American Statistical Association 1993; 88: 669-679.",
    "Barnard and Rubin 1999": "Barnard J, Rubin DB. Small-sample degrees of freedom with multiple imputation. Biometrika 1999; 86: 948-955.",
    "Carey, Zeger and Diggle 1993": "Carey V, Zeger SL, Diggle P. Modelling multivariate binary data with alternating logistic regressions. Biometrika 1993; 80: 517-526.",
    "Carpenter, Roger and Kenward 2013": "Carpenter JR, Roger JH, Kenward MG. Analysis of longitudinal trials with protocol deviation. Journal of Biopharmaceutical Statistics 2013; 23: 1352-1371.",
    "Demirtas and Hedeker 2007": "Demirtas H, Hedeker D. Statistics in Medicine 2007; 26: 782-799.",
    "Firth 1993": "Firth D. Bias reduction of maximum likelihood estimates. Biometrika 1993; 80: 27-38.",
    "Pustejovsky and Tipton 2018": "Pustejovsky JE, Tipton E. Small-sample methods for cluster-robust variance estimation and hypothesis testing in fixed effects models. Journal of Business and Economic Statistics 2018; 36: 672-683.",
    "Hedeker and Gibbons 1994": "Hedeker D, Gibbons RD. A random-effects ordinal regression model for multilevel analysis. Biometrics 1994; 50: 933-944.",
    "Helenowski and others 2012": "Helenowski IB, Demirtas H, Doganay Erdogan B. On imputing binary data via pairwise associations and corresponding conditional probabilities. Turkiye Klinikleri Journal of Biostatistics 2012; 4: 1-9.",
    "Jolani and van Buuren 2014": "Jolani S, van Buuren S. Doubly robust imputation of incomplete binary longitudinal data. Journal of Biometrics and Biostatistics 2014; 5: 194.",
    "Liang and Zeger 1986": "Liang KY, Zeger SL. Longitudinal data analysis using generalized linear models. Biometrika 1986; 73: 13-22.",
    "Rubin 1987": "Rubin DB. Multiple Imputation for Nonresponse in Surveys. New York: Wiley, 1987.",
    "Schafer 1997": "Schafer JL. Analysis of Incomplete Multivariate Data. London: Chapman and Hall, 1997.",
    "van Buuren and others 2006": "van Buuren S, Brand JPL, Groothuis-Oudshoorn CGM, Rubin DB. Fully conditional specification in multivariate imputation. Journal of Statistical Computation and Simulation 2006; 76: 1049-1064.",
    "Yucel and Zaslavsky": "Yucel RM, Zaslavsky AM. Practical suggestions on rounding in multiple imputation.",
}  # fmt: skip
ERRORS = {
    "sandwich": "sandwich",
    "model": "model-based",
    "small_sample": "bias-reduced sandwich (Pustejovsky and Tipton 2018)",
}
ASSUMPTIONS = {
    "delta": "a delta adjustment of the imputed values",
    "tipping_point": "a tipping-point analysis over a grid of delta adjustments",
    "jump_to_reference": "jump to reference after dropout (Carpenter, Roger and Kenward 2013)",
    "copy_reference": "copy reference after dropout (Carpenter, Roger and Kenward 2013)",
    "copy_increments": "copy increments in reference after dropout (Carpenter, Roger and Kenward 2013)",
}


def model_description(inputs: ReportInputs, analysis: Mapping[str, Any]) -> str:
    if not analysis["formula"]:
        return (
            "proportions"
            if analysis["model"] == "proportions"
            else "Pearson correlations with distribution-free variances"
        )
    is_ordinal = inputs.event_of(analysis).startswith("a higher")
    family = "proportional-odds" if is_ordinal else "logistic"
    if analysis["model"] == "mixed":
        effects = "a random intercept" if analysis["random"].strip() == "1" else f"random effects {analysis['random']}"
        return f"a mixed-effects {family} regression with {effects}, by adaptive quadrature (Hedeker and Gibbons 1994)"
    choices = next(e.choices for e in inputs.results.entries if e.analysis == analysis["name"]) or Choices()
    errors = ERRORS[analysis["errors"] or choices.errors]
    if analysis.get("penalty"):
        family = f"penalized (Firth 1993) {family}"
    if not inputs.missingness.visits:
        return f"a {family} regression with {errors} standard errors"
    association = "independence" if choices.independent else analysis["association"]
    structure = association.removeprefix("log_or_").replace("ar1", "first-order autoregressive")
    working = f"an {structure} working correlation".replace("an first", "a first")
    if structure != "independence" and (is_ordinal or analysis["association"].startswith("log_or")):
        working = f"{structure} odds ratios between visits (Carey, Zeger and Diggle 1993)"
    return f"a {family} model by generalized estimating equations (Liang and Zeger 1986), with {working} and {errors} standard errors"


def methods_paragraph(inputs: ReportInputs) -> tuple[str, list[str]]:
    """Return the paragraph, and the references that it cites."""
    study, data, method = inputs.study, inputs.missingness, inputs.primary
    settings, given = study["imputation"], study["data"]
    outcomes = given["variables"] or [f"{given['outcome']} at {len(data.visits)} visits"]
    cells = data.n_subjects * sum(variable.is_outcome for variable in data.variables)
    predictors = settings[method]["predictors"]
    included = [*outcomes, *(given["covariates"] if predictors is None else predictors)]
    if predictors is None and any(analysis["formula"] for analysis in study["analyses"]):
        included.append("the terms of the analysis model")
    chosen = (event.where for event in inputs.results.events if (event.code, event.method) == ("by_chosen", method))
    by = next(chosen, settings["by"])
    apart = f", separately for each level of {by}" if by else ""
    sentences = [
        f"Of {cells:,} planned outcome values in {data.n_subjects:,} subjects, {data.n_missing:,} ({percent(data.n_missing / cells)}) were missing.",
        f"Assuming that data were missing at random, we created {settings['n_imputations']} completed data sets with "
        f"{METHODS[method].summary} ({METHODS[method].citation}){apart}.",
        f"The imputation model included {' and '.join(filter(None, (listing(included[:-1], 50), included[-1])))}.",
    ]
    for analysis in study["analyses"]:
        formula = f" ({analysis['formula']})" if analysis["formula"] else ""
        sentences.append(f"In each data set we estimated {model_description(inputs, analysis)}{formula}.")
    sentences.append(
        "Results were pooled by Rubin's rules (Rubin 1987) with small-sample degrees of freedom (Barnard and Rubin 1999)."
    )
    if others := [
        f"{METHODS[other].summary} ({METHODS[other].citation})" for other in inputs.methods if other != method
    ]:
        sentences.append(f"For comparison we also imputed with {'; '.join(others)}.")
    if assumptions := dict.fromkeys(ASSUMPTIONS[scenario["assumption"]] for scenario in study["sensitivity"]):
        sentences.append(f"Sensitivity to data missing not at random was assessed by {'; '.join(assumptions)}.")
    versions = inputs.source["versions"]
    sentences.append(
        f"We used gaussmi {versions['gaussmi']} on Python {versions['python']}, with the seed {settings['seed']}."
    )
    text = " ".join(sentences)
    return text, [reference for key, reference in REFERENCES.items() if key in text]
