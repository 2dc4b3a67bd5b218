"""Values that look like codes for a missing one, and are asked about rather than guessed."""

import numpy as np

from gaussmi.core.arrays import Floats, Ints
from gaussmi.core.errors import InputError

NEGATIVE = (-9999, -999, -99, -98, -88, -77, -9, -8, -7, -1)
POSITIVE = (9, 77, 88, 97, 98, 99, 99.9, 777, 888, 997, 998, 999, 999.9, 9997, 9998, 9999, 99999)
WORDS = frozenset(
    {"missing", "unknown", "?", "-", "--", "n.a.", "n.a", "refused", "don't know", "dk", "no answer", "not applicable"}
)
SCALE_POINTS = 12


class SuspectCodeError(InputError):
    """A value that may stand for a missing one."""

    code = ""


def suspect_numbers(numbers: Floats, *, is_outcome: bool) -> Ints:
    """Return the positions of the usual codes that lie apart from a column's other distinct values.

    A short outcome scale has no gaps, so there any gap counts, and so do 7 and 8.
    """
    is_scale = is_outcome and (~np.isnan(numbers)).sum() <= SCALE_POINTS
    usual = np.isin(numbers, (*NEGATIVE, *POSITIVE, *((7, 8) if is_scale or 9 in numbers else ())))
    rest = numbers[~usual & ~np.isnan(numbers)]
    if not len(rest):
        return np.empty(0, dtype=int)
    while rest.max() + 1 in numbers[usual]:  # as 7, 8 and 9 continue a scale that reaches 6
        rest = np.append(rest, rest.max() + 1)
    above = numbers - rest.max() > (2 if is_scale else np.ptp(rest))
    if rest.min() < 0:
        below = rest.min() - numbers > np.ptp(rest)
    else:
        # -1 is an ordinary code for a covariate with two values, or one centred on 0.
        below = (numbers < -1) | ((numbers == -1) & (is_outcome or (rest.min() > 0 and len(rest) > 1)))
    return np.flatnonzero(usual & (above | below))
