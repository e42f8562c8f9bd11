import mne
import numpy as np
import plain
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from plain import ALPHA, BETA, as_raw, matrix, mixture
from scipy.optimize import minimize

import mne_harmoni as mh
from mne_harmoni.sources import _climb
from mne_harmoni.sources._explained import normalized

SFREQ = 100.0
OFF = ~np.eye(8, dtype=bool)


def cosines(a, b):
    return np.abs(plain.coherency(a, b))


def cross(data, n=2):
    return plain.network(data, (1, n), sfreq=SFREQ)


@pytest.fixture(scope="module")
def coupled():
    data, patterns, partner = mixture(partner=0.5)
    raw = as_raw(data, SFREQ)
    return raw, mh.HarmonicSources(ALPHA).fit(raw), patterns, partner


@pytest.mark.parametrize("n", [2, 3])
def test_the_climb_ends_at_the_top_of_the_explained_power(n, monkeypatch):
    monkeypatch.setattr(_climb, "_PIECE", 900)  # three unequal pieces
    rng = np.random.default_rng(0)
    x, y = rng.standard_normal((2, 4, 4000)).astype("f4").view("c8") / np.float32(
        2**0.5
    )
    true = np.linalg.qr(rng.standard_normal((4, 2)))[0].T
    y += (rng.standard_normal((4, 2)) @ plain.warp(true @ x, n)).astype("c8")

    def loss(flat):
        w = plain.warp(flat.reshape(2, 4) @ x, n)
        return np.linalg.lstsq(w.T, y.T)[1].sum()

    starts = normalized(true + 0.3 * rng.standard_normal((2, 4)))
    best = normalized(minimize(loss, starts.ravel()).x.reshape(2, 4))
    ours = _climb.climb(_climb.Whitened(x, y, np.eye(4), n, 2000, 4), starts, starts)
    assert np.abs(starts - best).max() > 0.1
    assert_allclose(ours, best, atol=0.005)


@pytest.mark.parametrize("n", [2, 3])
@pytest.mark.parametrize("seed", range(3))
def test_sources_their_harmonics_and_nothing_else(seed, n):
    data, patterns, _ = mixture(seed, n)
    raw = as_raw(data, SFREQ)
    model = mh.HarmonicSources(ALPHA, n).fit(raw)
    table = model.to_data_frame()
    assert model.n_sources_ == 3
    assert not table.coupled.any()
    assert not model.partner_patterns_.any()
    match = cosines(model.patterns_, patterns)
    assert match.max(axis=0).min() > 0.99
    true = match.argmax(axis=1)
    signs = np.sign((model.patterns_ * patterns[true]).sum(axis=1)) ** (n - 1)
    coef = table.harmonic_size * np.exp(1j * table.harmonic_phase)
    assert_allclose(coef, 0.4 * signs * np.exp(1j * (true + 1)), atol=0.08)

    ideal = mixture(seed, n, size=0)[0]
    assert plain.network(data, (1, n), correct=True, sfreq=SFREQ).max() > 0.25
    clean = model.apply(raw).get_data()
    assert cross(clean, n).max() < cross(ideal, n).max() + 0.01
    assert plain.rms(clean - ideal).mean() < 0.45 * plain.rms(data - ideal).mean()
    assert_array_equal(raw.get_data(), data)


def test_partner_is_found_and_kept(coupled):
    raw, model, patterns, partner = coupled
    table = model.to_data_frame()
    assert table.coupled.tolist() == [True, False, False]
    assert table.pvalue[0] < 1e-6
    assert cosines(model.patterns_[0], patterns[0]) > 0.99
    plane = np.linalg.qr(np.c_[patterns[0], partner])[0]
    found = model.partner_patterns_[0]
    assert np.linalg.norm(plane.T @ found) > 0.98 * np.linalg.norm(found)
    ideal = cross(mixture(partner=0.5, size=0)[0])
    after = cross(model.apply(raw).get_data())
    assert after.ravel()[ideal.argmax()] > 0.85 * ideal.max()
    assert "with a partner: 1" in repr(model)


