"""Name the sources that are not brain: steady lines, the heart and the eyes."""

from contextlib import suppress

import numpy as np
from scipy import fft

from .._recording.objects import has_position
from .._recording.recording import Recording
from .._signal.bandpass import FilterBank
from .._signal.phase import warp
from .._signal.spatial import covariance
from .._utils.types import Array
from ._explained import normalized
from ._samples import Samples
from ._settings import STRONGEST

# A line keeps this much of its phase for so many inverse bandwidths. Rhythms of the
# brain kept under 0.2.
_STEADY, _LONG = 0.5, (8.0, 16.0)
_BEATS = np.arange(0.4, 1.5, 0.02)  # seconds from one to the next
_PULSED, _CHANCE = 0.1, 3.0  # an autocorrelation, and its standard errors
# The eyes' field peaks in this front share of the sensors, and has this much of its
# power in the two strongest patterns of a slow band.
_FRONT, _MATCH, _SLOW = 1 / 3, 0.85, (0.7, 3.0)


def artifacts_of(
    recording: Recording, samples: Samples, s: Array, tied: Array, fields: Array
) -> dict[str, Array]:
    """Mark the sources ``s`` of each kind.

    ``tied`` is the activity in the harmonic band that is coupled to each.
    """
    w = warp(s, samples.n)
    line = _is_steady(samples, s) | _is_steady(samples, tied)
    heart = _pulses(samples, (tied * w.conj()).real)
    heart |= _in_leads(recording, samples, "ecg", w, tied)
    eyes = _has_eyes_field(recording, fields)
    eyes |= _in_leads(recording, samples, "eog", w, tied)
    return {"line": line, "heart": heart & ~line, "eyes": eyes & ~heart & ~line}


def _lagged(
    samples: Samples, rows: Array, seconds: float
) -> tuple[Array, Array, Array]:
    """Return lags, the rows' autocorrelations, and the share of samples that meet.

    Lags stay within spans, or the epochs' own length would pass for a beat.
    """
    rate = samples.bank.sfreq / samples.bank.step
    whole = np.zeros((len(rows) + 1, len(samples.kept)), np.complex64)
    whole[:-1, samples.kept], whole[-1] = rows, samples.kept
    n_lags = int(seconds * rate) + 2
    sums = np.zeros((len(whole), n_lags), complex)
    for span in np.split(whole, np.cumsum(samples.lengths)[:-1], axis=1):
        n_fft = fft.next_fast_len(span.shape[1] + n_lags)
        sums += fft.ifft(np.abs(fft.fft(span, n_fft)) ** 2)[:, :n_lags]
    sums /= sums[:, :1]
    return np.arange(n_lags) / rate, sums[:-1], sums[-1].real


def _is_steady(samples: Samples, rows: Array) -> Array:
    """Mark the signals that keep their phase for long, as far as spans can show it."""
    width = np.ptp(samples.bank.fundamental)
    lags, products, met = _lagged(samples, rows, _LONG[1] / width)
    longest = lags[met > 0.2][-1]
    if longest < _LONG[0] / width / 2:
        return np.zeros(len(rows), bool)
    late = (lags >= min(_LONG[0] / width, longest)) & (lags <= longest)
    return np.max(np.abs(products[:, late]) / met[late], axis=1) > _STEADY


def _pulses(samples: Samples, products: Array) -> Array:
    """Mark the rows that recur after one beat, and are low in between."""
    centred = products - products.mean(axis=1, keepdims=True)
    lags, sums, met = _lagged(samples, centred, _BEATS[-1])
    heights = [
        np.minimum(np.interp(_BEATS, lags, row), -2 * np.interp(_BEATS / 2, lags, row))
        for row in sums.real / np.maximum(met, 0.5)
    ]
    return np.max(heights, axis=1) > max(_PULSED, _CHANCE / samples.n_independent**0.5)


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
        with suppress(ValueError):  # a flat or broken lead tells nothing
            leads = recording.alongside((recording.items, names))
            blocks = leads.blocks(samples.bank, watch=False)
            band = np.hstack([b.signals[samples.n][:, b.core] for b in blocks])
            band = band[:, samples.kept]
            carried = tied @ np.linalg.pinv(band) @ band
            return np.vecdot(w, carried).real > 0.5 * np.vecdot(w, tied).real
    return np.zeros(len(w), bool)


def _has_eyes_field(recording: Recording, fields: Array) -> Array:
    """Mark the frontal fields that are those of the strongest slow waves."""
    none = np.zeros(len(fields), bool)
    if recording.kind == "stc" or len(recording.names) <= STRONGEST:
        return none
    info = recording.items[0].info
    types = np.array(info.get_channel_types(recording.names))
    channels = [info["chs"][info.ch_names.index(name)] for name in recording.names]
    if not (set(types) <= {"eeg", "mag", "grad"} and all(map(has_position, channels))):
        return none
    units = recording.units.copy()
    for kind in set(types):
        units[types == kind] /= np.median(units[types == kind]) or 1.0
    fields, forward = (
        normalized(fields * units),
        np.array([c["loc"][1] for c in channels]),
    )
    peaks = forward[np.abs(fields).argmax(axis=1)]
    if not (frontal := peaks > forward.max() - _FRONT * np.ptp(forward)).any():
        return none
    bank = FilterBank(
        recording.sfreq, {1: _SLOW}, _SLOW, recording.step_for(2 * _SLOW[1])
    )
    slow = np.hstack(
        [b.signals[1][:, b.core] for b in recording.blocks(bank, watch=False)]
    )
    strongest = np.linalg.eigh(covariance(slow) * np.outer(units, units))[1][:, -2:]
    return frontal & (np.sum((fields @ strongest) ** 2, axis=1) > _MATCH)
