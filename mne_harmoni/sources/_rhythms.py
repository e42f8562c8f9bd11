"""Every rhythm of a recording, and which are harmonics of others or artefacts."""

from collections.abc import Sequence
from contextlib import suppress
from itertools import product

import numpy as np
from pandas import DataFrame, Index

from .._data.bands import (
    Parent,
    harmonic_bands,
    locking_of,
    multiple_of,
    parent_of,
    strongest_rhythm,
)
from .._data.peaks import (
    RHYTHM_RANGE,
    Peak,
    believable,
    candidates,
    fit_background,
    is_among,
)
from .._data.recording import Recording
from .._signal.bandpass import FilterBank, step_for
from .._signal.periodic import Timeline
from .._signal.spectra import Spectrum, seen_filter
from .._utils.checks import check_band
from .._utils.errors import InputError
from .._utils.messages import Verbose, logged, muted
from .._utils.threads import one_thread
from .._utils.types import Array, Band, Inst, Picks
from ._fit import fit_model
from ._model import SourceModel
from ._rhythm_table import FoundRhythms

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

_N_CHANNELS, _CHANCE = 16, 0.01  # of the test that decides whether sources are fitted
_LEAST_COHERENCE = 0.5  # of a source; under that, its harmonic makes no peak

#: A model that is fitted already, and its bands.
Known = tuple[SourceModel, dict[int, Band]]

_WIDTH = 4.0  # Hz; a narrower band cannot follow the beats


@logged
def find_rhythms(
    inst: Inst,
    fmin: float = 2.0,
    fmax: float = 45.0,
    *,
    picks: Picks = None,
    reject_by_annotation: bool = True,
    verbose: Verbose = None,
) -> DataFrame:
    """Return the clear spectral peaks, and the rhythm of which each is a harmonic.

    A peak must be beyond chance in the channels' mean or in one channel. It must also
    make a top of their pooled spectrum, be a harmonic, or be the alpha peak of
    :func:`find_fundamental`. So a broad hump is named once or not at all.

    A peak is a harmonic if it is phase-locked to a lower one, in its strongest channels
    or in a source of :class:`HarmonicSources`; lying at a multiple is not enough. Other
    rhythms may share it: see :func:`harmonic_power`.

    Parameters
    ----------
    %(inst)s
    fmin, fmax : float
        Where peaks may lie, in Hz. The range shrinks to what the sampling rate, the
        data's own filter and the length of epochs allow.
    %(picks_reject_verbose)s

    Returns
    -------
    pandas.DataFrame
        A row for each peak, by ``frequency``, with its band ``fmin`` to ``fmax``, its
        ``height`` in dB above the background in the strongest channel, and up to
        three such ``channels``. For a harmonic, ``harmonic_of`` is its rhythm's
        frequency, with the ``multiple`` and their coherence, ``locking``; otherwise
        they are NaN. ``artifact`` is ``"heart"`` or ``"line"`` for a peak that pulses
        or is steady in its strongest channel, and so is no rhythm of the brain.
        It has the :ref:`methods of every result <results>`, and the channels' mean
        ``spectrum`` with its background, in dB.

    %(Giehl)s

    %(examples)s
    >>> rhythms = mh.find_rhythms(raw)
    >>> rhythms[["frequency", "multiple"]].round().values.tolist()
    [[10.0, nan], [20.0, 2.0]]
    """
    search = check_band("(fmin, fmax)", (fmin, fmax))
    recording = Recording.open(inst, picks, reject_by_annotation)
    table = rhythms_of(recording, search)
    recording.warn_flat("They are left out")
    return table


def rhythms_of(
    recording: Recording, search: Band = (2.0, 45.0), known: Known | None = None
) -> DataFrame:
    """Return the table of ``find_rhythms``."""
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
        raise InputError(
            f"Nothing of {fmin:g}-{fmax:g} Hz can be searched at this sampling rate, "
            "filter and length of epochs."
        )
    found = candidates(recording, spectrum, (low, high))
    power = spectrum.power[~recording.flat]
    floor = _floor(recording, spectrum, power, (low, high))
    peaks = believable(found, spectrum, power / floor, (low, high))
    # What is analysed is listed, however faint or narrow it is.
    for band in [RHYTHM_RANGE, *([known[1][1]] if known else [])]:
        if band != RHYTHM_RANGE and any(band[0] <= p.centre <= band[1] for p in peaks):
            continue
        with suppress(InputError):
            top = strongest_rhythm(recording, band)[0]
            if low <= top.centre <= high and not is_among(top, peaks):
                peaks = sorted([*peaks, top], key=lambda peak: peak.centre)
    rows = []
    for peak, parent in families(recording, peaks, found, known):
        order = np.argsort(-peak.ratios)[:3]
        strong = order[peak.ratios[order] ** 2 >= peak.ratios.max()]
        names, descent = [recording.names[j] for j in strong], (np.nan,) * 3
        if parent:
            descent = parent.peak.centre, parent.multiple, parent.locking
        # The higher teeth of a comb are faint, and are what their first one is.
        artifact = artifact_of(recording, parent.peak if parent else peak)
        height = 10 * np.log10(peak.ratios.max())
        rows.append((peak.centre, *peak.band, height, names, *descent, artifact))
    mean = _mean_spectrum(recording, spectrum, (low, high))
    return FoundRhythms.of(DataFrame(rows, columns=_COLUMNS), {}, spectrum=mean)


def _floor(recording: Recording, spectrum: Spectrum, power: Array, over: Band) -> Array:
    """Return one background for each row, over a whole range."""
    middle = np.sqrt(over[0] * over[1])
    around = min(2.5 * over[0], middle), max(over[1] / 2.5, middle)
    return fit_background(recording, spectrum, power, around, [])


def _mean_spectrum(recording: Recording, spectrum: Spectrum, around: Band) -> DataFrame:
    """Return the channels' mean spectrum and its background in dB, for the figure."""
    shown = (spectrum.freqs >= around[0] / 1.3) & (spectrum.freqs <= 1.1 * around[1])
    power = spectrum.power[~recording.flat]
    power = np.mean(power / np.median(power[:, shown], axis=1)[:, None], axis=0)[None]
    floor = _floor(recording, spectrum, power, around)
    levels = 10 * np.log10(np.maximum(np.vstack([power, floor])[:, shown], 1e-30))
    index = Index(spectrum.freqs[shown], name="frequency")
    return DataFrame(levels.T, index, ["power", "background"])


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
            own = model.kinds == "harmonic"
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
            return fit_model(recording, bands, k)
    except (InputError, MemoryError):  # the data allow no model
        return None


def artifact_of(recording: Recording, peak: Peak) -> str | None:
    """Return what a peak is in its strongest channel, unless it is a rhythm."""
    low = max(peak.centre - _WIDTH / 2, peak.centre / 2)
    band, rows = (low, 2 * peak.centre - low), np.array([peak.ratios.argmax()])
    step = step_for(recording.sfreq, 4 * _WIDTH)
    bank = FilterBank(recording.sfreq, {1: band}, band, step)
    spans = [s for s in recording.spans if len(s) >= recording.typical_span]
    data = [recording.read(span, rows=rows) for span in spans]
    signals = [part[1] for part in bank.each(data, recording.scale[rows])]
    x, lengths = np.hstack(signals), [one.shape[1] for one in signals]
    everything = np.ones(x.shape[1], bool)
    times = Timeline(bank.sfreq / step, band[1] - band[0], lengths, everything)
    if times.pulses(np.abs(x)).item():
        return "heart"
    return "line" if times.is_steady(x).item() else None
