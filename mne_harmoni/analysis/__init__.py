"""One recording, from screening to the answer."""

from ._analyze import analyze
from ._result import HarmonicAnalysis, read_analysis

__all__ = ["HarmonicAnalysis", "analyze", "read_analysis"]
