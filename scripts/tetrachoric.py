"""Save each group's normal correlation matrix."""

from gaussmi.pipeline.job import run_job
from gaussmi.pipeline.store import load, save
from gaussmi.stages.correlations import tetrachoric


def main(job):
    save(job.output.tetrachoric, tetrachoric(load(job.input.moments)))


run_job(snakemake, main)
