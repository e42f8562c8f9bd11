"""The answer of an analysis: what one recording shows, in a few plain sentences.

The sentences go from the band to its sources, to the pairs of signals that the sources
explain, to the coupling that remains. All rest on the same model and the same test.
"""

from collections.abc import Collection, Iterator, Sequence

import numpy as np
from pandas import Series

from .._settings import FITS
from .._utils.canvas import place_name, short
from ..sources._model import ARTIFACTS
from ..stats import EdgeSignificance
from ._summary import Account, Findings, Summary, in_brain

_MOST_PEAKS = 3  # spectral peaks that are named outside the two bands
_HALVES = {
    True: " It shows in both halves of the data.",
    False: " It does not show in both halves of the data.",
}
_LINE = (
    " A line can be a device's, or the brain's response to a steady stimulus. Any two "
    "lines at these frequencies seem locked, so it is not tested for a partner."
)
_UNSEEN = (
    " Coupling within a few centimetres cannot be told from a harmonic, nor can some "
    "between places whose rhythms are coherent. Neither statement covers those."
)
_CLOSER = " The spatial correction mostly gives a closer bound."
_FEW = " With so little data, the search for sources can miss a coupling."


def answer(summary: Summary, account: Account) -> list[str]:
    """Return the sentences that open a report, and that the command prints."""
    left_out = [note for note in account.notes if note.startswith("Left out")]
    return [
        _rhythm(summary),
        *left_out,
        *_sources(summary),
        *_power(summary),
        _explained(summary),
        *_remaining(summary),
    ]


def count(n: int, noun: str) -> str:
    """Return a number with its noun in the singular or plural, as in "3 pairs"."""
    return f"{n:,} {noun}{'' if n == 1 else 's'}"


def format_pvalue(p: float) -> str:
    """Format a p-value; values under 0.001 are not known exactly."""
    return "p < 0.001" if p < 0.001 else f"p = {p:.2g}"


def share(n_counted: int, n_total: int) -> str:
    """Format a percentage that is 0% only for none, and 100% only for all."""
    lowest = 1 if n_counted > 0 else 0
    highest = 99 if n_counted < n_total else 100
    return f"{np.clip(round(100 * n_counted / n_total), lowest, highest)}%"


def _rhythm(summary: Summary) -> str:
    """Say which band was analysed, whether it has a rhythm, and what else peaks."""
    attrs = summary.cross.attrs
    rhythms = summary.rhythms
    low, high = attrs["fundamental"]
    band = f"{low:.4g}-{high:.4g} Hz"
    data = f"{attrs['duration']:.0f} s of clean data"
    text = f"The rhythm at {(low + high) / 2:.1f} Hz ({band}) was analysed in {data}."
    if rhythms is None:
        return text
    in_band = rhythms.frequency.between(low, high)
    is_rhythm = rhythms.harmonic_of.isna()
    if not summary.has_rhythm:
        reason = "The spectrum has no peak there."
        if (in_band & ~in_brain(rhythms)).any():
            reason = (
                f"Its peak is {ARTIFACTS[rhythms.artifact[in_band].dropna().iloc[0]]}."
            )
        elif in_band.any():
            parent = rhythms.harmonic_of[in_band].iloc[0]
            reason = f"Its peak is itself a harmonic of the rhythm at {parent:.1f} Hz."
        text = f"The band {band} was analysed in {data}. {reason}"
    # Peaks in the harmonic's band are left to the source model, which judges them
    # better than the spectrum does.
    is_rhythm &= in_brain(rhythms)
    other_rhythms = rhythms[
        is_rhythm & ~in_band & ~rhythms.frequency.between(*attrs["bands"][2:])
    ]
    highest = other_rhythms.sort_values("height").frequency.tail(_MOST_PEAKS)
    if len(highest):
        peaks = ", ".join(f"{frequency:.1f}" for frequency in sorted(highest))
        text += f" Away from both bands, the spectrum peaks most at {peaks} Hz."
    return text


def _kinds(summary: Summary) -> list[str]:
    """Return each source's kind, such as "harmonic", "partner" or an artefact."""
    findings = summary.findings
    return findings.kinds.tolist() if isinstance(findings, Findings) else []


