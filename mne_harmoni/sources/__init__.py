"""The spatial correction: unmix the sources of harmonics, and find their partners."""

from ._estimator import HarmonicSources, read_harmonic_sources

__all__ = ["HarmonicSources", "read_harmonic_sources"]
