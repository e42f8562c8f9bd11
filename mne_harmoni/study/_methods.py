"""A study's methods section, written from the records of its recordings."""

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
    """Yield each distinct sentence of the recordings' texts once.

    A sentence that not all texts have is preceded by the number of recordings that do.
    """
    sentences = [re.split(r"(?<=\.) (?=[A-Z])", text) for text in texts]
    # In order of position, so that the versions of one sentence stand together.
    by_position = filter(None, chain.from_iterable(zip_longest(*sentences)))
    for text, n_texts in Counter(by_position).items():
        yield (
            text
            if n_texts >= len(sentences)
            else f"In {n_texts} of the recordings: {text}"
        )


def _span(values: Sequence[float], unit: str) -> str:
    """Format the median of some values, with their range if they differ."""
    low, median, high = (
        f"{value:.4g}" for value in np.round(np.percentile(values, [0, 50, 100]), 1)
    )
    if low == high:
        return f"{median} {unit}"
    return f"{median} {unit} (median; range {low}-{high})"


def _recordings(study: Study) -> Iterator[str]:
    """Yield the sentences on the data, the screening, the bands and the correction."""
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
    durations = [attributes["duration"] for attributes in attrs]
    yield f"That left {_span(durations, 's')} of clean data in each."
    spans = [
        result.signals.span_duration.max()
        for result in results
        if result.signals is not None and "span_duration" in result.signals
    ]
    if spans:
        yield f"Their epochs or clean spans lasted {_span(spans, 's')} on average."
    # Older releases say less or nothing of the way from the sensors to the nodes.
    yield from _counted(result.account.methods for result in results)
    names = channels_in(settings["fundamental"])
    if settings["fundamental"] == "auto":
        yield from _peaks(results, "")
    elif names:
        yield from _peaks(results, f" in {', '.join(names)}")
    else:
        yield "The fundamental was {:g}-{:g} Hz.".format(*settings["fundamental"])
    yield (
        f"The harmonic's band was as wide, around {n} times its centre. Band-passes "
        "were fourth-order Butterworth filters, run forwards and backwards over each "
        "clean span."
    )
    bands = {result.band for result in results}
    if len(bands) == 1:
        yield "Power and connectivity were those of {:g}-{:g} Hz in everyone.".format(
            *bands.pop()
        )
    if any(result.account.has_note(SHARED) for result in results):
        n_alone = sum(result.account.has_note(OWN_MODEL) for result in results)
        text = (
            "Each person's recordings shared their channels, bands, label filters and "
            "source model, whose gains were estimated in each recording"
        )
        if n_alone:
            text += f"; in {count(n_alone, 'recording')} the model was its own"
        yield f"{text}."
    yield (
        "Connectivity was the absolute imaginary coherence (Nolte et al. 2004), and "
        f"coupling the 1:{n} coherence. From each signal's higher band, its projection "
        "on the signal's phase-warped fundamental was removed (Harmoni; Idaji et al. "
        "2022)."
    )
    yield CORRECTIONS[study.correction].description.strip()
    with_power = [result for result in results if result.has_power]
    if with_power:
        n_without_power = len(results) - len(with_power)
        text = (
            "Power was the band's mean density, in dB re 1 "
            f"{density_name(with_power[0].amplitude_unit)}. The harmonic's power was "
            "what the unmixed sources predict at every multiple in the band, corrected "
            "for attenuation by noise (mne-harmoni's harmonic_power)"
        )
        if n_without_power:
            text += f"; {count(n_without_power, 'recording')} had no such model"
        yield f"{text}."
    if study.other_units:
        yield "Power was not compared, as the files' units differed."


def _further(measures: Sequence[Measure]) -> Iterator[str]:
    """Yield the sentences on the further measures."""
    yield from (measure.methods for measure in measures)
    if measures:
        yield (
            "Each of these was taken of the clean data as recorded, and less the "
            "harmonics that the source model predicts. The part that noise hides was "
            "extrapolated (mne-harmoni's harmonic_effect)."
        )


