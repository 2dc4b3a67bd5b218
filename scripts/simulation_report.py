"""Write a simulation's report and its figures."""

from pathlib import Path

from gaussmi.outputs.report.simulation_report import SimulationInputs, write_report
from gaussmi.pipeline.job import run_job
from gaussmi.pipeline.manifest import artifacts
from gaussmi.simulation.measures import read_tables


def main(job):
    tables = (read_tables(paths) for paths in ([job.input.measures], [job.input.events], job.input.replicates))
    figures = write_report(
        Path(job.output.html), SimulationInputs(job.settings["source"], *tables, artifacts(job.input))
    )
    return {f"figures/{name}": content for name, content in figures.items()}


run_job(snakemake, main)
