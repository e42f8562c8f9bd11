import mne
import numpy as np
import plain
import pytest
import xarray as xr
from mne_connectivity import spectral_connectivity_epochs
from numpy.testing import assert_allclose, assert_array_equal
from plain import (
    ALPHA,
    BETA,
    analytic,
    as_raw,
    as_stc,
    matrix,
    rhythm,
    rms,
    shaped,
    taper,
    warp,
)

import mne_harmoni as mh


@pytest.fixture(scope="module")
def data():
    return 1e-5 * taper(shaped())


def test_exact_solution_is_the_minimum_of_the_papers_grid(data):
    w, y = warp(analytic(data[0], ALPHA), 2), analytic(data[0], BETA)
    unit_w, unit_y = w / w.real.std(), y / y.real.std()
    grid = np.outer(
        np.arange(-1, 1.001, 0.01), np.exp(1j * np.linspace(-np.pi / 2, np.pi / 2, 11))
    ).ravel()
    left = [np.abs(plain.coherency(unit_y - c * unit_w, unit_w)).item() for c in grid]
    exact = mh.fit_harmonics(as_raw(data), ALPHA).sel(channel="ch0", n=2).item()
    assert np.abs(plain.coherency(y - exact * w, w)).item() < min(0.001, *left)
    scaled = exact * w.real.std() / y.real.std()
    assert grid[np.argmin(left)] == pytest.approx(
        grid[np.abs(grid - scaled).argmin()], abs=0.011
    )


def test_analytic_and_band_outputs(data):
    w, y = warp(analytic(data, ALPHA), 2), analytic(data, BETA)
    expected = y - plain.projection(y, w)[:, None] * w
    out = mh.remove_harmonics(
        as_raw(data), ALPHA, output="analytic", correction="harmoni"
    ).get_data()
    band = mh.remove_harmonics(
        as_raw(data), ALPHA, output="band", correction="harmoni"
    ).get_data()
    assert (rms(out - expected) < 0.002 * rms(expected)).all()
    assert_array_equal(band, out.real)


@pytest.mark.parametrize("window", [None, 5])
@pytest.mark.parametrize("n", [(2,), (3,), (2, 3)])
def test_broadband_removes_the_harmonic_and_little_else(data, n, window):
    clean = mh.remove_harmonics(as_raw(data), ALPHA, n, window=window).get_data()
    for k in (2, 3):
        after = plain.local(clean, k)
        assert after.max() < 0.02 if k in n else after.min() > 0.4
    for band in (ALPHA, (2, 5), (60, 80)):
        assert (
            rms(analytic(clean - data, band)) < 0.01 * rms(analytic(data, band))
        ).all()


def test_other_channels_and_bad_spans_are_identical(data):
    raw = as_raw(data, types=["eeg", "eeg", "eeg", "ecg"])
    raw.info["bads"] = ["ch2"]
    raw[:, 2560:3072] = np.nan
    raw.annotations.append(10, 2, "BAD_move")
    before = raw.get_data()
    after = mh.remove_harmonics(raw, ALPHA, correction="harmoni").get_data()
    assert_array_equal(raw.get_data(), before)
    assert_array_equal(after[2:], before[2:])
    assert_array_equal(np.isnan(after), np.isnan(before))
    assert plain.local(after[:2, 3072:]).max() < 0.1
    assert (
        not mh.remove_harmonics(raw, ALPHA, output="band", correction="harmoni")
        .get_data()[:2, 2560:3072]
        .any()
    )


@pytest.mark.parametrize("output", ["broadband", "band", "analytic"])
def test_every_kind_of_input_comes_back_as_itself(data, output):
    def run(inst):
        return mh.remove_harmonics(inst, ALPHA, output=output, correction="harmoni")

    expected = run(as_raw(data)).get_data()
    epochs = mne.EpochsArray(data[None], mne.create_info(4, 256, "eeg"))
    assert_allclose(run(epochs).get_data()[0], expected, atol=1e-11)
    assert_allclose(run(as_stc(data)).data, expected, atol=1e-11)
    (listed,) = run(as_stc(data) for _ in range(1))
    assert_allclose(listed.data, expected, atol=1e-11)
    assert_array_equal(epochs.get_data()[0], data)


def test_cascade_over_two_fundamentals():
    rng, shape, slow = np.random.default_rng(0), (2, 256 * 120), (5.9, 7.43)
    a, b = rhythm(rng, shape, (9.2, 10.8)), rhythm(rng, shape, slow)
    data = taper(
        (a + b + 0.4 * warp(a, 2) + 0.4j * warp(b, 3)).real + rng.standard_normal(shape)
    )
    once = mh.remove_harmonics(as_raw(data), (9, 11), correction="harmoni")
    twice = mh.remove_harmonics(once, slow, 3, correction="harmoni").get_data()
    assert plain.local(once.get_data(), 3, fundamental=slow).min() > 0.4
    assert plain.local(twice, 3, fundamental=slow).max() < 0.02
    assert plain.local(twice, 2, fundamental=(9, 11)).max() < 0.15
    again = mh.remove_harmonics(
        mh.remove_harmonics(as_raw(twice), (9, 11), correction="harmoni"),
        slow,
        3,
        correction="harmoni",
    )
    assert plain.local(again.get_data(), 2, fundamental=(9, 11)).max() < 0.02


