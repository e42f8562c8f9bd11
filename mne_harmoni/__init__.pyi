from . import datasets, simulation, stats
from .bands import find_fundamental
from .connectivity import harmonic_networks, mn_connectivity
from .correction import fit_harmonics, remove_harmonics
from .labels import label_time_courses

__version__: str
__all__ = [
    "datasets",
    "find_fundamental",
    "fit_harmonics",
    "harmonic_networks",
    "label_time_courses",
    "mn_connectivity",
    "remove_harmonics",
    "simulation",
    "stats",
]
