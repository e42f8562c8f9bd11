"""How far a rhythm's waveform is from a sine."""

from ._shape import waveform_shape

__all__ = ["waveform_shape"]
