"""A study's report: the answer first, then the evidence for it."""

from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

from gaussmi.core.errors import InputError, suggestion
from gaussmi.outputs.report import diagnostics, estimates, plots
from gaussmi.outputs.report.bias_section import bias_section
from gaussmi.outputs.report.estimand import estimand_section
from gaussmi.outputs.report.findings import answer, attention, headline_effects
from gaussmi.outputs.report.forest import forest
from gaussmi.outputs.report.gallery import Gallery
from gaussmi.outputs.report.page import Bullets, Fold, Page, Part, Picture, Screen, Text
from gaussmi.outputs.report.paragraph import methods_paragraph
from gaussmi.outputs.report.plan_section import plan_section
from gaussmi.outputs.report.provenance import provenance
from gaussmi.outputs.report.report_inputs import Findings, ReportInputs
from gaussmi.outputs.report.sensitivity import sensitivity_section
from gaussmi.outputs.report.subject_table import subjects_section


def _gallery(findings: Findings) -> Gallery:
    study = findings.study
    return Gallery(study.output.figures, [*study.imputation.methods, *(one.name for one in study.sensitivity)])


def _overview(gallery: Gallery, findings: Findings) -> Picture:
    return forest(gallery, findings, findings.study.analyses[0], headline_effects(findings), "overview")


def _opening(gallery: Gallery, findings: Findings) -> Page:
    screen = Screen(answer(findings), _overview(gallery, findings))
    return Page(findings.study.name, findings.study.description, [screen, attention(findings)])


def first_screen(findings: Findings) -> str:
    """Return the first screen as a piece of HTML for a notebook."""
    with _gallery(findings) as gallery:
        return _opening(gallery, findings).html("notebook.html")


def figure(inputs: ReportInputs, kind: str) -> Any:
    """Return one of the report's figures as Matplotlib has it."""
    places = diagnostics.drawn_places(inputs)
    kinds: dict[str, Callable[[Gallery], Iterable[Part]]] = {
        "forest": lambda gallery: [_overview(gallery, inputs)],
        "missingness": lambda gallery: [plots.fates(gallery, inputs)],
        "trajectories": lambda gallery: [plots.trajectories(gallery, inputs, places)] if places else [],
        "tipping": lambda gallery: (plots.tipping_map(gallery, inputs, grid) for grid in inputs.results.grids),
        "chains": lambda gallery: diagnostics.chains_section(gallery, inputs),
    }
    if kind not in kinds:
        raise InputError(f"There is no plot '{kind}'. {suggestion(kind, kinds)}")
    with _gallery(inputs) as gallery:
        for part in kinds[kind](gallery):
            if isinstance(part, Picture):
                return part.figure
    why = {"tipping": "it has no tipping_point scenario", "chains": "its imputations are exact, and need no chain"}
    raise InputError(f"This study has no plot '{kind}': {why.get(kind, 'its variables have no order')}.")


def _add_paragraph(page: Page, inputs: ReportInputs) -> None:
    paragraph, references = methods_paragraph(inputs)
    page.add("Methods paragraph", [Text(paragraph, "quote"), Bullets(references, style="aside")])


def write_report(path: Path, inputs: ReportInputs) -> dict[str, bytes]:
    """Write the page, and return its figures as files by name."""
    with _gallery(inputs) as gallery:
        page = _opening(gallery, inputs)
        page.add("Subjects", subjects_section(inputs))
        page.add("Estimand", estimand_section(inputs))
        page.add("Results", estimates.results_section(gallery, inputs))
        page.add("Sensitivity", sensitivity_section(gallery, inputs) if inputs.has_missing else ())
        page.add("Bias check", bias_section(inputs))
        page.add("Beside the published values", estimates.published_section(inputs))
        page.add("Observed and imputed", diagnostics.imputation_section(gallery, inputs) if inputs.has_missing else ())
        _add_paragraph(page, inputs)
        details = {f"The plan: automatic choices ({len(inputs.plan.choices)})": plan_section(inputs)}
        if inputs.has_missing:
            details["Missingness: patterns, completers and predictors"] = diagnostics.missingness_section(inputs)
            details["Chains"] = diagnostics.chains_section(gallery, inputs)
        details[f"Notes and warnings ({len(inputs.results.events)})"] = diagnostics.events_section(inputs)
        details["Audit trail"] = provenance(inputs.source, inputs.artifacts)
        page.add("Details", (Fold(title, parts) for title, own in details.items() if (parts := list(own))))
    page.write(path)
    return gallery.files


def write_for_word(path: Path, inputs: ReportInputs) -> None:
    """Write what goes into a paper: the first screen, the tables, the plots of results and the methods paragraph."""
    from gaussmi.outputs.report.word_file import write_word_file  # which the report itself is spared

    with _gallery(inputs) as gallery:
        page = _opening(gallery, inputs)
        page.add("Subjects", subjects_section(inputs))
        page.add("Estimand", estimand_section(inputs))
        page.add("Results", estimates.results_section(gallery, inputs, is_brief=True))
        page.add("Sensitivity", sensitivity_section(gallery, inputs) if inputs.has_missing else ())
        _add_paragraph(page, inputs)
        write_word_file(path, page)
