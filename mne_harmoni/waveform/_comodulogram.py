"""Coupling between all pairs of frequencies within or between channels."""

from collections.abc import Callable, Iterator
from math import ceil
from typing import TypeVar

import numpy as np

from .._data.containers import FORMAT_VERSION
from .._data.objects import names_of
from .._data.recording import Recording
from .._signal.analytic import divide
from .._signal.blocks import circular_shifts
from .._utils.checks import (
    as_generator,
    check_band,
    check_memory,
    check_option,
    check_positive,
    check_whole,
)
from .._utils.errors import InputError
from .._utils.messages import Verbose, logged, warn
from .._utils.types import Array, Attrs, Band, DataArray, Indices, Inst, Picks, Seed
from ..connectivity._pairs import Pairs, wanted_pairs
from ._measures import (
    NO_SHIFT,
    ShortSpectra,
    amplitude_coupling,
    bicoherence,
    bispectrum,
    phase_coupling,
    quarter_octaves,
    relative_width,
    vector_length,
)

_MEASURES: dict[str, Callable[..., Array]] = {
    "bicoherence": bicoherence,
    "bispectrum": bispectrum,
    "aac": amplitude_coupling,
    "ppc": phase_coupling,
}
_T = TypeVar("_T")
#: Frequencies nearer than this, in units of 1 / segment, share their signal.
_SAME_PEAK = 3.0
#: A surrogate's smallest shift, in segment lengths, or in seconds for wavelets.
_LEAST_SHIFT = 2.0


