"""Judging a study of ordinary size: its interval and test, its imputed values, and another spelling of it."""

from copy import deepcopy
from dataclasses import replace

import numpy as np

import gaussmi
from gauntlet.blueprint import CLUSTERED
from gauntlet.plans import SCENARIO
from gauntlet.samples import draw_sample
from gauntlet.shapes import SHAPES
from gauntlet.spellings import SPELLINGS, one_more_missing_cell
from gauntlet.studies import AVAILABLE
from gauntlet.truths import true_values
from gauntlet.verdicts import ABOUT_A_BLANK, Fault, Interval, excuses

IMPUTATIONS = 20
LEAST_IN_AN_ARM = 20
LEAST_CLUSTERS = 12
MOST_SUBJECTS = 600
FAR = 5.0  # a t on 19 degrees of freedom is this far out once in 13,000 times
SLACK = 0.15  # of a standard error, for estimates that so few cells can move that 20 imputations may all agree
ONE_SUBJECT = 8  # a subject's influence on an estimate, in SDs of that influence, that is never passed
MARGINS_TRIED = 0.3  # the share of studies that are run once more, with a margin
REMEDIES = (
    "data.",
    "imputation.",
    "sensitivity:",
    "Use ",
    "Remove",
    "Leave",
    "leave",
    "Write",
    "Check",
    "Correct",
    "Merge",
)


def size_of(blueprint):
    """Return a number of subjects that is uniform in its logarithm."""
    least = LEAST_IN_AN_ARM * len(blueprint.shares)
    if blueprint.design in CLUSTERED:
        least = LEAST_CLUSTERS * blueprint.cluster_size
    return int(np.exp(blueprint.choose.between("subjects", np.log(least), np.log(MOST_SUBJECTS))))


def _intervals(case, sample, answer, verdict):
    plan = case.plan
    truths = true_values(case, len(sample.at_random.y))
    for source, truth in case.sources(sample).items():
        row, warnings = answer.row(source, plan.main), answer.warnings(source, case.blueprint.method)
        if np.isnan(row.estimate):
            verdict.is_blank |= source == case.primary
            if not ABOUT_A_BLANK & set(answer.warnings(source, AVAILABLE).code):
                verdict.faults.append(Fault("blank", f"{source}: the main term is blank, with no reason given"))
        elif not excuses(warnings, case.style.filled(plan.main), of_the_error=True):
            is_null = case.blueprint.is_null and source != SCENARIO and plan.kind != "proportions"
            interval = Interval(
                case.name_of(source),
                covers=bool(row.conf_low <= truths[source] <= row.conf_high),
                rejects=bool(answer.p_value(source, plan) < 0.05) if is_null else None,
                distance=_distance(case, truth, row) if source == case.primary else None,
            )
            verdict.intervals.append(interval)


def _distance(case, truth, row):
    """Return the gap from the estimate before deletion over its own SD, which is that between imputations."""
    spread = row.mc_error * np.sqrt(IMPUTATIONS + 1)
    if not spread > SLACK * row.std_error:
        return None
    try:
        gap = row.estimate - case.before_deletion(truth).row(AVAILABLE, case.plan.main).estimate
    except gaussmi.InputError:
        return None
    return float(gap / spread) if np.isfinite(gap) else None


def _impossible_values(case, written, answer):
    """Yield what is wrong with the first completed data set."""
    completed = answer.result.imputations()[0]
    if "crp" in completed and completed.crp.min() <= 0:
        yield "a positive covariate was imputed below zero"
    if (bounds := SHAPES[case.blueprint.shape].bounds) and not completed.y.dropna().between(*bounds).all():
        yield "a score was imputed beyond its bounds"
    for level in written.study["data"].get("absorbing", []):
        if ((completed.y == level).astype(int).groupby(completed.id).diff() < 0).any():
            yield "an absorbing level was left"


def _moved_by_spelling(case, sample, written, answer):
    """Yield what another spelling moves: the available cases at all, or the rest beyond their Monte Carlo error."""
    start = case.blueprint.choose.pick("spelling", *range(len(SPELLINGS)))
    spelling, other = next((one, found) for one in SPELLINGS[start:] if (found := one(case, sample, written)))
    is_same_data = spelling is not one_more_missing_cell
    try:
        other_answer = other.run()
    except gaussmi.InputError as error:
        if is_same_data or "Nothing was observed" not in str(error):
            yield f"{spelling.__name__} is refused: {error}"
        return
    for source in (AVAILABLE, *case.sources(sample)):
        before, after = answer.row(source, case.plan.main), other_answer.row(source, case.plan.main)
        allowed = 1e-4 * before.std_error + 1e-7
        if not np.isnan(before.mc_error):
            allowed = FAR * np.hypot(before.mc_error, after.mc_error) + SLACK * before.std_error
        if not is_same_data:
            allowed += ONE_SUBJECT * before.std_error / np.sqrt(len(sample.at_random.y))
        is_blanked = is_same_data and source == AVAILABLE and np.isnan(before.estimate) != np.isnan(after.estimate)
        if abs(before.estimate - after.estimate) > allowed or is_blanked:
            yield f"{spelling.__name__} moves {source} from {before.estimate:.4g} to {after.estimate:.4g}"


def _margin_faults(case, written, answer):
    """Yield a fault unless a margin at one end of the 95% interval has a one-sided p of 0.025."""
    row = answer.row(case.primary, case.plan.main)
    side, margin = case.blueprint.choose.pick("side", ("above", row.conf_low), ("below", row.conf_high))
    is_bounded = case.plan.main.startswith(("proportion", "risk_difference")) and abs(margin) in (0, 1)
    if np.isnan(row.conf_low) or not row.std_error > 0 or is_bounded:
        return
    study = deepcopy(written.study)
    study["analyses"][0]["test"] = {"measure": case.style.filled(case.plan.main), side: float(margin)}
    p_value = replace(written, study=study).run().row(case.primary, case.plan.main).p_value
    if not abs(p_value - 0.025) < 1e-4:
        yield f"a margin at the interval's end has p = {p_value:.4g}"


def judge_small_study(case, verdict):
    sample = draw_sample(case.blueprint, size_of(case.blueprint))
    written = case.written(sample, IMPUTATIONS)
    try:
        answer = written.run()
    except gaussmi.InputError as error:
        verdict.refusal = str(error)
        if "unknown key" in verdict.refusal or not any(word in verdict.refusal for word in REMEDIES):
            verdict.faults.append(Fault("refusal", f"refused with no remedy: {error}"))
        return
    verdict.small_warnings = sorted(set(answer.warnings(*case.sources(sample)).code))
    _intervals(case, sample, answer, verdict)
    verdict.faults += [Fault("impossible value", what) for what in _impossible_values(case, written, answer)]
    verdict.faults += [Fault("spelling", what) for what in _moved_by_spelling(case, sample, written, answer)]
    if case.blueprint.choose.chance("margin", MARGINS_TRIED):
        verdict.faults += [Fault("margin", what) for what in _margin_faults(case, written, answer)]
