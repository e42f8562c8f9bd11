"""Cycles of a broadband signal, from its zero crossings."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from .._data.recording import Recording
from .._data.spans import is_spiky
from .._signal.analytic import divide
from .._signal.bandpass import FilterBank
from .._utils.types import Array, Band

#: One channel's part of the table: each column's single value, or its value by row.
Columns: TypeAlias = dict[str, Any]


POWERS = ["snr_fundamental", "snr_harmonic", "power_ratio"]
EXTREMES = ["delta_rd", "crest_amplitude", "trough_amplitude"]


class Cycles(NamedTuple):
    """The cycles of one signal; each field has the shape (n_cycles,)."""

    #: The time of the rising zero crossing, in seconds.
    start: Array
    #: The time above zero, in seconds.
    crest: Array
    #: The time below zero, in seconds.
    trough: Array
    #: The height from trough to crest.
    amplitude: Array
    #: The crest's height above zero.
    crest_amplitude: Array
    #: From the crest's top to the trough's bottom, in seconds.
    decay: Array


def _crossing(x: Array, i: Array) -> Array:
    """Return where the cubic through four samples crosses 0 between i and i + 1."""
    before, left, right, after = (x[i + k] for k in (-1, 0, 1, 2))
    cubic = (after - before) / 6 + (left - right) / 2
    square = (before + right) / 2 - left
    linear = right - left - square - cubic
    fraction = left / (left - right)
    # Refine by one step of the chord method, since linear interpolation alone is
    # biased at low sampling rates.
    fraction -= (
        left + fraction * (linear + fraction * (square + fraction * cubic))
    ) / (right - left)
    return i + np.clip(fraction, 0, 1).astype(float)


def find_cycles(signal: Array, margin: int, rate: float, begin: float) -> Cycles:
    """Return the cycles of a signal, each from one rising zero crossing to the next.

    Crossings within ``margin`` samples of either end are ignored. ``rate`` is the
    sampling rate in Hz, and ``begin`` the first sample's time in seconds.
    """
    above = signal > 0
    crossings = np.flatnonzero(above[:-1] != above[1:])
    crossings = crossings[
        (crossings >= max(margin, 1)) & (crossings < len(signal) - max(margin, 2))
    ]
    # Begin and end with a rising crossing.
    if len(crossings) and above[crossings[0]]:
        crossings = crossings[1:]
    if len(crossings) < 3:
        return Cycles(*np.empty((6, 0)))
    crossings = crossings[: len(crossings) - 1 + len(crossings) % 2]
    times = _crossing(signal, crossings)
    # From here on, crests and troughs alternate along each array.
    heights = np.maximum.reduceat(np.abs(signal), crossings + 1)[:-1]
    durations = np.diff(times) / rate
    inside = slice(crossings[0] + 1, crossings[-1] + 1)
    is_extremum = np.abs(signal[inside]) == np.repeat(heights, np.diff(crossings))
    extrema = np.flatnonzero(is_extremum)
    extrema = extrema[np.searchsorted(extrema, crossings[:-1] - crossings[0])]
    return Cycles(
        begin + times[:-1:2] / rate,
        durations[::2],
        durations[1::2],
        heights[::2] + heights[1::2],
        heights[::2],
        (extrema[1::2] - extrema[::2]) / rate,
    )


def spearman(first: Array, second: Array) -> float:
    """Return the rank correlation of two envelopes, which have no ties."""
    if len(first) < 3:
        return np.nan
    ranks = np.empty((2, len(first)))
    for row, values in zip(ranks, (first, second), strict=True):
        row[np.argsort(values.astype(float))] = np.arange(len(first))
    return float(
        1 - 6 * np.sum(np.diff(ranks, axis=0) ** 2) / (len(first) ** 3 - len(first))
    )


@dataclass(frozen=True)
class Track:
    """One channel's large cycles, and its envelopes in the two bands.

    Times are in seconds, along the clean spans joined end to end.
    """

    cycles: Cycles
    times: Array
    envelopes: Array  # (2, n_times): the fundamental and the harmonic
    snr: Array  # (2,), in dB

    def table(self, recording: Recording, by: str, length: float | None) -> Columns:
        """Return the channel's columns of ``waveform_shape``.

        ``length`` is a segment's length in seconds, and None unless ``by`` is
        "segment".
        """
        if not len(self.cycles.start):
            return {"reason": "no whole cycle"}
        if by == "recording":
            return self._between(0, np.inf)
        spans = recording.spans
        durations = np.array([len(span) for span in spans]) / recording.sfreq
        begins = np.cumsum(durations) - durations
        if length:
            counts = (durations + 1 / recording.sfreq) / length + 1e-9
            within = [length * np.arange(int(count)) for count in counts]
            onsets = np.repeat(begins, counts.astype(int)) + np.hstack(within)
            segments = [self._between(onset, onset + length) for onset in onsets]
            columns: Columns = {
                name: [segment[name] for segment in segments] for name in segments[0]
            }
        else:
            onsets, crest, trough, amplitude, crest_amplitude, decay = self.cycles
            mid_cycle_power = [
                np.interp(onsets + crest, self.times, envelope) ** 2
                for envelope in self.envelopes
            ]
            columns = {
                "crest_time": crest,
                "trough_time": trough,
                "amplitude": amplitude,
                "reason": "",
                "delta_rd": 1 - 2 * decay / (crest + trough),
                "crest_amplitude": crest_amplitude,
                "trough_amplitude": amplitude - crest_amplitude,
                "delta_ct": (crest - trough) / (crest + trough),
                **self._powers(np.array(mid_cycle_power)),
            }
        span_index = np.searchsorted(begins, onsets, side="right") - 1
        span_tmin = [
            recording.readers[span.reader].tmin + span.start / recording.sfreq
            for span in spans
        ]
        epoch = np.array([span.reader for span in spans])[span_index]
        return columns | {
            "epoch": epoch,
            "onset": onsets + (span_tmin - begins)[span_index],
        }

    @cached_property
    def _mean_power(self) -> Array:
        """The mean power in each of the two bands."""
        return np.mean(self.envelopes**2, axis=1, dtype=float)

    def is_carried(self, n_independent: float) -> bool:
        """Tell whether a few samples dominate either band."""
        fourth = np.mean(self.envelopes.astype(float) ** 4, axis=1)
        return bool(is_spiky(np.c_[self._mean_power, fourth], n_independent))

    def _powers(self, power: Array) -> Columns:
        """Return the columns ``POWERS``, from the two bands' power in some stretch."""
        with np.errstate(divide="ignore"):
            snr = (10 * np.log10(divide(power.T, self._mean_power)) + self.snr).T
        return dict(zip(POWERS, [*snr, divide(*power)], strict=True))

    def _between(self, start: float, stop: float) -> Columns:
        """Return the columns for the cycles that begin between two times."""
        in_range = slice(*np.searchsorted(self.cycles.start, [start, stop]))
        _, crest, trough, amplitude, crest_amplitude, decay = (
            field[in_range] for field in self.cycles
        )
        first, last = np.searchsorted(self.times, [start, stop])
        envelopes = self.envelopes[:, first:last]
        energy = np.sum(envelopes**2, axis=1, dtype=float)
        duration = (crest + trough).sum()
        count = np.array(len(crest))
        return {
            "delta_rd": 1 - 2 * divide(decay.sum(), duration),
            "crest_amplitude": divide(crest_amplitude.sum(), count),
            "trough_amplitude": divide(amplitude.sum() - crest_amplitude.sum(), count),
            "delta_ct": divide((crest - trough).sum(), duration),
            "n_cycles": len(crest),
            **self._powers(divide(energy, last - first)),
            "envelope_correlation": spearman(*envelopes),
            "reason": "" if len(crest) else "no cycle reaches the median amplitude",
        }


