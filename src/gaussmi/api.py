"""The library: a whole study with `analyze`, or step by step with `impute`, `fit` and `pool`."""

import logging
from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from gaussmi.analysis.pooling.foreign import as_fit
from gaussmi.analysis.pooling.terms import STATISTICS, pool_fits
from gaussmi.core.dataset import Dataset
from gaussmi.core.errors import InputError, suggestion
from gaussmi.core.events import Event
from gaussmi.core.model_fit import Fit
from gaussmi.imputation.methods import keeps_levels
from gaussmi.intake.read_dataset import read_dataset
from gaussmi.outputs.tables.typed import long_frame, numbered_frame
from gaussmi.stages.in_memory import Run
from gaussmi.stages.pool import events_before_fits
from gaussmi.stages.pool import pool as pool_study
from gaussmi.stages.prepare.analysis_parts import prepare_analysis
from gaussmi.stages.prepare.arms import arm_of
from gaussmi.stages.prepare.method_checks import check_method
from gaussmi.stages.prepare.prepared import prepare
from gaussmi.stages.results import Results, ResultTable
from gaussmi.study.documents import Document, overlay
from gaussmi.study.loading import StudySource, as_document, load_study, study_from

LOGGER = logging.getLogger("gaussmi")


def _frame(table: ResultTable) -> pd.DataFrame:
    return pd.DataFrame(table.rows, columns=list(table.columns))


def _announce(events: Iterable[Event]) -> None:
    for event in events:
        if event.level == "warning":
            LOGGER.warning("%s", event.sentence())


class Imputations:
    """One method's completed data sets. Iterate over it, or index it from 0, for a long DataFrame of each."""

    def __init__(self, run: Run, method: str):
        if method not in run.completed:
            raise InputError(f"The study has no method '{method}'. {suggestion(method, run.completed)}")
        self._run, self.method = run, method

    def __len__(self) -> int:
        return len(self._run.completed[self.method])

    def __getitem__(self, index: int) -> pd.DataFrame:
        return long_frame(self._dataset(index), keeps_levels=keeps_levels(self.method))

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
    """What `analyze` returns. Each table has the columns of the file that a pipeline run writes."""

    def __init__(self, run: Run, results: Results):
        self._run, self._results = run, results

    def __repr__(self) -> str:
        shown = self.pooled[["method", "analysis", "term", "estimate", "conf_low", "conf_high", "p_value"]]
        return shown.to_string(index=False, float_format="{:.4g}".format, max_rows=60)

    @cached_property
    def pooled(self) -> pd.DataFrame:
        """pooled.csv."""
        return _frame(self._results.estimates())

    @cached_property
    def events(self) -> pd.DataFrame:
        """events.csv."""
        return _frame(self._results.event_table())

    @cached_property
    def joint_tests(self) -> pd.DataFrame:
        """joint_tests.csv."""
        return _frame(self._results.joint_tests())

    @cached_property
    def complete_cases(self) -> pd.DataFrame:
        """complete_cases.csv."""
        return _frame(self._results.estimates(complete_cases=True))

    @cached_property
    def tipping_points(self) -> pd.DataFrame:
        """tipping_points.csv."""
        return _frame(self._results.tipping_points())

    def imputations(self, method: str | None = None) -> Imputations:
        """Return the data sets of a method or scenario; by default those of the first method."""
        return Imputations(self._run, method or self._run.study.imputation.methods[0])

    def completed(self, method: str | None = None) -> pd.DataFrame:
        """Return that method's completed.csv."""
        return self.imputations(method).stacked()


def _one_thread() -> Any:
    # Threaded linear algebra sums in another order, and the pipeline's jobs have one thread each.
    return threadpool_limits(limits=1, user_api="blas")


def analyze(study: StudySource, *, data: pd.DataFrame | None = None) -> Result:
    """Run a study in memory, and write no file.

    `study` is the path of a study file, or the same content as a dict. `data` replaces `data.path`.
    Raises InputError on bad input. Warnings go to the `gaussmi` logger, and all events to `Result.events`.
    """
    checked = load_study(study)
    with _one_thread():
        run = Run(checked, prepare(checked, read_dataset(checked, data)))
        for method in checked.imputation.methods:
            run.impute(method)
        results = pool_study(run)
    _announce(results.events)
    return Result(run, results)


def impute(study: StudySource, *, data: pd.DataFrame | None = None, method: str | None = None) -> Imputations:
    """Impute by one method: `method`, or the study's first. The study needs only its `data` section.

    List under `analyses` any formula that you mean to fit, so that the imputation model holds its terms.
    """
    document = as_document(study)
    changes = {"sensitivity": [], **({"imputation": {"methods": [method]}} if method else {})}
    checked = study_from(replace(document, content=overlay(document.content, changes)))
    with _one_thread():
        run = Run(checked, prepare(checked, read_dataset(checked, data)))
        run.impute(checked.imputation.methods[0])
    _announce(events_before_fits(run))
    return Imputations(run, checked.imputation.methods[0])


def fit(imputations: Imputations, formula: str | None = None, **settings: Any) -> list[Fit]:
    """Fit one analysis to every data set. `settings` are the keys of an entry of `analyses`."""
    run = imputations._run
    content = run.study.model_dump() | {
        "analyses": [{"formula": formula, **settings}],
        "sensitivity": [],
        "published": [],
    }
    study, dataset = study_from(Document(content)), run.prepared.dataset
    entry = study.analyses[0]
    used = [*(name for one in entry.formulas() for name in one.columns), *filter(None, [entry.by])]
    for name in used:
        if name not in dataset.named:
            raise InputError(f"'{name}' was not in the imputation. Add it to data.covariates, and impute again.")
    if not keeps_levels(imputations.method):
        check_method(study, run.prepared.panel, imputations.method)
    with _one_thread():
        design, events = prepare_analysis(entry.plain(), dataset, arm_of(study, dataset))
        fits = list(run.fits(imputations.method, entry.plain(), design))
    _announce(events)
    return fits


def pool(fits: Iterable[Any], *, complete_df: float | None = None) -> pd.DataFrame:
    """Pool by Rubin's rules, and return `term` and the statistics of pooled.csv.

    `fits` come from `gaussmi.fit`, or are statsmodels results of one model, one for each data set.
    `complete_df` replaces the complete-data degrees of freedom. A failed fit is never pooled silently:
    it is logged as a warning, and listed in the table's `attrs["events"]`.
    """
    own = [one if isinstance(one, Fit) else as_fit(one, complete_df) for one in fits]
    if len(own) < 2:
        raise InputError("Pooling needs the fits of at least two completed data sets.")
    if complete_df is not None:
        own = [replace(one, df=complete_df, term_df=None, exact_df=False) for one in own]
    pooled = pool_fits(own)
    _announce(pooled.events)
    table = pd.DataFrame(np.asarray(pooled.table), columns=list(STATISTICS))
    table.insert(0, "term", list(pooled.terms))
    table.attrs["events"] = [event.sentence() for event in pooled.events]
    return table
