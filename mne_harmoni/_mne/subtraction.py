"""Subtract harmonics from a loaded copy of a recording."""

from collections.abc import Mapping

import numpy as np

from .._signal.bandpass import FilterBank
from .._signal.regression import corrected_band, without_harmonic
from .._signal.types import Array, Band
from .outputs import overwrite
from .recording import Recording


def subtract_own_harmonics(
    recording: Recording,
    bands: Mapping[int, Band],
    output: str,
    coef: Mapping[int, Array] | None,
    n_window: int | None = None,
) -> None:
    """Subtract each channel's own harmonics in place, a few channels at a time."""
    subtract = without_harmonic if output == "broadband" else corrected_band
    banks = {
        k: FilterBank(recording.sfreq, {1: bands[1], k: bands[k]}, bands[1])
        for k in sorted(set(bands) - {1})
    }
    for rows, data in recording.by_rows("Removing harmonics"):
        for k, bank in banks.items():
            c = None if coef is None else np.nan_to_num(coef[k][rows])
            data = subtract(data, recording.scale[rows], bank, c, n_window)
        data = [span.real for span in data] if output == "band" else data
        overwrite(recording, rows, data, clear=output != "broadband")
    if output != "broadband" and recording.flat.any():
        overwrite(recording, np.flatnonzero(recording.flat), [], clear=True)
