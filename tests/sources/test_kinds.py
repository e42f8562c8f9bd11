"""Harmonics, partners and the heart."""

import mne
import numpy as np
import plain
import pytest
from plain import ALPHA, as_raw, matrix, mixture

import mne_harmoni as mh

SFREQ = 100.0


def kinds(inst, band=ALPHA):
    return mh.HarmonicSources(band).fit(inst).to_data_frame().kind.tolist()


@pytest.fixture(scope="module")
def crowded(forward, labels):
    def head(**options):
        return mh.simulation.simulate_crowded_head(
            forward, labels, duration=180, sfreq=SFREQ, random_state=0, **options
        )

    return head


def test_the_middle_of_a_wide_patch_is_the_same_place(crowded, labels, inverse):
    raw = crowded(radius=0.014, core=0.01).raw
    courses = mh.label_time_courses(raw, labels, inverse)
    at_cz = raw.copy().del_proj().set_eeg_reference(["Cz"]).drop_channels("Cz")
    for inst in (courses, at_cz):
        assert set(kinds(inst)) == {"harmonic"}


def test_the_reference_of_the_eeg_changes_no_verdict(crowded):
    raw = crowded(partner="distant").raw
    at_cz = raw.copy().del_proj().set_eeg_reference(["Cz"]).drop_channels("Cz")
    one, other = (
        mh.HarmonicSources(ALPHA).fit(inst).to_data_frame().query("coupled")
        for inst in (raw, at_cz)
    )
    assert len(one) == len(other) == 1
    assert one.partner_share.item() == pytest.approx(other.partner_share.item(), 0.05)


def test_a_partner_of_one_of_a_coherent_pair(crowded):
    sim, ideal = (
        crowded(partner="distant", coherent_driver=True, harmonics=on)
        for on in (True, False)
    )
    model = mh.HarmonicSources(ALPHA).fit(sim.raw)
    table = model.to_data_frame()
    assert table.coupled.tolist() == (table.kind == "partner").tolist()
    assert table.coupled.sum() == 1
    assert abs(plain.coherency(model.partner_patterns_[0], sim.patterns[-1])) > 0.8
    true, after = (
        matrix(mh.mn_connectivity(raw, ALPHA))
        for raw in (ideal.raw, model.apply(sim.raw))
    )
    assert after.flat[true.argmax()] == pytest.approx(true.max(), rel=0.1)


def test_a_partner_under_min_share_is_not_reported_but_partly_kept():
    raw = as_raw(mixture(partner=0.3)[0], SFREQ)
    share = mh.HarmonicSources(ALPHA).fit(raw).to_data_frame().partner_share[0]
    sizes = []
    for least in (share / 2, 2 * share):
        model = mh.HarmonicSources(ALPHA, min_share=least).fit(raw)
        assert model.to_data_frame().coupled.any() == (least < share)
        y = plain.analytic(model.apply(raw).get_data(), (18, 22), SFREQ)
        w = plain.warp(
            plain.analytic(model.get_sources(raw).get_data(0), ALPHA, SFREQ), 2
        )
        sizes.append(np.linalg.norm(plain.projection(y, w)))
    assert (sizes[1] / sizes[0]) ** 2 == pytest.approx(0.5, abs=0.03)


def with_heart(size, period=0.85):
    """Return a mixture with sharp beats in it, and their ECG as a last channel."""
    data, rng = mixture()[0], np.random.default_rng(1)
    ecg = 1e-5 * plain.beats(rng, 180, period)
    data = data + size * np.outer(rng.standard_normal(8), ecg)
    return as_raw(np.vstack([data, 100 * ecg]), SFREQ, ["eeg"] * 8 + ["ecg"])


@pytest.mark.parametrize("period", [0.5, 0.85, 1.3])
def test_the_heart_without_an_ecg(period):
    raw = with_heart(3, period=period).pick("eeg")
    model = mh.HarmonicSources(ALPHA).fit(raw)
    assert model.to_data_frame().kind.tolist() == ["harmonic"] * 3 + ["heart"]
    assert "sources: 3, with a partner: 0, and the heart" in repr(model)
    assert len(model.patterns_) == model.n_sources_ == 4


def test_an_ecg_shows_a_heart_that_beats_irregularly():
    rng, raw = np.random.default_rng(0), with_heart(0)
    spikes = np.convolve(rng.random(raw.n_times) < 0.01, [-2, 0, 4, 0, -2], "same")
    raw[:, :] = raw.get_data() + 1e-5 * np.outer([*rng.normal(size=8), 0], spikes)
    assert "heart" not in kinds(raw)
    raw[8, :] = 1e-3 * spikes
    assert kinds(raw).count("heart") == 1
    raw[8, :] = 0
    assert "heart" not in kinds(raw)


def test_a_rhythm_that_fades_in_every_epoch_is_no_heart():
    data = mixture()[0] * (1.2 - np.arange(18000) % 100 / 100)
    epochs = mne.make_fixed_length_epochs(as_raw(data, SFREQ), 1, preload=True)
    assert kinds(epochs) == ["harmonic"] * 3


def test_a_slow_heart_in_epochs_that_are_shorter_than_its_beat():
    raw = with_heart(3, period=1.1).pick("eeg")
    epochs = mne.make_fixed_length_epochs(raw, 1, preload=True)
    assert kinds(epochs[::-1]) == ["harmonic"] * 3 + ["heart"]


