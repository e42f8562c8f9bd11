"""Coupling between all pairs of frequencies within or between channels."""

from collections.abc import Callable, Iterator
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
_SAME_PEAK = 3.0  # over the segment's length; nearer frequencies share their signal
_LEAST_SHIFT = 2.0  # segments, or seconds for wavelets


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
    method : str
        One of the above.
    f1, f2 : tuple of float
        The ranges in Hz. They shrink to what the sampling rate and filters allow.
    indices : tuple of array-like | None
        ``(seeds, targets)`` as in :func:`mn_connectivity`: f1 is then the seed's, and
        f2 and f1 + f2 the target's. Each pair is one ``channel`` of the result, with
        the coordinates ``seed`` and ``target``.
    antisymmetrize : bool
        For the bispectrum or bicoherence of pairs, subtract the triple product in
        which the seed gives f2 instead, and add its modulus to the norm. Independent
        sources then cancel, however they mix (Chella et al. 2014); the harmonics of
        coupled sources do not.
    n_surrogates : int
        If above 0, return z-scores against this many circular shifts of the highest
        frequency, the same for all channels. Strictly periodic signals stay coupled
        under a shift, so theirs are low. The bicoherence's surrogates keep the
        amplitudes in place, and z-scores leave out an evoked response.
    segment : float
        The length of a segment, in seconds.
    overlap : float
        The share by which segments overlap.
    step : float
        The frequency step in Hz, reached by padding the segments.
    octaves : tuple of float
        For ``"pac"``, the width of the phase and the amplitude wavelets at half
        their height.
    random_state : None | int | numpy.random.Generator
        The seed of the shifts.
    %(picks_reject_verbose)s

    Returns
    -------
    xarray.DataArray, shape (channel, f1, f2)
        NaN for a flat channel. For ``"pac"``, the coordinate ``holds_side_peaks``
        is False where the amplitude wavelet is narrower than twice :math:`f_1`, so
        that coupling is underestimated. It warns if that is over a third of cells.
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
        coords["channel"] = [f"{a} -> {b}" for a, b in zip(seeds, targets, strict=True)]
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
        holds = relative_width(octaves[1]) * freqs[1] >= 2 * freqs[0][:, None] - 1e-9
        coords["holds_side_peaks"] = (("f1", "f2"), holds)
        if unusable.all() or holds[~unusable].mean() < 2 / 3:
            warn(
                "The amplitude band is too narrow to hold the side peaks at f2 ± f1, "
                "so coupling is missed. Keep f2 above "
                f"{2 / relative_width(octaves[1]):.2g} times f1, or widen octaves."
            )
    else:
        attrs |= {"segment": segment, "overlap": overlap}
        cut = ShortSpectra.of(recording, segment, overlap, step)
        freqs, channels = _from_segments(
            cut, method, ranges, n_surrogates, rng, pairs, antisymmetrize
        )
        apart = np.abs(freqs[1] - freqs[0][:, None])
        near = apart < _SAME_PEAK / segment - cut.spacing / 20
        unusable = near & (method in ("aac", "ppc"))

    shape = len(pairs.seeds if pairs else names), *unusable.shape
    check_memory(
        16 * unusable.size * (shape[0] + 3 * n_surrogates),
        f"A comodulogram of shape {shape}",
        "Pick fewer channels, narrow f1 and f2, or raise step.",
    )
    out = np.full(shape, np.nan, complex if method == "bispectrum" else float)
    for row, values in channels:
        if n_surrogates and method == "aac":
            values = np.arctanh(np.clip(values, -0.999999, 0.999999))
        observed, null = values[..., 0], values[..., 1:]
        if n_surrogates:
            observed = divide(observed - null.mean(axis=2), null.std(axis=2, ddof=1))
        out[row] = observed
    out[:, unusable] = np.nan
    recording.warn_flat()
    coords |= {"f1": freqs[0], "f2": freqs[1]}
    return DataArray(out, coords, ("channel", "f1", "f2"), method, attrs)


def _paired(
    channels: Iterator[tuple[int, _T]], pairs: Pairs | None
) -> Iterator[tuple[int, tuple[int, _T], tuple[int, _T]]]:
    """Yield each place in the result, with its seed and target, unless one is flat."""
    if pairs is None:
        yield from ((one[0], one, one) for one in channels)
        return
    needed = {*pairs.seeds, *pairs.targets}
    known = {one[0]: one for one in channels if one[0] in needed}
    for at, (i, j) in enumerate(zip(pairs.seeds, pairs.targets, strict=True)):
        if i in known and j in known:
            yield at, known[i], known[j]


def _shifts(rng: np.random.Generator, length: int, least: float, n: int) -> Array:
    """Return 0, for the data themselves, and then the surrogates' shifts."""
    if not n:
        return NO_SHIFT
    return np.r_[0, circular_shifts(rng, length, int(np.ceil(least)), n)]


def _nothing_left(recording: Recording, ranges: tuple[Band, Band]) -> InputError:
    low, high = recording.passband
    return InputError(
        f"No frequency of f1={ranges[0]} and f2={ranges[1]} can be measured: the "
        f"data's own filter and Nyquist frequency leave {low:g}-{high:g} Hz. Widen or "
        "lower them."
    )


def _from_segments(
    cut: ShortSpectra,
    method: str,
    ranges: tuple[Band, Band],
    n_surrogates: int,
    rng: np.random.Generator,
    pairs: Pairs | None,
    antisymmetric: bool,
) -> tuple[list[Array], Iterator[tuple[int, Array]]]:
    (rows, columns), stop = map(cut.bins, ranges), cut.bins().stop
    triple = method in ("bicoherence", "bispectrum")
    if triple and rows and columns:
        rows = range(rows.start, min(rows.stop, stop - columns.start))
        columns = range(columns.start, min(columns.stop, stop - rows.start))
    if not rows or not columns:
        raise _nothing_left(cut.recording, ranges)
    n_bins = min(
        stop, rows.stop + columns.stop if triple else max(rows.stop, columns.stop)
    )
    shifts = _shifts(rng, cut.count, _LEAST_SHIFT * cut.length / cut.hop, n_surrogates)

    options = {"antisymmetric": True} if antisymmetric else {}
    # Of the data and the window.
    units = cut.recording.scale * np.sqrt(3 * cut.length / 8)

    def channels() -> Iterator[tuple[int, Array]]:
        for at, (i, seed), (j, spectra) in _paired(
            cut.channels(n_bins, "Comodulogram"), pairs
        ):
            values = _MEASURES[method](seed, spectra, rows, columns, shifts, **options)
            if method == "bispectrum":
                values = values.astype(complex) * units[i] * units[j] ** 2
            yield at, values

    return [cut.spacing * np.array(bins) for bins in (rows, columns)], channels()


def _from_wavelets(
    recording: Recording,
    ranges: tuple[Band, Band],
    octaves: tuple[float, float],
    n_surrogates: int,
    rng: np.random.Generator,
    pairs: Pairs | None,
) -> tuple[list[Array], Iterator[tuple[int, Array]]]:
    (highpass, lowpass), sfreq = recording.passband, recording.sfreq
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
    length = sum(-(-len(span) // step) for span in recording.spans)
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
        for at, (_, seeds), (row, spans) in _paired(signals, pairs):
            values = vector_length(seeds, spans, sfreq, f1, f2, octaves, step, shifts)
            yield at, values.astype(float) * recording.scale[row]

    return [f1, f2], channels()
