"""The dominant rhythm is found wherever it lies, and never its harmonic."""

import mne
import numpy as np
import pytest
from plain import as_raw, pink, rhythm, warp

import mne_harmoni as mh

SFREQ, N = 100.0, 9000


def waves(rng, frequency):
    return rhythm(rng, N, (0.92 * frequency, 1.08 * frequency), SFREQ)


@pytest.mark.parametrize("frequency", [4.5, 5.5, 6.5, 7.0, 7.5, 10])
@pytest.mark.parametrize("harmonic", [0, 0.3])
def test_a_rhythm_at_any_frequency(frequency, harmonic):
    rng = np.random.default_rng(round(10 * frequency))
    x = waves(rng, frequency)
    raw = as_raw((x + harmonic * warp(x, 2)).real + pink(rng, (4, N)), SFREQ)
    assert np.mean(mh.find_fundamental(raw)) == pytest.approx(frequency, abs=0.3)


@pytest.mark.parametrize("theta, taken", [(0.5, 10), (2.5, 5)])
def test_of_a_theta_and_an_alpha_the_higher_is_taken(theta, taken):
    rng = np.random.default_rng(0)
    both = theta * waves(rng, 5).real + waves(rng, 10).real
    raw = as_raw(both + pink(rng, (4, N)), SFREQ)
    assert np.mean(mh.find_fundamental(raw)) == pytest.approx(taken, abs=0.3)
    assert np.mean(mh.find_fundamental(raw, 7, 14)) == pytest.approx(10, abs=0.3)


@pytest.mark.parametrize("highpass", [None, 1, 4])
def test_a_high_pass_makes_no_slow_rhythm(highpass):
    raw = as_raw(pink(np.random.default_rng(0), (8, N)), SFREQ).filter(highpass, 40)
    for one in (raw, as_raw(raw.get_data(), SFREQ)):  # also if the header lost it
        with pytest.raises(ValueError, match="no peak"):
            mh.find_fundamental(one)


@pytest.mark.parametrize("person", range(4))
def test_real_eeg_that_is_played_slowly(data_dir, person):
    raw = mne.io.read_raw(data_dir / f"eegmat/Subject{person:02}_1.edf").pick(range(19))
    slower = 6 / np.mean(mh.find_fundamental(raw))
    slow = as_raw(raw.get_data(), raw.info["sfreq"] * slower)
    assert np.mean(mh.find_fundamental(slow)) == pytest.approx(6, abs=0.3)
