"""Save one method's pilot chains."""

from gaussmi.pipeline.job import run_job
from gaussmi.pipeline.job_inputs import imputing
from gaussmi.pipeline.store import load, save


def main(job):
    gaussians = load(job.input.gaussianized[0]) if job.input.gaussianized else None
    save(job.output.pilot, imputing(job).pilot(gaussians))


run_job(snakemake, main)