def test_networks_are_those_of_the_cleaned_recording(coupled):
    raw, model = coupled[:2]
    clean = mh.remove_harmonics(raw, ALPHA, correction="spatial").get_data()
    assert_array_equal(clean, model.apply(raw).get_data())
    networks = mh.harmonic_networks(raw, ALPHA, correction="spatial")
    assert networks["cross_corrected"].attrs["correction"] == "spatial"
    assert_allclose(matrix(networks["cross_corrected"]), cross(clean), atol=0.01)
    beta = plain.network(clean, (2, 2), "imcoh", sfreq=SFREQ)
    assert_allclose(matrix(networks["harmonic_corrected"]), np.abs(beta), atol=0.015)
    assert_allclose(matrix(networks["cross"]), cross(raw.get_data()), atol=0.003)
    band = mh.remove_harmonics(raw, ALPHA, correction="spatial", output="analytic")
    same = plain.coherency(band.get_data(), plain.analytic(clean, BETA, SFREQ))
    assert np.diag(same).real.min() > 0.995


def test_significance_with_two_channels_and_a_second_rhythm():
    hits = {"strict": 0, "spatial": 0}
    for seed in range(10):
        rng = np.random.default_rng(seed)
        x, other = plain.rhythm(rng, (2, 12000), (9, 11), SFREQ)
        data = (x + 0.35 * plain.warp(x, 2)).real + plain.pink(rng, (2, 12000))
        data[1] += 0.6 * other.real
        for name in hits:
            test = mh.stats.edge_significance(
                as_raw(data, SFREQ),
                ALPHA,
                correction=name,
                n_surrogates=39,
                random_state=0,
            )
            hits[name] += test.significant.any()
    assert hits["spatial"] <= 1 < hits["strict"]


@pytest.mark.filterwarnings("ignore:Found no source")
@pytest.mark.parametrize("shared_amplitude", [False, True])
@pytest.mark.slow
def test_noise_has_no_sources(shared_amplitude):
    hits = 0
    for seed in range(40):
        data = mixture(seed, size=0, seconds=60)[0]
        if shared_amplitude:
            data *= np.exp(np.sin(np.arange(6000) / 200))
        hits += mh.HarmonicSources(ALPHA).fit(as_raw(data, SFREQ)).n_sources_ > 0
    assert hits <= 4


def test_without_a_source_it_is_harmoni_and_says_so():
    raw = as_raw(mixture(size=0)[0], SFREQ)
    with pytest.warns(RuntimeWarning, match="no source.*Harmoni's"):
        model = mh.HarmonicSources(ALPHA).fit(raw)
    assert_array_equal(
        model.apply(raw).get_data(),
        mh.remove_harmonics(raw, ALPHA, correction="harmoni").get_data(),
    )
    assert model.patterns_.shape == (0, 8)
    assert model.to_data_frame().empty
    assert "No source" in model.plot().axes[0].texts[0].get_text()
    with pytest.warns(RuntimeWarning, match="no source"):
        con = mh.mn_connectivity(raw, ALPHA, correction="spatial")
    harmoni = mh.mn_connectivity(raw, ALPHA, correction="harmoni")
    assert_allclose(
        matrix(con), matrix(harmoni), atol=1e-4
    )  # the ends are continued alike


def test_mixed_types_missing_rank_and_flat_channels():
    data, patterns, _ = mixture(n_channels=9)
    data[:4] -= data[:4].mean(axis=0)
    units = np.array([1] * 4 + [1e-8] * 2 + [1e-6] * 2 + [0])[:, None]
    raw = as_raw(data * units, SFREQ, ["eeg"] * 4 + ["mag"] * 2 + ["grad"] * 3)
    with pytest.warns(RuntimeWarning, match="Flat channels: 'ch8'"):
        model = mh.HarmonicSources(ALPHA).fit(raw)
    patterns[:, :4] -= patterns[:, :4].mean(axis=1, keepdims=True)
    match = cosines(model.patterns_[:, :8] / units[:8].T, patterns[:, :8])
    assert match.max(axis=0).min() > 0.99
    clean = model.apply(raw).get_data()
    assert cross(clean[:8]).max() < 0.06
    assert not clean[8].any()


@pytest.mark.parametrize("kind", ["epochs", "stc"])
def test_other_containers_and_other_data(kind):
    data = mixture(seconds=240)[0]

    def wrap(part):
        if kind == "stc":
            return plain.as_stc(part, SFREQ)
        return mne.make_fixed_length_epochs(as_raw(part, SFREQ), 2.0, preload=True)

    model = mh.HarmonicSources(ALPHA).fit(wrap(data[:, :12000]))
    later = wrap(data[:, 12000:])
    clean = model.apply(later)
    assert type(clean) is type(later)
    assert matrix(mh.mn_connectivity(later, ALPHA)).max() > 0.5
    # The fit's noise adds to that of these data, which gives a floor of 0.065.
    assert matrix(mh.mn_connectivity(clean, ALPHA)).max() < 3 * 0.065
    sources = model.get_sources(later)
    assert sources.ch_names == ["source 0", "source 1", "source 2"]
    assert np.diag(matrix(mh.mn_connectivity(sources, ALPHA))).min() > 0.7