def _sources(summary: Summary) -> Iterator[str]:
    """Yield the sentences on the sources that are locked to the harmonic's band."""
    if isinstance(summary.findings, str):
        yield f"Its sources could not be separated. {summary.findings}"
    if not isinstance(summary.findings, Findings):
        return
    kinds = _kinds(summary)
    harmonic_freq = np.mean(summary.cross.attrs["bands"][2:])
    tied = f"tied to activity at {harmonic_freq:.0f} Hz"
    artifacts = _artifacts(kinds)
    if summary.of_other_data:
        yield (
            "The sources are those of a model of other or more data. Their harmonics "
            "and partners are those of these data."
        )
    line_note = _LINE if "line" in kinds else ""
    n_in_brain = sum(kind not in ARTIFACTS for kind in kinds)
    if not n_in_brain:
        if kinds:
            verb = "are" if _is_plural(artifacts) else "is"
            yield f"Only {_joined(artifacts)} {verb} {tied} beyond chance.{line_note}"
        else:
            yield f"No single source in the band is {tied} beyond chance."
        return
    verb = "is" if n_in_brain == 1 else "are"
    text = f"{count(n_in_brain, 'source')} in the band {verb} {tied}."
    n_harmonic = n_in_brain - kinds.count("partner")
    if n_harmonic:
        opening = (
            f"For {n_harmonic} of them, that" if n_harmonic < n_in_brain else "That"
        )
        text += (
            f" {opening} activity comes from "
            "the source's own place or near it, as a harmonic does. A second rhythm "
            "that close could not be told from one."
        )
    yield text
    if artifacts:
        yield (
            f"The two bands are also tied together by {_joined(artifacts)}. That does "
            f"not count as a rhythm.{line_note}"
        )


def _artifacts(kinds: Collection[str]) -> list[str]:
    """Return the phrases that name the artefacts among the sources' kinds."""
    return [words for kind, words in ARTIFACTS.items() if kind in kinds]


def _is_plural(words: Sequence[str]) -> bool:
    """Tell whether phrases, once joined, take a plural verb."""
    return len(words) > 1 or words[0].endswith(("harmonics", "sources", "eyes"))


def _joined(words: Sequence[str]) -> str:
    """Join phrases as in "a, b and c"."""
    return " and ".join([", ".join(words[:-1]), words[-1]] if words[1:] else words)


def _power(summary: Summary) -> Iterator[str]:
    """Yield the sentence on the harmonic's share of the power, if there is one."""
    power = summary.power
    if power is None or set(_kinds(summary)) <= set(ARTIFACTS):
        return
    low, high = power.attrs["band"]
    # The harmonic is clearest where its share has the highest lower limit.
    name = power.share_low.fillna(-1).idxmax()
    text = (
        f"Of the power at {low:.4g}-{high:.4g} Hz, the harmonic is "
        f"{power.share.mean():.0%} on average over the signals"
    )
    clearest = power.loc[name]
    if clearest.share_low > 0:
        text += (
            f", and {clearest.share:.0%} "
            f"({100 * clearest.share_low:.0f}-{clearest.share_high:.0%}) "
            f"in {place_name(name)}, where it is clearest"
        )
    yield f"{text}."


def explain(kinds: Collection[str], brain: str) -> str:
    """Return "... can explain", with the sources that the correction removed.

    ``brain`` is the phrase that stands for the sources that are no artefacts.
    """
    causes = _artifacts(kinds)
    if not causes or set(kinds) - set(ARTIFACTS):
        causes.insert(0, brain)
    return f"{_joined(causes)} can explain"


