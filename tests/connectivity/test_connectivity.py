import mne
import numpy as np
import pandas as pd
import plain
import pytest
from mne_connectivity import (
    EpochSpectralConnectivity,
    SpectralConnectivity,
    read_connectivity,
    spectral_connectivity_epochs,
)
from numpy.testing import assert_allclose, assert_array_equal
from plain import ALPHA, as_raw, matrix, shaped, taper
from scipy import stats

import mne_harmoni as mh

RATIOS = [(1, 1), (2, 2), (1, 2), (2, 1), (1, 3), (1, 4), (2, 3), (3, 4), (2, 4)]


@pytest.fixture(scope="module")
def data():
    return taper(shaped(seconds=120))


@pytest.mark.parametrize("correction", [None, "harmoni"])
@pytest.mark.parametrize("method", ["cohy", "coh", "imcoh", "plv"])
@pytest.mark.parametrize("ratio", RATIOS)
def test_equals_the_plain_formula(data, ratio, method, correction):
    con = mh.mn_connectivity(
        as_raw(data), ALPHA, ratio, method=method, correction=correction
    )
    assert_allclose(
        matrix(con), plain.network(data, ratio, method, correction), atol=0.002
    )


@pytest.mark.parametrize("fundamental", [(7, 13), (9.5, 10.5), (3, 7), (15, 25)])
@pytest.mark.parametrize("ratio", [(1, 2), (1, 3), (1, 4), (3, 4)])
@pytest.mark.slow
def test_wide_and_narrow_bands_on_real_eeg(eegmat, fundamental, ratio):
    data = eegmat[6].get_data()[::2, :30000]
    data = taper(data - data.mean(axis=1, keepdims=True), 500)
    con = mh.mn_connectivity(as_raw(data, 500), fundamental, ratio, method="cohy")
    expected = plain.network(data, ratio, "cohy", False, fundamental, 500)
    assert_allclose(matrix(con), expected, atol=0.002)


@pytest.mark.parametrize("n", [2, 3])
def test_five_networks(data, n):
    nets = mh.harmonic_networks(as_raw(data), ALPHA, n, correction="harmoni")
    expected = {
        "fundamental": plain.network(data, (1, 1), "imcoh"),
        "harmonic": plain.network(data, (n, n), "imcoh"),
        "cross": plain.network(data, (1, n)),
        "harmonic_corrected": plain.network(data, (n, n), "imcoh", True),
        "cross_corrected": plain.network(data, (1, n), "coh", True),
    }
    assert list(nets) == list(expected)
    for key, values in expected.items():
        assert_allclose(matrix(nets[key]), np.abs(values), atol=0.002)
    assert len(mh.harmonic_networks(as_raw(data), correction=None)) == 3


def test_band_override(data):
    con = mh.mn_connectivity(as_raw(data), ALPHA, bands={2: (16, 24)})
    w, y = plain.warp(plain.analytic(data, ALPHA), 2), plain.analytic(data, (16, 24))
    assert_allclose(matrix(con), np.abs(plain.coherency(w, y)), atol=0.002)
    assert con.attrs["bands"] == [8, 12, 16, 24]


def test_imcoh_has_the_sign_of_mne_connectivity():
    x = plain.rhythm(np.random.default_rng(0), 256 * 40)
    epochs = mne.make_fixed_length_epochs(as_raw(np.real([x / 1j, x])), 2, preload=True)
    theirs = spectral_connectivity_epochs(
        epochs, method="imcoh", fmin=9, fmax=11, faverage=True
    )
    ours = mh.mn_connectivity(epochs, ALPHA, (1, 1), method="imcoh")
    assert matrix(ours)[1, 0] == pytest.approx(matrix(theirs)[1, 0], abs=0.03)
    assert matrix(ours)[1, 0] > 0.95


@pytest.mark.parametrize("ratio", [(1, 2), (2, 2), (2, 3)])
def test_indices_count_all_channels(ratio):
    raw = as_raw(shaped(n=40, seconds=10))
    kwargs = {"method": "cohy", "correction": "harmoni"}
    full = matrix(mh.mn_connectivity(raw, ALPHA, ratio, **kwargs))
    raw.info["bads"] = ["ch1"]
    many = np.arange(2, 40)
    for seeds, targets in (([0, 3], [2, 0]), (many, many[::-1])):
        con = mh.mn_connectivity(raw, ALPHA, ratio, indices=(seeds, targets), **kwargs)
        assert_allclose(matrix(con)[seeds, targets], full[seeds, targets], atol=1e-5)
    named = mh.mn_connectivity(raw, ALPHA, indices=(["ch3"], ["ch0"]))
    assert named.indices == ([3], [0])
    for wrong, message in (([1], "bad or not"), ([40], "between"), (["x"], "unknown")):
        with pytest.raises(ValueError, match=message):
            mh.mn_connectivity(raw, ALPHA, indices=(wrong, [0]))


