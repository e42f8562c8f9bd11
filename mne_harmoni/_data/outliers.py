"""Find the moments and channels that would decide a result on their own."""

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
_GAPS, _GAP_BELOW, _SLOW = ((1.38, 1.62), (2.38, 2.62)), (0.5, 0.7), (0.1, 0.45)
_SPIKE, _BLINK, _FADED = 6.0, 8.0, 0.1  # times a channel's usual envelope
_BESIDE_RHYTHM = 0.1  # of the rhythm's envelope; a burst leaks less into the gaps
_STUCK_SECONDS, _STUCK_SAMPLES, _CLIPPED_SAMPLES = 0.1, 10, 3
_STEEP = 20  # steps of the amplifier; a parabola's 9, with room for noise
_SLOW_ENDS = 0.25  # seconds
_MOST_ALONE = 0.05  # a channel that alone spoils this share of the time is bad
_SCALP = ("eeg", "mag", "grad", "csd")
_FEWEST_TO_COMPARE, _FEWEST_TO_CORRELATE = 4, 12


@logged
def annotate_outliers(
    raw: BaseRaw,
    fundamental: Fundamental = "auto",
    *,
    picks: Picks = None,
    verbose: Verbose = None,
) -> tuple[Annotations, list[str]]:
    """Find the moments and channels that would decide a result on their own.

    Spikes and steps are told from bursts of a rhythm, however strong or sharp, by
    their power between its harmonics. See :ref:`outliers` for all rules. Call this
    before re-referencing, which spreads one channel's faults to all.

    Parameters
    ----------
    raw : Raw
        The recording, which is not modified. What is marked as bad already is left
        out.
    fundamental : tuple of float | "auto"
        The rhythm to spare. If ``"auto"`` finds no peak, it is 8-12 Hz.
    %(picks)s
    %(verbose)s

    Returns
    -------
    annotations : Annotations
        ``BAD_spike`` (steps too), ``BAD_blink``, ``BAD_clipping``, ``BAD_dropout``
        and ``BAD_NAN``. They hold for the good channels.
    bads : list of str
        Channels that are flat, nearly dead, noisy, unlike all others, or alone spoil
        over 5% of the time.

    Notes
    -----
    To add them to a recording, use :func:`mark_outliers`. In cropped data without a
    date, ``raw.set_annotations(raw.annotations + annotations)`` moves the annotations
    that were there.
    """
    if not isinstance(raw, mne.io.BaseRaw):
        raise TypeError(f"raw must be a Raw; got {type(raw).__name__}.")
    found = outliers_of(raw, fundamental, picks)
    sfreq, date = raw.info["sfreq"], raw.info["meas_date"]
    first, last = np.reshape([one[1:3] for one in found.periods], (-1, 2)).T / sfreq
    # As in MNE, onsets without a date count from the first sample.
    onsets = first + (0 if date is None else raw.first_time)
    descriptions = [f"BAD_{one[3]}" for one in found.periods]
    annotations = mne.Annotations(onsets, last - first, descriptions, date)
    logger.info(f"Outliers: {len(onsets)} stretches, {len(found.channels)} channels")
    return annotations, list(found.channels)


@logged
def mark_outliers(
    raw: BaseRaw,
    fundamental: Fundamental = "auto",
    *,
    picks: Picks = None,
    verbose: Verbose = None,
) -> BaseRaw:
    """Return a copy in which all that :func:`annotate_outliers` finds is marked bad.

    Parameters
    ----------
    raw : Raw
        The recording, which is not modified.
    fundamental, picks, verbose : various
        As in :func:`annotate_outliers`.

    Returns
    -------
    Raw
        The copy. Its own annotations and bad channels stay as they are.
    """
    found, bads = annotate_outliers(raw, fundamental, picks=picks)
    raw = raw.copy()
    # A Raw's own onsets include its first time, even without a date.
    shift = raw.first_time if found.orig_time is None else 0.0
    raw.annotations.append(found.onset + shift, found.duration, list(found.description))
    raw.info["bads"] = list(dict.fromkeys([*raw.info["bads"], *bads]))
    return raw


