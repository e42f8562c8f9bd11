"""One fundamental for a person whose rhythm moves between recordings or conditions."""

from collections.abc import Iterable

import numpy as np

from .._utils.types import Band

#: Shares of the frequency: how far a peak may lie from the common one and still be the
#: same rhythm, and the widest band, which keeps clear of its harmonic's.
_REACH, _WIDEST = 0.25, 0.65


def covering(common: Band, bands: Iterable[Band], n: int) -> Band:
    """Widen a band so that the harmonic's band holds the harmonic of each other band.

    A harmonic moves ``n`` times as far as its rhythm, and its band is only as wide as
    the rhythm's. At that band's edge, half of it would stay.
    """
    near = [b for b in bands if abs(np.mean(b) / np.mean(common) - 1) <= _REACH]
    if len(near) < 2:
        return common
    centres, narrowest = np.mean(near, axis=1), np.ptp(near, axis=1).min()
    width, centre = narrowest + n * np.ptp(centres), (min(centres) + max(centres)) / 2
    width = min(max(width, np.ptp(common)), _WIDEST * centre)
    return round(float(centre - width / 2), 2), round(float(centre + width / 2), 2)
