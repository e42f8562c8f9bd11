"""Instantaneous frequency of modes, and the conditions for being a harmonic."""

import logging
from dataclasses import dataclass
from importlib import import_module
from itertools import pairwise
from types import ModuleType

import numpy as np
from pandas import DataFrame

from .._signal.analytic import divide, warp
from .._utils.types import Array, Rows

_WHOLE = 0.25  # how far a frequency ratio may be from a whole number
_SLACK = 1.005  # so that rounding does not decide a case on the boundary
_BEYOND_CHANCE = np.log(100)  # Rayleigh's statistic at p = 0.01


@dataclass(frozen=True)
class Modes:
    """Analytic modes (n_modes, n_times) and their time derivatives."""

    z: Array
    slope: Array

    @classmethod
    def of(cls, z: Array, sfreq: float) -> "Modes":
        """Differentiate amplitude and phase apart, which is exact for tones."""
        turning = np.gradient(np.unwrap(np.angle(z)), axis=-1)
        growing = np.gradient(np.abs(z), axis=-1) * np.exp(1j * np.angle(z))
        return cls(z, sfreq * (growing + 1j * turning * z))

    def trimmed(self, n: int) -> "Modes":
        """Return the modes without ``n`` samples at each end."""
        return Modes(self.z[:, n:-n], self.slope[:, n:-n])

    def joint_frequency(self, rows: Rows = slice(None)) -> Array:
        """Return the instantaneous frequency of the sum of some modes, in Hz."""
        z, slope = self.z[rows].sum(axis=0), self.slope[rows].sum(axis=0)
        return divide((slope * z.conj()).imag, 2 * np.pi * np.abs(z) ** 2)

    def frequency(self, part: Array | slice = slice(None)) -> Array:
        """Return each mode's mean frequency, weighted by its power."""
        z, slope = self.z[:, part], self.slope[:, part]
        return divide(np.vecdot(z, slope).imag, 2 * np.pi * np.vecdot(z, z).real)

    def conditions(self, base: int, n_segments: int, min_locking: float) -> DataFrame:
        """Return the table of ``harmonic_conditions``, with the mode as a column."""
        ends = np.linspace(0, self.z.shape[1], n_segments + 1).astype(int)
        frequency = np.transpose([self.frequency(slice(*at)) for at in pairwise(ends)])
        size = np.add.reduceat(np.abs(self.z), ends[:-1], axis=1)
        overall = self.frequency()
        rows = []
        for mode in (i for i in range(len(self.z)) if i != base):
            f = divide(frequency[mode], frequency[base])
            a = divide(size[mode], size[base])
            k = round(f.mean()) if np.isfinite(f.mean()) else 0
            products = warp(self.z[base], max(k, 1)) * self.z[mode].conj()
            by_segment = np.add.reduceat(products, ends[:-1])
            total = np.abs(products.sum())
            locking = float(divide(total, np.abs(products).sum()))
            rayleigh = divide(total**2, np.sum(np.abs(by_segment) ** 2))
            is_harmonic = (
                k >= 2
                and abs(f.mean() - k) <= _WHOLE
                and locking >= min_locking
                and rayleigh > _BEYOND_CHANCE
                and a.mean() * k <= _SLACK
            )
            strength = "strong" if a.mean() * k**2 <= _SLACK else "weak"
            rows.append(
                {
                    "mode": mode,
                    "base": base,
                    "frequency": overall[mode],
                    "f": f.mean(),
                    "f_std": f.std(ddof=1),
                    "a": a.mean(),
                    "a_std": a.std(ddof=1),
                    "phase_locking": locking,
                    "nonnegative": np.mean(self.joint_frequency([base, mode]) >= 0),
                    "structure": strength if is_harmonic else "none",
                }
            )
        return DataFrame(rows)


def aligned_cycles(modes: Modes, rows: Rows, phases: Array) -> tuple[Array, Array]:
    """Return the frequency at ``phases`` of each regular cycle, and its amplitude.

    Phase 0 is the rising zero crossing. A regular cycle never runs backwards.
    """
    z, frequency = modes.z[rows].sum(axis=0), modes.joint_frequency(rows)
    turns = np.maximum.accumulate(np.unwrap(np.angle(z)) + np.pi / 2) / (2 * np.pi)
    whole = np.arange(np.ceil(turns[0]), np.floor(turns[-1]) + 1)
    if len(whole) < 2:
        return np.empty((0, len(phases))), np.empty(0)
    starts = np.searchsorted(turns, whole)
    regular = np.minimum.reduceat(frequency, starts)[:-1] > 0
    at = whole[:-1][regular, None] + phases / (2 * np.pi)
    return np.interp(at, turns, frequency), np.interp(at, turns, np.abs(z)).mean(axis=1)


def sifting() -> ModuleType:
    """Import ``emd.sift``, which would switch off every logger, MNE's included."""
    loggers = logging.root.manager.loggerDict.values()
    active = [
        one for one in loggers if isinstance(one, logging.Logger) and not one.disabled
    ]
    try:
        sift = import_module("emd.sift")
    except ImportError as error:
        raise ImportError(
            "This needs the emd package (GPL), which is optional: run 'pip install "
            "emd', or use decomposition='bandpass' or measure='backwards'."
        ) from error
    for one in active:
        one.disabled = False
    return sift
