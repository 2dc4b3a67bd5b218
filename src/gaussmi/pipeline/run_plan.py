"""The plan of a run: which files it makes, and the slice of the settings that each rule depends on.

Snakemake reruns whatever follows a rerun job, yet a changed formula must not impute again unless it changes
the predictors. Only the data can tell, so planning reads them and stages each prepared file under the digest
of its content. The prepare rule then has one job for each file, which reruns only if that digest changes.
"""

import json
import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import asdict, dataclass, field
from hashlib import sha256
from math import ceil
from typing import Any

from gaussmi.core.safe_text import slug

STATE = ".gaussmi"  # the folder of a run's lock, plan and job records
STAGED = f"{STATE}/staged"
FOLDERS = ("prepared", "correlations", "available", "figures", "logs", "benchmarks", "replicates")
EXPORTS = {"mice": ("mice.csv", "mice.R"), "stata": ("stata.dta", "stata.do"), "sas": ("sas.csv", "sas.sas")}
TABLES = ("results.json", "pooled.csv", "events.csv", "joint_tests.csv", "complete_cases.csv")
FIGURES = re.compile(
    r"(trajectories|traces|overview|(forest|visits|trajectories|levels|values|propensities|tipping|performance|estimates|spread)-.+)\.(svg|pdf)"
)
BASE_MB, BASE_MINUTES = 600, 10
MB_PER_MILLION_CELLS, MINUTES_PER_MILLION_CELLS = 500, 10


def path_name(name: str) -> str:
    """Return a user's name for a scenario or analysis as part of a path in the results folder."""
    return slug(name, reserved=FOLDERS)


def path_names(names: Iterable[str], taken: Iterable[str] = ()) -> dict[str, str]:
    """Return each name's part of a path, distinct even on a file system that ignores case."""
    parts, used = {}, {name.casefold() for name in taken}
    for name in names:
        parts[name] = path_name(name)
        if parts[name].casefold() in used:
            parts[name] += f"-{sha256(name.encode()).hexdigest()[:8]}"
        used.add(parts[name].casefold())
    return parts


