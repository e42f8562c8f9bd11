"""Where the source model puts one genuine coupling."""

from functools import cache
from pathlib import Path
from typing import Any

import mne
import numpy as np

import mne_harmoni as mh

from ..common import ALPHA
from .common import table
from .crowded import SEEDS
from .heads import SFREQ, over, setup, share


def _misplaced(info: Any, places: dict, millimetres: float) -> Any:
    """Return the template with a cap that is tilted, and whose electrodes scatter.

    Each of the two makes half of the squared distance.
    """
    part = millimetres / 1000 / np.sqrt(2)
    points = np.array(list(places.values()))
    centre = points.mean(axis=0) * [1, 1, 0.5]
    tilt = np.cross([1, 0, 0], points - centre)
    scatter = np.cross(
        np.random.default_rng(0).normal(size=points.shape), points - centre
    )
    for move in (tilt, scatter):
        points += part * move / np.sqrt(np.mean(np.sum(move**2, axis=1)))
    montage = mne.channels.make_dig_montage(
        dict(zip(places, points, strict=True)), coord_frame="head"
    )
    return mh.datasets.template_forward(
        info.copy().set_montage(montage), register=False
    )


@cache
def _models() -> dict[str, Any]:
    forward = setup()[0]
    info = mne.create_info(forward.ch_names, SFREQ, "eeg")
    places = {ch["ch_name"]: ch["loc"][:3] for ch in forward["info"]["chs"]}
    info.set_montage(mne.channels.make_dig_montage(places, coord_frame="head"))
    sphere = mne.make_sphere_model("auto", "auto", info)
    src = mne.setup_volume_source_space(pos=7.0, sphere=sphere, exclude=20.0)
    return {
        "true head, free orientations": forward,
        "true head, fixed orientations": mne.convert_forward_solution(
            forward, force_fixed=True
        ),
        "a sphere with a 7 mm grid": mne.make_forward_solution(info, None, src, sphere),
    } | {f"electrodes {mm} mm off": _misplaced(info, places, mm) for mm in (5, 10)}


def _one(seed: int) -> dict:
    forward, labels, _ = setup()
    sim = mh.simulation.simulate_crowded_head(
        forward, labels, partner="distant", sfreq=SFREQ, random_state=seed
    )
    model = mh.HarmonicSources(ALPHA).fit(sim.raw)
    row: dict = {"findings": model.to_data_frame().coupled.sum()}
    for name, head in _models().items() if row["findings"] == 1 else ():
        found = model.to_data_frame(head).iloc[0]
        for prefix, true in (("", sim.driver), ("partner_", -1)):
            place = found[[prefix + axis for axis in "xyz"]].to_numpy(float)
            error = row[name, prefix] = np.linalg.norm(place - sim.positions[true])
            row[name, prefix, "radius"] = found[f"{prefix}uncertainty"]
            row[name, prefix, "held"] = error <= found[f"{prefix}uncertainty"]
    return row


def measure(data: Path, seeds: range = SEEDS) -> None:
    """Write the table of 100 heads with a distant partner."""
    frame = over(_one, seeds)
    one, rows = frame[frame.findings == 1], []
    for name in _models():
        ends = ("", "partner_")
        rows.append(
            [
                name,
                share(frame.findings == 1),
                " / ".join(f"{1000 * one[name, end].median():.0f}" for end in ends),
                " / ".join(
                    f"{1000 * one[name, end, 'radius'].median():.0f}" for end in ends
                ),
                " / ".join(share(one[name, end, "held"].astype(bool)) for end in ends),
            ]
        )
    header = [
        "Head model",
        "exactly one finding",
        "error (mm)",
        "uncertainty (mm)",
        "truth within it",
    ]
    table("places", header, rows)
