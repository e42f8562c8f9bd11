"""Spatial filters that find coupled sources without a head model."""

from ._gcfd import GCFD

__all__ = ["GCFD"]
