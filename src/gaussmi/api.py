"""The library: a whole study with `analyze`, or step by step with `impute`, `fit` and `pool`."""

import logging
import os
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from functools import cached_property
from numbers import Integral
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from gaussmi.analysis.pooling.foreign import as_fit
from gaussmi.analysis.pooling.term_rows import STATISTICS
from gaussmi.analysis.pooling.terms import HYPOTHESIS, pool_fits
from gaussmi.core.dataset import Dataset
from gaussmi.core.errors import InputError, counted, listing, suggestion
from gaussmi.core.events import Event
from gaussmi.core.inference import USUAL
from gaussmi.core.model_fit import Fit
from gaussmi.imputation.methods import keeps_levels
from gaussmi.intake.read_dataset import read_dataset
from gaussmi.outputs.overview import overview_lines
from gaussmi.outputs.progress_bar import progress_bar
from gaussmi.outputs.project import code_digest, versions
from gaussmi.outputs.report.findings import answer, plain_text
from gaussmi.outputs.report.report_inputs import Findings, ReportInputs
from gaussmi.outputs.tables.long import id_name
from gaussmi.outputs.tables.typed import long_frame, numbered_frame
from gaussmi.stages.describe import Description, DrawLog, describe
from gaussmi.stages.in_memory import Run, stand_still
from gaussmi.stages.missingness import missingness
from gaussmi.stages.pool import events_before_fits
from gaussmi.stages.pool import pool as pool_study
from gaussmi.stages.prepare.plan.arms import shown_arms
from gaussmi.stages.prepare.prepared import Prepared, prepare
from gaussmi.stages.refit import ROLES, fit_frames, fit_imputations, roles_of_columns
from gaussmi.stages.results import Results, ResultTable
from gaussmi.study.analyses import AnalysisEntry
from gaussmi.study.documents import Document, overlay, validate
from gaussmi.study.loading import StudySource, as_document, load_study, study_from
from gaussmi.study.schema import Study

if TYPE_CHECKING:
    from matplotlib.figure import Figure

LOGGER = logging.getLogger("gaussmi")
PATIENCE = 3.0  # seconds before a progress bar shows
REPORT_MARK = b'<meta name="generator" content="gaussmi">'


def _frame(table: ResultTable) -> pd.DataFrame:
    return pd.DataFrame(table.rows, columns=list(table.columns))


def _announce(events: Iterable[Event]) -> None:
    for event in events:
        if event.level == "warning":
            LOGGER.warning("%s", event.sentence())


def _is_report(path: Path) -> bool:
    if path.suffix.casefold() == ".docx":
        from gaussmi.outputs.report.word_file import is_ours

        return is_ours(path)
    return path.is_file() and REPORT_MARK in path.read_bytes()[:1000]


class _Summary(pd.DataFrame):
    """A DataFrame that prints its estimates, which pandas would leave out of a narrow terminal."""

    def __repr__(self) -> str:
        if "term" not in self or "method" not in self:
            return super().__repr__()
        return str(self.drop(columns=["method", "term"]).to_string(index=False, float_format="{:.3g}".format))


class Imputations:
    """One method's completed data sets. Iterate over it, or index it from 0, for a long DataFrame of each."""

    def __init__(self, run: Run, method: str):
        if method not in run.completed:
            raise InputError(f"The study has no method '{method}'. {suggestion(method, run.completed)}")
        self._run, self.method = run, method

    def __len__(self) -> int:
        return len(self._run.completed[self.method])

    def __getitem__(self, index: int) -> pd.DataFrame:
        dataset = self._dataset(index)
        frame = long_frame(dataset, keeps_levels=keeps_levels(self.method))
        frame.attrs[ROLES] = roles_of_columns(self._run.study, dataset, id_name(dataset))
        return frame

    def __iter__(self) -> Iterator[pd.DataFrame]:
        return (self[index] for index in range(len(self)))

    def __repr__(self) -> str:
        return f"<{len(self)} imputations by {self.method} of {self._run.prepared.dataset.n_subjects:,} subjects>"

    def _dataset(self, index: int) -> Dataset:
        return self._run.dataset(self.method, index)

    def stacked(self) -> pd.DataFrame:
        """Return completed.csv: the incomplete original as `.imp` 0, then every completed data set."""
        datasets = [self._run.prepared.dataset, *map(self._dataset, range(len(self)))]
        frames = [numbered_frame(*item, keeps_levels=keeps_levels(self.method)) for item in enumerate(datasets)]
        return pd.concat(frames, ignore_index=True)

    @property
    def events(self) -> pd.DataFrame:
        """What was changed or doubted in reading and imputing."""
        return _frame(Results((), (), tuple(events_before_fits(self._run))).event_table())


