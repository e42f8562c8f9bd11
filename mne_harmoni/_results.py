"""A recording's folder of results."""

import shutil
from pathlib import Path

import mne

from ._job import Analysis
from ._mne.files import staged
from ._mne.graphs import as_graph
from .report import add_to_report, describe_bands, describe_harmonics


def summary(analysis: Analysis) -> list[str]:
    """Say in a few lines what was done and found."""
    cross = as_graph(analysis.networks["cross"])
    found = [describe_bands(cross), describe_harmonics(cross)]
    return [*analysis.notes, *found, *(f"Warning: {w}" for w in analysis.warnings)]


def check_free(folder: Path, overwrite: bool) -> None:
    """Refuse to replace results unasked."""
    if folder.exists() and not overwrite:
        raise FileExistsError(f"{folder} exists. Use another --out, or --overwrite.")


def save(analysis: Analysis, folder: Path, overwrite: bool) -> None:
    """Write the networks and the report; the folder appears whole or not at all."""
    report = mne.Report(title="mne-harmoni", verbose=False)
    add_to_report(
        report,
        analysis.networks,
        inst=analysis.signals,
        labels=analysis.labels,
        leakage=analysis.leakage,
        notes=analysis.notes,
        warnings=analysis.warnings,
        methods=analysis.methods,
    )
    with staged(folder) as draft:
        draft.mkdir()
        for key, network in analysis.networks.items():
            network.save(draft / f"{key}.h5")
        report.save(draft / "report.html", open_browser=False, verbose=False)
        if overwrite and folder.exists():
            shutil.rmtree(folder)
