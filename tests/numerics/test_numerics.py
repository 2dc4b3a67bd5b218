import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy import signal, stats
from scipy.integrate import quad
from statsmodels.stats.correlation_tools import corr_nearest

from gaussmi.numerics.bivariate import bivariate_cdf
from gaussmi.numerics.convergence import autocorrelation_time, split_rhat
from gaussmi.numerics.polychoric import nearest_correlation
from gaussmi.numerics.rows import distinct_rows, independent_columns
from gaussmi.numerics.truncated import draw_below, draw_between

point = st.floats(-4, 4) | st.just(0.0)


@given(point, point, st.floats(-0.99, 0.99))
def test_bivariate_cdf_matches_an_integral(h, k, rho):
    def density(r):  # Plackett's identity: this is the derivative of the CDF in the correlation
        return np.exp(-(h * h - 2 * r * h * k + k * k) / (2 * (1 - r * r))) / (2 * np.pi * np.sqrt(1 - r * r))

    expected = stats.norm.cdf(h) * stats.norm.cdf(k) + quad(density, 0, rho, epsabs=1e-11)[0]
    assert bivariate_cdf(np.array(h), np.array(k), np.array(rho)) == pytest.approx(expected, abs=1e-8)


@pytest.mark.parametrize(("lower", "upper"), [(-1, 2), (-np.inf, -45), (50, np.inf), (9, 9.1), (-60, -59.99)])
def test_truncated_draws_have_the_right_distribution_even_far_out(lower, upper):
    draws = draw_between(np.full(3000, float(lower)), np.full(3000, float(upper)), np.random.default_rng(1))
    assert stats.kstest(draws, stats.truncnorm(lower, upper).cdf).pvalue > 0.001


@pytest.mark.parametrize("upper", [1.0, -8.0, -200.0])
def test_one_sided_draws(upper):
    draws = draw_below(np.full(3000, upper), np.random.default_rng(1))
    assert stats.kstest(draws, stats.truncnorm(-np.inf, upper).cdf).pvalue > 0.001


def test_nearest_correlation_is_highams_example():
    matrix = np.array([[1.0, 1, 0], [1, 1, 1], [0, 1, 1]])
    found = nearest_correlation(matrix)
    assert found[0] == pytest.approx([1, 0.7607, 0.1573], abs=2e-3)
    assert np.linalg.eigvalsh(found)[0] > 0
    with pytest.warns(match="iteration"):
        assert found == pytest.approx(corr_nearest(matrix, 1e-3), abs=1e-3)


def test_autocorrelation_time_of_an_autoregression():
    noise = np.random.default_rng(1).standard_normal((20_000, 4, 1))
    chains = signal.lfilter([1], [1, -0.9], noise, axis=0)
    assert autocorrelation_time(chains)[0] == pytest.approx(1.9 / 0.1, rel=0.15)
    assert split_rhat(chains)[0] < 1.01
    assert split_rhat(chains + 3 * np.arange(4)[:, None])[0] > 1.5


@given(
    arrays(
        float,
        st.tuples(st.integers(1, 30), st.integers(0, 40)),
        elements=st.sampled_from([0, 1, 2, -3, 0.5, 1e9, np.nan]),
    )
)
def test_distinct_rows_match_numpy(matrix):
    example, index = distinct_rows(matrix)
    assert np.array_equal(matrix[example][index], matrix, equal_nan=True)
    assert len(example) == len({tuple(row) for row in np.nan_to_num(matrix, nan=-1).tolist()})


@pytest.mark.parametrize("rows_at_once", [2, 7, 100_000])
def test_independent_columns_keep_the_earliest(rows_at_once, monkeypatch):
    monkeypatch.setattr("gaussmi.numerics.rows.ROWS_AT_ONCE", rows_at_once)
    a, b = np.random.default_rng(0).standard_normal((2, 50))
    assert independent_columns(np.column_stack([a, 2 * a, 0 * a, 1e-9 * b, a - b])) == [0, 3]
