"""Fit and remove the harmonics of each channel's own rhythm, as Harmoni does.

``x`` is a channel's analytic fundamental, ``w`` the warp of ``x``, and ``y`` the
harmonic's band. See "Harmoni" in doc/methods.rst.
"""

from collections.abc import Callable, Mapping

import numpy as np

from .._signal.analytic import divide, inner, unit, warp
from .._signal.bandpass import Block, FilterBank
from .._signal.regression import corrected_band, without_harmonic
from .._utils.types import Array, Band
from .outputs import overwrite
from .recording import Recording

_N_ORDERS = 5  # of the mean cycle's Fourier series


def fit_coef(
    recording: Recording,
    bands: Mapping[int, Band],
    clean: Callable[[Block, FilterBank], Block] = lambda block, bank: block,
) -> dict[int, Array]:
    """Return each channel's coefficient ``<y conj(w)> / <|w|^2>``, by multiple.

    ``clean`` is applied to each block before the fit. Flat channels get NaN.
    """
    power = np.zeros(len(recording.names))
    products = {k: np.zeros(len(power), complex) for k in bands if k > 1}
    bank = recording.thin_bank(bands, bands)
    for filtered in recording.blocks(bank, margins=False):
        block = clean(filtered, bank)
        sqrt_weights = np.sqrt(block.weights).astype(np.float32)
        x = block.signals[1][:, block.core] * sqrt_weights
        power += inner(x, x).real
        for k, total in products.items():
            total += inner(block.signals[k][:, block.core] * sqrt_weights, warp(x, k))
    return {k: divide(total, power) for k, total in products.items()}


def subtract_own_harmonics(
    recording: Recording,
    bands: Mapping[int, Band],
    output: str,
    coef: Mapping[int, Array] | None,
    n_window: int | None = None,
) -> None:
    """Subtract each channel's own harmonics in place, a few channels at a time.

    With ``output="broadband"`` the rest of the signal stays. Otherwise a channel
    becomes its corrected harmonic band, real for ``"band"`` and else analytic, and is 0
    outside the clean spans. ``coef`` is from ``fit_coef``; if it is None, the
    coefficients are fitted in a sliding window of ``n_window`` samples.
    """
    subtract = without_harmonic if output == "broadband" else corrected_band
    banks = {
        k: FilterBank(recording.sfreq, {1: bands[1], k: bands[k]}, bands[1])
        for k in sorted(set(bands) - {1})
    }
    for rows, data in recording.by_rows("Removing harmonics"):
        for k, bank in banks.items():
            c = None if coef is None else np.nan_to_num(coef[k][rows])
            data = subtract(data, recording.scale[rows], bank, c, n_window)
        if output == "band":
            data = [span.real for span in data]
        overwrite(recording, rows, data, clear=output != "broadband")
    if output != "broadband" and recording.flat.any():
        overwrite(recording, np.flatnonzero(recording.flat), [], clear=True)


def mean_cycles(recording: Recording, fundamental: Band) -> tuple[Array, Array]:
    """Return phases in radians, and each channel's mean waveform at those phases.

    The waveforms have the shape (n_channels, n_phases), and the data's units. Each is a
    Fourier series in the phase of the channel's rhythm, weighted by the rhythm's
    amplitude.
    """
    bank = FilterBank(recording.sfreq, {1: fundamental}, fundamental)
    n_orders = min(_N_ORDERS, int(recording.sfreq / 2 / np.mean(fundamental)))
    series = np.zeros((len(recording.names), n_orders), complex)
    weight = np.zeros((len(series), 1))
    for span in recording.spans:
        data = recording.read(span)
        x = bank.analytic(data, recording.scale)[1]
        amplitude = np.abs(x)
        inverse_phasor = unit(x).conj()
        demodulated = amplitude * (data - data.mean(axis=1, keepdims=True))
        for k in range(n_orders):
            demodulated = demodulated * inverse_phasor
            series[:, k] += 2 * demodulated.sum(axis=1)
        weight += amplitude.sum(axis=1, keepdims=True)
    phases = np.linspace(-np.pi, np.pi, 101)
    waves = np.exp(1j * np.outer(np.arange(1, n_orders + 1), phases))
    return phases, divide((series @ waves).real, weight)
