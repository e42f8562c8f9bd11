"""A rhythm's mean cycle."""

import numpy as np

from .._signal.bandpass import FilterBank
from .._signal.types import Array, Band
from .recording import Recording


def mean_cycle(
    recording: Recording, fundamental: Band, n_orders: int = 5
) -> tuple[Array, Array]:
    """Return phases, and the first channel's mean value at each phase of the rhythm.

    The mean is a Fourier series in the phase, weighted by the rhythm's amplitude.
    """
    bank = FilterBank(recording.sfreq, {1: fundamental}, fundamental)
    orders = np.arange(
        1, min(n_orders, int(recording.sfreq / 2 / np.mean(fundamental))) + 1
    )
    series, weight = np.zeros(len(orders), complex), 0.0
    for span in recording.spans:
        data = recording.read(span)[:1]
        x = bank.analytic(data, recording.scale[:1])[1][0]
        centred = np.abs(x) * (data[0] - data.mean())
        series += [2 * centred @ np.exp(-1j * k * np.angle(x)) for k in orders]
        weight += np.abs(x).sum()
    phases = np.linspace(-np.pi, np.pi, 101)
    return phases, (np.exp(1j * np.outer(phases, orders)) @ series).real / (
        weight or np.nan
    )
