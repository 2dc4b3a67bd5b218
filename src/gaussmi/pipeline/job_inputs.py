"""The stages' arguments, loaded from a job's input files and settings."""

from collections.abc import Iterator
from typing import Any

from gaussmi.analysis.specification import Analysis
from gaussmi.core.dataset import Dataset
from gaussmi.pipeline.store import load, load_imputations
from gaussmi.stages.impute import Imputing


def imputing(job: Any) -> Imputing:
    method = job.settings["method"]
    return Imputing(load(job.input.predictors), method["seed"], method["options"], load(job.input.panel))


def analysis(job: Any) -> Analysis:
    return Analysis(**job.settings["analysis"])


def completed_datasets(job: Any, dataset: Dataset, *blocks: str) -> Iterator[tuple[int, Dataset]]:
    """Yield each completed data set of these blocks, with its number."""
    panel = load(job.input.panel)
    for number, completed in load_imputations(*blocks):
        yield number, panel.complete(dataset, completed.values, completed.overrides)
