import numpy as np
import plain
import pytest
from numpy.testing import assert_allclose
from plain import ALPHA, analytic, as_raw, matrix, pink, rhythm, shaped, taper, warp

import mne_harmoni as mh
from mne_harmoni._data.bands import harmonic_bands
from mne_harmoni._data.peaks import periodic_power
from mne_harmoni._data.recording import Recording
from mne_harmoni._signal.analytic import reliability
from mne_harmoni.connectivity._corrections import fit_correction


@pytest.mark.parametrize("n", [2, 3, 4])
def test_reliability_is_the_correlation_of_warped_gaussians(n):
    clean, noise = np.random.default_rng(0).standard_normal((2, 400_000)).view(complex)
    for share in (0.2, 0.6, 0.95, 1.0):
        noisy = share**0.5 * clean + (1 - share) ** 0.5 * noise
        found = plain.coherency(warp(clean, n), warp(noisy, n)).real.item()
        assert reliability(np.array(share), n) == pytest.approx(found, abs=0.006)


@pytest.mark.parametrize("fundamental", [(5, 7), ALPHA, (18, 22)])
@pytest.mark.parametrize(
    "trouble", ["none", "line", "peaks", "filter", "unrecorded filter"]
)
def test_background_fit_recovers_the_share(fundamental, trouble):
    rng, shape = np.random.default_rng(0), (4, 256 * 200)
    noise = pink(rng, shape, 1.5)
    floor = plain.rms(analytic(noise, fundamental).real)[:, None]
    data = noise + floor * rhythm(rng, shape, fundamental).real * [
        [0],
        [0.7],
        [1.5],
        [4],
    ]
    if trouble == "line":
        data += np.sin(2 * np.pi * 50 * np.arange(shape[1]) / 256)
    if trouble == "peaks":
        data += sum(0.2 * rhythm(rng, shape, b).real for b in ((2.8, 3.4), (30, 33)))
    expected = 1 - (floor[:, 0] / plain.rms(analytic(data, fundamental).real)) ** 2
    raw = as_raw(data).filter(2, 30) if "filter" in trouble else as_raw(data)
    raw = as_raw(raw.get_data()) if "unrecorded" in trouble else raw
    power, fit = periodic_power(Recording.open(raw), harmonic_bands(fundamental, [2]))[
        1
    ]
    assert_allclose(np.maximum(1 - fit / power, 0), expected, atol=0.15)


@pytest.mark.parametrize("method", ["coh", "imcoh", "plv"])
@pytest.mark.parametrize("ratio", [(1, 2), (2, 2), (3, 1), (2, 3)])
@pytest.mark.slow
def test_equals_the_sweep_written_out(ratio, method):
    data = taper(shaped(n=3, seconds=120, noise=2.5))
    raw, x = as_raw(data), analytic(data, ALPHA)
    boost = fit_correction(
        "strict", Recording.open(raw), harmonic_bands(ALPHA, ratio)
    ).boost

    def end(k, other, s):
        y, w = analytic(data, plain.band_of(ALPHA, k)), warp(x, k)
        c = plain.projection(y, w) * (k > 1) * (1 + s[:, None] * (boost.get(k, 1) - 1))
        y = warp(y - c[..., None] * w, other // np.gcd(k, other))
        y = y / np.abs(y) if method == "plv" else y
        return y / np.linalg.norm(y[0], axis=1, keepdims=True)

    s = np.linspace(0, 1, 41)
    cohy = end(*ratio, s) @ end(*ratio[::-1], s).conj().swapaxes(1, 2)
    expected = np.abs(cohy.imag if method == "imcoh" else cohy).min(axis=0)
    strict, harmoni = (
        np.abs(
            matrix(mh.mn_connectivity(raw, ALPHA, ratio, method=method, correction=c))
        )
        for c in ("strict", "harmoni")
    )
    assert_allclose(strict, expected, atol=0.004)
    assert (strict <= harmoni + 1e-6).all()


def test_a_lower_bound_on_real_eeg_with_a_flat_channel(s003):
    raw = s003.copy()
    raw[0, :] = 0
    with pytest.warns(RuntimeWarning, match="Flat"):
        strict, harmoni = (
            mh.harmonic_networks(raw, ALPHA, correction=c)
            for c in ("strict", "harmoni")
        )
    for key in ("cross_corrected", "harmonic_corrected"):
        gap = (matrix(harmoni[key]) - matrix(strict[key]))[1:, 1:]
        assert gap.min() > -1e-6
        assert gap.max() > 0.02
