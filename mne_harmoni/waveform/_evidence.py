"""Tell harmonic from non-harmonic coupling in one channel (Giehl et al. 2021)."""

from dataclasses import dataclass
from functools import cached_property
from typing import TypedDict

import numpy as np

from .._signal.analytic import divide, warp
from .._utils.types import Array
from ._measures import amplitude_coupling, bicoherence, triple_sums

# Half-overlapping Hann segments correlate by at most 1/6 with each neighbour.
_OVERLAP = 4 / 3
_ON_MULTIPLE = 0.25  # of the fundamental
_CLEARLY_WEAKER = 0.75
_LOWEST_CARRIER = 2.5  # multiples; below, side peaks fall on the first harmonics
_UNLOCKED = 0.3  # of a peak's bicoherence, under which locking cannot explain it
_STEADY = 0.25  # an amplitude that varies less than this cannot show AAC


class VerdictRow(TypedDict, total=False):
    """One channel's line in the table of ``classify_coupling``."""

    verdict: str
    reason: str
    frequency: float
    bicoherence: float
    n_peaks: int
    peaks: list[tuple[float, float]]
    peak_multiple: list[float]
    peak_bicoherence: list[float]
    peak_aac: list[float]
    peak_ppc: list[float]
    leakage_peaks: list[tuple[float, float]]
    peak_locked: list[bool]
    carrier_fmin: float
    carrier_fmax: float


