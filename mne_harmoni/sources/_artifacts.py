"""Recognise sources that are not brain rhythms: steady lines, the heart and the eyes.

The criteria are those of "Lines, the heart and the eyes" in doc/methods.rst.
"""

from contextlib import suppress

import numpy as np

from .._data.objects import has_position
from .._data.recording import Recording
from .._data.views import mixed
from .._settings import EYES_BAND, EYES_FRONT, EYES_IN_STEP, PART_OF_ARTIFACT
from .._signal.analytic import warp
from .._signal.bandpass import FilterBank
from .._signal.periodic import Timeline
from .._utils.errors import InputError
from .._utils.types import Array
from ._explained import mean_product, normalized
from ._samples import Samples


def artifacts_of(
    recording: Recording, samples: Samples, s: Array, tied: Array, fields: Array
) -> dict[str, Array]:
    """Return a mask over the sources for each of "line", "heart" and "eyes".

    ``s`` holds the sources' analytic fundamentals, and ``tied`` the activity in the
    harmonic band that is locked to each; both have shape (n_sources, n_samples).
    ``fields`` are the sources' patterns, shape (n_sources, n_channels). A source gets
    at most one mark.
    """
    warps = warp(s, samples.n)
    bank = samples.bank
    timeline = Timeline(
        bank.sfreq / bank.step, np.ptp(bank.fundamental), samples.lengths, samples.kept
    )
    line = timeline.is_steady(s) | timeline.is_steady(tied)
    heart = timeline.pulses((tied * warps.conj()).real)
    heart |= _in_leads(recording, samples, "ecg", warps, tied)
    eyes = _blinks(recording, samples, s, fields)
    eyes |= _in_leads(recording, samples, "eog", warps, tied)
    # The fields of a heartbeat and of a blink turn, so each can give several sources.
    is_coherent = np.abs(mean_product(s, s)) > PART_OF_ARTIFACT
    heart = is_coherent @ heart
    eyes = is_coherent @ eyes
    return {"line": line, "heart": heart & ~line, "eyes": eyes & ~heart & ~line}


def _in_leads(
    recording: Recording, samples: Samples, kind: str, warps: Array, tied: Array
) -> Array:
    """Mark the sources whose coupling is mostly carried by the ECG or EOG leads.

    ``kind`` is the leads' channel type. A lead must be good in every recording.
    """
    good_leads = [
        {
            name
            for name, ch_type in zip(
                item.ch_names, item.get_channel_types(), strict=True
            )
            if ch_type == kind and name not in item.info["bads"]
        }
        for item in recording.items
        if recording.kind != "stc"
    ]
    names = sorted(set.intersection(*good_leads)) if good_leads else []
    if names:
        with suppress(InputError):  # a flat or broken lead tells nothing
            leads = recording.alongside((recording.items, names))
            band = leads.bands(samples.bank)[samples.n][:, samples.kept]
            # The part of the locked activity that a regression on the leads explains.
            carried = tied @ np.linalg.pinv(band) @ band
            return np.vecdot(warps, carried).real > 0.5 * np.vecdot(warps, tied).real
    return np.zeros(len(warps), bool)


def _blinks(recording: Recording, samples: Samples, s: Array, fields: Array) -> Array:
    """Mark frontal sources whose amplitude follows slow waves with their field."""
    unmarked = np.zeros(len(fields), bool)
    types = recording.types
    channels = recording.info["chs"]
    if not (set(types) <= {"eeg", "mag", "grad"} and all(map(has_position, channels))):
        return unmarked
    # Keep the channels' relative sizes within a type, but make the types comparable.
    units = recording.units.copy()
    for kind in set(types):
        units[types == kind] /= np.median(units[types == kind]) or 1.0
    # The y axis points to the nose.
    channel_y = np.array([channel["loc"][1] for channel in channels])
    peak_y = channel_y[np.abs(fields * units).argmax(axis=1)]
    frontal = peak_y > channel_y.max() - EYES_FRONT * np.ptp(channel_y)
    if not frontal.any():
        return unmarked
    bands = {1: EYES_BAND, 2: samples.bank.fundamental}
    bank = FilterBank(recording.sfreq, bands, EYES_BAND, samples.bank.step)
    waves = mixed(recording, fields * units**2 / recording.scale, [""] * len(fields))
    slow, fast = (band[:, samples.kept] for band in waves.bands(bank).values())
    min_correlation, seconds = EYES_IN_STEP
    n_stretches = max(1, int(recording.duration / seconds))
    source, slow, fast = (_swings(band, n_stretches) for band in (s, slow, fast))
    in_step = np.vecdot(normalized(source), normalized(slow)) > min_correlation
    # At the ends of epochs a rhythm leaks into the slow band, but never all of it.
    return frontal & in_step & (np.vecdot(source, slow) > np.vecdot(source, fast))


def _swings(band: Array, n_stretches: int) -> Array:
    """Return the amplitude minus its mean in each stretch, since gains may change."""
    stretches = np.array_split(np.abs(band), n_stretches, axis=1)
    return np.hstack(
        [stretch - stretch.mean(axis=1, keepdims=True) for stretch in stretches]
    )
