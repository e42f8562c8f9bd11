"""One signal's spectrum and mean cycle."""

from dataclasses import dataclass

import numpy as np

from .._data.archive import archived
from .._data.bands import Fundamental, resolve_bands
from .._data.own_harmonics import mean_cycles
from .._data.recording import Recording
from .._signal.analytic import divide
from .._utils.errors import InputError
from .._utils.types import Array, Band, Inst


@archived
@dataclass(frozen=True)
class Profile:
    """One signal's spectrum and mean cycle, in the signal's unit."""

    name: str
    fundamental: Band
    #: In Hz, shape (n_freqs,).
    freqs: Array
    #: The power spectrum, shape (n_freqs,).
    power: Array
    #: The rhythm's phase from -pi to pi, both included, shape (n_phases,).
    phases: Array
    #: The signal's mean at each phase, shape (n_phases,).
    cycle: Array


def profiles_of(recording: Recording, fundamental: Band) -> list[Profile]:
    """Return each channel's profile, up to its fourth harmonic or the low-pass."""
    recording = recording.for_bands({1: fundamental})
    low, high = fundamental
    spectrum = recording.spectrum(20 / low)
    freqs = spectrum.freqs
    powers = spectrum.power * recording.scale[:, None] ** 2
    in_range = (freqs > low / 4) & (
        freqs < min(2.2 * (low + high), recording.passband[1])
    )
    phases, cycles = mean_cycles(recording, fundamental)
    return [
        Profile(name, fundamental, freqs[in_range], power[in_range], phases, cycle)
        for name, power, cycle in zip(recording.names, powers, cycles, strict=True)
    ]


def before_and_after(
    before: Inst, after: Inst, fundamental: Fundamental, pick: str | int | None
) -> tuple[Profile, Profile]:
    """Return one channel's profiles before and after a correction.

    If ``pick`` is None, it is the channel that keeps the smallest share of its power at
    any frequency.
    """
    if pick is None:
        old, new = Recording.open(before), Recording.open(after)
        share_kept = divide(
            new.spectrum(1).power * new.units[:, None] ** 2,
            old.spectrum(1).power * old.units[:, None] ** 2,
        )
        pick = old.names[np.nan_to_num(share_kept, nan=np.inf).min(axis=1).argmin()]
    original = Recording.open(before, [pick])
    if original.flat.any():
        raise InputError(
            f"The channel {original.names[0]!r} is flat, so there is nothing to draw."
        )
    band = resolve_bands(original, fundamental, [], None)[1]
    corrected = Recording.open(after, original.names)
    return profiles_of(original, band)[0], profiles_of(corrected, band)[0]
