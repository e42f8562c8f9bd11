"""Scores against a known truth, and tests of networks and their change."""

from ._clusters import comodulogram_clusters, time_clusters
from ._compare import (
    GroupComparison,
    NetworkCorrelation,
    compare_groups,
    compare_networks,
    correlate_networks,
)
from ._curves import FprCurve, RocCurve, fpr_curve, roc_curve
from ._edges import EdgeSignificance, edge_significance
from ._model import LinearModel, linear_model
from ._paper import (
    BaselineTest,
    asymmetry_index,
    baseline_change_test,
    drop_triangle_motifs,
)
from ._peaks import peak_regression
from ._shared import GroupSignificance, group_significance
from ._terms import TermTest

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
