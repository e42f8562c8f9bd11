"""Scores against a known truth, and tests of networks and their change."""

from ._clusters import comodulogram_clusters
from ._compare import compare_groups, compare_networks
from ._curves import FprCurve, RocCurve, fpr_curve, roc_curve
from ._group import (
    BaselineTest,
    GroupComparison,
    asymmetry_index,
    baseline_change_test,
)
from ._motifs import drop_triangle_motifs
from ._shifts import EdgeSignificance, edge_significance

__all__ = [
    "BaselineTest",
    "EdgeSignificance",
    "FprCurve",
    "GroupComparison",
    "RocCurve",
    "asymmetry_index",
    "baseline_change_test",
    "comodulogram_clusters",
    "compare_groups",
    "compare_networks",
    "drop_triangle_motifs",
    "edge_significance",
    "fpr_curve",
    "roc_curve",
]
