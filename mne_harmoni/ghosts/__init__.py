"""Source leakage, and the ghost edges that it puts around each true edge."""

from ._ghosts import bundle_edges, classify_edges, label_leakage

__all__ = ["bundle_edges", "classify_edges", "label_leakage"]
