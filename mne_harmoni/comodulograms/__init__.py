"""Coupling between all pairs of frequencies within each channel."""

from ._comodulogram import comodulogram

__all__ = ["comodulogram"]
