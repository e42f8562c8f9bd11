"""Real intracranial EEG: as it is, as a null and with a partner. And real flicker."""

from pathlib import Path
from typing import Any

import mne
import numpy as np

from ..common import ALPHA, analytic
from .answers import OUTCOMES, answer
from .common import table
from .heads import over

N_NULLS, N_PLANTED, APART = 100, 3, 0.025


def _read(paths: list[Path], number: int) -> Any:
    return mne.io.read_raw(paths[number % len(paths)], preload=True)


def _recorded(number: int, paths: list[Path]) -> dict:
    return answer(_read(paths, number))


def _strangers(seed: int, paths: list[Path]) -> dict:
    """Join one channel of each patient. Each has its harmonics, and no partner."""
    rng, rows = np.random.default_rng(seed), []
    for number in range(len(paths)):
        clean = _read(paths, number).get_data(reject_by_annotation="omit")
        rows.append(rng.choice(clean))
    data = np.array([row[: min(map(len, rows))] for row in rows])
    info = mne.create_info([path.name[:4] + "x" for path in paths], 200, "seeg")
    return answer(mne.io.RawArray(data, info), fundamental=ALPHA)


def _planted(seed: int, paths: list[Path]) -> dict:
    """Lock a quarter of one channel's band to the rhythm of a distant one."""
    raw, rng = _read(paths, seed), np.random.default_rng(seed)
    data, places = raw.get_data(), np.array([ch["loc"][:3] for ch in raw.info["chs"]])
    x, y = (analytic(data, band, 200) for band in (ALPHA, (18, 22)))
    driver = rng.choice(np.argsort(y.std(axis=1) / x.std(axis=1))[: len(data) // 2])
    away = np.linalg.norm(places - places[driver], axis=1)
    target = rng.choice(np.flatnonzero(away > min(APART, away.max() / 2)))
    wave = np.abs(x[driver]) * np.cos(2 * np.angle(x[driver]))
    raw[target, :] = data[target] + wave * y[target].real.std() / wave.std() / 3**0.5
    return answer(raw, fundamental=ALPHA)


def _flicker(number: int, data: Path) -> dict:
    epochs = mne.read_epochs(data / "ssvep/tagging_6hz-epo.fif")
    half = epochs[number::2] if number < 2 else epochs
    return answer(half, fundamental=(5, 7), sensors=True)


def measure(data: Path) -> None:
    """Count the outcomes."""
    paths = sorted(data.glob("ieeg/*.fif"))
    awake = [path for path in paths if "wake" in path.name]
    frames = {
        "As recorded": over(_recorded, range(len(paths)), paths=paths),
        "One channel of each patient": over(_strangers, range(N_NULLS), paths=awake),
        "With a planted partner": over(
            _planted, range(N_PLANTED * len(awake)), paths=awake
        ),
        "Flicker: both halves and the whole": over(_flicker, range(3), data=data),
    }
    rows = [
        [title, *((frame.outcome == key).sum() for key in OUTCOMES)]
        for title, frame in frames.items()
    ]
    table("intracranial", ["", *OUTCOMES], rows)
