"""The people's spectra, averaged as their power is for a test."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from pandas import DataFrame
from scipy.integrate import cumulative_trapezoid
from scipy.interpolate import make_interp_spline
from scipy.ndimage import minimum_filter1d
from scipy.signal import find_peaks

from .._data.bands import channels_in
from .._signal.analytic import divide
from .._utils.types import Array
from ._entries import Entries
from ._person import NO_PEAK
from ._results import Saved, mean_of
from ._units import by

#: In fundamentals: the width over which a density is averaged, how far a harmonic
#: reaches to each side, and where the feet of its bump are taken to lie.
WIDTH, _REACH, FOOT = 0.1, 0.6, 0.4
_STEPS = 4  # points to a width
_LEAST_PEAK = 1.0  # dB of prominence


class Spectra(NamedTuple):
    """Each entry's spectrum in each region."""

    #: In Hz, or in multiples of each person's peak.
    x: Array
    #: In dB: (entry, region, as recorded or without the harmonic, x), or NaN.
    values: Array
    #: Over which each point is a mean, in the unit of ``x``.
    width: float


def in_hertz(entries: Entries) -> Spectra | None:
    """Return the spectra by frequency, if there are any."""
    if not (results := with_spectra(entries)):
        return None
    centre = np.median([np.mean(result.fundamental) for result in results])
    scales = dict.fromkeys(entries.names, 1.0)
    return _spectra(entries, scales, float(f"{WIDTH * centre:.1g}"))


def in_multiples(entries: Entries) -> Spectra | None:
    """Return the spectra of the people who have a peak, by its multiples."""
    people = by(with_spectra(entries), lambda result: result.person)
    peaks = {str(name): _peak(own, entries.nodes) for name, own in people.items()}
    return _spectra(entries, {k: hz for k, hz in peaks.items() if hz}, WIDTH)


def with_spectra(entries: Entries) -> list[Saved]:
    """Return the recordings that have spectra."""
    return [r for one in entries.people for r in one.results if r.densities is not None]


def by_level(
    spectra: Spectra, entries: Entries, factors: DataFrame
) -> dict[tuple[str, ...], Array]:
    """Return (person, region, version, x) at each combination of the factors' levels.

    As in a test, a person who lacks a region at one level has it at none.
    """
    values, people = spectra.values.copy(), entries.names.factorize()[0]
    for person in np.unique(people):
        own = people == person
        values[own] = np.where(np.isnan(values[own]).any(axis=0), np.nan, values[own])
    order = factors.sort_values(list(factors)).index
    cells: dict[tuple[str, ...], dict[int, list[int]]] = {}
    for row, levels in zip(order, factors.loc[order].to_numpy(), strict=True):
        cells.setdefault(tuple(levels), {}).setdefault(people[row], []).append(row)
    return {
        levels: np.array([values[rows].mean(axis=0) for rows in theirs.values()])
        for levels, theirs in cells.items()
    }


def above_feet(x: Array, values: Array, n: int) -> tuple[Array, Array] | None:
    """Return the bump at a multiple, over the power law that joins its two feet."""
    near = np.abs(x - n) < FOOT + 1e-6
    if not near.any() or np.ptp(x[near]) < 2 * FOOT - 1e-6:
        return None
    x, values = x[near], values[..., near]
    along = np.log(x / x[0]) / np.log(x[-1] / x[0])
    return x, values - (1 - along) * values[..., :1] - along * values[..., -1:]


def _peak(results: Sequence[Saved], nodes: Sequence[str]) -> float | None:
    """Return the frequency of a person's rhythm, if it has a peak."""
    if any(NO_PEAK in result.account.notes for result in results):
        return None
    given = results[0].record["settings"].get("fundamental")
    if given == "auto" or channels_in(given):
        return float(np.mean([result.fundamental for result in results]))
    # A band that was given is everyone's, and the peak may lie anywhere in it.
    (low, high), (first, last) = results[0].fundamental, _common_range(results)
    width = WIDTH * (low + high) / 2
    freqs = np.arange(first + width / 2, last - width / 2, width / 10)
    each = [mean_of(_decibels(result, nodes, freqs, width)[0]) for result in results]
    spectrum = mean_of(each)
    at = find_peaks(spectrum, prominence=_LEAST_PEAK)[0]
    at = at[(freqs[at] >= low) & (freqs[at] <= high)]
    return float(freqs[at[spectrum[at].argmax()]]) if len(at) else None


