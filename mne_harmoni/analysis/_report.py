"""The report of one recording."""

from collections.abc import Callable, Sequence
from functools import partial

import mne
import numpy as np
from matplotlib.figure import Figure
from pandas import DataFrame

from .. import viz
from .._data.graph import Graph
from .._data.objects import has_position
from .._utils.canvas import place_name, short
from .._utils.checks import listing
from .._utils.docs import BUNDLING, HARMONI, VERDICTS
from .._utils.version import __version__
from ..connectivity._corrections import CORRECTIONS
from ..stats import EdgeSignificance
from ..viz._findings import draw_sources
from ..viz._maps import on_template
from ..viz._scene import labels_of
from ..viz._waveforms import draw_correction
from ._answer import format_pvalue
from ._page import Section, bullets, collecting_later, paragraphs, table
from ._summary import Account, Findings, Summary

_MOST_ROWS = 10
_TITLES = {"cross": "cross-frequency", "harmonic": "harmonic-band"}


@collecting_later()
def draw_recording(
    page: Section,
    summary: Summary,
    account: Account,
    answer: Sequence[str],
    story: Callable[[], Figure] | None = None,
) -> None:
    """Fill a report's section with the answer, followed by its evidence.

    ``story`` draws a figure that compares a simulation's result with its truth.
    """
    cross = summary.cross
    labels_of(cross, summary.labels)  # wrong input must leave the report as it was
    page.html("The answer", paragraphs(*answer))
    if story:
        page.figure("Against the truth", story, "Seen from above.")
    if isinstance(summary.findings, Findings) and len(summary.findings.table):
        _draw_sources(page.part("Sources"), summary.findings)

    section = page.part("The rhythm")
    section.html("What was analysed", paragraphs(*account.notes, describe_bands(cross)))
    if summary.rhythms is not None:
        spectrum = partial(viz.plot_rhythms, summary.rhythms, show=False)
        section.figure("All rhythms", spectrum, "A hatched peak is a harmonic.")
    section.html("How strong the harmonics are", paragraphs(describe_harmonics(cross)))
    _draw_harmonics(section, summary)
    power = summary.power
    if power is not None and power.share.notna().any():
        name = power.share_low.fillna(-1).idxmax()
        section.figure(
            "How much of the power is harmonic",
            partial(viz.plot_harmonic_power, power, name, show=False),
            "In the signal where that is clearest; power.csv has all of them.",
        )
    if summary.verdicts is not None:
        section.html("Harmonic or not", _verdicts(summary.verdicts))

    section = page.part("Networks")
    for key in summary.changes:
        _draw_network(section, summary, key)
    page.html("Warnings", bullets([*account.warnings, *_cautions(summary)]))
    page.html("Methods", _methods(summary, account.methods))


def _draw_sources(page: Section, findings: Findings) -> None:
    """Add the sources' places, waveforms and table."""
    rows = findings.table
    if findings.forward is not None:
        draw = partial(viz.plot_findings, rows, findings.forward, show=False)
        caption = "An arrow is a coupling, and a ring the uncertainty of its end."
        page.figure("Where they lie", draw, caption)
    if findings.profiles:
        caption = (
            f"{len(findings.profiles)} of {len(rows)}: the map, the mean wave beside "
            "a sine, and the spectrum. A source without a peak may be an artefact."
        )
        draw = partial(draw_sources, findings.model, findings.profiles)
        page.figure("Their waveforms", draw, caption)
    page.html("All sources", sources_table(findings))


def sources_table(findings: Findings) -> str:
    """Return an HTML table of each source's kind, place, harmonic and partner."""
    rows = findings.table

    def places(prefix: str) -> list[str]:
        channels = rows[f"{prefix}channel"]
        labels = rows.get(f"{prefix}label", channels)
        return [short(str(name)) for name in labels.where(labels.notna(), channels)]

    shown = rows[["source", "harmonic_size", "coherence"]].round(2)
    shown.insert(1, "kind", findings.kinds)
    shown.insert(2, "place", places(""))
    shown["partner"] = [
        f"{place}, {format_pvalue(pvalue)}" if coupled else "none"
        for place, pvalue, coupled in zip(
            places("partner_"), rows.pvalue, rows.coupled, strict=True
        )
    ]
    if "in_both_halves" in rows:
        shown["in both halves"] = np.where(rows.in_both_halves, "yes", "no")
    return table(shown)


