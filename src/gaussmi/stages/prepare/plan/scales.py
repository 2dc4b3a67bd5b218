"""Each continuous variable's scale: its transform, the limits of its draws, and the step that it is recorded in."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import ndtri

from gaussmi.core.arrays import Floats
from gaussmi.core.choices import Choice
from gaussmi.core.dataset import Dataset
from gaussmi.core.errors import InputError, suggestion
from gaussmi.core.events import Event, note
from gaussmi.core.panel import Group, Panel, places_by_column
from gaussmi.core.scale import DECIMALS, Scale, Transform, step_of
from gaussmi.imputation.problem import Predictors
from gaussmi.imputation.ranked_scores import boundaries_of, without_constant_baseline
from gaussmi.numerics.standardize import Standardizer
from gaussmi.stages.prepare.plan.response_scales import NAMED, NOT_IMPUTED, Shapes
from gaussmi.stages.prepare.plan.score_shapes import SUBJECTS_PER_PREDICTOR, Shape
from gaussmi.study.imputation import Imputation

GREATEST_SKEWNESS = 1.0  # of a covariate's residuals; an exponential distribution has 2
GREATEST_TIE = 0.25  # the share of subjects at one value, such as zero, that a normal model can pass for
# A draw of a covariate stays within half its least and twice its greatest observed value, where it might otherwise
# change sign or, from a logarithm, be absurd.
FLOOR_FACTOR = 0.5
CEILING_FACTOR = 2.0
HOW = {"normal": "as normal", "log": "as normal in its logarithm", "ranks": "by its ranks, and takes observed values"}


@dataclass(frozen=True)
class ScaleChoice:
    scale: Scale
    reason: str


def check_scale_keys(settings: Imputation, dataset: Dataset) -> None:
    """Refuse a `scale` or a `step` for a column that cannot have one."""
    continuous = [column.name for column in (*dataset.outcomes, *dataset.covariates) if column.kind == "continuous"]
    for key, given in (("scale", settings.scale), ("step", settings.step)):
        for name in given:
            if name not in continuous:
                others = suggestion(name, continuous) if continuous else "Remove it, or correct data.types."
                raise InputError(f"imputation.{key}: '{name}' is not a continuous outcome or covariate. {others}")
    for name, transform in settings.scale.items():
        if transform == "log" and np.nanmin(dataset[name].values) <= 0:
            raise InputError(f"imputation.scale: '{name}' is not always positive, so it has no logarithm. Use normal.")


def _misfit(values: Floats, design: Floats) -> tuple[float, float]:
    """Return the log SD and the absolute skewness of the residuals of a least-squares fit."""
    residuals = values - design @ np.linalg.lstsq(design, values, rcond=None)[0]
    sd = residuals.std() + 1e-12 * np.abs(values).max() + 1e-300  # so that an exact fit has no skewness
    return float(np.log(sd)), float(abs(((residuals / sd) ** 3).mean()))


def nearest_to_normal(values: Floats, design: Floats) -> tuple[Transform, str]:
    """Choose a covariate's transform, from its observed values and their complete predictors.

    As in Box and Cox (1964), the normal log-likelihood for each subject is -log(SD of the residuals), less the mean
    of log x on the log scale. The likelier scale is taken, unless it is still far from normal.
    """
    design = design[:, : 1 + len(values) // SUBJECTS_PER_PREDICTOR]
    transform: Transform = "normal"
    log_sd, skewness = _misfit(values, design)
    if values.min() > 0:
        log_sd_of_logs, skewness_of_logs = _misfit(np.log(values), design)
        if log_sd_of_logs + np.log(values).mean() <= log_sd:
            transform = "log"
            skewness = skewness_of_logs
    largest_tie = np.unique(values, return_counts=True)[1].max() / len(values)
    if largest_tie > GREATEST_TIE:
        return "ranks", f"{largest_tie:.0%} of its observed values are the same"
    if skewness > GREATEST_SKEWNESS:
        return "ranks", f"its skewness given the other covariates is {skewness:.1f}, at best"
    return transform, f"it is nearest to normal there, with a skewness of {skewness:.1f}"


def covariate_scale(transform: Transform, seen: Floats, step: float = 0, bounds: tuple[float, ...] = ()) -> Scale:
    """Return the scale of an incomplete covariate that stays a predictor, from its observed values."""
    if transform == "ranks":
        observed, counts = np.unique(seen, return_counts=True)
        mid_ranks = (np.cumsum(counts) - counts / 2) / len(seen)
        return Scale("ranks", observed, ndtri(mid_ranks), step=step, bounds=bounds)
    if transform == "log":
        return Scale("log", ceiling=float(CEILING_FACTOR * seen.max()), step=step, bounds=bounds)
    floor = float(FLOOR_FACTOR * seen.min()) if seen.min() >= 0 else -np.inf
    return Scale("normal", floor=floor, step=step, bounds=bounds)


@dataclass(frozen=True)
class ScalePlanner:
    """Chooses the scales of a method that is meant for any study."""

    settings: Imputation
    dataset: Dataset
    panel: Panel
    predictors: Predictors
    shapes: Shapes  # of the responses
    is_serial: bool

    @cached_property
    def _steps(self) -> dict[str, float]:
        """Of each continuous column."""
        steps = {}
        for name, places in places_by_column(self.panel.variables).items():
            values = self.panel.values[:, places]
            if self.dataset[name].kind == "continuous":
                steps[name] = self.settings.step.get(name, step_of(values[~np.isnan(values)]))
        return steps

    def _bounds(self, j: int) -> tuple[float, ...]:
        """Return the study's bounds; or else a score's own floor and ceiling, or those of a covariate's sign."""
        column = self.dataset[self.panel.variables[j].column]
        ends = self.shapes.get(column.name, NOT_IMPUTED).ends
        if ends and not column.bounds:
            lowest = float(np.nanmin(column.values)) if "floor" in ends else -np.inf
            highest = float(np.nanmax(column.values)) if "ceiling" in ends else np.inf
            return (lowest, highest)
        if column.bounds or column.role == "outcome" or (least := float(np.nanmin(self.panel.values[:, j]))) < 0:
            return column.bounds
        step = self._steps[column.name]
        floor = FLOOR_FACTOR * least
        return (round(float(np.ceil(floor / step) * step), DECIMALS) if step else floor, np.inf)

    def _boundaries(self, j: int, group: Group) -> Floats:
        """A serial model's visits share their cuts, and so their levels."""
        name = self.panel.variables[j].column
        places = places_by_column(self.panel.variables)[name] if self.is_serial else [j]
        values = without_constant_baseline(self.panel.values[:, places][group.rows])
        return boundaries_of(values[~np.isnan(values)])

    def _of_response(self, j: int, group: Group) -> ScaleChoice:
        name = self.panel.variables[j].column
        shape = self.shapes.get(name, NOT_IMPUTED)
        scale = Scale(shape.transform, step=self._steps[name], bounds=self._bounds(j))
        if shape.transform == "ranks":
            boundaries = self._boundaries(j, group)
            # A visit with one value has no ranks. It is imputed as that value, as a normal one would be.
            scale = replace(scale, boundaries=boundaries) if len(boundaries) else replace(scale, transform="normal")
        return ScaleChoice(scale, shape.reason)

    def _of_covariate(self, j: int, group: Group) -> ScaleChoice:
        column = self.dataset[self.panel.variables[j].column]
        values = self.panel.values[group.rows, j]
        is_seen = ~np.isnan(values)
        if column.name in self.settings.scale:
            transform = self.settings.scale[column.name]
            reason = NAMED
        else:
            complete = self.predictors.values[group.rows, : self.predictors.n_complete]
            design = Standardizer.whitening(complete)(complete)
            transform, reason = nearest_to_normal(values[is_seen], design[is_seen])
        return ScaleChoice(
            covariate_scale(transform, values[is_seen], self._steps[column.name], self._bounds(j)), reason
        )

    def of_group(self, group: Group) -> list[ScaleChoice]:
        """Return the scale of each variable of the wide table."""
        scales: list[ScaleChoice] = []
        for j, variable in enumerate(self.panel.variables):
            if variable.kind != "continuous":
                scales.append(ScaleChoice(Scale(), ""))
            elif j in self.predictors.incomplete_covariates:
                scales.append(self._of_covariate(j, group))
            elif self.is_serial and variable.visit:
                scales.append(scales[-1])
            else:
                scales.append(self._of_response(j, group))
        return scales

    def choices(self, group: Group, scales: list[ScaleChoice]) -> Iterator[Choice]:
        """Describe one group's scales, column by column."""
        where = f" where {group.label}" if group.label else ""
        for name, places in places_by_column(self.panel.variables).items():
            if self.dataset[name].kind != "continuous" or not self.panel.to_impute[:, places].any():
                continue
            first = scales[places[0]]
            is_of_group = places[0] in self.predictors.incomplete_covariates
            subject = name + where * is_of_group
            shape = self.shapes.get(name, Shape(first.scale.transform, first.reason))
            yield Choice(
                choice=f"scale of {subject}", value=shape.transform, reason=shape.reason, key="imputation.scale"
            )
            yield self._step_choice(name)
            if shape.ends and not self.dataset[name].bounds:
                value = "{:g} to {:g}".format(*first.scale.bounds)
                reason = f"its values pile up at a {' and a '.join(shape.ends)}"
                yield Choice(choice=f"range of imputed {name}", value=value, reason=reason, key="data.bounds")
            elif first.scale.bounds != self.dataset[name].bounds:
                reason = "no observed value is negative"
                value = "half the least observed"
                yield Choice(choice=f"least imputed {name}", value=value, reason=reason, key="data.bounds")
            if np.isfinite(first.scale.ceiling):
                reason = "the exponential of a normal draw can be absurdly large"
                value = "twice the greatest observed"
                yield Choice(choice=f"greatest imputed {subject}", value=value, reason=reason, key="imputation.scale")

    def _step_choice(self, name: str) -> Choice:
        step = self._steps[name]
        reason = "so are all the observed values" if step else "the observed values have no common step"
        return Choice(
            choice=f"rounding of {name}",
            value=f"to multiples of {step:g}" if step else "none",
            reason=NAMED if name in self.settings.step else reason,
            key="imputation.step",
        )

    def events(self) -> Iterator[Event]:
        """Tell of the scale and the step that the data chose for each imputed response."""
        for name, shape in self.shapes.items():
            if not self.panel.to_impute[:, places_by_column(self.panel.variables)[name]].any():
                continue
            if name not in self.settings.scale:
                how = HOW[shape.transform]
                what = f"'{name}' is imputed {how}: {shape.reason}. imputation.scale chooses another scale."
                yield note("prepare", "scale_chosen", what, name)
            if self._steps[name] and name not in self.settings.step and shape.transform != "ranks":
                what = f"Every observed value is a multiple of {self._steps[name]:g}, so imputed ones are rounded too."
                yield note("prepare", "scores_rounded", what, name)
