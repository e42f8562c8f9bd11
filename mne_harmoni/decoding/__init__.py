"""Transformers for scikit-learn: find coupled sources, and remove harmonics."""

from ._gcfd import GCFD
from ._remover import HarmonicRemover

__all__ = ["GCFD", "HarmonicRemover"]
