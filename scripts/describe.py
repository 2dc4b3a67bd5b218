"""Save the summary of one method's or scenario's completed data."""

from gaussmi.pipeline.job import run_job
from gaussmi.pipeline.store import load, load_imputations, save
from gaussmi.stages.describe import DrawLog, describe


def main(job):
    log = DrawLog(job.wildcards.source, () if job.settings["scenario"] else load(job.input.pilot))
    completed = (one for _, one in load_imputations(*job.input.imputed))
    save(job.output.summary, describe(load(job.input.panel), load(job.input.arms).arm, log, completed))


run_job(snakemake, main)
