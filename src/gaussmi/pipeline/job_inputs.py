"""The stages' arguments, loaded from a job's input files and settings."""

from collections.abc import Iterator
from pathlib import PurePath
from typing import TYPE_CHECKING, Any

from gaussmi.analysis.specification import Analysis
from gaussmi.core.dataset import Dataset
from gaussmi.pipeline.store import load, load_imputations
from gaussmi.stages.impute import Imputing

if TYPE_CHECKING:
    from gaussmi.outputs.report.report_inputs import ReportInputs
    from gaussmi.stages.bias_check.repeats import Analysed


def imputing(job: Any, plan: str | None = None) -> Imputing:
    """Return the job's method at work, by its own plan or by that in another file."""
    method = job.settings["method"]
    return Imputing.of(load(plan or job.input.predictors), method["seed"], method["options"], load(job.input.panel))


def analysis(job: Any) -> Analysis:
    return Analysis(**job.settings["analysis"])


def analysed(job: Any) -> "list[Analysed]":
    """Return every analysis with its design, and its fits from all the blocks."""
    from gaussmi.stages.bias_check.repeats import Analysed  # which the other jobs are spared

    found = []
    for (folder, settings), design in zip(job.settings["analyses"].items(), job.input.designs, strict=True):
        blocks = [path for path in job.input.fits if PurePath(path).parent.name == folder]
        fits = [fit for block in blocks for fit in load(block).values()]
        found.append(Analysed(Analysis(**settings), load(design), fits))
    return found


def completed_datasets(job: Any, dataset: Dataset, *blocks: str) -> Iterator[tuple[int, Dataset]]:
    """Yield each completed data set of these blocks, with its number."""
    panel = load(job.input.panel)
    for number, completed in load_imputations(*blocks):
        yield number, completed.dataset(panel, dataset)


def report_inputs(job: Any) -> "ReportInputs":
    from gaussmi.outputs.report.report_inputs import ReportInputs  # which the other jobs are spared
    from gaussmi.pipeline.manifest import artifacts
    from gaussmi.study.schema import Study

    files = job.input
    source = job.settings["source"]
    scenarios = job.settings["names"]["scenarios"]
    folders = {PurePath(path).parts[0]: load(path) for path in files.summaries}
    return ReportInputs(
        study=Study.model_validate(source["study"]),
        dataset=load(files.dataset),
        arms=load(files.arms),
        results=load(files.results),
        plan=load(files.plan),
        missingness=load(files.missingness),
        summaries={scenarios.get(folder, folder): summary for folder, summary in folders.items()},
        source=source,
        artifacts=artifacts(files),
    )
