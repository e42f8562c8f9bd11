"""The methods of a study, from what its recordings say that was done to them."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from importlib.metadata import version
from itertools import chain, zip_longest
from pathlib import Path

import numpy as np

from .._data.bands import channels_in
from .._utils.docs import cited_in
from .._utils.version import __version__
from ..analysis._answer import count
from ..analysis._density import density_name
from ..connectivity._corrections import CORRECTIONS
from ._design import WHOLE, Plan
from ._measures import Measure
from ._person import NO_PEAK, OWN_MODEL, SHARED, WITHOUT_PEAK
from ._results import Saved
from ._shared import N_FLIPS, Shared, Study


def _counted(texts: Iterable[str]) -> Iterator[str]:
    """Yield each sentence once, and its number if not all texts have it."""
    sentences = [re.split(r"(?<=\.) (?=[A-Z])", text) for text in texts]
    # By their place in the text, so that the versions of one sentence stand together.
    by_place = filter(None, chain.from_iterable(zip_longest(*sentences)))
    for text, n in Counter(by_place).items():
        yield text if n >= len(sentences) else f"In {n} of the recordings: {text}"


def _span(values: Sequence[float], unit: str) -> str:
    low, middle, high = (
        f"{v:.4g}" for v in np.round(np.percentile(values, [0, 50, 100]), 1)
    )
    return f"{middle} {unit}" + f" (median; range {low}-{high})" * (low != high)


def _recordings(study: Study) -> Iterator[str]:
    results = study.recordings
    settings = results[0].record["settings"]
    attrs = [result.graphs["cross"].attrs for result in results]
    n = settings["n"]
    yield f"We analysed {len(results)} recordings of {len(study.people)} people."
    yield from _left_out(study)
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
    spans = [
        one.signals.span_duration.max()
        for one in results
        if one.signals is not None and "span_duration" in one.signals
    ]
    if spans:
        yield f"Their epochs or clean spans lasted {_span(spans, 's')} on average."
    # Older releases say less or nothing of the way from the sensors to the nodes.
    yield from _counted(result.account.methods for result in results)
    if settings["fundamental"] == "auto":
        yield from _peaks(results, "")
    elif names := channels_in(settings["fundamental"]):
        yield from _peaks(results, f" in {', '.join(names)}")
    else:
        yield "The fundamental was {:g}-{:g} Hz.".format(*settings["fundamental"])
    yield (
        f"The harmonic's band was as wide, around {n} times its centre. Band-passes "
        "were fourth-order Butterworth filters, run forwards and backwards over each "
        "clean span."
    )
    if len(measured := {result.band for result in results}) == 1:
        yield "Power and connectivity were those of {:g}-{:g} Hz in everyone.".format(
            *measured.pop()
        )
    if any(result.account.has_note(SHARED) for result in results):
        alone = sum(result.account.has_note(OWN_MODEL) for result in results)
        yield (
            "Each person's recordings shared their channels, bands, label filters and "
            "source model, whose gains were estimated in each recording"
            + f"; in {count(alone, 'recording')} the model was its own" * bool(alone)
            + "."
        )
    yield (
        "Connectivity was the absolute imaginary coherence (Nolte et al. 2004), and "
        f"coupling the 1:{n} coherence. From each signal's higher band, its projection "
        "on the signal's phase-warped fundamental was removed (Harmoni; Idaji et al. "
        "2022)."
    )
    yield CORRECTIONS[study.correction].description.strip()
    if known := [result for result in results if result.has_power]:
        lacking = len(results) - len(known)
        yield (
            "Power was the band's mean density, in dB re 1 "
            f"{density_name(known[0].amplitude_unit)}. The harmonic's power was what "
            "the unmixed sources predict at every multiple in the band, corrected for "
            "attenuation by noise (mne-harmoni's harmonic_power)"
            + f"; {count(lacking, 'recording')} had no such model" * bool(lacking)
            + "."
        )
    yield study.other_units and "Power was not compared, as the files' units differed."


def _further(measures: Sequence[Measure]) -> Iterator[str]:
    yield from (one.methods for one in measures)
    if measures:
        yield (
            "Each of these was taken of the clean data as recorded, and less the "
            "harmonics that the source model predicts. The part that noise hides was "
            "extrapolated (mne-harmoni's harmonic_effect)."
        )


def _peaks(results: Sequence[Saved], where: str) -> Iterator[str]:
    without = {r.person for r in results if NO_PEAK in r.account.notes}
    own = {(r.person, r.fundamental) for r in results if NO_PEAK not in r.account.notes}
    if len(bands := np.array([band for _, band in own])):
        yield (
            "The fundamental was each person's dominant spectral peak at 4-14 Hz"
            f"{where}, centred at "
            f"{_span(bands.mean(axis=1).tolist(), 'Hz')} and "
            f"{_span(np.diff(bands).ravel().tolist(), 'Hz')} wide. Where the peak "
            "moved between a person's recordings, their band was widened to cover it."
        )
    if without:
        yield (
            "Those without an alpha peak ({}) stayed in the study, with {:g}-{:g} Hz."
        ).format(_names(without), *WITHOUT_PEAK)


def _names(names: Iterable[str]) -> str:
    return ", ".join(sorted(Path(name).name for name in set(names)))


def _left_out(study: Study) -> Iterator[str]:
    """Say who and which channels do not count, and why; parts of time are elsewhere."""
    rows = study.tables["left_out"]
    whole = rows[rows.what.str.startswith(("the recording", "the person"))]
    for (what, reason), own in whole.groupby(["what", "reason"], sort=False):
        noun, _, where = what.removeprefix("the ").partition(",")
        names = own.recording if noun == "recording" else own.person
        amount = count(names.nunique(), noun).replace("persons", "people")
        # An error's first sentence is its cause, and the rest is advice.
        cause = re.split(r"(?<=[a-z)'])\. ", reason)[0].rstrip(".")
        yield f"We left out {amount}{where} ({_names(names)}): {cause}."
    if whole.empty:
        yield "No recording or person was left out."
    protocols = (result.record.get("protocol", {}) for result in study.recordings)
    if channels := {name for one in protocols for name in one.get("left_out", ())}:
        yield (
            "These channels were left out for everyone, as they were bad or missing in "
            f"over a third of the people at some level: {', '.join(sorted(channels))}."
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
    if study.from_baseline is not None:
        yield (
            "In each condition, the event-related power was tested against 0 by "
            "flipping the people's signs, allowing for the number of regions and for "
            "the correction's own error."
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
        draws.append("permuting the people's residuals, at each group's own spread")
    if any(found.term.graded or not found.term.between for found in contrasts):
        draws.append("flipping the residuals' signs, with an allowance for any skew")
    yield (
        f"Two-sided p-values came from {' and from '.join(draws)} "
        f"({contrasts[0].n_permutations:,} times at most; Winkler et al. 2014). They "
        "allow for the number of regions, nodes or edges by the largest statistic, "
        "but not for the number of measures. The intervals and p-values of corrected "
        "effects also allow for the correction's own error. That was taken to be up to "
        "the size of the harmonic's part of the effect, and for coupling also the "
        "correction's residual bias. For the harmonic's size, it was "
        "what other activity in the fundamental's band could explain. "
        "The effects in mne-harmoni's measures allow for what unequal low-pass filters "
        "and unequal lengths of epochs or clean spans could explain."
    )


def methods_of(
    study: Study, design: Plan, measures: Sequence[Measure]
) -> tuple[list[str], list[str]]:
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
    parts = _recordings(study), _further(measures), [*_tests(study, design), software]
    texts = [" ".join(filter(None, sentences)) for sentences in parts]
    texts = list(filter(None, texts))
    return texts, cited_in(" ".join(texts))
