"""m:n coupling between channels, before and after harmonic correction."""

from ._networks import harmonic_networks, mn_connectivity

__all__ = ["harmonic_networks", "mn_connectivity"]
