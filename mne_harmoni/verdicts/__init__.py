"""Whether a channel's coupling is harmonic, and whether it is an artefact."""

from ._artifacts import artifact_match
from ._classify import classify_coupling

__all__ = ["artifact_match", "classify_coupling"]
