"""Save each group's observed moments."""

from gaussmi.pipeline.job import run_job
from gaussmi.pipeline.store import load, save
from gaussmi.stages.correlations import moments


def main(job):
    save(job.output.moments, moments(load(job.input.panel), are_wanted=job.settings["wants_moments"]))


run_job(snakemake, main)
