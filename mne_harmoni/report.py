"""A section on harmonics for an ``mne.Report``."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

from ._report.page import Section
from ._report.recording_page import draw_recording
from ._summary.recording import Account, summarize
from ._utils.types import Inst, NetworkLike

if TYPE_CHECKING:
    from mne import Label, Report
    from mne_connectivity import SpectralConnectivity

__all__ = ["add_to_report"]


def add_to_report(
    report: Report,
    networks: Mapping[str, SpectralConnectivity],
    *,
    inst: Inst = None,
    labels: Sequence[Label] | None = None,
    leakage: NetworkLike | None = None,
    notes: Sequence[str] = (),
    warnings: Sequence[str] = (),
    methods: str = "",
    title: str = "Harmonics",
) -> Report:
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
    notes, warnings = (
        [lines] if isinstance(lines, str) else lines for lines in (notes, warnings)
    )
    account = Account(list(notes), list(warnings), methods)
    draw_recording(page, summarize(networks, inst, labels, leakage), account)
    return report
