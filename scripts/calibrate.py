"""Save each scenario's source of data sets and its true values."""

from gaussmi.pipeline.job import run_job
from gaussmi.pipeline.store import save
from gaussmi.simulation.settings import calibrate


def main(job):
    settings = calibrate(job.params.settings["scenarios"].values())
    for path, setting in zip(job.output.settings, settings, strict=True):
        save(path, setting)


run_job(snakemake, main)
