"""Write a block of replicates' estimates."""

from gaussmi.outputs.tables.delimited import write_table
from gaussmi.pipeline.job import run_job
from gaussmi.pipeline.run_plan import block_numbers
from gaussmi.pipeline.store import load
from gaussmi.simulation.replicates import COLUMNS, replicate
from gaussmi.simulation.settings import scenario_study


def main(job):
    scenario, setting = job.settings["scenario"], load(job.input.setting)
    study, numbers = scenario_study(scenario, setting), block_numbers(job.wildcards.block)
    write_table(
        job.output.replicates, COLUMNS, (row for k in numbers for row in replicate(setting, study, scenario["seed"], k))
    )


run_job(snakemake, main)
