"""The sources of harmonics: find them, remove them, and measure their power."""

from ._correction import fit_harmonics, remove_harmonics
from ._estimator import HarmonicSources
from ._fitted import read_harmonic_sources
from ._labels import label_time_courses
from ._power import harmonic_power
from ._rhythms import find_rhythms

__all__ = [
    "HarmonicSources",
    "find_rhythms",
    "fit_harmonics",
    "harmonic_power",
    "label_time_courses",
    "read_harmonic_sources",
    "remove_harmonics",
]