def _draw_network(page: Section, summary: Summary, key: str) -> None:
    """Add one network before and after the correction, with its remaining edges."""
    title = _TITLES[key]
    change = summary.changes[key]
    test = summary.tests.get(key)
    pair = summary.networks[key], test or summary.networks[f"{key}_corrected"]
    draw = partial(
        viz.plot_comparison, *pair, labels=summary.labels, difference=False, show=False
    )
    caption = (
        f"Only edges beyond chance, which is {test.threshold:.2f} here."
        if test
        else "All edges, untested."
    )
    page.figure(f"{title.capitalize()} network", draw, caption)
    text = paragraphs(_describe_change(key, change, test is not None))
    if key == "cross" and (change.status == "retained").sum() > 1:
        text += paragraphs(
            "Leakage copies an edge to many pairs, so do not count them."
        )
    page.html(f"{title.capitalize()} edges", text + _remaining(change, test))


def _draw_harmonics(page: Section, summary: Summary) -> None:
    """Add a map of the local coupling, and the waveform of the strongest harmonic."""
    con = summary.networks["cross"]
    cross = summary.cross
    info = summary.info
    local_coherence = np.diag(cross.strength)
    if np.isnan(local_coherence).all():
        return
    caption = "Coupling of each signal's rhythm with its own harmonic band."
    if summary.labels and on_template(summary.labels[0].subject):
        draw = partial(viz.plot_local_cortex, con, summary.labels, show=False)
        page.figure("Where they are", draw, caption)
    if info is not None:
        kind = info.get_channel_types([cross.names[np.nanargmax(local_coherence)]])[0]
        alive = set(np.array(cross.names)[np.isfinite(local_coherence)])
        n_placed = sum(
            has_position(ch) and ch["ch_name"] in alive for ch in info["chs"]
        )
        if kind in ("eeg", "mag", "csd") and n_placed >= 8:
            draw = partial(viz.plot_local_topomap, con, info, ch_type=kind, show=False)
            page.figure("Where they are", draw, caption)
    if summary.strongest:
        caption = f"{summary.strongest[0].name}, with and without its harmonic."
        draw = partial(draw_correction, summary.strongest, None, False)
        page.figure("The strongest harmonic", draw, caption)


def _verdicts(rows: DataFrame | str) -> str:
    """Return the bicoherence verdicts as HTML, or the reason why there are none."""
    if isinstance(rows, str):
        return paragraphs(f"There is no verdict. {rows}")
    counts = ", ".join(f"{n} {name}" for name, n in rows.verdict.value_counts().items())
    lead = (
        f"Verdicts from bicoherence (after Giehl et al. 2021) on the {len(rows)} "
        f"signals with the strongest local coupling: {counts}."
    )
    rows = rows[rows.verdict != "none"].sort_values("bicoherence", ascending=False)
    top = rows.reset_index()[["channel", "verdict", "bicoherence", "reason"]].head(5)
    top["channel"] = top.channel.map(short)
    html = paragraphs(lead)
    if len(top):
        html += table(top)
    return html


def describe_bands(cross: Graph) -> str:
    """Say how many signals, how much data and which bands went into the networks."""
    low, high, first, last = cross.attrs["bands"]
    return (
        f"{len(cross.names)} signals, {cross.attrs['duration']:.0f} s of clean data. "
        f"Fundamental {low:.4g}-{high:.4g} Hz, harmonic {cross.attrs['ratio'][1]} at "
        f"{first:.4g}-{last:.4g} Hz."
    )


def describe_harmonics(cross: Graph) -> str:
    """Say how strong the local coupling is, and where."""
    local = np.diag(cross.strength)
    if np.isnan(local).all():
        return "No local coupling was measured."
    top = [i for i in np.argsort(-local)[:3] if np.isfinite(local[i])]
    places = ", ".join(f"{place_name(cross.names[i])} ({local[i]:.2f})" for i in top)
    return (
        f"Local 1:{cross.attrs['ratio'][1]} coherence has a median of "
        f"{np.nanmedian(local):.2f} and is strongest in {places}."
    )


