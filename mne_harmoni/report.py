"""A section on harmonics for an ``mne.Report``."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

from ._recording.objects import as_items, names_of
from ._report.page import Section
from ._report.recording_page import draw_recording
from ._summary.findings import describe_model
from ._summary.recording import Account, summarize
from ._utils.types import Inst, NetworkLike
from .sources import HarmonicSources

if TYPE_CHECKING:
    from mne import Forward, Label, Report
    from mne_connectivity import SpectralConnectivity

__all__ = ["add_to_report"]


def add_to_report(
    report: Report,
    networks: Mapping[str, SpectralConnectivity],
    *,
    inst: Inst = None,
    labels: Sequence[Label] | None = None,
    leakage: NetworkLike | None = None,
    model: HarmonicSources | None = None,
    forward: Forward | None = None,
    notes: Sequence[str] = (),
    warnings: Sequence[str] = (),
    methods: str = "",
    title: str = "Harmonics",
) -> Report:
    """Add a section on harmonics and corrected networks to a report.

    It opens with the answer in a few sentences. The evidence follows: the sources, the
    rhythm, the networks' edges beyond chance, warnings and methods.

    Parameters
    ----------
    report : mne.Report
        The report, which is modified.
    networks : dict
        From :func:`harmonic_networks`, with a correction.
    inst : Raw | Epochs | SourceEstimate | list | None
        The signals that went into it, to test the edges, and for a scalp map, the
        waveform and a verdict.
    labels : list of Label | None
        The nodes' labels, for their colours and a map of the cortex.
    leakage : Connectivity | None
        From :func:`label_leakage`, to tell bundles from their ghosts.
    model : HarmonicSources | None
        A fitted model, for the findings.
    forward : Forward | None
        The forward model of its sensors, to place them.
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
    notes, warnings = (
        [lines] if isinstance(lines, str) else lines for lines in (notes, warnings)
    )
    account = Account(list(notes), list(warnings), methods)
    items = None if inst is None else as_items(inst)
    summary = summarize(networks, items, labels, leakage)
    if model is not None:
        fits = items is not None and set(model.ch_names_) <= set(names_of(items[0]))
        summary = replace(
            summary,
            findings=describe_model(model, items if fits else None, forward, labels),
        )
    draw_recording(page, summary, account)
    return report
