"""Name the sources that are not brain: steady lines, the heart and the eyes."""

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
    """Mark the sources ``s`` of each kind.

    ``tied`` is the activity in the harmonic band that is coupled to each.
    """
    w, bank = warp(s, samples.n), samples.bank
    times = Timeline(
        bank.sfreq / bank.step, np.ptp(bank.fundamental), samples.lengths, samples.kept
    )
    line = times.is_steady(s) | times.is_steady(tied)
    heart = times.pulses((tied * w.conj()).real)
    heart |= _in_leads(recording, samples, "ecg", w, tied)
    eyes = _blinks(recording, samples, s, fields)
    eyes |= _in_leads(recording, samples, "eog", w, tied)
    # The fields of a heartbeat and of a blink turn, so each can give several sources.
    alike = np.abs(mean_product(s, s)) > PART_OF_ARTIFACT
    heart, eyes = alike @ heart, alike @ eyes
    return {"line": line, "heart": heart & ~line, "eyes": eyes & ~heart & ~line}


def _in_leads(
    recording: Recording, samples: Samples, kind: str, w: Array, tied: Array
) -> Array:
    """Mark the couplings of which the good channels of a kind carry half."""
    having = [
        {
            name
            for name, own in zip(i.ch_names, i.get_channel_types(), strict=True)
            if own == kind and name not in i.info["bads"]
        }
        for i in recording.items
        if recording.kind != "stc"
    ]
    if having and (names := sorted(set.intersection(*having))):
        with suppress(InputError):  # a flat or broken lead tells nothing
            leads = recording.alongside((recording.items, names))
            band = leads.bands(samples.bank)[samples.n][:, samples.kept]
            carried = tied @ np.linalg.pinv(band) @ band
            return np.vecdot(w, carried).real > 0.5 * np.vecdot(w, tied).real
    return np.zeros(len(w), bool)


def _blinks(recording: Recording, samples: Samples, s: Array, fields: Array) -> Array:
    """Mark the frontal sources that come together with slow waves of their field."""
    none, types = np.zeros(len(fields), bool), recording.types
    channels = recording.info["chs"]
    if not (set(types) <= {"eeg", "mag", "grad"} and all(map(has_position, channels))):
        return none
    units = recording.units.copy()
    for kind in set(types):
        units[types == kind] /= np.median(units[types == kind]) or 1.0
    forward = np.array([channel["loc"][1] for channel in channels])
    peaks = forward[np.abs(fields * units).argmax(axis=1)]
    if not (frontal := peaks > forward.max() - EYES_FRONT * np.ptp(forward)).any():
        return none
    bands = {1: EYES_BAND, 2: samples.bank.fundamental}
    bank = FilterBank(recording.sfreq, bands, EYES_BAND, samples.bank.step)
    waves = mixed(recording, fields * units**2 / recording.scale, [""] * len(fields))
    slow, fast = (band[:, samples.kept] for band in waves.bands(bank).values())
    least, seconds = EYES_IN_STEP
    n_parts = max(1, int(recording.duration / seconds))
    source, slow, fast = (_swings(band, n_parts) for band in (s, slow, fast))
    in_step = np.vecdot(normalized(source), normalized(slow)) > least
    # At the ends of epochs a rhythm leaks into the slow band, but never all of it.
    return frontal & in_step & (np.vecdot(source, slow) > np.vecdot(source, fast))


def _swings(band: Array, n_parts: int) -> Array:
    """Return amplitudes about their mean in each stretch, since gains may change."""
    parts = np.array_split(np.abs(band), n_parts, axis=1)
    return np.hstack([part - part.mean(axis=1, keepdims=True) for part in parts])
