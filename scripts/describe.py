"""Save the summary of one method's or scenario's completed data."""

from gaussmi.pipeline.job import run_job
from gaussmi.pipeline.store import load, load_imputations, save
from gaussmi.stages.describe import DrawLog, describe


def main(job):
    pilots = [()] if job.settings["scenario"] else map(load, [job.input.pilot, *job.input.on_treatment])
    log = DrawLog(job.wildcards.source, *pilots)
    completed = (one for _, one in load_imputations(*job.input.imputed))
    save(job.output.summary, describe(load(job.input.panel), load(job.input.arms).arm, log, completed))


run_job(snakemake, main)
