"""Save one scenario's source of data sets and its true values."""

from gaussmi.pipeline.job import run_job
from gaussmi.pipeline.store import save
from gaussmi.simulation.settings import calibrate


def main(job):
    save(job.output.setting, calibrate(job.settings["scenario"]))


run_job(snakemake, main)
