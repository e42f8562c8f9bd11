import mne
import numpy as np
import pybispectra
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from plain import ALPHA, as_raw, pink, shaped
from scipy import signal

import mne_harmoni as mh
from mne_harmoni.simulation import simulate_pac
from mne_harmoni.waveform import _measures

SMALL = {"f1": (4, 22), "f2": (8, 45)}
METHODS = ["bicoherence", "aac", "ppc", "pac"]


def spectra_of(data):
    """(segment, channel, bin), in steps of 0.5 Hz."""
    segments = np.array(
        [data[:, i : i + 256] for i in range(0, data.shape[1] - 255, 128)]
    )
    return np.fft.rfft(
        signal.detrend(segments, type="constant") * signal.get_window("hann", 256), 512
    )


def by_formula(method, spectra, i, j, shift=0):
    a, b = spectra[:, i], spectra[:, j]
    if method == "bicoherence":
        third = spectra[:, i + j]
        triple = a * b * np.abs(third) * np.exp(-1j * np.roll(np.angle(third), -shift))
        return np.abs(triple.mean()) / np.abs(triple).mean()
    b = np.roll(b, -shift)
    if method == "aac":
        return np.corrcoef(np.abs(a), np.abs(b))[0, 1]
    phases = (j * np.angle(a) - i * np.angle(b)) / np.gcd(i, j)
    return np.abs(np.average(np.exp(1j * phases), weights=np.abs(a * b)))


@pytest.mark.parametrize(
    "method, measure",
    [
        ("bicoherence", _measures.bicoherence),
        ("aac", _measures.amplitude_coupling),
        ("ppc", _measures.phase_coupling),
    ],
)
def test_equals_the_formula_with_and_without_shifts(method, measure):
    data = shaped(n=2, seconds=30)
    ours, spectra = (
        mh.comodulogram(as_raw(1e-13 * data), method, **SMALL),
        spectra_of(data)[:, 1],
    )
    shifts = np.array([0, 7, 40])
    shifted = measure(spectra.T, spectra.T, range(8, 45), range(16, 91), shifts)
    for i, j in [(20, 40), (8, 90), (44, 16), (21, 63)]:
        expected = [by_formula(method, spectra, i, j, k) for k in (0, 7, 40)]
        assert ours.sel(channel="ch1", f1=i / 2, f2=j / 2) == pytest.approx(
            expected[0], abs=1e-4
        )
        assert_allclose(shifted[i - 8, j - 16], expected, atol=1e-4)


@pytest.mark.slow
def test_bispectrum_equals_pybispectra():
    data = 1e-5 * shaped(n=2, seconds=20)
    theirs = pybispectra.Bispectrum(
        spectra_of(data), np.arange(257) / 2, 256, verbose=False
    )
    theirs.compute(((0, 1),) * 3, f1s=SMALL["f1"], f2s=SMALL["f2"])
    theirs = theirs.results.get_results()
    ours = mh.comodulogram(as_raw(data), "bispectrum", **SMALL).values
    known = np.isfinite(theirs)
    assert known.mean() > 0.7
    assert_allclose(ours[known], theirs[known], rtol=1e-3)


def test_ppc_of_locked_rhythms_whose_frequency_wanders():
    rng = np.random.default_rng(0)
    phase = 2 * np.pi * np.cumsum(5.03 + 0.1 * pink(rng, 256 * 90, 2)) / 256
    data = sum(np.cos(k * phase + k**2) for k in (2, 3, 4)) + np.cos(
        2 * np.pi * 30 * np.arange(len(phase)) / 256
    )
    ppc = mh.comodulogram(as_raw(data[None]), "ppc", **SMALL).sel(f1=10)[0]
    assert ppc.sel(f2=[15, 20]).min() > 0.97
    assert ppc.sel(f2=30) < 0.3
    assert np.isnan(ppc.sel(f2=12))


def test_pac_of_a_modulated_tone():
    t = np.arange(500 * 60) / 500
    slow = np.cos(2 * np.pi * 8 * t)
    raw = as_raw(
        1e-6 * (3 * slow + (1 + 0.6 * slow) * np.cos(2 * np.pi * 64 * t))[None] + 1, 500
    )
    pac = mh.comodulogram(raw, "pac", f1=(4, 16), f2=(30, 130))[0]
    side_peaks = 0.5 ** ((2 * 8 / (64 * 2 / 3)) ** 2)  # a Gaussian of that half width
    assert pac.sel(f1=8, f2=64) == pytest.approx(1e-6 * 0.6 / 2 * side_peaks, rel=0.01)
    assert not pac.holds_side_peaks.sel(f1=16, f2=32)
    assert_allclose(np.diff(np.log2(pac.f1)), 0.25)
    with pytest.warns(RuntimeWarning, match="side peaks"):
        mh.comodulogram(raw, "pac", f1=(8, 12), f2=(20, 30))


