"""Where the spatial correction stops working."""

from pathlib import Path
from typing import Any

import mne_harmoni as mh

from ..common import ALPHA
from .common import table
from .crowded import SEEDS
from .heads import head, matrix, over, share, significance

CASES: dict[str, dict[str, Any]] = {
    "60 s": {"duration": 60},
    "19 channels": {"n_channels": 19},
    "8 channels": {"n_channels": 8},
    "8 channels over a sheet": {"n_channels": 8, "sheet": True, "n_alpha": 100},
    "25 alpha sources": {"n_alpha": 25},
    "weak sources, -18 to -8 dB": {"snr": (-18, -8)},
    "waves travel 30 degrees in a patch": {"travel": 30},
    "waves travel 90 degrees in a patch": {"travel": 90},
    "harmonics grow with amplitude squared": {"growth": 2},
    "one spike": {"flaw": "spike"},
    "half of the channels lag by 10 ms": {"flaw": "lag"},
    "tACS at 10 Hz": {"flaw": "tacs"},
    "a beta source as strong as the EEG": {"flaw": "beta"},
    "patches of 20 mm with 12 mm cores": {"radius": 0.02, "core": 0.012},
}


def _one(seed: int, **options: Any) -> dict:
    sim, courses = head(seed, **options)
    found = mh.HarmonicSources(ALPHA).fit(sim.raw).to_data_frame()
    row = {"sources": len(found), "coupled": found.coupled.any()}
    # Each head has its own surrogates: shared ones would tip all close cases alike.
    for key in ("harmoni", "spatial"):
        row[key] = significance(courses, key, random_state=seed).significant.sum()
    options = options | {"partner": "distant"}
    flaw = options.get("flaw", "").replace("spike", "")
    ideal = head(seed, **options | {"harmonics": False, "flaw": flaw})[1]
    ideal = matrix(mh.mn_connectivity(ideal, ALPHA))
    sim, courses = head(seed, **options)
    after = mh.mn_connectivity(courses, ALPHA, correction="spatial")
    row["found"] = mh.HarmonicSources(ALPHA).fit(sim.raw).to_data_frame().coupled.any()
    return row | {"kept": matrix(after).flat[ideal.argmax()] / ideal.max()}


def _unless_refused(seed: int, **options: Any) -> dict:
    try:
        return _one(seed, **options)
    except ValueError:  # a spike can hold most of a label's power
        return {}


def measure(data: Path) -> None:
    """Write the table of 20 heads for each case."""
    rows = []
    for title, options in CASES.items():
        frame = over(_unless_refused, SEEDS[:20], **options).dropna().astype(float)
        title += f" ({20 - len(frame)} refused)" if len(frame) < 20 else ""
        rows.append(
            [
                title,
                f"{frame.sources.median():.0f}",
                f"{frame.harmoni.median():.0f} / {frame.spatial.median():.0f}",
                share(frame.spatial > 0),
                share(frame.coupled),
                share(frame.found),
                # Under tACS, the strongest edge is the line's own.
                "" if options.get("flaw") == "tacs" else share(frame.kept < 0.5),
            ]
        )
    header = [
        "",
        "sources found",
        "false edges, Harmoni / spatial",
        "any false edge",
        "false partner",
        "true partner found",
        "true edge halved",
    ]
    table("breaking", header, rows)
