"""A study's report: the answer first, then the evidence for it."""

from pathlib import Path

from gaussmi.outputs.report import diagnostics, estimates
from gaussmi.outputs.report.findings import first_screen
from gaussmi.outputs.report.gallery import Gallery
from gaussmi.outputs.report.page import Bullets, Page, Text
from gaussmi.outputs.report.paragraph import methods_paragraph
from gaussmi.outputs.report.provenance import provenance
from gaussmi.outputs.report.report_inputs import ReportInputs

NOTES = {"estimand": "Estimand", "missingness": "Reasons for missingness"}


def write_report(path: Path, inputs: ReportInputs) -> dict[str, bytes]:
    """Write the page, and return its figures as files by name."""
    study = inputs.study
    gallery = Gallery(study["output"]["figures"], list(inputs.summaries))
    page = Page(study["name"], study["description"], list(first_screen(inputs)))
    page.add("Results", estimates.results_section(gallery, inputs))
    page.add("Sensitivity", estimates.sensitivity_section(gallery, inputs))
    page.add("Beside the published values", estimates.published_section(inputs))
    notes = ((Text(NOTES[key], "heading"), Text(text, "quote")) for key, text in study["notes"].items() if text)
    page.add("The analyst's notes", (part for pair in notes for part in pair))
    page.add("Missingness", diagnostics.missingness_section(inputs))
    page.add("Observed and imputed", diagnostics.imputation_section(gallery, inputs))
    page.add("Chains", diagnostics.chains_section(gallery, inputs))
    page.add("Events", diagnostics.events_section(inputs))
    paragraph, references = methods_paragraph(inputs)
    page.add("Methods paragraph", [Text(paragraph, "quote"), Bullets(references, style="aside")])
    page.add("Audit trail", provenance(inputs.source, inputs.artifacts))
    page.write(path)
    return gallery.files
