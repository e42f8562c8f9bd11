"""One signal's spectrum and mean cycle."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._recording.recording import Recording
from .._signal.bandpass import FilterBank
from .._utils.types import Array, Band, Inst
from ..bands._choice import Fundamental, resolve_bands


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


@dataclass(frozen=True)
class Profile:
    """The first channel of a recording, in its own unit."""

    name: str
    fundamental: Band
    freqs: Array
    power: Array
    phases: Array
    cycle: Array

    @classmethod
    def of(cls, recording: Recording, fundamental: Band) -> Profile:
        """Measure it, up to its fourth harmonic or the data's low-pass."""
        recording, (low, high) = recording.for_bands({1: fundamental}), fundamental
        spectrum = recording.spectrum(20 / low)
        freqs, power = spectrum.freqs, spectrum.power[0] * recording.scale[0] ** 2
        near = (freqs > low / 4) & (
            freqs < min(2.2 * (low + high), recording.passband[1])
        )
        cycle = mean_cycle(recording, fundamental)
        return cls(recording.names[0], fundamental, freqs[near], power[near], *cycle)


def before_and_after(
    before: Inst, after: Inst, fundamental: Fundamental, pick: str | int
) -> tuple[Profile, Profile]:
    """Return one channel's profiles without and with a correction."""
    first = Recording.open(before, [pick])
    if first.flat.any():
        raise ValueError(
            f"The channel {first.names[0]!r} is flat, so there is nothing to draw."
        )
    band = resolve_bands(first, fundamental, [], None)[1]
    return Profile.of(first, band), Profile.of(Recording.open(after, first.names), band)


def profiles_of(
    inst: Inst, fundamental: Band, most: int | None = None
) -> list[Profile]:
    """Return the profile of each channel."""
    recording = Recording.open(inst)
    return [
        Profile.of(Recording.open(recording.items, [name]), fundamental)
        for name in recording.names[:most]
    ]