@pytest.mark.parametrize("ratio", [(1, 2), (2, 2)])
def test_each_epoch_is_corrected_with_the_common_coefficient(ratio):
    data = taper(shaped(seconds=60).reshape(4, 6, -1).swapaxes(0, 1))
    epochs = mne.EpochsArray(data, mne.create_info(4, 256, "eeg"))
    con = mh.mn_connectivity(epochs, ALPHA, ratio, correction="harmoni", average=False)
    w, y = plain.warp(plain.analytic(data, ALPHA), 2), plain.analytic(data, plain.BETA)
    y -= plain.projection(np.hstack(y), np.hstack(w))[:, None] * w
    seeds = w if ratio[0] == 1 else y
    expected = [np.abs(plain.coherency(a, b)) for a, b in zip(seeds, y, strict=True)]
    assert type(con) is EpochSpectralConnectivity
    assert_allclose(matrix(con), expected, atol=0.002)


@pytest.mark.parametrize(
    "kwargs",
    [{}, {"method": "cohy"}, {"indices": ([0, 1], [2, 3])}, {"average": False}],
)
def test_results_survive_saving(tmp_path, kwargs):
    epochs = mne.make_fixed_length_epochs(as_raw(shaped(seconds=12)), 3, preload=True)
    epochs.metadata = pd.DataFrame({"trial": range(4)})
    con = mh.mn_connectivity(epochs, ALPHA, (2, 3), correction="harmoni", **kwargs)
    con.save(tmp_path / "con.h5")
    back = read_connectivity(tmp_path / "con.h5")
    assert type(back) is type(con) in (SpectralConnectivity, EpochSpectralConnectivity)
    assert_array_equal(back.get_data("raveled"), con.get_data("raveled"))
    assert list(back.names) == epochs.ch_names
    assert list(back.attrs["bands"]) == [18, 22, 28, 32]
    assert list(back.attrs["ratio"]) == [2, 3]
    assert back.attrs["correction"] == "harmoni"
    if "average" in kwargs:
        assert_array_equal(back.events, epochs.events)
        assert list(back.metadata["trial"]) == [0, 1, 2, 3]


@pytest.mark.parametrize("seed", range(5))
def test_gains_and_channel_order_do_not_matter(seed):
    rng, data = np.random.default_rng(seed), shaped(seed, seconds=15)
    order, gains = rng.permutation(4), 10 ** rng.uniform(-30, 30, (4, 1))
    first = mh.harmonic_networks(as_raw(data), ALPHA, correction="harmoni")
    second = mh.harmonic_networks(
        as_raw(-gains * data[order]), ALPHA, correction="harmoni"
    )
    for key, con in first.items():
        assert_allclose(
            matrix(second[key]), matrix(con)[np.ix_(order, order)], atol=1e-5
        )
        assert 0 <= matrix(con).min() <= matrix(con).max() <= 1


def test_says_when_nothing_but_artefacts_is_left(data):
    phases = 20 * np.pi * np.arange(256 * 30) / 256 + np.c_[[0, 1]]
    pure = np.cos(phases) + 0.3 * np.cos(2 * phases)
    for signals, said in ((pure, True), (data, False)):
        with mne.utils.catch_logging() as log:
            mh.harmonic_networks(as_raw(signals), ALPHA, correction="harmoni")
        assert ("nothing but the harmonic" in log.getvalue()) == said


def test_real_harmonic_is_gone_from_the_labels(s003, schaefer):
    inverse = mh.datasets.template_inverse(s003.info)
    courses = mh.label_time_courses(
        s003, mh.datasets.template_labels(schaefer), inverse
    )
    nets = mh.harmonic_networks(courses, ALPHA, correction="harmoni")
    before = np.diag(matrix(nets["cross"]))
    assert len(before) == 100
    assert before.max() == pytest.approx(0.6, abs=0.05)
    assert any(part in courses.ch_names[before.argmax()] for part in ("Vis", "_Post"))
    assert np.diag(matrix(nets["cross_corrected"])).max() < 1e-4
    clean = mh.remove_harmonics(courses, ALPHA, correction="harmoni").get_data()[
        :, :-128
    ]
    assert plain.local(clean, sfreq=160).max() < 0.02


@pytest.mark.slow
def test_asymmetry_rises_in_twelve_people(eegmat):
    asymmetry = []
    for raw in eegmat:
        peak = np.mean(mh.find_fundamental(raw))
        nets = mh.harmonic_networks(raw, (peak - 2, peak + 2), correction="harmoni")
        pair = matrix(nets["cross"]), matrix(nets["cross_corrected"])
        asymmetry.append(
            [np.linalg.norm(a - a.T) / np.linalg.norm(2 * a) for a in pair]
        )
    before, after = np.transpose(asymmetry)
    assert (before.mean(), after.mean()) == pytest.approx((0.24, 0.34), abs=0.02)
    assert stats.ttest_rel(after, before).statistic > 3.5
