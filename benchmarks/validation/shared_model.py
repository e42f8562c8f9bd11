"""One model on the data that it was fitted on, on others, and on another person's."""

import warnings
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import mne
import numpy as np

import mne_harmoni as mh

from .common import eegbci, titled

ALPHA = 8, 12
PEOPLE = 2, 4, 5, 6, 7, 9, 12, 13, 15, 17, 18, 19, 21, 23
N_HEADS = 12


class Case(NamedTuple):
    """Data to measure, more of their head, and if known the first without harmonics."""

    these: Any
    others: Any
    band: tuple[float, float]
    ideal: Any = None


def _power(data: np.ndarray, model: Any) -> float:
    butterworth = {"method": "iir", "iir_params": {"order": 2, "ftype": "butter"}}
    sfreq, band = model.info_["sfreq"], model.bands_[2]
    return mne.filter.filter_data(data, sfreq, *band, **butterworth).var(axis=1).sum()


def _trial(case: Case, fitted: Any) -> dict[str, float] | None:
    """Measure and clean with a model of ``fitted``; None if that is refused."""
    model, data = mh.HarmonicSources(case.band).fit(fitted), case.these.get_data()
    try:
        test = mh.stats.edge_significance(case.these, correction=model, random_state=0)
        power = mh.harmonic_power(case.these, correction=model).harmonic.sum()
        clean = _power(model.apply(case.these).get_data(), model)
    except ValueError:
        return None
    out = {"significant": test.significant.any()}
    if case.ideal is None:
        return out | {"clean": clean / _power(data, model)}
    ideal = case.ideal.get_data()
    return out | {
        "clean": clean / _power(ideal, model),
        "power": power / _power(data - ideal, model),
    }


def _simulated(here: str | None, elsewhere: str | None) -> Iterator[Case]:
    """Yield two minutes of crowded heads and two others, each with that partner."""
    forward = mh.datasets.template_forward("biosemi64", spacing="oct5")
    labels = mh.datasets.template_labels(n_labels=68)
    for seed in range(100, 100 + N_HEADS):
        head = partial(mh.simulation.simulate_crowded_head, forward, labels)
        head = partial(head, duration=240, sfreq=128, random_state=seed)
        these, ideal = (head(partner=here, harmonics=on).raw for on in (True, False))
        others = head(partner=elsewhere).raw.crop(0, 120, include_tmax=False)
        yield Case(these.crop(120), others, ALPHA, ideal.crop(120))


def _real(data: Path, people: Any, runs: tuple[int, ...]) -> Iterator[Case]:
    """Yield the first run of each person with an alpha peak, and the other runs."""
    for person in people:
        raws = [mh.mark_outliers(eegbci(data, person, [run])) for run in runs]
        for raw in raws:  # other channels would give another head's model away
            raw.info["bads"] = []
        try:
            band = mh.find_fundamental(raws)
        except ValueError:
            continue
        if band[1] - band[0] > 1.5:  # or else a minute is too short
            yield Case(raws[0], mne.concatenate_raws(raws[1:]), band)


def measure(data: Path) -> None:
    """Write the table."""
    kinds = {
        "No partner": _simulated(None, None),
        "A partner in these": _simulated("distant", None),
        "A partner in the others": _simulated(None, "distant"),
        "Eyes open": _real(data, range(30, 60), (1, 2)),
        "A motor run": _real(data, PEOPLE, (3, 7, 11)),
    }
    rows = {}
    with warnings.catch_warnings(action="ignore"), mne.use_log_level("error"):
        for kind, generator in kinds.items():
            cases = list(generator)
            fits = {
                "these": [case.these for case in cases],
                "both": [[case.these, case.others] for case in cases],
                "the others": [case.others for case in cases],
                "another head": [case.others for case in (*cases[1:], cases[0])],
            }
            if kind not in ("No partner", "A motor run"):
                del fits["another head"]
            for title, fitted in fits.items():
                rows[f"{kind}; {title}"] = _row([*map(_trial, cases, fitted)])
    titled("shared_model", "Data; fitted on", rows)


def _row(results: list[dict[str, float] | None]) -> dict[str, str]:
    done = [result for result in results if result]

    def spread(key: str) -> str:
        if not (values := [result[key] for result in done if key in result]):
            return ""
        low, middle, high = np.percentile(values, [0, 50, 100])
        return f"{middle:.2f} ({low:.2f}-{high:.2f})"

    return {
        "Refused": f"{len(results) - len(done)} of {len(results)}",
        "With a significant edge": f"{sum(one['significant'] for one in done)}",
        "The band's power, cleaned": spread("clean"),
        "The harmonic's power": spread("power"),
    }