def test_coefficients_carry_over_by_name(tmp_path):
    first, second = (as_raw(half) for half in np.hsplit(shaped(seconds=240), 2))
    mh.fit_harmonics(first, ALPHA, (2, 3)).to_netcdf(
        tmp_path / "c.h5", engine="h5netcdf", invalid_netcdf=True
    )
    coef = xr.load_dataarray(tmp_path / "c.h5", engine="h5netcdf")
    assert coef.dims == ("channel", "n")
    own = mh.remove_harmonics(first, ALPHA, coef=coef).get_data()
    assert_allclose(
        own,
        mh.remove_harmonics(first, ALPHA, correction="harmoni").get_data(),
        atol=1e-3,
    )
    second.reorder_channels(second.ch_names[::-1])
    assert (
        plain.local(mh.remove_harmonics(second, ALPHA, coef=coef).get_data()).max()
        < 0.15
    )
    assert_array_equal(
        mh.remove_harmonics(first, ALPHA, coef=0 * coef).get_data(), first.get_data()
    )
    with pytest.raises(ValueError, match="coef lacks channel 'ch3'"):
        mh.remove_harmonics(second, ALPHA, coef=coef[:3])
    with pytest.raises(ValueError, match="other bands"):
        mh.remove_harmonics(second, ALPHA, coef=coef, bands={2: (16, 24)})


@pytest.mark.parametrize("output", ["broadband", "analytic"])
def test_window_follows_a_changing_waveform(output):
    rng = np.random.default_rng(0)
    x = rhythm(rng, (1, 256 * 120))
    turning = np.exp(1j * np.linspace(0, 2 * np.pi, x.size))
    raw = as_raw(
        (x + 0.5 * turning * warp(x, 2)).real + 0.5 * rng.standard_normal(x.shape)
    )
    for window, low, high in ((None, 0.7, 1), (8, 0, 0.15)):
        y = mh.remove_harmonics(
            raw, ALPHA, correction="harmoni", window=window, output=output
        ).get_data()
        y = y if output == "analytic" else analytic(y, BETA)
        parts = (
            z.reshape(6, -1) for z in (warp(analytic(raw.get_data(), ALPHA), 2), y)
        )
        assert low < np.abs(np.diag(plain.coherency(*parts))).mean() < high


def test_short_epochs_gain_no_edge_artefacts():
    drift = 50 + np.linspace(0, 300, 256 * 120)
    raw = as_raw(shaped(seconds=120) + drift)
    epochs = mne.make_fixed_length_epochs(raw, 1, preload=True)
    clean = mh.remove_harmonics(epochs, ALPHA, correction="harmoni")
    removed = epochs.get_data() - clean.get_data()
    truth = (
        raw.get_data()
        - mh.remove_harmonics(raw, ALPHA, correction="harmoni").get_data()
    ).reshape(4, 120, 256)
    by_time = np.sqrt(np.mean((removed - truth.swapaxes(0, 1)) ** 2, axis=(0, 1)))
    assert by_time.max() < 0.7 * rms(truth.ravel())
    assert rms(removed[..., [0, -1]].ravel()) < 1.05 * rms(removed.ravel())
    assert np.diag(matrix(mh.mn_connectivity(clean, ALPHA))).max() < 0.02
    short, whole = (matrix(mh.mn_connectivity(inst, ALPHA)) for inst in (epochs, raw))
    assert_allclose(short, whole, atol=0.03)


def test_mne_connectivity_loses_the_false_edge_and_keeps_the_genuine():
    rng, n_times = np.random.default_rng(0), 256 * 240
    x, beta = rhythm(rng, n_times), rhythm(rng, n_times, BETA)
    false = [x * lag + 0.3 * warp(x * lag, 2) for lag in (1, np.exp(0.7j))]
    others = rhythm(rng, (2, n_times))
    genuine = others + 0.3 * warp(others, 2) + 0.3 * beta * [[1], [1j]]
    raw = as_raw(np.real([*false, *genuine]) + 0.7 * rng.standard_normal((4, n_times)))

    def edges(inst):
        return spectral_connectivity_epochs(
            mne.make_fixed_length_epochs(inst, 2),
            method="imcoh",
            fmin=18,
            fmax=22,
            faverage=True,
            indices=([0, 2], [1, 3]),
        ).get_data()[:, 0]

    before, after = np.abs(
        [edges(raw), edges(mh.remove_harmonics(raw, ALPHA, correction="harmoni"))]
    )
    assert before.min() > 0.4
    assert after[0] < 0.3 * before[0]
    assert after[1] >= before[1]


@pytest.mark.parametrize(
    "kwargs, message",
    [
        ({"n": 1}, "at least 2"),
        ({"n": (2, 2)}, "once"),
        ({"n": (2, 3), "output": "band"}, "one band"),
        ({"output": "x"}, "output must be"),
        ({"window": 0.2}, "at least 1 s"),
        ({"window": 5, "coef": np.zeros(4)}, "it or coef"),
        ({"coef": np.zeros(3)}, "shape"),
    ],
)
def test_errors(data, kwargs, message):
    with pytest.raises(ValueError, match=message):
        mh.remove_harmonics(as_raw(data), ALPHA, **kwargs)
