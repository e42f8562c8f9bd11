"""Find the artefacts and bad channels that are large enough to dominate a result.

The rules are listed under "Outliers" in doc/input.rst.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import mne
import numpy as np
from mne import Annotations
from mne.io import BaseRaw
from scipy import ndimage

from .._signal.analytic import covariance, runs_of, unit
from .._signal.bandpass import FilterBank, step_for
from .._utils.errors import InputError
from .._utils.messages import Verbose, logged, logger
from .._utils.types import Array, Band, Picks, Sensors
from .bands import Fundamental, resolve_bands
from .bipolar import are_referential
from .objects import kind_of, pick_names
from .peaks import NoPeakError
from .readers import chunks
from .recording import Recording
from .spans import NotFiniteError, Span

# Bands in units of the rhythm's frequency. A rhythm and its harmonics, however strong,
# leave the gaps between them empty, while spikes and steps fill them.
_GAPS = ((1.38, 1.62), (2.38, 2.62))
_GAP_BELOW = (0.5, 0.7)  # replaces the upper gap if the data do not reach that
_SLOW = (0.1, 0.45)  # the band of blinks
# Thresholds, as multiples of a channel's median envelope.
_SPIKE, _BLINK, _FADED = 6.0, 8.0, 0.1
# A spike must also reach this fraction of the rhythm's envelope. A burst of the rhythm
# leaks less into the gaps.
_BESIDE_RHYTHM = 0.1
_STUCK_SECONDS, _STUCK_SAMPLES = 0.1, 10  # a dropout is constant for at least both
_CLIPPED_SAMPLES = 3  # clipping stays at a channel's extreme for at least so long
# The least fall beside a clipped top, in quantisation steps. A rounded top falls by up
# to 9, and the rest is room for noise.
_STEEP = 20
_SLOW_ENDS = 0.25  # seconds at each end of a span in which no blinks are looked for
_MOST_ALONE = 0.05  # a channel that alone spoils this share of the time is bad
_SCALP = ("eeg", "mag", "grad", "csd")
_FEWEST_TO_COMPARE = 4  # channels, to judge one by the level of the others
_FEWEST_TO_CORRELATE = 12  # EEG channels, to judge one by its correlation with them


@logged
def annotate_outliers(
    raw: BaseRaw,
    fundamental: Fundamental = "auto",
    *,
    picks: Picks = None,
    verbose: Verbose = None,
) -> tuple[Annotations, list[str]]:
    """Find the artefacts and bad channels that are large enough to dominate a result.

    Spikes and steps are told from bursts of a rhythm, however strong or sharp, by their
    power between its harmonics. See :ref:`outliers` for all rules. Call this before
    re-referencing, which spreads one channel's faults to all. It only reports what it
    finds; :func:`mark_outliers` returns a recording with the findings marked.

    Parameters
    ----------
    raw : Raw
        The recording, which is not modified. Spans that are annotated as bad already
        are left out.
    fundamental : tuple of float | "auto" | list of str
        The band of the rhythm whose bursts must not be marked, as ``(fmin, fmax)`` in
        Hz. ``"auto"`` takes the band around the dominant peak, and a list of channels
        the band around their peak. If there is no peak, it is 8-12 Hz.
    %(picks)s
    %(verbose)s

    Returns
    -------
    annotations : Annotations
        The artefacts in the channels that are not in ``bads``, described as
        ``BAD_spike`` (steps too), ``BAD_blink``, ``BAD_clipping``, ``BAD_dropout`` or
        ``BAD_NAN``.
    bads : list of str
        The channels that are flat, nearly dead, noisy or unlike all others, or that
        alone spoil over 5% of the time.

    See Also
    --------
    mark_outliers : Return a copy of the recording with these findings marked as bad.

    Notes
    -----
    To add the annotations to a recording, use :func:`mark_outliers`. In cropped data
    without a measurement date, ``raw.set_annotations(raw.annotations + annotations)``
    shifts the annotations that were there before.

    Examples
    --------
    >>> import mne_harmoni as mh
    >>> raw = mh.simulation.simulate_pair(random_state=0).raw
    >>> raw[0, 30 * 256] = 200 * raw.get_data().std()  # a spike at 30 s
    >>> annotations, bads = mh.annotate_outliers(raw, (8, 12))
    >>> print(*annotations.description)
    BAD_spike
    >>> round(annotations.onset[0] + annotations.duration[0] / 2)
    30
    """
    if not isinstance(raw, mne.io.BaseRaw):
        raise TypeError(f"raw must be a Raw; got {type(raw).__name__}.")
    outliers = outliers_of(raw, fundamental, picks)
    sfreq = raw.info["sfreq"]
    date = raw.info["meas_date"]
    limits = [(start, stop) for _, start, stop, _ in outliers.periods]
    first, last = np.reshape(limits, (-1, 2)).T / sfreq
    # As in MNE, onsets without a date count from the first sample.
    onsets = first + (0 if date is None else raw.first_time)
    descriptions = [f"BAD_{kind}" for _, _, _, kind in outliers.periods]
    annotations = mne.Annotations(onsets, last - first, descriptions, date)
    logger.info(f"Outliers: {len(onsets)} stretches, {len(outliers.channels)} channels")
    return annotations, list(outliers.channels)


@logged
def mark_outliers(
    raw: BaseRaw,
    fundamental: Fundamental = "auto",
    *,
    picks: Picks = None,
    verbose: Verbose = None,
) -> BaseRaw:
    """Return a copy of a recording with its gross artefacts and bad channels marked.

    It marks all that :func:`annotate_outliers` finds, so that later steps leave it out.
    Call it before re-referencing, which spreads one channel's faults to all. It is no
    substitute for cleaning: heartbeats, steady muscle and most blinks stay.

    Parameters
    ----------
    raw : Raw
        The recording, which is not modified.
    fundamental : tuple of float | "auto" | list of str
        The band of the rhythm whose bursts must not be marked, as ``(fmin, fmax)`` in
        Hz. ``"auto"`` takes the band around the dominant peak, and a list of channels
        the band around their peak. If there is no peak, it is 8-12 Hz.
    %(picks)s
    %(verbose)s

    Returns
    -------
    Raw
        The copy, with ``BAD_`` annotations added, and bad channels added to
        ``info["bads"]``. Its samples, and the annotations and bad channels that it had,
        stay as they are.

    See Also
    --------
    annotate_outliers : Return the annotations and bad channels without adding them.
    mark_pauses : Mark the pauses of a discontinuous EDF or BDF file.

    Examples
    --------
    >>> import mne_harmoni as mh
    >>> raw = mh.simulation.simulate_pair(random_state=0).raw
    >>> raw[0, 30 * 256] = 200 * raw.get_data().std()  # a spike at 30 s
    >>> marked = mh.mark_outliers(raw)
    >>> print(*marked.annotations.description)
    BAD_spike
    """
    annotations, bads = annotate_outliers(raw, fundamental, picks=picks)
    raw = raw.copy()
    # A Raw's own onsets include its first time, even without a date.
    shift = raw.first_time if annotations.orig_time is None else 0.0
    raw.annotations.append(
        annotations.onset + shift, annotations.duration, list(annotations.description)
    )
    raw.info["bads"] = list(dict.fromkeys([*raw.info["bads"], *bads]))
    return raw


def outliers_of(
    inst: Sensors, fundamental: Fundamental, picks: Picks = None
) -> Outliers:
    """Find the outliers of a Raw or of Epochs; in a Raw, missing values count too."""
    # Repeated data are kept, since an artefact must be marked in every copy.
    open_recording = partial(Recording.open, load=True, repeats=True)
    try:
        recording = open_recording(inst, picks)
        missing = Outliers([], {})
    except NotFiniteError:
        if kind_of(inst) != "raw":
            raise
        inst, missing = _without_nan(inst, pick_names([inst], picks))
        names = [n for n in pick_names([inst], picks) if n not in missing.channels]
        recording = open_recording(inst, names)
    try:
        band = resolve_bands(recording, fundamental, [], None)[1]
    except NoPeakError:
        band = (8.0, 12.0)
    outliers = find_outliers(recording, band)
    periods = sorted(missing.periods + outliers.periods)
    return Outliers(periods, missing.channels | outliers.channels)


def _without_nan(raw: BaseRaw, names: list[str]) -> tuple[BaseRaw, Outliers]:
    """Return a copy with NaN and infinity annotated as bad, and those as outliers.

    A channel that lacks over 5% of its samples while another has them is reported as a
    bad channel instead, unless that holds for every channel.
    """
    raw = raw.copy()
    sfreq = raw.info["sfreq"]
    pieces = chunks(0, raw.n_times, len(names))
    missing = np.hstack([~np.isfinite(raw.get_data(names, a, b)) for a, b in pieces])
    is_bad = (missing & ~missing.all(axis=0)).mean(axis=1) > 0.05
    if is_bad.all():
        is_bad[:] = False
    gaps = runs_of(missing[~is_bad].any(axis=0))
    for first, last in gaps:
        onset = raw.first_time + first / sfreq
        raw.annotations.append(onset, (last - first) / sfreq, "BAD_NAN")
    periods = [(0, int(first), int(last), "NAN") for first, last in gaps]
    reasons = dict.fromkeys(np.array(names)[is_bad].tolist(), "NaN")
    return raw, Outliers(periods, reasons)


@dataclass(frozen=True)
class Outliers:
    """The stretches of time and the channels to leave out of an analysis."""

    #: Each stretch's reader index, first sample, exclusive last sample, and kind.
    periods: list[tuple[int, int, int, str]]
    #: The reason for which each bad channel is bad, by name.
    channels: dict[str, str]


def find_outliers(recording: Recording, fundamental: Band) -> Outliers:
    """Find outliers by comparing each channel with its median level and the others."""
    centre = float(np.mean(fundamental))
    bank = _bank(recording, fundamental)
    recording = recording.at_least(2 / centre, 20 / centre, "finding outliers")
    bands = recording.bands(bank)
    rhythm = bands.pop(1)
    gap_1, gap_2, slow = (np.abs(bands.pop(k)) for k in (2, 3, 4))
    types = recording.types
    rate = recording.sfreq / bank.step
    envelope = np.abs(rhythm)

    # Mark artefacts by channel and thinned sample. A spike must fill both gaps.
    gap_ratio = np.minimum(gap_1 / _usual(gap_1), gap_2 / _usual(gap_2))
    level = ndimage.uniform_filter1d(gap_1 + gap_2, max(1, round(5 * rate / centre)))
    marks = {
        "spike": (gap_ratio > _SPIKE) & (gap_1 > _BESIDE_RHYTHM * envelope),
        "dropout": level < _FADED * np.median(level, axis=1, keepdims=True),
        "clipping": np.zeros(gap_1.shape, bool),
    }
    slow /= _usual(slow)
    starts = np.cumsum([0, *(bank.n_samples(len(span)) for span in recording.spans)])
    span_limits = list(zip(recording.spans, starts, starts[1:], strict=False))
    n_edge = round(_SLOW_ENDS * rate)
    for span, start, stop in span_limits:
        # Slow waves cannot be judged where the filter runs off the data.
        slow[:, start : start + n_edge] = 0
        slow[:, max(start, stop - n_edge) : stop] = 0
        for kind, rows, samples in _stuck(recording, span):
            marks[kind][rows, start + (samples + bank.step // 2) // bank.step] = True
    # Widen each mark by 2.5 cycles to each side.
    width = 2 * max(1, round(2.5 * rate / centre)) + 1
    marks = {k: ndimage.maximum_filter1d(m, width) for k, m in marks.items()}

    spoilt = np.any(list(marks.values()), axis=0)
    levels = np.sqrt(_usual(gap_1) * _usual(gap_2))[:, 0] * recording.units
    usual = _usual(envelope)
    # Bipolar channels share too little to be judged by their correlation.
    referential = are_referential(recording.info["chs"])
    reasons = _bad_channels(
        levels, rhythm / usual if referential else None, spoilt, types
    )
    good = reasons == ""

    # A blink's power falls with frequency: most leave the rhythm's band as it was.
    matters = envelope > _SPIKE * usual
    blinks = (slow > _BLINK) & matters & np.isin(types, _SCALP)[:, None]
    marks["blink"] = ndimage.maximum_filter1d(blinks, width) & ~spoilt[good].any(axis=0)

    # Convert the marks of the good channels to samples at the full rate.
    periods = []
    for kind, marked in marks.items():
        is_marked = marked[good].any(axis=0)
        for span, start, stop in span_limits:
            runs = np.clip((runs_of(is_marked[start:stop]) - 0.5) * bank.step, 0, None)
            for first, last in runs:
                reaches_end = last > len(span) - bank.step
                end = span.stop if reaches_end else span.start + int(last)
                periods.append((span.reader, span.start + int(first), end, kind))
    named = zip(recording.names, reasons.tolist(), strict=True)
    return Outliers(sorted(periods), {name: reason for name, reason in named if reason})


def _bank(recording: Recording, fundamental: Band) -> FilterBank:
    """Return filters for the rhythm (1), two gaps (2 and 3) and slow waves (4).

    Unlike elsewhere, these keys are not multiples of the fundamental.
    """
    centre = float(np.mean(fundamental))
    sfreq = recording.sfreq

    def band(ratios: Band, unit: float = centre) -> Band:
        return ratios[0] * unit, ratios[1] * unit

    lower, upper = map(band, _GAPS)
    if upper[1] >= 0.45 * sfreq or not recording.passes(upper):
        upper = band(_GAP_BELOW)
    if lower[1] >= sfreq / 2:
        raise InputError(f"The fundamental is too close to Nyquist, {sfreq / 2:g} Hz.")
    bands = {1: fundamental, 2: lower, 3: upper, 4: band(_SLOW, min(centre, 10))}
    return FilterBank(sfreq, bands, fundamental, step_for(sfreq, 1.6 * centre))


def _usual(envelopes: Array) -> Array:
    """Return each row's median envelope, as a column that is never 0."""
    thinned = envelopes[:, :: max(1, envelopes.shape[1] // 2000)]
    return np.maximum(np.median(thinned, axis=1, keepdims=True), 1e-12)


def _stuck(recording: Recording, span: Span) -> Iterator[tuple[str, Array, Array]]:
    """Yield "dropout" or "clipping", with the rows and samples that show it.

    In a dropout a channel is constant. In clipping it is constant at its extreme, the
    *rail*.
    """
    n_still = max(_STUCK_SAMPLES, round(_STUCK_SECONDS * recording.sfreq))
    low, high = span.low[:, None], span.high[:, None]
    for start, stop in chunks(0, len(span), len(recording.names)):
        data = recording.read(span, start, min(stop + n_still, len(span)))
        unchanged = data[:, 1:] == data[:, :-1]
        rows = np.flatnonzero(unchanged.any(axis=1) & ~recording.flat)
        if not len(rows):
            continue
        unchanged, data = unchanged[rows], data[rows]
        railed = np.zeros_like(unchanged)
        for rail in (low[rows], high[rows]):
            held = unchanged & (data[:, 1:] == rail)
            for row in np.flatnonzero(held.sum(axis=1) >= _CLIPPED_SAMPLES - 1):
                railed[row] |= held[row] & _is_cut_off(data[row], held[row])
        for kind, held, n_least in (
            ("dropout", unchanged, n_still),
            ("clipping", railed, _CLIPPED_SAMPLES - 1),
        ):
            if held.sum(axis=1).max() >= n_least:
                lasting = ndimage.minimum_filter1d(held, n_least, mode="constant")
                held_rows, samples = np.nonzero(lasting)
                yield kind, rows[held_rows], start + samples


def _is_cut_off(signal: Array, held: Array) -> bool:
    """Tell whether the constant runs at a signal's extreme are clipping.

    ``held`` marks the samples at the extreme that equal the one before. Quantisation
    flattens the top of a wave too, but only where that falls by under one step. As a
    parabola, such a top falls by nine steps at one more width to each side, so a far
    steeper fall means clipping.
    """
    first, last = runs_of(held).T
    steps = np.abs(np.diff(signal))
    # A file may hold each sample several times, to raise the rate.
    waits = np.diff(np.flatnonzero(steps))
    hold = waits.min() if len(waits) > 1 else 1
    is_long = last - first >= _CLIPPED_SAMPLES * hold - 1
    first, last = first[is_long], last[is_long]
    sides = np.clip([2 * first - last, 2 * last - first], 0, len(signal) - 1)
    falls = np.abs(signal[sides] - signal[first]).mean(axis=0)
    return bool((falls > _STEEP * steps[steps > 0].min(initial=np.inf)).any())


def _bad_channels(
    levels: Array, rhythm: Array | None, spoilt: Array, types: Array
) -> Array:
    """Return the reason for which each channel is bad, or "" if it is good.

    ``levels`` is each channel's median envelope between the harmonics, in the data's
    units. ``rhythm`` is the analytic fundamental, or None if correlations must not be
    judged. ``spoilt`` marks the artefacts by channel and thinned sample.
    """
    reasons = np.where(levels == 0, "flat", "").astype(object)
    for kind in set(types):
        rows = np.flatnonzero((types == kind) & (reasons == ""))
        if len(rows) < _FEWEST_TO_COMPARE:
            continue
        # Contacts in the brain differ far more than sensors outside it.
        limit = 5.0 if kind in _SCALP else 15.0
        ratio = levels[rows] / np.median(levels[rows])
        reasons[rows[ratio < 0.5 / limit]] = "nearly dead"
        reasons[rows[ratio > limit]] = "noisy"
        if kind == "eeg" and rhythm is not None and len(rows) >= _FEWEST_TO_CORRELATE:
            cov = covariance(unit(rhythm[rows]))
            best = (np.abs(cov) - np.diag(np.diag(cov))).max(axis=1)
            alone = (best < 0.3) & (np.quantile(best, 0.75) > 0.6)
            reasons[rows[alone & (reasons[rows] == "")]] = "unlike all others"
    # Drop one channel at a time, the worst first. Once it is out, the artefacts that it
    # shared with another channel count against that channel alone.
    good = reasons == ""
    while good.sum() >= _FEWEST_TO_COMPARE:
        few_spoilt = spoilt[good].sum(axis=0) <= max(1, good.sum() // 16)
        costs = np.where(good, (spoilt & few_spoilt).mean(axis=1), 0)
        if costs.max() <= _MOST_ALONE:
            break
        reasons[costs.argmax()] = "often spoilt"
        good = reasons == ""
    return reasons
