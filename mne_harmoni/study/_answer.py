"""The group's answer in sentences: the tested effects, then the shared coupling."""

from collections.abc import Iterator

import numpy as np

from .._utils.canvas import place_name
from ..analysis._answer import count, explain, format_pvalue, share
from ._design import Plan
from ._effects import describe_contrast, describe_from_baseline
from ._shared import Shared, Study

_LEVEL = 0.05  # significance level of the search for partners in one recording


def group_answer(study: Study, design: Plan) -> Iterator[str]:
    """Yield the sentences with which the group's report opens."""
    for contrast in study.contrasts:
        yield from describe_contrast(contrast)
    n_contrasts = len(study.contrasts)
    if n_contrasts > 1 and design.levels and not design.formula:
        yield f"The p-values allow for there being {n_contrasts} comparisons."
    elif n_contrasts > 1:
        yield f"The p-values do not allow for there being {n_contrasts} terms."
    if study.entries and study.from_baseline is not None:
        yield from describe_from_baseline(study.from_baseline, study.entries)
    has_snr = study.entries and "snr" in study.entries.table
    if any(len(contrast.edges) for contrast in study.contrasts) and not has_snr:
        yield "A change of SNR alone can move a corrected edge; try --covariates snr."
    fitted_people = {
        result.person for result in study.recordings if result.findings is not None
    }
    yield _who(study)
    if fitted_people:
        yield _sources(study, len(fitted_people))
    yield from _explained(study)
    yield from _remaining(study, len(fitted_people))
    for level, shared in study.by_level.items():
        yield _at_level(level, shared, study)


def _people(n: int) -> str:
    """Return a number of people with its noun, such as "12 people"."""
    return "1 person" if n == 1 else f"{n:,} people"


def _who(study: Study) -> str:
    """Say how many recordings and people count, and whether a person is unknown."""
    text = (
        f"The group has {count(len(study.recordings), 'recording')} of "
        f"{_people(len(study.people))}, and each person counts once."
    )
    n_unknown = len(
        {result.person for result in study.recordings if result.unit.person is None}
    )
    if n_unknown:
        which = "Who the people are is not known, so each file"
        if n_unknown < len(study.people):
            which = f"Whose {n_unknown} of the files are is not known, so each of those"
        text += f" {which} was taken for one person. BIDS names or a design table say."
    return text


def _sources(study: Study, n_fitted: int) -> str:
    """Say how many people have sources of harmonics, and where most of these lie.

    ``n_fitted`` is the number of people who have a source model.
    """
    everyone = _people(n_fitted)
    if n_fitted < len(study.people):
        everyone = f"the {everyone} whose sources could be separated"
    sources = study.findings[study.findings.kind == "harmonic"]
    if sources.empty:
        return f"A source of harmonics was found in none of {everyone}."
    n_with_source = sources.person.nunique()
    text = f"Sources of harmonics were found in {n_with_source} of {everyone}"
    most = sources.groupby("recording").size().max()
    text += f", up to {most} in a recording." if most > 1 else "."
    column = "label" if "label" in sources else "channel"
    preposition = "in" if column == "label" else "near"
    people_by_place = sources.groupby(column).person.nunique()
    if len(people_by_place) and people_by_place.max() > 1:
        commonest = people_by_place.index[people_by_place == people_by_place.max()]
        names = [place_name(name) for name in commonest]
        if len(names) <= 3:
            each = " each" if len(names) > 1 else ""
            text += (
                f" They lie most often {preposition} {', '.join(names)} "
                f"({_people(people_by_place.max())}{each})."
            )
    return text


def _explained(study: Study) -> Iterator[str]:
    """Say how much apparent coupling the correction removes, singly and as a group."""
    cause = explain({"harmonic", *study.findings.kind}, "harmonics")
    if study.correction != "spatial":
        cause = "correcting each signal on its own removes"
    n_apparent = n_gone = 0
    for result in study.recordings:
        before, after = result.graphs["cross"], result.graphs["cross_corrected"]
        if after.threshold is not None:
            apparent = after.mask & (before.strength > after.threshold)
            np.fill_diagonal(apparent, False)
            n_apparent += int(apparent.sum())
            n_gone += int(np.sum(apparent & ~after.shown))
    if n_apparent:
        verb = "seems" if n_apparent == 1 else "seem"
        yield (
            f"Uncorrected, {count(n_apparent, 'pair')} of signals {verb} coupled "
            f"in single recordings, and {cause} {share(n_gone, n_apparent)} of that."
        )
    shared = study.shared
    if isinstance(shared, Shared) and shared.n_apparent:
        pairs = count(shared.n_apparent, "coupled pair")
        yield (
            f"Uncorrected, the people seem to share {pairs}, and "
            f"{cause} {share(shared.n_gone, shared.n_apparent)} of that."
        )


