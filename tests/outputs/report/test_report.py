"""The report in a real browser, from a study whose every name and label is hostile."""

import re
import shutil
from base64 import b64decode
from itertools import combinations
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from matplotlib.colors import to_rgb
from playwright.sync_api import sync_playwright
from support import ROOT, case, cli, exact_csv, study, trial, write_study

import gaussmi
from gaussmi.outputs.report.gallery import COLOURS, MARKERS
from gaussmi.outputs.report.subject_table import flow_counts
from gaussmi.study.documents import overlay
from gaussmi.study.loading import load_study

SCRIPT = "<script>alert(1)</script>"
ARM, TIME, OUTCOME = '<img src=x onerror="alert(2)">', "$\\frac{ {{7*7}}", "</td>y'; --"
LEVELS = ["<b>low", "$(touch hacked)", "high &amp; 高"]
CHROMIUM = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder, frame = tmp_path_factory.mktemp("hostile"), trial(cuts=(-0.4, 0.6))
    frame = frame.assign(y=frame.y.map(dict(enumerate(LEVELS))), arm=frame.arm.map({0: "$a$", 1: SCRIPT}))
    term = f"{ARM}[T.{SCRIPT}]"
    sensitivity = [
        {"name": "../j2r {x}", "assumption": "jump_to_reference", "group": ARM, "reference": "$a$"},
        {"name": "late", "assumption": "delta", "group": ARM, "delta": {"$a$": {2: -0.5}, SCRIPT: 1}},
        {
            "name": "<i>grid",
            "assumption": "tipping_point",
            "group": ARM,
            "term": term,
            "deltas": {"$a$": [0, 3], SCRIPT: [-3, 0]},
        },
    ]
    analyses = [
        {"name": f"../{SCRIPT}", "formula": f"`{OUTCOME}` ~ `{ARM}` + C(`{TIME}`)"},
        {"name": "mixed; rm x", "model": "mixed", "formula": f"`{OUTCOME}` ~ `{ARM}`"},
    ]
    data = {"time": TIME, "outcome": OUTCOME, "covariates": [ARM], "levels": LEVELS}
    content = study(
        m=3, data=data, name=f"../{SCRIPT}", notes={"estimand": SCRIPT}, sensitivity=sensitivity, analyses=analyses
    )
    cli("run", write_study(folder, frame.rename(columns={"arm": ARM, "time": TIME, "y": OUTCOME}), content), cwd=folder)
    assert sorted(path.name for path in folder.iterdir()) == ["results", "study.yaml", "trial.csv"]
    (results,) = (folder / "results").iterdir()
    return results


@pytest.fixture(scope="module")
def browser():
    if not CHROMIUM:
        pytest.skip("Chromium is not installed")
    with sync_playwright() as playwright:
        flags = ["--disable-background-networking", "--disable-component-update", "--disable-quic"]
        yield playwright.chromium.launch(executable_path=CHROMIUM, args=flags)


CLIPPED = """[...document.querySelectorAll('.scroll')].filter(one => one.scrollWidth > one.clientWidth + 1).length"""


@pytest.mark.parametrize(("width", "media"), [(1400, "screen"), (800, "screen"), (375, "screen"), (700, "print")])
def test_it_loads_offline_without_errors_and_fits_the_page(folder, browser, width, media):
    page, noise = browser.new_page(viewport={"width": width, "height": 768}), []
    for event in ("console", "pageerror", "dialog"):
        page.on(event, lambda found: noise.append(found))
    page.on("request", lambda request: request.url.startswith(("file:", "data:")) or noise.append(request.url))
    page.emulate_media(media=media)
    page.goto((folder / "report.html").as_uri())
    assert noise == []
    assert page.evaluate("document.documentElement.scrollWidth") <= width
    assert page.evaluate("[...document.images].every(image => image.naturalWidth > 0 && image.alt)")
    assert page.locator("script, b, i, img:not([src^='data:'])").count() == 0
    page.evaluate("document.querySelectorAll('details').forEach(one => one.open = true)")
    assert width < 700 or page.evaluate(CLIPPED) == 0
    text = page.inner_text("body")
    assert "`" not in text
    assert all(hostile in text for hostile in (SCRIPT, ARM, TIME, OUTCOME))
    assert page.locator(".finding").bounding_box()["y"] < 300


def test_it_says_what_a_reader_needs(folder):
    text = (folder / "report.html").read_text()
    for words in (
        "160 subjects were studied",
        "odds ratios are marginal",
        "odds ratios are subject-specific",
        "complete cases",
        "Joint tests (D1)",
        "variance is conservative",
        "imputed values by -0.5 at",
        "Completers against non-completers",
        "Predictors of missing a visit",
        "Largest R-hat",
        "the Monte Carlo error under a tenth",
        "Intercurrent events",
        "Methods paragraph",
        "Rubin DB.",
        "Code digest",
    ):
        assert words in text


