"""Samples that several epochs hold count once, however those came together."""

import mne
import numpy as np
import plain
import pytest
from plain import ALPHA

import mne_harmoni as mh
from mne_harmoni._data.recording import Recording

SFREQ, LENGTH = 100.0, 300


def as_epochs(pieces):
    info = mne.create_info(len(pieces[0]), SFREQ, "eeg")
    return mne.EpochsArray(np.array(pieces), info)


@pytest.mark.parametrize("seed", range(12))
def test_however_a_recording_is_cut_and_joined(seed):
    rng = np.random.default_rng(seed)
    data = np.round(20 * plain.pink(rng, (rng.choice([1, 3, 8, 20]), 6000))) * 1e-7
    starts = 100 * rng.integers(0, 58, rng.integers(5, 90))
    pieces = [data[:, start : start + LENGTH] for start in starts]
    # Each has a baseline of its own, and was saved in single precision.
    pieces = [(one + 1e-6 * rng.normal()).astype(np.float32) for one in pieces]
    cut = rng.integers(1, len(pieces))
    parts = [as_epochs(pieces[:cut]), as_epochs(pieces[cut:])]
    vertices = [np.arange(len(data)), []]
    estimates = [mne.SourceEstimate(one, vertices, 0, 1 / SFREQ) for one in pieces]
    covered = len(set((starts[:, None] + np.arange(LENGTH)).ravel())) / SFREQ
    for inst in (as_epochs(pieces), parts, mne.concatenate_epochs(parts), estimates):
        assert Recording.open(inst).duration == pytest.approx(covered)


def test_smooth_data_of_one_source_have_no_repeats():
    x = plain.rhythm(np.random.default_rng(0), 200 * LENGTH, (0.8, 1.2), SFREQ).real
    pieces = np.split(np.outer(np.arange(1, 9), x), 200, axis=1)
    assert Recording.open(as_epochs(pieces)).duration == 600


def test_epochs_that_were_each_filtered():
    data = plain.pink(np.random.default_rng(0), (16, 6000))
    epochs = as_epochs([data[:, k : k + LENGTH] for k in range(0, 5701, 150)][::-1])
    assert Recording.open(epochs.filter(None, 30)).duration == pytest.approx(60)


@pytest.mark.parametrize("seed", range(3))
def test_repeats_make_no_partner_and_every_epoch_is_cleaned(seed):
    data = plain.mixture(seed, seconds=90)[0]
    starts = np.random.default_rng(seed).permutation(np.arange(0, 8701, 50))
    epochs = as_epochs([data[:, start : start + LENGTH] for start in starts])
    analysis = mh.analyze(epochs, ALPHA, screen=False)
    assert analysis.outcome == "none"
    assert analysis.networks["cross"].attrs["duration"] <= 90
    clean = mh.remove_harmonics(epochs, ALPHA, correction="spatial")
    assert (np.abs(clean.get_data() - epochs.get_data()).max(axis=(1, 2)) > 1e-7).all()


@pytest.mark.parametrize("noise", [0, 0.01])
def test_what_only_looks_alike_is_no_repeat(noise):
    times, rng = np.arange(LENGTH) / SFREQ, np.random.default_rng(0)
    line = np.sin(2 * np.pi * 10 * times + np.arange(8)[:, None])
    evoked = bool(noise) * plain.pink(rng, (8, LENGTH))
    pieces = line + evoked + noise * rng.standard_normal((30, 8, LENGTH))
    assert Recording.open(as_epochs(pieces)).duration == 90


@pytest.mark.filterwarnings("ignore:.*repeat earlier samples")
@pytest.mark.parametrize("seed", range(12))
def test_however_continuous_data_are_cut_and_joined(seed):
    rng = np.random.default_rng(seed)
    data = np.round(20 * plain.pink(rng, (rng.choice([1, 3, 8, 20]), 12000))) * 1e-7
    ends = [200 * np.sort(rng.choice(61, 2, False)) for _ in range(rng.integers(2, 9))]
    pieces = [(data[:, a:b] + 1e-6 * rng.normal()).astype(np.float32) for a, b in ends]
    covered = len(set(np.concatenate([np.arange(*pair) for pair in ends]))) / SFREQ
    raws = [plain.as_raw(piece, SFREQ) for piece in pieces]
    unmarked = plain.as_raw(np.hstack(pieces), SFREQ)
    for inst in (raws, mne.concatenate_raws([r.copy() for r in raws]), unmarked):
        # A copy's end is known to half a wave.
        found = Recording.open(inst).duration
        assert found == pytest.approx(covered, abs=0.05 * len(pieces))


