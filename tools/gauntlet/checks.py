"""Judging one study."""

import signal
import traceback
import warnings
from dataclasses import dataclass, field

import numpy as np

import gaussmi
from gauntlet.spellings import SPELLINGS, one_more_missing_cell
from gauntlet.studies import IMPUTATIONS, make_case

PATIENCE = 300  # seconds
FAR = 5.0  # a t on 19 degrees of freedom is this far out once in 13,000 times
SHUFFLES = 9  # further deletions from the same data, to tell bias from bad luck
SLACK = 0.15  # of a standard error, for estimates that so few cells can move that 20 imputations may all agree
# These warn that the estimate itself may be off, and so excuse it.
DOUBTS = {"term_not_in_imputation", "effect_unseen", "sparse_visit", "fits_left_out", "firth_used"}
REASONS = {"separation", "term_separated", "term_undefined", "fit_failed", "nothing_pooled"}
REMEDY = ("data.", "imputation.", "Use ", "Remove", "Leave", "leave", "Write", "Check", "Correct")


@dataclass
class Verdict:
    seed: int
    traits: list
    n_subjects: int
    faults: list = field(default_factory=list)
    bad_luck: list = field(default_factory=list)  # estimates that are far out through their deletion alone
    refusal: str = ""
    is_blank: bool = False
    distance: float = np.nan  # of the main effect from the full data's, in between-imputation SDs
    warnings: list = field(default_factory=list)


def _table(result, method):
    return result.pooled[result.pooled.method == method].set_index("term")


def _main_term(table):
    effects = [term for term in table.index if term.startswith(("risk_difference[", "mean_difference[", "win_odds["))]
    return (effects or [term for term in table.index if term.startswith("arm[")] or table.index[-1:])[0]


def _against_the_full_data(case, result):
    """Return each term's gap from the full data's estimate, that of the available cases, and what the gap may be."""
    plain = case.study | {"sensitivity": [], "imputation": {"n_imputations": 2}} | case.reference
    full = _table(gaussmi.analyze(plain, data=case.full), "available").estimate
    table = _table(result, case.study["imputation"]["methods"][0])
    spread = table.mc_error * np.sqrt(IMPUTATIONS + 1)
    return table.assign(
        gap=table.estimate - full,
        available_gap=_table(result, "available").estimate - full,
        spread=spread,
        unit=np.hypot(spread, SLACK * table.std_error),
    )


def _is_bad_luck(case, row):
    """Return whether the deletion is to blame: the available cases are off too, and other deletions are not."""
    if not abs(row.gap - row.available_gap) < FAR / 2 * row.unit:
        return False
    others = (make_case(case.seed, shuffle) for shuffle in range(1, SHUFFLES + 1))
    rows = [_against_the_full_data(one, gaussmi.analyze(one.study, data=one.frame)).loc[row.name] for one in others]
    return abs(np.mean([one.gap / one.unit for one in rows])) < FAR / np.sqrt(SHUFFLES)


def _near_the_full_data(case, result, verdict):
    table = _against_the_full_data(case, result)
    main = _main_term(table)
    slopes = [
        term for term in ("wt", "age", "log(crp)", "I(bmi ^ 2)", "sex[T.M]", "C(stage)[T.2]") if term in table.index
    ]
    for term in (main, *slopes):
        row = table.loc[term]
        if term == main and row.spread > SLACK * row.std_error:
            verdict.distance = row.gap / row.spread
        if abs(row.gap) > FAR * row.unit and not DOUBTS & set(verdict.warnings):
            (verdict.bad_luck if _is_bad_luck(case, row) else verdict.faults).append(
                f"{term} is {row.estimate:.3g}, {abs(row.gap) / row.spread:.1f} SDs from the full data's "
                f"{row.estimate - row.gap:.3g}"
            )


def _same_when_respelled(case, result, method, verdict):
    start = case.seed % len(SPELLINGS)
    spelling, (study, frame) = next((one, found) for one in SPELLINGS[start:] if (found := one(case)))
    try:
        other = gaussmi.analyze(study, data=frame)
    except gaussmi.InputError as error:
        if spelling is not one_more_missing_cell or "Nothing was observed" not in str(error):
            verdict.faults.append(f"{spelling.__name__} is refused: {error}")
        return
    is_same_data = spelling is not one_more_missing_cell
    for source in ("available", method, *(scenario["name"] for scenario in case.study["sensitivity"])):
        a, b = (table.loc[_main_term(table)] for table in (_table(result, source), _table(other, source)))
        allowed = 1e-4 * a.std_error + 1e-7
        if source != "available":
            allowed = FAR * np.hypot(a.mc_error, b.mc_error) + SLACK * a.std_error
        if not is_same_data:
            allowed += a.std_error * 8 / np.sqrt(case.full.id.nunique())
        if abs(a.estimate - b.estimate) > allowed or (
            is_same_data and source == "available" and np.isnan(a.estimate) != np.isnan(b.estimate)
        ):
            verdict.faults.append(f"{spelling.__name__} moves {source} from {a.estimate:.4g} to {b.estimate:.4g}")


def _judge(case, verdict):
    try:
        result = gaussmi.analyze(case.study, data=case.frame)
    except gaussmi.InputError as error:
        verdict.refusal = str(error)
        if "unknown key" in verdict.refusal or not any(word in verdict.refusal for word in REMEDY):
            verdict.faults.append(f"refused with no remedy: {error}")
        return
    method, events = case.study["imputation"]["methods"][0], result.events
    verdict.warnings = sorted(set(events.code[(events.level == "warning") & events.method.isin(["", method])]))
    table = _table(result, method)
    verdict.is_blank = bool(np.isnan(table.estimate[_main_term(table)]))
    if table.estimate.isna().any() and not REASONS & set(verdict.warnings):
        verdict.faults.append("a term is blank with no reason given")
    completed = result.imputations()[0]
    if "crp" in completed and completed.crp.min() <= 0:
        verdict.faults.append("a positive covariate was imputed below zero")
    for level in case.study["data"].get("absorbing", []):
        if ((completed.y == level).astype(int).groupby(completed.id).diff() < 0).any():
            verdict.faults.append("an absorbing level was left")
    if "weighted" in case.analysis:
        main, weighted = _main_term(table), _table(result, "weighted")
        if abs(weighted.estimate[main] - table.estimate[main]) > FAR * np.hypot(
            weighted.std_error[main], table.std_error[main]
        ):
            verdict.faults.append("weighted GEE is far from the imputation")
    _near_the_full_data(case, result, verdict)
    _same_when_respelled(case, result, method, verdict)


def _give_up(*_):
    raise TimeoutError(f"no answer in {PATIENCE} s")


def judge(seed):
    """Return the verdict on the study of this seed."""
    case = make_case(seed)
    verdict = Verdict(seed, case.traits, case.full.id.nunique())
    signal.signal(signal.SIGALRM, _give_up)
    signal.alarm(PATIENCE)
    try:
        with warnings.catch_warnings(action="error", category=RuntimeWarning):
            _judge(case, verdict)
    except Exception:
        verdict.faults.append(traceback.format_exc(limit=-3))
    finally:
        signal.alarm(0)
    return verdict
