"""Each channel's own harmonics: their fit, their removal and their mean cycle."""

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
    """Return ``<y conj(w)> / <|w|^2>`` by harmonic and channel, after any cleaning."""
    power = np.zeros(len(recording.names))
    products = {k: np.zeros(len(power), complex) for k in bands if k > 1}
    bank = recording.thin_bank(bands, bands)
    for block in (clean(one, bank) for one in recording.blocks(bank, margins=False)):
        root = np.sqrt(block.weights).astype(np.float32)
        x = block.signals[1][:, block.core] * root
        power += inner(x, x).real
        for k, total in products.items():
            total += inner(block.signals[k][:, block.core] * root, warp(x, k))
    return {k: divide(total, power) for k, total in products.items()}


def subtract_own_harmonics(
    recording: Recording,
    bands: Mapping[int, Band],
    output: str,
    coef: Mapping[int, Array] | None,
    n_window: int | None = None,
) -> None:
    """Subtract each channel's own harmonics in place, a few channels at a time."""
    subtract = without_harmonic if output == "broadband" else corrected_band
    banks = {
        k: FilterBank(recording.sfreq, {1: bands[1], k: bands[k]}, bands[1])
        for k in sorted(set(bands) - {1})
    }
    for rows, data in recording.by_rows("Removing harmonics"):
        for k, bank in banks.items():
            c = None if coef is None else np.nan_to_num(coef[k][rows])
            data = subtract(data, recording.scale[rows], bank, c, n_window)
        data = [span.real for span in data] if output == "band" else data
        overwrite(recording, rows, data, clear=output != "broadband")
    if output != "broadband" and recording.flat.any():
        overwrite(recording, np.flatnonzero(recording.flat), [], clear=True)


def mean_cycles(recording: Recording, fundamental: Band) -> tuple[Array, Array]:
    """Return phases, and each channel's mean value at each phase of its rhythm.

    The mean is a Fourier series in the phase, weighted by the rhythm's amplitude.
    """
    bank = FilterBank(recording.sfreq, {1: fundamental}, fundamental)
    n_orders = min(_N_ORDERS, int(recording.sfreq / 2 / np.mean(fundamental)))
    series = np.zeros((len(recording.names), n_orders), complex)
    weight = np.zeros((len(series), 1))
    for span in recording.spans:
        data = recording.read(span)
        x = bank.analytic(data, recording.scale)[1]
        size, back = np.abs(x), unit(x).conj()
        turned = size * (data - data.mean(axis=1, keepdims=True))
        for k in range(n_orders):
            turned = turned * back
            series[:, k] += 2 * turned.sum(axis=1)
        weight += size.sum(axis=1, keepdims=True)
    phases = np.linspace(-np.pi, np.pi, 101)
    waves = np.exp(1j * np.outer(np.arange(1, n_orders + 1), phases))
    return phases, divide((series @ waves).real, weight)
