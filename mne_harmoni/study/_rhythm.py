"""Choose a common band for a rhythm whose peak moves between recordings."""

from collections.abc import Iterable

import numpy as np

from .._utils.types import Band

#: How far a peak may lie from the common peak and still be the same rhythm, as a
#: fraction of the common peak's frequency.
_MAX_SHIFT = 0.25
#: The width of the widest band, as a fraction of its centre frequency. This keeps the
#: band clear of its harmonic's band.
_MAX_WIDTH = 0.65


def covering(common: Band, bands: Iterable[Band], n: int) -> Band:
    """Return a fundamental band whose harmonic band covers the harmonics of all peaks.

    ``common`` is the band around the peak of all data, and ``bands`` are those of the
    single recordings or conditions, all in Hz.

    A harmonic moves ``n`` times as far as its rhythm, but its band is only as wide as
    the rhythm's. At the edge of that band, half of the harmonic would not be removed.
    """
    nearby = [
        band for band in bands if abs(np.mean(band) / np.mean(common) - 1) <= _MAX_SHIFT
    ]
    if len(nearby) < 2:
        return common
    centres = np.mean(nearby, axis=1)
    narrowest = np.ptp(nearby, axis=1).min()
    width = narrowest + n * np.ptp(centres)
    centre = (min(centres) + max(centres)) / 2
    width = min(max(width, np.ptp(common)), _MAX_WIDTH * centre)
    return round(float(centre - width / 2), 2), round(float(centre + width / 2), 2)