@pytest.mark.filterwarnings("ignore:.*repeat earlier samples")
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.slow
def test_a_run_joined_to_itself_is_that_run(seed):
    data = plain.mixture(seed, seconds=60)[0]
    once, thrice = (plain.as_raw(np.tile(data, n), SFREQ) for n in (1, 3))
    with pytest.warns(RuntimeWarning, match="120.. s of the data repeat earlier"):
        analysis = mh.analyze(thrice, ALPHA, screen=False)
    clean = mh.remove_harmonics(thrice, ALPHA, correction="spatial")
    late = mh.mn_connectivity(thrice, ALPHA, tmin=90)
    assert analysis.outcome == "none"
    alone = mh.analyze(once, ALPHA, screen=False)  # with a few samples more
    assert analysis.explained == pytest.approx(alone.explained, abs=0.02)
    assert late.attrs["duration"] == pytest.approx(60, abs=0.2)
    assert np.abs(clean.get_data(tmin=130) - thrice.get_data(tmin=130)).max() > 1e-7


@pytest.mark.parametrize("frequency", [10, 10.1, 10.25, 7.3, np.pi**2])
def test_signals_without_noise_are_no_repeats(frequency):
    from scipy.signal import sawtooth

    phase = 2 * np.pi * frequency * np.arange(60 * 256) / 256 + 0.1
    for wave in (np.sin(phase) + 0.3 * np.cos(2 * phase), sawtooth(phase)):
        raw = plain.as_raw(wave[None]).set_annotations(mne.Annotations(25, 1, "BAD"))
        assert Recording.open(raw).duration == 59


def eeg(seed, sfreq=160.0, seconds=40):
    rng, n = np.random.default_rng(seed), round(sfreq * seconds)
    alpha = plain.rhythm(rng, (4, n), (9, 11), sfreq).real
    return plain.as_raw(1e-5 * (alpha + plain.pink(rng, (4, n))), sfreq)


@pytest.mark.parametrize("method", ["fft", "polyphase"])
@pytest.mark.parametrize("sfreq", [64, 100, 128, 500])
def test_a_run_that_was_joined_and_then_resampled(sfreq, method):
    raw = eeg(sfreq).crop(0, 39.37)
    twice = plain.as_raw(np.tile(raw.get_data(), 2), 160.0)
    with pytest.warns(RuntimeWarning, match="repeat earlier samples"):
        found = Recording.open(twice.resample(sfreq, method=method))
    assert found.duration == pytest.approx(39.37, abs=0.5)
    other = plain.as_raw(np.hstack([raw.get_data(), eeg(0).get_data()]), 160.0)
    other.resample(sfreq, method=method)
    assert Recording.open(other).duration == other.n_times / sfreq


@pytest.mark.parametrize("seed", range(3))
def test_copies_that_were_filtered_cropped_and_scaled_apart(seed):
    raw = eeg(seed)
    other = raw.copy().filter(0.5, 40).crop(7.013).apply_function(lambda x: 1e3 * x)
    with pytest.warns(RuntimeWarning, match="repeat earlier samples"):
        found = Recording.open([one.resample(128) for one in (raw, other)])
    assert found.duration == pytest.approx(40, abs=1)


def test_resampled_epochs_whose_events_are_lost():
    cut = mne.make_fixed_length_epochs(eeg(0), 4, overlap=2, preload=True)
    epochs = mne.EpochsArray(cut.resample(101.3).get_data(), cut.info)
    assert 40 <= Recording.open(epochs).duration < 46  # of 76 s


def test_held_samples_are_not_blamed_on_annotations():
    held = np.repeat(np.random.default_rng(0).normal(size=(4, 400)), 32, axis=1)
    with pytest.raises(ValueError, match="stand still.*sample was held"):
        Recording.open(plain.as_raw(held))
    with pytest.raises(ValueError, match="bad annotations cover"):
        Recording.open(eeg(0).set_annotations(mne.Annotations(0, 40, "BAD")))


@pytest.mark.parametrize("mains", [50, 49.98, 60])
def test_strong_mains_is_no_repeat(mains):
    raw = eeg(0, 500.0).filter(None, 30)
    line = 2e-3 * np.sin(2 * np.pi * mains * raw.times)
    assert Recording.open(plain.as_raw(raw.get_data() + line, 500.0)).duration == 40


def test_one_channel_that_repeats_costs_the_others_nothing():
    data = eeg(0).get_data()
    loop = np.resize(np.random.default_rng(0).normal(size=480), data.shape[1])
    for other in (loop, np.arange(data.shape[1]) % 256):
        raw = plain.as_raw(np.vstack([data, other]), 160.0)
        assert Recording.open(raw).duration == 40


def test_real_trials_whose_events_only_number_them(data_dir):
    epochs = mne.read_epochs(data_dir / "ssvep/tagging_6hz-epo.fif")
    for own in (epochs, epochs[::2]):
        found = Recording.open(own, ["O1", "Oz", "O2"])
        assert found.duration == pytest.approx(16 * len(own), abs=0.1)
