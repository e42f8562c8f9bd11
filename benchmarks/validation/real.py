"""The spatial correction on real EEG: as it is, and with coupling put into it."""

from pathlib import Path
from typing import Any

import mne
import numpy as np
import pandas as pd
from scipy.optimize import linear_sum_assignment
from scipy.special import expit

import mne_harmoni as mh

from ..common import analytic
from .common import eegbci, table
from .heads import NOT_BRAIN, matrix, over, significance

LONG, N_EEGMAT = (2, 7, 15, 18, 21), 12
CLEAR = 0.3  # a local coherence twice as high as chance in three minutes


def _read(number: int, data: Path) -> tuple[str, Any]:
    """Return a name and a recording, with its ECG if it has one."""
    if number < len(LONG):
        return f"S{LONG[number]:03}", eegbci(data, LONG[number], (3, 4, 7, 8, 11, 12))
    name = f"Subject{number - len(LONG):02}"
    raw = mne.io.read_raw(data / f"eegmat/{name}_1.edf", preload=True)
    raw = mh.datasets.standardize_eeg(raw).pick(["eeg", "ecg"]).set_eeg_reference()
    return name, raw.crop(0, raw.times[-1] - 6)  # files end in artefacts


def partners_of(raw: Any, band: tuple) -> np.ndarray:
    """Return the unit patterns of a recording's partners."""
    model = mh.HarmonicSources(band).fit(raw)
    patterns = model.partner_patterns_[model.to_data_frame().coupled.to_numpy(bool)]
    return patterns / np.linalg.norm(patterns, axis=1, keepdims=True)


def mirrored(raw: Any, cut: float) -> Any:
    """Swap front and back in all that lies above ``cut`` Hz."""
    places = np.array([channel["loc"][:3] for channel in raw.info["chs"]])
    places -= places.mean(axis=0)
    costs = np.linalg.norm(places[:, None] - places * [1, -1, 1], axis=2)
    spectrum = np.fft.rfft(raw.get_data())
    high = expit(4 * (np.fft.rfftfreq(raw.n_times, 1 / raw.info["sfreq"]) - cut))
    spectrum += high * (spectrum[linear_sum_assignment(costs)[1]] - spectrum)
    out = raw.copy()
    out[:, :] = np.fft.irfft(spectrum, raw.n_times)
    return out


def with_partner(raw: Any, band: tuple) -> tuple[Any, np.ndarray]:
    """Add a frontal beta of -6 dB, locked by 0.7 to the strongest alpha component."""
    data, sfreq = raw.get_data(), raw.info["sfreq"]
    upper = np.add(band, np.mean(band))
    x = analytic(data, band, sfreq)
    driver = np.linalg.eigh((x @ x.conj().T).real)[1][:, -1] @ x
    noise = np.random.default_rng(0).standard_normal((2, data.shape[1]))
    envelope, free = analytic(noise, upper, sfreq)
    beta = 0.7 * np.abs(envelope) * np.exp(2j * np.angle(driver)) + 0.51**0.5 * free
    forward = mh.datasets.template_forward(raw.info, spacing="oct5")
    place = np.linalg.norm(forward["source_rr"] - [-0.04, 0.06, 0.08], axis=1).argmin()
    pattern = forward["sol"]["data"][:, 3 * place : 3 * place + 3] @ [-0.6, 0.5, 0.6]
    pattern -= pattern.mean()
    added = np.outer(pattern, beta.real)
    added *= 0.5 * analytic(data, upper, sfreq).real.std() / added.std()
    out = raw.copy()
    out[:, :] = data + added
    return out, pattern / np.linalg.norm(pattern)


def _heart(both: Any, model: Any, band: tuple) -> dict:
    """Count the sources that follow the ECG, and those called the heart."""
    if "ecg" not in both or not model.n_sources_:
        return {}
    signals = np.vstack([both.get_data("ecg"), model.get_sources(both).get_data()])
    x = analytic(signals, band, both.info["sfreq"])
    x /= np.linalg.norm(x, axis=1, keepdims=True)
    helped = mh.HarmonicSources(band).fit(both)
    # Those called the heart come last, so the order can differ.
    same = np.abs(helped.filters_[:, None] - model.filters_).sum(axis=2).argmin(axis=0)
    kinds = model.to_data_frame().kind, helped.to_data_frame().kind.to_numpy()[same]
    return {"hearts": list(zip(np.abs(x[1:] @ x[0].conj()), *kinds, strict=True))}


def _one(number: int, data: Path) -> dict:
    name, both = _read(number, data)
    raw = both.copy().pick("eeg")
    band, middle = mh.find_fundamental(raw), raw.times[-1] / 2
    model = mh.HarmonicSources(band).fit(raw)
    kinds, test = model.to_data_frame().kind, significance(raw, "spatial", band)
    first, second = (
        partners_of(raw.copy().crop(*half), band)
        for half in ((0, middle), (middle, None))
    )
    recur = (np.abs(first @ second.T) > 0.7).any(axis=1).sum()
    planted, pattern = with_partner(raw, band)
    found = (np.abs(partners_of(planted, band) @ pattern) > 0.7).any()
    local = np.diag(matrix(mh.mn_connectivity(raw, band))).max()
    bound = np.nanmax(test.upper_bound)
    moved = mirrored(raw, 1.5 * np.mean(band))
    networks = mh.harmonic_networks(moved, band, correction="spatial")
    before, after = (matrix(networks[key]) for key in ("cross", "cross_corrected"))
    row = {
        "": name + "*" * bool(local > CLEAR and (~kinds.isin(NOT_BRAIN)).any()),
        "local coherence": f"{local:.2f}",
        "sources": (~kinds.isin(NOT_BRAIN)).sum(),
        "not brain": ", ".join(kind for kind in NOT_BRAIN if kind in set(kinds)),
        "edges, Harmoni / spatial": (
            f"{significance(raw, 'harmoni', band).significant.sum()} / "
            f"{test.significant.sum()}"
        ),
        "threshold / bound": f"{test.threshold:.2f} / {bound:.2f}",
        "partners": (kinds == "partner").sum(),
        "in each half, in both": f"{len(first)}, {len(second)}, {recur}",
        "planted one found": "yes" if found else "no",
        "mirrored: edge kept": f"{after.flat[before.argmax()] / before.max():.0%}",
        "mirrored: partners": len(partners_of(moved, band)),
    }
    return row | _heart(both, model, band)


def measure(data: Path) -> None:
    """Write a row for each recording, and the table on the heart."""
    frame = over(_one, range(len(LONG) + N_EEGMAT), data=data)
    hearts = pd.DataFrame(
        frame.pop("hearts").dropna().sum(), columns=["ecg", "without", "with"]
    )
    table("real", frame.columns, frame.to_numpy().tolist())
    rows = [
        [
            f"{low:g}-{high:g}",
            len(own := hearts[hearts.ecg.between(low, high, "right")]),
            *((own[key] == "heart").sum() for key in ("without", "with")),
        ]
        for low, high in ((0, 0.2), (0.2, 0.5), (0.5, 1))
    ]
    header = ["Coherence with the ECG", "sources", "called the heart", "given the ECG"]
    table("heart", header, rows)
