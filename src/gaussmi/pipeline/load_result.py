"""`gaussmi.load`: a results folder as the library's Result."""

import os
from pathlib import Path

from gaussmi.api import Result
from gaussmi.pipeline.finished_run import FinishedRun, StoredTables
from gaussmi.stages.in_memory import Run
from gaussmi.stages.prepare.prepared import Prepared


def load(folder: str | os.PathLike[str]) -> Result:
    """Open the finished run of any release. Nothing is computed again, and the input file is not needed."""
    stored = FinishedRun(Path(folder))
    findings, panel, events = stored.findings, stored.read("prepared/panel.npz"), stored.read("prepared/events.json")
    arm = findings.arms.name if findings.arms.is_compared else None
    prepared = Prepared(stored.dataset, panel, {}, {}, {}, {}, {}, stored.blocks, events, arm, stored.plan)
    summaries = {source: stored.summary(source) for source in stored.folders}
    logged = {method: summaries[method].events for method in stored.study.imputation.methods}
    run = Run(stored.study, prepared, completed=StoredTables(stored), logged=logged)
    return Result(run, findings.results, stored.manifest, summaries)
