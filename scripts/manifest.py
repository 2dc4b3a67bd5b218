"""Write the manifest."""

from gaussmi.pipeline.job import run_job
from gaussmi.pipeline.manifest import write_manifest


def main(job):
    write_manifest(job.output.manifest, job.settings["kind"], job.settings["source"], job.input)


run_job(snakemake, main)