def _bound(shared: Shared) -> str:
    """Format the largest upper bound of any edge, rounded up to two decimals."""
    return f"{np.ceil(100 * np.nanmax(shared.test.upper_bound)) / 100:.2f}"


def _strongest(shared: Shared) -> str:
    """Describe the shared edge with the smallest p-value, as part of a sentence."""
    best = shared.edges.iloc[0]
    return (
        f"most surely the rhythm at {place_name(best.seed)} with faster activity at "
        f"{place_name(best.target)} (coherence {best['size']:.2f}, "
        f"{format_pvalue(best.pvalue)})"
    )


def _doubt(study: Study) -> str:
    """Say why shared edges need not be a coupling; empty if there is no reason."""
    if study.correction != "spatial":
        return (
            f"The {study.correction!r} correction leaves the harmonics of mixed "
            "sources in; use --correction spatial."
        )
    if any("evoked" in result.graphs["cross"].attrs for result in study.recordings):
        return (
            "The epochs have an evoked response, which couples whatever it reaches; "
            "subtract it first."
        )
    return ""


def _remaining(study: Study, n_fitted: int) -> Iterator[str]:
    """Say what coupling is left after the correction, shared or in single people."""
    shared = study.shared
    if isinstance(shared, str):
        yield f"Shared coupling was not tested, because {shared}."
    else:
        yield _verdict(shared, study)
    partners = study.findings[study.findings.kind == "partner"]
    n_with_partner = partners.person.nunique()
    if n_with_partner:
        yield (
            f"In {n_with_partner} of {_people(n_fitted)}, a source has a partner of "
            "its own; see findings.csv. Chance alone can give one in up to "
            f"{_LEVEL:.0%} of recordings."
        )


def _verdict(shared: Shared, study: Study) -> str:
    """Describe the shared coupling or, if there is none, its upper bound."""
    n_edges = len(shared.edges)
    if n_edges:
        pairs = count(n_edges, "pair")
        doubt = _doubt(study)
        if doubt:
            return (
                f"The people share {pairs} of signals, {_strongest(shared)}, "
                f"but that is no evidence of a coupling. {doubt}"
            )
        text = (
            "The people share a coupling that no harmonic explains, in "
            f"{pairs} of signals, {_strongest(shared)}."
        )
        if n_edges > 1:
            text += " One coupling leaks into many pairs, so do not count those."
        return text
    text = "No coupling is shared beyond harmonics."
    if not shared.is_testable:
        text = f"{shared.n_people} people are too few to find shared coupling."
    if shared.n_faint:
        verb = "exceeds" if shared.n_faint == 1 else "exceed"
        text += (
            f" {count(shared.n_faint, 'pair')} of signals {verb} chance, but no "
            "more than the correction's residual bias can."
        )
    return (
        f"{text} With 95% confidence, the coupling between any two places is under "
        f"{_bound(shared)} (coherence, as a root mean square over people). That "
        "does not cover coupling within a few centimetres, or all of it between "
        "places whose rhythms are coherent."
    )


def _at_level(level: str, shared: Shared | str, study: Study) -> str:
    """Say in one sentence whether the people at one level share a coupling."""
    if isinstance(shared, str):
        return f"{level}: not tested on its own."
    text = f"{level}, on its own ({_people(shared.n_people)}): "
    n_edges = len(shared.edges)
    if n_edges:
        doubt = ", which may be no coupling" if _doubt(study) else ""
        return f"{text}{count(n_edges, 'shared pair')}{doubt}, {_strongest(shared)}."
    outcome = "no shared coupling" if shared.is_testable else "too few to test"
    return f"{text}{outcome}, with a bound of {_bound(shared)}."
