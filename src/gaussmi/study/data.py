"""The `data` section of a study."""

import itertools
from typing import Annotated, Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from gaussmi.core import limits
from gaussmi.core.dataset import POINT_NUMBER, Kind, label_key
from gaussmi.study.data_files import FilePath, Joins, Spread
from gaussmi.study.fields import Label, Labels, Name, Names, Section, refuse_repeats

LEFT_OUT = "except"  # the one key of a `visits` that lists those to leave out


class Bounds(Section):
    """A range of numbers, ends included."""

    min: float | None = None
    """The least value kept."""
    max: float | None = None
    """The greatest value kept."""


Conditions = dict[Name, Bounds | Labels]


class Death(Section):
    """Deaths that the file holds as a time, and perhaps a status."""

    at: Name
    """The column of times, which may hold dates or be derived. It is empty for survivors, unless there is a `where`."""
    where: Conditions = {}
    """Who died, as in `{status: [2]}`, if `at` has a time for the others too."""
    level: Literal[False] | Label | None = Field(default=None, union_mode="left_to_right")
    """The absorbing level that stands for death, if there are two; or `false` if none does."""

    @field_validator("level", mode="before")
    @classmethod
    def _zero_is_a_level(cls, level: Any) -> Any:
        if isinstance(level, str) and level.casefold() == "false":
            return False
        return "0" if level == 0 and level is not False else level


