"""Save one analysis's fits to a block of completed data sets."""

from gaussmi.pipeline.job import run_job
from gaussmi.pipeline.job_inputs import analysis, completed_datasets
from gaussmi.pipeline.run_plan import block_numbers
from gaussmi.pipeline.store import load, save
from gaussmi.stages.fit import fit_completed, with_meanings_once


def main(job):
    dataset = load(job.input.dataset)
    completed = (one for _, one in completed_datasets(job, dataset, job.input.imputed))
    fits = with_meanings_once(fit_completed(analysis(job), load(job.input.design), dataset, completed))
    save(job.output.fits, {f"imp_{k}": fit for k, fit in zip(block_numbers(job.wildcards.block), fits, strict=True)})


run_job(snakemake, main)
