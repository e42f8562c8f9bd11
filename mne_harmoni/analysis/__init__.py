"""The analysis of one recording, from screening to the answer and its report."""

from ._add_to_report import add_to_report
from ._analyze import analyze
from ._result import HarmonicAnalysis, read_analysis, read_result

__all__ = [
    "HarmonicAnalysis",
    "add_to_report",
    "analyze",
    "read_analysis",
    "read_result",
]
