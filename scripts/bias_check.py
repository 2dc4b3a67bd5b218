"""Save one method's measured biases."""

from gaussmi.pipeline.job import run_job
from gaussmi.pipeline.job_inputs import analysed, completed_datasets, imputing
from gaussmi.pipeline.store import load, save
from gaussmi.stages.bias_check.repeats import check_bias


def main(job):
    dataset = load(job.input.dataset)
    gaussians = load(job.input.gaussianized[0]) if job.input.gaussianized else None

    def completed():
        return (one for _, one in completed_datasets(job, dataset, *job.input.imputed))

    pilots = load(job.input.pilot)
    check = check_bias(imputing(job), gaussians, pilots, dataset, job.settings["arm"], analysed(job), completed)
    save(job.output.check, check)


run_job(snakemake, main)
