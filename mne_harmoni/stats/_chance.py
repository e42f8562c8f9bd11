"""What chance alone gives a network, and how to even that out between networks."""

from math import gcd
from numbers import Integral

import numpy as np
from scipy import special

from .._graphs.graph import Graph
from .._signal.blocks import RADIUS
from .._utils.types import Array

# Measured on pink noise: warping by k widens a band as this power of k, and the PLV
# has this share of the coherence's variance.
_WIDENING, _PLV = 0.65, 0.77
#: What evening out chance adds to an edge is known only this well: from measured
#: levels, and from durations and bands alone.
UNCERTAIN, ROUGH = 0.1, 0.25
#: The largest share of the power that it takes from an edge which a correction is taken
#: to leave. It stands in where the correction has no estimate of its own.
REMNANT = 0.25


def chance_level(graph: Graph) -> float:
    """Return the root mean square of edges by chance, from duration and bands alone.

    NaN if those are unknown. ``graph.chance`` is measured, and is closer.
    """
    attrs = graph.attrs
    if not {"duration", "bands", "ratio", "method"} <= set(attrs):
        return np.nan
    m, n = map(int, attrs["ratio"])
    widths = np.diff(np.reshape(attrs["bands"], (2, 2)))[:, 0]
    widths = widths * (np.array([n, m]) / gcd(m, n)) ** _WIDENING
    share = (
        0.5 if "imcoh" in attrs["method"] else _PLV if attrs["method"] == "plv" else 1
    )
    # Each epoch holds at least one independent sample, however short its window is.
    count = attrs.get("n_epochs_used")
    count = count if isinstance(count, Integral) else 1
    x = attrs["duration"] * np.sqrt(np.mean(widths**2)) / count
    ends = -np.expm1(-np.pi * x**2) / np.pi
    return float(np.sqrt(share * (x * special.erf(np.pi**0.5 * x) - ends) / count) / x)


def residual_power(graph: Graph, most: float = REMNANT) -> Array:
    """Return the square of the bias that a correction may have left in each edge."""
    if graph.uncorrected is None:
        return np.zeros(graph.values.shape)
    limit = most * np.fmax(graph.uncorrected**2 - graph.strength**2, 0)
    if graph.residual_bias is None:
        return limit
    return np.fmin((RADIUS * graph.residual_bias) ** 2, limit)


def with_noise(values: Array, noise: Array, signed: bool) -> Array:
    """Return the expected size of edges once noise of that root mean square is added.

    The noise is real for ``signed`` measures and complex otherwise. This gives a long
    recording the mean that a short one of the same person would have.
    """
    if not (some := noise > 0).any():
        return values
    x = values / np.where(some, noise, 1)
    half = x**2 / 2
    if signed:
        size = np.sqrt(2 / np.pi) * np.exp(-half) + x * special.erf(x / 2**0.5)
    else:
        size = (1 + x**2) * special.i0e(half) + x**2 * special.i1e(half)
        size *= np.pi**0.5 / 2
    return np.where(some, noise * size, values)
