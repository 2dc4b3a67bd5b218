"""Columns that are factors although they hold numbers: the declared arm, and those that their file calls one."""

from dataclasses import replace

import numpy as np

from gaussmi.core import limits
from gaussmi.core.dataset import label_key
from gaussmi.core.errors import InputError, counted, listing
from gaussmi.intake.cells import Parsed, numbered
from gaussmi.intake.layout import Layout
from gaussmi.intake.raw_table import RawColumn


def check_arm(layout: Layout, name: str, parsed: Parsed, *, takes_first: bool) -> None:
    """Refuse an arm that is not one known value for each subject, or that has no second value."""
    first = layout.first_observed(parsed.values)
    if (is_unknown := np.isnan(first)).any():
        raise InputError(
            f"data.arm: '{name}' is missing for {counted(int(is_unknown.sum()), 'subject')} "
            f"({listing(np.array(layout.ids)[is_unknown], 3)}), and an arm is never imputed. Fill it in, or leave "
            "such subjects out with data.where."
        )
    has_changed = ~np.isnan(parsed.values) & (parsed.values != first[layout.subject])
    if has_changed.any() and not takes_first:
        row = int(has_changed.argmax())
        raise InputError(
            f"{layout.table.place(row)}: data.arm: '{name}' changes within subject {layout.ids[layout.subject[row]]}. "
            "Correct the data, or take each subject's first value with data.at_baseline. A treatment that changes "
            "by design, as in a crossover trial, belongs in data.covariates."
        )
    if not np.ptp(first):
        raise InputError(f"data.arm: every subject has the same '{name}'. Check data.where, or remove the key.")


def as_factor(column: RawColumn, parsed: Parsed, *, has_order: bool) -> Parsed:
    """Return a column's numbers as labels, in the order of the file's factor if it is one.

    Two numbers that rise by one stay numbers, since their slope is the factor's contrast.
    """
    positions, labels, numbers = numbered(parsed.values)
    if parsed.labels:
        return replace(parsed, are_codes=True) if len(labels) > 2 else parsed
    place_in_file = {label_key(level): place for place, level in enumerate(column.order)}
    order = np.argsort([place_in_file.get(label, 0) for label in labels], kind="stable")
    steps = np.diff(np.array(numbers)[order]).tolist()
    if steps == [1] or len(labels) > limits.CATEGORIES or (len(labels) < 3 and not column.order):
        return parsed
    new_positions = np.append(np.argsort(order), np.nan)[np.nan_to_num(positions, nan=-1).astype(int)]
    return Parsed(new_positions, tuple(labels[k] for k in order), has_order, parsed.events, are_codes=True)
