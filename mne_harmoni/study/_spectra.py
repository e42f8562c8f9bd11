"""The spectra for a group's figures, as recorded and without the harmonic.

They are averaged over recordings and nodes in the same way as the power that is tested.
"""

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

# The next three are in multiples of the fundamental frequency.
#: The width over which the density is smoothed.
WIDTH = 0.1
#: How far a harmonic extends to each side of its centre.
_REACH = 0.6
#: The distance from a harmonic's centre to the two feet of its bump.
FOOT = 0.4
#: The number of points of a spectrum within one smoothing width.
_STEPS = 4
#: The smallest prominence of a peak, in dB.
_LEAST_PEAK = 1.0


class Spectra(NamedTuple):
    """The spectrum of each entry (a person at one level) in each region."""

    #: The frequencies, in Hz or in multiples of each person's peak; shape (n_freqs,).
    x: Array
    #: The densities in dB, or NaN; shape (n_entries, n_regions, 2, n_freqs). The third
    #: axis is as recorded, and without the harmonic.
    values: Array
    #: The smoothing width, in the unit of ``x``.
    width: float


def in_hertz(entries: Entries) -> Spectra | None:
    """Return the spectra over frequency in Hz, or None if there are none."""
    results = with_spectra(entries)
    if not results:
        return None
    centre = np.median([np.mean(result.fundamental) for result in results])
    scales = dict.fromkeys(entries.names, 1.0)
    width = float(f"{WIDTH * centre:.1g}")  # to one significant digit
    return _spectra(entries, scales, width)


def in_multiples(entries: Entries) -> Spectra | None:
    """Return the spectra over multiples of each person's peak frequency, or None.

    People without a peak have NaN.
    """
    people = by(with_spectra(entries), lambda result: result.person)
    peaks = {
        str(name): _peak(results, entries.nodes) for name, results in people.items()
    }
    return _spectra(
        entries, {name: peak for name, peak in peaks.items() if peak}, WIDTH
    )


def with_spectra(entries: Entries) -> list[Saved]:
    """Return the recordings that have spectra."""
    return [
        result
        for person in entries.people
        for result in person.results
        if result.densities is not None
    ]


def by_level(
    spectra: Spectra, entries: Entries, factors: DataFrame
) -> dict[tuple[str, ...], Array]:
    """Return the people's spectra at each combination of the factors' levels.

    Each array has the shape (n_people, n_regions, 2, n_freqs). As in the tests, a
    person who lacks a region at one level is left out of that region at all levels.
    """
    values = spectra.values.copy()
    people = entries.names.factorize()[0]
    for person in np.unique(people):
        of_person = people == person
        is_missing = np.isnan(values[of_person]).any(axis=0)
        values[of_person] = np.where(is_missing, np.nan, values[of_person])
    order = factors.sort_values(list(factors)).index
    cells: dict[tuple[str, ...], dict[int, list[int]]] = {}
    for row, levels in zip(order, factors.loc[order].to_numpy(), strict=True):
        cells.setdefault(tuple(levels), {}).setdefault(people[row], []).append(row)
    return {
        levels: np.array(
            [values[rows].mean(axis=0) for rows in rows_by_person.values()]
        )
        for levels, rows_by_person in cells.items()
    }


def above_feet(x: Array, values: Array, n: int) -> tuple[Array, Array] | None:
    """Return the bump at the multiple ``n``, above the power law through its feet.

    ``x`` is in multiples of the peak frequency, and ``values`` in dB with ``x`` as the
    last axis. The result is both, cut to the bump, or None if ``x`` does not span it.
    """
    in_bump = np.abs(x - n) < FOOT + 1e-6
    if not in_bump.any() or np.ptp(x[in_bump]) < 2 * FOOT - 1e-6:
        return None
    x, values = x[in_bump], values[..., in_bump]
    # A power law is a straight line in dB over the logarithm of the frequency.
    weight = np.log(x / x[0]) / np.log(x[-1] / x[0])
    return x, values - (1 - weight) * values[..., :1] - weight * values[..., -1:]


def _peak(results: Sequence[Saved], nodes: Sequence[str]) -> float | None:
    """Return the frequency of a person's rhythm in Hz, or None if it has no peak."""
    if any(NO_PEAK in result.account.notes for result in results):
        return None
    setting = results[0].record["settings"].get("fundamental")
    if setting == "auto" or channels_in(setting):
        return float(np.mean([result.fundamental for result in results]))
    # A band that was given is everyone's, and the peak may lie anywhere in it.
    low, high = results[0].fundamental
    first, last = _common_range(results)
    width = WIDTH * (low + high) / 2
    freqs = np.arange(first + width / 2, last - width / 2, width / 10)
    spectra = [mean_of(_decibels(result, nodes, freqs, width)[0]) for result in results]
    spectrum = mean_of(spectra)
    peaks = find_peaks(spectrum, prominence=_LEAST_PEAK)[0]
    peaks = peaks[(freqs[peaks] >= low) & (freqs[peaks] <= high)]
    if not len(peaks):
        return None
    highest = peaks[spectrum[peaks].argmax()]
    return float(freqs[highest])


