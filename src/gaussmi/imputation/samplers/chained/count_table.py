"""The table of counts on which chained equations run when every variable has levels.

Its first axis is the *profile*: a distinct row of the complete predictors. Each variable has a further axis. Subjects
in one cell of the table have the same design, so a regression needs one row for them all.
"""

from dataclasses import dataclass
from math import prod

import numpy as np

from gaussmi.core.arrays import Floats, Ints


@dataclass(frozen=True)
class Margin:
    """The table summed over one variable. Its cells are the rows of that variable's regression."""

    profiles: Ints  # (rows,)
    levels: dict[int, Ints]  # of each variable, (1, rows)
    row_of_cell: Ints  # for each cell of the whole table
    stride: int  # how far a cell's number moves when the variable rises by one level


class CountTable:
    """The cell that each subject is in, in each chain."""

    def __init__(self, shape: tuple[int, ...], profiles: Ints, variables: list[int], levels: Floats):
        """`profiles` is (subjects,), and `levels` is (variables, chains, subjects)."""
        self.shape = shape
        self.variables = variables
        of_each_chain = np.broadcast_to(profiles, levels.shape[1:])
        self.cells: Ints = np.asarray(np.ravel_multi_index((of_each_chain, *levels.astype(int)), shape))

    def margin(self, j: int) -> Margin:
        axis = 1 + self.variables.index(j)
        shape = (*self.shape[:axis], 1, *self.shape[axis + 1 :])
        profiles, *levels = np.indices(shape).reshape(len(shape), 1, -1)
        rows = np.arange(prod(shape)).reshape(shape)
        return Margin(
            profiles=profiles[0],
            levels=dict(zip(self.variables, levels, strict=True)),
            row_of_cell=np.broadcast_to(rows, self.shape).ravel(),
            stride=prod(self.shape[axis + 1 :]),
        )

    def rows_of(self, subjects: Ints, margin: Margin) -> Ints:
        """Return the row of the margin that each of these subjects is in, (chains, subjects)."""
        return np.asarray(margin.row_of_cell[self.cells.take(subjects, axis=1)])

    def move(self, subjects: Ints, margin: Margin, change: Floats) -> None:
        """Move subjects whose level of the margin's variable has risen by `change`, (chains, subjects)."""
        self.cells[:, subjects] += margin.stride * change.astype(int)


def tally(rows: Ints, levels: Ints | int, n_rows: int, n_levels: int) -> Floats:
    """Count subjects by row and level. `rows` is (chains, subjects), and the result (chains, rows, levels)."""
    chains = len(rows)
    rows_of_all_chains = rows + n_rows * np.arange(chains)[:, None]
    places = rows_of_all_chains * n_levels + levels
    counts = np.bincount(places.ravel(), minlength=chains * n_rows * n_levels)
    return counts.reshape(chains, n_rows, n_levels).astype(float)
