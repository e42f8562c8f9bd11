"""The corrections against duration and SNR."""

from pathlib import Path

import matplotlib.pyplot as plt

from mne_harmoni.simulation import run_simulations, simulate_pair

from .common import OUT

SWEEPS = {
    "Duration (s)": {s: {"duration": s} for s in (5, 15, 60, 240)},
    "Alpha SNR (dB), beta at -5 dB": {
        db: {"snr": (db, -5)} for db in (-10, -5, 0, 5, 10, 20)
    },
    "Beta SNR (dB), alpha at 5 dB": {
        db: {"snr": (5, db)} for db in (-15, -10, -5, 0, 5)
    },
}
EDGES = {
    "False cross edge (toy 1)": (1, "false_edge"),
    "Genuine cross edge (toy 4)": (4, "genuine_edge"),
}
STYLES = {"before": "ko-", "harmoni": "C0s-", "strict": "C1^-", "ideal": "k:"}


def measure(data: Path) -> None:
    """Draw the median edges of 50 runs at each setting."""
    fig, axes = plt.subplots(
        2, 3, figsize=(10, 5.5), sharey=True, sharex="col", layout="constrained"
    )
    for row, (title, (scenario, score)) in zip(axes, EDGES.items(), strict=True):
        row[0].set_ylabel(title)
        for ax, (label, settings) in zip(row, SWEEPS.items(), strict=True):
            medians = []
            for kwargs in settings.values():
                frame = run_simulations(
                    simulate_pair,
                    50,
                    conditions=list(STYLES),
                    scenario=scenario,
                    random_state=0,
                    n_jobs=2,
                    **kwargs,
                )
                frame = frame[(frame.network == "cross") & (frame.score == score)]
                medians.append(frame.groupby("condition").value.median())
            for condition, style in STYLES.items():
                ax.plot(
                    list(settings),
                    [m[condition] for m in medians],
                    style,
                    label=condition,
                )
            ax.set(xlabel=label, xscale="log" if "Duration" in label else "linear")
            ax.set_xticks(list(settings), map(str, settings))
            ax.label_outer()
    axes[0, 0].set_ylim(bottom=0)
    axes[0, 0].legend(frameon=False, ncols=2)
    fig.savefig(OUT / "limits.png", dpi=100)