def outliers_of(
    inst: Sensors, fundamental: Fundamental, picks: Picks = None
) -> Outliers:
    """Find the outliers of a Raw or of Epochs."""
    whole = partial(Recording.open, load=True, repeats=True)  # each copy must go
    try:
        recording, missing = whole(inst, picks), Outliers([], {})
    except NotFiniteError:
        if kind_of(inst) != "raw":
            raise
        inst, missing = _without_nan(inst, pick_names([inst], picks))
        names = [n for n in pick_names([inst], picks) if n not in missing.channels]
        recording = whole(inst, names)
    try:
        band = resolve_bands(recording, fundamental, [], None)[1]
    except NoPeakError:
        band = (8.0, 12.0)
    found = find_outliers(recording, band)
    periods = sorted(missing.periods + found.periods)
    return Outliers(periods, missing.channels | found.channels)


def _without_nan(raw: BaseRaw, names: list[str]) -> tuple[BaseRaw, Outliers]:
    """Return a copy in which missing values are annotated, and where they are."""
    raw, sfreq = raw.copy(), raw.info["sfreq"]
    pieces = chunks(0, raw.n_times, len(names))
    missing = np.hstack([~np.isfinite(raw.get_data(names, a, b)) for a, b in pieces])
    own = (missing & ~missing.all(axis=0)).mean(axis=1) > 0.05
    if own.all():
        own[:] = False
    for first, last in (edges := runs_of(missing[~own].any(axis=0))):
        onset, duration = raw.first_time + first / sfreq, (last - first) / sfreq
        raw.annotations.append(onset, duration, "BAD_NAN")
    periods = [(0, int(a), int(b), "NAN") for a, b in edges]
    return raw, Outliers(periods, dict.fromkeys(np.array(names)[own].tolist(), "NaN"))


@dataclass(frozen=True)
class Outliers:
    """What to leave out."""

    #: The reader, the first and the end sample, and the kind of each stretch.
    periods: list[tuple[int, int, int, str]]
    #: Why each bad channel is so.
    channels: dict[str, str]


