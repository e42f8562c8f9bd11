"""Bursts against those that were put in, and against a plain threshold."""

from datetime import UTC, datetime

import mne
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from plain import analytic, as_raw, mixture, pink, rhythm, warp
from scipy import ndimage

import mne_harmoni as mh

SFREQ, BAND = 100.0, (13, 30)


@pytest.fixture(scope="module")
def parts():
    """Return a rhythm with its harmonic and as much genuine beta, and the harmonic."""
    rng, field = np.random.default_rng(0), np.array([[1], [0.7], [-0.5], [0.2]])
    x, beta = (rhythm(rng, 18000, band, SFREQ) for band in ((9, 11), (17, 23)))
    harmonic = 0.4 * field * warp(x, 2).real
    data = field * (x + 0.4 * beta).real + harmonic + 0.3 * pink(rng, (4, 18000))
    return as_raw(1e-5 * data, SFREQ), 1e-5 * harmonic


def planted(first_samp=0):
    """Return noise with a burst of 0.3 s from every fourth second and a half."""
    times, rng = np.arange(4000) / SFREQ, np.random.default_rng(0)
    wave = np.sin(2 * np.pi * 20 * times) * (np.abs(times % 4 - 1.65) < 0.15)
    return as_raw(
        wave + 0.02 * rng.normal(size=(2, 4000)), SFREQ, first_samp=first_samp
    )


def test_bursts_are_where_the_envelope_is_high(parts):
    raw = parts[0]
    bursts = mh.find_bursts(raw, correction=None)
    envelope = np.abs(analytic(raw.get_data()[1], BAND, SFREQ))
    level = np.percentile(envelope, 75)
    runs = ndimage.find_objects(ndimage.label(envelope > level)[0])
    onsets = [run.start / SFREQ for (run,) in runs if run.stop - run.start >= 10]
    found = bursts.query("channel == 'ch1'")
    assert bursts.thresholds["ch1"] == pytest.approx(level, rel=0.002)
    assert len(found) == pytest.approx(len(onsets), abs=3)
    assert np.isin(np.round(onsets, 2), found.onset.round(2)).mean() > 0.95
    assert bursts.rates.rate["ch1"] == pytest.approx(len(found) / 180, rel=0.002)
    assert "harmonic_share" not in bursts


def test_the_shares_are_the_true_ones(parts):
    raw, harmonic = parts
    bursts = mh.find_bursts(raw, picks=["ch0"])
    model = mh.HarmonicSources().fit(raw)
    both = (analytic(one[0], BAND, SFREQ) for one in (harmonic, raw.get_data()))
    own, total = (np.abs(one) ** 2 for one in both)
    ends = np.round(SFREQ * np.c_[bursts.onset, bursts.onset + bursts.duration])
    true = [min(own[a:b].sum() / total[a:b].sum(), 1) for a, b in ends.astype(int)]
    assert np.corrcoef(true, bursts.harmonic_share)[0, 1] > 0.9
    assert bursts.harmonic_share.mean() == pytest.approx(np.mean(true), rel=0.12)
    mixed = mh.find_bursts(
        raw, correction=model, labels=["a"], inverse=3 * np.eye(4)[:1]
    )
    assert_allclose(mixed.harmonic_share, bursts.harmonic_share, atol=1e-3)
    assert_allclose(mixed.amplitude, 3 * bursts.amplitude, rtol=1e-4)


def test_no_burst_is_harmonic_without_one():
    bursts = mh.find_bursts(as_raw(mixture(size=0)[0], SFREQ))
    assert bursts.harmonic_share.max() < 0.05


def test_conditions_share_a_threshold_and_have_their_own_shares(parts):
    raw, harmonic = parts
    loud = as_raw(2 * (raw.get_data() - harmonic), SFREQ).crop(90)
    bursts = mh.find_bursts({"rest": raw.copy().crop(0, 90), "task": loud})
    rates = bursts.rates.xs("ch0", level="channel")
    assert rates.rate["task"] > 1.5 * rates.rate["rest"]
    assert rates.harmonic_share["rest"] > 0.15
    assert rates.harmonic_share["task"] < 0.03
    again = mh.find_bursts(loud, threshold=bursts.thresholds, correction=None)
    assert_allclose(again.onset, bursts.query("recording == 'task'").onset)
    with pytest.raises(ValueError, match="recording must be one of"):
        bursts.to_annotations()


