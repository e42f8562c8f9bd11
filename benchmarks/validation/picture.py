"""The README's picture: the recording of ``mne-harmoni demo``."""

from pathlib import Path

import mne_harmoni as mh

from .common import OUT


def measure(data: Path) -> None:
    """Draw the cross network before and after correction."""
    forward = mh.datasets.template_forward("biosemi64", spacing="oct5")
    labels = mh.datasets.template_labels(n_labels=68)
    sim = mh.simulation.simulate_head(forward, labels, 2, duration=120, random_state=0)
    inverse = mh.datasets.template_inverse(sim.raw.info, forward=forward)
    nets = mh.harmonic_networks(
        mh.label_time_courses(sim.raw, labels, inverse), (8, 12)
    )
    figure = mh.viz.plot_comparison(
        nets["cross"],
        nets["cross_corrected"],
        kind="brain",
        labels=labels,
        difference=False,
        leakage=mh.label_leakage(sim.raw, labels, inverse, forward),
        n_edges=20,
        show=False,
    )
    figure.set_size_inches(9, 5.6)
    figure.savefig(OUT / "before_after.png", dpi=100)
