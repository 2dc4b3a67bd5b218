"""Judging bias in a large study, where the gap from the data before deletion is little else.

A term's bias must be under half its standard error in a trial of 500. Its complete-data variance, which is the
pooled one less what the missing values add, must be that of the data before deletion.
"""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np

import gaussmi
from gauntlet.samples import draw_sample
from gauntlet.studies import AVAILABLE
from gauntlet.verdicts import Fault, excuses

TRIAL = 500
GREATEST_BIAS = 0.5
SUBJECTS = 5000  # the gap's own SD is then about 0.4 of the limit
SUBJECTS_OF_A_LONG_SERIES = 2500
IMPUTATIONS = 10
MOST_SWEEPS = 240  # of a pilot, which is most of the time. A short one leaves imputations correlated, but not biased
GREATEST_LOG_ERROR_RATIO = 0.1  # an error that is a tenth too small makes a 95% interval cover 92%
LOG_ERROR_RATIO_SD = 0.03  # its noise in one sample, where it is noisiest: with a rare outcome or with clusters
CLEAR = 3  # SDs of the noise beyond a limit, at which no further sample is drawn
MOST_SAMPLES = 4  # after which their mean decides
EVIDENT = 3  # SDs of the noise from zero. A mean that passes the limit with less is left undecided, and is counted


@dataclass(frozen=True)
class Gap:
    """One term in one sample. The first two are in standard errors of a trial of 500."""

    bias: float
    noise: float
    log_error_ratio: float


def _gap(row, complete, n):
    unit = complete.std_error * np.sqrt(n / TRIAL)
    bias = (row.estimate - complete.estimate) / unit
    if np.isnan(row.mc_error):  # nothing was imputed, so the noise is what the missing values add to the variance
        return Gap(bias, np.sqrt(max(row.std_error**2 - complete.std_error**2, 0)) / unit, 0.0)
    within = row.std_error * np.sqrt(1 - row["lambda"])
    return Gap(bias, row.mc_error * np.sqrt(IMPUTATIONS + 1) / unit, np.log(within / complete.std_error))


def _excesses(gaps):
    """Return how far the mean bias and the mean error ratio pass their limits, in SDs of their noise."""
    bias, noise, log_ratio = np.mean([(gap.bias, gap.noise, gap.log_error_ratio) for gap in gaps], axis=0)
    root_n = np.sqrt(len(gaps))
    return {
        "bias": (abs(bias) - GREATEST_BIAS) / max(noise / root_n, 1e-9),
        "standard error": (abs(log_ratio) - GREATEST_LOG_ERROR_RATIO) / (LOG_ERROR_RATIO_SD / root_n),
    }


def _mean_bias(gaps):
    return float(np.mean([gap.bias for gap in gaps]))


def _record(case, answer, gaps, verdict):
    """Write the faults of every method and term into the verdict."""
    for (source, term), own in gaps.items():
        name = f"{case.name_of(source)}: {case.style.filled(term)}"
        if np.isnan(_mean_bias(own)):
            verdict.faults.append(Fault("blank", f"{name} is blank in a large study"))
            continue
        error_ratio = np.exp(np.mean([gap.log_error_ratio for gap in own]))
        words = {
            "bias": f"{name} is off by {_mean_bias(own):+.2f} standard errors",
            "standard error": f"{name} has {error_ratio:.2f} times the complete data's error within imputations",
        }
        warnings = answer.warnings(source, case.blueprint.method)
        for kind in (kind for kind, excess in _excesses(own).items() if excess > 0):
            if (
                kind == "bias"
                and abs(_mean_bias(own)) < EVIDENT * np.mean([gap.noise for gap in own]) / len(own) ** 0.5
            ):
                verdict.undecided.append(words[kind])
            elif codes := excuses(warnings, case.style.filled(term)):
                verdict.excused.append(f"{words[kind]}; warned by {', '.join(codes)}")
            else:
                verdict.faults.append(Fault(kind, words[kind]))


def judge_bias(case, verdict):
    """Draw large samples until every term is inside its limits, or one is clearly outside."""
    n = SUBJECTS_OF_A_LONG_SERIES if case.blueprint.is_long else SUBJECTS
    terms = [case.plan.main, *case.plan.others]
    gaps, available_gaps = defaultdict(list), defaultdict(list)
    for replicate in range(MOST_SAMPLES):
        sample = draw_sample(case.blueprint, n, replicate)
        written = case.written(sample, IMPUTATIONS)
        written.study["imputation"].setdefault("latent", {})["max_sweeps"] = MOST_SWEEPS
        try:
            answer = written.run()
        except gaussmi.InputError as error:  # sparse data cannot be the cause here
            verdict.faults.append(Fault("refusal", f"a large, sound study is refused: {error}"))
            return
        for source, truth in case.sources(sample).items():
            before_deletion = case.before_deletion(truth)
            for term in terms:
                complete = before_deletion.row(AVAILABLE, term)
                gaps[source, term].append(_gap(answer.row(source, term), complete, n))
                if source == case.primary:
                    available_gaps[term].append(_gap(answer.row(AVAILABLE, term), complete, n))
        worst = np.max([list(_excesses(own).values()) for own in gaps.values()])
        if not 0 < worst < CLEAR:
            break
    _record(case, answer, gaps, verdict)
    verdict.bias = max((_mean_bias(gaps[case.primary, term]) for term in terms), key=abs)
    verdict.available_bias = max(map(_mean_bias, available_gaps.values()), key=abs)
    verdict.large_warnings = sorted(set(answer.warnings(*case.sources(sample)).code))
