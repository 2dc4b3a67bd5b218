"""Save a block's completed data under one scenario."""

from gaussmi.pipeline.job import run_job
from gaussmi.pipeline.job_inputs import imputing
from gaussmi.pipeline.store import load, load_imputations, save_imputations
from gaussmi.stages.scenarios import complete_scenario


def main(job):
    departure, method, draws = load(job.input.departure), imputing(job), load_imputations(job.input.draws)
    save_imputations(job.output.imputed, ((k, complete_scenario(departure, method, k, draw)) for k, draw in draws))


run_job(snakemake, main)
