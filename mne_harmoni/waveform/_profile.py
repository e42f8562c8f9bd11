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
    """One signal, in its own unit."""

    name: str
    fundamental: Band
    freqs: Array
    power: Array
    phases: Array
    cycle: Array


def profiles_of(recording: Recording, fundamental: Band) -> list[Profile]:
    """Measure each channel, up to its fourth harmonic or the data's low-pass."""
    recording, (low, high) = recording.for_bands({1: fundamental}), fundamental
    spectrum = recording.spectrum(20 / low)
    freqs, powers = spectrum.freqs, spectrum.power * recording.scale[:, None] ** 2
    near = (freqs > low / 4) & (freqs < min(2.2 * (low + high), recording.passband[1]))
    phases, cycles = mean_cycles(recording, fundamental)
    return [
        Profile(name, fundamental, freqs[near], power[near], phases, cycle)
        for name, power, cycle in zip(recording.names, powers, cycles, strict=True)
    ]


def before_and_after(
    before: Inst, after: Inst, fundamental: Fundamental, pick: str | int | None
) -> tuple[Profile, Profile]:
    """Return one channel's profiles without and with a correction."""
    if pick is None:
        old, new = (Recording.open(one) for one in (before, after))
        kept = divide(
            *(r.spectrum(1).power * r.units[:, None] ** 2 for r in (new, old))
        )
        pick = old.names[np.nan_to_num(kept, nan=np.inf).min(axis=1).argmin()]
    first = Recording.open(before, [pick])
    if first.flat.any():
        raise InputError(
            f"The channel {first.names[0]!r} is flat, so there is nothing to draw."
        )
    band = resolve_bands(first, fundamental, [], None)[1]
    second = Recording.open(after, first.names)
    return profiles_of(first, band)[0], profiles_of(second, band)[0]