def _common_range(results: Sequence[Saved]) -> Array:
    """Return the lowest and the highest frequency that all recordings have."""
    grids = [
        result.densities.index.unique(1)
        for result in results
        if result.densities is not None
    ]
    return np.array([max(map(np.min, grids)), min(map(np.max, grids))])


def _spectra(
    entries: Entries, scales: dict[str, float], width: float
) -> Spectra | None:
    """Return the entries' spectra on a common axis, or None if there is no such axis.

    ``scales`` gives, for each person who counts, the Hz in one unit of that axis.
    ``width`` is the smoothing width in that unit.
    """
    counted = [result for result in with_spectra(entries) if result.person in scales]
    if not counted:
        return None
    # The axis spans only what everyone has, or the mean would jump as people drop out.
    lows, highs = np.transpose(
        [_common_range([result]) / scales[result.person] for result in counted]
    )
    step = width / _STEPS
    first = (lows.max() + width / 2) / step
    last = (highs.min() - width / 2) / step
    x = step * np.arange(np.ceil(first), np.floor(last) + 1)
    if len(x) < 2:
        return None
    shape = 2, len(x), len(entries.people), len(entries.nodes)
    by_node = np.full(shape, np.nan, np.float32)
    for entry, person in enumerate(entries.people):
        results = [result for result in person.results if result.densities is not None]
        scale = scales.get(person.name)
        if results and scale:
            spectra = [
                _decibels(result, entries.nodes, scale * x, scale * width)
                for result in results
            ]
            by_node[:, :, entry] = mean_of(spectra).transpose(0, 2, 1)
    # Shape (2, n_freqs, n_entries, n_regions).
    by_region = [
        [entries.in_regions(at_freq.astype(float)) for at_freq in version]
        for version in by_node
    ]
    return Spectra(x, np.transpose(by_region, (2, 3, 0, 1)), width)


def _decibels(result: Saved, nodes: Sequence[str], freqs: Array, width: float) -> Array:
    """Return a recording's density in dB at ``freqs``, smoothed over ``width`` Hz.

    The shape is (2, n_nodes, n_freqs): as recorded, and without the harmonic.
    """
    assert result.densities is not None
    table = result.densities.unstack("frequency").reindex(nodes)
    saved_freqs = table["total"].columns.to_numpy()
    densities = np.array([table["total"], table["harmonic"]], float)
    removed_db = result.measures[0].power_difference.reindex(nodes).to_numpy()
    # The harmonic's spectral shape is only an estimate. Scale it so that its power in
    # the band is the power that was tested.
    in_band = (saved_freqs >= result.band[0]) & (saved_freqs <= result.band[1])
    total_power, harmonic_power = np.nansum(densities[..., in_band], axis=-1)
    ratio = divide(total_power * (1 - 10 ** (-removed_db / 10)), harmonic_power)
    densities[1][:, in_band] *= np.nan_to_num(ratio)[:, None]
    total, harmonic = _smoothed(saved_freqs, densities, freqs, width)
    # Subtraction must not go below the lowest density near each frequency.
    n_bins = round(_REACH * np.mean(result.fundamental) / (freqs[1] - freqs[0]))
    floor = minimum_filter1d(total, 2 * n_bins + 1, mode="nearest")
    versions = np.array([total, _subtract_harmonic(total, harmonic, floor)])
    # A node that is in no test, for example because it is flat, is not drawn either.
    is_tested = np.isfinite(removed_db)[:, None]
    return 10 * np.log10(np.where(is_tested & (floor > 0), versions, np.nan))


def _subtract_harmonic(total: Array, harmonic: Array, floor: Array) -> Array:
    """Subtract the harmonic's whole power, without going below a floor in any bin.

    All arrays are densities of shape (n_nodes, n_freqs). The harmonic's shape is an
    estimate, so it may exceed the total in a bin, which would give minus infinity in
    dB. What cannot be taken from such bins is taken from the harmonic's other bins.
    Otherwise a stronger harmonic would seem to leave more behind.
    """
    remaining = np.maximum(total - harmonic, floor)
    shortfall = np.sum(remaining - (total - harmonic), axis=1, keepdims=True)
    available = (remaining - floor) * np.nan_to_num(divide(harmonic, total)).clip(0, 1)
    return remaining - available * np.fmin(
        divide(shortfall, available.sum(axis=1, keepdims=True)), 1
    )


def _smoothed(
    saved_freqs: Array, densities: Array, freqs: Array, width: float
) -> Array:
    """Return the mean density within ``width`` Hz around each of ``freqs``.

    ``densities`` has ``saved_freqs`` as its last axis. Averaging keeps a band's power,
    and smooths all recordings alike, whatever their frequency resolution.
    """
    cumulative = cumulative_trapezoid(np.nan_to_num(densities), saved_freqs, initial=0)
    power_below = make_interp_spline(saved_freqs, cumulative, k=1, axis=-1)
    return (power_below(freqs + width / 2) - power_below(freqs - width / 2)) / width
