"""Run the gauntlet: `python -m gauntlet [STUDIES] [--first SEED] [--with TRAIT ...] [--only SIZE] [--out FILE]`.

Exits 1 on any fault.
"""

import argparse
import json
import logging
import sys
from dataclasses import asdict
from functools import partial
from itertools import islice
from multiprocessing import Pool
from pathlib import Path

from gauntlet.judging import JUDGES, judge
from gauntlet.studies import make_case
from gauntlet.tally import pooled_faults, summary_lines

MOST_SEEDS_SEARCHED = 200_000


def _seeds(first, traits):
    """Yield the seeds whose studies have all these traits."""
    for seed in range(first, first + MOST_SEEDS_SEARCHED):
        if set(traits) <= set(make_case(seed).traits):
            yield seed


def _judge_seed(sizes, seed):
    return judge(make_case(seed), sizes)


def _print_findings(verdict):
    lines = [f"FAULT ({fault.kind}) {fault.what}" for fault in verdict.faults]
    lines += [f"excused: {what}" for what in verdict.excused]
    lines += [f"undecided: {what}" for what in verdict.undecided]
    lines += [f"refused: {verdict.refusal}"] if verdict.refusal else []
    if lines:
        print(f"Seed {verdict.seed} ({'; '.join(verdict.traits)})", *lines, sep="\n    ", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", type=int, nargs="?", default=1000)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--with", dest="traits", nargs="+", default=[], help="traits that each study must have")
    parser.add_argument("--only", choices=list(JUDGES), help="judge each study at one size alone")
    parser.add_argument("--cores", type=int)
    parser.add_argument("--out", type=Path, help="a file for the verdicts, each a line of JSON")
    given = parser.parse_args()
    judge_seed = partial(_judge_seed, [given.only] if given.only else list(JUDGES))
    seeds = list(islice(_seeds(given.first, given.traits), given.studies))
    if not seeds:
        parser.error("no study has all those traits; a run's last table lists them")
    verdicts = []
    with Pool(given.cores, logging.disable) as pool:
        for verdict in pool.imap_unordered(judge_seed, seeds):
            verdicts.append(verdict)
            _print_findings(verdict)
            if given.out:
                with given.out.open("a" if len(verdicts) > 1 else "w") as file:
                    print(json.dumps(asdict(verdict)), file=file)
    pooled = pooled_faults(verdicts)
    print("", *summary_lines(verdicts), *(f"FAULT (pooled) {fault}" for fault in pooled), sep="\n")
    sys.exit(int(bool(pooled or any(verdict.faults for verdict in verdicts))))


if __name__ == "__main__":
    main()