@pytest.mark.parametrize("method", METHODS)
def test_z_scores_the_way_in_and_saving(method, tmp_path):
    rng = np.random.default_rng(0)
    noise = pink(rng, (1, 256 * 60))
    raw = as_raw(
        np.vstack(
            [shaped(n=1), noise, 1e-9 * noise, 0 * noise, pink(rng, (12, 256 * 60))]
        )
    ).filter(2, 100)
    raw[:, 256:300] = np.nan
    raw.annotations.append(1, 0.5, "BAD_")
    with pytest.warns(RuntimeWarning, match="Flat channels: 'ch3'"):
        z = mh.comodulogram(
            raw, method, f1=(0.5, 12), f2=(1, 200), n_surrogates=40, random_state=0
        )
    assert z.dims == ("channel", "f1", "f2")
    assert z.f1.min() >= 2
    assert z.f2.max() <= 100
    assert (
        z[0].sel(
            f1=10,
            f2=10 if method == "bicoherence" else 21 if method == "pac" else 20,
            method="nearest",
        )
        > 4
    )
    assert abs(z[4:].mean()) < 0.25
    assert 0.8 < z[4:].std() < 1.3
    assert_allclose(z[1], z[2], atol=0.01)  # so the shifts are the same
    assert np.isnan(z[3]).all()
    z.to_netcdf(tmp_path / "z.h5", engine="h5netcdf")
    xr.testing.assert_identical(
        xr.load_dataarray(tmp_path / "z.h5", engine="h5netcdf"), z
    )
    ax = mh.viz.plot_comodulogram(z, "ch0", fundamental=ALPHA).axes[0]
    assert_allclose(ax.collections[0].get_array().filled(np.nan), z[0].T)
    lines = {line.get_gid(): line.get_xydata() for line in ax.lines}
    assert_allclose(lines["multiple:3"][:, 1], 3 * z.f1)
    assert [10, 20] in lines["harmonics"].tolist()


def test_ranges_shrink_and_errors():
    raw = as_raw(shaped(n=1, seconds=10, sfreq=100.3), 100.3)
    result = mh.comodulogram(raw)[0]
    assert (np.isnan(result) == (result.f1 + result.f2 > 50.15)).all()
    for kwargs, message in [
        ({"f2": (60, 90)}, "Nyquist"),
        ({"segment": 4}, "step"),
        ({"overlap": 1}, "overlap"),
        ({"segment": 8, "step": 0.1}, "Too little"),
        ({"n_surrogates": 1}, "2 or more"),
    ]:
        with pytest.raises(ValueError, match=message):
            mh.comodulogram(raw, **kwargs)


def test_group_clusters():
    people = [
        mh.comodulogram(
            simulate_pac("non-harmonic", duration=60, random_state=seed),
            f1=(5, 15),
            f2=(10, 50),
            n_surrogates=20,
            random_state=seed,
        )
        for seed in range(8)
    ]
    pvalue = mh.stats.comodulogram_clusters(people, random_state=0).pvalue
    assert pvalue.sel(f1=10, f2=[30, 40]).max() < 0.05
    assert pvalue.sel(f1=10, f2=[10, 20]).min() > 0.05


@pytest.mark.slow
def test_pairs_equal_pybispectra_and_antisymmetry_ignores_mixing():
    rng = np.random.default_rng(0)
    sources = np.vstack([shaped(seed, n=1) for seed in range(2)])
    data = rng.uniform(0.5, 1, (2, 2)) @ sources + 0.3 * pink(rng, sources.shape)
    raw, pair = (
        as_raw(data),
        {"indices": (["ch0"], ["ch1"]), "f1": (8, 12), "f2": (13, 30)},
    )
    theirs = pybispectra.Bispectrum(
        spectra_of(data), np.arange(257) / 2, 256, verbose=False
    )
    theirs.compute(indices=((0, 1), (1, 0), (1, 1)), f1s=(8, 12), f2s=(13, 30))
    plain, swapped = theirs.results.get_results()
    for flag, expected in ((False, plain), (True, plain - swapped)):
        ours = mh.comodulogram(raw, "bispectrum", antisymmetrize=flag, **pair)
        assert_allclose(ours[0], expected, atol=1e-3 * np.abs(plain).max())
    assert (ours.seed.item(), ours.channel.item()) == ("ch0", "ch0 -> ch1")
    pair |= {"f1": (9, 11), "f2": (9, 22)}
    mixed, cancelled = (
        mh.comodulogram(raw, antisymmetrize=flag, **pair) for flag in (False, True)
    )
    assert cancelled.max() < 0.1 < 0.4 < mixed.max()


@pytest.mark.parametrize("method", METHODS)
def test_a_pair_of_one_channel_is_that_channel(method):
    raw = as_raw(shaped(n=2, seconds=20))
    options = {"f1": (6, 12), "f2": (30, 60)}
    within = mh.comodulogram(raw, method, **options)
    pairs = mh.comodulogram(raw, method, indices=([1, 0], [1, 1]), **options)
    assert_allclose(pairs[0], within[1], atol=1e-5)
    assert not np.allclose(pairs[1], within[1], atol=1e-3, equal_nan=True)


def test_clusters_over_space():
    montage = mne.channels.make_standard_montage("biosemi16")
    info = mne.create_info(montage.ch_names, 100, "eeg").set_montage(montage)
    z = np.random.default_rng(0).standard_normal((12, 16, 6, 6))
    back = [info.ch_names.index(name) for name in ("O1", "Oz", "O2")]
    z[:, back, 1:4, 1:4] += 1.5
    coords = {"channel": info.ch_names, "f1": range(6), "f2": range(6)}
    people = [
        xr.DataArray(one, coords, attrs={"method": "pac", "n_surrogates": 9})
        for one in z
    ]
    found = mh.stats.comodulogram_clusters(
        people, adjacency=info, smooth=1, random_state=0
    )
    counts = (found.pvalue < 0.05).sum(["f1", "f2"])
    assert set(counts.channel[counts > 4].values) == {"O1", "Oz", "O2"}
    assert mh.viz.plot_values(counts, info).axes[0].images
