"""Cycles of a broadband signal, from its zero crossings."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from .._data.recording import Recording
from .._data.spans import is_carried
from .._signal.analytic import divide
from .._signal.bandpass import FilterBank
from .._utils.types import Array, Band

#: One channel's part of the table: a value, or one for each row, by column.
Columns: TypeAlias = dict[str, Any]


POWERS = ["snr_fundamental", "snr_harmonic", "power_ratio"]
EXTREMES = ["delta_rd", "crest_amplitude", "trough_amplitude"]


class Cycles(NamedTuple):
    """For each cycle: its start, crest and trough time in seconds, and its height."""

    start: Array
    crest: Array
    trough: Array
    amplitude: Array
    crest_amplitude: Array
    #: From the crest's top to the trough's bottom, in seconds.
    decay: Array


def _crossing(x: Array, i: Array) -> Array:
    """Return where the cubic through four samples crosses 0 between i and i + 1."""
    before, low, high, after = (x[i + k] for k in (-1, 0, 1, 2))
    cubic = (after - before) / 6 + (low - high) / 2
    square = (before + high) / 2 - low
    linear = high - low - square - cubic
    u = low / (low - high)
    # One step along the chord; a straight line alone is biased at low rates.
    u -= (low + u * (linear + u * (square + u * cubic))) / (high - low)
    return i + np.clip(u, 0, 1).astype(float)


def find_cycles(x: Array, margin: int, rate: float, begin: float) -> Cycles:
    """Return the cycles from one rising crossing to the next, clear of the ends."""
    above = x > 0
    i = np.flatnonzero(above[:-1] != above[1:])
    i = i[(i >= max(margin, 1)) & (i < len(x) - max(margin, 2))]
    i = i[1:] if len(i) and above[i[0]] else i
    if len(i) < 3:
        return Cycles(*np.empty((6, 0)))
    i = i[: len(i) - 1 + len(i) % 2]
    times, heights = _crossing(x, i), np.maximum.reduceat(np.abs(x), i + 1)[:-1]
    halves = np.diff(times) / rate
    at_top = np.abs(x[i[0] + 1 : i[-1] + 1]) == np.repeat(heights, np.diff(i))
    tops = np.flatnonzero(at_top)
    tops = tops[np.searchsorted(tops, i[:-1] - i[0])]
    return Cycles(
        begin + times[:-1:2] / rate,
        halves[::2],
        halves[1::2],
        heights[::2] + heights[1::2],
        heights[::2],
        (tops[1::2] - tops[::2]) / rate,
    )


def spearman(a: Array, b: Array) -> float:
    """Return the rank correlation of two envelopes, which have no ties."""
    if len(a) < 3:
        return np.nan
    ranks = np.empty((2, len(a)))
    for row, values in zip(ranks, (a, b), strict=True):
        row[np.argsort(values.astype(float))] = np.arange(len(a))
    return float(1 - 6 * np.sum(np.diff(ranks, axis=0) ** 2) / (len(a) ** 3 - len(a)))


@dataclass(frozen=True)
class Track:
    """One channel's large cycles and envelopes, on the joined clean time in seconds."""

    cycles: Cycles
    times: Array
    envelopes: Array  # (2, n_times)
    snr: Array  # (2,)

    def table(self, recording: Recording, by: str, length: float | None) -> Columns:
        """Return the channel's columns."""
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
            parts = [self._between(onset, onset + length) for onset in onsets]
            out: Columns = {name: [part[name] for part in parts] for name in parts[0]}
        else:
            onsets, crest, trough, amplitude, top, decay = self.cycles
            middle = [
                np.interp(onsets + crest, self.times, one) ** 2
                for one in self.envelopes
            ]
            out = {
                "crest_time": crest,
                "trough_time": trough,
                "amplitude": amplitude,
                "reason": "",
                "delta_rd": 1 - 2 * decay / (crest + trough),
                "crest_amplitude": top,
                "trough_amplitude": amplitude - top,
                "delta_ct": (crest - trough) / (crest + trough),
                **self._powers(np.array(middle)),
            }
        which = np.searchsorted(begins, onsets, side="right") - 1
        first = [
            recording.readers[s.reader].tmin + s.start / recording.sfreq for s in spans
        ]
        epoch = np.array([span.reader for span in spans])[which]
        return out | {"epoch": epoch, "onset": onsets + (first - begins)[which]}

    @cached_property
    def _mean_power(self) -> Array:
        return np.mean(self.envelopes**2, axis=1, dtype=float)

    def is_carried(self, n_independent: float) -> bool:
        """Tell whether a few samples dominate either band."""
        fourth = np.mean(self.envelopes.astype(float) ** 4, axis=1)
        return bool(is_carried(np.c_[self._mean_power, fourth], n_independent))

    def _powers(self, power: Array) -> Columns:
        with np.errstate(divide="ignore"):
            snr = (10 * np.log10(divide(power.T, self._mean_power)) + self.snr).T
        return dict(zip(POWERS, [*snr, divide(*power)], strict=True))

    def _between(self, start: float, stop: float) -> Columns:
        own = slice(*np.searchsorted(self.cycles.start, [start, stop]))
        _, crest, trough, amplitude, top, decay = (part[own] for part in self.cycles)
        first, last = np.searchsorted(self.times, [start, stop])
        envelopes = self.envelopes[:, first:last]
        energy = np.sum(envelopes**2, axis=1, dtype=float)
        duration, count = (crest + trough).sum(), np.array(len(crest))
        return {
            "delta_rd": 1 - 2 * divide(decay.sum(), duration),
            "crest_amplitude": divide(top.sum(), count),
            "trough_amplitude": divide(amplitude.sum() - top.sum(), count),
            "delta_ct": divide((crest - trough).sum(), duration),
            "n_cycles": len(crest),
            **self._powers(divide(energy, last - first)),
            "envelope_correlation": spearman(*envelopes),
            "reason": "" if len(crest) else "no cycle reaches the median amplitude",
        }


def tracks(
    recording: Recording, bands: Mapping[int, Band], broadband: Band, snr: Array
) -> Iterator[tuple[int, Track]]:
    """Yield each channel that is not flat; ``snr`` is by band and channel."""
    sfreq, centre = recording.sfreq, np.mean(bands[1])
    widest = max(high - low for low, high in bands.values())
    step = max(1, int(sfreq / max(25 * centre, 4 * broadband[1])))
    wide = FilterBank(sfreq, {0: broadband}, bands[1], step)
    narrow = FilterBank(sfreq, bands, bands[1], max(1, int(sfreq / (8 * widest))))
    rate, margin = sfreq / step, int(1.5 * sfreq / step / centre)
    for rows, spans in recording.by_rows("Waveform shape"):
        scale, begin, cycles, times, envelopes = recording.scale[rows], 0.0, [], [], []
        for span in spans:
            signals = wide.analytic(span, scale)[0].real
            cycles.append([find_cycles(x, margin, rate, begin) for x in signals])
            inside = np.arange(0, span.shape[1], narrow.step)
            sizes = np.abs(list(narrow.analytic(span, scale).values()))
            envelopes.append(sizes[..., : len(inside)])
            times.append(begin + inside / sfreq)
            begin += span.shape[1] / sfreq
        by_channel = np.dstack(envelopes).swapaxes(0, 1)
        for i, (row, both) in enumerate(zip(rows, by_channel, strict=True)):
            own = np.hstack([by_row[i] for by_row in cycles])
            own[3:5] *= scale[i]
            large = own[:, own[3] >= np.median(own[3])] if own.size else own
            yield int(row), Track(Cycles(*large), np.hstack(times), both, snr[:, row])
