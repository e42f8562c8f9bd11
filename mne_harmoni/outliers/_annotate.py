"""Outliers as MNE's annotations."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING

import mne
import numpy as np

from .._recording.clean_spans import NotFiniteError
from .._recording.objects import kind_of, pick_names
from .._recording.readers import chunks
from .._recording.recording import Recording
from .._utils.messages import Verbose, logged, logger
from .._utils.types import Picks, Sensors
from ..bands._choice import Fundamental, resolve_bands
from ..bands._peaks import NoPeakError
from ._detect import Outliers, find_outliers

if TYPE_CHECKING:
    from mne import Annotations
    from mne.io import BaseRaw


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
    picks : str | array-like | None
        The channels, by default the good data channels.
    verbose : bool | str | int | None
        MNE's log level for this call.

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

    Examples
    --------
    >>> annotations, bads = mh.annotate_outliers(raw)  # doctest: +SKIP
    >>> raw = mh.mark_outliers(raw)  # doctest: +SKIP
    """
    if not isinstance(raw, mne.io.BaseRaw):
        raise TypeError(f"raw must be a Raw; got {type(raw).__name__}.")
    found = outliers_of(raw, fundamental, picks)
    sfreq, date = raw.info["sfreq"], raw.info["meas_date"]
    first, last = np.reshape([one[1:3] for one in found.stretches], (-1, 2)).T / sfreq
    # As in MNE, onsets without a date count from the first sample.
    annotations = mne.Annotations(
        first + (0 if date is None else raw.first_time),
        last - first,
        [f"BAD_{one[3]}" for one in found.stretches],
        date,
    )
    logger.info(
        f"Outliers: {len(annotations)} stretches, {len(found.channels)} channels"
    )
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
    return Outliers(
        sorted(missing.stretches + found.stretches), missing.channels | found.channels
    )


def _without_nan(raw: BaseRaw, names: list[str]) -> tuple[BaseRaw, Outliers]:
    """Return a copy in which missing values are annotated, and where they are."""
    raw, sfreq = raw.copy(), raw.info["sfreq"]
    pieces = chunks(0, raw.n_times, len(names))
    missing = np.hstack([~np.isfinite(raw.get_data(names, a, b)) for a, b in pieces])
    own = (missing & ~missing.all(axis=0)).mean(axis=1) > 0.05
    if own.all():
        own[:] = False
    edges = np.flatnonzero(
        np.diff(missing[~own].any(axis=0), prepend=False, append=False)
    )
    for first, last in edges.reshape(-1, 2):
        raw.annotations.append(
            raw.first_time + first / sfreq, (last - first) / sfreq, "BAD_NAN"
        )
    stretches = [(0, int(a), int(b), "NAN") for a, b in edges.reshape(-1, 2)]
    return raw, Outliers(stretches, dict.fromkeys(np.array(names)[own].tolist(), "NaN"))
