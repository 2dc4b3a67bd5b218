"""Write a study's report and its figures."""

from pathlib import Path

from gaussmi.outputs.report.study_report import write_report
from gaussmi.pipeline.job import run_job
from gaussmi.pipeline.job_inputs import report_inputs


def main(job):
    figures = write_report(Path(job.output.html), report_inputs(job))
    return {f"figures/{name}": content for name, content in figures.items()}


run_job(snakemake, main)
