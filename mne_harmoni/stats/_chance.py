"""What chance alone gives a network, and how to even that out between networks."""

from math import gcd

import numpy as np
from scipy import special

from .._graphs.graph import Graph
from .._utils.types import Array

# Measured on pink noise: warping by k widens a band as this power of k, and the PLV
# has this share of the coherence's variance.
_WIDENING, _PLV = 0.65, 0.77


def chance_level(graph: Graph) -> float:
    """Return the root mean square of a network's edges by chance; NaN if unknown."""
    attrs = graph.attrs
    if not {"duration", "bands", "ratio", "method"} <= set(attrs):
        return np.nan
    m, n = map(int, attrs["ratio"])
    widths = np.diff(np.reshape(attrs["bands"], (2, 2)))[:, 0]
    widths = widths * (np.array([n, m]) / gcd(m, n)) ** _WIDENING
    share = (
        0.5 if "imcoh" in attrs["method"] else _PLV if attrs["method"] == "plv" else 1
    )
    return float(np.sqrt(share / attrs["duration"] / np.sqrt(np.mean(widths**2))))


def with_noise(values: Array, noise: float, signed: bool) -> Array:
    """Return the expected size of edges once noise of that root mean square is added.

    The noise is real for ``signed`` measures and complex otherwise. This gives a long
    recording the mean that a short one of the same person would have.
    """
    if not noise:
        return values
    x = values / noise
    if signed:
        return noise * (
            np.sqrt(2 / np.pi) * np.exp(-(x**2) / 2) + x * special.erf(x / 2**0.5)
        )
    half = x**2 / 2
    return (
        noise
        * np.pi**0.5
        / 2
        * ((1 + x**2) * special.i0e(half) + x**2 * special.i1e(half))
    )
