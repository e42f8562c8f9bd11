import mne
import numpy as np
import plain
import pytest
from numpy.testing import assert_allclose
from plain import ALPHA, BETA, matrix

import mne_harmoni as mh


@pytest.fixture(scope="module")
def trials():
    """The second channel's beta follows the first's alpha from 0 to 0.5 s."""
    rng, shape = np.random.default_rng(0), (60, 4 * 256)
    x, times = plain.rhythm(rng, shape), np.arange(4 * 256) / 256 - 2
    beta = plain.warp(x, 2) * ((times >= 0) & (times <= 0.5))
    data = np.stack([x.real, beta.real], axis=1) + rng.standard_normal((60, 2, 1024))
    bands = plain.warp(plain.analytic(data, ALPHA), 2), plain.analytic(data, BETA)
    return mne.EpochsArray(data, mne.create_info(2, 256, "eeg"), tmin=-2), *bands


def test_a_window_is_cut_after_filtering(trials):
    epochs, w, y = trials
    inside = (epochs.times >= 0.1) & (epochs.times <= 0.4)
    expected = plain.coherency(*(np.hstack(z[..., inside]) for z in (w, y)))
    con = mh.mn_connectivity(epochs, ALPHA, tmin=0.1, tmax=0.4)
    assert_allclose(matrix(con), np.abs(expected), atol=0.01)
    assert con.attrs["duration"] == 60 * inside.sum() / 256
    for window, found in (((0.1, 0.4), True), ((-1.5, -0.5), False)):
        test = mh.stats.edge_significance(
            epochs, ALPHA, tmin=window[0], tmax=window[1], random_state=0
        )
        assert test.significant[0, 1] == found
    with pytest.raises(ValueError, match="no clean data from tmin=5"):
        mh.harmonic_networks(epochs, ALPHA, tmin=5)


def test_windows_of_overlapping_epochs_all_count_once():
    epochs = mne.make_fixed_length_epochs(
        plain.as_raw(plain.shaped()), 3, overlap=2, preload=True
    )
    for tmax, seconds in ((1.5, 29.2), (2.9, 58.9)):
        con = mh.mn_connectivity(epochs, ALPHA, tmin=1, tmax=tmax)
        assert con.attrs["duration"] == pytest.approx(seconds, abs=0.1)


@pytest.mark.parametrize("indices", [None, ([0], [1])])
def test_coupling_over_time(trials, indices, tmp_path):
    epochs, w, y = trials
    con = mh.coupling_over_time(epochs, ALPHA, indices=indices)
    times, ours = np.array(con.times), con.get_data("dense")[0, 1, 0]
    at = np.round((times + 2) * 256).astype(int)
    expected = np.abs(np.diag(plain.coherency(w[:, 0, at].T, y[:, 1, at].T)))
    assert_allclose(ours[abs(times) < 1], expected[abs(times) < 1], atol=0.005)
    smooth = mh.coupling_over_time(epochs, ALPHA, correction="harmoni", smooth=0.3)
    assert 0 < times[smooth.get_data("dense")[0, 1, 0].argmax()] < 0.5
    con.save(tmp_path / "a.h5")


@pytest.mark.parametrize("method", ["cohy", "imcoh", "abs_imcoh"])
def test_each_measure_over_time(trials, method):
    epochs, w, y = trials
    con = mh.coupling_over_time(epochs, ALPHA, method=method)
    inside = np.abs(con.times) < 1
    at = np.round((np.array(con.times)[inside] + 2) * 256).astype(int)
    cohy = np.diag(plain.coherency(w[:, 0, at].T, y[:, 1, at].T))
    expected = {"cohy": cohy, "imcoh": cohy.imag, "abs_imcoh": np.abs(cohy.imag)}
    assert_allclose(con.get_data("dense")[0, 1, 0, inside], expected[method], atol=0.01)


def test_epochs_that_start_between_two_samples_keep_their_length():
    data = np.random.default_rng(0).standard_normal((20, 3, 250))
    odd, even = (
        mh.mn_connectivity(
            mne.EpochsArray(data, mne.create_info(3, 125, "eeg"), tmin=tmin), ALPHA
        )
        for tmin in (-0.7, -0.8)
    )
    assert odd.attrs["duration"] == 40
    assert_allclose(matrix(odd), matrix(even))
