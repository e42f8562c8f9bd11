"""Find a recording's spectral peaks, and tell rhythms from harmonics and artefacts."""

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
    candidates,
    fit_background,
    is_among,
    prominent_peaks,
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

#: Sources are fitted only if one of this many channels shows phase locking, at this
#: family-wise p-value.
_N_CHANNELS = 16
_CHANCE = 0.01
#: The coherence that a source needs with its harmonic. A weaker harmonic makes no peak.
_LEAST_COHERENCE = 0.5

#: A model that is fitted already, and its bands.
Known = tuple[SourceModel, dict[int, Band]]

#: The width in Hz of the band that is checked for artefacts. A narrower band cannot
#: follow the heartbeats.
_WIDTH = 4.0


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
    """Find the clear spectral peaks, and tell which are harmonics of a slower rhythm.

    Use this to see which rhythms a recording has. To get only the band of the dominant
    rhythm, use :func:`find_fundamental`.

    A peak must be beyond chance in the channels' mean or in one channel. It must also
    be a local maximum of the channels' pooled spectrum, a harmonic, or the alpha peak
    of :func:`find_fundamental`. So a broad hump is listed once or not at all.

    A peak is a harmonic if it is phase-locked to a lower peak, in its strongest
    channels or in a source of :class:`HarmonicSources`; lying at a multiple is not
    enough. Other rhythms may share a harmonic's peak: see :func:`harmonic_power`.

    Parameters
    ----------
    %(inst)s
    fmin : float
        The lowest frequency at which a peak may lie, in Hz. It is raised as far as the
        data's own filter and the length of epochs require.
    fmax : float
        The highest frequency at which a peak may lie, in Hz. It is lowered as far as
        the sampling rate and the data's own filter require.
    %(picks_reject_verbose)s

    Returns
    -------
    pandas.DataFrame
        A row for each peak, in order of frequency. The table has the
        :ref:`methods of every result <results>`. Its attribute ``spectrum`` holds the
        channels' mean spectrum and its background, in dB. The columns are:

        ``frequency``, ``fmin``, ``fmax``
            The peak's frequency and the limits of its band, in Hz.
        ``height``
            Its height above the background in the strongest channel, in dB.
        ``channels``
            The names of up to three channels in which it is strongest.
        ``harmonic_of``, ``multiple``, ``locking``
            For a harmonic: its rhythm's frequency in Hz, which multiple of that it is,
            and the coherence between the two (0 to 1). NaN for any other peak.
        ``artifact``
            ``"heart"`` for a peak that pulses in its strongest channel, and ``"line"``
            for one that is steady there. Neither is a rhythm of the brain. Missing for
            any other peak.

    See Also
    --------
    find_fundamental : The band of the dominant rhythm alone.
    harmonic_power : How much of a band's power is harmonic.
    mne_harmoni.viz.plot_rhythms : Draw the spectrum with these peaks.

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
    """Return the table of ``find_rhythms`` for the range ``search``, in Hz.

    The rhythm of a ``known`` model is listed even if it is faint, and the model is not
    fitted again.
    """
    fmin, fmax = search
    low, high = search
    if not recording.passes((low, high)):
        low, high = max(low, recording.passband[0]), min(high, recording.passband[1])
    high = min(high, 0.36 * recording.sfreq)
    if low < high:
        recording = recording.at_least(5 / high, 40 / high, "finding peaks")
        spectrum = recording.spectrum(max(8 / low, 40 / np.sqrt(low * high)))
        if not recording.flat.all():  # the header may have lost a filter
            passband = seen_filter(spectrum, low)
            low, high = max(low, passband[0]), min(high, passband[1])
        low = max(low, 3 * spectrum.resolution)
    if low >= high:
        raise InputError(
            f"Nothing of {fmin:g}-{fmax:g} Hz can be searched at this sampling rate, "
            "filter and length of epochs."
        )
    all_peaks = candidates(recording, spectrum, (low, high))
    power = spectrum.power[~recording.flat]
    floor = _floor(recording, spectrum, power, (low, high))
    peaks = prominent_peaks(all_peaks, spectrum, power / floor, (low, high))
    # The rhythm that is analysed is listed, however faint or narrow its peak is.
    analysed_bands = [RHYTHM_RANGE]
    if known:
        analysed_bands.append(known[1][1])
    for band in analysed_bands:
        if band != RHYTHM_RANGE and any(band[0] <= p.centre <= band[1] for p in peaks):
            continue
        with suppress(InputError):
            strongest = strongest_rhythm(recording, band)[0]
            if low <= strongest.centre <= high and not is_among(strongest, peaks):
                peaks = sorted([*peaks, strongest], key=lambda peak: peak.centre)
    rows = []
    for peak, parent in families(recording, peaks, all_peaks, known):
        order = np.argsort(-peak.ratios)[:3]
        # Keep the channels in which the peak has at least half its largest height in
        # dB.
        strong = order[peak.ratios[order] ** 2 >= peak.ratios.max()]
        names = [recording.names[j] for j in strong]
        harmonic_columns = (np.nan,) * 3
        if parent:
            harmonic_columns = parent.peak.centre, parent.multiple, parent.locking
        # The higher peaks of an artefact's comb are faint, so the first one is judged
        # in their place.
        artifact = artifact_of(recording, parent.peak if parent else peak)
        height = 10 * np.log10(peak.ratios.max())
        rows.append(
            (peak.centre, *peak.band, height, names, *harmonic_columns, artifact)
        )
    mean = _mean_spectrum(recording, spectrum, (low, high))
    return FoundRhythms.of(DataFrame(rows, columns=_COLUMNS), {}, spectrum=mean)


def _floor(recording: Recording, spectrum: Spectrum, power: Array, over: Band) -> Array:
    """Return the 1/f background of each row of ``power``, as one fit for ``over``."""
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
    all_peaks: Sequence[Peak],
    known: Known | None,
) -> list[tuple[Peak, Parent | None]]:
    """Pair each clear peak with the rhythm whose harmonic it is, or with None.

    A fainter peak from ``all_peaks`` is added if it is the second or third harmonic of
    a clear rhythm. The pairs are sorted by frequency.
    """
    listed = [
        (peak, _lineage(recording, peak, clear[:i], known))
        for i, peak in enumerate(clear)
    ]
    for rhythm, k in product([peak for peak, parent in listed if not parent], (2, 3)):
        near = [
            candidate for candidate in all_peaks if multiple_of(candidate, rhythm) == k
        ]
        if not near:
            continue
        peak = min(
            near, key=lambda candidate: abs(candidate.centre - k * rhythm.centre)
        )
        if is_among(peak, [listed_peak for listed_peak, _ in listed]):
            continue
        parent = _lineage(recording, peak, [rhythm], known)
        if parent:
            listed.append((peak, parent))
    return sorted(listed, key=lambda pair: pair[0].centre)


def _lineage(
    recording: Recording, peak: Peak, lower: Sequence[Peak], known: Known | None
) -> Parent | None:
    """Return the lowest of the ``lower`` rhythms whose harmonic a peak is, or None.

    The channels are tested first, and then the unmixed sources: mixing dilutes each
    channel's phase locking, and other rhythms may share the peak.
    """
    parent = parent_of(recording, peak, lower)
    if parent:
        return parent
    for rhythm in sorted(lower, key=lambda candidate: candidate.centre):
        k = multiple_of(peak, rhythm)
        if not k:
            continue
        model = _model(recording, peak, rhythm, k, known)
        if model is None:
            continue
        is_harmonic = model.kinds == "harmonic"
        coherence = model.coherence[: model.n_certain][is_harmonic].max(initial=0)
        if coherence >= _LEAST_COHERENCE:
            return Parent(rhythm, k, float(coherence))
    return None


def _model(
    recording: Recording, peak: Peak, rhythm: Peak, k: int, known: Known | None
) -> SourceModel | None:
    """Return the source model of a rhythm's harmonic ``k``.

    It is None if no channel shows any phase locking, or if the data allow no fit.
    """
    if known:
        known_model, known_bands = known
        if known_model.n == k and known_bands[1][0] < rhythm.centre < known_bands[1][1]:
            return known_model
    rows = np.argsort(-peak.ratios * rhythm.ratios)[:_N_CHANNELS]
    rows = rows[~recording.flat[rows]]
    try:
        bands = harmonic_bands(rhythm.band, [k])
        recording = recording.for_bands(bands)
        pvalues = locking_of(recording, rows, bands, k)[1]
        if not (pvalues < _CHANCE / len(rows)).any():
            return None
        with muted(), one_thread():
            return fit_model(recording, bands, k)
    except (InputError, MemoryError):  # the data allow no model
        return None


def artifact_of(recording: Recording, peak: Peak) -> str | None:
    """Return ``"heart"``, ``"line"`` or None for a peak, by its strongest channel."""
    low = max(peak.centre - _WIDTH / 2, peak.centre / 2)
    band = (low, 2 * peak.centre - low)
    rows = np.array([peak.ratios.argmax()])
    step = step_for(recording.sfreq, 4 * _WIDTH)
    bank = FilterBank(recording.sfreq, {1: band}, band, step)
    spans = [span for span in recording.spans if len(span) >= recording.typical_span]
    data = [recording.read(span, rows=rows) for span in spans]
    signals = [filtered[1] for filtered in bank.each(data, recording.scale[rows])]
    x = np.hstack(signals)
    lengths = [signal.shape[1] for signal in signals]
    kept = np.ones(x.shape[1], bool)
    timeline = Timeline(bank.sfreq / step, band[1] - band[0], lengths, kept)
    if timeline.pulses(np.abs(x)).item():
        return "heart"
    return "line" if timeline.is_steady(x).item() else None
