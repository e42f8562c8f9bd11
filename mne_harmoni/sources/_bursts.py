"""``find_bursts``: check the arguments, and build the table of bursts."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from mne import SourceSpaces
from pandas import DataFrame, Series

from .._data.bands import Fundamental
from .._data.objects import as_items, is_many
from .._data.recording import Recording
from .._data.spans import Span
from .._head.label_filters import Reduction
from .._signal.bandpass import settling
from .._utils.checks import check_band, check_positive, listing
from .._utils.errors import InputError
from .._utils.messages import Verbose, logged
from .._utils.types import Array, Band, Inst, Item, LabelSpec, Operator, Picks
from ._burst_search import Channel, Signals, search
from ._burst_table import Bursts, Clock
from ._estimator import HarmonicSources
from ._fitted import correction_name
from ._power import PowerRequest
from ._request import Request, harmonic_of


@logged
def find_bursts(
    inst: Inst | Mapping[str, Item],
    band: Band = (13, 30),
    *,
    threshold: float | Series | None = None,
    percentile: float = 75,
    min_duration: float = 0.1,
    fundamental: Fundamental = "auto",
    correction: HarmonicSources | str | None = "spatial",
    labels: LabelSpec = None,
    inverse: Operator | None = None,
    src: SourceSpaces | None = None,
    inverse_method: str = "eLORETA",
    lambda2: float = 0.05,
    mode: str = "pca_flip",
    picks: Picks = None,
    reject_by_annotation: bool = True,
    verbose: Verbose = None,
) -> DataFrame:
    """List the bursts of a band, each with the share of its power that is harmonic.

    A burst of alpha or mu whose waves are not sinusoidal also shows as a burst of beta,
    through its harmonic. This function detects bursts in the usual way, and estimates
    for each how much of it is such a harmonic. A burst lasts as long as the band's
    envelope stays above a threshold. The bursts are those of the data as recorded, and
    none is removed. See :ref:`bursts` for the method.

    To correct a statistic of your own burst detector, use :func:`harmonic_effect`.

    Parameters
    ----------
    inst : Raw | Epochs | SourceEstimate | list | dict
        The data, which must hold the slower rhythm as well as ``band``. Give all
        conditions at once, as one Epochs, a list or a dict such as
        ``{"rest": rest, "task": task}``, so that they share each channel's threshold.
        With a threshold for each condition, a difference in power would pose as a
        difference in the bursts.
    band : tuple of float
        The band of the bursts, as ``(fmin, fmax)`` in Hz. At the ends of epochs and of
        clean spans, the time in which its filter settles is not searched: 0.08 s for
        13-30 Hz.
    threshold : float | Series | None
        The envelope's threshold in the data's units: one number for all channels, or a
        Series by channel name, such as the ``thresholds`` of an earlier result. None
        sets each channel's threshold by ``percentile``.
    percentile : float
        The percentile of each channel's envelope, over all clean time, that is its
        threshold if ``threshold`` is None. It must be from 1 to under 100.
    min_duration : float
        The shortest duration of a burst, in seconds. Shorter ones are left out.
    %(model_fundamental)s
    correction : HarmonicSources | "spatial" | None
        The model that predicts the harmonics: a fitted one, or ``"spatial"`` to fit one
        on all good data channels. Every multiple of the rhythm that lies in ``band``
        counts. None only lists the bursts, and needs no rhythm.
    %(head)s
    picks : str | array-like | slice | None
        The channels whose bursts are listed. None takes the good data channels.
    %(reject)s
    %(verbose)s

    Returns
    -------
    pandas.DataFrame
        A row for each burst. It has the :ref:`methods of every result <results>`, and:

        ``thresholds``
            A Series with each channel's threshold.
        ``rates``
            For each recording, condition and channel: the ``seconds`` searched,
            ``n_bursts``, the ``rate`` per second, and the mean ``duration`` and
            ``harmonic_share``.
        ``to_annotations(picks=None, recording=None)``
            The bursts of one recording as Annotations, for its ``set_annotations``.

        The columns are:

        ``recording``, ``condition``, ``epoch``
            Where they apply: the recording's key or position in ``inst``, the name of
            the epoch's event, and the epoch's position.
        ``channel``
            The name of the channel or label.
        ``onset``, ``duration``
            The burst's start, on the object's own ``times``, and its length, both in
            seconds.
        ``amplitude``
            The envelope's peak, in the data's units.
        ``harmonic_share``
            The harmonic's power over the band's during the burst, from 0 to 1. Absent
            with ``correction=None``.
        ``at_edge``
            Whether an epoch's end or a bad span cuts the burst short.

    See Also
    --------
    harmonic_effect : Compute any measure with and without the harmonics.
    harmonic_power : Split a band's power into the harmonic and the rest.

    %(Idaji_Schaworonkow)s

    %(examples)s
    >>> bursts = mh.find_bursts(raw, (13, 30))
    >>> bursts.columns.tolist()
    ['channel', 'onset', 'duration', 'amplitude', 'harmonic_share', 'at_edge']
    >>> bool(bursts.harmonic_share.max() > 0.5)  # some are mostly harmonic
    True

    To browse the bursts of a channel, add them to the recording:

    >>> raw = raw.set_annotations(bursts.to_annotations("C4"))
    """
    band = check_band("band", band)
    correction_name(correction, ["spatial", None])  # raises for any other correction
    if not 1 <= check_positive("percentile", percentile) < 100:
        raise InputError(f"percentile must be from 1 to under 100; got {percentile}.")
    if min_duration != 0:
        check_positive("min_duration", min_duration)
    items = as_items(list(inst.values()) if isinstance(inst, Mapping) else inst)
    keys: list[Hashable] = list(
        inst if isinstance(inst, Mapping) else range(len(items))
    )
    head = Reduction(labels, inverse, src, inverse_method, lambda2, mode)
    settings = head, picks, reject_by_annotation
    if correction is None:
        request = Request(items, band, (1, 1), None, None, *settings)
    else:
        ratio = 1, harmonic_of(None, correction)
        request = PowerRequest(items, fundamental, ratio, None, correction, *settings)
        # On sensors, picks only chooses whose bursts are listed: the fit uses all.
        to_fit = request if request.has_labels else replace(request, picks=None)
        request = replace(request, fundamental="auto", correction=to_fit.fitted)
    signals = Signals.of(request, band)
    thresholds = _thresholds(threshold, signals.nodes.names)
    channels = list(search(signals, band, thresholds, percentile, min_duration))
    several = isinstance(inst, Mapping) or is_many(inst)
    table = _table(signals.nodes, band, channels, keys if several else None)
    table.attrs = {"band": list(band), "min_duration": float(min_duration)}
    return table


def _thresholds(threshold: object, names: Sequence[str]) -> Array | None:
    """Return the user's threshold for each channel, or None if none was given."""
    if threshold is None:
        return None
    if not isinstance(threshold, Series | Mapping):
        return np.full(len(names), check_positive("threshold", threshold))
    missing = [name for name in names if name not in threshold]
    if missing:
        raise InputError(f"threshold has no value for {listing(missing)}.")
    return np.array([threshold[name] for name in names], float)


