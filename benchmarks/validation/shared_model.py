"""One model on the data that it was fitted on, on others, and on another person's."""

import warnings
from itertools import permutations
from pathlib import Path
from typing import Any

import mne
import numpy as np

import mne_harmoni as mh

from .common import eegbci, titled

ALPHA, BETA = (8, 12), (18, 22)
PEOPLE = 2, 4, 5, 6, 7, 9, 12, 13, 15, 17, 18, 19, 21, 23
N_HEADS = 10


def _coupling(con: Any) -> float:
    """Return the edges' mean power beyond their noise floors."""
    return np.mean(con.get_data().ravel() ** 2 - np.array(con.attrs["chance"]) ** 2)


def _trial(data: Any, model: Any, true_power: float) -> dict[str, float] | None:
    """Return what a model leaves of the coupling, and its power; None if refused."""
    try:
        test = mh.stats.edge_significance(data, correction=model, random_state=0)
        power = mh.harmonic_power(data, correction=model).harmonic.sum()
    except ValueError:
        return None
    before = _coupling(mh.mn_connectivity(data, model.bands_[1]))
    return {
        "significant": test.significant.any(),
        "left": _coupling(test.con) / before,
        "power": power / true_power,
    }


def _simulated() -> list[tuple[Any, Any, Any, float]]:
    """Return for each head two minutes, two others, the band and the true power."""
    forward = mh.datasets.template_forward("biosemi64", spacing="oct5", register=False)
    labels, heads = mh.datasets.template_labels(n_labels=68), []
    for seed in range(100, 100 + N_HEADS):
        raw, ideal = (
            mh.simulation.simulate_crowded_head(
                forward,
                labels,
                duration=240,
                sfreq=128,
                harmonics=on,
                random_state=seed,
            ).raw
            for on in (True, False)
        )
        butterworth = {"method": "iir", "iir_params": {"order": 2, "ftype": "butter"}}
        harmonic = raw.get_data(tmin=120) - ideal.get_data(tmin=120)
        power = mne.filter.filter_data(harmonic, 128, *BETA, **butterworth).var(axis=1)
        other = raw.copy().crop(0, 120, include_tmax=False)
        heads.append((raw.crop(120), other, ALPHA, power.sum()))
    return heads


def _real(data: Path) -> list[tuple[Any, Any, Any, float]]:
    """Return the same for each person whose harmonics couple their channels."""
    people = []
    for person in PEOPLE:
        runs = [mh.mark_outliers(eegbci(data, person, [run])) for run in (3, 7, 11)]
        for run in runs:  # other channels would give another head's model away
            run.info["bads"] = []
        try:
            band = mh.find_fundamental(runs)
        except ValueError:
            continue
        if mh.stats.edge_significance(runs[0], band, random_state=0).significant.any():
            people.append((runs[0], mne.concatenate_raws(runs[1:]), band, np.nan))
    return people


def measure(data: Path) -> None:
    """Write the table."""
    rows = {}
    with warnings.catch_warnings(action="ignore"), mne.use_log_level("error"):
        for kind, cases in (("simulated", _simulated()), ("real", _real(data))):
            trials: dict[str, list] = {}
            for measured, other, band, power in cases:
                fits = {"these": measured, "these and others": [measured, other]}
                for title, fitted in (fits | {"others": other}).items():
                    model = mh.HarmonicSources(band).fit(fitted)
                    trials.setdefault(title, []).append(_trial(measured, model, power))
            pairs = list(permutations(range(len(cases)), 2))[:: len(cases) // 3]
            trials["another head"] = [
                _trial(
                    cases[i][0],
                    mh.HarmonicSources(cases[i][2]).fit(cases[j][1]),
                    cases[i][3],
                )
                for i, j in pairs
            ]
            for title, results in trials.items():
                rows[f"{kind}: {title}"] = _row(results)
    titled("shared_model", "Fitted on", rows)


def _row(results: list[dict[str, float] | None]) -> dict[str, str]:
    done = [result for result in results if result]

    def spread(key: str) -> str:
        values = [result[key] for result in done if np.isfinite(result[key])]
        if not values:
            return ""
        low, middle, high = np.percentile(values, [0, 50, 100])
        return f"{middle:.2f} ({low:.2f} to {high:.2f})"

    return {
        "Refused": f"{len(results) - len(done)} of {len(results)}",
        "With a significant edge": f"{sum(one['significant'] for one in done)}",
        "Share of the coupling left": spread("left"),
        "Power over the true one": spread("power"),
    }
