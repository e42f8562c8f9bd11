"""Whether a peak is the harmonic of a lower one, and so which is the fundamental."""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from .._recording.recording import Recording
from .._signal.bandpass import FilterBank, spread_of, step_for
from .._signal.blocks import Blocks, tail, variance
from .._signal.continuation import memory
from .._signal.phase import inner, warp
from .._utils.messages import advice, logger, warn
from .._utils.types import Array, Band
from ._peaks import ALPHA_RANGE, NoPeakError, Peak, find_peaks_in

_HIGHEST_MULTIPLE, _N_CHANNELS = 6, 4
_CHANCE = 1e-3
_LEAST_SHARE = 0.25  # of a peak's power above the background, that its parent explains


@dataclass(frozen=True)
class Parent:
    """The rhythm to which a peak is locked."""

    peak: Peak
    multiple: int
    locking: float


def multiple_of(peak: Peak, lower: Peak) -> int | None:
    """Return the multiple of a lower peak at which one lies, if any."""
    k = round(peak.centre / lower.centre)
    near = abs(peak.centre - k * lower.centre) < max(0.12 * peak.centre, peak.width / 2)
    return k if near and 2 <= k <= _HIGHEST_MULTIPLE else None


def parent_of(recording: Recording, peak: Peak, lower: Iterable[Peak]) -> Parent | None:
    """Return the lowest rhythm whose warp explains much of a peak at its top."""
    rows = np.argsort(-peak.ratios)[:_N_CHANNELS]
    rows = rows[peak.ratios[rows] > np.sqrt(peak.ratios.max())]
    for other in sorted(lower, key=lambda one: one.centre):
        if not ((k := multiple_of(peak, other)) and len(rows)):
            continue
        locking, chance = locking_of(recording, rows, {1: other.band, k: peak.band}, k)
        # A warp loses more to noise the higher its multiple.
        enough = locking**2 >= _LEAST_SHARE * 2 / k * (1 - 1 / peak.ratios[rows])
        if (locked := enough & (chance < _CHANCE / len(rows))).any():
            return Parent(other, k, float(locking[locked].max()))
    return None


def locking_of(
    recording: Recording, rows: Array, bands: dict[int, Band], k: int
) -> tuple[Array, Array]:
    """Return some channels' local coherence, and its p-value."""
    step = step_for(recording.sfreq, 2 * spread_of(bands))
    bank = FilterBank(recording.sfreq, bands, bands[1], step)
    # Scraps between outliers are slow to filter, and too short to hold a phase.
    shortest = min(memory(recording.sfreq, bands[1]), recording.typical_span)
    spans = [
        recording.read(s, rows=rows) for s in recording.spans if len(s) >= shortest
    ]
    parts = bank.each(spans, recording.scale[rows])
    x, y = (np.hstack([part[j] for part in parts]) for j in (1, k))
    products = y * warp(x, k).conj()
    per_unit = recording.sfreq / bank.step / (bands[k][1] - bands[k][0])
    blocks, total = Blocks.over(x.shape[1], per_unit), np.abs(products.sum(axis=1))
    ratios = (total / x.shape[1]) ** 2 / (variance(blocks.errors(products)) + 1e-30)
    locking = total / np.sqrt(inner(x, x).real * inner(y, y).real)
    return locking, tail(ratios, blocks.n_independent)


def strongest_rhythm(recording: Recording, search: Band) -> tuple[Peak, Parent | None]:
    """Return the strongest peak within ``search``, and its parent if it has one."""
    low, high = search
    if not recording.passes(search):
        low, high = max(low, recording.passband[0]), min(high, recording.passband[1])
    if low >= high or search[1] >= recording.sfreq / 2:
        raise ValueError(
            f"Cannot search {search[0]:g}-{search[1]:g} Hz: the data's own filter and "
            f"Nyquist frequency leave {recording.passband[0]:g}-"
            f"{recording.passband[1]:g} Hz."
        )
    cycle = 1 / np.sqrt(low * high)
    recording = recording.at_least(5 * cycle, 40 * cycle, "finding a peak")
    spectrum = recording.spectrum(40 * cycle)
    if not (peaks := find_peaks_in(recording, spectrum, (low, high), every=False)):
        raise NoPeakError(
            f"Found no peak above the 1/f background between {low:g} and {high:g} Hz. "
            + advice(
                "Search another range with find_fundamental, or give the fundamental's "
                "limits yourself.",
                "Give the band with --fundamental FMIN FMAX.",
            )
        )
    peak, lower = peaks[0], []
    below = max(peak.centre / 4.4, 3 * spectrum.resolution), peak.centre / 1.7
    if below[0] < below[1]:
        with suppress(ValueError):  # short epochs resolve no background there
            lower = find_peaks_in(recording, spectrum, below)
    return peak, parent_of(recording, peak, lower)


def describe_parent(peak: Peak, parent: Parent) -> str:
    """Say what a peak is the harmonic of."""
    low, high = parent.peak.band
    return (
        f"The peak at {peak.centre:.3g} Hz is harmonic {parent.multiple} of a rhythm "
        "at "
        f"{parent.peak.centre:.3g} Hz ({low:g}-{high:g} Hz), with a coherence of "
        f"{parent.locking:.2f}."
    )


def auto_band(recording: Recording) -> Band:
    """Return the band of the alpha peak, or of the rhythm whose harmonic that is."""
    peak, parent = strongest_rhythm(recording, ALPHA_RANGE)
    if parent:
        warn(
            f"{describe_parent(peak, parent)} That rhythm is taken as the fundamental."
        )
        peak = parent.peak
    logger.info(f"Fundamental: peak at {peak.centre:.3g} Hz, band {peak.band} Hz")
    return peak.band
