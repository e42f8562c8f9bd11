"""What a cohort shows, in a few plain sentences."""

from collections.abc import Iterator

import numpy as np

from ..viz._style import short
from .answer import chance, count, explain, share
from .group_contents import Common, Shared

_LEVEL = 0.05  # of one recording's search for partners


def group_answer(common: Common) -> list[str]:
    """Return the sentences on what the people have in common."""
    return [
        _who(common),
        *_sources(common),
        *_explained(common),
        *_remaining(common),
        *(_at_level(level, one, common) for level, one in common.by_level.items()),
    ]


def _people(n: int) -> str:
    return "1 person" if n == 1 else f"{n:,} people"


def _who(common: Common) -> str:
    text = (
        f"The group has {count(common.n_recordings, 'recording')} of "
        f"{_people(common.n_people)}, and each person counts once."
    )
    if n := common.n_unknown:
        which = "Who the people are is not known, so each file"
        if n < common.n_people:
            which = f"Whose {n} of the files are is not known, so each of those"
        text += f" {which} was taken for one person. BIDS names or a design table say."
    return text


def _sources(common: Common) -> Iterator[str]:
    if not (n := common.n_fitted):
        return
    table, whole = common.findings, _people(n)
    if n < common.n_people:
        whole = f"the {whole} whose sources could be separated"
    own = table[table.kind.isin(["harmonic", "displaced"])]
    if own.empty:
        yield f"A source of harmonics was found in none of {whole}."
        return
    text = f"Sources of harmonics were found in {own.person.nunique()} of {whole}"
    most = own.groupby("recording").size().max()
    text += f", up to {most} in a recording." if most > 1 else "."
    column, word = ("label", "in") if "label" in own else ("channel", "near")
    places = own.groupby(column).person.nunique()
    if len(places) and places.max() > 1:
        names = [short(name) for name in places.index[places == places.max()]]
        if len(names) <= 3:
            each = " each" * (len(names) > 1)
            text += (
                f" They lie most often {word} {', '.join(names)} "
                f"({_people(places.max())}{each})."
            )
    yield text


def _explained(common: Common) -> Iterator[str]:
    cause = explain({"harmonic", *common.findings.kind}, "harmonics")
    if common.correction != "spatial":
        cause = "correcting each signal on its own removes"
    if n := common.n_apparent:
        yield (
            f"Uncorrected, {count(n, 'pair')} of signals seem{'s' * (n == 1)} coupled "
            f"in single recordings, and {cause} {share(common.n_gone, n)} of that."
        )
    if isinstance(shared := common.shared, Shared) and (n := shared.n_apparent):
        yield (
            f"Uncorrected, the people seem to share {count(n, 'coupled pair')}, and "
            f"{cause} {share(shared.n_gone, n)} of that."
        )


def _bound(shared: Shared) -> str:
    return f"{np.ceil(100 * np.nanmax(shared.test.upper_bound)) / 100:.2f}"


def _strongest(shared: Shared) -> str:
    best = shared.edges.iloc[0]
    return (
        f"most surely the rhythm at {short(best.seed)} with faster activity at "
        f"{short(best.target)} (coherence {best['size']:.2f}, {chance(best.pvalue)})"
    )


def _doubt(common: Common) -> str:
    """Say why shared edges need not be a coupling, if there is a reason."""
    if common.correction != "spatial":
        return (
            f"The {common.correction!r} correction leaves the harmonics of mixed "
            "sources in; use --correction spatial."
        )
    return common.evoked * (
        "The epochs have an evoked response, which couples whatever it reaches; "
        "subtract it first."
    )


def _remaining(common: Common) -> Iterator[str]:
    if isinstance(shared := common.shared, str):
        yield f"Shared coupling was not tested, because {shared}."
    elif (n := len(shared.edges)) and (doubt := _doubt(common)):
        yield (
            f"The people share {count(n, 'pair')} of signals, {_strongest(shared)}, "
            f"but that is no evidence of a coupling. {doubt}"
        )
    elif n:
        yield (
            f"The people share a coupling that no harmonic explains, in "
            f"{count(n, 'pair')} of signals, {_strongest(shared)}."
            + " One coupling leaks into many pairs, so do not count those."
            * (n > 1)
        )
    else:
        text = "No coupling is shared beyond harmonics."
        if not shared.is_testable:
            text = f"{shared.n_people} people are too few to find shared coupling."
        if n := shared.n_faint:
            text += (
                f" {count(n, 'pair')} of signals exceed{'s' * (n == 1)} chance, but no "
                "more than the correction's residual bias can."
            )
        yield (
            f"{text} With 95% confidence, the coupling between any two places is under "
            f"{_bound(shared)} (coherence, as a root mean square over people). That "
            "does not cover coupling within one place, or between places whose rhythms "
            "are coherent."
        )
    partners = common.findings[common.findings.kind == "partner"]
    if n := partners.person.nunique():
        yield (
            f"In {n} of {_people(common.n_fitted)}, a source has a partner of its own; "
            f"see findings.csv. Chance alone can give one in up to {_LEVEL:.0%} of "
            "recordings."
        )


def _at_level(level: str, shared: Shared | str, common: Common) -> str:
    if isinstance(shared, str):
        return f"{level}: not tested on its own."
    text = f"{level}, on its own ({_people(shared.n_people)}): "
    if n := len(shared.edges):
        doubt = ", which may be no coupling" * bool(_doubt(common))
        return f"{text}{count(n, 'shared pair')}{doubt}, {_strongest(shared)}."
    found = "no shared coupling" if shared.is_testable else "too few to test"
    return f"{text}{found}, with a bound of {_bound(shared)}."
