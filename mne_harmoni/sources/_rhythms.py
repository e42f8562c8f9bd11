"""The peaks of a recording, and which of them are rhythms of their own."""

from __future__ import annotations

from contextlib import suppress
from typing import TYPE_CHECKING

import numpy as np

from .._recording.recording import Recording
from .._signal.rolloff import seen_filter
from .._signal.spectra import Spectrum
from .._utils.types import Array, Attrs, Band
from ..bands._artifacts import artifact_of
from ..bands._background import fit_background
from ..bands._believable import believable, candidates, is_among
from ..bands._parents import strongest_rhythm
from ..bands._peaks import ALPHA_RANGE
from ._lineage import Known, families

if TYPE_CHECKING:
    from pandas import DataFrame

_COLUMNS = [
    "frequency",
    "fmin",
    "fmax",
    "height",
    "channels",
    "harmonic_of",
    "multiple",
    "locking",
    "artifact",
]


def rhythms_of(
    recording: Recording, search: Band = (2.0, 45.0), known: Known | None = None
) -> DataFrame:
    """Return the table of ``find_rhythms``."""
    from pandas import DataFrame

    low, high = fmin, fmax = search
    if not recording.passes((low, high)):
        low, high = max(low, recording.passband[0]), min(high, recording.passband[1])
    high = min(high, 0.36 * recording.sfreq)
    if low < high:
        recording = recording.at_least(5 / high, 40 / high, "finding peaks")
        spectrum = recording.spectrum(max(8 / low, 40 / np.sqrt(low * high)))
        if not recording.flat.all():  # the header may have lost a filter
            seen = seen_filter(spectrum, low)
            low, high = max(low, seen[0]), min(high, seen[1])
        low = max(low, 3 * spectrum.resolution)
    if low >= high:
        raise ValueError(
            f"Nothing of {fmin:g}-{fmax:g} Hz can be searched at this sampling rate, "
            "filter and length of epochs."
        )
    found = candidates(recording, spectrum, (low, high))
    power = spectrum.power[~recording.flat]
    floor = _floor(recording, spectrum, power, (low, high))
    peaks = believable(found, spectrum, power / floor, (low, high))
    with suppress(ValueError):  # "auto" analyses it, however faint it is
        alpha = strongest_rhythm(recording, ALPHA_RANGE)[0]
        if low <= alpha.centre <= high and not is_among(alpha, peaks):
            peaks = sorted([*peaks, alpha], key=lambda peak: peak.centre)
    rows = []
    for peak, parent in families(recording, peaks, found, known):
        order = np.argsort(-peak.ratios)[:3]
        names = [
            recording.names[j]
            for j in order
            if peak.ratios[j] ** 2 >= peak.ratios.max()
        ]
        descent = (
            (parent.peak.centre, parent.multiple, parent.locking)
            if parent
            else (np.nan,) * 3
        )
        # The higher teeth of a comb are faint, and are what their first one is.
        artifact = artifact_of(recording, parent.peak if parent else peak)
        height = 10 * np.log10(peak.ratios.max())
        rows.append((peak.centre, *peak.band, height, names, *descent, artifact))
    table = DataFrame(rows, columns=_COLUMNS)
    table.attrs = _mean_spectrum(recording, spectrum, (low, high))
    return table


def _floor(recording: Recording, spectrum: Spectrum, power: Array, over: Band) -> Array:
    """Return one background for each row, over a whole range."""
    middle = np.sqrt(over[0] * over[1])
    around = min(2.5 * over[0], middle), max(over[1] / 2.5, middle)
    return fit_background(recording, spectrum, power, around, [])


def _mean_spectrum(recording: Recording, spectrum: Spectrum, around: Band) -> Attrs:
    """Return the channels' mean spectrum and its background in dB, for the figure."""
    shown = (spectrum.freqs >= around[0] / 1.3) & (spectrum.freqs <= 1.1 * around[1])
    power = spectrum.power[~recording.flat]
    power = np.mean(power / np.median(power[:, shown], axis=1)[:, None], axis=0)[None]
    floor = _floor(recording, spectrum, power, around)
    levels = 10 * np.log10(np.maximum(np.vstack([power, floor])[:, shown], 1e-30))
    return {
        "freqs": spectrum.freqs[shown].tolist(),
        "power": levels[0].tolist(),
        "background": levels[1].tolist(),
    }