def _describe_change(key: str, change: DataFrame, tested: bool) -> str:
    """Say how many of a network's edges the correction removed and retained."""
    if change.empty:
        return f"No {_TITLES[key]} edge is beyond chance, before or after."
    counts = change.status.value_counts()
    if tested:
        selection = "beyond chance"
        fate = "fell to chance"
    else:
        selection = "strongest"
        fate = "lost over half of their value"
    ghosts = ""
    if "ghost" in counts:
        ghosts = f", and {counts['ghost']} are probable ghosts of those"
    return (
        f"Of the {len(change)} {_TITLES[key]} edges that are {selection} before or "
        "after, local ones included, "
        f"{counts.get('removed', 0)} {fate} and count as removed, "
        f"{counts.get('retained', 0)} are retained{ghosts}."
    )


def _remaining(change: DataFrame, test: EdgeSignificance | None) -> str:
    """Return an HTML table of the first retained edges, or "" if there are none."""
    retained = change[change.status == "retained"].head(_MOST_ROWS)
    rows = retained[["seed", "target", "before", "after"]].round(2)
    if test:
        names = list(test.con.names)
        seeds = [names.index(name) for name in rows["seed"]]
        targets = [names.index(name) for name in rows["target"]]
        rows["p"] = test.pvalues[seeds, targets]
    if (change.status == "ghost").any():
        rows["ghosts"] = retained.bundle.map(change.bundle.value_counts()) - 1
    rows[["seed", "target"]] = rows[["seed", "target"]].map(short)
    return table(rows) if len(rows) else ""


def _cautions(summary: Summary) -> list[str]:
    """Return the caveats that follow the warnings in the report."""
    cross = summary.cross
    lines = []
    if cross.dead.any():
        dead = np.array(cross.names)[cross.dead]
        lines.append(f"These signals have no values: {listing(dead)}.")
    if "cross" not in summary.tests:
        lines.append(
            "No edge here was tested. By chance alone, the strongest cross-frequency "
            f"edge could reach about {summary.reach:.2f}."
        )
    if summary.networks["cross_corrected"].attrs["correction"] != "spatial":
        lines.append(
            "Each signal was corrected on its own. Where sources mix, retained edges "
            "can still be harmonics."
        )
    lines.append("Heartbeats, blinks and other sharp artefacts have harmonics too.")
    if summary.leakage is None:
        lines.append(
            "Without a leakage matrix, ghost edges cannot be told from true ones."
        )
    else:
        lines.append("Places are best guesses, and no better than the head model.")
    return lines


def _methods(summary: Summary, opening: str) -> str:
    """Return the methods paragraph and the papers that it cites, as HTML."""
    attrs = summary.networks["cross_corrected"].attrs
    leakage = summary.leakage
    n = attrs["ratio"][1]
    low, high, first, last = attrs["bands"]
    text = (
        f"{opening} Signals were band-passed at {low:.4g}-{high:.4g} Hz and "
        f"{first:.4g}-{last:.4g} Hz (fourth-order Butterworth, forwards and "
        "backwards), each clean span on its own. "
        "Coupling was the absolute imaginary coherence within a band and "
        f"the 1:{n} coherence across bands. From each signal's higher band, its "
        "projection on the signal's phase-warped fundamental was removed (Harmoni; "
        "Idaji et al. 2022). "
    )
    fmin, fmax = summary.networks["harmonic"].attrs["bands"][:2]
    if (fmin, fmax) != (first, last):
        text += (
            f"The harmonic-band networks and the power are of {fmin:g}-{fmax:g} Hz. "
        )
    papers = [HARMONI]
    text += CORRECTIONS[attrs["correction"]].description
    if summary.tests:
        text += (
            "Edges were tested against the strongest edge in a wild bootstrap over "
            "blocks of time (99 draws across bands, 39 within), at a family-wise level "
            "of 0.05. "
        )
    if isinstance(summary.findings, Findings):
        text += (
            "Sources and their partners are those of mne-harmoni's HarmonicSources. "
        )
    if summary.power is not None:
        text += (
            "The harmonic's power is what those sources predict, raised by what noise "
            "and the band-pass of the fundamental hide (mne-harmoni's harmonic_power). "
        )
    if leakage is not None:
        text += (
            "The strongest edges were bundled by source leakage, at a likeness of 0.5 "
            "(after Wang et al. 2018). "
        )
        papers.append(BUNDLING)
    if summary.verdicts is not None:
        papers.append(VERDICTS)
    text += (
        f"The software was mne-harmoni {__version__} with MNE-Python {mne.__version__}."
    )
    return paragraphs(text.strip()) + bullets(papers)
