"""The shape of a signal's waves, and whether its coupling is harmonic."""

from ._comodulogram import comodulogram
from ._conditions import (
    RebuiltWaveform,
    harmonic_conditions,
    joint_frequency,
    rebuild_waveform,
)
from ._shape import waveform_shape
from ._tones import two_tone_map
from ._verdicts import artifact_match, classify_coupling

__all__ = [
    "RebuiltWaveform",
    "artifact_match",
    "classify_coupling",
    "comodulogram",
    "harmonic_conditions",
    "joint_frequency",
    "rebuild_waveform",
    "two_tone_map",
    "waveform_shape",
]
