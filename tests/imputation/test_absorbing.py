"""What absorbing levels imply, on records that are worked out by hand."""

import numpy as np

from gaussmi.core.panel import Variable
from gaussmi.imputation.absorbing import carried_forward, knowledge
from gaussmi.imputation.samplers.chained.sequential_cells import Cells

_ = np.nan


def series(column, n_visits, absorbing):
    return [Variable(f"{column}{t}", column, t, "ordinal", 3, True, absorbing) for t in range(n_visits)]


TWO_SERIES = series("a", 3, (2,)) + series("b", 3, (0,))


def test_a_level_first_seen_after_missed_visits_may_have_begun_at_any_of_them():
    known = knowledge(series("y", 7, (2,)), np.array([[0, _, 1, _, _, 2, 2]]))
    assert known.lowest.tolist() == [[0, 0, 1, 0, 0, 0, 2]]
    assert known.highest.tolist() == [[0, 1, 1, 2, 2, 2, 2]]
    assert known.run.tolist() == [[False, False, False, True, True, True, False]]
    assert known.run_level.tolist() == [2]
    assert known.reach.tolist() == [6]


def test_follow_up_rules_the_level_out_and_lengthens_the_record():
    values = np.array([[0, _, _, _], [0, _, _, 2]])
    known = knowledge(series("y", 4, (2,)), values, np.array([[1, 1, 1, 0], [1, 1, 1, 0]], dtype=bool))
    assert known.highest.tolist() == [[0, 1, 1, 2], [0, 1, 1, 2]]
    assert known.reach.tolist() == [3, 4] and not known.run.any()


def test_each_series_is_carried_forward_by_its_own_levels():
    observed = np.array([[1, _, _, 2, _, _], [_, 1, _, _, 1, _]])
    completed = np.array([[1.0, 2, 0, 2, 1, 2], [2, 1, 0, 0, 1, 0]])
    assert carried_forward(TWO_SERIES, observed, completed).tolist() == [[1, 2, 2, 2, 1, 2], [1, 1, 0, 1, 1, 0]]


def test_an_onset_in_a_gap_explains_the_sighting_in_its_own_series_alone():
    observed = np.array([[1, _, 2, 1, _, 0]])
    cells = Cells(TWO_SERIES, observed, np.zeros(observed.shape, dtype=bool))
    counted = cells.in_likelihood(slice(None), np.array([[1, 2, 2, 1, 1, 0]]))
    assert counted.tolist() == [[True, True, False, True, True, True]]
