"""Each kind of label, against the number that it names; and what the other forms of the report hold. Simulated data."""

import docx
import numpy as np
import pytest
from scipy.special import logit
from support import study, trial

import gaussmi
from gaussmi.outputs.report.term_words import effects_of

WEEKS = {0: 0, 1: 4, 2: 8}


def frame(**changes):
    """Nothing is missing and the models are saturated, so every label's number can be counted."""
    d = trial(n=400, missing=0, **changes).rename(columns={"time": "week"})
    return d.assign(week=d.week.map(WEEKS), arm=d.arm.map({0: "A", 1: "B"}), sex=np.where(d.id % 3, "F", "M"))


D = frame()
ORDINAL = frame(cuts=(-0.5, 0.5))


def rate(where, d=D, above=0):
    return (d.query(where).y > above).mean()


def odds_ratio(one, other, given="week >= 0"):
    return np.exp(logit(rate(f"{one} and {given}")) - logit(rate(f"{other} and {given}")))


def labelled(analysis, d=D):
    """Return the number that the reader sees for each label and measure."""
    data = {"time": "week", "arm": "arm", "covariates": []}
    findings = gaussmi.analyze(study(["fcs"], 2, data=data, analyses=[analysis]), data=d)._findings
    entry = findings.study.analyses[0]
    pooled = findings.pooled(entry)
    effects = effects_of(findings.words, entry, pooled.meanings, "arm")
    return {(e.words.casefold(), e.measure, e.note.casefold()): e.values(pooled)[0] for e in effects}


A, B = "arm == 'A'", "arm == 'B'"
INDEPENDENT = {"association": "independence"}
AT_8 = {"formula": "y ~ arm", "visits": [8], "marginal": {"group": "arm"}}
BY_VISIT = {"formula": "y ~ arm * C(week)", "visits": [4, 8], **INDEPENDENT}
A8, B8 = rate(f"{A} and week == 8"), rate(f"{B} and week == 8")
LABELS = [
    (
        {"formula": "y ~ C(week)", "visits": [4, 8], **INDEPENDENT},
        ("week 8 v week 4", "odds ratio", ""),
        odds_ratio("week == 8", "week == 4"),
    ),
    (BY_VISIT, ("arm b v arm a", "odds ratio", "only at week 4"), odds_ratio(B, A, "week == 4")),
    (BY_VISIT, ("week 8 v week 4", "odds ratio", "only for arm a"), odds_ratio("week == 8", "week == 4", A)),
    (
        BY_VISIT,
        ("arm b v arm a: change from week 4 to week 8", "ratio of odds ratios", ""),
        odds_ratio(B, A, "week == 8") / odds_ratio(B, A, "week == 4"),
    ),
    (
        {"formula": "y ~ week", "visits": [4, 8], **INDEPENDENT},
        ("change per week", "odds ratio", ""),
        odds_ratio("week == 8", "week == 4") ** (1 / 4),
    ),
    (AT_8, ("arm b at week 8", "probability", ""), 100 * B8),
    (AT_8, ("arm b v arm a at week 8", "risk difference", ""), 100 * (B8 - A8)),
    (AT_8, ("arm b v arm a at week 8", "risk ratio", ""), B8 / A8),
    (AT_8 | {"marginal": {"group": "arm", "reference": "B"}}, ("arm a v arm b at week 8", "risk ratio", ""), A8 / B8),
    (
        AT_8 | {"by": "sex"},
        ("arm b v arm a at week 8, in sex m", "odds ratio", ""),
        odds_ratio(B, A, "week == 8 and sex == 'M'"),
    ),
    (
        BY_VISIT | {"marginal": {"group": "arm", "visit": "all"}},
        ("arm b v arm a at week 4", "odds ratio", ""),
        odds_ratio(B, A, "week == 4"),
    ),
    (AT_8 | {"model": "linear"}, ("arm b v arm a at week 8", "mean difference", ""), B8 - A8),
    (
        {"model": "cmh", "formula": "y ~ arm", "visits": [8]},
        ("arm b v arm a at week 8", "risk difference", ""),
        100 * (B8 - A8),
    ),
    (
        {"model": "win_odds", "formula": "y ~ arm", "visits": [8]},
        ("arm b v arm a at week 8", "win odds", ""),
        (1 + B8 - A8) / (1 - B8 + A8),
    ),
    ({"model": "proportions", "by": "arm"}, ("y = 1 at week 8, arm b", "proportion", ""), 100 * B8),
    (
        {"model": "correlations"},
        ("y = 1 at week 0 with y = 1 at week 8", "correlation", ""),
        np.corrcoef(D.y[D.week == 0], D.y[D.week == 8])[0, 1],
    ),
]


@pytest.mark.parametrize(("analysis", "label", "expected"), LABELS, ids=[" ".join(row[1]) for row in LABELS])
def test_a_label_names_its_number(analysis, label, expected):
    found = labelled(analysis)
    assert label in found, list(found)
    assert found[label] == pytest.approx(expected, rel=1e-5)


def test_an_ordinal_label_names_its_cut():
    found = labelled({"formula": "y ~ 1 + arm", "visits": [8], "marginal": {"group": "arm"}}, ORDINAL)
    for cut in (0, 1):  # proportional odds is no saturated model, but the two cuts' rates are far apart
        expected = 100 * rate(f"{B} and week == 8", ORDINAL, cut)
        assert found[f"arm b at week 8, y above {cut}", "probability", ""] == pytest.approx(expected, abs=4)


def test_a_summary_prints_its_estimates_and_nothing_is_said_of_imputing_complete_data(tmp_path):
    result = gaussmi.analyze(study(["fcs"], 2, data={"time": "week"}, analyses=[AT_8]), data=D)
    assert f"{100 * (B8 - A8):.3g}" in repr(result.summary())
    document = docx.Document(result.report(tmp_path / "results.docx"))
    assert not [p.text for p in document.paragraphs if "imputed" in p.text and "othing" not in p.text]


def test_the_word_file_has_the_primary_table_as_a_table(tmp_path):
    d = D.assign(y=D.y.mask((D.id % 5 == 0) & (D.week == 8)))
    result = gaussmi.analyze(study(["fcs"], 3, data={"time": "week"}, analyses=[AT_8]), data=d)
    document = docx.Document(result.report(tmp_path / "results.docx"))
    effect = result.summary().iloc[0]
    cells = [[cell.text for cell in row.cells] for table in document.tables for row in table.rows]
    (row,) = [own for own in cells if own[2:4] == ["200", "160"] and own[1].endswith("B")]
    assert row[5] == f"{effect.estimate:.1f} ({effect.conf_low:.1f} to {effect.conf_high:.1f})"
    assert len(document.inline_shapes) and any("Rubin's rules" in p.text for p in document.paragraphs)
