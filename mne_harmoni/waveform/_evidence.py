"""Tell harmonic from non-harmonic coupling in one channel (Giehl et al. 2021).

The rules are in doc/methods.rst, "The verdict". f0 is the rhythm's frequency, and a
peak is a pair of bins (f1, f2). AAC is amplitude-amplitude coupling, and PPC is
phase-phase coupling.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import TypedDict

import numpy as np

from .._signal.analytic import divide, warp
from .._utils.types import Array
from ._measures import amplitude_coupling, bicoherence, triple_sums

# Half-overlapping Hann segments correlate by at most 1/6 with each neighbour.
_OVERLAP = 4 / 3
#: A frequency within this fraction of f0 from a multiple of f0 is on that multiple.
_ON_MULTIPLE = 0.25
#: A peak is clearly weaker than another under this fraction of its bicoherence.
_CLEARLY_WEAKER = 0.75
#: Below this multiple of f0, a carrier's side peaks fall on the first harmonics.
_LOWEST_CARRIER = 2.5
#: Phase locking under this fraction of a peak's bicoherence cannot explain the peak.
_UNLOCKED = 0.3
#: An amplitude with a smaller coefficient of variation cannot show AAC.
_STEADY = 0.25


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
    """The bicoherence of one channel's rhythm, and the verdict that follows from it.

    Under chance, ``|sum t|^2 / sum |t|^2`` of the triple products ``t`` is
    exponential. Unlike circular shifts, this test also holds for strictly periodic
    signals.
    """

    spectra: Array  # (n_bins, n_segments)
    spacing: float  # between bins, in Hz
    band: range  # the fundamental's bins
    lowest: int  # the first bin that the data's filter passes
    alpha: float  # the chance of a peak where there is none

    @cached_property
    def centre(self) -> float:
        """The rhythm's frequency f0 in bins: the centroid of its peak's upper half."""
        power = np.mean(np.abs(self.spectra[self.band]) ** 2, axis=1)
        return float(
            np.average(self.band, weights=np.maximum(power - power.max() / 2, 0))
        )

    def _bin(self, multiple: float) -> int:
        """Return the bin nearest to a multiple of f0."""
        return round(multiple * self.centre)

    def _peaks(
        self, rows: range, first: int, sums_on_multiples: bool = False
    ) -> list[tuple[int, int]]:
        """Return the significant peaks along f2, strongest first.

        f1 is searched in the bins ``rows``, and f2 from the bin ``first`` upwards.
        ``sums_on_multiples`` keeps only cells whose f1 + f2 is a multiple of f0.
        """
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
        near_f0 = np.abs(np.array(columns) / self.centre - 1) <= 0.1
        n_tested = np.isfinite(score).sum(axis=0)
        n_cells = np.where(near_f0, n_tested @ near_f0, n_tested @ ~near_f0)
        threshold = _OVERLAP * np.log(2 * np.maximum(n_cells, 1) / self.alpha)
        score = np.nan_to_num(score)
        # Significance is flat across a strong peak, so the bispectrum places it.
        height = np.where(score > threshold, total, 0)
        profile = np.r_[0, height.max(axis=0), 0]
        peak_columns = find_peaks(profile, distance=max(1, 0.6 * self.centre))[0] - 1
        cells = [(int(height[:, j].argmax()), j) for j in peak_columns]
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
        """Return the distance of a bin from the nearest multiple of f0, over f0."""
        return abs(k / self.centre - np.round(k / self.centre))

    def bic(self, i: int, j: int) -> float:
        """Return the bicoherence with f1 at the bin ``i`` and f2 at the bin ``j``."""
        cell = range(i, i + 1), range(j, j + 1)
        return bicoherence(self.spectra, self.spectra, *cell).item()

    def aac(self, i: int, j: int) -> float:
        """Return the amplitude correlation of two bins; NaN beyond the last bin."""
        if j >= len(self.spectra):
            return np.nan
        cell = range(i, i + 1), range(j, j + 1)
        return amplitude_coupling(self.spectra, self.spectra, *cell).item()

    def ppc(self, j: int) -> tuple[float, float]:
        """Return the phase coupling of the rhythm with a bin, and its p-value."""
        if j >= len(self.spectra):
            return np.nan, 1.0
        warped = warp(
            self.spectra[self._bin(1)].astype(complex), round(j / self.centre)
        )
        products = warped * self.spectra[j].conj()
        total, moduli = np.abs(products.sum()), np.abs(products)
        pvalue = np.exp(-(total**2) / (moduli**2).sum() / _OVERLAP)
        return float(total / moduli.sum()), float(pvalue)

    def is_locked(self, i: int, j: int) -> bool:
        """Tell whether a peak's high frequencies may follow the waveform's phase.

        A high harmonic loses its lock to the rhythm's own noisy phase, but not to
        the harmonics at about half its frequency.
        """
        if j < _LOWEST_CARRIER * self.centre:
            return True
        multiples = {round(k / self.centre) for k in (j, i + j)}
        locking = [self.ppc(self._bin(k))[0] for k in multiples]
        sum_bin = i + j
        # Bicoherence of the pairs of bins that add up to f1 + f2, each near its half.
        lower = np.arange(max(round(0.35 * sum_bin), self._bin(1.5)), sum_bin // 2 + 1)
        triples = (
            self.spectra[lower]
            * self.spectra[sum_bin - lower]
            * self.spectra[sum_bin].conj()
        )
        locking += (np.abs(triples.sum(axis=1)) / np.abs(triples).sum(axis=1)).tolist()
        # By chance, the largest of these values is about twice a single value. Allow
        # for that, and call a peak unlocked only if locking would have shown.
        chance = 2 * np.sqrt(2 * _OVERLAP / self.spectra.shape[1])
        strength = self.bic(i, j)
        best_locking = np.nanmax(locking)
        return bool(
            best_locking > max(_UNLOCKED * strength, 1.3 * chance)
            or strength < 1.8 * chance
        )

    @cached_property
    def unlocked(self) -> list[tuple[int, int]]:
        """The peaks of a carrier that the rhythm only modulates."""
        return [peak for peak in self.peaks if not self.is_locked(*peak)]

    def carrier(self, peaks: list[tuple[int, int]]) -> tuple[float, float]:
        """Return the range in Hz around a carrier's peaks, to half their height."""
        row = peaks[0][0]
        columns = [j for _, j in peaks]
        f0 = self._bin(1)
        reach = range(max(1, min(columns) - f0), max(columns) + f0 + 1)
        heights = bicoherence(self.spectra, self.spectra, range(row, row + 1), reach)
        profile = np.nan_to_num(heights[0, :, 0])
        upper_half = np.array(reach)[profile >= profile.max() / 2]
        # A carrier at f has peaks at f2 = f - f0 and f2 = f.
        ends = sorted(
            [upper_half[0] + self.centre * 0.75, upper_half[-1] + self.centre * 0.25]
        )
        return ends[0] * self.spacing, ends[1] * self.spacing

    def verdict(self) -> tuple[str, str]:
        """Return the verdict and the reason for it."""
        locked = [peak for peak in self.peaks if peak not in self.unlocked]
        if self.unlocked and self._judged(locked)[0] == "harmonic":
            return "both", "harmonics, and a modulated carrier that is not locked"
        return self._judged(self.peaks)

    def _judged(self, peaks: list[tuple[int, int]]) -> tuple[str, str]:
        """Return the verdict and its reason from some peaks, never ``"both"``."""
        if not peaks:
            return "none", "no significant bicoherence at the rhythm"
        # The multiples of f0 at which f2 has a peak. A peak at the multiple k
        # couples the rhythm with f1 + f2 = (k + 1) f0.
        multiples = {
            round(j / self.centre) for _, j in peaks if self.misfit(j) <= _ON_MULTIPLE
        }
        f0, twice_f0, thrice_f0 = (self._bin(k) for k in (1, 2, 3))
        chance = np.sqrt(_OVERLAP / self.spectra.shape[1])  # a correlation's spread
        if 2 in multiples and not {1, 2, 3} <= multiples:
            first_peak, second_peak = self.bic(f0, f0), self.bic(f0, twice_f0)
            first_is_weaker = first_peak < _CLEARLY_WEAKER * second_peak
            upper_pair_couples_more = (
                self.aac(twice_f0, thrice_f0) - self.aac(f0, twice_f0) > 3 * chance
            )
            if first_is_weaker and upper_pair_couples_more:
                return "non-harmonic", "a carrier at twice the rhythm, modulated by it"
            if first_is_weaker and 1 in multiples:
                return "ambiguous", "the second peak is stronger than the first"
        if 1 not in multiples:
            if multiples == {2} and len(peaks) == 1:
                return "ambiguous", "a lone peak, as a third harmonic would give"
            involved = {k + up for k in multiples for up in (0, 1)}
            if any(
                self.ppc(self._bin(k))[1] < self.alpha / len(involved) for k in involved
            ):
                return "ambiguous", "phase coupling, but no peak at twice the rhythm"
            return (
                "non-harmonic",
                "the rhythm modulates a carrier that is not locked to it",
            )
        if self.misfit(peaks[0][1]) > _ON_MULTIPLE:
            return "ambiguous", "a harmonic, but the strongest peak is at no multiple"
        if self.ppc(twice_f0)[1] > self.alpha:
            return "ambiguous", "a peak at twice the rhythm without phase coupling"
        amplitude = np.abs(self.spectra[f0])
        if len(multiples) > 2:
            return "harmonic", "more than two peaks at multiples of the rhythm"
        # Phase slips at low amplitude give a little AAC even with unrelated envelopes.
        if self.aac(f0, twice_f0) > max(2 * chance, self.bic(f0, f0) ** 2 / 2):
            return "harmonic", "phase and amplitude coupling with twice the rhythm"
        if amplitude.std() < _STEADY * amplitude.mean():
            return "harmonic", "phase coupling of a steady rhythm with its double"
        return "ambiguous", "phase coupling without amplitude coupling"

    def row(self) -> VerdictRow:
        """Return the verdict and its evidence, with frequencies in Hz."""
        verdict, reason = self.verdict()
        f0 = self._bin(1)
        carrier = (np.nan, np.nan)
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
            "bicoherence": self.bic(f0, f0),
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
