"""Whether partners are found and kept, none is invented, and the bound holds."""

from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import mne_harmoni as mh

from ..common import ALPHA
from .common import table, titled
from .heads import head, matrix, over, share, significance

KINDS = ("distant", "overlapping")
WIDE: dict[str, dict[str, Any]] = {
    "Patches of 14 mm, harmonics from their 10 mm cores": {
        "radius": 0.014,
        "core": 0.01,
    },
    "A sheet of 100 patches": {"sheet": True, "n_alpha": 100},
}


def _has_partner(inst: Any, **options: Any) -> bool:
    return mh.HarmonicSources(ALPHA, **options).fit(inst).to_data_frame().coupled.any()


def _verdicts(sim: Any, courses: Any) -> dict:
    return {
        "sensors": _has_partner(sim.raw),
        "labels": _has_partner(courses),
        "wider": _has_partner(sim.raw, bands={2: (16, 24)}),
    }


def _ideal(seed: int, **options: Any) -> np.ndarray:
    courses = head(seed, harmonics=False, **options)[1]
    return matrix(mh.mn_connectivity(courses, ALPHA))


def _coherent(seed: int, **options: Any) -> dict:
    sim, courses = head(seed, coherent_driver=True, **options)
    ideal = _ideal(seed, coherent_driver=True, **options)
    after = matrix(mh.mn_connectivity(courses, ALPHA, correction="spatial"))
    return _verdicts(sim, courses) | {
        "kept": after.flat[ideal.argmax()] / ideal.max(),
        "on_twin": np.array_equal(sim.positions[-1], sim.positions[1]),
    }


def _alone(seed: int) -> dict:
    return _verdicts(*head(seed))


def without_partner(seed: int, **options: Any) -> dict:
    """Measure what is found in a head that has only harmonics."""
    sim, courses = head(seed, **options)
    kinds = mh.HarmonicSources(ALPHA).fit(sim.raw).to_data_frame().kind
    test = significance(courses, "spatial")
    return {
        "partner": (kinds == "partner").any(),
        "edges": test.significant.sum(),
        "bound": np.nanmax(test.upper_bound) / test.threshold,
    }


def with_partner(seed: int, **options: Any) -> dict:
    """Compare a head that has a partner with the same head without harmonics."""
    options = {"partner": KINDS[seed % 2]} | options
    sim, courses = head(seed, **options)
    ideal, test = _ideal(seed, **options), significance(courses, "spatial")
    np.fill_diagonal(ideal, 0)
    bound = test.upper_bound.flat[ideal.argmax()]
    return {
        "found": _has_partner(sim.raw),
        "true": ideal.max(),
        "kept": matrix(test.con).flat[ideal.argmax()] / ideal.max(),
        "false": np.sum(test.significant & (ideal < 0.6 * test.threshold)),
        "bound": bound,
        "held": bound >= ideal.max(),
    }


def partner_row(frame: pd.DataFrame) -> dict[str, str]:
    """Sum up the heads of ``with_partner``."""
    return {
        "reported": share(frame.found),
        "edge kept": f"{frame.kept.median():.0%}",
        "false edges (most)": f"{frame.false.median():.0f} ({frame.false.max()})",
        "edge / its bound": f"{frame.true.median():.2f} / {frame.bound.median():.2f}",
        "bound holds": share(frame.held),
    }


def _agreement(frame: pd.DataFrame) -> list[str]:
    return [share(frame.sensors == frame[other]) for other in ("labels", "wider")]


def _coherent_table() -> None:
    frames = {
        f"{kind.capitalize()}, {minutes} min": over(
            _coherent, range(first, first + 40), partner=kind, duration=60 * minutes
        )
        for first, (kind, minutes) in zip(
            range(2000, 2400, 100), product(KINDS, (2, 5)), strict=True
        )
    }
    every = frames["All four"] = pd.concat(frames.values())
    frames["All, unless on the driver's coherent source"] = every[~every.on_twin]
    rows = [
        [
            title,
            len(frame),
            share(frame.sensors),
            f"{frame.kept.median():.0%}",
            share(frame.kept < 0.7),
            *_agreement(frame),
        ]
        for title, frame in frames.items()
    ]
    alone = over(_alone, range(2400, 2440))
    rows.append(
        ["None, 5 min", len(alone), share(alone.sensors), "", "", *_agreement(alone)]
    )
    header = [
        "Partner",
        "heads",
        "one is reported",
        "edge kept, median",
        "under 70% kept",
        "labels agree",
        "16-24 Hz agrees",
    ]
    table("coherent", header, rows)


def null_row(frame: pd.DataFrame) -> dict[str, str]:
    """Sum up the heads of ``without_partner``."""
    return {
        "false partner": share(frame.partner),
        "any false edge, the most": f"{share(frame.edges > 0)}, {frame.edges.max()}",
        "bound over threshold, median": f"{frame.bound.median():.1f}",
    }


def _wide_table() -> None:
    rows = {
        title: null_row(over(without_partner, range(2500, 2550), **options))
        for title, options in WIDE.items()
    }
    titled("wide", "", rows)


def _bound_table() -> None:
    rows = {
        f"{level} dB": partner_row(
            over(with_partner, range(first, first + 24), partner_snr=level)
        )
        for first, level in zip(range(2600, 3000, 100), (-15, -12, -9, -6), strict=True)
    }
    titled("bound", "Partner", rows)


def measure(data: Path) -> None:
    """Write the three tables."""
    _coherent_table()
    _wide_table()
    _bound_table()