class Result:
    """What `analyze` and `load` return. Each table has the columns of the file that a pipeline run writes."""

    def __init__(
        self,
        run: Run,
        results: Results,
        manifest: Mapping[str, Any] | None = None,
        summaries: Mapping[str, Description] | None = None,
    ):
        self._run, self._results, self._manifest, self._summaries = run, results, manifest, summaries

    @cached_property
    def _findings(self) -> Findings:
        study, prepared = self._run.study, self._run.prepared
        return Findings(study, prepared.dataset, shown_arms(study, prepared.dataset), self._results)

    @cached_property
    def _inputs(self) -> ReportInputs:
        run, arms, dataset = self._run, self._findings.arms, self._findings.dataset
        own = {"seed": run.study.imputation.seed, "input": None, "versions": versions(), "code_digest": code_digest()}
        source: Mapping[str, Any] = self._manifest or own
        with _one_thread():
            sources = sorted(run.completed, key=lambda name: name not in run.methods)
            summaries = self._summaries or {
                name: describe(run.panel, arms.arm, DrawLog(name, run.pilots.get(name, ())), run.completed[name])
                for name in sources
            }
            described = missingness(dataset, run.panel, arms)
        artifacts = {name: one for name, one in source.get("artifacts", {}).items() if one["rule"] != "report"}
        plan = run.prepared.study_plan
        return ReportInputs(run.study, dataset, arms, self._results, plan, described, summaries, source, artifacts)

    def __repr__(self) -> str:
        return plain_text(answer(self._findings))

    def _repr_html_(self) -> str:
        from gaussmi.outputs.report.study_report import first_screen  # only pictures need Matplotlib

        return first_screen(self._findings)

    def summary(self) -> pd.DataFrame:
        """Return each analysis's main effects under the primary method, in words and on the reader's scale."""
        findings, rows = self._findings, []
        for analysis in findings.study.analyses:
            pooled = findings.pooled(analysis)
            for effect in findings.main(analysis):
                numbers = (*effect.values(pooled), effect.p_value(pooled))
                rows.append((analysis.name, effect.words, effect.unit, *numbers, findings.leading, effect.term))
        numeric = ("estimate", "conf_low", "conf_high", "p_value")
        return _Summary(rows, columns=["analysis", "effect", "measure", *numeric, "method", "term"])

    def plot(self, kind: str = "forest") -> "Figure":
        """Return a Matplotlib figure: `forest`, `missingness`, `trajectories`, `tipping` or `chains`."""
        from gaussmi.outputs.report.study_report import figure

        drawn: Figure = figure(self._inputs, kind)
        return drawn

    def report(self, path: str | os.PathLike[str] = "report.html") -> Path:
        """Write the pipeline's report, or its Word file if the name ends in `.docx`, and return the path.

        It replaces no file but an earlier report.
        """
        from gaussmi.outputs.report.study_report import write_for_word, write_report

        target = Path(path)
        if target.exists() and not _is_report(target):
            raise InputError(f"{target}: exists, and is not a report of gaussmi's. Choose another name.")
        (write_for_word if target.suffix.casefold() == ".docx" else write_report)(target, self._inputs)
        return target

    @cached_property
    def pooled(self) -> pd.DataFrame:
        """pooled.csv: each term's estimate, interval and p-value, under every method and scenario."""
        return _frame(self._results.estimates())

    @cached_property
    def events(self) -> pd.DataFrame:
        """events.csv: the notes and warnings."""
        return _frame(self._results.event_table())

    @cached_property
    def joint_tests(self) -> pd.DataFrame:
        """joint_tests.csv: the tests of terms that have several coefficients, and the CMH tests."""
        return _frame(self._results.joint_tests())

    @cached_property
    def complete_cases(self) -> pd.DataFrame:
        """complete_cases.csv: the analyses of the subjects who have no missing outcome."""
        return _frame(self._results.estimates(complete_cases=True))

    @cached_property
    def tipping_points(self) -> pd.DataFrame:
        """tipping_points.csv: the pooled result at each point of a tipping grid."""
        return _frame(self._results.tipping_points())

    @cached_property
    def bias_check(self) -> pd.DataFrame:
        """bias_check.csv: the measured bias of each main term."""
        return _frame(self._results.bias_check())

    def imputations(self, method: str | None = None) -> Imputations:
        """Return the data sets of a method or scenario; by default those of the first method."""
        return Imputations(self._run, method or self._run.study.imputation.methods[0])

    def completed(self, method: str | None = None) -> pd.DataFrame:
        """Return that method's completed.csv."""
        return self.imputations(method).stacked()


def _one_thread() -> Any:
    # Threaded linear algebra sums in another order, and the pipeline's jobs have one thread each.
    return threadpool_limits(limits=1, user_api="blas")


class Check:
    """What `gaussmi check` prints, with its figures as attributes.

    They are `n_subjects`, `visits`, `levels`, `n_missing`, `events`, and `plan`, a table of the automatic choices.
    """

    def __init__(self, study: Study, prepared: Prepared):
        dataset, self._text = prepared.dataset, "\n".join(overview_lines(study, prepared))
        self.n_subjects, self.visits = dataset.n_subjects, dataset.time.levels if dataset.time else ()
        self.n_missing = sum(int(column.to_impute.sum()) for column in dataset.outcomes)
        self.levels = {column.name: column.levels for column in dataset.columns if column.levels}
        self.events = _frame(Results((), (), prepared.events).event_table())
        self.plan = _frame(prepared.study_plan.table())

    def __repr__(self) -> str:
        return self._text


