import numpy as np
import pytest
from numpy.testing import assert_allclose
from plain import ALPHA, analytic, pink, rms, taper
from scipy import signal

from mne_harmoni._signal.analytic import warp
from mne_harmoni._signal.bandpass import FilterBank, gain


@pytest.mark.parametrize("seed", range(12))
def test_any_band_rate_length_and_step_equals_scipy(seed):
    rng = np.random.default_rng(seed)
    sfreq, low = rng.uniform(100, 1200), rng.uniform(3, 30)
    band = (low, low + rng.uniform(2, 6))
    sos = signal.butter(2, band, "bandpass", fs=sfreq, output="sos")
    freqs, response = signal.sosfreqz(sos, fs=sfreq)
    assert_allclose(gain(freqs, band, sfreq), np.abs(response) ** 2, atol=1e-8)

    data = taper(pink(rng, (3, int(rng.uniform(20, 150) * sfreq))), sfreq)
    step = int(rng.integers(1, sfreq // 100 + 1))
    ours = FilterBank(sfreq, {1: band}, band, step).analytic(data, np.ones(3))[1]
    expected = analytic(data, band, sfreq)[:, ::step]
    ends = int(3 * sfreq / step)
    error = (ours[:, : expected.shape[1]] - expected)[:, ends:-ends]
    assert (rms(error) < 1e-4 * rms(expected)).all()


@pytest.mark.parametrize("n_times", [100, 1001, 1002, 1005, 70000])
def test_weights_cover_the_span_exactly(n_times):
    bank, data = FilterBank(256.0, {1: ALPHA}, ALPHA, 6), np.zeros((1, n_times))
    blocks = bank.blocks(lambda a, b: data[:, a:b], n_times, np.ones(1))
    assert sum(block.weights.sum() for block in blocks) * 6 == pytest.approx(n_times)


def test_short_spans_are_nearer_the_truth_than_with_mirroring(s003):
    data, bank = s003.get_data()[:, :9600], FilterBank(160.0, {1: ALPHA}, ALPHA)
    truth, epochs = (z.reshape(-1, 160) for z in (analytic(data, ALPHA, 160), data))
    ours = bank.analytic(epochs, np.ones(len(epochs)))[1]
    mirrored = analytic(epochs, ALPHA, 160)
    assert np.linalg.norm(ours - truth) < 0.7 * np.linalg.norm(mirrored - truth)


def test_warp_keeps_zero():
    assert_allclose(warp(np.array([0, 2j, -3], np.complex64), 2), [0, -2, 3], atol=1e-6)


@pytest.mark.parametrize("step, linear", [(1, False), (4, False), (4, True)])
def test_many_short_rows_are_filtered_as_each_is_alone(step, linear):
    data = pink(np.random.default_rng(0), (300, 256)) + 1e4
    data[:20] = (data[:20] - 1e4) * np.hanning(256) ** 2
    data[20] = 3.0
    bank = FilterBank(256.0, {1: (8, 12), 2: (18, 22)}, (8, 12), step, linear)
    scale = np.linspace(1, 2, 300)
    whole, few = bank.analytic(data, scale), bank.analytic(data[:40], scale[:40])
    for k, right in few.items():
        assert_allclose(whole[k][:40], right, atol=1e-4 * right.std())
        assert not whole[k][20].any()


@pytest.mark.parametrize("seed", range(4))
def test_spans_that_share_a_transform_are_filtered_as_each_is_alone(seed):
    rng = np.random.default_rng(seed)
    spans = [
        pink(rng, (2, n)) + 50 for n in [64, 128, 9000, *rng.integers(99, 999, 20)]
    ]
    bank = FilterBank(256.0, {1: (8, 12), 2: (18, 22)}, (8, 12), 1 + seed)
    scale = np.array([1.0, 3.0])
    for span, found in zip(spans, bank.each(spans, scale), strict=True):
        for k, right in bank.analytic(span, scale).items():
            assert_allclose(found[k], right, atol=1e-3 * right.std())