@logged
def comodulogram(
    inst: Inst,
    method: str = "bicoherence",
    *,
    f1: Band = (0.5, 64),
    f2: Band = (1, 200),
    indices: Indices = None,
    antisymmetrize: bool = False,
    n_surrogates: int = 0,
    segment: float = 1.0,
    overlap: float = 0.5,
    step: float = 0.5,
    octaves: tuple[float, float] = (0.5, 1.0),
    random_state: Seed = None,
    picks: Picks = None,
    reject_by_annotation: bool = True,
    verbose: Verbose = None,
) -> DataArray:
    r"""Measure coupling between pairs of frequencies within or between channels.

    Use it to explore all frequencies. For a verdict on one rhythm use
    :func:`classify_coupling`, and for a network between two known bands
    :func:`mn_connectivity`.

    The measures are those of Giehl et al. (2021). With the spectra :math:`F` of
    demeaned Hann segments, their amplitudes :math:`A` and phases :math:`\phi`:

    ``"bicoherence"`` (0 to 1)
        :math:`|\langle T \rangle| / \langle |T| \rangle` with
        :math:`T = F(f_1) F(f_2) \overline{F(f_1 + f_2)}`. NaN where
        :math:`f_1 + f_2` is beyond Nyquist or the data's lowpass.
    ``"bispectrum"`` (complex)
        :math:`\langle T \rangle` itself, with :math:`F` the plain FFT.
    ``"aac"`` (-1 to 1)
        The correlation of :math:`A(f_1)` and :math:`A(f_2)`. NaN where the two are
        under 3 / ``segment`` Hz apart.
    ``"ppc"`` (0 to 1)
        :math:`|\langle A_1 A_2 e^{i(n \phi_1 - m \phi_2)} \rangle| /
        \langle A_1 A_2 \rangle`, with :math:`m:n = f_1:f_2` in lowest terms. NaN
        as for ``"aac"``.
    ``"pac"`` (from 0, in the data's unit)
        :math:`|\langle A(f_2) e^{i \phi(f_1)} \rangle|` from Morlet wavelets in
        quarter-octave steps. NaN where :math:`f_2 < 2 f_1`, and where no clean span
        holds the wavelet.

    Parameters
    ----------
    %(inst)s
    method : "bicoherence" | "bispectrum" | "aac" | "ppc" | "pac"
        The measure, as defined above. The last three are amplitude-amplitude,
        phase-phase and phase-amplitude coupling.
    f1 : tuple of float
        The range of the first frequency, in Hz. It shrinks to what the sampling rate
        and the data's filters allow.
    f2 : tuple of float
        The range of the second frequency, in Hz. It shrinks in the same way.
    indices : tuple of array-like | None
        Pairs of channels, as ``(seeds, targets)`` in :func:`mn_connectivity`. f1 is
        then taken from the seed, and f2 and f1 + f2 from the target. Each pair is one
        ``channel`` of the result, with the coordinates ``seed`` and ``target``. None
        measures within each channel.
    antisymmetrize : bool
        For the bispectrum or bicoherence of pairs, subtract the triple product in
        which the seed gives f2 instead, and add its modulus to the norm. Independent
        sources then cancel, however they mix (Chella et al. 2014); the harmonics of
        coupled sources do not.
    n_surrogates : int
        If 2 or more, return z-scores against this many circular shifts of the highest
        frequency, the same for all channels; 0 returns the measure itself. Strictly
        periodic signals stay coupled under a shift, so their z-scores are low. The
        bicoherence's surrogates keep the amplitudes in place, and z-scores leave out an
        evoked response. The bispectrum has no z-scores.
    segment : float
        The length of a segment, in seconds.
    overlap : float
        The fraction by which segments overlap, from 0 to under 1.
    step : float
        The frequency step in Hz, reached by padding the segments.
    octaves : tuple of float
        For ``"pac"``, the widths of the phase and the amplitude wavelets at half their
        height, in octaves.
    random_state : None | int | numpy.random.Generator
        The seed of the shifts.
    %(picks_reject_verbose)s

    Returns
    -------
    xarray.DataArray, shape (channel, f1, f2)
        The measure or its z-score, with ``f1`` and ``f2`` in Hz. It is NaN for a flat
        channel, and where the definitions above say so. For ``"pac"``, the coordinate
        ``holds_side_peaks`` is False where the amplitude wavelet is narrower than twice
        :math:`f_1`, so that coupling is underestimated. A warning is given if that is
        so in over a third of the cells.

    See Also
    --------
    classify_coupling : Judge whether a rhythm's coupling is harmonic.
    artifact_match : Compare the comodulogram with that of the artefacts.
    mne_harmoni.viz.plot_comodulogram : Draw the result.
    mne_harmoni.stats.comodulogram_clusters : Test comodulograms across people.

    Examples
    --------
    >>> import mne_harmoni as mh
    >>> raw = mh.simulation.simulate_pac(duration=60, random_state=0)
    >>> bic = mh.comodulogram(raw, f1=(5, 25), f2=(5, 60), verbose=False)
    >>> bic.dims
    ('channel', 'f1', 'f2')
    >>> bic.sel(f1=10, f2=10).item() > 0.5  # the harmonic at 10 + 10 Hz
    True
    """
    from xarray import DataArray

    check_option("method", method, (*_MEASURES, "pac"))
    ranges = check_band("f1", f1), check_band("f2", f2)
    if check_whole("n_surrogates", n_surrogates, 0) == 1 or (
        n_surrogates and method == "bispectrum"
    ):
        raise InputError(
            "z-scores need 2 or more surrogates, and a real-valued method."
        )
    recording = Recording.open(inst, picks, reject_by_annotation)
    rng = as_generator(random_state)
    recording = recording.induced() if n_surrogates else recording
    attrs: Attrs = {
        "method": method,
        "n_surrogates": n_surrogates,
        "harmoni_format": FORMAT_VERSION,
    }
    names = recording.names
    coords: dict[str, object] = {"channel": names}
    pairs = None
    if indices is not None:
        pairs = wanted_pairs(names, names_of(recording.items[0]), indices, 1).pairs
    if pairs:
        seeds = [names[row] for row in pairs.seeds]
        targets = [names[row] for row in pairs.targets]
        coords["channel"] = [
            f"{seed} -> {target}" for seed, target in zip(seeds, targets, strict=True)
        ]
        coords |= {"seed": ("channel", seeds), "target": ("channel", targets)}
    if antisymmetrize:
        if pairs is None or not method.startswith("bi"):
            raise InputError(
                "antisymmetrize needs indices, and the bispectrum or bicoherence."
            )
        attrs["antisymmetrized"] = 1
    if method == "pac":
        attrs["octaves"] = [
            check_positive("Each of octaves", width) for width in octaves
        ]
        freqs, channels = _from_wavelets(
            recording, ranges, octaves, n_surrogates, rng, pairs
        )
        unusable = freqs[1] < 2 * freqs[0][:, None] - 1e-9
        holds_side_peaks = (
            relative_width(octaves[1]) * freqs[1] >= 2 * freqs[0][:, None] - 1e-9
        )
        coords["holds_side_peaks"] = (("f1", "f2"), holds_side_peaks)
        if unusable.all() or holds_side_peaks[~unusable].mean() < 2 / 3:
            warn(
                "The amplitude band is too narrow to hold the side peaks at f2 ± f1, "
                "so coupling is missed. Keep f2 above "
                f"{2 / relative_width(octaves[1]):.2g} times f1, or widen octaves."
            )
    else:
        attrs |= {"segment": segment, "overlap": overlap}
        segments = ShortSpectra.of(recording, segment, overlap, step)
        freqs, channels = _from_segments(
            segments, method, ranges, n_surrogates, rng, pairs, antisymmetrize
        )
        distance = np.abs(freqs[1] - freqs[0][:, None])
        near = distance < _SAME_PEAK / segment - segments.spacing / 20
        unusable = near & (method in ("aac", "ppc"))

    shape = len(pairs.seeds if pairs else names), *unusable.shape
    check_memory(
        16 * unusable.size * (shape[0] + 3 * n_surrogates),
        f"A comodulogram of shape {shape}",
        "Pick fewer channels, narrow f1 and f2, or raise step.",
    )
    result = np.full(shape, np.nan, complex if method == "bispectrum" else float)
    for row, values in channels:
        if n_surrogates and method == "aac":
            values = np.arctanh(np.clip(values, -0.999999, 0.999999))
        observed, null = values[..., 0], values[..., 1:]
        if n_surrogates:
            observed = divide(observed - null.mean(axis=2), null.std(axis=2, ddof=1))
        result[row] = observed
    result[:, unusable] = np.nan
    recording.warn_flat()
    coords |= {"f1": freqs[0], "f2": freqs[1]}
    return DataArray(result, coords, ("channel", "f1", "f2"), method, attrs)


