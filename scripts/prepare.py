"""Copy one staged file into prepared/."""

from shutil import copyfile

from gaussmi.core.atomic import replacing
from gaussmi.pipeline.job import run_job


def main(job):
    with replacing(job.output.prepared) as temporary:
        copyfile(job.settings["staged"], temporary)


run_job(snakemake, main)