def tracks(
    recording: Recording, bands: Mapping[int, Band], broadband: Band, snr: Array
) -> Iterator[tuple[int, Track]]:
    """Yield the row and the track of each channel that is not flat.

    ``snr`` is in dB, with the shape (2, n_channels).
    """
    sfreq = recording.sfreq
    centre = np.mean(bands[1])
    widest = max(high - low for low, high in bands.values())
    step = max(1, int(sfreq / max(25 * centre, 4 * broadband[1])))
    wide = FilterBank(sfreq, {0: broadband}, bands[1], step)
    narrow = FilterBank(sfreq, bands, bands[1], max(1, int(sfreq / (8 * widest))))
    rate = sfreq / step
    margin = int(1.5 * sfreq / step / centre)  # 1.5 cycles
    for rows, spans in recording.by_rows("Waveform shape"):
        scale = recording.scale[rows]
        begin = 0.0
        cycles, times, envelopes = [], [], []
        for span in spans:
            signals = wide.analytic(span, scale)[0].real
            cycles.append(
                [find_cycles(signal, margin, rate, begin) for signal in signals]
            )
            inside = np.arange(0, span.shape[1], narrow.step)
            amplitudes = np.abs(list(narrow.analytic(span, scale).values()))
            envelopes.append(amplitudes[..., : len(inside)])
            times.append(begin + inside / sfreq)
            begin += span.shape[1] / sfreq
        by_channel = np.dstack(envelopes).swapaxes(0, 1)
        for i, (row, channel_envelopes) in enumerate(
            zip(rows, by_channel, strict=True)
        ):
            # A row for each field of Cycles; rows 3 and 4 are the amplitudes.
            fields = np.hstack([by_row[i] for by_row in cycles])
            fields[3:5] *= scale[i]
            large = (
                fields[:, fields[3] >= np.median(fields[3])] if fields.size else fields
            )
            yield (
                int(row),
                Track(Cycles(*large), np.hstack(times), channel_envelopes, snr[:, row]),
            )
