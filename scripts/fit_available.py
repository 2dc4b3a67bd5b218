"""Save one analysis's fits to the available cases and the complete cases."""

from gaussmi.pipeline.job import run_job
from gaussmi.pipeline.job_inputs import analysis
from gaussmi.pipeline.store import load, save
from gaussmi.stages.fit import fit_unimputed


def main(job):
    save(job.output.fits, fit_unimputed(analysis(job), load(job.input.design), load(job.input.dataset)))


run_job(snakemake, main)
