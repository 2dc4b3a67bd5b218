"""Write a study's report and its figures."""

from pathlib import Path

from gaussmi.outputs.report.report_inputs import ReportInputs
from gaussmi.outputs.report.study_report import write_report
from gaussmi.pipeline.job import run_job
from gaussmi.pipeline.manifest import artifacts
from gaussmi.pipeline.store import load


def main(job):
    scenarios = job.settings["names"]["scenarios"]
    folders = {Path(path).parts[0]: load(path) for path in job.input.summaries}
    summaries = {scenarios.get(folder, folder): summary for folder, summary in folders.items()}
    inputs = ReportInputs(
        job.settings["source"],
        load(job.input.results),
        load(job.input.missingness),
        summaries,
        job.settings["names"]["bases"],
        artifacts(job.input),
    )
    figures = write_report(Path(job.output.html), inputs)
    return {f"figures/{name}": content for name, content in figures.items()}


run_job(snakemake, main)
