"""``find_bursts``: the arguments, and the table that it returns."""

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
from ._fitted import name_of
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

    A burst lasts as long as the band's envelope stays above a threshold. The bursts
    are those of the data as recorded. See :ref:`bursts` for the method.

    Parameters
    ----------
    inst : Raw | Epochs | SourceEstimate | list | dict
        The data. Give all conditions at once, as one Epochs, a list or a dict such as
        ``{"rest": rest, "task": task}``, so that they share each channel's threshold.
        With a threshold for each, a difference in power poses as one in the bursts.
    band : tuple of float
        ``(fmin, fmax)`` in Hz. The time in which its filter settles is not searched,
        at the ends of epochs and of clean spans: 0.08 s for 13-30 Hz.
    threshold : float | Series | None
        The envelope's threshold in the data's units, such as the ``thresholds`` of an
        earlier result. By default it follows from ``percentile``.
    percentile : float
        Of each channel's envelope over all clean time.
    min_duration : float
        Shorter bursts are left out. In seconds.
    %(model_fundamental)s
    correction : HarmonicSources | "spatial" | None
        A fitted model, or ``"spatial"`` to fit one on all good data channels. Every
        multiple in ``band`` counts. None only lists the bursts, and needs no rhythm.
    %(head)s
    picks : str | array-like | slice | None
        The channels whose bursts are listed; by default the good data channels.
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
            ``n_bursts``, the ``rate`` a second, and the mean ``duration`` and
            ``harmonic_share``.
        ``to_annotations(picks=None, recording=None)``
            The bursts of one recording as Annotations, for its ``set_annotations``.

        The columns are:

        ``recording``, ``condition``, ``epoch``
            Where they apply: the key or position in ``inst``, the event's name, and
            the epoch's position.
        ``channel``, ``onset``, ``duration``
            In seconds. The onset is on the object's own ``times``.
        ``amplitude``
            The envelope's peak.
        ``harmonic_share``
            The harmonic's power over the band's during the burst, from 0 to 1.
        ``at_edge``
            Whether an epoch's end or a bad span cuts it short.

    See Also
    --------
    harmonic_effect

    %(Idaji_Schaworonkow)s

    %(examples)s
    >>> bursts = mh.find_bursts(raw, (13, 30))
    >>> bool(bursts.harmonic_share.max() > 0.5)  # some are mostly harmonic
    True
    """
    band = check_band("band", band)
    name_of(correction, ["spatial", None])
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
        fitted = request if request.has_labels else replace(request, picks=None)
        request = replace(request, fundamental="auto", correction=fitted.fitted)
    signals = Signals.of(request, band)
    given = _thresholds(threshold, signals.nodes.names)
    found = list(search(signals, band, given, percentile, min_duration))
    several = isinstance(inst, Mapping) or is_many(inst)
    table = _table(signals.nodes, band, found, keys if several else None)
    table.attrs = {"band": list(band), "min_duration": float(min_duration)}
    return table


def _thresholds(threshold: object, names: Sequence[str]) -> Array | None:
    if threshold is None:
        return None
    if not isinstance(threshold, Series | Mapping):
        return np.full(len(names), check_positive("threshold", threshold))
    if missing := [name for name in names if name not in threshold]:
        raise InputError(f"threshold has no value for {listing(missing)}.")
    return np.array([threshold[name] for name in names], float)


def _places(nodes: Recording, keys: list[Hashable] | None) -> DataFrame:
    """Return for each reader its recording, condition and epoch, where they apply."""
    tables = []
    for key, item in zip(keys or [0], nodes.items, strict=True):
        table = DataFrame({"recording": [key]})
        if nodes.kind == "epochs":
            names = {code: name for name, code in item.event_id.items()}
            conditions = [names[code] for code in item.events[:, 2]]
            table = DataFrame({"recording": key, "condition": conditions})
            table["epoch"] = range(len(item))
        tables.append(table)
    return pd.concat(tables, ignore_index=True).iloc[:, 0 if keys else 1 :]


def _table(
    nodes: Recording, band: Band, found: list[Channel], keys: list[Hashable] | None
) -> Bursts:
    spans = nodes.spans
    if not found:
        raise InputError("All channels are flat.")
    names = np.array(nodes.names, object)[[channel.row for channel in found]]
    counts = [len(channel.bursts["span"]) for channel in found]
    bursts = {
        key: np.concatenate([channel.bursts[key] for channel in found])
        for key in found[0].bursts
    }
    span, start, length = (bursts.pop(key) for key in ("span", "start", "length"))
    places = _places(nodes, keys).iloc[[one.reader for one in spans]]
    begins = np.array([_begin(nodes, one) for one in spans])
    table = places.iloc[span].reset_index(drop=True)
    table = table.assign(
        channel=names.repeat(counts),
        onset=begins[span] + start / nodes.sfreq,
        duration=length / nodes.sfreq,
        **bursts,
    )
    firsts = np.cumsum([0, *counts[:-1]])
    shown = [
        first + channel.shown for first, channel in zip(firsts, found, strict=True)
    ]
    searched = np.array([len(one) for one in spans]) - 2 * settling(band, nodes.sfreq)
    seconds = places.assign(seconds=searched / nodes.sfreq)
    return Bursts.of(
        table,
        {},
        thresholds=Series(
            [c.threshold for c in found], pd.Index(names, name="channel")
        ),
        seconds=_seconds(seconds, names),
        examples=(
            table.iloc[np.concatenate(shown)],
            np.vstack([c.examples for c in found]),
        ),
        sfreq=nodes.sfreq,
        clocks=dict(zip(keys or [None], map(Clock.of, nodes.items), strict=True)),
    )


def _begin(nodes: Recording, span: Span) -> float:
    return nodes.readers[span.reader].tmin + span.start / nodes.sfreq


def _seconds(spans: DataFrame, names: Array) -> Series:
    each = spans.merge(DataFrame({"channel": names}), how="cross")
    keys = [key for key in ("recording", "condition", "channel") if key in each]
    return each.groupby(keys, sort=False).seconds.sum()
