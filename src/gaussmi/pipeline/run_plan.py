"""The plan of a run: which files it makes, and the slice of the settings that each rule depends on.

Snakemake reruns whatever follows a rerun job, yet a changed formula must not impute again unless it changes
the predictors. Only the data can tell, so planning reads them and stages each prepared file under the digest
of its content. The prepare rule then has one job for each file, which reruns only if that digest changes.
"""

import json
import re
from collections.abc import Callable, Iterable
from dataclasses import asdict, dataclass, field
from math import ceil
from typing import Any

from gaussmi.core.safe_text import slug

STATE = ".gaussmi"  # the folder of a run's lock, plan and job records
STAGED = f"{STATE}/staged"
FOLDERS = ("prepared", "correlations", "available", "figures", "logs", "benchmarks", "replicates")
EXPORTS = {"mice": "mice.csv", "stata": "stata.dta", "sas": "sas.csv"}
BASE_MB, BASE_MINUTES = 600, 10
MB_PER_MILLION_CELLS, MINUTES_PER_MILLION_CELLS = 500, 10


def path_name(name: str) -> str:
    """Return a user's name for a scenario or analysis as part of a path in the results folder."""
    return slug(name, reserved=FOLDERS)


def block_label(numbers: range) -> str:
    return f"{numbers[0]:04d}-{numbers[-1]:04d}"


def block_numbers(label: str) -> range:
    first, last = map(int, label.split("-"))
    return range(first, last + 1)


def _doubling(first: float) -> Callable[..., int]:
    """Return a resource that doubles at each retry."""
    return lambda wildcards, attempt: ceil(first * 2 ** (attempt - 1))


@dataclass(frozen=True)
class RunPlan:
    """Plain data, so that it passes to Snakemake as its configuration. Keys of the dicts are slugs."""

    kind: str  # study, simulation or self-check
    source: dict[str, Any]  # the resolved study or design, the seed, versions and the input file
    blocks: list[str]
    cells: int
    shared: dict[str, Any] = field(default_factory=dict)  # settings by rule name
    methods: dict[str, dict[str, Any]] = field(default_factory=dict)
    analyses: dict[str, dict[str, Any]] = field(default_factory=dict)
    scenarios: dict[str, dict[str, Any]] = field(default_factory=dict)
    staged: dict[str, str] = field(default_factory=dict)  # by file in prepared/
    output: dict[str, Any] = field(default_factory=dict)

    def to_json(self) -> str:
        return json.dumps(asdict(self))

    @classmethod
    def from_json(cls, text: str) -> "RunPlan":
        return cls(**json.loads(text))

    @property
    def grids(self) -> list[str]:
        return [name for name, scenario in self.scenarios.items() if scenario.get("analysis")]

    @property
    def sources(self) -> list[str]:
        """The methods and scenarios that have completed data."""
        return [*self.methods, *(name for name in self.scenarios if name not in self.grids)]

    def pattern(self, names: Iterable[str]) -> str:
        """Return a wildcard constraint that matches these names only."""
        return "|".join(map(re.escape, names)) or "(?!)"

    def methods_that(self, *, gaussian: bool) -> str:
        return self.pattern(name for name, method in self.methods.items() if method["gaussian"] == gaussian)

    def base(self, wildcards: Any) -> str:
        """Return the method whose draws a job's source rests on."""
        return str(self.scenarios.get(wildcards.source, {}).get("method", wildcards.source))

    def of_base(self, template: str) -> Callable[[Any], str]:
        """Return an input function for a file of that method; a scenario's own analysis may be named too."""

        def path(wildcards: Any) -> str:
            analysis = self.scenarios.get(wildcards.source, {}).get("analysis")
            return template.format(base=self.base(wildcards), analysis=analysis, block=wildcards.get("block"))

        return path

    def gaussianized(self, wildcards: Any) -> list[str]:
        return [f"{wildcards.source}/gaussianized.npz"] if self.methods[wildcards.source]["gaussian"] else []

    def settings(self, *parts: str) -> Callable[[Any], dict[str, Any]]:
        """Return a params function for the named parts: `method`, `analysis`, `scenario` or a shared one."""

        def chosen(wildcards: Any) -> dict[str, Any]:
            scenario = self.scenarios.get(wildcards.get("source"), {})
            own: dict[str, Callable[[], Any]] = {
                "method": lambda: self.methods[self.base(wildcards)],
                "analysis": lambda: self.analyses[wildcards.get("analysis") or scenario["analysis"]],
                "scenario": lambda: scenario,
                "source": lambda: self.source,
                "staged": lambda: f"{STAGED}/{self.staged[wildcards.file]}",
                "kind": lambda: self.kind,
            }
            return {
                "code": self.source["code_digest"],
                **{part: own[part]() if part in own else self.shared[part] for part in parts},
            }

        return chosen

    def memory(self, weight: float, cells: int = 0) -> Callable[..., int]:
        """Return a resource function for megabytes. A rule that makes data of its own says how many `cells`."""
        return _doubling(BASE_MB + weight * MB_PER_MILLION_CELLS * (self.cells + cells) / 1e6)

    def minutes(self, weight: float, cells: int = 0) -> Callable[..., int]:
        """Return a resource function for run time."""
        return _doubling(BASE_MINUTES + weight * MINUTES_PER_MILLION_CELLS * (self.cells + cells) / 1e6)

    @property
    def tables(self) -> dict[str, str]:
        """The pool rule's optional outputs."""
        optional = {"tipping_points": "tipping_points.csv"} if self.grids else {}
        return optional | ({"workbook": "results.xlsx"} if "xlsx" in self.output["export"] else {})

    @property
    def data_files(self) -> list[str]:
        """The stacked and exported completed data that the study asks for."""
        names = [f"export/{EXPORTS[form]}" for form in self.output.get("export", ()) if form in EXPORTS]
        names += [f"completed.{form}" for form in [self.output.get("completed", "none")] if form != "none"]
        return [f"{source}/{name}" for name in names for source in self.sources]