def _origins(nodes: Recording, keys: list[Hashable] | None) -> DataFrame:
    """Return a row for each Raw or epoch: its recording, condition and epoch."""
    tables = []
    for key, item in zip(keys or [0], nodes.items, strict=True):
        table = DataFrame({"recording": [key]})
        if nodes.kind == "epochs":
            names = {code: name for name, code in item.event_id.items()}
            conditions = [names[code] for code in item.events[:, 2]]
            table = DataFrame({"recording": key, "condition": conditions})
            table["epoch"] = range(len(item))
        tables.append(table)
    first_column = 0 if keys else 1  # a single recording needs no column of its own
    return pd.concat(tables, ignore_index=True).iloc[:, first_column:]


def _table(
    nodes: Recording, band: Band, channels: list[Channel], keys: list[Hashable] | None
) -> Bursts:
    """Join the bursts of all channels in one table.

    ``keys`` names the recordings, and is None if the user gave a single one.
    """
    spans = nodes.spans
    if not channels:
        raise InputError("All channels are flat.")
    names = np.array(nodes.names, object)[[channel.row for channel in channels]]
    counts = [len(channel.bursts["span"]) for channel in channels]
    bursts = {
        key: np.concatenate([channel.bursts[key] for channel in channels])
        for key in channels[0].bursts
    }
    span_index, start, length = (bursts.pop(key) for key in ("span", "start", "length"))
    origins = _origins(nodes, keys).iloc[[span.reader for span in spans]]
    start_times = np.array([_start_time(nodes, span) for span in spans])
    table = origins.iloc[span_index].reset_index(drop=True)
    table = table.assign(
        channel=names.repeat(counts),
        onset=start_times[span_index] + start / nodes.sfreq,
        duration=length / nodes.sfreq,
        **bursts,
    )
    first_rows = np.cumsum([0, *counts[:-1]])
    example_rows = [
        first + channel.shown
        for first, channel in zip(first_rows, channels, strict=True)
    ]
    n_searched = np.array([len(span) for span in spans]) - 2 * settling(
        band, nodes.sfreq
    )
    seconds = origins.assign(seconds=n_searched / nodes.sfreq)
    return Bursts.of(
        table,
        {},
        thresholds=Series(
            [channel.threshold for channel in channels], pd.Index(names, name="channel")
        ),
        seconds=_seconds(seconds, names),
        examples=(
            table.iloc[np.concatenate(example_rows)],
            np.vstack([channel.examples for channel in channels]),
        ),
        sfreq=nodes.sfreq,
        clocks=dict(zip(keys or [None], map(Clock.of, nodes.items), strict=True)),
    )


def _start_time(nodes: Recording, span: Span) -> float:
    """Return the time of a span's first sample, in seconds on its object's times."""
    return nodes.readers[span.reader].tmin + span.start / nodes.sfreq


def _seconds(spans: DataFrame, names: Array) -> Series:
    """Sum the spans' searched time by recording, condition and channel."""
    by_channel = spans.merge(DataFrame({"channel": names}), how="cross")
    keys = [key for key in ("recording", "condition", "channel") if key in by_channel]
    return by_channel.groupby(keys, sort=False).seconds.sum()
