"""Held bands and mixed signals against filtering and mixing the data themselves."""

from dataclasses import replace

import mne
import numpy as np
import plain
import pytest
from numpy.testing import assert_allclose
from plain import ALPHA, as_raw

from mne_harmoni._data.recording import Recording
from mne_harmoni._data.views import holding, loaded, mixed, picked
from mne_harmoni._signal.bandpass import FilterBank

BANDS = {1: ALPHA, 2: (18.0, 22.0)}


def gappy(seed):
    rng = np.random.default_rng(seed)
    raw = as_raw(plain.pink(rng, (3, 256 * 400 + seed)))
    return raw.set_annotations(mne.Annotations(rng.uniform(1, 40, 6), 0.1, "BAD"))


def cores(recording, bank, k):
    blocks = list(recording.blocks(bank))
    signals = np.hstack([block.signals[k][:, block.core] for block in blocks])
    return signals, np.hstack([block.weights for block in blocks])


@pytest.mark.parametrize("seed, every", [(0, 1), (1, 2), (2, 3), (3, 2), (4, 5)])
def test_held_bands_are_those_of_a_coarser_filter(seed, every, monkeypatch):
    recording = Recording.open(gappy(seed)).for_bands(BANDS)
    held = holding(recording, BANDS)
    bank = replace(held.held.bank, step=every * held.held.bank.step)
    fine = cores(recording, replace(bank, step=1), 2)[0]
    starts = np.cumsum([0, *map(len, recording.spans)])
    at = np.hstack(
        [
            start + bank.step * np.arange(bank.n_samples(len(span)))
            for start, span in zip(starts, recording.spans, strict=False)
        ]
    )
    ends = np.repeat(starts[1:], [bank.n_samples(len(s)) for s in recording.spans])
    monkeypatch.delattr(FilterBank, "_filter")
    signals, weights = cores(held, bank, 2)
    assert weights.sum() * bank.step == pytest.approx(starts[-1])
    inside = at < ends
    assert_allclose(signals[:, inside], fine[:, at[inside]], atol=0.01 * fine.std())


def test_held_bands_serve_no_other_samples_or_bands():
    recording = Recording.open(gappy(0)).for_bands(BANDS)
    held = holding(recording, BANDS)
    bank = held.held.bank
    for change, other in (
        ({"spans": recording.spans[1:]}, bank),
        ({"readers": Recording.open(gappy(1)).readers}, bank),
        ({}, replace(bank, bands={1: ALPHA, 2: (19.0, 23.0)})),
        ({}, replace(bank, step=1)),
    ):
        found, right = (
            cores(replace(one, **change), other, 2)[0] for one in (held, recording)
        )
        assert_allclose(found, right)


def test_mixed_signals_are_the_mixture():
    raw, weights = gappy(0), np.random.default_rng(0).normal(size=(5, 3))
    view = mixed(Recording.open(raw), weights, list("abcde"))
    for one, rows in ((view, slice(None)), (loaded(picked(view, [3, 1])), [3, 1])):
        for span in one.spans:
            data = one.read(span)
            right = weights[rows] @ raw.get_data(start=span.start, stop=span.stop)
            assert_allclose(data, right)
            assert (span.low <= data.min(axis=1)).all()
            assert (span.high >= data.max(axis=1)).all()
