"""Write the performance measures, and the replicates' failures and warnings."""

from gaussmi.outputs.tables.delimited import write_table
from gaussmi.pipeline.job import run_job
from gaussmi.simulation.measures import read_tables, score, tally_events


def main(job):
    replicates = read_tables(job.input.replicates)
    tables = score(replicates, job.settings["targets"]), tally_events(replicates)
    for path, table in zip((job.output.measures, job.output.events), tables, strict=True):
        write_table(path, list(table.columns), table.itertuples(index=False))


run_job(snakemake, main)
