"""Write a study's results as a Word file."""

from pathlib import Path

from gaussmi.outputs.report.study_report import write_for_word
from gaussmi.pipeline.job import run_job
from gaussmi.pipeline.job_inputs import report_inputs


def main(job):
    write_for_word(Path(job.output.document), report_inputs(job))


run_job(snakemake, main)
