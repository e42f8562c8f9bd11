"""Find a recording's fundamental, and turn arguments into checked bands.

A peak's *parent* is a slower rhythm of which it is a harmonic. See "Bands" and
"Rhythms" in doc/methods.rst.
"""

from collections.abc import Collection, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import pairwise
from typing import TypeAlias

import numpy as np

from .._signal.analytic import inner, warp
from .._signal.bandpass import FilterBank, spread_of, step_for
from .._signal.blocks import Blocks, ratio_pvalue, variance
from .._signal.continuation import predictable_samples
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

#: A band, "auto", or the names of the channels whose spectral peak gives the band.
Fundamental: TypeAlias = Band | str | Sequence[str]
#: The harmonics' bands by multiple, where they are not the default ones.
Bands: TypeAlias = Mapping[int, Band] | None

_HIGHEST_MULTIPLE = 6  # at which a peak can be a harmonic
_N_CHANNELS = 4  # a peak's strongest channels, in which a parent is looked for
_CHANCE = 1e-3  # the significance level of the locking to a parent
# Without an alpha peak, a slow peak must be this many times the background, as a mean
# across channels.
_CLEAR = 1.5
# A parent must explain this fraction of a peak's power above the background.
_LEAST_SHARE = 0.25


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
    """Find the band of the strongest spectral peak above the 1/f background.

    Use it to get a person's own alpha band, or that of another rhythm, to pass as
    ``fundamental``. To list all rhythms and their harmonics, use :func:`find_rhythms`.

    Parameters
    ----------
    %(inst)s
    fmin : float
        The lowest frequency in Hz at which the peak may lie. The band that is returned
        can reach below it.
    fmax : float
        The highest frequency in Hz at which the peak may lie. The band that is returned
        can reach above it.
    %(picks_reject_verbose)s

    Returns
    -------
    tuple of float
        The band ``(fmin, fmax)`` in Hz, centred on the peak. Its width is that of the
        peak at half its height in decibels, kept between 20% and 50% of its frequency.

    Raises
    ------
    ValueError
        If no peak stands 1.5 times above the background and beyond what chance gives in
        data of this length. Also if the peak is the harmonic of a slower rhythm, to
        which it is phase-locked. The message then names that rhythm, which
        ``fundamental="auto"`` would take.

    See Also
    --------
    find_rhythms : List all rhythms in a recording, and tell which are harmonics.

    Notes
    -----
    The spectra of the channels are each scaled to their median and then averaged, so
    units do not matter. If the average has no peak, single channels are searched,
    against a stricter threshold. In the default range, a peak under 7 Hz is taken if it
    stands higher than the alpha peak, or if it is about as high and the alpha peak lies
    at a multiple of its frequency.

    Examples
    --------
    >>> import mne_harmoni as mh
    >>> raw = mh.simulation.simulate_pair(random_state=0).raw  # alpha at 8-12 Hz
    >>> fmin, fmax = mh.find_fundamental(raw)
    >>> round((fmin + fmax) / 2)
    10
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
    """Check the argument ``bands``, and return its entries for ``multiples``.

    One dict may serve several ratios, so unused entries are allowed. But if a multiple
    that is used has no entry, an unused one was probably meant for it, which is an
    error.
    """
    if not isinstance(bands, Mapping | None):
        raise TypeError(f"bands must be a dict such as {{2: (16, 24)}}; got {bands!r}.")
    given = {
        check_whole("Each key of bands", k, 2): check_band(f"bands[{k}]", band)
        for k, band in (bands or {}).items()
    }
    unused = set(given) - set(multiples)
    lacking = set(multiples) - {1, *given}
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
    """Return the bands by multiple, with the fundamental at 1; none may overlap.

    Unless ``bands`` gives it, the band of multiple k is as wide as the fundamental, and
    centred on k times its centre.
    """
    given = given_bands(bands, multiples)
    low, high = fundamental
    by_multiple = {1: fundamental}
    for k in sorted(set(multiples) - {1}):
        shift = (k - 1) * (low + high) / 2
        by_multiple[k] = given.get(k, (low + shift, high + shift))
    for (j, lower), (k, upper) in pairwise(by_multiple.items()):
        if upper[0] < lower[1]:
            raise InputError(
                f"The bands of multiples {j} ({lower[0]:g}-{lower[1]:g} Hz) and {k} "
                f"({upper[0]:g}-{upper[1]:g} Hz) overlap or are out of order, so they "
                "would share signal. Narrow "
                + advice("the fundamental, or change bands.", "--fundamental.")
            )
    for k, (first, last) in by_multiple.items():
        if last <= k * low or first >= k * high:
            raise InputError(
                f"bands[{k}] is {first:g}-{last:g} Hz, but {k} times the fundamental "
                f"lies at {k * low:g}-{k * high:g} Hz. Change the band or the multiple."
            )
    return by_multiple


def channels_in(fundamental: object) -> list[str]:
    """Return ``fundamental`` if it lists channel names, and else an empty list."""
    if not isinstance(fundamental, list | tuple | np.ndarray):
        return []
    names = list(fundamental)
    return names if all(isinstance(name, str) for name in names) else []


def check_named(fundamental: str) -> None:
    """Raise an error if ``fundamental`` is any string but "auto"."""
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
    """Return the bands by multiple, from the arguments of a public function."""
    names = channels_in(fundamental)
    if isinstance(fundamental, str):
        check_named(fundamental)
        fundamental = auto_band(recording)
    elif names:
        unknown = [name for name in names if name not in recording.names]
        if unknown:
            raise InputError(
                f"fundamental names {listing(unknown)}, which are not among the good "
                "channels that are used."
            )
        rows = [recording.names.index(name) for name in names]
        fundamental = auto_band(picked(recording, rows))
    return harmonic_bands(check_band("fundamental", fundamental), multiples, bands)


def fitted_band(fundamental: Band, n: int, band: Band) -> Band:
    """Return the band in which harmonic ``n`` is fitted, if ``band`` is measured.

    That is the default band if ``band`` contains it, since a wider one would only add
    noise to the fit. Otherwise it is ``band``.
    """
    default = harmonic_bands(fundamental, [n])[n]
    return default if band[0] <= default[0] and default[1] <= band[1] else band


@dataclass(frozen=True)
class Parent:
    """The slower rhythm of which a peak is a harmonic."""

    #: The slower rhythm's peak.
    peak: Peak
    #: Which of its harmonics the faster peak is.
    multiple: int
    #: Their 1:multiple coherence, in the best of the channels that show it.
    locking: float


def multiple_of(peak: Peak, lower: Peak) -> int | None:
    """Return k if ``peak`` lies near k times the frequency of ``lower``, else None."""
    k = round(peak.centre / lower.centre)
    near = abs(peak.centre - k * lower.centre) < max(0.12 * peak.centre, peak.width / 2)
    return k if near and 2 <= k <= _HIGHEST_MULTIPLE else None


def parent_of(recording: Recording, peak: Peak, lower: Iterable[Peak]) -> Parent | None:
    """Return the slowest rhythm in ``lower`` whose harmonic ``peak`` is, or None.

    In one of the peak's strongest channels, the rhythm's warp must be significantly
    coherent with the peak, and explain enough of its power above the background.
    """
    rows = np.argsort(-peak.ratios)[:_N_CHANNELS]
    rows = rows[peak.ratios[rows] > np.sqrt(peak.ratios.max())]
    for candidate in sorted(lower, key=lambda slower: slower.centre):
        k = multiple_of(peak, candidate)
        if k is None or not len(rows):
            continue
        bands = {1: candidate.band, k: peak.band}
        coherence, pvalues = locking_of(recording, rows, bands, k)
        # A warp loses more to noise the higher its multiple.
        enough = coherence**2 >= _LEAST_SHARE * 2 / k * (1 - 1 / peak.ratios[rows])
        locked = enough & (pvalues < _CHANCE / len(rows))
        if locked.any():
            return Parent(candidate, k, float(coherence[locked].max()))
    return None


def locking_of(
    recording: Recording, rows: Array, bands: dict[int, Band], k: int
) -> tuple[Array, Array]:
    """Return the 1:k coherence within each of the channels ``rows``, and p-values."""
    step = step_for(recording.sfreq, 2 * spread_of(bands))
    bank = FilterBank(recording.sfreq, bands, bands[1], step)
    # Scraps between outliers are slow to filter, and too short to hold a phase.
    shortest = min(
        predictable_samples(recording.sfreq, bands[1]), recording.typical_span
    )
    spans = [span for span in recording.spans if len(span) >= shortest]
    data = [recording.read(span, rows=rows) for span in spans]
    by_span = bank.each(data, recording.scale[rows])
    x = np.hstack([filtered[1] for filtered in by_span])
    y = np.hstack([filtered[k] for filtered in by_span])
    products = y * warp(x, k).conj()
    per_unit = recording.sfreq / bank.step / (bands[k][1] - bands[k][0])
    blocks = Blocks.over(x.shape[1], per_unit)
    total = np.abs(products.sum(axis=1))
    ratios = (total / x.shape[1]) ** 2 / (variance(blocks.errors(products)) + 1e-30)
    coherence = total / np.sqrt(inner(x, x).real * inner(y, y).real)
    return coherence, ratio_pvalue(ratios, blocks.n_independent)


def strongest_rhythm(recording: Recording, search: Band) -> tuple[Peak, Parent | None]:
    """Return the strongest peak within ``search``, and its parent if it has one."""
    # The default range is searched in two parts: alpha first, then below it.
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
            peaks = _slower(recording, spectrum, slowest, peaks) or peaks
            low = slowest
    if not peaks:
        raise NoPeakError(
            f"Found no peak above the 1/f background between {low:g} and {high:g} Hz. "
            + advice(
                "Search another range with find_fundamental, or give the fundamental's "
                "limits yourself.",
                "Give the band with --fundamental FMIN FMAX.",
            )
        )
    peak = peaks[0]
    lower = []
    # A parent is looked for from about a quarter to about half of the peak's frequency.
    below = max(peak.centre / 4.4, 3 * spectrum.resolution), peak.centre / 1.7
    if below[0] < below[1]:
        with suppress(InputError):  # short epochs resolve no background there
            lower = find_peaks_in(recording, spectrum, below)
    return peak, parent_of(recording, peak, lower)


def _slower(
    recording: Recording, spectrum: Spectrum, fmin: float, alpha: list[Peak]
) -> list[Peak]:
    """Return a list of the peak below the alpha range if it dominates, else ``[]``.

    ``alpha`` holds the peaks in the alpha range, the highest first. The range from
    ``fmin`` gets its own background fit, and overlaps the alpha range so that no peak
    is lost between them. A faint harmonic can be too weakly locked to show its parent,
    so of two similar peaks at 1:n the slower is taken.
    """
    try:
        search = fmin, 1.1 * ALPHA_RANGE[0]
        peaks = find_peaks_in(recording, spectrum, search, every=False)
    except InputError:  # short epochs resolve no background there
        return []
    if not peaks or is_among(peaks[0], alpha[:1]):
        return []
    slow = peaks[0]
    if not alpha:
        return [slow] if slow.ratios.mean() > _CLEAR else []
    if multiple_of(alpha[0], slow):
        return [slow] if slow.rivals(alpha[0]) else []
    return [slow] if slow.height > alpha[0].height else []


def describe_parent(peak: Peak, parent: Parent) -> str:
    """Return a sentence that says of which rhythm a peak is a harmonic."""
    low, high = parent.peak.band
    return (
        f"The peak at {peak.centre:.3g} Hz is harmonic {parent.multiple} of a rhythm "
        f"at {parent.peak.centre:.3g} Hz ({low:g}-{high:g} Hz), with a coherence of "
        f"{parent.locking:.2f}."
    )


def auto_band(recording: Recording) -> Band:
    """Return the band of the dominant peak, or of its parent if it is a harmonic."""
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
