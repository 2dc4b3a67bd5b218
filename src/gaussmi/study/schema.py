"""The whole study: the single source of defaults, validation and the reference page."""

from collections.abc import Iterator
from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from gaussmi.analysis.formulas.syntax import Formula, bare_column, parse
from gaussmi.core.errors import suggestion
from gaussmi.core.expression import Expression, inputs_of, with_inputs
from gaussmi.imputation.methods import METHODS
from gaussmi.imputation.samplers import methods_accepting
from gaussmi.study.analyses import AnalysisEntry, Scenario
from gaussmi.study.data import Data, IntercurrentEvent
from gaussmi.study.derivations import derivations, needed_for
from gaussmi.study.fields import Label, Name, Section, as_list, refuse_repeats
from gaussmi.study.imputation import Imputation


class Output(Section):
    """Which optional files a run writes."""

    completed: Literal["csv", "parquet", "none"] = "csv"
    """The form of each method's stacked completed data."""
    export: Annotated[list[Literal["mice", "stata", "sas", "xlsx", "docx"]], BeforeValidator(as_list)] = []
    """Completed data for other programs, the tables as a workbook, and the results as a Word file."""
    figures: Literal["svg", "pdf"] = "svg"
    """The format in which the report's figures are also saved."""


class Notes(Section):
    """Your own words, shown in the report as plain text."""

    estimand: str = ""
    """What the analysis is meant to estimate."""
    missingness: str = ""
    """Why values are missing."""


class Published(Section):
    """Printed results that the report shows beside this run's."""

    source: Name
    """Where they were printed."""
    analysis: Name = "main"
    """The analysis that they belong to."""
    method: Name = "available"
    """The method to set them beside."""
    values: dict[Name, Annotated[list[float], BeforeValidator(as_list), Field(min_length=1, max_length=2)]]
    """Each term's estimate, or `[estimate, standard error]`."""
    note: str = ""
    """What a reader needs to compare them."""


