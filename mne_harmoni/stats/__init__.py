"""Scores against a known truth, and tests of networks and their change."""

from ._clusters import comodulogram_clusters
from ._curves import FprCurve, RocCurve, fpr_curve, roc_curve
from ._group import (
    BaselineTest,
    GroupComparison,
    asymmetry_index,
    baseline_change_test,
)
from ._motifs import drop_triangle_motifs
from ._peaks import peak_regression
from ._people.compare import compare_groups, compare_networks
from ._people.correlate import NetworkCorrelation, correlate_networks
from ._people.linear import TermTest
from ._people.model import LinearModel, linear_model
from ._people.over_time import time_clusters
from ._people.shared import GroupSignificance, group_significance
from ._shifts import EdgeSignificance, edge_significance

__all__ = [
    "BaselineTest",
    "EdgeSignificance",
    "FprCurve",
    "GroupComparison",
    "GroupSignificance",
    "LinearModel",
    "NetworkCorrelation",
    "RocCurve",
    "TermTest",
    "asymmetry_index",
    "baseline_change_test",
    "comodulogram_clusters",
    "compare_groups",
    "compare_networks",
    "correlate_networks",
    "drop_triangle_motifs",
    "edge_significance",
    "fpr_curve",
    "group_significance",
    "linear_model",
    "peak_regression",
    "roc_curve",
    "time_clusters",
]
