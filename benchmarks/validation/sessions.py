"""One model for two sessions or one for each, if the cap has moved between them."""

from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy.signal import periodogram

from .common import table
from .heads import over
from .nuisances import SFREQ, State, recording, simulated
from .null_studies import DEFAULTS, analysed, silently

BAND, N_HEADS = (16.0, 26.0), 24
OPTIONS = replace(DEFAULTS, band=BAND)
CASES = {
    f"{first} s and {second} s, {'moved' if moved else 'in place'}": (
        State(seconds=first),
        State(seconds=second, cap_moved=moved),
    )
    for first, second in ((60, 60), (180, 45))
    for moved in (False, True)
}


def _level(person: int, take: int, state: State, data: Path) -> float:
    """Return the band's power in dB, as a mean over the channels."""
    raw = recording(simulated, person, take, state, data).set_eeg_reference()
    freqs, density = periodogram(raw.get_data(), SFREQ)
    inside = (freqs >= BAND[0]) & (freqs <= BAND[1])
    return float(np.mean(10 * np.log10(density[:, inside].mean(axis=1))))


def _head(person: int, data: Path) -> dict:
    row = {}
    with silently():
        for title, states in CASES.items():
            takes = list(enumerate(states))
            runs = [recording(simulated, person, *one, data) for one in takes]
            found = {
                "one": analysed([run.copy() for run in runs], [OPTIONS] * 2),
                "each": [analysed([run], [OPTIONS])[0] for run in runs],
            }
            for take, state in takes:
                plain = replace(state, has_harmonics=False)
                levels = [_level(person, take, one, data) for one in (state, plain)]
                row[title, "true", take] = levels[0] - levels[1]
                for how, saved in found.items():
                    removed = saved[take].measures[0].power_difference
                    row[title, how, take] = removed.mean()
    return row


def measure(data: Path) -> None:
    """Write the table."""
    means, rows = over(_head, range(N_HEADS), data=data).mean().to_dict(), []
    for title in CASES:
        true, row = np.array([means[title, "true", take] for take in (0, 1)]), [title]
        for how in ("one", "each"):
            removed = np.array([means[title, how, take] for take in (0, 1)])
            row.append("{:.2f}, {:.2f}".format(*removed / true))
            row.append(f"{np.diff(true - removed)[0]:+.2f}")
        rows.append(row)
    header = [
        f"{how}: {what}"
        for how in ("One model", "A model each")
        for what in ("share found", "false effect, dB")
    ]
    table("sessions", ["Sessions and cap", *header], rows)
