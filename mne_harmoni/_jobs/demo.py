"""The demonstration: many harmonics, and one genuine coupling."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from .. import datasets
from .._graphs.graph import as_graph
from .._summary.findings import Findings
from .._summary.recording import Account, Summary
from ..connectivity import mn_connectivity
from ..simulation import CrowdedHead, simulate_crowded_head
from ..stats import EdgeSignificance
from ..viz._findings import draw_story
from .analysis import analyse
from .folders import Record
from .routes import to_labels
from .saving import save
from .settings import Settings

if TYPE_CHECKING:
    from matplotlib.figure import Figure

SETTINGS = Settings(fundamental=(8.0, 12.0), correction="spatial", spacing="oct5")


class Demo(NamedTuple):
    """A crowded head, its analysis, and its uncorrected and Harmoni network."""

    sim: CrowdedHead
    summary: Summary
    account: Account
    tests: dict[str, EdgeSignificance]

    def draw(self) -> Figure:
        """Draw before, Harmoni, spatial and the truth."""
        assert isinstance(self.summary.findings, Findings)
        return draw_story(self.tests, self.summary.findings.table, self.sim)


def analyse_demo(say: Callable[[str], None]) -> Demo:
    """Simulate and analyse a recording."""
    say("[1/4] Making the template head (slow only the first time)")
    forward = datasets.template_forward("biosemi64", spacing=SETTINGS.spacing)
    labels = datasets.template_labels(n_labels=68)
    say("[2/4] Simulating 5 minutes of EEG with ten alpha sources and one coupling")
    sim = simulate_crowded_head(
        forward, labels, partner="distant", sfreq=128, random_state=0
    )
    say(f"[3/4] Measuring the networks of {len(labels)} labels")
    account = Account(["Simulated EEG on the template head, in geometric labels."])
    inverse = datasets.template_inverse(sim.raw.info, forward=forward)
    route = to_labels(sim.raw, labels, inverse, forward, SETTINGS, account)
    summary = analyse(route, SETTINGS)
    # One threshold for all, as in the report.
    test, tests = summary.tests["cross"], {}
    harmoni = mn_connectivity(route.signals, route.fundamental, correction="harmoni")
    for title, con in (
        ("Uncorrected", summary.networks["cross"]),
        ("Harmoni", harmoni),
    ):
        tests[title] = replace(
            test, con=con, significant=as_graph(con).strength > test.threshold
        )
    return Demo(sim, summary, account, tests)


def run_demo(folder: Path, say: Callable[[str], None]) -> None:
    """Write the demonstration's results, and say what they show."""
    sim, summary, account, tests = demo = analyse_demo(say)
    after = summary.tests["cross"]
    values = [as_graph(test).strength for test in (*tests.values(), after)]
    between = 1 - np.eye(len(sim.names))
    lines = [
        f"The truth: one coupling, from {sim.sources[sim.driver or 0].node} to "
        f"{sim.sources[-1].node}.",
        "Alpha-beta coherence, uncorrected -> Harmoni -> spatial:",
    ]
    for title, truth in (("harmonic-driven", sim.spurious), ("genuine", sim.truth)):
        edges = as_graph(truth["cross"]).values * between
        edge = np.unravel_index(np.argmax(edges * values[0]), edges.shape)
        steps = " -> ".join(f"{one[edge]:.2f}" for one in values)
        outcome = "survived" if after.significant[edge] else "removed"
        lines.append(
            f"  {title} pair, {sim.names[edge[0]]} to {sim.names[edge[1]]}: {steps} "
            f"({outcome})"
        )
    account.notes += lines
    say("[4/4] Writing the report")
    record: Record = {"source": "demo", "settings": SETTINGS.described()}
    sentences = save(summary, account, folder, record, story=demo.draw)
    say("\n".join([*sentences, *lines, f"Report: {folder / 'report.html'}"]))
