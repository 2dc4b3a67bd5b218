"""An analysis in words. Its model gives the sentence, and this fills in what the study and its data say."""

from gaussmi.analysis.specification import ODDS_RATIO_ASSOCIATIONS, FitChoices
from gaussmi.outputs.report.report_inputs import Findings
from gaussmi.outputs.report.term_words import curve_words
from gaussmi.outputs.report.wording import joined
from gaussmi.study.analyses import AnalysisEntry

ERRORS = {
    "sandwich": "sandwich standard errors",
    "model": "model-based standard errors",
    "small_sample": "bias-reduced sandwich standard errors (Pustejovsky and Tipton 2018)",
}
DESIGN_BASED = "design-based standard errors (Binder 1983)"


def _terms(findings: Findings, analysis: AnalysisEntry) -> str:
    """Return what a regression is on: its columns, its curves and its products."""
    words = findings.words
    effects = findings.effects[analysis.name]
    names = [words.column(name) for name in analysis.formulas()[0].columns]
    curved = [effect.columns[0] for effect in effects if effect.is_curve and len(effect.columns) == 1]
    # What follows a comma in a label is a unit, which has no place in a list.
    curves = [f"a {curve_words(words, name)}".partition(",")[0] for name in curved]
    products = [" by ".join(map(words.column, effect.columns)) for effect in effects if len(set(effect.columns)) > 1]
    return f" on {joined([*names, *dict.fromkeys(curves), *dict.fromkeys(products)])}" if names else ""


def _estimation(findings: Findings, analysis: AnalysisEntry, *, is_ordinal: bool) -> str:
    """Return the working association and the standard errors that were used."""
    data = findings.study.data
    entry = next(entry for entry in findings.results.entries if entry.analysis == analysis.name)
    choices = entry.choices or FitChoices()
    is_survey = bool(data.weights or data.strata)
    errors = ERRORS[analysis.errors or choices.errors] + (" for clusters" if data.cluster else "")
    if is_survey:
        errors = DESIGN_BASED

    n_visits = findings.n_fitted_visits(analysis)
    if n_visits == 1:
        is_within = data.cluster and not is_survey and not is_ordinal and analysis.association != "independence"
        return f"with an exchangeable correlation within clusters and {errors}" if is_within else f"with {errors}"

    association = "independence" if choices.independent else analysis.association
    structure = {**ODDS_RATIO_ASSOCIATIONS, "ar1": "autoregressive"}.get(association, association)
    working = f"an {structure} working correlation"
    if association == "unstructured" and analysis.traits.is_linear and analysis.errors == "model":
        working = "an unstructured working covariance"
    if association in ODDS_RATIO_ASSOCIATIONS or (is_ordinal and association != "independence"):
        working = f"{structure} odds ratios between visits (Carey, Zeger and Diggle 1993)"
    return f"by generalized estimating equations (Liang and Zeger 1986) with {working} and {errors}"


def _regression_fields(findings: Findings, analysis: AnalysisEntry) -> dict[str, str]:
    model = analysis.traits
    words = findings.words
    response = findings.response(analysis) or ""
    is_ordinal = not model.is_linear and len(findings.dataset[response].levels) > 2
    family = "linear" if model.is_linear else "proportional-odds" if is_ordinal else "logistic"
    if analysis.penalty:
        family = f"penalized (Firth 1993) {family}"
    slopes = analysis.formulas()[1].columns if model.has_random_effects else ()
    return {
        "regression": f"{family} regression of {words.quoted(response)}{_terms(findings, analysis)}",
        "estimation": _estimation(findings, analysis, is_ordinal=is_ordinal),
        "random_slope": "".join(f" and slope in {words.column(name)}" for name in slopes),
    }


def _comparison_fields(findings: Findings, analysis: AnalysisEntry) -> dict[str, str]:
    strata = [findings.words.column(name) for name in analysis.strata or ()]
    return {
        "response": findings.words.quoted(findings.response(analysis) or ""),
        "strata": f", stratified by {joined(strata)}" if strata else "",
    }


def _description_fields(findings: Findings, analysis: AnalysisEntry) -> dict[str, str]:
    data = findings.study.data
    names = analysis.variables or data.outcomes
    return {
        "variables": joined([findings.words.column(name) for name in names]),
        "weighted": "weighted " if data.weights else "",
        "summaries": joined(sorted({"proportions" if findings.dataset[name].levels else "means" for name in names})),
        "errors": f", with {DESIGN_BASED}" if data.sampling_columns else "",
    }


FIELDS = {"regression": _regression_fields, "comparison": _comparison_fields, "description": _description_fields}


def model_description(findings: Findings, analysis: AnalysisEntry) -> str:
    """Return an analysis as a phrase of the methods paragraph."""
    words = findings.words
    model = analysis.traits
    text = model.description.format_map(FIELDS[model.family](findings, analysis))
    if analysis.visits:
        text += f", at {joined([words.visit(visit) for visit in analysis.visits])}"
    if analysis.where:
        text += f", among subjects with {words.conditions(analysis.where)}"
    if analysis.by:
        text += f", for each level of {words.column(analysis.by)}"
    if analysis.marginal:
        group = analysis.marginal.group
        compared = (effect.levels for effect in findings.effects[analysis.name] if effect.role == "comparison")
        reference = words.level(group, next(compared)[-1])
        text += (
            f"; the groups were compared with {reference} after averaging over the subjects' covariates "
            "(Ye and others 2023)"
        )
    if analysis.weighted:
        text += "; it was also fitted with inverse probability weights for dropout (Robins, Rotnitzky and Zhao 1995)"
    if analysis.interval == "score":
        source = "Miettinen and Nurminen 1985" if model.compares_groups else "Wilson 1927"
        text += f", with score intervals{' for the risk difference' * model.compares_groups} ({source})"
    if analysis.test:
        pooled = findings.pooled(analysis)
        effect = findings.main(analysis)[0]
        text += (
            f"; {effect.claim(pooled)} was concluded if the {pooled.inference.percent} interval of the "
            f"{effect.measure} lay {analysis.test.side} {effect.margin_in_words(pooled)}, which is a one-sided test at "
            f"{100 * pooled.inference.level(effect.term):g}%"
        )
    return text