def _common_range(results: Sequence[Saved]) -> Array:
    """Return the lowest and the highest frequency that all recordings have."""
    grids = [r.densities.index.unique(1) for r in results if r.densities is not None]
    return np.array([max(map(np.min, grids)), min(map(np.max, grids))])


def _spectra(
    entries: Entries, scales: dict[str, float], width: float
) -> Spectra | None:
    """``scales`` has the Hz that make one unit of x, for each person who counts."""
    counted = [r for r in with_spectra(entries) if r.person in scales]
    if not counted:
        return None
    # Only where everyone has a spectrum, or the mean would jump as people drop out.
    lows, highs = np.transpose([_common_range([r]) / scales[r.person] for r in counted])
    step = width / _STEPS
    first, last = (lows.max() + width / 2) / step, (highs.min() - width / 2) / step
    x = step * np.arange(np.ceil(first), np.floor(last) + 1)
    if len(x) < 2:
        return None
    shape = len(entries.people), len(entries.nodes)
    nodes = np.full((2, len(x), *shape), np.nan, np.float32)
    for k, one in enumerate(entries.people):
        own = [result for result in one.results if result.densities is not None]
        if own and (scale := scales.get(one.name)):
            each = [_decibels(r, entries.nodes, scale * x, scale * width) for r in own]
            nodes[:, :, k] = mean_of(each).transpose(0, 2, 1)
    regions = [[entries.in_regions(at.astype(float)) for at in own] for own in nodes]
    return Spectra(x, np.transpose(regions, (2, 3, 0, 1)), width)


def _decibels(result: Saved, nodes: Sequence[str], freqs: Array, width: float) -> Array:
    """Return (as recorded or without the harmonic, node, frequency)."""
    assert result.densities is not None
    table = result.densities.unstack("frequency").reindex(nodes)
    known = table["total"].columns.to_numpy()
    parts = np.array([table["total"], table["harmonic"]], float)
    removed = result.measures[0].power_difference.reindex(nodes).to_numpy()
    # The harmonic's shape is an estimate; its power in the band is what was tested.
    inside = (known >= result.band[0]) & (known <= result.band[1])
    recorded, drawn = np.nansum(parts[..., inside], axis=-1)
    ratio = divide(recorded * (1 - 10 ** (-removed / 10)), drawn)
    parts[1][:, inside] *= np.nan_to_num(ratio)[:, None]
    total, harmonic = _means(known, parts, freqs, width)
    reach = round(_REACH * np.mean(result.fundamental) / (freqs[1] - freqs[0]))
    floor = minimum_filter1d(total, 2 * reach + 1, mode="nearest")
    both = np.array([total, _without(total, harmonic, floor)])
    # A node that is flat, or in no test for another cause, is in no figure either.
    is_tested = np.isfinite(removed)[:, None]
    return 10 * np.log10(np.where(is_tested & (floor > 0), both, np.nan))


def _without(total: Array, harmonic: Array, floor: Array) -> Array:
    """Subtract the harmonic's whole power, but nowhere to below a floor.

    Its shape is an estimate, so a bin may hold less than it, which would be minus
    infinity in dB. What such bins cannot give comes from the harmonic's other bins;
    or else a stronger harmonic would seem to leave more behind.
    """
    rest = np.maximum(total - harmonic, floor)
    owed = np.sum(rest - (total - harmonic), axis=1, keepdims=True)
    spare = (rest - floor) * np.nan_to_num(divide(harmonic, total)).clip(0, 1)
    return rest - spare * np.fmin(divide(owed, spare.sum(axis=1, keepdims=True)), 1)


def _means(known: Array, densities: Array, freqs: Array, width: float) -> Array:
    """Return the mean density around each frequency, which keeps a band's power.

    Each then rests on as many Hz, whatever the recording's own resolution is.
    """
    sums = cumulative_trapezoid(np.nan_to_num(densities), known, initial=0)
    below = make_interp_spline(known, sums, k=1, axis=-1)
    return (below(freqs + width / 2) - below(freqs - width / 2)) / width
