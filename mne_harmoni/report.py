"""A section on harmonics for an ``mne.Report``."""

from collections.abc import Mapping, Sequence
from typing import Any

import mne
import numpy as np

from . import __version__, viz
from ._jobs.page import HARMONI, Section, bullets, paragraphs, table
from ._mne.bundles import readable_count
from ._mne.checks import listing
from ._mne.graphs import Graph, as_graph
from ._mne.segments import Inst, as_items, has_position, kind_of
from .correction import remove_harmonics
from .ghosts import classify_edges
from .stats import asymmetry_index
from .verdicts import classify_coupling
from .viz._local import on_template

__all__ = ["add_to_report"]

_KEYS = ("cross", "cross_corrected", "harmonic", "harmonic_corrected")
_MOST_ROWS = 15


def add_to_report(
    report: Any,
    networks: Mapping[str, Any],
    *,
    inst: Inst = None,
    labels: Any = None,
    leakage: Any = None,
    notes: Sequence[str] = (),
    warnings: Sequence[str] = (),
    methods: str = "",
    title: str = "Harmonics",
) -> Any:
    """Add a section on harmonics and corrected networks to a report.

    It says what was analysed, how strong the harmonics are and where, what changed,
    which bundles remain, what to beware of, and which methods were used.

    Parameters
    ----------
    report : mne.Report
        The report, which is modified.
    networks : dict
        From :func:`harmonic_networks`, with a correction.
    inst : Raw | Epochs | SourceEstimate | list | None
        The signals that went into it, for a scalp map, the waveform and a verdict.
    labels : list of Label | None
        The nodes' labels, for their colours and a map of the cortex.
    leakage : Connectivity | None
        From :func:`label_leakage`, to tell bundles from their ghosts.
    notes, warnings : list of str
        Your own lines for the first part and for the warnings.
    methods : str
        Your own sentences to open the methods paragraph, such as how the label time
        courses were made.
    title : str
        The section's title.

    Returns
    -------
    mne.Report
        The same report.
    """
    page = Section(report, title)
    if not isinstance(networks, Mapping) or not set(_KEYS) <= set(networks):
        raise ValueError(
            "networks must be the result of harmonic_networks, with a correction."
        )
    cross = as_graph(networks["cross"], "networks['cross']")
    inst = inst if inst is None else as_items(inst)
    notes, warnings = (
        [lines] if isinstance(lines, str) else lines for lines in (notes, warnings)
    )
    changes = {
        key: classify_edges(
            networks[key],
            networks[f"{key}_corrected"],
            leakage,
            n_edges=readable_count(as_graph(networks[key])),
        )
        for key in ("cross", "harmonic")
    }
    drawn = {"labels": labels, "leakage": leakage, "show": False}
    figures = [  # first, so that wrong input leaves the report as it was
        viz.plot_comparison(
            networks["cross"],
            networks["cross_corrected"],
            kind="bipartite",
            difference=False,
            **drawn,
        ),
        *(
            viz.plot_comparison(
                networks[k], networks[f"{k}_corrected"], labels=labels, show=False
            )
            for k in changes
        ),
    ]
    harmonics = _harmonic_figures(networks["cross"], cross, inst, labels)

    page.html("What was analysed", paragraphs(*notes, describe_bands(cross)))
    page.html("How strong the harmonics are", paragraphs(describe_harmonics(cross)))
    for figure in harmonics:
        page.figure(*figure)
    if inst is not None:
        page.html("Harmonic or not", _verdicts(inst, cross))
    before, after = (asymmetry_index(networks[key]) for key in _KEYS[:2])
    page.html(
        "What changed",
        paragraphs(
            *(_describe_change(key, change) for key, change in changes.items()),
            f"The cross network's asymmetry went from {before:.2f} to {after:.2f}; "
            "harmonics make it symmetric.",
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
    page.html("Warnings", bullets([*warnings, *_cautions(cross, leakage)]))
    page.html(
        "Methods",
        _methods(networks["cross_corrected"].attrs, methods, leakage, inst is not None),
    )
    return report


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


def _harmonic_figures(
    con: Any, cross: Graph, inst: Inst, labels: Any
) -> list[tuple[str, Any, str]]:
    local, figures = np.diag(cross.strength), []
    if np.isnan(local).all():
        return []
    where = (
        "Where they are",
        "Coupling of each signal's rhythm with its own harmonic band.",
    )
    if labels and on_template(labels[0].subject):
        figures.append(
            (where[0], viz.plot_local_cortex(con, labels, show=False), where[1])
        )
    if inst is None:
        return figures
    items, name = inst, cross.names[np.nanargmax(local)]
    if kind_of(items[0]) != "stc":
        info = items[0].info
        kind = info.get_channel_types([name])[0]
        alive = {
            node
            for node, value in zip(cross.names, local, strict=True)
            if np.isfinite(value)
        }
        placed = sum(has_position(ch) and ch["ch_name"] in alive for ch in info["chs"])
        if kind in ("eeg", "mag", "csd") and placed >= 8:
            figures.append(
                (
                    where[0],
                    viz.plot_local_topomap(con, info, ch_type=kind, show=False),
                    where[1],
                )
            )
        items = [item.copy().pick([name], verbose=False) for item in items]
    fundamental, n = tuple(cross.attrs["fundamental"]), int(cross.attrs["ratio"][1])
    bands = {n: tuple(cross.attrs["bands"][2:])}
    clean = remove_harmonics(
        items, fundamental, n, bands=bands, picks=[name], verbose=False
    )
    figure = viz.plot_correction(items, clean, fundamental, name, show=False)
    return [
        *figures,
        ("The strongest harmonic", figure, f"{name}, with and without its harmonic."),
    ]


def _verdicts(inst: Inst, cross: Graph) -> str:
    alive = np.array(cross.names)[~cross.dead].tolist()
    try:
        rows = classify_coupling(
            inst, tuple(cross.attrs["fundamental"]), picks=alive, verbose=False
        )
    except ValueError as error:  # networks need less data than a verdict does
        return paragraphs(f"There is no verdict. {error}")
    counts = ", ".join(f"{n} {name}" for name, n in rows.verdict.value_counts().items())
    rows = rows[rows.verdict != "none"].sort_values("bicoherence", ascending=False)
    top = rows.reset_index()[["channel", "verdict", "bicoherence", "reason"]].head(5)
    lead = f"Verdicts from bicoherence (after Giehl et al. 2021): {counts}."
    return paragraphs(lead) + table(top) * bool(len(top))


_TITLES = {"cross": "cross-frequency", "harmonic": "harmonic-band"}


def _describe_change(key: str, change: Any) -> str:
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


def _remaining(key: str, change: Any) -> str:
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


def _cautions(cross: Graph, leakage: Any) -> list[str]:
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


def _methods(
    attrs: Mapping[str, Any], opening: str, leakage: Any, verdicts: bool
) -> str:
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
    if attrs["correction"] == "strict":
        text += (
            "Each edge is the smallest value over the coefficients that noise in the "
            "fundamental allows (mne-harmoni's strict correction). "
        )
    if attrs["correction"] == "spatial":
        text += (
            "Before that, the sources of harmonics were unmixed, and each one's "
            "harmonic was removed from all signals, sparing coupled activity with "
            "another pattern (mne-harmoni's spatial correction). "
        )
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
