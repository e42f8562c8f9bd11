"""The mean cycle of each channel's rhythm."""

import numpy as np

from .._signal.bandpass import FilterBank
from .._signal.phase import divide, unit
from .._utils.types import Array, Band
from .recording import Recording


def mean_cycles(
    recording: Recording, fundamental: Band, n_orders: int = 5
) -> tuple[Array, Array]:
    """Return phases, and each channel's mean value at each phase of its rhythm.

    The mean is a Fourier series in the phase, weighted by the rhythm's amplitude.
    """
    bank = FilterBank(recording.sfreq, {1: fundamental}, fundamental)
    n_orders = min(n_orders, int(recording.sfreq / 2 / np.mean(fundamental)))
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
