"""The second moments on which label filters are fitted, and what can spoil them."""

from collections.abc import Sequence
from typing import TypeAlias

import numpy as np
from scipy import sparse
from scipy.fft import rfft, rfftfreq

from .._data.readers import chunks
from .._data.recording import Recording
from .._signal.analytic import covariance, divide
from .._signal.bandpass import FilterBank
from .._utils.checks import check_band
from .._utils.errors import InputError
from .._utils.messages import logger, progress
from .._utils.types import Array, Band, Rows

FitBand: TypeAlias = Band | Sequence[Band] | None

_N_WINDOWS, _WINDOW = 16, 2.0  # seconds; what is slower than that is drift
_MOSTLY_DRIFT, _MOSTLY_MAINS = 0.8, 0.4  # shares of a label's power


def second_moments(
    recording: Recording, groups: Sequence[Rows], center: bool | None
) -> list[Array]:
    """Return the sum of ``d d'`` over clean time within each group of rows."""
    n_rows = len(recording.names)
    sizes = [len(np.arange(n_rows)[rows]) for rows in groups]
    moments, offsets = [np.zeros((size, size)) for size in sizes], []
    bar = progress(sum(map(len, recording.spans)), "Fitting filters")
    for span in recording.spans:
        # Sums around the middle of the range keep their precision under any offset.
        middle, total = (span.low + span.high) / 2, np.zeros(n_rows)
        for start, stop in chunks(0, len(span), n_rows):
            data = recording.read(span, start, stop) - middle[:, None]
            total += data.sum(axis=1)
            for moment, rows in zip(moments, groups, strict=True):
                part = data[rows]
                moment += part @ part.T
            bar.update(stop - start)
        for moment, rows in zip(moments, groups, strict=True):
            moment -= np.outer(total[rows], total[rows] / len(span))
        offsets.append((middle + total / len(span)) * np.sqrt(len(span)))
    bar.close()
    means = [np.transpose(offsets)[rows] for rows in groups]
    if center is None and moments:
        center = _offsets_overwhelm(moments, means)
    if center:
        return moments
    return [moment + mean @ mean.T for moment, mean in zip(moments, means, strict=True)]


def _offsets_overwhelm(moments: list[Array], means: list[Array]) -> bool:
    variance = np.concatenate([moment.diagonal() for moment in moments])
    offset = np.concatenate([(mean**2).sum(axis=1) for mean in means])
    alive = variance > 0
    ratio = np.mean(offset[alive] / variance[alive]) if variance.any() else 0
    if ratio > 1:
        logger.info(
            "DC offsets are larger than the signal, so the label filters are fitted "
            "without them. MNE would keep them; pass center=False for its result."
        )
    return bool(ratio > 1)


def moment_root(moment: Array) -> Array:
    """Return R with ``R R' = moment``, also for tesla next to volts."""
    size = np.sqrt(np.where(moment.diagonal() > 0, moment.diagonal(), 1.0))
    values, vectors = np.linalg.eigh(moment / np.outer(size, size))
    size[moment.diagonal() <= 0] = 0
    return size[:, None] * vectors * np.sqrt(np.maximum(values, 0))


def fitted_moments(
    recording: Recording, groups: Sequence[Rows], center: bool | None, fit_band: FitBand
) -> list[Array]:
    """Return the moments of each group of rows, in some bands or as MNE does."""
    if fit_band is None:
        return second_moments(recording, groups, center)
    several = np.ndim(fit_band) == 2
    given = list(fit_band) if several else [fit_band]
    bands = {k: check_band("fit_band", band) for k, band in enumerate(given, start=1)}
    if (top := max(high for _, high in bands.values())) >= recording.sfreq / 2:
        raise InputError(f"fit_band reaches the Nyquist frequency: {top:g} Hz.")
    step = recording.step_for(3 * max(b - a for a, b in bands.values()))
    bank = FilterBank(recording.sfreq, bands, bands[1], step, linear=True)
    units = recording.units
    moments = [np.zeros((len(units[rows]),) * 2) for rows in groups]
    for block in recording.for_bands({1: bands[1]}).blocks(bank):
        for signal in block.signals.values():
            for moment, rows in zip(moments, groups, strict=True):
                moment += covariance(signal[rows, block.core]) * len(block.weights)
    return [
        m * np.outer(units[r], units[r]) for m, r in zip(moments, groups, strict=True)
    ]


def check_decided_by_rhythms(
    recording: Recording, weights: Array | sparse.csr_array
) -> None:
    """Refuse filters of which drift or mains holds most of the output."""
    length = min(round(_WINDOW * recording.sfreq), recording.typical_span)
    places = [
        (s, i) for s in recording.spans for i in range(0, len(s) - length + 1, length)
    ]
    places = places[:: -(-len(places) // _N_WINDOWS)]
    if length < 16:
        return
    courses = np.array([weights @ recording.read(s, i, i + length) for s, i in places])
    levels = courses.mean(axis=2)
    courses -= levels[..., None]
    for span in {id(span): span for span, _ in places}.values():
        own = [other is span for other, _ in places]
        levels[own] -= levels[own].mean(axis=0)
    ramp = np.linspace(-1, 1, length) / np.linalg.norm(np.linspace(-1, 1, length))
    slopes, squares = courses @ ramp, np.vecdot(courses, courses)
    total = np.sum(squares + length * levels**2, axis=0)
    fast = np.nan_to_num(divide(np.sum(squares - slopes**2, axis=0), total), nan=1)
    courses -= slopes[..., None] * ramp
    power = np.sum(np.abs(rfft(courses * np.hanning(length))) ** 2, axis=0)
    freqs, reach = rfftfreq(length, 1 / recording.sfreq), 2 * recording.sfreq / length
    mains = np.abs(freqs[:, None] - [50, 60]) <= reach
    shares = np.nan_to_num(divide(power @ mains, power.sum(axis=1, keepdims=True)))
    hum = np.median(shares * fast[:, None], axis=0).max()
    if (drift := 1 - np.median(fast)) > _MOSTLY_DRIFT or hum > _MOSTLY_MAINS:
        raise InputError(
            f"{'Drift' if drift > _MOSTLY_DRIFT else 'Mains'} holds most of the "
            "labels' power, and would decide their components, as it does in MNE. Pass "
            "the bands that you study as fit_band, or filter the data."
        )