@pytest.mark.parametrize("date", [None, datetime(2020, 1, 1, tzinfo=UTC)])
@pytest.mark.parametrize("kind", ["raw", "epochs", "shifted"])
def test_annotations_lie_on_the_bursts(date, kind):
    inst = raw = planted(first_samp=700).set_meas_date(date)
    options = {"threshold": 0.5, "correction": None}
    if kind != "raw":
        events = mne.make_fixed_length_events(raw, start=1, duration=4)
        inst = mne.Epochs(raw, events, None, -0.5, 2, None, preload=True)
        inst = inst.shift_time(0.2) if kind == "shifted" else inst
    bursts = mh.find_bursts(inst, **options)
    assert_allclose(bursts.duration, 0.3, atol=0.03)
    inst.set_annotations(bursts.to_annotations("ch0"))
    assert_allclose(inst.annotations.onset[:9] - 7, 1.5 + 4 * np.arange(9), atol=0.03)
    if kind == "epochs":
        assert_allclose(bursts.onset, 0.5, atol=0.03)
        assert bursts.rates.n_bursts["1", "ch0"] == len(inst)


def test_bad_spans_hold_no_bursts_and_no_time():
    raw = planted().set_annotations(mne.Annotations(5.7, 10, "BAD_"))
    bursts = mh.find_bursts(raw, threshold=0.5, correction=None, picks=[0])
    assert_allclose(bursts.onset[:3], [1.5, 5.5, 17.5], atol=0.03)
    assert bursts.at_edge[:3].tolist() == [False, True, False]
    assert bursts.rates.seconds["ch0"] == pytest.approx(30 - 4 * 0.08, abs=0.05)


def test_the_ends_of_epochs_make_no_bursts_of_a_strong_alpha():
    rng = np.random.default_rng(0)
    data = 10 * rhythm(rng, (2, 40000), (9, 11), SFREQ).real + pink(rng, (2, 40000))
    raw, band = as_raw(data, SFREQ), (18, 24)
    whole = mh.find_bursts(raw, band, correction=None)
    epochs = mne.make_fixed_length_epochs(raw, 2, preload=True)
    cut = mh.find_bursts(epochs, band, threshold=whole.thresholds, correction=None)
    busy = [one.duration.sum() / one.rates.seconds.sum() for one in (whole, cut)]
    assert busy[1] == pytest.approx(busy[0], rel=0.1)


def test_a_channel_without_bursts_has_a_rate_of_zero():
    levels = pd.Series({"ch0": 0.5, "ch1": 9})
    bursts = mh.find_bursts(planted(), threshold=levels, correction=None)
    assert_allclose(bursts.rates.rate, [0.25, 0], rtol=0.01)
    assert mh.find_bursts(planted(), threshold=9, correction=None).empty


def test_the_figure_shows_the_recording_around_a_burst(parts):
    raw = parts[0]
    bursts = mh.find_bursts(raw, picks=[0])
    most = bursts.loc[bursts.harmonic_share.idxmax()]
    ax = bursts.plot(show=False).axes[0]
    assert f"{most.harmonic_share:.0%} harmonic" in ax.get_title("left")
    times, wave = ax.lines[0].get_data()
    middle = float(ax.get_title("left").split()[2]) * SFREQ
    rows = bursts[np.isclose(bursts.onset * SFREQ, middle)]
    middle = round(middle) + round(rows.duration.item() * SFREQ) // 2
    shown = raw.get_data()[0, middle + np.round(times * SFREQ).astype(int)]
    assert np.corrcoef(wave, shown)[0, 1] > 0.9999


@pytest.mark.parametrize(
    "options, match",
    [
        ({"band": (13, 60)}, "The band, 13-60 Hz, reaches the Nyquist"),
        ({"percentile": 0.75}, "from 1 to under 100"),
        ({"threshold": pd.Series({"ch0": 1.0})}, "no value for 'ch1'"),
        ({"correction": "harmoni"}, "correction must be one of"),
    ],
)
def test_bad_arguments_are_refused(options, match):
    with pytest.raises(ValueError, match=match):
        mh.find_bursts(planted(), **{"correction": None} | options)
