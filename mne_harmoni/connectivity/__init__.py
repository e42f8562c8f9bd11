"""m:n coupling between channels, before and after harmonic correction."""

from ._networks import harmonic_networks, mn_connectivity
from ._over_time import coupling_over_time

__all__ = ["coupling_over_time", "harmonic_networks", "mn_connectivity"]
