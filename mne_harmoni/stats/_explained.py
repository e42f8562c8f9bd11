"""How much of a network's coupling a correction explains, with an interval."""

import numpy as np
from scipy import special

from .._signal.blocks import variance
from .._utils.types import Array
from ..connectivity._measurement import Measurement
from ..connectivity._pairs import Pairs


def explained_share(
    before: Measurement, after: Measurement
) -> tuple[float, float, float]:
    """Return the share that is gone, and its 95% limits; NaN if there was nothing.

    The coupling is the sum over edges of the squared coherence less its noise floor's.
    The limits are the delta method's, with the denominator at its own lower limit.
    """
    (whole, errors, count), (left, others, _) = _excess(before), _excess(after)
    if not whole > 0:
        return np.nan, 0.0, 1.0
    ratio, t = left / whole, special.stdtrit(count, 0.975)
    # A sum of squares has an error that grows with it, and its root does not.
    least = max(whole - t * np.sqrt(variance(errors)) / 2, 0) ** 2 / whole
    reach = t * np.sqrt(variance(others - ratio * errors)) / least if least else np.inf
    share = float(np.clip(1 - ratio, 0, 1))
    return share, float(max(share - reach, 0)), float(min(share + reach, 1))


def _excess(job: Measurement) -> tuple[float, Array, float]:
    """Return the coupling, its errors, and how many independent ones they are worth."""
    (network,), excerpts, coef = job.networks, job.excerpts(), job.correction.coef
    pairs = Pairs.full(len(job.recording.names))
    ends = excerpts.ends(network, pairs, coef, fitted=False)
    values = pairs.products(ends.seeds, ends.targets) / ends.seeds.shape[1]
    values *= (between := pairs.seeds != pairs.targets)
    errors, floor = np.zeros(len(ends.blocks)), np.zeros(len(values))
    for some, own in ends.errors():
        errors += 2 * (own @ values[some].conj()).real
        floor[some] = variance(own)
    if network.is_regressed:
        floor = excerpts.ends(network, pairs, coef).floor() ** 2
    excess = np.vdot(values, values).real - floor @ between
    return float(excess), errors, ends.blocks.n_independent
