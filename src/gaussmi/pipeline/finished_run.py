"""Reading a finished run's folder, whichever release wrote it."""

from collections.abc import Iterator, MutableMapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from gaussmi.core.atomic import sha256_of
from gaussmi.core.dataset import Dataset
from gaussmi.core.errors import InputError
from gaussmi.outputs.report.report_inputs import Findings
from gaussmi.pipeline.earlier_releases import plan_from_events, with_arms_named, with_ends_of_records, with_exclusions
from gaussmi.pipeline.run_plan import block_label, block_numbers
from gaussmi.pipeline.store import load, load_imputations
from gaussmi.pipeline.verify import read_manifest
from gaussmi.stages.results import Results
from gaussmi.stages.study_plan import StudyPlan
from gaussmi.study.documents import Document, validate
from gaussmi.study.schema import Study

PLAN = "prepared/plan.json"  # which releases 0.1.0 and 0.2.0 did not write


class FinishedRun:
    """Each file is checked against the manifest as it is read."""

    def __init__(self, folder: Path):
        self.folder, self.manifest = folder, read_manifest(folder)
        if self.manifest["kind"] != "study":
            raise InputError(f"{folder}: holds a simulation. Its results are in measures.csv.")
        self.study = validate(Study, Document(self.manifest["study"], "the recorded study"))
        self.artifacts: dict[str, Any] = self.manifest["artifacts"]

    def path(self, name: str) -> Path:
        path = self.folder / name
        if not path.is_file() or sha256_of(path) != self.artifacts[name]["sha256"]:
            raise InputError(f"{path}: is missing, or is not as the run left it. Run the study again to remake it.")
        return path

    def read(self, name: str) -> Any:
        return load(self.path(name))

    @cached_property
    def dataset(self) -> Dataset:
        dataset: Dataset = self.read("prepared/dataset.npz")
        if PLAN in self.artifacts:
            return dataset
        return with_exclusions(with_ends_of_records(dataset) if self.study.data.terminal else dataset)

    @cached_property
    def plan(self) -> StudyPlan:
        if PLAN not in self.artifacts:
            return plan_from_events(self.study, self.read("prepared/events.json"))
        plan: StudyPlan = self.read(PLAN)
        return plan

    @cached_property
    def results(self) -> Results:
        results: Results = self.read("results.json")
        if all(entry.pooled.meanings for entry in results.entries):
            return results
        from gaussmi.pipeline.released_terms import with_terms_read  # which needs formulaic

        return with_terms_read(results, self.study, self.dataset)

    @cached_property
    def findings(self) -> Findings:
        arms = self.read("prepared/arms.npz")
        if not arms.name and len(arms.labels) > 1:
            arms = with_arms_named(arms, self.study, self.dataset)
        return Findings(self.study, self.dataset, arms, self.results)

    @cached_property
    def folders(self) -> dict[str, str]:
        """The folder of each method and scenario that has completed data."""
        names = self.artifacts["results.json"]["settings"]["names"]
        found = {name: name for name in names["methods"]} | {name: part for part, name in names["scenarios"].items()}
        return {name: part for name, part in found.items() if f"{part}/summary.json" in self.artifacts}

    def summary(self, source: str) -> Any:
        return self.read(f"{self.folders[source]}/summary.json")

    @property
    def blocks(self) -> tuple[range, ...]:
        start = f"{self.study.imputation.methods[0]}/imputed/"
        found = (block_numbers(Path(name).stem) for name in self.artifacts if name.startswith(start))
        return tuple(sorted(found, key=lambda block: block.start))


@dataclass
class StoredTables(MutableMapping[str, Any]):
    """A run's completed wide tables by method or scenario, read when they are first asked for."""

    run: FinishedRun

    def __post_init__(self) -> None:
        self.read: dict[str, Any] = {}

    def __getitem__(self, source: str) -> Any:
        if source not in self.read:
            names = (f"{self.run.folders[source]}/imputed/{block_label(block)}.npz" for block in self.run.blocks)
            self.read[source] = [one for _, one in load_imputations(*map(self.run.path, names))]
        return self.read[source]

    def __setitem__(self, source: str, tables: Any) -> None:
        self.read[source] = tables

    def __delitem__(self, source: str) -> None:
        del self.read[source]

    def __iter__(self) -> Iterator[str]:
        return iter(self.run.folders)

    def __len__(self) -> int:
        return len(self.run.folders)