class Data(Section):
    """Where the data are, and what their columns mean."""

    path: FilePath | None = None
    """The data file, relative to the study file."""
    download: Literal["schizophrenia", "nychanes-2013"] | None = None
    """Instead of `path`: a data set fetched by `gaussmi download`."""
    join: Joins = []
    """Further files, such as ADSL or a survey's weights, whose columns the study uses like its own."""
    recode: dict[Name, dict[Label, Label]] = {}
    """Values to replace before a column is read, as in `{age: {89 or Older: 89}}`. `""` is an empty cell."""
    spread: Spread | None = None
    """Makes a column of each parameter, in a file that has a row for each."""
    id: Name | Annotated[list[Name], Field(min_length=1)] | None = None
    """The column that identifies a subject, or several that do together. Optional where each row is one subject."""
    time: Name | None = None
    """The column of visits. In a wide file, the name to give it."""
    outcome: Name | Annotated[list[Name], Field(min_length=1, max_length=limits.OUTCOMES)] | None = None
    """The binary or ordinal column, or a score; or a list of several. In a wide file, the name to give each."""
    arm: Literal[False] | Name | None = Field(default=None, union_mode="left_to_right")
    """The column that the study compares, or `false` if there is none. It predicts the outcome in the imputation, and
    with over two values it is a factor, however it is coded. By default it follows from the analyses.
    """
    covariates: Names = []
    """Columns that predict the outcome in the imputation. A formula may use further columns."""
    levels: dict[Name, Labels] | Labels | None = None
    """The outcome's levels, lowest first; or a mapping from any columns to theirs. A factor's first level is its
    reference.
    """
    columns: dict[Name, dict[Name, Label]] | dict[Name, Label] | None = None
    """For a wide file: each outcome column and its time. With several outcomes, such a mapping for each."""
    variables: Names | None = None
    """For one row per subject and no time: the columns to impute. Replaces `time` and `outcome`."""
    types: dict[Name, Kind] = {}
    """A column's type, where the guess is wrong. A `continuous` outcome is imputed as a score."""
    bounds: dict[Name, Annotated[list[float], Field(min_length=2, max_length=2)]] = {}
    """For continuous columns: the least and greatest value. Imputed values stay inside."""
    weights: Name | None = None
    """The column of sampling weights."""
    strata: Name | None = None
    """The column of a survey's strata."""
    cluster: Name | None = None
    """The column of clusters or primary sampling units, which are nested in the strata."""
    lone_units: Literal["error", "centre"] = "error"
    """For a stratum with one unit: `error`, or `centre`, which measures that unit from the mean of all."""
    carry: Names = []
    """Columns copied to the completed data, and neither used nor imputed."""
    missing: dict[Name, Labels] | Labels | None = None
    """Further codes for a missing value, for all columns but `id` and `time` or by column. An empty list says that
    codes such as 999 are real values.
    """
    not_applicable: Labels = []
    """Outcome codes for cells that must not be imputed."""
    terminal: Labels = []
    """Outcome codes, such as death, from which on no cell is imputed."""
    absorbing: Labels = []
    """Levels of the outcome, such as death, that hold at every later visit once they are seen or imputed. Each must be
    the lowest or the highest.
    """
    death: Death | None = None
    """From each death on, cells are not imputed; or they take the `absorbing` level, if there is one."""
    followed_until: Name | None = None
    """How long deaths and intercurrent events are known: `last_visit`, `end`, or a column of times. Later deaths and
    composite events are imputed. The default is `end`, but `last_visit` for an `absorbing` level.
    """
    asked_if: dict[Name, dict[Name, Bounds | Labels]] = {}
    """For the outcome or a variable: conditions as in `where`. An empty cell whose row fails them is not imputed."""
    visits: dict[Label, Label | Labels] | Labels | None = None
    """The visits to keep, in order; or `{except: [...]}`, for all but these. As a mapping from the file's labels to
    visits, several labels may be one visit.
    """
    rows: dict[Name, Bounds | Labels] = {}
    """Keep the rows whose values in each column are among these, or within `{min, max}`. `""` is an empty cell. No
    subject is lost.
    """
    at_baseline: Names = []
    """Covariates that take each subject's first observed value."""
    where: dict[Name, Bounds | Labels] = {}
    """Keep the subjects whose values in each column are among these, or within `{min, max}`."""
    monotone_only: bool = False
    """Keep only subjects who are seen at the first visit and never return after missing one."""
    cut: list[float] | None = Field(default=None, min_length=1)
    """Cut a numeric outcome into levels 1, 2, ... A value equal to a cut goes to the level above."""
    windows: dict[Label, Annotated[list[float], Field(min_length=2, max_length=3)]] | None = None
    """Each planned visit's first and last day, and perhaps its target day, when `time` holds actual days or dates."""
    origin: Name | None = None
    """With `windows`: the column of each subject's day 0. For dates the default is the subject's first date."""
    date_format: str | None = None
    """With `windows`: how dates are written if not as 2024-03-31, such as `'%d/%m/%Y'`."""
    window_choice: Literal["first", "last", "nearest"] | None = None
    """Which row to keep when a subject has several in one window. By default that is an error."""
    sheet: Name | None = None
    """The sheet of a workbook (its name, or its number from 1), or the object in an R data file."""
    header: bool | None = None
    """Whether the file has a row of column names. Found out by default."""
    names: Names | None = None
    """The column names of a file that has none. The default is V1, V2, ..."""
    delimiter: str | None = None
    """One character, `tab` or `whitespace`. Found out by default."""
    decimal: Literal[".", ","] | None = None
    """The decimal mark. Found out by default."""
    encoding: str | None = None
    """The text encoding, such as `cp1250`. Found out by default."""

    @property
    def outcomes(self) -> list[str]:
        return self.variables or self.repeated_outcomes

    @property
    def repeated_outcomes(self) -> list[str]:
        return [self.outcome] if isinstance(self.outcome, str) else self.outcome or []

    @property
    def wide_columns(self) -> dict[str, dict[str, str]]:
        """For each outcome of a wide file: its columns, and the time of each."""
        found: dict[str, dict[str, str]] = {}
        for name, given in (self.columns or {}).items():
            if isinstance(given, dict):
                found[name] = given
            else:
                found.setdefault(self._outcome_of(name), {})[name] = given
        return found

    def _outcome_of(self, column: str) -> str:
        """Return the only outcome, or else the one with the longest name that is part of the column's."""
        outcomes = self.repeated_outcomes
        fitting = [name for name in outcomes if len(outcomes) == 1 or name.casefold() in column.casefold()]
        if not fitting:
            raise ValueError(
                f"`columns` does not say which outcome '{column}' is of. Put each outcome's columns under its name, "
                f"as in {{{outcomes[0]}: {{{column}: 1}}}}."
            )
        return max(fitting, key=len)

    @property
    def outcome_columns(self) -> list[str]:
        """The file's columns that hold the outcomes."""
        return [name for own in self.wide_columns.values() for name in own] or self.outcomes

    @property
    def wide_times(self) -> list[str]:
        """The times of a wide file, in the order of the outcome that has the most."""
        fullest_first = sorted(self.wide_columns.values(), key=len, reverse=True)
        return list(dict.fromkeys(time for own in fullest_first for time in own.values()))

    @property
    def arm_column(self) -> str | None:
        return self.arm or None

    @property
    def predictors(self) -> list[str]:
        """The listed covariates, led by the arm if it is not among them."""
        return [self.arm, *self.covariates] if self.arm and self.arm not in self.covariates else self.covariates

    @property
    def follow_up_column(self) -> str | None:
        return None if self.followed_until in ("last_visit", "end") else self.followed_until

    @property
    def level_of_death(self) -> str | None:
        """The absorbing level that `death` gives, or None if it makes cells terminal."""
        if not self.death or not self.absorbing or self.death.level is False:
            return None
        return self.absorbing[0] if self.death.level is None else self.death.level

    @property
    def ids(self) -> list[str]:
        return [self.id] if isinstance(self.id, str) else self.id or []

    @property
    def sampling_columns(self) -> dict[str, str]:
        """The columns of the sampling design, each with its key."""
        return {name: f"data.{key}" for key in ("weights", "strata", "cluster") if (name := getattr(self, key))}

    @property
    def left_out_visits(self) -> list[str]:
        if not isinstance(self.visits, dict) or list(self.visits) != [LEFT_OUT]:
            return []
        given = self.visits[LEFT_OUT]
        return [given] if isinstance(given, str) else given

    @property
    def keeps_unseen_subjects(self) -> bool:
        """Whether the file is evidently a trial's, in which a subject who was never seen is still one to impute."""
        return bool(self.rows or self.visit_of or self.spread or any(join.adds_subjects for join in self.join))

    @property
    def visit_of(self) -> dict[str, str]:
        """The visit that each of the file's labels stands for, if `visits` is a mapping in either direction."""
        pairs = self.visits.items() if isinstance(self.visits, dict) and not self.left_out_visits else ()
        return {old: new for a, b in pairs for old, new in ([(a, b)] if isinstance(b, str) else [(x, a) for x in b])}

    @property
    def kept_visits(self) -> list[str]:
        if not isinstance(self.visits, dict):
            return self.visits or []
        visits = list(dict.fromkeys(self.visit_of.values()))
        return sorted(visits, key=float) if all(map(POINT_NUMBER.fullmatch, visits)) else visits

    def levels_of(self, name: str) -> list[str] | None:
        if isinstance(self.levels, dict):
            return self.levels.get(name)
        return self.levels if name in self.outcomes else None

    @field_validator("arm", mode="before")
    @classmethod
    def _false_in_any_case(cls, arm: Any) -> Any:
        return False if isinstance(arm, str) and arm.casefold() == "false" else arm

    def _check_outcomes(self) -> None:
        for own in self.wide_columns.values():
            refuse_repeats(list(own.values()), "`columns` has the time")
        refuse_repeats(self.outcome_columns, "`columns` lists")
        if self.columns and (unmatched := sorted(set(self.outcomes) ^ set(self.wide_columns))):
            raise ValueError(f"`outcome` and `columns` must name the same outcomes, and only one has '{unmatched[0]}'.")
        if len(self.repeated_outcomes) < 2:
            return
        if self.cut:
            raise ValueError("`cut` divides one score, and `outcome` lists several. Derive the levels instead.")
        if self.absorbing:
            raise ValueError(
                "`absorbing` is for one outcome, since the others have no value after it. Declare the deaths with "
                "`terminal` or `death`, and give them the worst value with a composite intercurrent event."
            )

    def _check_files(self) -> None:
        for join in self.join:
            if not join.pairs(self.ids):
                raise ValueError("`join` matches on `id`, and there is none. Give `id`, or the join's `key`.")
            if join.adds_subjects and set(join.pairs(self.ids)) != set(self.ids):
                raise ValueError("a join with `adds_subjects` must match on `id`, since its rows are then subjects.")
        if self.spread and (self.columns or not self.ids):
            raise ValueError("`spread` is for a long file, with `id` and without `columns`.")

    @model_validator(mode="after")
    def _is_coherent(self) -> Self:
        self._check_files()
        if self.arm and (self.types.get(self.arm) == "continuous" or self.arm in self.bounds):
            raise ValueError(f"the arm '{self.arm}' is a factor, so it cannot be continuous or have bounds.")
        if self.path and self.download:
            raise ValueError("give `path` or `download`, not both.")
        if self.variables is not None:
            for key in (
                "time",
                "outcome",
                "columns",
                "visits",
                "windows",
                "monotone_only",
                "terminal",
                "absorbing",
                "death",
                "followed_until",
            ):
                if getattr(self, key):
                    raise ValueError(f"`variables` is for data with no time axis, so `{key}` does not apply.")
            if self.cut and len(self.variables) > 1:
                raise ValueError("`cut` divides one score, and `variables` lists several.")
            if not self.variables:
                raise ValueError("`variables` is empty.")
        else:
            for key in ("time", "outcome") if self.columns else ("id", "time", "outcome"):
                if getattr(self, key) is None:
                    raise ValueError(f"`{key}` is required (or `variables`, for data with no time axis).")
        roles = [self.ids[0] if len(self.ids) == 1 else None, self.time, *self.outcomes, *self.predictors, *self.carry]
        refuse_repeats([name for name in roles if name], "a column can have one role, but the study lists")
        if reserved := {".imp", ".id"} & set(roles):
            raise ValueError(f"the column name '{reserved.pop()}' is reserved for the completed data; rename it.")
        self._check_outcomes()
        refuse_repeats(self.kept_visits, "`visits` lists")
        refuse_repeats(self.ids, "`id` lists")
        if self.visit_of and (self.windows or self.columns):
            raise ValueError("with `windows` or `columns`, `visits` must be a list.")
        if taken := set(self.at_baseline) & {self.time, *self.outcomes, *self.carry}:
            raise ValueError(f"`at_baseline` is for covariates, and '{taken.pop()}' is not one.")
        for levels in self.levels.values() if isinstance(self.levels, dict) else filter(None, [self.levels]):
            refuse_repeats(levels, "`levels` lists")
        if any(low >= high for low, high in self.bounds.values()):
            raise ValueError("each of `bounds` must be [least, greatest].")
        if taken := set(self.sampling_columns) & {self.time, *self.outcomes}:
            raise ValueError(f"'{taken.pop()}' is the time or an outcome, so it cannot be part of the sampling design.")
        if self.death and self.death.level is None and len(self.absorbing) > 1:
            raise ValueError("two levels absorb, so say in `death.level` which is death; or `false` for neither.")
        if self.death and self.death.level and label_key(self.death.level) not in map(label_key, self.absorbing):
            raise ValueError(f"`death.level` is '{self.death.level}', which must be listed in `absorbing`.")
        if self.cut and self.cut != sorted(set(self.cut)):
            raise ValueError("`cut` must be increasing.")
        if self.windows:
            spans = sorted(window[:2] for window in self.windows.values())
            if any(a > b for a, b in spans) or any(a[1] >= b[0] for a, b in itertools.pairwise(spans)):
                raise ValueError("each of `windows` must be [first day, last day], and they must not overlap.")
        elif self.origin or self.date_format or self.window_choice:
            raise ValueError("`origin`, `date_format` and `window_choice` apply only with `windows`.")
        if self.delimiter not in (None, "tab", "whitespace") and (
            len(self.delimiter or "") != 1 or self.delimiter in ('"', "\n", "\r")
        ):
            raise ValueError("`delimiter` must be one character, `tab` or `whitespace`.")
        return self


class IntercurrentEvent(Section):
    """An event after which the outcome means something else, and how to treat it (ICH E9(R1))."""

    name: Name
    """Its name in the report."""
    at: Name
    """The column with each subject's first affected time, which is empty if there is none. It may hold dates, or be
    derived.
    """
    where: Conditions = {}
    """Whose times count, as in `{kind: [drug]}`. Of several rows that meet it, the earliest does."""
    strategy: Literal["composite", "hypothetical", "treatment_policy"]
    """From the event on, `composite` gives the values of `set`; `hypothetical` sets aside what was seen and imputes
    it; `treatment_policy` keeps it, and imputes what is missing from the subjects who were still followed.
    """
    set: dict[Name, Label] = {}
    """For `composite`: the value of the outcome, or of derived columns."""

    @model_validator(mode="after")
    def _is_coherent(self) -> Self:
        if bool(self.set) != (self.strategy == "composite"):
            raise ValueError("strategy: composite needs `set`, as in {responder: 0}, and no other strategy takes it.")
        return self
