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

    #: The analytic signal of each mode.
    z: Array
    #: The derivative of ``z``, per second.
    slope: Array

    @classmethod
    def of(cls, z: Array, sfreq: float) -> "Modes":
        """Differentiate amplitude and phase separately, which is exact for tones."""
        phase_step = np.gradient(np.unwrap(np.angle(z)), axis=-1)
        amplitude_step = np.gradient(np.abs(z), axis=-1) * np.exp(1j * np.angle(z))
        return cls(z, sfreq * (amplitude_step + 1j * phase_step * z))

    def trimmed(self, n: int) -> "Modes":
        """Return the modes without ``n`` samples at each end."""
        return Modes(self.z[:, n:-n], self.slope[:, n:-n])

    def joint_frequency(self, rows: Rows = slice(None)) -> Array:
        """Return the instantaneous frequency of the sum of some modes, in Hz."""
        z, slope = self.z[rows].sum(axis=0), self.slope[rows].sum(axis=0)
        return divide((slope * z.conj()).imag, 2 * np.pi * np.abs(z) ** 2)

    def frequency(self, samples: Array | slice = slice(None)) -> Array:
        """Return each mode's power-weighted mean frequency over some samples, in Hz."""
        z, slope = self.z[:, samples], self.slope[:, samples]
        return divide(np.vecdot(z, slope).imag, 2 * np.pi * np.vecdot(z, z).real)

    def conditions(self, base: int, n_segments: int, min_locking: float) -> DataFrame:
        """Return the table of ``harmonic_conditions``, with the mode as a column."""
        ends = np.linspace(0, self.z.shape[1], n_segments + 1).astype(int)
        frequency = np.transpose(
            [self.frequency(slice(*limits)) for limits in pairwise(ends)]
        )
        amplitude = np.add.reduceat(np.abs(self.z), ends[:-1], axis=1)
        mean_frequency = self.frequency()
        rows = []
        for mode in (i for i in range(len(self.z)) if i != base):
            # The frequency ratio and the amplitude ratio, in each segment.
            f = divide(frequency[mode], frequency[base])
            a = divide(amplitude[mode], amplitude[base])
            multiple = round(f.mean()) if np.isfinite(f.mean()) else 0
            products = warp(self.z[base], max(multiple, 1)) * self.z[mode].conj()
            by_segment = np.add.reduceat(products, ends[:-1])
            total = np.abs(products.sum())
            locking = float(divide(total, np.abs(products).sum()))
            # Rayleigh's statistic, with the segments as independent samples.
            rayleigh = divide(total**2, np.sum(np.abs(by_segment) ** 2))
            is_harmonic = (
                multiple >= 2
                and abs(f.mean() - multiple) <= _WHOLE
                and locking >= min_locking
                and rayleigh > _BEYOND_CHANCE
                and a.mean() * multiple <= _SLACK
            )
            strength = "strong" if a.mean() * multiple**2 <= _SLACK else "weak"
            rows.append(
                {
                    "mode": mode,
                    "base": base,
                    "frequency": mean_frequency[mode],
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
    """Return the frequency along each regular cycle of a sum of modes.

    The results are the frequency in Hz, shape (n_cycles, n_phases), and each cycle's
    mean amplitude. Phase 0 is the rising zero crossing. A regular cycle never runs
    backwards.
    """
    z = modes.z[rows].sum(axis=0)
    frequency = modes.joint_frequency(rows)
    turns = np.maximum.accumulate(np.unwrap(np.angle(z)) + np.pi / 2) / (2 * np.pi)
    whole_turns = np.arange(np.ceil(turns[0]), np.floor(turns[-1]) + 1)
    if len(whole_turns) < 2:
        return np.empty((0, len(phases))), np.empty(0)
    starts = np.searchsorted(turns, whole_turns)
    regular = np.minimum.reduceat(frequency, starts)[:-1] > 0
    wanted = whole_turns[:-1][regular, None] + phases / (2 * np.pi)
    return np.interp(wanted, turns, frequency), np.interp(
        wanted, turns, np.abs(z)
    ).mean(axis=1)


def import_sift() -> ModuleType:
    """Import ``emd.sift``, and switch back on the loggers that its import disables."""
    loggers = logging.root.manager.loggerDict.values()
    active = [
        logger
        for logger in loggers
        if isinstance(logger, logging.Logger) and not logger.disabled
    ]
    try:
        sift = import_module("emd.sift")
    except ImportError as error:
        raise ImportError(
            "This needs the emd package (GPL), which is optional: run 'pip install "
            "emd', or use decomposition='bandpass' or measure='backwards'."
        ) from error
    for logger in active:
        logger.disabled = False
    return sift