class Fits(list[Fit]):
    """One fit for each completed data set."""

    def __repr__(self) -> str:
        failed = sum(bool(one.failure) for one in self)
        terms = listing(self[0].terms, 4) if self else "nothing"
        return (
            f"<{counted(len(self), 'fit')} of "
            f"{terms}{f'; {failed} failed' if failed else ''}. Pool them with gaussmi.pool>"
        )


def check(study: StudySource, *, data: pd.DataFrame | None = None) -> Check:
    """Validate a study against its data, and describe both. Raises InputError as `analyze` would."""
    checked = load_study(study)
    return Check(checked, prepare(checked, read_dataset(checked, data)))


@contextmanager
def _running(study: Study, data: pd.DataFrame | None, cores: int | None, *, will_fit: bool) -> Iterator[Run]:
    """Impute by each method, under a progress bar that the block may move on."""
    if cores is not None and (not isinstance(cores, Integral) or cores < 1):
        raise InputError(f"cores must be 1 or more, or None for all of them, not {cores!r}.")
    with _one_thread():
        run = Run(study, prepare(study, read_dataset(study, data)), cores or os.cpu_count() or 1)
        _announce(run.prepared.events)
        with progress_bar(run.n_steps(will_fit=will_fit), PATIENCE) as bar:
            run.advance = bar.update
            for method in study.imputation.methods:
                run.impute(method)
            yield run
    run.advance = stand_still


def analyze(study: StudySource, *, data: pd.DataFrame | None = None, cores: int | None = 1) -> Result:
    """Run a study in memory, and write no file.

    `study` is the path of a study file, or the same content as a dict. `data` replaces `data.path`. `cores`, or all
    with None, changes no number. Raises InputError on bad input. Warnings go to the `gaussmi` logger, and all events
    to `Result.events`.
    """
    with _running(load_study(study), data, cores, will_fit=True) as run:
        results = pool_study(run)
    _announce(results.events[len(run.prepared.events) :])
    return Result(run, results)


def impute(
    study: StudySource, *, data: pd.DataFrame | None = None, method: str | None = None, cores: int | None = 1
) -> Imputations:
    """Impute by one method: `method`, or the study's first. The study needs only its `data` section.

    List under `analyses` any formula that you mean to fit, so that the imputation model holds its terms.
    """
    document = as_document(study)
    changes = {"sensitivity": [], **({"imputation": {"methods": [method]}} if method else {})}
    checked = study_from(replace(document, content=overlay(document.content, changes)))
    first = checked.imputation.model_copy(update={"methods": checked.imputation.methods[:1], "bias_check": False})
    with _running(checked.model_copy(update={"imputation": first}), data, cores, will_fit=False) as run:
        events = events_before_fits(run)
    _announce(events[len(run.prepared.events) :])
    return Imputations(run, first.methods[0])


def fit(imputations: Imputations | Iterable[pd.DataFrame], formula: str | None = None, **settings: Any) -> list[Fit]:
    """Fit one analysis to every data set, or to frames made from them. `settings` are an entry of `analyses`."""
    entry = {"formula": formula, **settings}
    with _one_thread():
        if isinstance(imputations, Imputations):
            fits, events = fit_imputations(imputations._run, imputations.method, entry)
        else:
            fits, events = fit_frames(list(imputations) if isinstance(imputations, Iterable) else [], entry)
    _announce(events)
    return Fits(fits)


def pool(fits: Iterable[Any], *, complete_df: float | None = None, confidence: float | None = None) -> pd.DataFrame:
    """Pool by Rubin's rules, and return `term` and the statistics of pooled.csv.

    `fits` come from `gaussmi.fit`, or are statsmodels results of one model, one for each data set.
    `complete_df` replaces the complete-data degrees of freedom, and `confidence` the level of the intervals.
    A failed fit is never pooled silently: it is logged as a warning, and listed in `attrs["events"]`.
    """
    own = [one if isinstance(one, Fit) else as_fit(one, complete_df) for one in fits]
    if len(own) < 2:
        raise InputError("Pooling needs the fits of at least two completed data sets.")
    if complete_df is not None:
        own = [replace(one, df=complete_df, term_df=None, exact_df=False) for one in own]
    inference = own[0].inference or USUAL
    if confidence is not None:
        checked = validate(AnalysisEntry, Document({"model": "proportions", "confidence": confidence}, "pool"))
        inference = replace(inference, confidence=checked.confidence)
    pooled = pool_fits(own, inference=inference)
    _announce(pooled.events)
    table = pd.DataFrame(np.asarray(pooled.table), columns=list(STATISTICS))
    table.insert(0, "term", list(pooled.terms))
    table[list(HYPOTHESIS)] = pd.DataFrame(map(pooled.hypothesis, range(len(table))))
    table.attrs["events"] = [event.sentence() for event in pooled.events]
    return table