def _explained(summary: Summary) -> str:
    """Say how many apparently coupled pairs of signals the correction removes."""
    test = summary.tests.get("cross")
    if test is None:
        return "No pair of signals was tested against chance."
    apparent = (summary.cross.strength > test.threshold) & np.isfinite(test.pvalues)
    n_apparent = int(apparent.sum())
    n_left = int(test.significant.sum())
    n_removed = int(np.sum(apparent & ~test.significant))
    n_new = n_left - (n_apparent - n_removed)
    correction = test.con.attrs["correction"]
    kinds = _kinds(summary)
    if not n_apparent:
        text = "Uncorrected, no two signals are coupled beyond chance."
    else:
        cause = "Correcting each signal on its own removes"
        if correction == "spatial" and (kinds or summary.findings is None):
            cause = explain(kinds, "harmonics").capitalize()
        if n_apparent > 1:
            fate = f"{cause} {n_removed:,} of them ({share(n_removed, n_apparent)})"
        else:
            fate = f"{cause} it"
        if correction == "spatial" and summary.explained and summary.explained[0] >= 0:
            percent, low, high = 100 * np.array(summary.explained)
            fate += (
                f", and {percent:.0f}% of the coupling (95% interval "
                f"{np.floor(low):.0f}-{np.ceil(high):.0f}%)"
            )
        if not n_removed:
            pronoun = "them" if n_apparent > 1 else "it"
            fate = f"The correction does not remove {pronoun}"
        verb = "seems" if n_apparent == 1 else "seem"
        text = (
            f"Uncorrected, {count(n_apparent, 'pair')} of signals {verb} coupled "
            f"across the two bands. {fate}."
        )
    if n_new:
        pairs = count(n_new, "other pair" if n_apparent else "pair")
        verb = "passes" if n_new == 1 else "pass"
        text += f" {pairs} {verb} the threshold of chance only after the correction."
    if n_left and kinds and summary.n_unmixed is not None:
        verb = "is" if n_left == 1 else "are"
        text += (
            f" After the {correction!r} correction, {n_left:,} {verb} "
            f"beyond chance, and {explain(kinds, 'the harmonics of mixed sources')} "
            f"{n_left - summary.n_unmixed:,} of those."
        )
    return text


def _place(row: Series, prefix: str) -> str:
    """Say where a source lies, or with the ``prefix`` "partner_" its partner."""
    channel = short(row[f"{prefix}channel"])
    # Without a dipole that fits (the fit may be NaN), only the channel is named.
    if not row.get(f"{prefix}fit", 0) >= FITS:
        return f"near {channel}"
    if "label" in row:
        where = f"in {place_name(row[f'{prefix}label'])}"
    else:
        millimetres = ", ".join(f"{1000 * row[prefix + axis]:.0f}" for axis in "xyz")
        where = f"at ({millimetres}) mm"
    uncertainty_mm = 1000 * row[f"{prefix}uncertainty"]
    return f"{where} (within about {uncertainty_mm:.0f} mm; strongest at {channel})"


def _remaining(summary: Summary) -> Iterator[str]:
    """Yield the sentences on the coupling that harmonics do not explain."""
    findings = summary.findings
    test = summary.tests.get("cross")
    n_left = summary.n_unmixed
    if n_left is None:
        n_left = int(test.significant.sum()) if test else 0
    verb = "stays" if n_left == 1 else "stay"
    stay = f"{count(n_left, 'pair')} of signals {verb} beyond chance"
    if not isinstance(findings, Findings):
        if n_left:
            yield (
                f"{stay}. Without a source model, harmonics and ghosts cannot be ruled "
                "out."
            )
    elif findings.table.coupled.any():
        for _, row in findings.table[findings.table.coupled].iterrows():
            source = _place(row, "")
            partner = _place(row, "partner_")
            if partner == source:
                partner = "that peaks there too but has another pattern"
            yield (
                "A coupling remains that no harmonic explains: between the rhythm "
                f"{source} and faster activity {partner}, "
                f"{format_pvalue(row.pvalue)}."
                f"{_HALVES.get(row.get('in_both_halves'), '')}"
            )
        if n_left:
            yield f"{stay}. One coupling leaks into many pairs, so do not count those."
        elif test:
            yield "That is too weak to show in any single pair of signals."
    elif test is None:
        text = "No source has a partner beyond chance."
        if findings.is_short:
            text += _FEW
        yield text
    else:
        text = _bound(summary, test) + "No coupling between sources was found"
        # Only a correction that knows nothing of the sources leaves any pairs.
        text += f", though {stay}." if n_left else "."
        if test.upper_bound is not None and _kinds(summary):
            is_spatial = test.con.attrs["correction"] == "spatial"
            text += _UNSEEN if is_spatial else _CLOSER
        if findings.is_short:
            text += _FEW
        yield text


def _bound(summary: Summary, test: EdgeSignificance) -> str:
    """Say how strong a coupling could be, given that none was found."""
    if test.upper_bound is None:
        return ""
    bound = np.ceil(100 * np.nanmax(test.upper_bound)) / 100  # never rounded down
    text = (
        "With 95% confidence, any coupling between different places is under "
        f"{bound:.2f} (coherence; chance reaches {test.threshold:.2g}). "
    )
    strongest = summary.cross.strength[np.isfinite(test.pvalues)].max(initial=0)
    if test.threshold < strongest <= bound:
        text += (
            f"The strongest uncorrected pair has only {strongest:.2f}, so nothing is "
            "excluded: all of it could be genuine. "
        )
    return text
