"""The second moments on which label filters are fitted, and a check for artefacts."""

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

#: The check reads up to this many windows of this length in seconds. Activity that is
#: slower than a window counts as drift.
_N_WINDOWS = 16
_WINDOW = 2.0
#: Filters are refused if drift or mains holds more than this share of their power.
_MOSTLY_DRIFT = 0.8
_MOSTLY_MAINS = 0.4


def second_moments(
    recording: Recording, groups: Sequence[Rows], center: bool | None
) -> list[Array]:
    """Return the sum of ``data @ data.T`` over clean time, for each group of rows.

    ``center=True`` subtracts each span's mean, and False keeps it. None subtracts it
    only if the offsets are larger than the signal.
    """
    n_rows = len(recording.names)
    sizes = [len(np.arange(n_rows)[rows]) for rows in groups]
    moments = [np.zeros((size, size)) for size in sizes]
    offsets = []
    bar = progress(sum(map(len, recording.spans)), "Fitting filters")
    for span in recording.spans:
        # Sums around the middle of the range keep their precision under any offset.
        middle = (span.low + span.high) / 2
        total = np.zeros(n_rows)
        for start, stop in chunks(0, len(span), n_rows):
            data = recording.read(span, start, stop) - middle[:, None]
            total += data.sum(axis=1)
            for moment, rows in zip(moments, groups, strict=True):
                group_data = data[rows]
                moment += group_data @ group_data.T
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
    """Tell whether the DC offsets hold more power than the signal, and log it if so."""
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
    """Return a matrix R with ``R @ R.T == moment``.

    The channels are scaled to unit power first, so that tesla keep their precision next
    to volts.
    """
    scale = np.sqrt(np.where(moment.diagonal() > 0, moment.diagonal(), 1.0))
    values, vectors = np.linalg.eigh(moment / np.outer(scale, scale))
    scale[moment.diagonal() <= 0] = 0
    return scale[:, None] * vectors * np.sqrt(np.maximum(values, 0))


def fitted_moments(
    recording: Recording, groups: Sequence[Rows], center: bool | None, fit_band: FitBand
) -> list[Array]:
    """Return each group of rows' second moment, summed over the bands ``fit_band``.

    With ``fit_band=None`` the moments are of the unfiltered data, as in MNE.
    """
    if fit_band is None:
        return second_moments(recording, groups, center)
    has_several = np.ndim(fit_band) == 2
    given_bands = list(fit_band) if has_several else [fit_band]
    bands = {
        k: check_band("fit_band", band) for k, band in enumerate(given_bands, start=1)
    }
    fmax = max(high for _, high in bands.values())
    if fmax >= recording.sfreq / 2:
        raise InputError(f"fit_band reaches the Nyquist frequency: {fmax:g} Hz.")
    step = recording.step_for(3 * max(high - low for low, high in bands.values()))
    bank = FilterBank(recording.sfreq, bands, bands[1], step, linear=True)
    units = recording.units
    moments = [np.zeros((len(units[rows]),) * 2) for rows in groups]
    for block in recording.for_bands({1: bands[1]}).blocks(bank):
        for signal in block.signals.values():
            for moment, rows in zip(moments, groups, strict=True):
                moment += covariance(signal[rows, block.core]) * len(block.weights)
    return [
        moment * np.outer(units[rows], units[rows])
        for moment, rows in zip(moments, groups, strict=True)
    ]


def check_decided_by_rhythms(
    recording: Recording, weights: Array | sparse.csr_array
) -> None:
    """Refuse filters (n_labels, n_channels) whose output is mostly drift or mains."""
    length = min(round(_WINDOW * recording.sfreq), recording.typical_span)
    windows = [
        (span, start)
        for span in recording.spans
        for start in range(0, len(span) - length + 1, length)
    ]
    # Thin the windows evenly; the step is their number over _N_WINDOWS, rounded up.
    windows = windows[:: -(-len(windows) // _N_WINDOWS)]
    if length < 16:
        return
    courses = np.array(
        [
            weights @ recording.read(span, start, start + length)
            for span, start in windows
        ]
    )
    # Drift is each window's mean, relative to its span's mean, and its linear trend.
    levels = courses.mean(axis=2)
    courses -= levels[..., None]
    for span in {id(span): span for span, _ in windows}.values():
        in_span = [window_span is span for window_span, _ in windows]
        levels[in_span] -= levels[in_span].mean(axis=0)
    ramp = np.linspace(-1, 1, length) / np.linalg.norm(np.linspace(-1, 1, length))
    slopes = courses @ ramp
    squares = np.vecdot(courses, courses)
    total = np.sum(squares + length * levels**2, axis=0)
    fast_share = np.nan_to_num(
        divide(np.sum(squares - slopes**2, axis=0), total), nan=1
    )
    courses -= slopes[..., None] * ramp
    # Mains is the power within two frequency bins of 50 or 60 Hz.
    power = np.sum(np.abs(rfft(courses * np.hanning(length))) ** 2, axis=0)
    freqs = rfftfreq(length, 1 / recording.sfreq)
    tolerance = 2 * recording.sfreq / length
    mains = np.abs(freqs[:, None] - [50, 60]) <= tolerance
    line_shares = np.nan_to_num(divide(power @ mains, power.sum(axis=1, keepdims=True)))
    mains_share = np.median(line_shares * fast_share[:, None], axis=0).max()
    drift_share = 1 - np.median(fast_share)
    if drift_share > _MOSTLY_DRIFT or mains_share > _MOSTLY_MAINS:
        culprit = "Drift" if drift_share > _MOSTLY_DRIFT else "Mains"
        raise InputError(
            f"{culprit} holds most of the "
            "labels' power, and would decide their components, as it does in MNE. Pass "
            "the bands that you study as fit_band, or filter the data."
        )
