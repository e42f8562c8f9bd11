"""A person's own fundamental, and the checked bands that arguments describe."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import pairwise
from typing import TypeAlias

import numpy as np

from .._signal.analytic import inner, warp
from .._signal.bandpass import FilterBank, spread_of, step_for
from .._signal.blocks import Blocks, tail, variance
from .._signal.continuation import memory
from .._signal.spectra import Spectrum
from .._utils.checks import check_band, check_whole, listing
from .._utils.errors import InputError
from .._utils.messages import Verbose, advice, logged, logger, warn
from .._utils.types import Array, Band, Inst, Picks
from .peaks import (
    ALPHA_RANGE,
    RHYTHM_RANGE,
    NoPeakError,
    Peak,
    find_peaks_in,
    is_among,
)
from .recording import Recording
from .views import picked

#: A band, "auto", or the channels whose peak it is.
Fundamental: TypeAlias = Band | str | Sequence[str]
Bands: TypeAlias = Mapping[int, Band] | None

_HIGHEST_MULTIPLE, _N_CHANNELS = 6, 4
_CHANCE = 1e-3
_CLEAR = 1.5  # times the background in the channels' mean, of a slow peak on its own
_LEAST_SHARE = 0.25  # of a peak's power above the background, that its parent explains


@logged
def find_fundamental(
    inst: Inst,
    fmin: float = 4.0,
    fmax: float = 14.0,
    *,
    picks: Picks = None,
    reject_by_annotation: bool = True,
    verbose: Verbose = None,
) -> tuple[float, float]:
    """Return the band of the strongest spectral peak above the 1/f background.

    Parameters
    ----------
    %(inst)s
    fmin, fmax : float
        Where the peak may lie, in Hz. The band itself can reach beyond them.
    %(picks_reject_verbose)s

    Returns
    -------
    tuple of float
        ``(fmin, fmax)`` in Hz, centred on the peak. The width is the peak's at half
        its height in decibels, kept between 20% and 50% of its frequency.

    Raises
    ------
    ValueError
        If no peak stands 1.5 times above the background and beyond what chance
        gives in data of this length. Or if the peak is phase-locked to a lower one, as
        its harmonic; the message names that, and ``fundamental="auto"`` takes it.

    Notes
    -----
    The spectra of the channels are each scaled to their median and then averaged,
    so units do not matter. If the average has no peak, single channels are searched,
    against a stricter threshold. In the default range, a peak under 7 Hz is taken if it
    stands higher than the alpha peak, or about as high with that at a multiple of it.
    """
    search = check_band("(fmin, fmax)", (fmin, fmax))
    recording = Recording.open(inst, picks, reject_by_annotation)
    peak, parent = strongest_rhythm(recording, search)
    if parent:
        finding = describe_parent(peak, parent)
        raise InputError(f"{finding} Give that as the fundamental.")
    recording.warn_flat("They are left out")
    return peak.band


def given_bands(bands: Bands, multiples: Collection[int]) -> dict[int, Band]:
    """Return the bands that the argument ``bands`` gives for some multiples.

    One dict may serve several ratios. But a band under another multiple, while one that
    is used has none, was probably meant for that.
    """
    if not isinstance(bands, Mapping | None):
        raise TypeError(f"bands must be a dict such as {{2: (16, 24)}}; got {bands!r}.")
    given = {
        check_whole("Each key of bands", k, 2): check_band(f"bands[{k}]", band)
        for k, band in (bands or {}).items()
    }
    unused, lacking = set(given) - set(multiples), set(multiples) - {1, *given}
    if unused and lacking:
        raise InputError(
            f"bands gives a band for the multiple {min(unused)}, which is not used, "
            f"and none for {min(lacking)}, which is. Give it under that, or change "
            "the multiple."
        )
    return {k: band for k, band in given.items() if k in multiples}


def harmonic_bands(
    fundamental: Band, multiples: Collection[int], bands: Bands = None
) -> dict[int, Band]:
    """Return the band of the fundamental and of each multiple; none may overlap."""
    given = given_bands(bands, multiples)
    low, high = fundamental
    out = {1: fundamental}
    for k in sorted(set(multiples) - {1}):
        shift = (k - 1) * (low + high) / 2
        out[k] = given.get(k, (low + shift, high + shift))
    for (j, lower), (k, upper) in pairwise(out.items()):
        if upper[0] < lower[1]:
            raise InputError(
                f"The bands of multiples {j} ({lower[0]:g}-{lower[1]:g} Hz) and {k} "
                f"({upper[0]:g}-{upper[1]:g} Hz) overlap or are out of order, so they "
                "would share signal. Narrow "
                + advice("the fundamental, or change bands.", "--fundamental.")
            )
    for k, (first, last) in out.items():
        if last <= k * low or first >= k * high:
            raise InputError(
                f"bands[{k}] is {first:g}-{last:g} Hz, but {k} times the fundamental "
                f"lies at {k * low:g}-{k * high:g} Hz. Change the band or the multiple."
            )
    return out


def channels_in(fundamental: object) -> list[str]:
    """Return the channels by which the argument names its rhythm, if it does."""
    given = (
        list(fundamental) if isinstance(fundamental, list | tuple | np.ndarray) else []
    )
    return given if all(isinstance(name, str) for name in given) else []


def check_named(fundamental: str) -> None:
    """Refuse any text but "auto"."""
    if fundamental != "auto":
        raise InputError(
            "fundamental must be 'auto', (fmin, fmax) or a list of channels; got "
            f"{fundamental!r}."
        )


def resolve_bands(
    recording: Recording,
    fundamental: Fundamental,
    multiples: Collection[int],
    bands: Bands,
) -> dict[int, Band]:
    """Return the bands that the arguments of a public function describe."""
    if isinstance(fundamental, str):
        check_named(fundamental)
        fundamental = auto_band(recording)
    elif names := channels_in(fundamental):
        if unknown := [name for name in names if name not in recording.names]:
            raise InputError(
                f"fundamental names {listing(unknown)}, which are not among the good "
                "channels that are used."
            )
        fundamental = auto_band(picked(recording, [*map(recording.names.index, names)]))
    return harmonic_bands(check_band("fundamental", fundamental), multiples, bands)


def fitted_band(fundamental: Band, n: int, band: Band) -> Band:
    """Return where a harmonic is fitted. A wider band would only add noise to it."""
    usual = harmonic_bands(fundamental, [n])[n]
    return usual if band[0] <= usual[0] and usual[1] <= band[1] else band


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
    spans = [span for span in recording.spans if len(span) >= shortest]
    data = [recording.read(span, rows=rows) for span in spans]
    parts = bank.each(data, recording.scale[rows])
    x, y = (np.hstack([part[j] for part in parts]) for j in (1, k))
    products = y * warp(x, k).conj()
    per_unit = recording.sfreq / bank.step / (bands[k][1] - bands[k][0])
    blocks, total = Blocks.over(x.shape[1], per_unit), np.abs(products.sum(axis=1))
    ratios = (total / x.shape[1]) ** 2 / (variance(blocks.errors(products)) + 1e-30)
    locking = total / np.sqrt(inner(x, x).real * inner(y, y).real)
    return locking, tail(ratios, blocks.n_independent)


def strongest_rhythm(recording: Recording, search: Band) -> tuple[Peak, Parent | None]:
    """Return the strongest peak within ``search``, and its parent if it has one."""
    low, high = ALPHA_RANGE if search == RHYTHM_RANGE else search
    if not recording.passes((low, high)):
        low, high = max(low, recording.passband[0]), min(high, recording.passband[1])
    if low >= high or search[1] >= recording.sfreq / 2:
        raise InputError(
            f"Cannot search {search[0]:g}-{search[1]:g} Hz: the data's own filter and "
            f"Nyquist frequency leave {recording.passband[0]:g}-"
            f"{recording.passband[1]:g} Hz."
        )
    cycle = 1 / np.sqrt(low * high)
    recording = recording.at_least(5 * cycle, 40 * cycle, "finding a peak")
    spectrum = recording.spectrum(40 * cycle)
    peaks = find_peaks_in(recording, spectrum, (low, high), every=False)
    if search == RHYTHM_RANGE:
        slowest = max(search[0], recording.passband[0], 3 * spectrum.resolution)
        if slowest < low:
            peaks, low = _slower(recording, spectrum, slowest, peaks) or peaks, slowest
    if not peaks:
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
        with suppress(InputError):  # short epochs resolve no background there
            lower = find_peaks_in(recording, spectrum, below)
    return peak, parent_of(recording, peak, lower)


def _slower(
    recording: Recording, spectrum: Spectrum, fmin: float, alpha: list[Peak]
) -> list[Peak]:
    """Return the peak under the alpha range, if that is the dominant rhythm.

    That octave gets a background of its own, and overlaps the next so that no peak is
    lost between them. A faint harmonic can be too weakly locked to show its parent, so
    of two like peaks at 1:n the lower is taken.
    """
    try:
        search = fmin, 1.1 * ALPHA_RANGE[0]
        found = find_peaks_in(recording, spectrum, search, every=False)
    except InputError:  # short epochs resolve no background there
        return []
    if not found or is_among(slow := found[0], alpha[:1]):
        return []
    if not alpha:
        return [slow] if slow.ratios.mean() > _CLEAR else []
    if multiple_of(alpha[0], slow):
        return [slow] if slow.rivals(alpha[0]) else []
    return [slow] if slow.height > alpha[0].height else []


def describe_parent(peak: Peak, parent: Parent) -> str:
    """Say what a peak is the harmonic of."""
    low, high = parent.peak.band
    return (
        f"The peak at {peak.centre:.3g} Hz is harmonic {parent.multiple} of a rhythm "
        f"at {parent.peak.centre:.3g} Hz ({low:g}-{high:g} Hz), with a coherence of "
        f"{parent.locking:.2f}."
    )


def auto_band(recording: Recording) -> Band:
    """Return the band of the dominant peak, or of the rhythm whose harmonic that is."""
    peak, parent = strongest_rhythm(recording, RHYTHM_RANGE)
    if parent:
        finding = describe_parent(peak, parent)
        warn(f"{finding} That rhythm is taken as the fundamental.")
        peak = parent.peak
    elif peak.centre < ALPHA_RANGE[0]:
        warn(
            f"The strongest rhythm lies under the alpha range, at {peak.centre:.3g} "
            "Hz, and is taken as the fundamental."
        )
    logger.info(f"Fundamental: peak at {peak.centre:.3g} Hz, band {peak.band} Hz")
    return peak.band
