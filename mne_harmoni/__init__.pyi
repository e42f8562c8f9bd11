from . import datasets, decoding, simulation, stats, viz
from ._data.bands import find_fundamental
from ._data.outliers import annotate_outliers, mark_outliers
from .analysis import (
    HarmonicAnalysis,
    add_to_report,
    analyze,
    read_analysis,
    read_result,
)
from .connectivity import (
    bundle_edges,
    classify_edges,
    coupling_over_time,
    harmonic_networks,
    label_leakage,
    mn_connectivity,
    scan_coupling,
)
from .sources import (
    HarmonicSources,
    find_rhythms,
    fit_harmonics,
    harmonic_power,
    label_time_courses,
    read_harmonic_sources,
    remove_harmonics,
)
from .study import read_networks, run_cohort
from .waveform import (
    RebuiltWaveform,
    artifact_match,
    classify_coupling,
    comodulogram,
    harmonic_conditions,
    joint_frequency,
    rebuild_waveform,
    two_tone_map,
    waveform_shape,
)

__version__: str
__all__ = [
    "HarmonicAnalysis",
    "HarmonicSources",
    "RebuiltWaveform",
    "add_to_report",
    "analyze",
    "annotate_outliers",
    "artifact_match",
    "bundle_edges",
    "classify_coupling",
    "classify_edges",
    "comodulogram",
    "coupling_over_time",
    "datasets",
    "decoding",
    "find_fundamental",
    "find_rhythms",
    "fit_harmonics",
    "harmonic_conditions",
    "harmonic_networks",
    "harmonic_power",
    "joint_frequency",
    "label_leakage",
    "label_time_courses",
    "mark_outliers",
    "mn_connectivity",
    "read_analysis",
    "read_harmonic_sources",
    "read_networks",
    "read_result",
    "rebuild_waveform",
    "remove_harmonics",
    "run_cohort",
    "scan_coupling",
    "simulation",
    "stats",
    "two_tone_map",
    "viz",
    "waveform_shape",
]