def find_outliers(recording: Recording, fundamental: Band) -> Outliers:
    """Judge each channel against its own usual level, and against the others."""
    centre, sfreq = float(np.mean(fundamental)), recording.sfreq
    bank = _bank(recording, fundamental)
    recording = recording.at_least(2 / centre, 20 / centre, "finding outliers")
    bands = recording.bands(bank)
    rhythm = bands.pop(1)
    first, second, slow = (np.abs(bands.pop(k)) for k in (2, 3, 4))
    types = recording.types
    rate, envelope = sfreq / bank.step, np.abs(rhythm)

    gaps = np.minimum(first / _usual(first), second / _usual(second))
    level = ndimage.uniform_filter1d(first + second, max(1, round(5 * rate / centre)))
    marks = {
        "spike": (gaps > _SPIKE) & (first > _BESIDE_RHYTHM * envelope),
        "dropout": level < _FADED * np.median(level, axis=1, keepdims=True),
        "clipping": np.zeros(first.shape, bool),
    }
    slow /= _usual(slow)
    starts = np.cumsum([0, *(bank.n_samples(len(span)) for span in recording.spans)])
    places = list(zip(recording.spans, starts, starts[1:], strict=False))
    ends = round(_SLOW_ENDS * rate)
    for span, start, stop in places:
        # Slow waves cannot be judged where the filter runs off the data.
        slow[:, start : start + ends] = slow[:, max(start, stop - ends) : stop] = 0
        for kind, rows, samples in _stuck(recording, span):
            marks[kind][rows, start + (samples + bank.step // 2) // bank.step] = True
    width = 2 * max(1, round(2.5 * rate / centre)) + 1
    marks = {k: ndimage.maximum_filter1d(m, width) for k, m in marks.items()}

    spoilt = np.any(list(marks.values()), axis=0)
    levels = np.sqrt(_usual(first) * _usual(second))[:, 0] * recording.units
    # Bipolar channels share too little to be judged by their correlation.
    usual, alike = _usual(envelope), are_referential(recording.info["chs"])
    reasons = _bad_channels(levels, rhythm / usual if alike else None, spoilt, types)
    # A blink's power falls with frequency: most leave the rhythm's band as it was.
    matters, good = envelope > _SPIKE * usual, reasons == ""
    blinks = (slow > _BLINK) & matters & np.isin(types, _SCALP)[:, None]
    marks["blink"] = ndimage.maximum_filter1d(blinks, width) & ~spoilt[good].any(axis=0)
    periods = []
    for kind, marked in marks.items():
        when = marked[good].any(axis=0)
        for span, start, stop in places:
            for a, b in np.clip((runs_of(when[start:stop]) - 0.5) * bank.step, 0, None):
                end = span.stop if b > len(span) - bank.step else span.start + int(b)
                periods.append((span.reader, span.start + int(a), end, kind))
    named = zip(recording.names, reasons.tolist(), strict=True)
    return Outliers(sorted(periods), {name: why for name, why in named if why})


def _bank(recording: Recording, fundamental: Band) -> FilterBank:
    centre, sfreq = float(np.mean(fundamental)), recording.sfreq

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
    """Yield the rows and samples at which a channel stands still, or at its rail."""
    still = max(_STUCK_SAMPLES, round(_STUCK_SECONDS * recording.sfreq))
    low, high = span.low[:, None], span.high[:, None]
    for start, stop in chunks(0, len(span), len(recording.names)):
        data = recording.read(span, start, min(stop + still, len(span)))
        same = data[:, 1:] == data[:, :-1]
        if not len(rows := np.flatnonzero(same.any(axis=1) & ~recording.flat)):
            continue
        same, data = same[rows], data[rows]
        railed = np.zeros_like(same)
        for rail in (low[rows], high[rows]):
            held = same & (data[:, 1:] == rail)
            for row in np.flatnonzero(held.sum(axis=1) >= _CLIPPED_SAMPLES - 1):
                railed[row] |= held[row] & _is_cut_off(data[row], held[row])
        for kind, held, least in (
            ("dropout", same, still),
            ("clipping", railed, _CLIPPED_SAMPLES - 1),
        ):
            if held.sum(axis=1).max() >= least:
                lasting = ndimage.minimum_filter1d(held, least, mode="constant")
                which, at = np.nonzero(lasting)
                yield kind, rows[which], start + at


def _is_cut_off(signal: Array, held: Array) -> bool:
    """Tell whether the level stretches at a signal's extreme are no tops of waves.

    Rounding flattens a top too, but only one that is so wide that it falls by under one
    step. As a parabola it falls by nine steps at one more width to each side.
    """
    first, last = runs_of(held).T
    steps = np.abs(np.diff(signal))
    # A file may hold each sample several times, to raise the rate.
    hold = waits.min() if len(waits := np.diff(np.flatnonzero(steps))) > 1 else 1
    is_long = last - first >= _CLIPPED_SAMPLES * hold - 1
    first, last = first[is_long], last[is_long]
    sides = np.clip([2 * first - last, 2 * last - first], 0, len(signal) - 1)
    falls = np.abs(signal[sides] - signal[first]).mean(axis=0)
    return bool((falls > _STEEP * steps[steps > 0].min(initial=np.inf)).any())


def _bad_channels(
    levels: Array, rhythm: Array | None, spoilt: Array, types: Array
) -> Array:
    """Return why each channel is bad, or an empty text."""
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
    # The worst first: once it is out, the moments that it shared are another's alone.
    while (good := reasons == "").sum() >= _FEWEST_TO_COMPARE:
        rare = spoilt[good].sum(axis=0) <= max(1, good.sum() // 16)
        costs = np.where(good, (spoilt & rare).mean(axis=1), 0)
        if costs.max() <= _MOST_ALONE:
            break
        reasons[costs.argmax()] = "often spoilt"
    return reasons
