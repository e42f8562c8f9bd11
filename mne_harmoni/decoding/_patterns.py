"""The pairs' patterns in the data's units, and how alike each pair's two are."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._recording.recording import Recording
from .._utils.types import Array


class Patterns(NamedTuple):
    """Filters and patterns are (2, pair, channel); the rest is by pair."""

    filters: Array
    patterns: Array
    #: 1 - |cosine| of the two patterns.
    divergence: Array
    #: The same between the second pattern and the first one's signal subspace.
    outside: Array


def in_units(
    recording: Recording, filters: Array, patterns: Array, own: Sequence[Array]
) -> Patterns:
    """Convert from units of the recording's scale, and make each peak positive."""
    units = recording.units
    patterns = patterns * units
    # Tesla must count as much as volts in a cosine.
    types = np.array(recording.items[0].get_channel_types(recording.names))
    sizes = np.array(
        [np.sqrt(np.mean(patterns[..., types == kind] ** 2)) or 1 for kind in types]
    )
    even = patterns / sizes
    signs = np.sign(np.take_along_axis(even, np.abs(even).argmax(axis=2)[..., None], 2))
    even /= np.linalg.norm(even, axis=2, keepdims=True)
    inside = [
        np.linalg.norm(second @ np.linalg.qr((space * units / sizes).T).Q)
        for space, second in zip(own, even[1], strict=True)
    ]
    return Patterns(
        signs * filters / recording.scale,
        signs * patterns,
        np.maximum(1 - np.abs(np.vecdot(*even)), 0),
        1 - np.array(inside),
    )
