"""m:n coupling between channels, before and after harmonic correction."""

from ._ghosts import bundle_edges, classify_edges, label_leakage
from ._networks import harmonic_networks, mn_connectivity
from ._over_time import coupling_over_time
from ._scan import scan_coupling

__all__ = [
    "bundle_edges",
    "classify_edges",
    "coupling_over_time",
    "harmonic_networks",
    "label_leakage",
    "mn_connectivity",
    "scan_coupling",
]
