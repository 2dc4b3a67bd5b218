"""Save the pooled results and the events."""

from gaussmi.outputs.tables.delimited import write_table
from gaussmi.pipeline.job import run_job
from gaussmi.pipeline.store import save
from gaussmi.pipeline.stored_products import StoredProducts
from gaussmi.stages.pool import pool


def main(job):
    results = pool(StoredProducts(job))
    save(job.output.results, results)
    for name, table in results.tables().items():
        if path := job.output.get(name):
            write_table(path, table.columns, table.rows)
    if path := job.output.get("workbook"):
        from gaussmi.outputs.tables.workbook import write_workbook

        write_workbook(path, results.tables())


run_job(snakemake, main)
