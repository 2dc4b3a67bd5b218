"""Save a block's completed data."""

from gaussmi.pipeline.job import run_job
from gaussmi.pipeline.job_inputs import imputing
from gaussmi.pipeline.store import load_imputations, save_imputations


def main(job):
    method, draws = imputing(job), load_imputations(job.input.draws)
    save_imputations(job.output.imputed, ((k, method.back_convert(k, draw)) for k, draw in draws))


run_job(snakemake, main)
