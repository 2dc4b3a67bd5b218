"""A study as gaussmi is given it, and what comes back. Nothing else in the gauntlet calls gaussmi."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

import gaussmi
from gauntlet.blueprint import Blueprint, make_blueprint
from gauntlet.plans import SCENARIO, Plan, make_plan, write_complete_study, write_study
from gauntlet.samples import DEAD, as_frame
from gauntlet.styles import PLAIN, Style, make_style

AVAILABLE = "available"


@dataclass(frozen=True)
class Answer:
    """A result, with its terms under the plan's own names for them."""

    result: gaussmi.Result
    style: Style

    def row(self, source, term):
        """Return a row of pooled.csv."""
        return self.result.pooled.set_index(["method", "analysis", "term"]).loc[source, "main", self.style.filled(term)]

    def p_value(self, source, plan):
        if not plan.test:
            return self.row(source, plan.main).p_value
        tests = self.result.joint_tests.set_index(["method", "term"])
        return tests.p_value.get((source, self.style.filled(plan.test)), np.nan)

    def warnings(self, *sources):
        """Return the warnings that concern the whole study or these methods and scenarios."""
        events = self.result.events
        return events[(events.level == "warning") & events.method.isin(["", *sources])]


@dataclass(frozen=True)
class Written:
    """A study file and its data."""

    study: dict
    frame: pd.DataFrame
    style: Style

    def run(self):
        return Answer(gaussmi.analyze(self.study, data=self.frame), self.style)


@dataclass(frozen=True)
class Case:
    blueprint: Blueprint
    plan: Plan
    style: Style

    @property
    def traits(self):
        analysis = [f"analysis: {self.plan.kind}", f"response: {self.plan.response}"]
        scenario = [f"with {self.blueprint.scenario}"] if self.blueprint.scenario else []
        analysis += ["score interval"] if "interval" in self.plan.settings else []
        return [*self.blueprint.traits, *analysis, *scenario, *self.style.traits]

    @property
    def primary(self):
        return SCENARIO if self.blueprint.has_no_retrieved_dropouts else self.blueprint.method

    def sources(self, sample):
        """Return each method and scenario that is judged, with the data before deletion that it should recover."""
        truths = {self.primary: sample.at_random}
        if self.blueprint.scenario:
            truths[SCENARIO] = sample.under_scenario
        if "weighted" in self.plan.settings:
            truths["weighted"] = sample.at_random
        return truths

    def name_of(self, source):
        return self.blueprint.scenario if source == SCENARIO else source

    def written(self, sample, n_imputations, style=None):
        style = style or self.style
        frame = style.written(as_frame(self.blueprint, sample.recorded, "y"))
        return Written(write_study(self.blueprint, self.plan, style, n_imputations), frame, style)

    def before_deletion(self, truth):
        return self.complete(truth).run()

    def complete(self, truth):
        """Return the complete-data study, in the plain style, of a response that gaussmi did not derive."""
        response = np.nan_to_num(self.plan.response_of(truth), nan=DEAD)
        frame = as_frame(self.blueprint, truth.columns | {self.plan.response: response}, self.plan.response)
        return Written(write_complete_study(self.blueprint, self.plan, PLAIN), PLAIN.written(frame), PLAIN)


def make_case(seed, **fixed):
    """Return the seed's study. `fixed` settles decisions by their keys."""
    blueprint = make_blueprint(seed, **fixed)
    return Case(blueprint, make_plan(blueprint), make_style(blueprint.choose))
