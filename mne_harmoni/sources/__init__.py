"""The spatial correction: unmix the sources of harmonics, and find their partners."""

from ._estimator import HarmonicSources
from ._reading import read_harmonic_sources

__all__ = ["HarmonicSources", "read_harmonic_sources"]