def frontal_alpha(seed):
    """Return a strong rhythm with a harmonic, whose field peaks at the front."""
    rng = np.random.default_rng(seed)
    names = ["Fz", "F3", "F4", "C3", "Cz", "C4", "P3", "P4", "O1", "O2"]
    x = plain.analytic(rng.standard_normal((1, 12000)), (9, 11), SFREQ)
    wave = (x + 0.3 * plain.warp(x, 2)).real[0]
    field = [-1.2, -1, -1, -0.2, -0.3, -0.2, 0.6, 0.6, 1, 1]
    data = np.outer(field, 4 * wave / wave.std()) + rng.standard_normal((10, 12000))
    info = mne.create_info(names, SFREQ, "eeg")
    return mh.datasets.standardize_eeg(mne.io.RawArray(1e-6 * data, info))


@pytest.mark.parametrize("seed", range(3))
def test_a_frontal_rhythm_is_no_blink_in_short_epochs_or_at_two_gains(seed):
    raw, louder = frontal_alpha(seed), frontal_alpha(seed + 10)
    assert kinds(mne.make_fixed_length_epochs(raw, 1, preload=True)) == ["harmonic"]
    assert kinds([raw, louder.apply_function(lambda x: 3 * x)]) == ["harmonic"]


def test_the_real_heart(data_dir):
    raw = mne.io.read_raw(data_dir / "eegmat/Subject05_1.edf", preload=True)
    raw = mh.datasets.standardize_eeg(raw).crop(0, 170)
    model = mh.HarmonicSources(ALPHA).fit(raw.copy().pick("eeg").set_eeg_reference())
    sources = model.get_sources(raw.set_eeg_reference()).get_data()
    x = plain.analytic(np.vstack([raw.get_data("ecg"), sources]), ALPHA, 500)
    follows = abs(plain.coherency(x[1:], x[0]))[:, 0] > 0.5
    assert follows.any()
    assert follows.tolist() == (model.to_data_frame().kind == "heart").tolist()


def test_a_steady_line_is_no_partner():
    data, rng = mixture()[0], np.random.default_rng(1)
    waves = np.cos(2 * np.pi * np.outer([9.3, 18.6], np.arange(18000) / SFREQ))
    raw = as_raw(data + 5e-6 * rng.standard_normal((8, 2)) @ waves, SFREQ)
    assert kinds(raw) == ["harmonic"] * 3 + ["line"]


@pytest.mark.filterwarnings("ignore:A few samples")
def test_real_blinks_are_the_eyes(data_dir):
    raw = mne.concatenate_raws([eegbci(data_dir, 18, run) for run in (3, 4, 7, 8)])
    table = mh.HarmonicSources((10.2, 12.8)).fit(raw).to_data_frame()
    frontal = table.channel.str.match("Fp|AF")
    assert frontal.any()
    assert set(table.kind[frontal]) == {"eyes"}


def test_a_finding_says_whether_both_halves_show_it():
    without, both = (mixture(partner=size, seconds=300)[0] for size in (0, 0.6))
    one = np.where(np.arange(30000) < 15000, both, without)
    for data, recurs in ((both, True), (one, False)):
        table = mh.HarmonicSources(ALPHA).fit(as_raw(data, SFREQ)).to_data_frame()
        assert table.in_both_halves[table.coupled].tolist() == [recurs]
        assert table.in_both_halves[~table.coupled].all()


def test_the_order_of_the_channels_changes_nothing():
    raw = as_raw(mixture(partner=0.3)[0], SFREQ)
    turned = raw.copy().reorder_channels(raw.ch_names[::-1])
    a, b = (mh.HarmonicSources(ALPHA).fit(one) for one in (raw, turned))
    assert a.to_data_frame().kind.tolist() == b.to_data_frame().kind.tolist()
    assert np.allclose(a.patterns_, b.patterns_[:, ::-1], atol=0.01 * a.patterns_.max())


def eegbci(data_dir, person, run):
    folder = data_dir / f"MNE-eegbci-data/files/eegmmidb/1.0.0/S{person:03}"
    raw = mne.io.read_raw(folder / f"S{person:03}R{run:02}.edf", preload=True)
    return mh.datasets.standardize_eeg(raw).crop(0, 60).set_eeg_reference()


@pytest.mark.filterwarnings("ignore:A few samples")  # blinks
@pytest.mark.parametrize("person, run", [(42, 2), (43, 1), (46, 1)])
def test_a_strong_local_harmonic_has_a_source_in_one_minute(data_dir, person, run):
    raw = eegbci(data_dir, person, run)
    band = mh.find_fundamental(raw, 7, 14)  # the last has a stronger frontal theta
    assert np.diag(matrix(mh.mn_connectivity(raw, band))).max() > 0.4
    assert "harmonic" in kinds(raw, band)


def test_real_harmonics_at_the_other_end_of_the_head_are_a_partner(eegmat):
    raw = eegmat[5].copy().crop(0, 170).resample(SFREQ)
    assert "partner" not in kinds(raw)
    swaps = zip(
        ["Fp1", "Fp2", "F7", "F3", "Fz", "F4", "F8"],
        ["O1", "O2", "P7", "P3", "Pz", "P4", "P8"],
        strict=True,
    )
    other = {a: b for pair in swaps for a, b in (pair, pair[::-1])}
    high = raw.copy().filter(15, None, l_trans_bandwidth=2)
    moved = high.get_data([other.get(name, name) for name in raw.ch_names])
    raw[:, :] = raw.get_data() - high.get_data() + moved
    assert "partner" in kinds(raw)
    networks = mh.harmonic_networks(raw, ALPHA, correction="spatial")
    before, after = matrix(networks["cross"]), matrix(networks["cross_corrected"])
    assert after.flat[before.argmax()] > 0.9 * before.max()
