"""The crowded heads under a Neuromag system's 306 sensors."""

from pathlib import Path
from typing import Any

import numpy as np

from .common import titled
from .crowded import real_waveforms
from .heads import MEG, over
from .partners import WIDE, null_row, partner_row, with_partner, without_partner

N_HEADS = 24
PARTNERS: dict[str, dict[str, Any]] = {
    "-6 dB": {},
    "-12 dB": {"partner_snr": -12},
    "-6 dB, with a coherent driver": {"coherent_driver": True},
}


def _real_shapes(seed: int, waveforms: np.ndarray) -> dict:
    ten = np.random.default_rng(seed).permutation(waveforms)[:10]
    return without_partner(seed, n_channels=MEG, waveforms=ten)


def measure(data: Path) -> None:
    """Write a table for heads without a partner, and one for those with one."""
    seeds, options = range(8000, 8000 + N_HEADS), {"n_channels": MEG, "duration": 180}
    frames = {
        title: over(without_partner, seeds, **options, **own)
        for title, own in ({"Patches of 8 mm": {}} | WIDE).items()
    }
    frames["Real waveforms"] = over(_real_shapes, seeds, waveforms=real_waveforms(data))
    titled("meg_nulls", "", {title: null_row(one) for title, one in frames.items()})
    rows = {
        title: partner_row(over(with_partner, seeds, **options, **own))
        for title, own in PARTNERS.items()
    }
    titled("meg_partners", "Partner", rows)
