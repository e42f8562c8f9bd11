"""The demonstration: one false and one genuine cross-frequency edge."""

from collections.abc import Callable
from pathlib import Path

import numpy as np

from .. import datasets
from .._summary.recording import Account
from ..simulation import simulate_head
from .analysis import analyse, save
from .routes import to_labels
from .settings import Settings

SETTINGS = Settings(fundamental=(8.0, 12.0), spacing="oct5")


def run_demo(folder: Path, say: Callable[[str], None]) -> None:
    """Simulate and analyse a recording; write the results and say what they show."""
    say("[1/4] Making the template head (slow only the first time)")
    forward = datasets.template_forward("biosemi64", spacing=SETTINGS.spacing)
    labels = datasets.template_labels(n_labels=68)
    say("[2/4] Simulating 2 minutes of 64-channel EEG")
    sim = simulate_head(forward, labels, 2, duration=120, random_state=0)
    say(f"[3/4] Measuring the networks of {len(labels)} labels")
    account = Account(
        notes=["Simulated EEG on the template head, in geometric labels."]
    )
    inverse = datasets.template_inverse(sim.raw.info, forward=forward)
    route = to_labels(sim.raw, labels, inverse, forward, SETTINGS, account)
    summary = analyse(route, SETTINGS)

    before, after = (
        summary.networks[key].get_data("dense")[..., 0]
        for key in ("cross", "cross_corrected")
    )
    lines = ["Alpha-beta coherence, before -> after correction:"]
    for title, truth in (("harmonic-driven", sim.spurious), ("genuine", sim.truth)):
        edges = truth["cross"].get_data("dense")[..., 0] * (1 - np.eye(len(labels)))
        edge = np.unravel_index(np.argmax(edges * before), edges.shape)
        outcome = "removed" if after[edge] < before[edge] / 2 else "survived"
        lines.append(
            f"  {title} pair, {sim.names[edge[0]]} to {sim.names[edge[1]]}: "
            f"{before[edge]:.2f} -> {after[edge]:.2f} ({outcome})"
        )
    account.notes += lines
    say("[4/4] Writing the report")
    save(summary, account, folder, {"source": "demo", "settings": SETTINGS.described()})
    say("\n".join([*lines, f"Report: {folder / 'report.html'}"]))
