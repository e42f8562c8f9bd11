"""The corrections in the Harmoni paper's scenarios."""

from pathlib import Path

from scipy.stats import ttest_rel

from mne_harmoni.simulation import run_simulations, simulate_head, simulate_pair

from .common import table, template

CONDITIONS = ["before", "harmoni", "strict", "spatial", "triangle", "ideal"]
ROWS = [
    ("toy 1", "cross", "false_edge", "false cross edge"),
    ("toy 1", "harmonic", "false_edge", "false beta edge"),
    ("toy 2", "harmonic", "genuine_edge", "beta edge, genuine plus harmonic"),
    ("toy 3", "harmonic", "genuine_edge", "genuine beta edge"),
    ("toy 4", "cross", "genuine_edge", "genuine cross edge"),
    ("toy 4", "harmonic", "false_edge", "false beta edge"),
    ("toy 2:3", "cross", "false_edge", "false cross edge"),
    ("head 1", "harmonic", "roc_auc", "beta ROC area"),
    ("head 1", "cross", "fpr_auc", "cross FPR area"),
    ("head 2", "cross", "roc_auc", "cross ROC area"),
    ("head 2", "harmonic", "fpr_auc", "beta FPR area"),
    ("head 2", "cross", "false_edge", "false cross edge"),
    ("head 2", "cross", "genuine_edge", "genuine cross edge"),
    ("head 2", "harmonic", "false_edge", "false beta edge"),
    ("head 2, 16-24 Hz", "harmonic", "false_edge", "false beta edge"),
]


def measure(data: Path) -> None:
    """Write the table of medians over 50 toy and 100 whole-head runs."""
    common = {"random_state": 0, "n_jobs": 2, "conditions": CONDITIONS}
    runs = {
        f"toy {k}": run_simulations(simulate_pair, 50, scenario=k, **common)
        for k in (1, 2, 3, 4)
    }
    runs["toy 2:3"] = run_simulations(
        simulate_pair,
        50,
        scenario="2:3",
        random_state=0,
        conditions=[c for c in CONDITIONS if c != "triangle"],
    )
    common |= template(data)
    for k in (1, 2):
        runs[f"head {k}"] = run_simulations(simulate_head, 100, scenario=k, **common)
    runs["head 2, 16-24 Hz"] = run_simulations(
        simulate_head, 100, bands={2: (16, 24)}, **common
    )
    rows = []
    for scenario, network, score, title in ROWS:
        frame = runs[scenario]
        frame = frame[(frame.network == network) & (frame.score == score)]
        wide = frame.pivot(index="run", columns="condition", values="value")
        p = ttest_rel(wide["before"], wide["harmoni"]).pvalue
        medians = wide.median().reindex(CONDITIONS)
        rows.append([f"{scenario}: {title}", *medians, f"{p:.0e}"])
    table(
        "correction",
        ["", "before", "Harmoni", "strict", "spatial", "triangle", "ideal", "p"],
        rows,
    )
