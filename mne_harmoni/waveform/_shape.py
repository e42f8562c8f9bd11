"""How far a rhythm's waveform is from a sine."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from .._recording.concentration import is_carried
from .._recording.recording import Recording
from .._signal.bandpass import FilterBank
from .._signal.phase import divide
from .._utils.checks import check_band, check_option, check_positive
from .._utils.messages import Verbose, logged, logger
from .._utils.types import Array, Band, Inst, Picks
from ..bands._choice import Bands, Fundamental, resolve_bands
from ..bands._peaks import ALPHA_RANGE, NoPeakError, periodic_power
from ._crossings import Cycles, find_cycles, spearman

if TYPE_CHECKING:
    from pandas import DataFrame


#: One channel's part of the table: a value, or one for each row, by column.
_Columns: TypeAlias = dict[str, Any]
_POWERS = ["snr_fundamental", "snr_harmonic", "power_ratio"]
_COLUMNS = {
    "recording": ["delta_ct", "n_cycles", *_POWERS, "envelope_correlation"],
    "segment": [
        "epoch",
        "onset",
        "delta_ct",
        "n_cycles",
        *_POWERS,
        "envelope_correlation",
    ],
    "cycle": [
        "epoch",
        "onset",
        "delta_ct",
        "crest_time",
        "trough_time",
        "amplitude",
        *_POWERS,
    ],
}


@logged
def waveform_shape(
    inst: Inst,
    fundamental: Fundamental = "auto",
    *,
    by: str = "recording",
    segment: float = 5.0,
    broadband: Band | None = None,
    bands: Bands = None,
    min_snr: float | None = 3.0,
    picks: Picks = None,
    reject_by_annotation: bool = True,
    verbose: Verbose = None,
) -> DataFrame:
    r"""Measure a rhythm's crest-trough asymmetry and its second harmonic.

    After Schaworonkow and Nikulin (2019), with the times :math:`T_c` above and
    :math:`T_t` below zero in the cycles that reach the channel's median amplitude,

    .. math:: \Delta CT = \langle T_c - T_t \rangle / \langle T_c + T_t \rangle.

    It runs from -1 to 1, is 0 for a sine, and changes sign with the signal. For
    :math:`\sin t + 0.25 \sin(2t + 1)` it is 0.131, of which the filter costs 0.001.

    Parameters
    ----------
    inst : Raw | Epochs | SourceEstimate | list
        The data.
    fundamental : tuple of float | "auto"
        The rhythm's band. If ``"auto"`` finds no peak, every channel is NaN.
    by : "recording" | "segment" | "cycle"
        What a row describes.
    segment : float
        The length of a segment in seconds. Segments do not overlap or cross breaks.
    broadband : tuple of float | None
        The band in which zero crossings are found. None is 3-45 Hz for alpha and
        0.3 to 4.5 times the rhythm's frequency otherwise, kept below Nyquist.
    bands : dict | None
        The harmonic's band, such as ``{2: (16, 24)}``.
    min_snr : float | None
        The SNR in dB that a channel needs, beyond chance, to have a rhythm. None
        measures every channel.
    picks : str | array-like | None
        The channels, by default the good data channels.
    reject_by_annotation : bool
        Whether to leave out spans annotated as bad.
    verbose : bool | str | int | None
        MNE's log level for this call.

    Returns
    -------
    pandas.DataFrame
        Indexed by channel. A channel without a rhythm has one row, NaN but for its
        SNR, and ``reason`` says why.

        ``delta_ct``, ``n_cycles``
            The asymmetry, and the cycles behind it.
        ``snr_fundamental``, ``snr_harmonic``
            Each band's power over the channel's 1/f background in it, in dB.
        ``power_ratio``
            The fundamental's power over the harmonic band's.
        ``envelope_correlation``
            Spearman's correlation of their envelopes; not by cycle.
        ``epoch``, ``onset``
            By segment or cycle: the epoch or item, and the time in it.
        ``crest_time``, ``trough_time``, ``amplitude``
            By cycle: in seconds, and from trough to crest in the data's unit.
    """
    import pandas as pd

    check_option("by", by, _COLUMNS)
    length = check_positive("segment", segment) if by == "segment" else None
    recording = Recording.open(inst, picks, reject_by_annotation)
    rows: list[_Columns] = [{"reason": "flat"} for _ in recording.names]
    try:
        bands = resolve_bands(recording, fundamental, [2], bands)
    except NoPeakError as error:
        logger.warning(str(error))
        for row in np.flatnonzero(~recording.flat).tolist():
            rows[row] = {"reason": "no alpha peak; give fundamental"}
    else:
        recording = recording.for_bands(bands)
        if length:
            recording = recording.at_least(length, length, f"segments of {length:g} s")
        width = bands[1][1] - bands[1][0]
        chance = 10 * np.log10(1 + 4 / np.sqrt(recording.duration * width))
        needed = -np.inf if min_snr is None else max(min_snr, chance)
        carried = np.zeros(len(rows), bool)
        for row, track in _tracks(
            recording, bands, _broadband(recording, bands, broadband)
        ):
            carried[row] = track.is_carried(recording.duration * width)
            if track.snr[0] >= needed or min_snr is None:
                rows[row] = track.table(recording, by, length)
            else:
                reason = f"no rhythm: its SNR is under {needed:.1f} dB"
                rows[row] = {
                    **dict(zip(_POWERS, track.snr, strict=False)),
                    "reason": reason,
                }
        recording.warn_carried(carried)
    recording.warn_flat()
    columns = [*_COLUMNS[by], "reason"]
    counts = [max(np.size(value) for value in row.values()) for row in rows]
    table = {
        name: np.concatenate(
            [
                np.broadcast_to(row.get(name, np.nan), n)
                for row, n in zip(rows, counts, strict=True)
            ]
        )
        for name in columns
    }
    return pd.DataFrame(
        table, pd.Index(np.repeat(recording.names, counts), name="channel")
    )


def _broadband(
    recording: Recording, bands: Mapping[int, Band], given: Band | None
) -> Band:
    centre = float(np.mean(bands[1]))
    if given is None:
        scale = 10.0 if ALPHA_RANGE[0] <= centre <= ALPHA_RANGE[1] else centre
        return 0.3 * scale, min(4.5 * scale, 0.49 * recording.sfreq)
    low, high = check_band("broadband", given)
    if not low < centre < 2 * centre < high < recording.sfreq / 2:
        raise ValueError(
            f"broadband must hold {centre:g} and {2 * centre:g} Hz and stay below "
            f"Nyquist, {recording.sfreq / 2:g} Hz; got {given}."
        )
    return low, high


@dataclass(frozen=True)
class _Track:
    """One channel's large cycles and envelopes, on the joined clean time in seconds."""

    cycles: Cycles
    times: Array
    envelopes: Array  # (2, n_times)
    snr: Array  # (2,)

    def table(self, recording: Recording, by: str, length: float | None) -> _Columns:
        """Return the channel's columns."""
        if not len(self.cycles.start):
            return {"reason": "no whole cycle"}
        if by == "recording":
            return self._between(0, np.inf)
        durations = np.array([len(span) for span in recording.spans]) / recording.sfreq
        begins = np.cumsum(durations) - durations
        if length:
            counts = (durations + 1 / recording.sfreq) / length + 1e-9
            onsets = np.hstack(
                [
                    t + length * np.arange(int(n))
                    for t, n in zip(begins, counts, strict=True)
                ]
            )
            parts = [self._between(onset, onset + length) for onset in onsets]
            out: _Columns = {name: [part[name] for part in parts] for name in parts[0]}
        else:
            onsets, crest, trough, amplitude = self.cycles
            middle = [
                np.interp(onsets + crest, self.times, one) ** 2
                for one in self.envelopes
            ]
            out = {
                "crest_time": crest,
                "trough_time": trough,
                "amplitude": amplitude,
                "reason": "",
            }
            out |= {
                "delta_ct": (crest - trough) / (crest + trough),
                **self._powers(np.array(middle)),
            }
        which = np.searchsorted(begins, onsets, side="right") - 1
        spans = recording.spans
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

    def _powers(self, power: Array) -> _Columns:
        with np.errstate(divide="ignore"):
            snr = (10 * np.log10(divide(power.T, self._mean_power)) + self.snr).T
        return dict(zip(_POWERS, [*snr, divide(*power)], strict=True))

    def _between(self, start: float, stop: float) -> _Columns:
        own = slice(*np.searchsorted(self.cycles.start, [start, stop]))
        crest, trough = self.cycles.crest[own], self.cycles.trough[own]
        envelopes = self.envelopes[
            :, slice(*np.searchsorted(self.times, [start, stop]))
        ]
        return {
            "delta_ct": float(divide((crest - trough).sum(), (crest + trough).sum())),
            "n_cycles": len(crest),
            **self._powers(
                divide(
                    np.sum(envelopes**2, axis=1, dtype=float),
                    np.array(envelopes.shape[1]),
                )
            ),
            "envelope_correlation": spearman(*envelopes),
            "reason": "" if len(crest) else "no cycle reaches the median amplitude",
        }


