"""The sources of harmonics: find them, remove them, and measure their power."""

from ._bursts import find_bursts
from ._correction import fit_harmonics, remove_harmonics
from ._effect import harmonic_effect
from ._effect_result import HarmonicEffect
from ._estimator import HarmonicSources
from ._fitted import read_harmonic_sources
from ._labels import label_time_courses
from ._power import harmonic_power
from ._rhythms import find_rhythms

__all__ = [
    "HarmonicEffect",
    "HarmonicSources",
    "find_bursts",
    "find_rhythms",
    "fit_harmonics",
    "harmonic_effect",
    "harmonic_power",
    "label_time_courses",
    "read_harmonic_sources",
    "remove_harmonics",
]