def test_one_spike_changes_nothing():
    data, patterns, _ = mixture()
    data[2, 5000] += 1e-2
    model = mh.HarmonicSources(ALPHA).fit(as_raw(data, SFREQ))
    assert model.to_data_frame().coupled.tolist() == [False] * 3
    assert cosines(model.patterns_, patterns).max(axis=0).min() > 0.99


def test_saved_model_is_the_same(coupled, tmp_path):
    raw = coupled[0].copy()
    raw.rename_channels({"ch0": "a long name with 头 and $\\x$", "ch1": "a:b"})
    model = mh.HarmonicSources(ALPHA).fit(raw)
    assert_array_equal(model.filters_, coupled[1].filters_)
    model.save(path := tmp_path / "model.h5")
    with pytest.raises(FileExistsError, match="overwrite"):
        model.save(path)
    again = mh.read_harmonic_sources(path)
    assert again.to_data_frame().equals(model.to_data_frame())
    assert_array_equal(again.apply(raw).get_data(), model.apply(raw).get_data())
    path.write_bytes(path.read_bytes()[:2000])
    with pytest.raises(ValueError, match="damaged"):
        mh.read_harmonic_sources(path)


def test_errors(coupled, forward):
    raw, model = coupled[:2]
    with pytest.raises(ValueError, match="Too little clean data.*15 s"):
        mh.HarmonicSources(ALPHA).fit(raw.copy().crop(0, 10))
    with pytest.raises(RuntimeError, match="not fitted"):
        mh.HarmonicSources().apply(raw)
    with pytest.raises(ValueError, match="lacks the fitted channels 'ch0'"):
        model.apply(raw.copy().drop_channels("ch0"))
    with pytest.raises(ValueError, match="'ch1', which are flat or bad"):
        model.apply(raw.copy().apply_function(lambda row: 0 * row, "ch1"))
    with pytest.raises(ValueError, match="same units"):
        model.apply(raw.copy().apply_function(lambda row: 1e6 * row))
    with pytest.raises(ValueError, match="fit the model on the sensors"):
        model.to_data_frame(forward)
    with pytest.raises(ValueError, match="belong to correction='harmoni'"):
        mh.remove_harmonics(raw, ALPHA, correction="spatial", window=10)


@pytest.mark.parametrize("partner", [None, "distant"])
@pytest.mark.slow
def test_crowded_head(forward, labels, inverse, partner):
    sim, ideal = (
        mh.simulation.simulate_crowded_head(
            forward, labels, partner=partner, harmonics=on, sfreq=SFREQ, random_state=0
        )
        for on in (True, False)
    )
    model = mh.HarmonicSources(ALPHA).fit(sim.raw)
    table = model.to_data_frame(forward, labels)
    assert table.coupled.sum() == bool(partner)
    places = table[["x", "y", "z"]].to_numpy()
    errors = np.linalg.norm(places[:, None] - sim.positions[:10], axis=2)
    assert np.median(errors.min(axis=0)) < 0.015
    assert len(model.plot().axes) == 12

    courses = mh.label_time_courses(sim.raw, labels, inverse)
    harmoni, spatial = (
        mh.stats.edge_significance(
            courses, ALPHA, correction=name, n_surrogates=39, random_state=0
        )
        for name in ("harmoni", "spatial")
    )
    if not partner:
        assert harmoni.significant.sum() > 100
        assert not spatial.significant.any()
        return
    assert errors[0].argmin() == sim.driver
    found = table.loc[0, ["partner_x", "partner_y", "partner_z"]].to_numpy(float)
    assert np.linalg.norm(found - sim.positions[-1]) < 0.025
    best = matrix(
        mh.mn_connectivity(mh.label_time_courses(ideal.raw, labels, inverse), ALPHA)
    )
    assert matrix(spatial.con).ravel()[best.argmax()] > 0.9 * best.max()


@pytest.mark.slow
def test_real_eeg_through_the_command(s003_path, tmp_path):
    from mne_harmoni.cli import main

    flags = ["--correction", "spatial", "--spacing", "oct5", "--out", str(tmp_path)]
    assert main(["run", str(s003_path), *flags]) == 0
    networks = mh.read_networks(tmp_path / "S003R02")
    assert networks["cross_corrected"].attrs["correction"] == "spatial"
    assert matrix(networks["cross"]).max() > 0.5
    assert matrix(networks["cross_corrected"]).max() < 0.35
