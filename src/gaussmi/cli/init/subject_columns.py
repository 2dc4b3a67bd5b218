"""The columns that describe a subject: the arm, a survey's design, and the rest, which are only listed."""

import numpy as np

from gaussmi.cli.init.file_columns import FileColumns
from gaussmi.cli.init.guess import (
    ARM,
    CONTROL,
    DEATH,
    ID,
    NONE,
    PERSONAL,
    PLAIN_ARM,
    SAMPLING,
    SITE,
    STRATUM,
    UNIT,
    WEIGHT,
    Choice,
    Guess,
)
from gaussmi.core.arrays import Floats, Ints
from gaussmi.core.errors import listing
from gaussmi.intake.covariate_rules import constant_within
from gaussmi.intake.raw_table import name_key

MOST_ARMS = 6


def control_first(labels: list[str]) -> list[str]:
    return sorted(labels, key=lambda label: not CONTROL.search(label.casefold()))


def _arm(file: FileColumns, fixed: dict[str, Floats], free: list[str]) -> Choice:
    """Rank by a usual name, then by a label such as placebo, then by a name that has a usual part."""
    few = [name for name in free if 2 <= file.counts[name] <= MOST_ARMS]
    complete = [name for name in few if name in fixed and not np.isnan(fixed[name]).any()]
    plain = [name for name in few if PLAIN_ARM.fullmatch(name_key(name))]
    with_control = [name for name in complete if any(CONTROL.search(text.casefold()) for text in file.labels(name))]
    hinted = [name for name in few if ARM.search(name_key(name))]
    unexplained = [
        name for name in complete if not any(form.search(name_key(name)) for form in (PERSONAL, SITE, DEATH))
    ]
    likely = [*plain, *with_control]
    is_sure = file.are_one(likely) and likely[0] in complete if likely else not hinted and not unexplained
    return Choice(tuple(dict.fromkeys([*likely, *hinted, NONE, *unexplained, *complete])), is_sure)


def _add_survey_design(file: FileColumns, guess: Guess, names: list[str]) -> list[str]:
    """Fill in what the names say plainly, and return every column that looks like part of a design."""
    strata, units = ([name for name in names if form.search(name_key(name))] for form in (STRATUM, UNIT))
    weights = [name for name in names if WEIGHT.search(name_key(name)) and not file.is_text(name)]
    plain = [name for name in weights if SAMPLING.search(name_key(name))]
    if not plain and not units:  # a trial's strata are covariates, and its weights are of bodies
        guess.hints += [f"weights: {name}  # only if it is a sampling weight" for name in weights[:1]]
        return []
    for key, found in (("weights", plain or weights), ("strata", strata), ("cluster", units)):
        if len(found) == 1 and (key != "weights" or plain):
            guess.design[key] = found[0]
        elif found:
            guess.doubts.append(f"This looks like a survey. Set data.{key} to the right one of: {listing(found)}.")
    return [*(plain or weights), *strata, *units]


def _add_cluster(file: FileColumns, guess: Guess, fixed: dict[str, Floats]) -> None:
    """A site whose subjects all have one arm was randomized as a whole. With no arm, that cannot be told."""
    sites = [name for name, own in fixed.items() if SITE.search(name_key(name)) and not np.isnan(own).any()]
    if not sites or "cluster" in guess.design:
        return
    site, codes = sites[0], fixed[sites[0]].astype(int)
    if guess.arm in fixed and guess.arm and constant_within(fixed[guess.arm], codes, codes.max() + 1) is not None:
        guess.design["cluster"] = site
    elif not guess.arm:
        guess.doubts.append(f"If subjects were sampled in groups by {site}, add `cluster: {site}`.")
    else:
        guess.hints.append(f"types: {{{site}: nominal}}  # to adjust for sites, add this and put it in the formula")


def describe_subjects(file: FileColumns, guess: Guess, subject: Ints, named_arm: str | None) -> None:
    """Choose the arm and the design. Any other column of the subjects is listed, and stays out of the model."""
    taken = {guess.id, guess.time, guess.outcome, guess.baseline, *guess.columns, *guess.variables}
    free = [name for name, count in file.counts.items() if name not in taken and count > 1]
    fixed = {name: own for name in free if (own := file.of_subjects(name, subject)) is not None}

    guess.choices["arm"] = Choice((named_arm,), is_sure=True) if named_arm else _arm(file, fixed, free)
    guess.arm = guess.choices["arm"].first
    guess.is_crossover = guess.arm is not None and file.of_subjects(guess.arm, subject) is None
    if guess.arm:
        labels = list(file.cells.parse(file.table.columns[guess.arm]).labels)
        guess.first_arm = next(iter(labels), None)
        guess.arm_levels = control_first(labels) if control_first(labels) != labels else []

    design = _add_survey_design(file, guess, list(fixed))
    _add_cluster(file, guess, fixed)
    guess.others = [
        name
        for name in fixed
        if name not in (guess.arm, *design, *guess.design.values())
        and file.can_be_modelled(name)
        and not ID.search(name_key(name))
    ]
    if guess.time and (deaths := [name for name in free if DEATH.search(name_key(name))]):
        guess.doubts.append(
            f"{listing(deaths)} may record deaths. Declare data.death, or the dead are imputed as alive."
        )
