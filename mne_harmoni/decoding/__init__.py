"""scikit-learn's transformers: coupled sources without a head model, and cleaning."""

from ._gcfd import GCFD
from ._remover import HarmonicRemover

__all__ = ["GCFD", "HarmonicRemover"]
