"""The methods of a study, from what its recordings say that was done to them."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from importlib.metadata import version
from typing import Any, NamedTuple

import numpy as np

from .._data.graph import Graph
from .._utils.docs import cited_in
from .._utils.version import __version__
from ..connectivity._corrections import CORRECTIONS
from ._summary import WHOLE, Common, Shared, Study


class Origin(NamedTuple):
    """How one recording's results came about."""

    settings: Mapping[str, Any]
    versions: Mapping[str, str]
    #: Its way from the sensors to the nodes; older releases say less or nothing.
    route: str
    cross: Graph
    #: Whether its band was found in all of its person's recordings.
    shared_band: bool
    has_power: bool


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


def _recordings(origins: Sequence[Origin], common: Common) -> Iterator[str]:
    settings, attrs = origins[0].settings, [one.cross.attrs for one in origins]
    n, bands = settings["n"], np.array([own["bands"] for own in attrs])
    yield f"We analysed {common.n_recordings} recordings of {common.n_people} people."
    yield from _counted(
        "Outlying channels and stretches of time were left out automatically."
        if one.settings.get("screen")
        else "No outliers were screened for."
        for one in origins
    )
    yield (
        f"That left {_span([own['duration'] for own in attrs], 's')} of clean data in "
        "each."
    )
    yield from _counted(one.route for one in origins)
    if settings["fundamental"] == "auto":
        whose = "recording's own"
        if some := sum(one.shared_band for one in origins):
            whose = "person's" if some == len(origins) else "person's or recording's"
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
    yield CORRECTIONS[common.correction].description.strip()
    if count := sum(one.has_power for one in origins):
        yield (
            "The harmonic's power was what the unmixed sources of each recording "
            "predict, corrected for attenuation by noise (mne-harmoni's "
            "harmonic_power)"
            + f"; {len(origins) - count} recordings had no such model"
            * (count < len(origins))
            + "."
        )


def _tests(study: Study, model: str) -> Iterator[str]:
    common, entries, contrasts = study.common, study.entries, study.contrasts
    yield "Nodes were matched by name, and each person counted once."
    if isinstance(common.shared, Shared):
        yield (
            "For shared coupling, each corrected edge got a normal score against its "
            "noise floor and the correction's residual bias. The mean score was tested "
            f"by sign-flip permutation of the largest t ({common.n_flips:,} flips at "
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
    yield (
        f"{model} A term within people was tested on each person's contrast, and one "
        "between them on each person's mean, with heteroscedasticity-consistent "
        "errors (HC2), which also gave the 95% intervals."
    )
    kinds = {
        "permuting the people's residuals, or drawing them with replacement for "
        "groups of unequal size": any(one.between for one in contrasts),
        "flipping the signs of the people's residuals": any(
            one.flipped for one in contrasts
        ),
    }
    yield (
        "Two-sided p-values came from "
        f"{' and from '.join(k for k in kinds if kinds[k])} "
        f"({contrasts[0].n_permutations:,} times at most; Winkler et al. 2014). They "
        "allow for the number of regions, nodes or edges by the largest statistic, "
        "but not for the number of measures. A corrected network's effect counted "
        "only beyond that of the correction's residual bias."
    )


def methods_of(
    origins: Sequence[Origin], study: Study, model: str
) -> tuple[list[str], list[str]]:
    """Return the paragraphs and the references; ``model`` is a sentence on that."""
    own, theirs = (
        " and ".join(sorted({now, *(one.versions[name] for one in origins)}))
        for name, now in (("mne-harmoni", __version__), ("mne", version("mne")))
    )
    software = (
        f"The software was mne-harmoni {own} with MNE-Python {theirs} (Gramfort et al. "
        "2013)."
    )
    parts = _recordings(origins, study.common), [*_tests(study, model), software]
    texts = [" ".join(filter(None, sentences)) for sentences in parts]
    return texts, cited_in(" ".join(texts))
