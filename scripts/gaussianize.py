"""Save one method's Gaussianized data."""

from gaussmi.pipeline.job import run_job
from gaussmi.pipeline.job_inputs import imputing
from gaussmi.pipeline.store import load, save


def main(job):
    save(job.output.gaussianized, imputing(job).gaussianize(load(job.input.moments), load(job.input.tetrachoric)))


run_job(snakemake, main)
