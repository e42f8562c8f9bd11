"""The README's pictures: a real channel as it is cleaned, and ``mne-harmoni demo``."""

from pathlib import Path

import mne

import mne_harmoni as mh
from mne_harmoni.study._demo import analyse_demo

from .common import OUT


def measure(data: Path) -> None:
    """Draw both, and print the answer for the real recording."""
    paths = mne.datasets.eegbci.load_data(7, [3, 4, 7, 8], path=data, update_path=False)
    raw = mne.concatenate_raws([mne.io.read_raw(path, preload=True) for path in paths])
    raw = mh.mark_outliers(mh.datasets.standardize_eeg(raw)).set_eeg_reference()
    figure = mh.HarmonicSources().fit(raw).plot_overlay(raw, show=False)
    figure.savefig(OUT / "cleaned.png", dpi=100)
    print(mh.analyze(raw))
    analyse_demo(print).draw().savefig(OUT / "before_after.png", dpi=100)
