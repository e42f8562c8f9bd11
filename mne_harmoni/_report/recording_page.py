"""The report of one recording."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import mne
import numpy as np

from .. import __version__, viz
from .._graphs.graph import Graph
from .._recording.objects import has_position
from .._summary.recording import Account, Summary
from .._utils.checks import listing
from .._utils.types import Attrs, NetworkLike
from ..connectivity._corrections import CORRECTIONS
from ..viz._maps import on_template
from ..viz._scene import labels_of
from ..viz._signals import draw_correction
from .page import HARMONI, Section, bullets, paragraphs, table

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame


def draw_recording(page: Section, summary: Summary, account: Account) -> None:
    """Fill a section, top-down."""
    networks, cross, changes = summary.networks, summary.cross, summary.changes
    labels, leakage = summary.labels, summary.leakage
    labels_of(cross, labels)  # wrong input must leave the report as it was

    def compare(key: str, **options: Any) -> Callable[[], Figure]:
        pair = networks[key], networks[f"{key}_corrected"]
        return partial(viz.plot_comparison, *pair, labels=labels, show=False, **options)

    edges = compare("cross", kind="bipartite", difference=False, leakage=leakage)
    figures = [edges, compare("cross"), compare("harmonic")]
    harmonics = _harmonic_figures(summary)

    page.html("What was analysed", paragraphs(*account.notes, describe_bands(cross)))
    page.html("How strong the harmonics are", paragraphs(describe_harmonics(cross)))
    for figure in harmonics:
        page.figure(*figure)
    if summary.verdicts is not None:
        page.html("Harmonic or not", _verdicts(summary.verdicts))
    page.html(
        "What changed",
        paragraphs(
            *(_describe_change(key, change) for key, change in changes.items()),
        ),
    )
    page.figure(
        "Strongest cross-frequency edges",
        figures[0],
        "A vertical line is local coupling.",
    )
    page.figure(
        "Cross-frequency network", figures[1], "All edges, on one colour scale."
    )
    page.figure("Harmonic-band network", figures[2], "All edges, on one colour scale.")
    page.html(
        "What remains",
        "".join(_remaining(key, change) for key, change in changes.items()),
    )
    page.html("Warnings", bullets([*account.warnings, *_cautions(cross, leakage)]))
    page.html(
        "Methods",
        _methods(
            networks["cross_corrected"].attrs,
            account.methods,
            leakage,
            summary.verdicts is not None,
        ),
    )


def _harmonic_figures(
    summary: Summary,
) -> Sequence[tuple[str, Callable[[], Figure], str]]:
    con, cross, info = summary.networks["cross"], summary.cross, summary.info
    if np.isnan(local := np.diag(cross.strength)).all():
        return []
    maps = []
    if summary.labels and on_template(summary.labels[0].subject):
        maps.append(partial(viz.plot_local_cortex, con, summary.labels, show=False))
    if info is not None:
        kind = info.get_channel_types([cross.names[np.nanargmax(local)]])[0]
        alive = set(np.array(cross.names)[np.isfinite(local)])
        placed = sum(has_position(ch) and ch["ch_name"] in alive for ch in info["chs"])
        if kind in ("eeg", "mag", "csd") and placed >= 8:
            maps.append(
                partial(viz.plot_local_topomap, con, info, ch_type=kind, show=False)
            )
    caption = "Coupling of each signal's rhythm with its own harmonic band."
    figures = [("Where they are", figure, caption) for figure in maps]
    if profiles := summary.strongest:
        caption = f"{profiles[0].name}, with and without its harmonic."
        figure = partial(draw_correction, profiles, None, False)
        figures.append(("The strongest harmonic", figure, caption))
    return figures


def _verdicts(rows: DataFrame | str) -> str:
    if isinstance(rows, str):
        return paragraphs(f"There is no verdict. {rows}")
    counts = ", ".join(f"{n} {name}" for name, n in rows.verdict.value_counts().items())
    rows = rows[rows.verdict != "none"].sort_values("bicoherence", ascending=False)
    top = rows.reset_index()[["channel", "verdict", "bicoherence", "reason"]].head(5)
    lead = f"Verdicts from bicoherence (after Giehl et al. 2021): {counts}."
    return paragraphs(lead) + table(top) * bool(len(top))


_MOST_ROWS = 15


def describe_bands(cross: Graph) -> str:
    """Say what went into the networks."""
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
    places = ", ".join(f"{cross.names[i]} ({local[i]:.2f})" for i in top)
    return (
        f"Local 1:{cross.attrs['ratio'][1]} coherence has a median of "
        f"{np.nanmedian(local):.2f} and is strongest in {places}."
    )


_TITLES = {"cross": "cross-frequency", "harmonic": "harmonic-band"}


def _describe_change(key: str, change: DataFrame) -> str:
    count = change.status.value_counts()
    ghosts = (
        f", and {count['ghost']} are probable ghosts of those"
        if "ghost" in count
        else ""
    )
    return (
        f"Of the {len(change)} {_TITLES[key]} edges that are strongest before or "
        f"after, {count.get('removed', 0)} lost over half of their value and count as "
        f"removed, {count.get('retained', 0)} are retained{ghosts}."
    )


def _remaining(key: str, change: DataFrame) -> str:
    peaks = change[change.status == "retained"]
    rows = peaks[["seed", "target", "before", "after"]].round(2)
    if (change.status == "ghost").any():
        rows["ghosts"] = peaks.bundle.map(change.bundle.value_counts()) - 1
    lead = f"The strongest of the {len(rows)} retained {_TITLES[key]} edges:"
    return (
        paragraphs(lead) + table(rows.head(_MOST_ROWS))
        if len(rows)
        else paragraphs(f"No {_TITLES[key]} edge is retained.")
    )


def _cautions(cross: Graph, leakage: NetworkLike) -> list[str]:
    width = np.diff(cross.attrs["fundamental"]).item()
    # The largest of N chance coherences, each with variance 1 / (duration bandwidth).
    chance = min(
        1, np.sqrt(np.log(max(cross.mask.sum(), 2)) / (cross.attrs["duration"] * width))
    )
    lines = [
        "No edge here was tested. By chance alone, the strongest cross-frequency "
        f"edge could reach about {chance:.2f}.",
        "Blinks, spikes and other sharp artefacts also give local coupling. Clean "
        "the data first.",
        "Without a leakage matrix, ghost edges cannot be told from true ones."
        if leakage is None
        else "A bundle's peak is a best guess at where the coupling is, not proof.",
    ]
    if cross.dead.any():
        lines.insert(
            0,
            "These signals have no values: "
            f"{listing(np.array(cross.names)[cross.dead])}.",
        )
    return lines


def _methods(attrs: Attrs, opening: str, leakage: NetworkLike, verdicts: bool) -> str:
    n = attrs["ratio"][1]
    text = (
        "{} Signals were band-passed at {:.4g}-{:.4g} Hz and {:.4g}-{:.4g} Hz ".format(
            opening, *attrs["bands"]
        )
        + "(fourth-order Butterworth, forwards and backwards), each clean span on "
        "its own. Coupling was the absolute imaginary coherence within a band and "
        f"the 1:{n} coherence across bands. From each signal's higher band, its "
        "projection on the signal's phase-warped fundamental was removed (Harmoni; "
        "Idaji et al. 2022). "
    )
    sources = [HARMONI]
    text += CORRECTIONS[attrs["correction"]].description
    if leakage is not None:
        text += (
            "The strongest edges were bundled by source leakage, at a likeness of 0.5 "
            "(after Wang et al. 2018). "
        )
        sources.append("Wang SH, et al. (2018). Hyperedge bundling. NeuroImage.")
    if verdicts:
        sources.append(
            "Giehl J, et al. (2021). Dissociating harmonic and non-harmonic "
            "phase-amplitude coupling in the human brain. NeuroImage."
        )
    text += (
        f"The software was mne-harmoni {__version__} with MNE-Python {mne.__version__}."
    )
    return paragraphs(text.strip()) + bullets(sources)
