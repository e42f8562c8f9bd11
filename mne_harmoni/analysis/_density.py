"""Convert power to a spectral density in a named unit, such as µV²/Hz."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from mne.beamformer import Beamformer
from pandas import DataFrame, MultiIndex

from .._data.bands import harmonic_bands
from .._data.contacts import POTENTIALS
from .._data.peaks import with_background
from .._data.recording import Recording
from .._signal.bandpass import gain
from .._signal.spectra import Spectrum
from .._utils.types import Array, Band
from ._options import Options

#: The unit of data whose physical unit is mixed or unknown.
ARBITRARY = "a.u."
#: The factor from MNE's SI unit to each named unit.
_PER_SI = {"µV": 1e6, "fT": 1e15, "fT/cm": 1e13, "mV/m²": 1e3, "nAm": 1e9, ARBITRARY: 1}
_OF_TYPE = {"mag": "fT", "grad": "fT/cm", "csd": "mV/m²"}
_OF_TYPE |= dict.fromkeys(POTENTIALS, "µV")
#: Saved spectra reach at least (n + this) times the fundamental's frequency.
_REACH = 1.6
#: The half-width of ``density_around``, as a share of the fundamental's frequency.
_AROUND = 0.4


class Decibels(NamedTuple):
    """A band's mean power density, each of shape (n_nodes,), in dB re 1 unit²/Hz."""

    total: Array
    without_harmonic: Array
    background: Array


def unit_of(sensors: Recording, options: Options) -> str:
    """Return the unit of the nodes' amplitudes."""
    if options.inverse is None:
        units = {_OF_TYPE.get(kind, ARBITRARY) for kind in sensors.types}
        return units.pop() if len(units) == 1 else ARBITRARY
    is_current = options.inverse_method in ("eLORETA", "MNE")
    has_unit = is_current and not isinstance(options.inverse, Beamformer)
    return "nAm" if has_unit else ARBITRARY


def density_name(unit: str) -> str:
    """Return the unit of a power density, given that of the amplitude."""
    if unit == ARBITRARY:
        return f"{unit}/Hz"
    return f"({unit})²/Hz" if "/" in unit else f"{unit}²/Hz"


def decibels(power: DataFrame, unit: str) -> Decibels:
    """Convert a table of ``harmonic_power`` to mean densities in dB."""
    total, harmonic, background = (
        power[["total", "harmonic", "background"]].to_numpy().T
    )
    # A signal without noise must not give minus infinity.
    powers = np.maximum([total, total - harmonic, background], 1e-3 * total)
    return Decibels(*10 * np.log10(powers * _PER_SI[unit] ** 2 / _width(power)))


def _width(power: DataFrame) -> float:
    """Return the equivalent noise bandwidth of the table's band, in Hz."""
    (low, high) = power.attrs["band"]
    n = power.attrs["n"]
    if (low, high) != harmonic_bands(tuple(power.attrs["fundamental"]), [n])[n]:
        return float(high - low)
    # The harmonic's default band is weighted by the band-pass, which has soft edges.
    freqs = np.linspace(0, 4 * high, 2000)
    return float(np.trapezoid(gain(freqs, (low, high), 100 * high) ** 2, freqs))


def density_around(nodes: Recording, bands: Mapping[int, Band], unit: str) -> Array:
    """Return each node's mean density in dB around the fundamental.

    The range is wide enough for all activity that may leak into the fundamental's band.
    """
    spectrum = with_background(nodes, bands)[0]
    near = np.abs(spectrum.freqs / np.mean(bands[1]) - 1) < _AROUND
    return 10 * np.log10(_density(nodes, spectrum, unit)[:, near].mean(axis=1))


def _density(nodes: Recording, spectrum: Spectrum, unit: str) -> Array:
    """Scale a spectrum to a one-sided density (n_nodes, n_freqs), in unit²/Hz."""
    factors = 2 * (nodes.units * _PER_SI[unit]) ** 2 / nodes.sfreq
    return spectrum.power * factors[:, None]


def densities_of(nodes: Recording, power: DataFrame, unit: str) -> DataFrame:
    """Return the ``total`` and the ``harmonic`` density, by node and frequency."""
    rhythm = tuple(power.attrs["fundamental"])
    n = power.attrs["n"]
    spectrum = with_background(nodes, harmonic_bands(rhythm, [n]))[0]
    fmax = max((n + _REACH) * np.mean(rhythm), 1.2 * power.attrs["band"][1])
    low, high = nodes.passband
    freqs = spectrum.freqs
    shown = (freqs >= max(low, rhythm[0] / 4)) & (freqs <= min(fmax, high))
    total = _density(nodes, spectrum, unit)[:, shown]
    harmonic_spectra = power.spectra.harmonic.unstack("frequency").loc[nodes.names]
    harmonic = [
        np.interp(freqs[shown], harmonic_spectra.columns, row, 0, 0)
        for row in harmonic_spectra.values
    ]
    index = MultiIndex.from_product(
        [nodes.names, freqs[shown]], names=["node", "frequency"]
    )
    columns = {
        "total": np.ravel(total),
        "harmonic": np.ravel(harmonic) * _PER_SI[unit] ** 2,
    }
    return DataFrame(columns, index).astype(np.float32)
