"""Run simulations, and print a table of each: `python -m validation [NAME ...] [--replicates N] [--cores N]`."""

import argparse
import logging
from multiprocessing import Pool

import pandas as pd

from validation import chains, cohorts, margins, scores, spread, trials

# Each has a function from a seed to rows of (label, estimate, std_error, low, high, p, truth), and its replicates.
STUDIES = {
    "strategies": (trials.strategies, 1000),
    "unseen": (trials.unseen_events, 500),
    "null": (trials.null_cmh, 1000),
    "score": (trials.score_or_endpoint, 500),
    "ranks": (scores.ranks, 300),
    "spread": (spread.spread, 250),
    "margin": (margins.non_inferiority, 2000),
    "small": (trials.small_samples, 500),
    "clusters": (cohorts.clusters, 1000),
    "markov": (cohorts.markov, 200),
    "rare": (chains.rare_events, 100),
    "seeds": (chains.seeds, 100),
}
COLUMNS = ["label", "estimate", "std_error", "low", "high", "p", "truth"]


def summary(rows):
    d = pd.DataFrame(rows, columns=COLUMNS).dropna(subset=["estimate", "p"], how="all")
    covers = ((d.low <= d.truth) & (d.truth <= d.high)).where(d.low.notna()).astype(float)
    by = d.assign(error=d.estimate - d.truth, covers=covers, rejects=(d.p < 0.05).where(d.p.notna()).astype(float))
    return by.groupby("label", sort=False).agg(
        replicates=("label", "size"),
        truth=("truth", "mean"),
        bias=("error", "mean"),
        sd=("estimate", "std"),
        mean_error=("std_error", "mean"),
        coverage=("covers", "mean"),
        rejection=("rejects", "mean"),
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help=", ".join(STUDIES))
    parser.add_argument("--replicates", type=int)
    parser.add_argument("--cores", type=int)
    given = parser.parse_args()
    with Pool(given.cores, logging.disable) as pool:
        for name in given.names or STUDIES:
            replicate, count = STUDIES[name]
            rows = [row for own in pool.imap(replicate, range(given.replicates or count)) for row in own]
            print(f"\n{name}\n{summary(rows).round(4).to_string()}", flush=True)


if __name__ == "__main__":
    main()
