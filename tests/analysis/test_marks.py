"""What becomes of annotated time, and of outliers in epochs."""

import mne
import numpy as np
import pandas as pd
import pytest
from plain import ALPHA, as_raw, shaped

import mne_harmoni as mh


def analyzed(*marks, **options):
    raw = as_raw(1e-5 * shaped(0, seconds=60))
    raw.set_annotations(mne.Annotations(*zip(*marks, strict=True)))
    analysis = mh.analyze(raw, ALPHA, screen=False, correction="harmoni", **options)
    return analysis.networks["cross"].attrs["duration"], " ".join(analysis.answer)


@pytest.mark.parametrize(
    "name", ["BAD_nap", "Comment/BAD_nap", "Bad Interval/Userdefined"]
)
def test_bad_time_goes_under_each_spelling_and_is_counted(name):
    seconds, answer = analyzed((10, 5, name), (12, 9, name), (40, 5, "Comment/rest"))
    assert seconds == pytest.approx(49, abs=0.02)
    assert f"Left out 11.0 s (18.3%) as marked {name!r}" in answer


def test_a_condition_outlasts_breaks_and_other_kinds_of_marker():
    others = [(t, 0, "Stimulus/S  1") for t in range(7, 60, 4)] + [(20, 0, "boundary")]
    stages = [(5, 0, "Comment/N2"), (45, 0, "Comment/W"), (55, 0, "Comment/N2")]
    seconds, answer = analyzed(*stages, *others, condition="Comment/N2")
    assert seconds == pytest.approx(45, abs=0.02)
    assert "last until: 'Comment/W' (1), the end (1)" in answer


def test_an_outlier_goes_from_every_epoch_that_holds_it():
    data = 1e-5 * shaped(0, seconds=60)
    data[:, 256 * 30 + 77] += 5e-3
    epochs = mne.make_fixed_length_epochs(as_raw(data), 4, overlap=3, preload=True)
    left_out = mh.analyze(epochs, ALPHA, correction="harmoni").left_out
    assert {27, 28, 29, 30} <= set(left_out.epoch) <= set(range(26, 32))


@pytest.mark.parametrize("tmin", [0, -5])
def test_an_epoch_loses_only_the_span_of_its_outlier(tmin):
    clean = 1e-5 * np.stack(np.split(shaped(0, seconds=120), 6, axis=1))
    spoilt = clean.copy()
    for k, epoch in enumerate(spoilt):
        epoch[:, 256 * (3 + 2 * k)] += 5e-3
    info, table = as_raw(clean[0]).info, pd.DataFrame({"rt": np.arange(6)})
    usual, ours = (
        mh.analyze(
            mne.EpochsArray(data, info, tmin=tmin, metadata=table),
            ALPHA,
            condition="rt > 1",
            correction="harmoni",
        )
        for data in (clean, spoilt)
    )
    middles = ours.left_out.onset + ours.left_out.duration / 2
    np.testing.assert_allclose(middles, tmin + 3 + 2 * np.arange(6), atol=0.1)
    assert 74 < ours.networks["cross"].attrs["duration"] < 79
    np.testing.assert_allclose(
        *(one.networks["cross"].get_data() for one in (ours, usual)), atol=0.03
    )
    assert list(table) == ["rt"]
