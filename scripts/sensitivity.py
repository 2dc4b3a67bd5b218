"""Save a block's completed data under one scenario."""

from itertools import repeat

from gaussmi.pipeline.job import run_job
from gaussmi.pipeline.job_inputs import imputing
from gaussmi.pipeline.store import load, load_imputations, save_imputations
from gaussmi.stages.scenarios import complete_scenario


def main(job):
    departure, method, draws = load(job.input.departure), imputing(job), load_imputations(job.input.draws)
    on_treatment = repeat(None)
    if job.input.on_treatment_plan:
        model = imputing(job, job.input.on_treatment_plan[0])
        on_treatment = ((model, draw) for _, draw in load_imputations(*job.input.on_treatment_draws))
    completed = ((k, complete_scenario(departure, method, k, draw, next(on_treatment))) for k, draw in draws)
    save_imputations(job.output.imputed, completed)


run_job(snakemake, main)
