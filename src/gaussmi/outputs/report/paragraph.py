"""A methods paragraph, ready to paste into a paper."""

from collections.abc import Iterator, Mapping

from gaussmi.imputation.methods import METHODS
from gaussmi.imputation.samplers import SAMPLERS
from gaussmi.outputs.report.estimand import definition, event_strategies
from gaussmi.outputs.report.model_words import model_description
from gaussmi.outputs.report.page import percent
from gaussmi.outputs.report.references import REFERENCES
from gaussmi.outputs.report.report_inputs import Findings, ReportInputs
from gaussmi.outputs.report.wording import ASSUMPTIONS, capital, joined
from gaussmi.stages.subject_flow import MISSING
from gaussmi.study.analyses import CARRIED_FORWARD, Scenario


def shift_unit(findings: Findings, scenario: Scenario) -> str:
    shifted = [findings.dataset[name] for name in scenario.outcome or findings.study.data.outcomes]
    unit = METHODS[findings.study.base_method(scenario)].shift_unit
    if not scenario.outcome:
        return unit if any(column.levels for column in shifted) else "points of the score"
    words = findings.words
    return joined([f"{unit if column.levels else 'points'} of {words.column(column.name)}" for column in shifted])


def _baselines(findings: Findings, scenario: Scenario) -> str:
    """Say what a scenario takes for each outcome's baseline."""
    words, given = findings.words, scenario.baseline
    if not isinstance(given, dict):
        return "the first visit" if given is None else words.column(given)
    named = [f"{words.column(column)} for {words.column(outcome)}" for outcome, column in given.items()]
    has_others = set(scenario.outcome or findings.study.data.outcomes) - set(given)
    return joined([*named, "otherwise the first visit"] if has_others else named)


def scenario_description(findings: Findings, scenario: Scenario) -> str:
    words, group = findings.words, scenario.group or ""

    def amount(shift: float | Mapping[str, float]) -> str:
        if isinstance(shift, Mapping):
            return joined([f"{value:g} at {words.visit(visit) or visit}" for visit, value in shift.items()])
        return f"{shift:g}"

    if scenario.reference is not None:
        reference = words.level(group, scenario.reference)
        policies = [event.name for event in findings.study.intercurrent if event.strategy == "treatment_policy"]
        text = (
            f"{ASSUMPTIONS[scenario.assumption]} after {joined([*policies, 'dropout'], 'or')} (Carpenter, Roger and "
            f"Kenward 2013), the reference being {reference}"
        )
        text += ", with parameters from the visits on treatment" if policies else ""
    elif scenario.set:
        text = f"an analysis in which {words.values(scenario.set)} wherever it was not known from what was observed"
    elif scenario.assumption in CARRIED_FORWARD:
        text = ASSUMPTIONS[scenario.assumption]
        text += f" for {joined([words.column(name) for name in scenario.outcome])}" if scenario.outcome else ""
        text += f" (the baseline being {_baselines(findings, scenario)})"
    elif scenario.delta is not None:
        shifts = scenario.delta if isinstance(scenario.delta, dict) else {}
        each = joined([f"{amount(shift)} for {words.level(group, arm)}" for arm, shift in shifts.items()])
        text = (
            f"a shift of the imputed values by {each or amount(scenario.delta)} "  # type: ignore[arg-type]
            f"(in {shift_unit(findings, scenario)})"
        )
    else:
        spans = [f"{own[0]:g} to {own[-1]:g} for {words.level(group, arm)}" for arm, own in scenario.grid().items()]
        what = "rates among the missing" if scenario.rates else f"shifts, in {shift_unit(findings, scenario)},"
        text = f"a tipping-point analysis over {what} of {joined(spans)}"
    text += f", at {joined([words.visit(visit) or visit for visit in scenario.visits])}" if scenario.visits else ""
    return text + (f", in subjects with {words.conditions(scenario.where)}" if scenario.where else "")


def _data(findings: Findings) -> Iterator[str]:
    data, words, flow = findings.study.data, findings.words, findings.everyone
    if data.rows:
        yield f"We used the records with {words.conditions(data.rows)}."
    if removed := findings.n_excluded:
        kept = [f"had {words.conditions(data.where)}"] if data.where else []
        kept += ["had a record at a planned visit"] if "subjects_outside_visits" in findings.dataset.excluded else []
        kept += ["were seen at the first visit and never returned after missing one"] if data.monotone_only else []
        yield f"Subjects were included if they {joined(kept)}, which excluded {removed:,}."
    if data.windows:
        spans = joined(
            [f"{words.visit(visit)}, days {days[0]:g} to {days[1]:g}" for visit, days in data.windows.items()]
        )
        choice = f", keeping the {data.window_choice} record in each" if data.window_choice else ""
        yield f"Records were assigned to visits by windows ({spans}){choice}."
    if data.cut:
        yield f"The outcome was divided into levels at {joined([f'{cut:g}' for cut in data.cut])}."
    expected, missing = int(flow.expected.sum()), int(flow.of(MISSING).sum())
    how_many = f"{missing:,} ({percent(missing / max(expected, 1))})" if missing else "none"
    yield f"Of {expected:,} expected outcome values in {findings.dataset.n_subjects:,} subjects, {how_many} were missing."
    yield from event_strategies(findings)


