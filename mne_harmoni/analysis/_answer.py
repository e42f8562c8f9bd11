"""What one recording shows, in a few plain sentences.

They go from the band to its sources, to the pairs of signals that those explain, to
what is left. Each rests on the same model and test, and says no more than it knows.
"""

from collections.abc import Collection, Iterator, Sequence

import numpy as np
from pandas import Series

from .._settings import FITS
from .._utils.canvas import place_name, short
from ..sources._model import ARTIFACTS
from ..stats import EdgeSignificance
from ._summary import Account, Findings, Summary, in_brain

_MOST_PEAKS = 3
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
    """Return the sentences with which a report opens, and which the command prints."""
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
    """Return a number with its noun."""
    return f"{n:,} {noun}{'' if n == 1 else 's'}"


def chance(p: float) -> str:
    """Write a p-value; the smallest are not known exactly."""
    return "p < 0.001" if p < 0.001 else f"p = {p:.2g}"


def share(part: int, whole: int) -> str:
    """Write a percentage that is 0 only for none, and 100 only for all."""
    return f"{np.clip(round(100 * part / whole), part > 0, 100 - (part < whole))}%"


def _rhythm(summary: Summary) -> str:
    attrs, rhythms = summary.cross.attrs, summary.rhythms
    low, high = attrs["fundamental"]
    band, data = f"{low:.4g}-{high:.4g} Hz", f"{attrs['duration']:.0f} s of clean data"
    text = f"The rhythm at {(low + high) / 2:.1f} Hz ({band}) was analysed in {data}."
    if rhythms is None:
        return text
    inside, own = rhythms.frequency.between(low, high), rhythms.harmonic_of.isna()
    if not summary.has_rhythm:
        why = "The spectrum has no peak there."
        if (inside & ~in_brain(rhythms)).any():
            why = f"Its peak is {ARTIFACTS[rhythms.artifact[inside].dropna().iloc[0]]}."
        elif inside.any():
            parent = rhythms.harmonic_of[inside].iloc[0]
            why = f"Its peak is itself a harmonic of the rhythm at {parent:.1f} Hz."
        text = f"The band {band} was analysed in {data}. {why}"
    # What the harmonic band's peak is, the sources tell better than the spectrum.
    own &= in_brain(rhythms)
    others = rhythms[own & ~inside & ~rhythms.frequency.between(*attrs["bands"][2:])]
    if len(highest := others.sort_values("height").frequency.tail(_MOST_PEAKS)):
        peaks = ", ".join(f"{frequency:.1f}" for frequency in sorted(highest))
        text += f" Away from both bands, the spectrum peaks most at {peaks} Hz."
    return text


def _kinds(summary: Summary) -> list[str]:
    findings = summary.findings
    return findings.kinds.tolist() if isinstance(findings, Findings) else []


def _sources(summary: Summary) -> Iterator[str]:
    if isinstance(summary.findings, str):
        yield f"Its sources could not be separated. {summary.findings}"
    if not isinstance(summary.findings, Findings):
        return
    kinds, upper = _kinds(summary), np.mean(summary.cross.attrs["bands"][2:])
    tied = f"tied to activity at {upper:.0f} Hz"
    others = _artifacts(kinds)
    if summary.of_other_data:
        yield (
            "The sources are those of a model of other or more data. Their harmonics "
            "and partners are those of these data."
        )
    if not (n := sum(kind not in ARTIFACTS for kind in kinds)):
        yield (
            f"Only {_joined(others)} {'are' if _is_plural(others) else 'is'} {tied} "
            f"beyond chance.{_LINE * ('line' in kinds)}"
            if kinds
            else f"No single source in the band is {tied} beyond chance."
        )
        return
    text = f"{count(n, 'source')} in the band {'is' if n == 1 else 'are'} {tied}."
    if own := n - kinds.count("partner"):
        text += (
            f" {f'For {own} of them, that' if own < n else 'That'} activity comes from "
            "the source's own place or near it, as a harmonic does. A second rhythm "
            "that close could not be told from one."
        )
    yield text
    if others:
        yield (
            f"The two bands are also tied together by {_joined(others)}. That does "
            f"not count as a rhythm.{_LINE * ('line' in kinds)}"
        )


def _artifacts(kinds: Collection[str]) -> list[str]:
    return [words for kind, words in ARTIFACTS.items() if kind in kinds]


def _is_plural(words: Sequence[str]) -> bool:
    return len(words) > 1 or words[0].endswith(("harmonics", "sources", "eyes"))


def _joined(words: Sequence[str]) -> str:
    return " and ".join([", ".join(words[:-1]), words[-1]] if words[1:] else words)


