"""Run the gauntlet: `python -m gauntlet [STUDIES] [--first SEED] [--cores N]`. Exits 1 on any fault."""

import argparse
import logging
import sys
from collections import Counter
from multiprocessing import Pool

import numpy as np

from gauntlet.checks import judge

MOST_BLANK = 0.01
LIMIT, MOST_BEYOND = 2.09, 0.09  # 5% of t on 19 degrees of freedom lie beyond the limit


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
            for line in verdict.faults or filter(None, [verdict.refusal or ("blank" if verdict.is_blank else "")]):
                kind = "FAULT" if verdict.faults else "note"
                print(f"{kind} {verdict.seed} ({', '.join(verdict.traits)}): {line}", flush=True)
    failed, blank = sum(bool(one.faults) for one in verdicts), np.mean([one.is_blank for one in verdicts])
    refused = sum(bool(one.refusal) for one in verdicts)
    distances = np.array([one.distance for one in verdicts if np.isfinite(one.distance)])
    beyond = (np.abs(distances) > LIMIT).mean()
    print(f"{len(verdicts)} studies: {failed} failed, {refused} refused, {blank:.1%} blank.")
    print(f"{beyond:.1%} of {len(distances)} main effects lie beyond {LIMIT} SDs of the full data's; 5% should.")
    print("Warnings:", dict(Counter(code for one in verdicts for code in one.warnings).most_common()))
    is_many = len(verdicts) >= 300
    sys.exit(int(bool(failed or (is_many and (blank >= MOST_BLANK or beyond > MOST_BEYOND)))))


if __name__ == "__main__":
    main()