def test_figures_show_labels_as_text_and_are_saved(folder):
    embedded = [
        b64decode(found) for found in re.findall(r"svg\+xml;base64,([^\"]+)", (folder / "report.html").read_text())
    ]
    assert sorted(embedded) == sorted(path.read_bytes() for path in (folder / "figures").glob("*.svg"))
    elements = [element for figure in embedded for element in ElementTree.fromstring(figure).iter()]
    assert not [element for element in elements if element.tag.endswith("script")]
    assert set(LEVELS) <= {(element.text or "").strip() for element in elements}


def test_scenarios_and_grids_are_the_same_as_in_memory(folder):
    result = gaussmi.analyze(folder.parents[1] / "study.yaml")
    for name, table in (
        ("pooled", result.pooled),
        ("tipping_points", result.tipping_points),
        ("joint_tests", result.joint_tests),
    ):
        pd.testing.assert_frame_equal(exact_csv(folder / f"{name}.csv"), table, check_exact=True)


@pytest.mark.parametrize("mixing", [(0.112, 0.888), (0.293, 0.707)], ids=["protanopia", "deuteranopia"])
def test_series_can_be_told_apart_without_red_green_vision(mixing):
    linear = np.array([to_rgb(colour) for colour in (*COLOURS, "black")]) ** 2.2
    seen = np.column_stack([linear[:, :2] @ mixing, linear[:, 2]]) ** (1 / 2.2)
    assert min(np.linalg.norm(a - b) for a, b in combinations(seen, 2)) > 0.1
    assert len(set(MARKERS)) == len(MARKERS) > len(COLOURS)


PLAIN = {
    "three arms": lambda: case("report/report-ordinal-three-arms"),
    "deaths": lambda: case("report/death-hidden-in-report"),
    "trial": lambda: overlay(
        load_study(ROOT / "config/responder-trial.yaml").model_dump(), {"imputation": {"n_imputations": 5}}
    ),
    "curves": lambda: {
        "data": {"path": str(ROOT / "data/muscatine.csv"), "id": "id", "time": "occasion", "outcome": "obese"},
        "imputation": {"methods": ["fcs"], "n_imputations": 3},
        "analyses": [{"formula": "I(obese >= 1) ~ female + I(age - 12) + I((age - 12)^2) + lag(obese)"}],
    },
}
EXPECTED = {
    "three arms": ("High Dose v Placebo at AVISITN 24: common odds ratio", "Low Dose v Placebo", "jump to reference"),
    "deaths": ("78 died", "still alive", "of those expected"),
    "trial": ("High dose v Placebo at week 12", "percentage points", "non-responder imputation"),
    "curves": ("age, per unit: odds ratio", "Previous obese"),
}


@pytest.mark.parametrize("name", PLAIN)
def test_the_first_screen_is_in_words_and_the_report_is_short(name, browser, tmp_path):
    path = gaussmi.analyze(PLAIN[name]()).report(tmp_path / "report.html")
    for width, media in ((800, "screen"), (700, "print"), (1400, "screen")):
        page = browser.new_page(viewport={"width": width, "height": 900})
        page.emulate_media(media=media)
        page.goto(path.as_uri())
        assert page.evaluate(CLIPPED) == 0 and page.evaluate("document.documentElement.scrollWidth") <= width
    assert page.evaluate("document.documentElement.scrollHeight") < 7 * 900  # seven screens
    picture = b64decode(page.get_attribute(".first-screen img", "src").partition(",")[2])
    screen = " ".join(
        [
            page.inner_text(".first-screen"),
            *(e.text or "" for e in ElementTree.fromstring(picture).iter() if e.tag.endswith("text")),
        ]
    )
    assert not re.search(r"[][`~^…]|\w\(|\de[-+]\d|\w:\w|_", screen)
    assert all(words.casefold() in screen.casefold() for words in EXPECTED[name])


def test_the_dead_are_neither_observed_nor_missing_nor_completers(tmp_path):
    content = case("report/death-hidden-in-report")
    frame, result = pd.read_csv(content["data"]["path"]), gaussmi.analyze(content)
    wide = frame.pivot(index="id", columns="visit", values="state")
    dead, counts = (wide == 4).cumsum(axis=1) > 0, flow_counts(result._findings)
    assert counts["dead"].sum(0).tolist() == dead.sum().tolist()
    assert counts["missing"].sum(0).tolist() == (wide.isna() & ~dead).sum().tolist()
    text = result.report(tmp_path / "report.html").read_text()
    assert f"Completers ({(wide.notna() & ~dead).all(axis=1).sum()})" in text and text.count("while-alive") == 2


def test_print_unfolds_everything_and_asks_for_no_click(browser, folder):
    page = browser.new_page()
    page.goto((folder / "report.html").as_uri())
    assert "SHA-256" not in page.inner_text("body")
    page.emulate_media(media="print")
    printed = page.inner_text("body")
    assert "SHA-256" in printed and "can move a result" in printed and "click" not in printed.casefold()
