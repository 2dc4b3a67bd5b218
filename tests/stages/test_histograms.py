import numpy as np

from gaussmi.stages.histograms import Bins


def test_every_bin_holds_the_same_number_of_steps():
    values = np.repeat(np.arange(0, 255, 5.0), 2)[:, None]
    counts = Bins.of(0, values[:, 0]).counts(values, np.arange(len(values)) % 2)
    assert counts.sum(1).tolist() == [51, 51]
    assert set(counts[0, 1:-2]) == {3}


def test_values_beyond_the_observed_ones_have_bins_of_their_own():
    bins = Bins.of(0, np.repeat([0.0, 1, 2, np.nan], 10))
    imputed = np.array([-7, 0, 0, 2, 90, np.nan])[:, None]
    assert bins.counts(imputed, np.zeros(6, dtype=int)).tolist() == [[1, 2, 0, 1, 1]]
