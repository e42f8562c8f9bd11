from . import datasets, simulation, stats, viz
from .bands import find_fundamental
from .connectivity import harmonic_networks, mn_connectivity
from .correction import fit_harmonics, remove_harmonics
from .ghosts import bundle_edges, classify_edges, label_leakage
from .labels import label_time_courses
from .report import add_to_report

__version__: str
__all__ = [
    "add_to_report",
    "bundle_edges",
    "classify_edges",
    "datasets",
    "find_fundamental",
    "fit_harmonics",
    "harmonic_networks",
    "label_leakage",
    "label_time_courses",
    "mn_connectivity",
    "remove_harmonics",
    "simulation",
    "stats",
    "viz",
]
