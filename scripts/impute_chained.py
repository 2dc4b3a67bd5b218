"""Save a block of draws by chained equations, and their completed data."""

from gaussmi.pipeline.job import run_job
from gaussmi.pipeline.job_inputs import imputing
from gaussmi.pipeline.run_plan import block_numbers
from gaussmi.pipeline.store import load, load_imputations, save_imputations


def main(job):
    method, numbers = imputing(job), block_numbers(job.wildcards.block)
    save_imputations(job.output.draws, zip(numbers, method.impute(None, load(job.input.pilot), numbers), strict=True))
    draws = load_imputations(job.output.draws)
    save_imputations(job.output.imputed, ((k, method.back_convert(k, draw)) for k, draw in draws))


run_job(snakemake, main)
