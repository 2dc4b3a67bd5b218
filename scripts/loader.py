"""Write the script that reads one export."""

from pathlib import Path

from gaussmi.core.atomic import write_text
from gaussmi.imputation.methods import keeps_levels
from gaussmi.outputs.tables.loaders import LOADERS
from gaussmi.pipeline.job import run_job
from gaussmi.pipeline.store import load


def main(job):
    loader = LOADERS[Path(job.output.script).name]
    write_text(job.output.script, loader(load(job.input.dataset), keeps_levels(job.wildcards.source)))


run_job(snakemake, main)
