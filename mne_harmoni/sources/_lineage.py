"""Whether a peak holds the harmonic of a lower one, judged on channels and sources."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import product

import numpy as np

from .._recording.recording import Recording
from .._utils.messages import muted
from .._utils.threads import one_thread
from .._utils.types import Band
from ..bands._believable import is_among
from ..bands._choice import harmonic_bands
from ..bands._parents import Parent, locking_of, multiple_of, parent_of
from ..bands._peaks import Peak
from ._fit import fit_silently
from ._model import SourceModel

_N_CHANNELS, _CHANCE = 16, 0.01  # of the test that decides whether sources are fitted
_LEAST_COHERENCE = 0.5  # of a source; under that, its harmonic makes no peak

#: A model that is fitted already, and its bands.
Known = tuple[SourceModel, dict[int, Band]]


def families(
    recording: Recording,
    clear: Sequence[Peak],
    found: Sequence[Peak],
    known: Known | None,
) -> list[tuple[Peak, Parent | None]]:
    """Return the clear peaks with their parents, and add fainter harmonics."""
    out = [
        (peak, _lineage(recording, peak, clear[:i], known))
        for i, peak in enumerate(clear)
    ]
    for rhythm, k in product([peak for peak, parent in out if not parent], (2, 3)):
        near = [one for one in found if multiple_of(one, rhythm) == k]
        if near:
            peak = min(near, key=lambda one: abs(one.centre - k * rhythm.centre))
            if not is_among(peak, [one for one, _ in out]) and (
                parent := _lineage(recording, peak, [rhythm], known)
            ):
                out.append((peak, parent))
    return sorted(out, key=lambda pair: pair[0].centre)


def _lineage(
    recording: Recording, peak: Peak, lower: Sequence[Peak], known: Known | None
) -> Parent | None:
    """Return the lowest rhythm whose harmonic a peak is, in a channel or a source.

    Mixing dilutes each channel's locking, and other rhythms may share the peak.
    """
    if parent := parent_of(recording, peak, lower):
        return parent
    for other in sorted(lower, key=lambda one: one.centre):
        if k := multiple_of(peak, other):
            model = _model(recording, peak, other, k, known)
            if model is None:
                continue
            own = np.isin(model.kinds, ("harmonic", "displaced"))
            best = model.coherence[: model.n_certain][own].max(initial=0)
            if best >= _LEAST_COHERENCE:
                return Parent(other, k, float(best))
    return None


def _model(
    recording: Recording, peak: Peak, rhythm: Peak, k: int, known: Known | None
) -> SourceModel | None:
    """Return the sources of a rhythm, unless no channel shows any locking."""
    if known and known[0].n == k and known[1][1][0] < rhythm.centre < known[1][1][1]:
        return known[0]
    rows = np.argsort(-peak.ratios * rhythm.ratios)[:_N_CHANNELS]
    rows = rows[~recording.flat[rows]]
    try:
        bands = harmonic_bands(rhythm.band, [k])
        recording = recording.for_bands(bands)
        if not (locking_of(recording, rows, bands, k)[1] < _CHANCE / len(rows)).any():
            return None
        with muted(), one_thread():
            return fit_silently(recording, bands, k).model
    except (ValueError, MemoryError):  # the data allow no model
        return None
