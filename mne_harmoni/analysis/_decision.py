"""The outcome of one recording, and the sizes that go with it."""

from typing import NamedTuple

import numpy as np

from .._report.contents import Findings, Summary
from ..sources._estimator import model_of


class Decision(NamedTuple):
    """As the attributes of ``HarmonicAnalysis``."""

    outcome: str
    pvalue: float
    explained: tuple[float, float, float]
    upper_bound: float


def decision_of(summary: Summary) -> Decision:
    """Read it off the source model; what an earlier release did not keep is NaN."""
    outcome, pvalue, bound = (
        "none" if summary.has_rhythm else "no rhythm",
        None,
        np.nan,
    )
    if isinstance(summary.findings, Findings):
        model = model_of(summary.findings.model)
        pvalue = model.pvalue
        if model.coupled.any():
            outcome, pvalue = "coupling", model.pvalues[model.coupled].min()
        elif model.n_rhythms:
            outcome = "none"
    if (test := summary.tests.get("cross")) and test.upper_bound is not None:
        bound = np.nanmax(test.upper_bound)
    explained = summary.explained or (np.nan, np.nan, np.nan)
    return Decision(
        outcome, np.nan if pvalue is None else float(pvalue), explained, float(bound)
    )
