"""The manual's code, studies, commands and links."""

import re
import shlex

import nbformat
import pytest
import yaml
from reference_pages import generated_files
from support import ROOT, cli, shared

import gaussmi
from gaussmi.cli import commands
from gaussmi.outputs.report.findings import last_line
from gaussmi.study.documents import overlay
from gaussmi.study.loading import load_study

PAGES = [
    *ROOT.glob("*.md"),
    *(page for folder in ("config", "data", "results") for page in (ROOT / folder).glob("*.md")),
    *(ROOT / "docs").rglob("*.md"),
]
every_page = pytest.mark.parametrize("page", sorted(PAGES), ids=lambda page: str(page.relative_to(ROOT)))


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.MULTILINE | re.DOTALL)


@every_page
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\(([\w./-]+\.(?:md|png|ipynb))?(?:#([\w-]+))?\)", page.read_text()):
        target = page.parent / file if file else page
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]


@pytest.mark.parametrize("page", sorted((ROOT / "docs" / "specification").glob("*.md")), ids=lambda page: page.name)
def test_the_specification_names_modules_that_exist(page):
    modules = [path.as_posix() for path in (ROOT / "src").rglob("*.py")]
    named = re.findall(r"`(?:\.\./)?([\w/]+\.py)`", page.read_text())
    assert [name for name in named if not any(module.endswith(f"/{name}") for module in modules)] == []


def test_the_library_pages_code_runs(monkeypatch, capsys):
    monkeypatch.chdir(ROOT)
    for code in blocks(ROOT / "docs" / "library.md", "python"):
        exec(code, {})
    assert capsys.readouterr().out.count("female") == 2


@pytest.mark.parametrize(
    "name", ["study-file", "data-files", "sensitivity", "examples", "cohorts", "trials", "coming-from"]
)
def test_study_fragments_are_valid(name):
    fragments = [yaml.load(text, yaml.BaseLoader) for text in blocks(ROOT / "docs" / f"{name}.md", "yaml")]
    for fragment in fragments:
        base = {} if "variables" in fragment.get("data", ()) else {"data": {"id": "id", "time": "week", "outcome": "y"}}
        assert load_study(overlay(base, fragment)).data.outcomes
    assert fragments


def assert_shown(text, printed):
    for line in text.splitlines():
        assert line == "..." or line in printed


@pytest.mark.slow
def test_the_tutorial_prints_what_it_shows(tmp_path):
    """Its commands are run in turn, and its study replaces the draft."""
    page, folder, printed = ROOT / "docs" / "tutorial.md", tmp_path, ""
    for language, text in re.findall(r"^```(\w+)\n(.*?)^```", page.read_text(), re.MULTILINE | re.DOTALL):
        if language == "yaml":
            (folder / "obesity.yaml").write_text(text)
        elif language == "text":
            assert_shown(text, printed + (folder / "muscatine.csv").read_text())
        for program, *arguments in map(shlex.split, text.splitlines() if language == "sh" else ()):
            if program == "cd":
                folder /= arguments[0]
            else:
                printed = cli(*arguments, cwd=folder)
    pooled = gaussmi.load(folder / "results" / "obesity").pooled.query("method == 'latent'").set_index("term")
    shown = re.findall(r"^\| latent \| `(.*)` \| (.*) \|$", page.read_text(), re.MULTILINE)
    for term, cells in shown:
        row = pooled.loc[term, ["estimate", "conf_low", "conf_high", "fmi", "mc_error"]]
        assert cells == " | ".join(f"{value:.3f}" for value in row)
    assert len(shown) == 2 and (folder / "results" / "obesity" / "results.docx").is_file()


@pytest.mark.parametrize("number", [0, 1], ids=["non-inferiority", "composite"])
def test_the_trials_page_gives_the_results_that_it_shows(number):
    pairs = re.findall(r"```yaml\n([^`]*)```\n\n```text\n([^`]*)```", (ROOT / "docs" / "trials.md").read_text())
    content = yaml.safe_load(pairs[number][0])
    name = content["data"]["path"]
    content["data"]["path"] = shared(f"trials/{name}") if number else ROOT / "data" / name
    assert pairs[number][1].split() == last_line(gaussmi.analyze(content)._findings).split()


def test_the_citation_is_of_this_release():
    assert yaml.safe_load((ROOT / "CITATION.cff").read_text())["version"] == gaussmi.__version__


def test_every_command_shown_parses():
    lines = [
        line
        for page in PAGES
        for text in blocks(page, "sh")
        for line in text.splitlines()
        if line.startswith("gaussmi ")
    ]
    for line in lines:
        _, name, *arguments = shlex.split(line, comments=True)
        assert commands.commands[name].make_context(name, arguments).params
    assert len(lines) > 5


def test_the_reference_pages_and_schemas_are_current():
    for path, content in generated_files(ROOT).items():
        assert path.read_text() == content, "run: make reference"


@pytest.mark.parametrize("name", ["study-keys.md", "design-keys.md"])
def test_each_key_links_to_a_section_that_bears_its_name(name):
    links = re.findall(r"^\| `(\w+)` .*\[Its keys\]\(([\w.-]*)#([\w-]+)\)", (ROOT / "docs" / name).read_text(), re.M)
    for key, page, anchor in links:
        headings = re.findall(r"^## (.*)", (ROOT / "docs" / (page or name)).read_text(), re.M)
        by_anchor = {re.sub(r"[`.,]", "", heading).replace(" ", "-"): heading for heading in headings}
        assert re.search(rf"[`.]{key}`", by_anchor[anchor])
    assert len(links) > 3


def test_the_notebook_runs_to_a_forest_plot(monkeypatch):
    monkeypatch.chdir(ROOT / "docs")
    notebook, names, shown = nbformat.read("first-analysis.ipynb", 4), {}, []
    nbformat.validate(notebook)
    for cell in (cell for cell in notebook.cells if cell.cell_type == "code"):
        statements, _, last = cell.source.rpartition("\n")
        exec(statements, names)
        shown.append(eval(last, names))
    assert "High dose v Placebo" in shown[-3]._repr_html_() and shown[-1]._repr_png_().startswith(b"\x89PNG")


def test_the_readmes_study_runs(monkeypatch):
    monkeypatch.chdir(ROOT)
    (text,) = blocks(ROOT / "README.md", "yaml")
    assert (
        gaussmi.analyze(yaml.safe_load(text)).summary().measure.tolist() == ["risk difference, percentage points"] * 2
    )