def on_treatment_name(method: str) -> str:
    """Return the folder of a method's on-treatment model, which has draws and no completed data."""
    return f"{method}-on-treatment"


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
    on_treatment: list[str] = field(default_factory=list)  # the methods that have such a model too
    analyses: dict[str, dict[str, Any]] = field(default_factory=dict)
    scenarios: dict[str, dict[str, Any]] = field(default_factory=dict)
    staged: dict[str, str] = field(default_factory=dict)  # by file in prepared/
    output: dict[str, Any] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)  # from preparing, to show before any job
    prefix: str = ""  # of every path, if the workflow is a Snakemake module

    def to_json(self) -> str:
        return json.dumps(asdict(self))

    @classmethod
    def from_json(cls, text: str) -> "RunPlan":
        return cls(**json.loads(text))

    @property
    def grids(self) -> list[str]:
        return [name for name, scenario in self.scenarios.items() if scenario.get("analysis")]

    @property
    def checked(self) -> list[str]:
        """The methods that have a bias check."""
        return list(self.shared.get("checked", ()))

    @property
    def models(self) -> dict[str, dict[str, Any]]:
        """All that have a pilot and draws, with their settings: the methods, and their on-treatment models."""
        return self.methods | {on_treatment_name(method): self.methods[method] for method in self.on_treatment}

    @property
    def sources(self) -> list[str]:
        """The methods and scenarios that have completed data."""
        return [*self.methods, *(name for name in self.scenarios if name not in self.grids)]

    def pattern(self, names: Iterable[str]) -> str:
        """Return a wildcard constraint that matches these names only."""
        return "|".join(map(re.escape, names)) or "(?!)"

    def methods_that(self, *, gaussian: bool) -> str:
        return self.pattern(name for name, method in self.models.items() if method["gaussian"] == gaussian)

    def base(self, wildcards: Any) -> str:
        """Return the method whose draws a job's source rests on."""
        return str(self.scenarios.get(source := wildcards.get("source"), {}).get("method", source))

    def of_base(self, template: str) -> Callable[[Any], str]:
        """Return an input function for a file of that method; a scenario's own analysis may be named too."""

        def path(wildcards: Any) -> str:
            analysis = self.scenarios.get(wildcards.source, {}).get("analysis")
            return template.format(base=self.base(wildcards), analysis=analysis, block=wildcards.get("block"))

        return path

    def of_on_treatment(self, template: str) -> Callable[[Any], list[str]]:
        """Return an input function for a file of the on-treatment model, if the source is its method or reads it."""

        def paths(wildcards: Any) -> list[str]:
            scenario = self.scenarios.get(wildcards.source, {})
            if wildcards.source not in self.on_treatment and not scenario.get("on_treatment"):
                return []
            return [template.format(model=on_treatment_name(self.base(wildcards)), block=wildcards.get("block"))]

        return paths

    def gaussianized(self, wildcards: Any) -> list[str]:
        return [f"{wildcards.source}/gaussianized.npz"] if self.models[wildcards.source]["gaussian"] else []

    def settings(self, *parts: str) -> Callable[[Any], dict[str, Any]]:
        """Return a params function for the named parts: `method`, `analysis`, `scenario` or a shared one."""

        def chosen(wildcards: Any) -> dict[str, Any]:
            scenario = self.scenarios.get(wildcards.get("source"), {})
            own: dict[str, Callable[[], Any]] = {
                "method": lambda: self.models[self.base(wildcards)],
                "analysis": lambda: self.analyses[wildcards.get("analysis") or scenario["analysis"]],
                "scenario": lambda: scenario,
                "source": lambda: self.source,
                "staged": lambda: f"{STAGED}/{self.staged[wildcards.get('file')]}",
                "kind": lambda: self.kind,
                "analyses": lambda: self.analyses,
                "blocks": lambda: self.blocks,
            }
            return {
                "code": self.source["code_digest"],
                **({"prefix": self.prefix} if self.prefix else {}),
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
        optional |= {"bias_check": "bias_check.csv"} if self.checked else {}
        return optional | ({"workbook": "results.xlsx"} if "xlsx" in self.output["export"] else {})

    @property
    def data_files(self) -> list[str]:
        """The stacked and exported completed data that the study asks for."""
        names = [f"export/{file}" for form in self.output.get("export", ()) for file in EXPORTS.get(form, ())]
        names += [f"completed.{form}" for form in [self.output.get("completed", "none")] if form != "none"]
        return [f"{source}/{name}" for name in names for source in self.sources]

    @property
    def documents(self) -> list[str]:
        return ["results.docx"] if "docx" in self.output.get("export", ()) else []

    def _study_outputs(self) -> Iterator[str]:
        yield from (f"prepared/{file}" for file in self.staged)
        yield from ("correlations/moments.json", "correlations/tetrachoric.json", "available/missingness.json")
        yield from (f"available/fits/{analysis}.json" for analysis in self.analyses)
        for name, method in self.models.items():
            yield from (f"{name}/pilot.npz", *([f"{name}/gaussianized.npz"] if method["gaussian"] else []))
            yield from (f"{name}/draws/{block}.npz" for block in self.blocks)
        for name in self.sources:
            yield f"{name}/summary.json"
            for block in self.blocks:
                yield from (
                    f"{name}/imputed/{block}.npz",
                    *(f"{name}/fits/{one}/{block}.json" for one in self.analyses),
                )
        yield from (f"{name}/grid/{block}.npz" for name in self.grids for block in self.blocks)
        yield from (f"{name}/bias_check.json" for name in self.checked)
        yield from (*TABLES, *self.tables.values(), *self.data_files, *self.documents)

    def outputs(self) -> list[str]:
        """Return every file that the rules write, apart from figures, logs and benchmarks."""
        if self.kind == "study":
            return [*self._study_outputs(), "report.html", "manifest.json"]
        replicates = [f"replicates/{name}/{block}.csv" for name in self.scenarios for block in self.blocks]
        settings = [f"prepared/scenarios/{name}.npz" for name in self.scenarios]
        return [*settings, *replicates, "measures.csv", "events.csv", "report.html", "manifest.json"]

    def could_draw(self, name: str) -> bool:
        """Return whether the report might save a figure under this name."""
        found = FIGURES.fullmatch(name)
        if not found or found[3] != self.output.get("figures", "svg"):
            return False
        if self.kind != "study":
            return found[2] in ("performance", "estimates", "spread")
        named = [*self.shared["names"]["analyses"].values(), *self.shared["names"]["scenarios"].values(), *self.methods]
        is_levels = found[2] == "levels" and found[1].endswith(tuple(self.sources))
        return not found[2] or is_levels or found[1] in {slug(f"{found[2]}-{own}") for own in named}