def _imputation(findings: ReportInputs) -> Iterator[str]:
    study, words, method = findings.study, findings.words, METHODS[findings.primary]
    data, options = study.data, study.imputation.options(findings.primary)
    are_scores = not any(column.levels for column in findings.dataset.outcomes)
    summary = (are_scores and method.summary_for_scores) or method.summary
    qualifiers = [SAMPLERS[name].qualifier for name in findings.plan.samplers[findings.primary]]
    if by := findings.plan.by[findings.primary]:
        qualifiers.append(f"separately for each level of {words.column(by)}")
    yield (
        f"Assuming that data were missing at random, we created {study.imputation.n_imputations:,} completed data sets "
        f"with {', '.join([f'{summary} ({method.citation})', *filter(None, qualifiers)])}."
    )
    included = [words.column(name) + (" at every visit" if data.time else "") for name in data.outcomes]
    covariates = [column.name for column in findings.dataset.covariates]
    included += (
        map(words.expression, options["predictors"])
        if options["predictors"] is not None
        else map(words.column, covariates)
    )
    included += ["the terms of the analyses"] if options["predictors"] is None and study.formulas() else []
    by_weight = findings.plan.by_weight.get(findings.primary, ())
    design = {
        "the log sampling weight": data.weights,
        f"the weight's products with {joined([words.column(name) for name in by_weight])}": by_weight,
        "the strata": data.strata,
        "a random effect of the clusters": data.cluster,
    }
    yield f"The imputation model included {joined([*included, *(text for text, name in design.items() if name)])}."
    for name, (low, high) in data.bounds.items():
        yield f"Imputed values of {words.column(name)} were kept between {low:g} and {high:g}."


def _analyses(findings: Findings) -> Iterator[str]:
    study = findings.study
    if derived := [f"{findings.words.quoted(name)}, {definition(findings, name)}" for name in study.derived_columns()]:
        yield f"{'In each data set we' if findings.has_missing else 'We'} derived {'; and '.join(derived)}."
    first, *others = dict.fromkeys(model_description(findings, analysis) for analysis in study.analyses)
    yield f"The main analysis was {first}."
    if others:
        yield f"We also estimated {'; and '.join(others)}."


def _pooling_and_checks(inputs: ReportInputs) -> Iterator[str]:
    yield (
        "Results were pooled by Rubin's rules (Rubin 1987) with small-sample degrees of freedom (Barnard and Rubin 1999)."
    )
    if any(analysis.interval == "score" for analysis in inputs.study.analyses):
        yield "The variance in a score interval was inflated for the missing information (Lott and Reiter 2020)."
    if any(check.biases and check.method == inputs.primary for check in inputs.results.bias_checks):
        yield (
            "The imputation model was checked for bias by deleting further values under a fitted model of the "
            "missingness, and repeating the analysis."
        )
    if methods := [f"{METHODS[m].summary} ({METHODS[m].citation})" for m in inputs.methods if m != inputs.primary]:
        yield f"For comparison we also imputed with {joined(methods)}."
    if scenarios := list(dict.fromkeys(scenario_description(inputs, one) for one in inputs.study.sensitivity)):
        yield f"Sensitivity to data missing not at random was assessed by {'; by '.join(scenarios)}."


def methods_paragraph(inputs: ReportInputs) -> tuple[str, list[str]]:
    """Return the paragraph, and the references that it cites. Each is cited once."""
    study = inputs.study
    sentences = [*_data(inputs), *_analyses(inputs)]
    if inputs.has_missing:
        sentences = [*_data(inputs), *_imputation(inputs), *_analyses(inputs), *_pooling_and_checks(inputs)]
    seed = f", with the seed {study.imputation.seed}" if inputs.has_missing else ""
    sentences.append(f"We used gaussmi {inputs.source['versions']['gaussmi']}{seed}.")
    text = " ".join(map(capital, sentences))
    cited = [key for key in sorted(REFERENCES) if f" ({key})" in text]
    for key in cited:
        before, citation, after = text.partition(f" ({key})")
        text = before + citation + after.replace(citation, "")
    return text, [REFERENCES[key] for key in cited]
