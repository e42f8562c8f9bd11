"""The README's examples: a real channel, a real answer and ``mne-harmoni demo``."""

from pathlib import Path

import mne

import mne_harmoni as mh
from mne_harmoni.study._demo import analyse_demo

from .common import OUT


def _read(data: Path, subject: int, runs: list[int]) -> mne.io.BaseRaw:
    paths = mne.datasets.eegbci.load_data(subject, runs, path=data, update_path=False)
    return mne.concatenate_raws([mne.io.read_raw(path, preload=True) for path in paths])


def measure(data: Path) -> None:
    """Draw the two pictures, and print the answer."""
    raw = mh.datasets.standardize_eeg(_read(data, 3, [2]))
    raw = mh.mark_outliers(raw).set_eeg_reference()
    figure = mh.HarmonicSources().fit(raw).plot_overlay(raw, show=False)
    figure.savefig(OUT / "cleaned.png", dpi=100)
    print(mh.analyze(_read(data, 7, [3, 4, 7, 8])))
    analyse_demo(print).draw().savefig(OUT / "before_after.png", dpi=100)
