"""The README's picture: the recording of ``mne-harmoni demo``."""

from pathlib import Path

from mne_harmoni.study._demo import analyse_demo

from .common import OUT


def measure(data: Path) -> None:
    """Draw before, Harmoni, spatial and the truth."""
    analyse_demo(print).draw().savefig(OUT / "before_after.png", dpi=100)
