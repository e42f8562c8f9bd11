"""The source model without each of its settings, on the data that chose them."""

import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np

import mne_harmoni as mh

from ..common import ALPHA
from .calibration import recording
from .common import eegbci, titled
from .heads import head, matrix, over, share
from .power import true_share
from .real import mirrored

#: The values of ``_settings.py`` that take a rule out, or nearly so.
WITHOUT: dict[str, dict[str, Any]] = {
    "As it is": {},
    "No limit on the dimensions": {"PER_DIMENSION": 0.01},
    "Spikes stay in": {"SPIKE": 1e9},
    "Spikes regardless of the rank": {"SPIKE_BY_RANK": 0},
    "All dimensions are searched": {"SEARCHED": 1000},
    "Filters are not held at their starts": {"ANCHOR": 0.01},
    "Five steps": {"SETTLED": (0.002, 5)},
    "Coherent starts join together": {"COHERENT": 0.95},
    "No unlisted sources": {"N_UNLISTED": 0},
    "Points are sharpened fully": {"FINEST": 1e-6},
    "No halo": {"HALO": 0},
    "A full halo in few dimensions": {"RESOLVED": 0},
    "A halo as wide as its window": {"NARROW": 1},
}
WITHOUT_IN_POWER: dict[str, dict[str, Any]] = {
    "As it is": {},
    "No limit on the attenuation": {"LEAST_SEEN": 0.01},
    "A rhythm has no limits in frequency": {"SKIRTS": 100},
    "The attenuation is exact": {"ROUGH": 0},
}
NULLS = [
    {"duration": 20},
    {"duration": 60},
    {"radius": 0.014, "core": 0.01},
    {"sheet": True, "n_alpha": 100},
    {"flaw": "spike"},
]
PARTNERS = [{"partner_snr": -12}, {"coherent_driver": True}, {"n_channels": 19}]


@contextmanager
def _changed(values: dict[str, Any]) -> Iterator[None]:
    """Change settings in every module that has imported them."""
    with ExitStack() as stack:
        for name, module in list(sys.modules.items()):
            if name.startswith("mne_harmoni.sources."):
                for key in set(values) & set(vars(module)):
                    stack.enter_context(mock.patch.object(module, key, values[key]))
        yield


def _case(number: int, kind: str, data: Path) -> tuple[Any, Any]:
    if kind == "six":
        return recording(number, "planted", data), ALPHA
    if kind == "mirrored":
        raw, band = mh.mark_outliers(eegbci(data, 30 + number, [2])), ALPHA
        with suppress(ValueError):
            band = mh.find_fundamental(raw)
        return mirrored(raw, 1.5 * np.mean(band)), band
    options = {
        "null": NULLS[number % len(NULLS)],
        "partner": PARTNERS[number % len(PARTNERS)] | {"partner": "distant"},
        "edge": {"snr": (-18, -8)} if number % 2 else {"duration": 60},
    }[kind]
    sim, courses = head(number, **{"duration": 120} | options)
    return courses if kind == "edge" else sim.raw, ALPHA


def _one(number: int, kind: str, data: Path) -> dict:
    (raw, band), row = _case(number, kind, data), {}
    model = mh.HarmonicSources(band)
    for title, values in WITHOUT.items():
        with _changed(values):
            if kind == "edge":
                con = mh.mn_connectivity(raw, band, correction="spatial")
                row[title] = matrix(con).max()
            else:
                row[title] = model.fit(raw).to_data_frame().coupled.any()
    return row


def _power(seed: int) -> dict:
    (raw, true), row = true_share(seed, snr=(-18, -8)), {}
    for title, values in WITHOUT_IN_POWER.items():
        with _changed(values):
            found = mh.harmonic_power(raw, ALPHA)
        row[title, "error"] = abs(found.share.mean() / true.mean() - 1)
        row[title, "held"] = np.mean(
            (found.share_low <= true) & (true <= found.share_high)
        )
    return row


def measure(data: Path) -> None:
    """Write a table for the search, the test and the removal, and one for the power."""
    counts = {"null": 50, "partner": 30, "six": 40, "mirrored": 30, "edge": 20}
    found = {k: over(_one, range(n), kind=k, data=data) for k, n in counts.items()}
    rows = {
        title: {
            "false partner": share(found["null"][title]),
            "partner found": share(found["partner"][title]),
            "in six channels": share(found["six"][title]),
            "in a mirrored minute": share(found["mirrored"][title]),
            "largest false edge": f"{found['edge'][title].mean():.3f}",
        }
        for title in WITHOUT
    }
    titled("settings", "", rows)
    power = over(_power, range(12))
    rows = {
        title: {
            "error of the share": f"{power[title, 'error'].mean():.0%}",
            "interval holds": share(power[title, "held"]),
        }
        for title in WITHOUT_IN_POWER
    }
    titled("settings_power", "", rows)
