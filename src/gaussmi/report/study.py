"""A study's report: the answer first, then the evidence for it."""

from pathlib import Path

from gaussmi.report import diagnostics, estimates
from gaussmi.report.findings import first_screen
from gaussmi.report.gallery import Gallery
from gaussmi.report.material import Material
from gaussmi.report.page import Bullets, Page, Text
from gaussmi.report.paragraph import methods_paragraph
from gaussmi.report.provenance import provenance

NOTES = {"estimand": "Estimand", "missingness": "Reasons for missingness"}


def write_report(path: Path, figures: Path, material: Material) -> None:
    study = material.study
    gallery = Gallery(figures, study["output"]["figures"], list(material.summaries))
    page = Page(study["name"], study["description"], list(first_screen(material)))
    page.add("Results", estimates.results_section(gallery, material))
    page.add("Sensitivity", estimates.sensitivity_section(gallery, material))
    page.add("Beside the published values", estimates.published_section(material))
    notes = ((Text(NOTES[key], "heading"), Text(text, "quote")) for key, text in study["notes"].items() if text)
    page.add("The analyst's notes", (part for pair in notes for part in pair))
    page.add("Missingness", diagnostics.missingness_section(material))
    page.add("Observed and imputed", diagnostics.imputation_section(gallery, material))
    page.add("Chains", diagnostics.chains_section(gallery, material))
    page.add("Events", diagnostics.events_section(material))
    paragraph, references = methods_paragraph(material)
    page.add("Methods paragraph", [Text(paragraph, "quote"), Bullets(references, style="aside")])
    page.add("Audit trail", provenance(material.source, material.artifacts))
    page.write(path)
