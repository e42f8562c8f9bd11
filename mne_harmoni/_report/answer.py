"""What one recording shows, in a few plain sentences."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from .._summary.findings import Findings
from .._summary.recording import Account, Summary
from ..viz._style import short

if TYPE_CHECKING:
    from pandas import Series


def answer(summary: Summary, account: Account) -> list[str]:
    """Return the sentences with which a report opens, and which the command prints."""
    left_out = [note for note in account.notes if note.startswith("Left out")]
    return [
        _rhythm(summary),
        *left_out,
        *_sources(summary),
        *_explained(summary),
        *_remaining(summary),
    ]


def count(n: int, noun: str) -> str:
    """Return a number with its noun."""
    return f"{n:,} {noun}{'' if n == 1 else 's'}"


def chance(p: float) -> str:
    """Write a p-value; the smallest are not known exactly."""
    return "p < 0.001" if p < 0.001 else f"p = {p:.2g}"


def _rhythm(summary: Summary) -> str:
    attrs, rhythms = summary.cross.attrs, summary.rhythms
    low, high = attrs["fundamental"]
    text = (
        f"The rhythm at {(low + high) / 2:.1f} Hz ({low:.4g}-{high:.4g} Hz) was "
        f"analysed in {attrs['duration']:.0f} s of clean data."
    )
    if rhythms is not None:
        own = rhythms[rhythms.harmonic_of.isna()]
        others = own[~own.frequency.between(low, high)]
        if len(others):
            peaks = ", ".join(f"{f:.1f}" for f in others.frequency)
            text += f" The spectrum also peaks at {peaks} Hz."
        if len(others) == len(own):
            text += " The spectrum shows no rhythm of its own in the analysed band."
    return text


def _sources(summary: Summary) -> Iterator[str]:
    if isinstance(findings := summary.findings, str):
        yield f"Its sources could not be separated. {findings}"
    elif findings and (n := len(findings.table)):
        upper = np.mean(summary.cross.attrs["bands"][2:])
        yield (
            f"{n} of its sources {'is' if n == 1 else 'are'} tied to activity at "
            f"{upper:.0f} Hz. Where that comes from the source's own place, it is a "
            "harmonic: the shape of the waves, and no second rhythm."
        )
    elif findings:
        yield "None of its sources has a harmonic beyond chance."


def _explained(summary: Summary) -> Iterator[str]:
    if (test := summary.tests.get("cross")) is None:
        yield "No coupling was tested against chance."
        return
    apparent = (summary.cross.strength > test.threshold) & np.isfinite(test.pvalues)
    if not apparent.any():
        yield "Even uncorrected, no two signals are coupled beyond chance."
        return
    n, left = int(apparent.sum()), int(test.significant.sum())
    gone = int((apparent & ~test.significant).sum())
    name = str(test.con.attrs["correction"])
    text = (
        f"Uncorrected, {count(n, 'pair')} of signals seem{'s' * (n == 1)} coupled "
        "across the two bands. "
    )
    if name == "spatial":
        yield text + f"Harmonics explain {gone:,} of them ({gone / n:.0%})."
        return
    text += f"Each signal's own harmonic explains {gone:,} of them ({gone / n:.0%})."
    if left and summary.n_unmixed is not None:
        text += (
            f" After the {name!r} correction, {left:,} are beyond chance, and the "
            f"mixing of sources explains {left - summary.n_unmixed:,} of those."
        )
    yield text


def _place(row: Series, prefix: str) -> str:
    if f"{prefix}x" not in row:
        return f"near {short(row[f'{prefix}channel'])}"
    where = ", ".join(f"{1000 * row[prefix + axis]:.0f}" for axis in "xyz")
    name = (
        f"in {short(row[f'{prefix}label'])}" if "label" in row else f"at ({where}) mm"
    )
    return f"{name} (within about {1000 * row[f'{prefix}uncertainty']:.0f} mm)"


def _remaining(summary: Summary) -> Iterator[str]:
    if not isinstance(findings := summary.findings, Findings):
        if (test := summary.tests.get("cross")) and (n := test.significant.sum()):
            yield (
                f"Still beyond chance: {count(n, 'pair')}. Without a source model, "
                "harmonics and ghosts cannot be ruled out."
            )
        return
    for _, row in findings.table[findings.table.coupled].iterrows():
        yield (
            "A coupling remains that no harmonic explains: between the rhythm "
            f"{_place(row, '')} "
            f"and faster activity {_place(row, 'partner_')}, {chance(row.pvalue)}."
        )
    if not findings.table.coupled.any():
        text = "No coupling between sources remains."
        if (test := summary.tests.get("cross")) and (
            n := test.significant.sum()
            if summary.n_unmixed is None
            else summary.n_unmixed
        ):
            text += (
                f" No source accounts for {count(n, 'pair')} of signals that "
                f"{'is' if n == 1 else 'are'} still beyond chance."
            )
        if findings.is_short:
            text += " With so little data, a genuine one could have been missed."
        yield text
