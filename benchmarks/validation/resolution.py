"""How far from its rhythm a partner must lie to be found."""

from pathlib import Path
from typing import Any

import mne_harmoni as mh

from ..common import ALPHA
from .common import titled
from .heads import MEG, SFREQ, _helmet, over, setup, share

N_HEADS, FIRST_SEED = 20, 9000
CENTIMETRES = (1, 2), (2, 3), (3, 4), (4, 5), (5, 7), (7, 10)
ROWS = (19, -6), (19, 0), (64, -12), (64, -6), (64, 0), (MEG, -6)


def _found(seed: int, n_channels: int, **options: Any) -> dict:
    forward, labels, _ = setup(n_channels)
    options |= {"info": _helmet()} if n_channels == MEG else {}
    try:
        sim = mh.simulation.simulate_crowded_head(
            forward,
            labels,
            partner="distant",
            duration=180,
            sfreq=SFREQ,
            random_state=seed,
            **options,
        )
    except ValueError:  # other sources lie at that distance all around
        return {}
    return {
        "found": mh.HarmonicSources(ALPHA).fit(sim.raw).to_data_frame().coupled.any()
    }


def measure(data: Path) -> None:
    """Write the share of heads by the channels, the strength and the distance."""
    seeds, rows = range(FIRST_SEED, FIRST_SEED + N_HEADS), {}
    for n_channels, level in ROWS:
        title = (
            f"{n_channels} {'MEG' if n_channels == MEG else 'EEG'} channels, {level} dB"
        )
        options = {"n_channels": n_channels, "partner_snr": level}
        rows[title] = {
            f"{near}-{far} cm": share(
                over(_found, seeds, partner_distance=(near / 100, far / 100), **options)
                .found.dropna()
                .astype(bool)
            )
            for near, far in CENTIMETRES
        }
    titled("resolution", "", rows)
