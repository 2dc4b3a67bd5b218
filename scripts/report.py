"""Write a study's report and its figures."""

from pathlib import Path

from gaussmi.outputs.report.report_inputs import ReportInputs
from gaussmi.outputs.report.study_report import write_report
from gaussmi.pipeline.job import run_job
from gaussmi.pipeline.manifest import artifacts
from gaussmi.pipeline.store import load
from gaussmi.study.schema import Study


def main(job):
    files, source, scenarios = job.input, job.settings["source"], job.settings["names"]["scenarios"]
    folders = {Path(path).parts[0]: load(path) for path in files.summaries}
    summaries = {scenarios.get(folder, folder): summary for folder, summary in folders.items()}
    values = map(load, (files.dataset, files.arms, files.results, files.plan, files.missingness))
    inputs = ReportInputs(Study.model_validate(source["study"]), *values, summaries, source, artifacts(files))
    figures = write_report(Path(job.output.html), inputs)
    return {f"figures/{name}": content for name, content in figures.items()}


run_job(snakemake, main)
