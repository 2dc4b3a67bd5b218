"""Save a block's fits over a grid of shifts."""

from gaussmi.pipeline.job import run_job
from gaussmi.pipeline.job_inputs import analysis, imputing
from gaussmi.pipeline.store import load, load_imputations, save_imputations
from gaussmi.stages.tipping import fit_grid


def main(job):
    given = (load(job.input.departure), imputing(job), analysis(job), load(job.input.design), load(job.input.dataset))
    save_imputations(job.output.grid, ((k, fit_grid(*given, k, draw)) for k, draw in load_imputations(job.input.draws)))


run_job(snakemake, main)
