"""Write one method's completed data sets, one under another."""

from itertools import chain

from gaussmi.imputation.methods import keeps_levels
from gaussmi.outputs.tables.stacks import write_completed
from gaussmi.pipeline.job import run_job
from gaussmi.pipeline.job_inputs import completed_datasets
from gaussmi.pipeline.store import load


def main(job):
    dataset = load(job.input.dataset)
    datasets = chain([(0, dataset)], completed_datasets(job, dataset, *job.input.imputed))
    write_completed(job.output.stack, datasets, keeps_levels=keeps_levels(job.wildcards.source))


run_job(snakemake, main)