def _paired(
    channels: Iterator[tuple[int, _T]], pairs: Pairs | None
) -> Iterator[tuple[int, tuple[int, _T], tuple[int, _T]]]:
    """Yield each row of the result with its seed and its target.

    A channel is a tuple of its row and its data. Without ``pairs``, each channel is its
    own seed and target. Flat channels are missing from ``channels``, so their pairs are
    skipped.
    """
    if pairs is None:
        yield from ((channel[0], channel, channel) for channel in channels)
        return
    needed = {*pairs.seeds, *pairs.targets}
    by_row = {channel[0]: channel for channel in channels if channel[0] in needed}
    for pair, (seed, target) in enumerate(zip(pairs.seeds, pairs.targets, strict=True)):
        if seed in by_row and target in by_row:
            yield pair, by_row[seed], by_row[target]


def _shifts(
    rng: np.random.Generator, length: int, min_shift: float, n_surrogates: int
) -> Array:
    """Return 0, for the observed data, followed by the surrogates' shifts."""
    if not n_surrogates:
        return NO_SHIFT
    return np.r_[0, circular_shifts(rng, length, int(np.ceil(min_shift)), n_surrogates)]


def _nothing_left(recording: Recording, ranges: tuple[Band, Band]) -> InputError:
    """Return the error for ranges in which no frequency can be measured."""
    low, high = recording.passband
    return InputError(
        f"No frequency of f1={ranges[0]} and f2={ranges[1]} can be measured: the "
        f"data's own filter and Nyquist frequency leave {low:g}-{high:g} Hz. Widen or "
        "lower them."
    )


