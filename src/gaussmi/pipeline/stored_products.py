"""What the pool stage takes, read from a job's input files."""

from functools import cached_property
from pathlib import PurePath
from typing import Any

from gaussmi.pipeline.store import load, load_imputations


class StoredProducts:
    """The `Products` of `gaussmi.stages.pool`. A file's first folder is its method or scenario."""

    def __init__(self, job: Any):
        self.files, names = job.input, job.settings["names"]
        self.methods, self.analyses = names["methods"], list(names["analyses"].values())
        self.folders = {kind: {name: part for part, name in names[kind].items()} for kind in ("analyses", "scenarios")}

    @cached_property
    def panel(self) -> Any:
        return load(self.files.panel)

    @cached_property
    def designs(self) -> dict[str, Any]:
        return dict(zip(self.analyses, map(load, self.files.designs), strict=True))

    @cached_property
    def inferences(self) -> dict[str, Any]:
        return dict(zip(self.analyses, load(self.files.inferences), strict=True))

    @cached_property
    def departures(self) -> list[Any]:
        return list(map(load, self.files.departures))

    @cached_property
    def prepare_events(self) -> Any:
        return load(self.files.events)

    def correlations(self) -> Any:
        return load(self.files.tetrachoric)

    def method_events(self, method: str) -> Any:
        return load(self.files.summaries[self.methods.index(method)]).events

    def unimputed_fits(self, analysis: str) -> Any:
        return load(self.files.available[self.analyses.index(analysis)])

    def completed_fits(self, source: str, analysis: str) -> list[Any]:
        folder = PurePath(self.folders["scenarios"].get(source, source), "fits", self.folders["analyses"][analysis])
        return [fit for path in self.files.fits if PurePath(path).parent == folder for fit in load(path).values()]

    def grid_fits(self, scenario: str) -> list[Any]:
        blocks = [path for path in self.files.grids if PurePath(path).parts[0] == self.folders["scenarios"][scenario]]
        return [fits for _, fits in load_imputations(*blocks)]

    def bias_checks(self) -> list[Any]:
        return list(map(load, self.files.bias_checks))
