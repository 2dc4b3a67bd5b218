"""Reconstruct 100 women who match Table 5 of Helenowski, Demirtas and Doganay Erdogan (2012).

The real records are not available. This searches for counts that give every printed figure, and then for
rows that have those counts. Other tables match too: the result is a reconstruction, not data.

Usage: python make_nychanes.py OUTPUT.csv
"""

import csv
import sys
from itertools import product

import numpy as np
from scipy.optimize import LinearConstraint, milp

WOMEN = 100
SEEN = {"herpes": 88, "offered": 58, "private": 100}
PROPORTIONS = {"herpes": 0.77, "offered": 0.55, "private": 0.68}
PHIS = {("herpes", "private"): -0.1376, ("offered", "private"): 0.5131, ("herpes", "offered"): -0.1422}
YES = {name: round(PROPORTIONS[name] * SEEN[name]) for name in SEEN}
CELLS = [dict(zip(SEEN, cell, strict=True)) for cell in product((1, 0, None), (1, 0, None), (1, 0))]


def possible_margins(name, n):
    """Yield how many of n women, among those seen for this variable, can say yes."""
    return range(max(1, YES[name] - (SEEN[name] - n)), min(n - 1, YES[name]) + 1)


def matching_tables(a, b):
    """Yield the 2 x 2 tables (seen together, yes on a, yes on b, yes on both) with the printed phi."""
    for n in range(min(SEEN[a], SEEN[b]), SEEN[a] + SEEN[b] - WOMEN - 1, -1):
        for first, second in product(possible_margins(a, n), possible_margins(b, n)):
            spread = np.sqrt(first * (n - first) * second * (n - second))
            for both in range(max(0, first + second - n), min(first, second) + 1):
                if round((n * both - first * second) / spread, 4) == PHIS[a, b]:
                    yield n, first, second, both


def counts_with(tables):
    """Return a count for each cell that has these pairwise tables, or None if there is none."""
    rows = [([1] * len(CELLS), WOMEN)]
    for name in SEEN:
        rows.append(([cell[name] is not None for cell in CELLS], SEEN[name]))
        rows.append(([cell[name] == 1 for cell in CELLS], YES[name]))
    for (a, b), totals in zip(PHIS, tables, strict=True):
        together = np.array([None not in (cell[a], cell[b]) for cell in CELLS])
        first, second = (together & [cell[name] == 1 for cell in CELLS] for name in (a, b))
        rows += zip((together, first, second, first & second), totals, strict=True)
    matrix, totals = (np.array(part, dtype=float) for part in zip(*rows, strict=True))
    found = milp(np.arange(len(CELLS)), constraints=LinearConstraint(matrix, totals, totals), integrality=1)
    return found.x.round().astype(int) if found.success else None


def main(path):
    candidates = map(counts_with, product(*(matching_tables(*pair) for pair in PHIS)))
    counts = next(found for found in candidates if found is not None)
    women = [cell for cell, count in zip(CELLS, counts, strict=True) for _ in range(count)]
    with open(path, "w", newline="") as file:  # noqa: PTH123
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(["id", *SEEN])
        writer.writerows([number, *cell.values()] for number, cell in enumerate(women, 1))


if __name__ == "__main__":
    main(sys.argv[1])
