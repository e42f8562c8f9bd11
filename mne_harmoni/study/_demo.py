"""``mne-harmoni demo``: a simulation with many harmonics and one genuine coupling."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure

from .. import datasets
from .._data.graph import as_graph
from .._utils.files import check_writable
from ..analysis import HarmonicAnalysis, analyze
from ..analysis._folders import read_record
from ..analysis._result import results_of
from ..analysis._saving import write_results
from ..connectivity import mn_connectivity
from ..simulation import CrowdedHead, simulate_crowded_head
from ..stats import EdgeSignificance
from ..viz._findings import draw_story

_ALPHA = 8.0, 12.0  # Hz


class Demo(NamedTuple):
    """A simulated head, its analysis, and its cross-frequency network at each step."""

    sim: CrowdedHead
    analysis: HarmonicAnalysis
    #: By title: uncorrected, after Harmoni, and after the spatial correction.
    tests: dict[str, EdgeSignificance]

    def draw(self) -> Figure:
        """Draw the edges at each step, the finding and the truth."""
        return draw_story(self.tests, self.analysis.findings, self.sim)


def analyse_demo(say: Callable[[str], None]) -> Demo:
    """Simulate and analyse a recording; ``say`` gets a line at each step."""
    say("[1/4] Making the template head (slow only the first time)")
    forward = datasets.template_forward("biosemi64", spacing="oct5")
    labels = datasets.template_labels(n_labels=68)
    say("[2/4] Simulating 5 minutes of EEG with ten alpha sources and one coupling")
    sim = simulate_crowded_head(
        forward, labels, partner="distant", sfreq=128, random_state=0
    )
    say(f"[3/4] Measuring the networks of {len(labels)} labels")
    inverse = datasets.template_inverse(sim.raw.info, forward=forward)
    analysis = analyze(
        sim.raw, _ALPHA, inverse=inverse, labels=labels, forward=forward, screen=False
    )
    test = analysis.tests["cross"]
    steps = {
        "Uncorrected": analysis.networks["cross"],
        "Harmoni": mn_connectivity(
            sim.raw, _ALPHA, correction="harmoni", labels=labels, inverse=inverse
        ),
        "Spatial correction": test.con,
    }
    # All three networks get the corrected network's threshold, as in the report.
    tests = {
        title: replace(
            test, con=con, significant=as_graph(con).strength > test.threshold
        )
        for title, con in steps.items()
    }
    return Demo(sim, analysis, tests)


def run_demo(folder: Path, say: Callable[[str], None]) -> None:
    """Write the demonstration's results, and say what they show."""
    check_writable(folder.absolute().parent)
    demo = analyse_demo(say)
    sim, analysis, tests = demo
    corrected = analysis.tests["cross"]
    strengths = [as_graph(test).strength for test in tests.values()]
    off_diagonal = 1 - np.eye(len(sim.names))
    lines = [
        f"The truth: one coupling, from {sim.sources[sim.driver or 0].node} to "
        f"{sim.sources[-1].node}.",
        "Alpha-beta coherence, uncorrected -> Harmoni -> spatial:",
    ]
    for title, truth in (("harmonic-driven", sim.spurious), ("genuine", sim.truth)):
        edges = as_graph(truth["cross"]).values * off_diagonal
        # As an example, take the pair of this kind that stands out most uncorrected.
        edge = np.unravel_index(np.argmax(edges * strengths[0]), edges.shape)
        steps = " -> ".join(f"{matrix[edge]:.2f}" for matrix in strengths)
        outcome = "survived" if corrected.significant[edge] else "removed"
        lines.append(
            f"  {title} pair, {sim.names[edge[0]]} to {sim.names[edge[1]]}: {steps} "
            f"({outcome})"
        )
    results = results_of(analysis)
    _, account, record = results
    account.notes += ["The EEG is simulated, and the labels are geometric.", *lines]
    record["source"] = "demo"
    say("[4/4] Writing the report")
    write_results(results, folder, read_record(folder), True, demo.draw)
    say("\n".join([*analysis.answer, *lines, f"Report: {folder / 'report.html'}"]))
