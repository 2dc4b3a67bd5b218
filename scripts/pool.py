"""Save the pooled results and the events."""

from pathlib import Path

from gaussmi.export.delimited import write_table
from gaussmi.pipeline.job import run_job
from gaussmi.pipeline.store import load, load_imputations, save
from gaussmi.stages.moments import correlation_events
from gaussmi.stages.pool import pool


def main(job):
    names = job.params.settings["names"]
    analyses, methods = names["analyses"], names["methods"]
    fits = {name: dict(load(path)) for name, path in zip(analyses.values(), job.input.available, strict=True)}
    for path in job.input.fits:
        source, _, analysis, _ = Path(path).parts
        fits[analyses[analysis]].setdefault(names["scenarios"].get(source, source), []).extend(load(path).values())
    designs = dict(zip(analyses.values(), map(load, job.input.designs), strict=True))
    grids = []
    for path in job.input.plans:
        blocks = [block for block in job.input.grids if Path(block).parts[0] == Path(path).stem]
        grids.append((load(path), [one for _, one in load_imputations(*blocks)]))
    events = [
        *load(job.input.events),
        *correlation_events(methods, load(job.input.panel), lambda: load(job.input.tetrachoric)),
    ]
    events += [event for path in job.input.summaries for event in load(path).events]

    results = pool(fits, designs, grids, events)
    save(job.output.results, results)
    for name, table in results.tables().items():
        if path := job.output.get(name):
            write_table(path, table.columns, table.rows)
    if path := job.output.get("workbook"):
        from gaussmi.export.workbook import write_workbook

        write_workbook(path, results.tables())


run_job(snakemake, main)
