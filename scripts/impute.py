"""Save a block of draws."""

from gaussmi.pipeline.job import run_job
from gaussmi.pipeline.job_inputs import imputing
from gaussmi.pipeline.run_plan import block_numbers
from gaussmi.pipeline.store import load, save_imputations


def main(job):
    numbers = block_numbers(job.wildcards.block)
    draws = imputing(job).impute(load(job.input.gaussianized), load(job.input.pilot), numbers)
    save_imputations(job.output.draws, zip(numbers, draws, strict=True))


run_job(snakemake, main)
