"""Run the gauntlet: `python -m gauntlet [STUDIES] [--first SEED] [--cores N]`. Exits 1 on any fault."""

import argparse
import logging
import sys
from collections import Counter
from multiprocessing import Pool

import numpy as np

from gauntlet.checks import judge

MOST_BLANK, SMALL = 0.01, 60
LIMIT, MOST_BEYOND = 2.09, 0.09  # 5% of t on 19 degrees of freedom lie beyond the limit


def _print_findings(verdict):
    blank = [", ".join(verdict.warnings)] if verdict.is_blank else []
    found = {"FAULT": verdict.faults, "unlucky": verdict.bad_luck, "refused": [verdict.refusal], "blank": blank}
    for kind, lines in found.items():
        for line in filter(None, lines):
            print(f"{kind} {verdict.seed} ({', '.join(verdict.traits)}): {line}", flush=True)


def _share_beyond(verdicts, name):
    """Print and return the share of main effects that are further from the full data's than 5% should be."""
    distances = np.array([one.distance for one in verdicts if np.isfinite(one.distance)])
    share = (np.abs(distances) > LIMIT).sum() / max(len(distances), 1)
    print(f"In {name}, {share:.1%} of {len(distances)} main effects lie beyond {LIMIT} SDs of the full data's.")
    return share


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", type=int, nargs="?", default=1000)
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--cores", type=int)
    given = parser.parse_args()
    verdicts = []
    with Pool(given.cores, logging.disable) as pool:
        for verdict in pool.imap_unordered(judge, range(given.first, given.first + given.studies)):
            verdicts.append(verdict)
            if len(verdicts) % 100 == 0:
                print(f"{len(verdicts)} of {given.studies}", flush=True)
            _print_findings(verdict)
    failed, blank = sum(bool(one.faults) for one in verdicts), np.mean([one.is_blank for one in verdicts])
    refused, unlucky = (sum(bool(getattr(one, name)) for one in verdicts) for name in ("refusal", "bad_luck"))
    print(f"{len(verdicts)} studies: {failed} failed, {refused} refused, {unlucky} unlucky, {blank:.1%} blank.")
    beyond = _share_beyond(verdicts, "all studies")
    _share_beyond([one for one in verdicts if one.n_subjects < SMALL], f"those with under {SMALL} subjects")
    _share_beyond([one for one in verdicts if one.n_subjects >= SMALL], "the others")
    print("Warnings:", dict(Counter(code for one in verdicts for code in one.warnings).most_common()))
    is_many = len(verdicts) >= 300
    sys.exit(int(bool(failed or (is_many and (blank >= MOST_BLANK or beyond > MOST_BEYOND)))))


if __name__ == "__main__":
    main()
