"""How well bundles point to the true edge."""

from pathlib import Path
from typing import Any

import mne
import numpy as np
from joblib import Parallel, delayed

import mne_harmoni as mh

from .common import table, template

CORRECTIONS = ("harmoni", "strict")


def one_run(forward: Any, labels: list, seed: int) -> list[list[float]]:
    """Bundle one simulation's cross network after each correction."""
    mne.set_log_level("warning")
    sim = mh.simulation.simulate_head(forward, labels, 2, random_state=seed)
    inverse = mh.datasets.template_inverse(sim.raw.info, forward=forward)
    courses = mh.label_time_courses(sim.raw, labels, inverse)
    leakage = mh.label_leakage(sim.raw, labels, inverse, forward)
    leak, rows = leakage.get_data("dense"), []
    for correction in CORRECTIONS:
        con = mh.mn_connectivity(courses, sim.fundamental, correction=correction)
        edges = mh.bundle_edges(con, leakage)
        alike = np.ones(len(edges))
        for end, source in zip(
            (edges.seed, edges.target), sim.sources[2:], strict=True
        ):
            alike *= leak[sim.names.index(source.node), end.map(sim.names.index)] ** 0.5
        found = alike >= 0.5
        peaks = edges.is_peak.to_numpy()
        rows.append(
            [
                peaks.sum(),
                alike[0] > 1 - 1e-9,
                found[0],
                found[peaks].any(),
                found.any(),
            ]
        )
    return rows


def measure(data: Path) -> None:
    """Write the means over 400 runs; over 100, the shares would be uncertain by 3%."""
    head = template(data)
    runs = Parallel(2)(delayed(one_run)(**head, seed=seed) for seed in range(400))
    header = [
        "",
        "Bundles",
        "Strongest edge is true",
        "Strongest is alike",
        "A peak is alike",
        "Any edge is alike",
    ]
    rows = [
        [name, f"{means[0]:.1f}", *(f"{share:.1%}" for share in means[1:])]
        for name, means in zip(CORRECTIONS, np.mean(runs, axis=0), strict=True)
    ]
    table("ghosts", header, rows)
