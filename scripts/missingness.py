"""Save the description of what is missing."""

from gaussmi.pipeline.job import run_job
from gaussmi.pipeline.store import load, save
from gaussmi.stages.missingness import missingness


def main(job):
    save(job.output.missingness, missingness(load(job.input.dataset), load(job.input.panel), load(job.input.arms)))


run_job(snakemake, main)
