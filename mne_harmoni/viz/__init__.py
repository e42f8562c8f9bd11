"""Figures of networks, harmonics and simulations, with matplotlib alone."""

from ..connectivity._scan_table import plot_scan
from ..sources._power_table import plot_harmonic_power, plot_power_over_time
from ..sources._rhythm_table import plot_rhythms
from ..stats._curves import plot_fpr, plot_roc
from ..waveform._conditions import plot_frequency_profile
from ._findings import plot_findings, plot_sources
from ._maps import plot_local_cortex, plot_local_topomap, plot_values
from ._networks import (
    plot_bipartite,
    plot_circle,
    plot_comparison,
    plot_glass_brain,
    plot_matrix,
)
from ._over_time import plot_coupling_over_time
from ._simulations import plot_simulations
from ._waveforms import (
    plot_comodulogram,
    plot_correction,
    plot_harmonic_conditions,
    plot_two_tones,
    plot_waveform_shape,
)

__all__ = [
    "plot_bipartite",
    "plot_circle",
    "plot_comodulogram",
    "plot_comparison",
    "plot_correction",
    "plot_coupling_over_time",
    "plot_findings",
    "plot_fpr",
    "plot_frequency_profile",
    "plot_glass_brain",
    "plot_harmonic_conditions",
    "plot_harmonic_power",
    "plot_local_cortex",
    "plot_local_topomap",
    "plot_matrix",
    "plot_power_over_time",
    "plot_rhythms",
    "plot_roc",
    "plot_scan",
    "plot_simulations",
    "plot_sources",
    "plot_two_tones",
    "plot_values",
    "plot_waveform_shape",
]
