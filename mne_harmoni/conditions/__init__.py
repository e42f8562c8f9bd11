"""What counts as a harmonic, judged by instantaneous frequency."""

from ._conditions import (
    RebuiltWaveform,
    harmonic_conditions,
    joint_frequency,
    rebuild_waveform,
)

__all__ = [
    "RebuiltWaveform",
    "harmonic_conditions",
    "joint_frequency",
    "rebuild_waveform",
]