class Study(Section):
    """The top level of a study file."""

    name: Name = "study"
    """Names the report and the results folder. The default is the file's name."""
    description: str = ""
    """Shown at the top of the report: say here where the data come from."""
    data: Data
    derive: dict[Name, Label] = Field(default={}, max_length=100)
    """New columns, such as `responder: score <= 0.5 * base`. They are computed in the observed data and in every
    completed set, and never imputed themselves.
    """
    intercurrent: list[IntercurrentEvent] = []
    """Of a subject's events the earliest decides, but a composite one overrides an earlier treatment policy."""
    imputation: Imputation = Field(default_factory=Imputation)
    analyses: list[AnalysisEntry] = Field(default_factory=lambda: [AnalysisEntry(model="proportions")], min_length=1)
    """The models to fit. The default is the proportions."""
    sensitivity: list[Scenario] = []
    labels: dict[Name, Label] = {}
    """The report's words for columns. The default is the data file's own label, or the name. A key such as `arm=1`
    names one level.
    """
    output: Output = Field(default_factory=Output)
    notes: Notes = Field(default_factory=Notes)
    published: list[Published] = []

    @property
    def shown_by(self) -> str | None:
        """The column that the study itself treats as its groups, if any."""
        return next((scenario.group for scenario in self.sensitivity if scenario.group), self.imputation.by_column)

    def formulas(self) -> list[Formula]:
        return [formula for analysis in self.analyses for formula in analysis.formulas()]

    def derivations(self) -> dict[str, Expression]:
        """Return the columns that are worked out in every completed data set."""
        trees = derivations(self.derive, self.analyses)
        for_timing = needed_for(self.timing_columns(), trees)
        if not for_timing:
            return trees
        others = {*trees.keys() - for_timing, *self._columns_named(), self.imputation.by_column or ""}
        needless = for_timing - needed_for(others, trees)
        return {name: tree for name, tree in trees.items() if name not in needless}

    def _columns_named(self) -> Iterator[str]:
        """Yield the columns that the analyses, events, scenarios and lists of predictors use."""
        yield from (name for analysis in self.analyses for name in analysis.columns())
        yield from (name for event in self.intercurrent for name in event.set)
        for scenario in self.sensitivity:
            yield from (*scenario.where, *(scenario.set or ()), *scenario.baseline_columns, scenario.group or "")
        for method in self.imputation.methods:
            for key in ("predictors", "propensity_predictors"):
                for entry in self.imputation.options(method).get(key) or ():
                    yield from self.predictor_formula(entry).columns

    def derived_columns(self) -> list[str]:
        """Return the names in `derive`, but for those that only say when an event happened."""
        trees = self.derivations()
        return [name for name in self.derive if name in trees]

    def timing_columns(self) -> dict[str, str]:
        """Return the columns that say who died or had an event, when, and how long that is known; each with its key."""
        data = self.data
        keys = {name: f"intercurrent '{one.name}'" for one in self.intercurrent for name in (one.at, *one.where)}
        keys |= dict.fromkeys((data.death.at, *data.death.where) if data.death else (), "data.death")
        return keys | dict.fromkeys(filter(None, [data.follow_up_column]), "data.followed_until")

    def written_out(self, name: str) -> Expression:
        """Return a column as a function of the file's columns alone."""
        trees = derivations(self.derive, ())
        return with_inputs(trees[name], self.written_out) if name in trees else ("input", name)

    def sources(self, *names: str) -> Iterator[str]:
        """Yield the file's columns that these are, or are derived from."""
        trees = self.derivations()
        for name in names:
            yield from self.sources(*inputs_of(trees[name])) if name in trees else (name,)

    def responses(self, analysis: AnalysisEntry) -> list[str]:
        """Return an analysis's response, or the columns that it describes."""
        if analysis.formula:
            return [analysis.formulas()[0].response or ""]
        return analysis.variables or self.data.outcomes

    def analysis(self, name: str | None) -> AnalysisEntry:
        """Return the analysis of that name, or the first."""
        for analysis in self.analyses:
            if name in (None, analysis.name):
                return analysis
        raise ValueError(f"there is no analysis '{name}'. {suggestion(name, (a.name for a in self.analyses))}")

    def predictor_formula(self, entry: str) -> Formula:
        """Read one entry of a `predictors` list, which is a listed column or else formula terms."""
        if entry in (*self.data.predictors, *self.data.outcomes):
            return bare_column(entry)
        return parse(entry, two_sided=False)

    def base_method(self, scenario: Scenario) -> str:
        """Return the method whose draws a scenario reuses."""
        able = methods_accepting(scenario.needs)
        for method in self.imputation.methods:
            if method in able and scenario.method in (None, method):
                return method
        raise ValueError(
            f"sensitivity '{scenario.name}' reuses the draws of {' or '.join(able)}, which must be among "
            "imputation.methods (and be its `method`, if it names one)."
        )

    @model_validator(mode="after")
    def _is_coherent(self) -> Self:
        refuse_repeats([analysis.name for analysis in self.analyses], "`analyses` has the name")
        refuse_repeats([scenario.name for scenario in self.sensitivity], "`sensitivity` has the name")
        weighted = ["weighted"] if any(analysis.weighted for analysis in self.analyses) else []
        for scenario in self.sensitivity:
            if scenario.name in (*METHODS, "available", "complete", *weighted):
                raise ValueError(f"sensitivity: '{scenario.name}' is the name of a method; choose another.")
            self.base_method(scenario)
            self.analysis(scenario.analysis)
        for published in self.published:
            self.analysis(published.analysis)
        self._check_responses()
        return self

    def _check_responses(self) -> None:
        data, derived = self.data, self.derivations()
        own = (
            *data.ids,
            data.time,
            *data.outcomes,
            *data.predictors,
            *data.carry,
            *data.sampling_columns,
            ".imp",
            ".id",
        )
        for name in (name for name in (*self.derive, *derived) if name in own):
            raise ValueError(f"derive: the study has a column '{name}' already. Choose another name.")
        responses = [*data.outcomes, *derived]
        refuse_repeats([event.name for event in self.intercurrent], "`intercurrent` has the name")
        if self.intercurrent and not data.time:
            raise ValueError("`intercurrent` needs a time axis.")
        for place, given in (
            *((f"intercurrent '{event.name}'", event.set) for event in self.intercurrent),
            *((f"sensitivity '{scenario.name}'", scenario.set or {}) for scenario in self.sensitivity),
        ):
            for name in (name for name in given if name not in responses):
                raise ValueError(f"{place}: `set` takes the outcome or derived columns. {suggestion(name, responses)}")
        for formula in self.formulas():
            if formula.response is not None and formula.response not in responses:
                raise ValueError(
                    f"the left side of '{formula.text}' must be the outcome, one of data.variables or a column of "
                    f"`derive`. {suggestion(formula.response, responses)}"
                )
            barred = {formula.response, *(data.ids if len(data.ids) == 1 else ()), *data.repeated_outcomes, *data.carry}
            for name in (name for name in formula.columns if name in barred):
                is_repeated = name in data.repeated_outcomes
                remedy = f" For its earlier values, write lag({name}) or first({name})." if is_repeated else ""
                raise ValueError(f"'{name}' cannot be on the right side of '{formula.text}'.{remedy}")
