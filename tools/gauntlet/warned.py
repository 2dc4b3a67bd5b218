"""Judge the bias check: `python -m gauntlet.warned [STUDIES] [--first SEED] [--plot FILE]`.

Each study is run at an ordinary size with the check, and its model's true bias is taken from another, much larger
sample and its data before deletion. Two studies in three are given the plainest model, a normal scale and one model
for all arms, so that there is a bias to find. Exits 1 if the check warns too seldom or too often.
"""

import argparse
import logging
import sys
from copy import deepcopy
from dataclasses import dataclass, replace
from multiprocessing import Pool
from pathlib import Path

import numpy as np

import gaussmi
from gauntlet.bias import MOST_SWEEPS
from gauntlet.samples import draw_sample
from gauntlet.studies import AVAILABLE, make_case
from gauntlet.styles import PLAIN

SUBJECTS = 1000
IMPUTATIONS = 50  # the default
LARGE = 12_000  # a true bias is then known to about 0.15 standard errors of the ordinary study
IMPUTATIONS_WHEN_LARGE = 5
BIASED = 1.5
LEAST_WARNED = 0.9
SOUND = 0.25
MOST_WARNED = 0.05


@dataclass(frozen=True)
class Judged:
    """Biases are in standard errors, with an item for each term."""

    seed: int
    true: np.ndarray
    estimated: np.ndarray
    has_warned: bool

    @property
    def worst(self):
        return int(np.abs(self.true).argmax())


def _with_arms_described(case, written):
    """Add each arm's own rate or mean as an analysis, so that it has a true bias too."""
    study = deepcopy(written.study)
    at_visit = {"visits": [int(case.blueprint.times[case.plan.visit])]} if case.blueprint.has_time_axis else {}
    study["analyses"].append(
        {"name": "arms", "model": "proportions", "variables": [case.plan.response], "by": "arm", **at_visit}
    )
    return replace(written, study=study)


def _result(case, sample, n_imputations, **settings):
    written = _with_arms_described(case, case.written(sample, n_imputations))
    imputation = written.study["imputation"]
    imputation |= settings
    imputation.setdefault("latent", {})["max_sweeps"] = MOST_SWEEPS
    if case.blueprint.seed % 3:
        imputation |= {"by": False} | ({"scale": {"y": "normal"}} if case.blueprint.is_score else {})
    return written.run().result


def _rows(table, method):
    return table[table.method == method].set_index(["analysis", "term"])


def judge_check(seed):
    """Return None for a study that is refused, or has too little missing to be checked."""
    case = replace(make_case(seed, scenario="", retrieval="half", long=False), style=PLAIN)
    method = case.blueprint.method
    large = draw_sample(case.blueprint, LARGE)
    try:
        checked = _result(case, draw_sample(case.blueprint, SUBJECTS), IMPUTATIONS, bias_check=True)
        imputed = _result(case, large, IMPUTATIONS_WHEN_LARGE)
    except gaussmi.InputError:
        return None
    before_deletion = _with_arms_described(case, case.complete(large.at_random)).run().result
    gap = _rows(imputed.pooled, method).estimate - _rows(before_deletion.pooled, AVAILABLE).estimate
    true = gap / _rows(checked.pooled, method).std_error
    both = _rows(checked.bias_check, method).join(true.rename("true"), how="inner").dropna()
    if both.empty:
        return None
    return Judged(
        seed, both.true.to_numpy(), both.bias_in_se.to_numpy(), "imputation_biased" in set(checked.events.code)
    )


def plot(judged, path):
    from matplotlib.figure import Figure

    figure = Figure(figsize=(5.4, 4.6), layout="constrained")
    axes = figure.subplots()
    axes.axline((0, 0), slope=1, color="0.6", linewidth=0.8)
    for has_warned, marker, colour, label in ((False, "o", "#0072b2", "No warning"), (True, "^", "#d55e00", "Warned")):
        own = [one for one in judged if one.has_warned == has_warned]
        true = [one.true[one.worst] for one in own]
        axes.scatter(true, [one.estimated[one.worst] for one in own], 22, colour, marker=marker, label=label)
    axes.set(xlabel="True bias, in standard errors", ylabel="The check's estimate")
    axes.set_title(f"The most biased term of {len(judged)} simulated studies", fontsize="medium")
    axes.spines[["top", "right"]].set_visible(False)
    axes.legend(frameon=False)
    figure.savefig(path, dpi=130)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", type=int, nargs="?", default=150)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--cores", type=int)
    parser.add_argument("--plot", type=Path, help="a file for the estimates against the true biases")
    given = parser.parse_args()
    judged = []
    with Pool(given.cores, logging.disable) as pool:
        for one in filter(None, pool.imap_unordered(judge_check, range(given.first, given.first + given.studies))):
            judged.append(one)
            figures = f"true {one.true[one.worst]:+.2f}, estimated {one.estimated[one.worst]:+.2f}"
            print(f"Seed {one.seed}: {figures}{', warned' if one.has_warned else ''}", flush=True)
    biased = [one.has_warned for one in judged if np.abs(one.true).max() > BIASED]
    sound = [one.has_warned for one in judged if np.abs(one.true).max() < SOUND]
    print(f"Biased by over {BIASED} standard errors: it warned in {sum(biased)} of {len(biased)}.")
    print(f"Biased by under {SOUND}: it warned in {sum(sound)} of {len(sound)}.")
    if given.plot:
        plot(judged, given.plot)
    sys.exit(int(sum(biased) < LEAST_WARNED * len(biased) or sum(sound) > MOST_WARNED * len(sound)))


if __name__ == "__main__":
    main()
