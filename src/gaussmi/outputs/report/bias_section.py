"""The bias check in the report: one sentence for the first screen, and a section with the figures."""

from collections.abc import Iterator

from gaussmi.outputs.report.page import DASH, Fold, Grid, Named, Part, Text, number
from gaussmi.outputs.report.report_inputs import Findings
from gaussmi.outputs.report.wording import capital
from gaussmi.stages.bias_check.drift import Bias
from gaussmi.stages.bias_check.verdict import BiasCheck, size_in_words, term_in_words, that_matter

MOST_ROWS = 6  # of a table with no warning in it; a longer one is folded
BLIND_SPOTS = "It cannot see data missing not at random, or a wrong idea of what a column means."


def _effect_words(findings: Findings, one: Bias) -> str:
    effect = next((effect for effect in findings.effects[one.analysis] if effect.term == one.term.name), None)
    if effect is None or one.term.variables:
        return term_in_words(one.term)
    return effect.words if effect.scale == "log" else f"the {effect.measure} for {effect.words}"


def bias_sentence(findings: Findings) -> str:
    """Return the verdict on the primary method; nothing if nothing was missing."""
    check = next((one for one in findings.results.bias_checks if one.method == findings.primary), None)
    if check is None:
        return "The imputation model was not checked for bias."
    if check.verdict == "little missing":
        return check.events[0].what if check.events else ""
    if check.verdict == "biased":
        worst = that_matter(check.biases)[0]
        return (
            f"The bias check failed: imputation makes {_effect_words(findings, worst)} too "
            f"{'high' if worst.bias > 0 else 'low'} by about {size_in_words(worst)}."
        )
    if check.verdict == "unclear":
        return "The bias check was too noisy to say whether the imputation model fits."
    return "The bias check found that the imputation model moves no main result by as much as a standard error."


def _row(findings: Findings, one: Bias, *, matters: bool) -> tuple[str | Named, ...]:
    factor, unit = (100, "percentage points") if one.scale == "probability" else (1, one.scale)
    decimals = 1 if one.scale == "probability" else 3
    words = Named(capital(_effect_words(findings, one)), one.term.name, unit)
    if one.bias != one.bias:
        return one.analysis, words, DASH, DASH, "not measurable"
    return (
        one.analysis,
        words,
        f"{number(factor * one.bias, decimals)} \N{PLUS-MINUS SIGN} {number(factor * one.mc_error, decimals)}",
        f"{number(one.bias_in_se, 1)} \N{PLUS-MINUS SIGN} {number(one.mc_error_in_se, 1)}",
        "matters" if matters else "",
    )


def _table(findings: Findings, check: BiasCheck) -> Grid:
    found = that_matter(check.biases)
    caption = (
        f"Imputation by {check.method}: {check.n_imputations} imputations in {check.n_repeats} repeats. Each bias is "
        "the estimate less what complete data would give, with its Monte Carlo error."
    )
    rows = [_row(findings, one, matters=one in found) for one in check.biases]
    return Grid(("Analysis", "Estimate", "Bias", "In standard errors", ""), rows, caption, labels=2)


def bias_section(findings: Findings) -> Iterator[Part]:
    checks = [check for check in findings.results.bias_checks if check.biases]
    if checks:
        yield Text(
            "We hid more values, in the way that the study lost its own, and imputed again. A model that fits gives "
            f"the same answer as before, so the drift of the answer measures its bias. {BLIND_SPOTS}"
        )
    for check in checks:
        table = _table(findings, check)
        is_long = len(check.biases) > MOST_ROWS and check.verdict != "biased"
        yield Fold(f"The bias of {len(check.biases)} estimates under {check.method}", [table]) if is_long else table