def _power(summary: Summary) -> Iterator[str]:
    if (power := summary.power) is None or set(_kinds(summary)) <= set(ARTIFACTS):
        return
    low, high = power.attrs["band"]
    name = power.share_low.fillna(-1).idxmax()
    text = (
        f"Of the power at {low:.4g}-{high:.4g} Hz, the harmonic is "
        f"{power.share.mean():.0%} on average over the signals"
    )
    if (top := power.loc[name]).share_low > 0:
        text += (
            f", and {top.share:.0%} ({100 * top.share_low:.0f}-{top.share_high:.0%}) "
            f"in {place_name(name)}, where it is clearest"
        )
    yield f"{text}."


def explain(kinds: Collection[str], brain: str) -> str:
    """Say what took edges out when the sources went."""
    causes = _artifacts(kinds)
    if not causes or set(kinds) - set(ARTIFACTS):
        causes.insert(0, brain)
    return f"{_joined(causes)} can explain"


def _explained(summary: Summary) -> str:
    if (test := summary.tests.get("cross")) is None:
        return "No pair of signals was tested against chance."
    apparent = (summary.cross.strength > test.threshold) & np.isfinite(test.pvalues)
    n, left = int(apparent.sum()), int(test.significant.sum())
    gone, name = int(np.sum(apparent & ~test.significant)), test.con.attrs["correction"]
    kinds, new = _kinds(summary), left - (n - gone)
    if not n:
        text = "Uncorrected, no two signals are coupled beyond chance."
    else:
        cause = "Correcting each signal on its own removes"
        if name == "spatial" and (kinds or summary.findings is None):
            cause = explain(kinds, "harmonics").capitalize()
        fate = (
            f"{cause} {gone:,} of them ({share(gone, n)})" if n > 1 else f"{cause} it"
        )
        if name == "spatial" and summary.explained and summary.explained[0] >= 0:
            middle, low, high = 100 * np.array(summary.explained)
            fate += (
                f", and {middle:.0f}% of the coupling (95% interval "
                f"{np.floor(low):.0f}-{np.ceil(high):.0f}%)"
            )
        if not gone:
            fate = f"The correction does not remove {'them' if n > 1 else 'it'}"
        text = (
            f"Uncorrected, {count(n, 'pair')} of signals seem{'s' * (n == 1)} coupled "
            f"across the two bands. {fate}."
        )
    if new:
        text += (
            f" {count(new, 'other pair' if n else 'pair')} pass{'es' * (new == 1)} the "
            "threshold of chance only after the correction."
        )
    if left and kinds and summary.n_unmixed is not None:
        text += (
            f" After the {name!r} correction, {left:,} {'is' if left == 1 else 'are'} "
            f"beyond chance, and {explain(kinds, 'the harmonics of mixed sources')} "
            f"{left - summary.n_unmixed:,} of those."
        )
    return text


def _place(row: Series, prefix: str) -> str:
    channel = short(row[f"{prefix}channel"])
    if not row.get(f"{prefix}fit", 0) >= FITS:
        return f"near {channel}"
    if "label" in row:
        where = f"in {place_name(row[f'{prefix}label'])}"
    else:
        millimetres = ", ".join(f"{1000 * row[prefix + axis]:.0f}" for axis in "xyz")
        where = f"at ({millimetres}) mm"
    reach = 1000 * row[f"{prefix}uncertainty"]
    return f"{where} (within about {reach:.0f} mm; strongest at {channel})"


def _remaining(summary: Summary) -> Iterator[str]:
    findings, test = summary.findings, summary.tests.get("cross")
    if (left := summary.n_unmixed) is None:
        left = int(test.significant.sum()) if test else 0
    stay = f"{count(left, 'pair')} of signals stay{'s' * (left == 1)} beyond chance"
    if not isinstance(findings, Findings):
        if left:
            yield (
                f"{stay}. Without a source model, harmonics and ghosts cannot be ruled "
                "out."
            )
    elif findings.table.coupled.any():
        for _, row in findings.table[findings.table.coupled].iterrows():
            source, partner = _place(row, ""), _place(row, "partner_")
            if partner == source:
                partner = "that peaks there too but has another pattern"
            yield (
                "A coupling remains that no harmonic explains: between the rhythm "
                f"{source} and faster activity {partner}, "
                f"{chance(row.pvalue)}.{_HALVES.get(row.get('in_both_halves'), '')}"
            )
        if left:
            yield f"{stay}. One coupling leaks into many pairs, so do not count those."
        elif test:
            yield "That is too weak to show in any single pair of signals."
    elif test is None:
        yield "No source has a partner beyond chance." + _FEW * findings.is_short
    else:
        text = _bound(summary, test) + "No coupling between sources was found"
        # Only a correction that knows nothing of the sources leaves any pairs.
        text += f", though {stay}." if left else "."
        if test.upper_bound is not None and _kinds(summary):
            is_spatial = test.con.attrs["correction"] == "spatial"
            text += _UNSEEN if is_spatial else _CLOSER
        yield text + _FEW * findings.is_short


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
