"""The methods of a study, from what its recordings say that was done to them."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from importlib.metadata import version

import numpy as np

from .._utils.docs import cited_in
from .._utils.version import __version__
from ..connectivity._corrections import CORRECTIONS
from ._design import WHOLE, Plan
from ._shared import N_FLIPS, Shared, Study


def _counted(texts: Iterable[str]) -> Iterator[str]:
    """Yield a text that all have, or else each with its number."""
    counts = Counter(texts)
    for text, n in counts.most_common():
        if text:
            yield text if len(counts) == 1 else f"In {n} of the recordings: {text}"


def _span(values: Sequence[float], unit: str) -> str:
    low, middle, high = (
        f"{v:.4g}" for v in np.round(np.percentile(values, [0, 50, 100]), 1)
    )
    return f"{middle} {unit}" + f" (median; range {low}-{high})" * (low != high)


def _recordings(study: Study) -> Iterator[str]:
    results = study.recordings
    settings = results[0].record["settings"]
    attrs = [result.graphs["cross"].attrs for result in results]
    n, bands = settings["n"], np.array([own["bands"] for own in attrs])
    yield f"We analysed {len(results)} recordings of {len(study.people)} people."
    yield from _counted(
        "Outlying channels and stretches of time were left out automatically."
        if result.record["settings"].get("screen")
        else "No outliers were screened for."
        for result in results
    )
    yield (
        f"That left {_span([own['duration'] for own in attrs], 's')} of clean data in "
        "each."
    )
    # Older releases say less or nothing of the way from the sensors to the nodes.
    yield from _counted(result.account.methods for result in results)
    if settings["fundamental"] == "auto":
        whose = "recording's own"
        if some := sum("band_from" in result.record for result in results):
            whose = "person's" if some == len(results) else "person's or recording's"
        yield (
            f"The fundamental was each {whose} alpha peak, centred at "
            f"{_span(bands[:, :2].mean(axis=1).tolist(), 'Hz')} and "
            f"{_span(np.diff(bands[:, :2]).ravel().tolist(), 'Hz')} wide."
        )
    else:
        yield "The fundamental was {:g}-{:g} Hz.".format(*settings["fundamental"])
    yield (
        f"The harmonic's band was as wide, around {n} times its centre. Band-passes "
        "were fourth-order Butterworth filters, run forwards and backwards over each "
        "clean span."
    )
    if band := settings.get("band"):
        yield "Power and connectivity are those of {:g}-{:g} Hz instead.".format(*band)
    yield (
        "Connectivity was the absolute imaginary coherence (Nolte et al. 2004), and "
        f"coupling the 1:{n} coherence. From each signal's higher band, its projection "
        "on the signal's phase-warped fundamental was removed (Harmoni; Idaji et al. "
        "2022)."
    )
    yield CORRECTIONS[study.correction].description.strip()
    if count := sum(result.has_power for result in results):
        yield (
            "The harmonic's power was what the unmixed sources of each recording "
            "predict, corrected for attenuation by noise (mne-harmoni's "
            "harmonic_power)"
            + f"; {len(results) - count} recordings had no such model"
            * (count < len(results))
            + "."
        )


def _tests(study: Study, design: Plan) -> Iterator[str]:
    entries, contrasts = study.entries, study.contrasts
    yield "Nodes were matched by name, and each person counted once."
    if isinstance(study.shared, Shared):
        yield (
            "For shared coupling, each corrected edge got a normal score against its "
            "noise floor and the correction's residual bias. The mean score was tested "
            f"by sign-flip permutation of the largest t ({N_FLIPS:,} flips at "
            "most), one-sided at 0.05."
        )
    if not contrasts or entries is None:
        return
    regions = [
        f"{k} ({len(own)} nodes)" for k, own in entries.regions.items() if k != WHOLE
    ]
    yield (
        "A node's connectivity and coupling were the mean square of its edges less "
        "that of their noise floors. These and its power in dB were averaged over all "
        "nodes"
        + f", and over {', '.join(regions)}" * bool(regions)
        + ". Edges were Fisher-transformed and brought to one noise floor."
    )
    formula = " + ".join([design.formula or design.terms[0][0], *design.covariates])
    yield f"Each measure got the linear model {formula!r}."
    if not design.formula and any(len(own) > 2 for own in design.levels.values()):
        yield "Levels were compared in pairs, with Bonferroni's correction."
    yield (
        "A term within people was tested on each person's contrast, and one "
        "between them on each person's mean, with heteroscedasticity-consistent "
        "errors (HC2), which also gave the 95% intervals."
    )
    draws = []
    if any(found.term.between for found in contrasts):
        draws.append(
            "permuting the people's residuals, or drawing them with replacement for "
            "groups of unequal size"
        )
    if any(found.term.graded or not found.term.between for found in contrasts):
        draws.append("flipping the signs of the people's residuals")
    yield (
        f"Two-sided p-values came from {' and from '.join(draws)} "
        f"({contrasts[0].n_permutations:,} times at most; Winkler et al. 2014). They "
        "allow for the number of regions, nodes or edges by the largest statistic, "
        "but not for the number of measures. A corrected network's effect counted "
        "only beyond that of the correction's residual bias."
    )


def methods_of(study: Study, design: Plan) -> tuple[list[str], list[str]]:
    """Return the paragraphs and the references."""
    versions = [result.record["versions"] for result in study.recordings]
    own, theirs = (
        " and ".join(sorted({now, *(then[name] for then in versions)}))
        for name, now in (("mne-harmoni", __version__), ("mne", version("mne")))
    )
    software = (
        f"The software was mne-harmoni {own} with MNE-Python {theirs} (Gramfort et al. "
        "2013)."
    )
    parts = _recordings(study), [*_tests(study, design), software]
    texts = [" ".join(filter(None, sentences)) for sentences in parts]
    return texts, cited_in(" ".join(texts))