def _peaks(results: Sequence[Saved], where: str) -> Iterator[str]:
    """Yield the sentences on fundamentals that were taken from each person's peak.

    ``where`` names the channels that were searched, such as " in C3, C4", or is empty.
    """
    without_peak = {
        result.person for result in results if NO_PEAK in result.account.notes
    }
    # A set, so that a person's band counts once for all their recordings.
    with_peak = {
        (result.person, result.fundamental)
        for result in results
        if NO_PEAK not in result.account.notes
    }
    bands = np.array([band for _, band in with_peak])
    if len(bands):
        yield (
            "The fundamental was each person's dominant spectral peak at 4-14 Hz"
            f"{where}, centred at "
            f"{_span(bands.mean(axis=1).tolist(), 'Hz')} and "
            f"{_span(np.diff(bands).ravel().tolist(), 'Hz')} wide. Where the peak "
            "moved between a person's recordings, their band was widened to cover it."
        )
    if without_peak:
        yield (
            "Those without an alpha peak ({}) stayed in the study, with {:g}-{:g} Hz."
        ).format(_names(without_peak), *WITHOUT_PEAK)


def _names(names: Iterable[str]) -> str:
    """List people or recordings in order; a path is cut down to its file's name."""
    return ", ".join(sorted(Path(name).name for name in set(names)))


def _left_out(study: Study) -> Iterator[str]:
    """Yield the sentences on the recordings, people and channels that were left out.

    Stretches of time that were left out are described in ``_recordings``.
    """
    rows = study.tables["left_out"]
    left_out_whole = rows[rows.what.str.startswith(("the recording", "the person"))]
    for (what, reason), group in left_out_whole.groupby(["what", "reason"], sort=False):
        noun, _, where = what.removeprefix("the ").partition(",")
        names = group.recording if noun == "recording" else group.person
        amount = count(names.nunique(), noun).replace("persons", "people")
        # An error's first sentence is its cause, and the rest is advice.
        cause = re.split(r"(?<=[a-z)'])\. ", reason)[0].rstrip(".")
        yield f"We left out {amount}{where} ({_names(names)}): {cause}."
    if left_out_whole.empty:
        yield "No recording or person was left out."
    protocols = (result.record.get("protocol", {}) for result in study.recordings)
    channels = {name for protocol in protocols for name in protocol.get("left_out", ())}
    if channels:
        yield (
            "These channels were left out for everyone, as they were bad or missing in "
            f"over a third of the people at some level: {', '.join(sorted(channels))}."
        )


def _tests(study: Study, design: Plan) -> Iterator[str]:
    """Yield the sentences on the group's statistical tests."""
    entries = study.entries
    contrasts = study.contrasts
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
        f"{name} ({len(nodes)} nodes)"
        for name, nodes in entries.regions.items()
        if name != WHOLE
    ]
    over_regions = f", and over {', '.join(regions)}" if regions else ""
    yield (
        "A node's connectivity and coupling were the mean square of its edges less "
        "that of their noise floors. These and its power in dB were averaged over all "
        f"nodes{over_regions}. Edges were Fisher-transformed and brought to one noise "
        "floor."
    )
    formula = " + ".join([design.formula or design.terms[0][0], *design.covariates])
    yield f"Each measure got the linear model {formula!r}."
    if not design.formula and any(len(levels) > 2 for levels in design.levels.values()):
        yield "Levels were compared in pairs, with Bonferroni's correction."
    yield (
        "A term within people was tested on each person's contrast, and one "
        "between them on each person's mean, with heteroscedasticity-consistent "
        "errors (HC2), which also gave the 95% intervals."
    )
    resamplings = []
    if any(contrast.term.between for contrast in contrasts):
        resamplings.append(
            "permuting the people's residuals, at each group's own spread"
        )
    if any(contrast.term.graded or not contrast.term.between for contrast in contrasts):
        resamplings.append(
            "flipping the residuals' signs, with an allowance for any skew"
        )
    yield (
        f"Two-sided p-values came from {' and from '.join(resamplings)} "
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


def _releases(study: Study, package: str, installed: str) -> str:
    """List a package's installed version and those that analysed the recordings."""
    used = {result.record["versions"][package] for result in study.recordings}
    return " and ".join(sorted({installed, *used}))


def methods_of(
    study: Study, design: Plan, measures: Sequence[Measure]
) -> tuple[list[str], list[str]]:
    """Return the paragraphs of the methods, and the references that they cite."""
    our_versions = _releases(study, "mne-harmoni", __version__)
    mne_versions = _releases(study, "mne", version("mne"))
    software = (
        f"The software was mne-harmoni {our_versions} with MNE-Python {mne_versions} "
        "(Gramfort et al. 2013)."
    )
    sections = (
        _recordings(study),
        _further(measures),
        [*_tests(study, design), software],
    )
    paragraphs = [" ".join(filter(None, sentences)) for sentences in sections]
    paragraphs = list(filter(None, paragraphs))
    return paragraphs, cited_in(" ".join(paragraphs))