@dataclass(frozen=True)
class Evidence:
    """The bicoherence of one channel's rhythm, and what it says.

    Under chance, ``|sum t|^2 / sum |t|^2`` of the triple products is exponential.
    Unlike a shift, this test also holds up for strictly periodic signals.
    """

    spectra: Array  # (n_bins, n_segments)
    spacing: float  # Hz
    band: range  # the fundamental's bins
    lowest: int  # the first bin that the data's filter passes
    alpha: float

    @cached_property
    def centre(self) -> float:
        """The rhythm's frequency, in bins."""
        power = np.mean(np.abs(self.spectra[self.band]) ** 2, axis=1)
        return float(
            np.average(self.band, weights=np.maximum(power - power.max() / 2, 0))
        )

    def _bin(self, multiple: float) -> int:
        return round(multiple * self.centre)

    def _peaks(
        self, rows: range, first: int, sums_on_multiples: bool = False
    ) -> list[tuple[int, int]]:
        """Return the significant peaks along f2, strongest first."""
        from scipy.signal import find_peaks

        columns = range(first, len(self.spectra) - rows[0])
        if not len(columns):
            return []
        total = np.abs(triple_sums([self.spectra] * 3, rows, columns)[..., 0])
        power = np.abs(self.spectra).astype(float) ** 2
        by_chance = triple_sums([power] * 3, rows, columns)[..., 0]
        score = divide(total.astype(float) ** 2, by_chance)
        if sums_on_multiples:
            score[self.misfit(np.add.outer(rows, columns)) > _ON_MULTIPLE / 2] = np.nan
        # Half of alpha goes to the few cells of the second harmonic, the likeliest.
        first_few = np.abs(np.array(columns) / self.centre - 1) <= 0.1
        tested = np.isfinite(score).sum(axis=0)
        n_cells = np.where(first_few, tested @ first_few, tested @ ~first_few)
        needed = _OVERLAP * np.log(2 * np.maximum(n_cells, 1) / self.alpha)
        score = np.nan_to_num(score)
        # Significance is flat across a strong peak, so the bispectrum places it.
        height = np.where(score > needed, total, 0)
        profile = np.r_[0, height.max(axis=0), 0]
        found = find_peaks(profile, distance=max(1, 0.6 * self.centre))[0] - 1
        cells = [(int(height[:, j].argmax()), j) for j in found]
        cells.sort(key=lambda cell: -score[cell])
        return [(rows[i], columns[j]) for i, j in cells]

    @cached_property
    def peaks(self) -> list[tuple[int, int]]:
        """The peaks with f1 at the rhythm."""
        return self._peaks(range(self._bin(0.95), self._bin(1.05) + 1), self._bin(0.8))

    @cached_property
    def leakage(self) -> list[tuple[int, int]]:
        """The peaks with a low f1 whose f1 + f2 is a multiple of the rhythm."""
        rows = range(self.lowest, self._bin(0.5))
        if not len(rows) or not self.peaks:  # without harmonics, nothing can leak
            return []
        return self._peaks(rows, self._bin(0.5), sums_on_multiples=True)

    def misfit(self, k: Array | int) -> Array:
        """Return how far a bin is from a multiple of the rhythm, in multiples."""
        return abs(k / self.centre - np.round(k / self.centre))

    def bic(self, i: int, j: int) -> float:
        """Return the bicoherence of one cell."""
        cell = range(i, i + 1), range(j, j + 1)
        return bicoherence(self.spectra, self.spectra, *cell).item()

    def aac(self, i: int, j: int) -> float:
        """Return the amplitude correlation of two bins."""
        if j >= len(self.spectra):
            return np.nan
        cell = range(i, i + 1), range(j, j + 1)
        return amplitude_coupling(self.spectra, self.spectra, *cell).item()

    def ppc(self, j: int) -> tuple[float, float]:
        """Return the phase coupling of the rhythm with a bin, and its p-value."""
        if j >= len(self.spectra):
            return np.nan, 1.0
        slow = warp(self.spectra[self._bin(1)].astype(complex), round(j / self.centre))
        products = slow * self.spectra[j].conj()
        total, sizes = np.abs(products.sum()), np.abs(products)
        pvalue = np.exp(-(total**2) / (sizes**2).sum() / _OVERLAP)
        return float(total / sizes.sum()), float(pvalue)

    def is_locked(self, i: int, j: int) -> bool:
        """Tell whether a peak's high frequencies may follow the waveform's phase.

        A high harmonic loses its lock to the rhythm's own noisy phase, but not to
        the harmonics at about half its frequency.
        """
        if j < _LOWEST_CARRIER * self.centre:
            return True
        multiples = {round(k / self.centre) for k in (j, i + j)}
        locking = [self.ppc(self._bin(k))[0] for k in multiples]
        total = i + j
        lower = np.arange(max(round(0.35 * total), self._bin(1.5)), total // 2 + 1)
        triples = (
            self.spectra[lower]
            * self.spectra[total - lower]
            * self.spectra[total].conj()
        )
        locking += (np.abs(triples.sum(axis=1)) / np.abs(triples).sum(axis=1)).tolist()
        # Chance gives the largest of these about twice its own level. Allow for that,
        # and call a peak unlocked only if locking would have shown.
        chance = 2 * np.sqrt(2 * _OVERLAP / self.spectra.shape[1])
        strength, found = self.bic(i, j), np.nanmax(locking)
        return bool(
            found > max(_UNLOCKED * strength, 1.3 * chance) or strength < 1.8 * chance
        )

    @cached_property
    def unlocked(self) -> list[tuple[int, int]]:
        """The peaks of a carrier that the rhythm only modulates."""
        return [peak for peak in self.peaks if not self.is_locked(*peak)]

    def carrier(self, peaks: list[tuple[int, int]]) -> tuple[float, float]:
        """Return the range in Hz around a carrier's peaks, to half their height."""
        (row, _), columns = peaks[0], [j for _, j in peaks]
        one = self._bin(1)
        reach = range(max(1, min(columns) - one), max(columns) + one + 1)
        heights = bicoherence(self.spectra, self.spectra, range(row, row + 1), reach)
        profile = np.nan_to_num(heights[0, :, 0])
        high = np.array(reach)[profile >= profile.max() / 2]
        # A carrier at f has peaks at f2 = f - f0 and f2 = f.
        ends = sorted([high[0] + self.centre * 0.75, high[-1] + self.centre * 0.25])
        return ends[0] * self.spacing, ends[1] * self.spacing

    def verdict(self) -> tuple[str, str]:
        """Return the verdict and the reason for it."""
        locked = [peak for peak in self.peaks if peak not in self.unlocked]
        if self.unlocked and self._judged(locked)[0] == "harmonic":
            return "both", "harmonics, and a modulated carrier that is not locked"
        return self._judged(self.peaks)

    def _judged(self, peaks: list[tuple[int, int]]) -> tuple[str, str]:
        if not peaks:
            return "none", "no significant bicoherence at the rhythm"
        on = {
            round(j / self.centre) for _, j in peaks if self.misfit(j) <= _ON_MULTIPLE
        }
        one, two, three = (self._bin(k) for k in (1, 2, 3))
        chance = np.sqrt(_OVERLAP / self.spectra.shape[1])  # of a correlation
        if 2 in on and not {1, 2, 3} <= on:
            weaker = self.bic(one, one) < _CLEARLY_WEAKER * self.bic(one, two)
            apart = self.aac(two, three) - self.aac(one, two) > 3 * chance
            if weaker and apart:
                return "non-harmonic", "a carrier at twice the rhythm, modulated by it"
            if weaker and 1 in on:
                return "ambiguous", "the second peak is stronger than the first"
        if 1 not in on:
            if on == {2} and len(peaks) == 1:
                return "ambiguous", "a lone peak, as a third harmonic would give"
            near = {k + up for k in on for up in (0, 1)}
            if any(self.ppc(self._bin(k))[1] < self.alpha / len(near) for k in near):
                return "ambiguous", "phase coupling, but no peak at twice the rhythm"
            return (
                "non-harmonic",
                "the rhythm modulates a carrier that is not locked to it",
            )
        if self.misfit(peaks[0][1]) > _ON_MULTIPLE:
            return "ambiguous", "a harmonic, but the strongest peak is at no multiple"
        if self.ppc(two)[1] > self.alpha:
            return "ambiguous", "a peak at twice the rhythm without phase coupling"
        size = np.abs(self.spectra[one])
        if len(on) > 2:
            return "harmonic", "more than two peaks at multiples of the rhythm"
        # Phase slips at low amplitude give a little AAC even with unrelated envelopes.
        if self.aac(one, two) > max(2 * chance, self.bic(one, one) ** 2 / 2):
            return "harmonic", "phase and amplitude coupling with twice the rhythm"
        if size.std() < _STEADY * size.mean():
            return "harmonic", "phase coupling of a steady rhythm with its double"
        return "ambiguous", "phase coupling without amplitude coupling"

    def row(self) -> VerdictRow:
        """Return the verdict and its evidence, with frequencies in Hz."""
        verdict, reason = self.verdict()
        one, carrier = self._bin(1), (np.nan, np.nan)
        if verdict in ("both", "non-harmonic"):
            carrier = self.carrier(self.unlocked if verdict == "both" else self.peaks)

        def in_hz(cells: list[tuple[int, int]]) -> list[tuple[float, float]]:
            return [
                (round(i * self.spacing, 2), round(j * self.spacing, 2))
                for i, j in cells
            ]

        return {
            "verdict": verdict,
            "reason": reason,
            "frequency": self.centre * self.spacing,
            "bicoherence": self.bic(one, one),
            "n_peaks": len(self.peaks),
            "peaks": in_hz(self.peaks),
            "peak_multiple": [j / self.centre for _, j in self.peaks],
            "peak_bicoherence": [self.bic(i, j) for i, j in self.peaks],
            "peak_aac": [self.aac(i, i + j) for i, j in self.peaks],
            "peak_ppc": [self.ppc(i + j)[0] for i, j in self.peaks],
            "leakage_peaks": in_hz(self.leakage),
            "peak_locked": [
                verdict != "non-harmonic" and peak not in self.unlocked
                for peak in self.peaks
            ],
            "carrier_fmin": carrier[0],
            "carrier_fmax": carrier[1],
        }
