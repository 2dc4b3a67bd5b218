from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from support import ROOT, r_answers, real

from gaussmi.core.panel import Variable
from gaussmi.imputation.moments import observed_moments
from gaussmi.imputation.tetrachoric import normal_correlation


def moments_of(values, n_levels=2):
    kind = "binary" if n_levels == 2 else "ordinal"
    return observed_moments(
        tuple(Variable(f"v{j}", "y", j, kind, n_levels, True) for j in range(values.shape[1])), values
    )


def upper(matrix):
    return [matrix[pair] for pair in combinations(range(len(matrix)), 2)]


def wide(name):
    return real(name)[0].pivot(index="id", columns="time", values="y")


def test_muscatine_moments_and_tetrachorics():
    moments = moments_of(wide("muscatine").to_numpy())
    assert moments.correlation == pytest.approx(wide("muscatine").corr().to_numpy())
    assert moments.proportions[:, 1] == pytest.approx([0.2041, 0.2175, 0.2217], abs=5e-5)
    assert upper(normal_correlation(moments).matrix) == pytest.approx([0.8338, 0.7228, 0.7998], abs=5e-5)


@pytest.mark.parametrize("name", ["muscatine", "amenorrhea"])
def test_tetrachorics_match_polycor_on_complete_cases(name):
    found = normal_correlation(moments_of(wide(name).dropna().to_numpy()))
    assert upper(found.pairwise) == pytest.approx(r_answers()["tetrachoric"][name], abs=1e-4)


def test_polychorics_match_polycor():
    values = pd.read_csv(ROOT / "data" / "schizophrenia-simulated.csv").iloc[:, 2:].to_numpy() - 1
    assert upper(normal_correlation(moments_of(values, 4)).pairwise) == pytest.approx(
        r_answers()["polychoric"], abs=1e-4
    )


def test_every_repair_is_an_event():
    nan = np.nan
    patterns = [
        [1, 1, nan, nan],
        [0, 0, nan, nan],
        [nan, 1, 1, nan],
        [nan, 0, 0, nan],
        [1, nan, 0, nan],
        [0, nan, 1, nan],
    ]
    patterns += [[1, nan, nan, 1], [1, nan, nan, 0], [1, nan, nan, nan]]
    found = normal_correlation(moments_of(np.repeat(patterns, 10, axis=0)))
    assert {e.code for e in found.events} == {
        "pair_never_seen",
        "pair_constant",
        "correlation_clipped",
        "matrix_repaired",
    }
    assert found.pairwise[1, 3] == pytest.approx(0, abs=1e-9)
    assert np.linalg.eigvalsh(found.matrix)[0] > 0