def _from_segments(
    segments: ShortSpectra,
    method: str,
    ranges: tuple[Band, Band],
    n_surrogates: int,
    rng: np.random.Generator,
    pairs: Pairs | None,
    antisymmetric: bool,
) -> tuple[list[Array], Iterator[tuple[int, Array]]]:
    """Return f1 and f2 in Hz, and an iterator of a measure from segments' spectra.

    The iterator yields each row of the result with its values, of shape (n_f1, n_f2, 1
    + n_surrogates).
    """
    rows, columns = map(segments.bins, ranges)
    stop = segments.bins().stop
    uses_sum = method in ("bicoherence", "bispectrum")
    if uses_sum and rows and columns:
        # Keep the bins for which some f1 + f2 can still be measured.
        rows = range(rows.start, min(rows.stop, stop - columns.start))
        columns = range(columns.start, min(columns.stop, stop - rows.start))
    if not rows or not columns:
        raise _nothing_left(segments.recording, ranges)
    n_bins = min(
        stop, rows.stop + columns.stop if uses_sum else max(rows.stop, columns.stop)
    )
    shifts = _shifts(
        rng, segments.count, _LEAST_SHIFT * segments.length / segments.hop, n_surrogates
    )

    options = {"antisymmetric": True} if antisymmetric else {}
    # Undo the scaling of the data and of the Hann window, whose mean square is 3 / 8.
    units = segments.recording.scale * np.sqrt(3 * segments.length / 8)

    def channels() -> Iterator[tuple[int, Array]]:
        for pair, (seed_row, seed), (target_row, spectra) in _paired(
            segments.channels(n_bins, "Comodulogram"), pairs
        ):
            values = _MEASURES[method](seed, spectra, rows, columns, shifts, **options)
            if method == "bispectrum":
                values = (
                    values.astype(complex) * units[seed_row] * units[target_row] ** 2
                )
            yield pair, values

    return [segments.spacing * np.array(bins) for bins in (rows, columns)], channels()


def _from_wavelets(
    recording: Recording,
    ranges: tuple[Band, Band],
    octaves: tuple[float, float],
    n_surrogates: int,
    rng: np.random.Generator,
    pairs: Pairs | None,
) -> tuple[list[Array], Iterator[tuple[int, Array]]]:
    """Return f1 and f2 in Hz, and an iterator of phase-amplitude coupling.

    The iterator yields each row of the result with its values, of shape (n_f1, n_f2, 1
    + n_surrogates).
    """
    highpass, lowpass = recording.passband
    sfreq = recording.sfreq
    f1, f2 = (
        quarter_octaves(
            max(low, highpass), min(high, lowpass / (1 + relative_width(width) / 2))
        )
        for (low, high), width in zip(ranges, octaves, strict=True)
    )
    if not len(f1) or not len(f2):
        raise _nothing_left(recording, ranges)
    recording = recording.at_least(6 / f1[-1], max(4, 24 / f1[-1]), "wavelets")
    step = max(1, int(sfreq / (3 * max(f1[-1], f2[-1]))))
    length = sum(ceil(len(span) / step) for span in recording.spans)
    check_memory(
        32 * length * (len(f1) + len(f2)),
        "The wavelet transform",
        "Use less data or fewer frequencies.",
    )
    shifts = _shifts(rng, length, _LEAST_SHIFT * sfreq / step, n_surrogates)

    signals = (
        (int(row), [span[0] / recording.scale[row] for span in spans])
        for (row,), spans in recording.by_rows("Comodulogram", most=1)
    )

    def channels() -> Iterator[tuple[int, Array]]:
        for pair, (_, seeds), (row, spans) in _paired(signals, pairs):
            values = vector_length(seeds, spans, sfreq, f1, f2, octaves, step, shifts)
            yield pair, values.astype(float) * recording.scale[row]

    return [f1, f2], channels()
