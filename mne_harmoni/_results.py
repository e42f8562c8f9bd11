"""A recording's folder of results."""

import shutil
from html import escape
from pathlib import Path

import mne
import numpy as np

from ._job import Analysis
from ._mne.files import staged


def summary(analysis: Analysis) -> list[str]:
    """Say in a few lines what was found."""
    cross = analysis.networks["cross"]
    local = np.diag(cross.get_data("dense")[..., 0])
    bands, n = cross.attrs["bands"], cross.attrs["ratio"][1]
    return [
        "Bands: {:.4g}-{:.4g} Hz and {:.4g}-{:.4g} Hz".format(*bands)
        + f", {cross.attrs['duration']:.0f} s of clean data.",
        f"Strongest harmonic: {cross.names[np.nanargmax(local)]}, with a local 1:{n} "
        f"coherence of {np.nanmax(local):.2f}.",
    ]


def check_free(folder: Path, overwrite: bool) -> None:
    """Refuse to replace results unasked."""
    if folder.exists() and not overwrite:
        raise FileExistsError(f"{folder} exists. Use another --out, or --overwrite.")


def save(analysis: Analysis, folder: Path, overwrite: bool) -> None:
    """Write the networks and the report; the folder appears whole or not at all."""
    report = mne.Report(title="mne-harmoni", verbose=False)
    lines = [*analysis.notes, *summary(analysis)]
    report.add_html("".join(f"<p>{escape(line)}</p>" for line in lines), "Harmonics")
    with staged(folder) as draft:
        draft.mkdir()
        for key, network in analysis.networks.items():
            network.save(draft / f"{key}.h5")
        report.save(draft / "report.html", open_browser=False, verbose=False)
        if overwrite and folder.exists():
            shutil.rmtree(folder)