def _tracks(
    recording: Recording, bands: Mapping[int, Band], broadband: Band
) -> Iterator[tuple[int, _Track]]:
    sfreq, centre = recording.sfreq, np.mean(bands[1])
    widest = max(high - low for low, high in bands.values())
    wide = FilterBank(
        sfreq,
        {0: broadband},
        bands[1],
        max(1, int(sfreq / max(25 * centre, 4 * broadband[1]))),
    )
    narrow = FilterBank(sfreq, bands, bands[1], max(1, int(sfreq / (8 * widest))))
    snr = 10 * np.log10(
        [divide(*both) for both in periodic_power(recording, bands).values()]
    )
    rate, margin = sfreq / wide.step, int(1.5 * sfreq / wide.step / centre)
    for rows, spans in recording.by_rows("Waveform shape"):
        scale, begin, cycles, times, envelopes = recording.scale[rows], 0.0, [], [], []
        for span in spans:
            found = [find_cycles(x, margin) for x in wide.analytic(span, scale)[0].real]
            cycles.append(
                [[begin + c[0] / rate, c[1] / rate, c[2] / rate, c[3]] for c in found]
            )
            envelopes.append(np.abs(list(narrow.analytic(span, scale).values())))
            inside = np.arange(0, span.shape[1], narrow.step)
            envelopes[-1] = envelopes[-1][..., : len(inside)]
            times.append(begin + inside / sfreq)
            begin += span.shape[1] / sfreq
        for i, (row, both) in enumerate(
            zip(rows, np.dstack(envelopes).swapaxes(0, 1), strict=True)
        ):
            own = np.hstack([by_row[i] for by_row in cycles])
            own[3] *= scale[i]
            large = own[:, own[3] >= np.median(own[3])] if own.size else own
            yield int(row), _Track(Cycles(*large), np.hstack(times), both, snr[:, row])
