"""The further measures that a study knows by name, such as "wpli" and "bursts".

Each gives a table with a row for each node and a column for each quantity. The section
"Further measures" of doc/studies.rst describes them.
"""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from mne_connectivity import envelope_correlation, spectral_connectivity_epochs
from pandas import DataFrame

from .._data.recording import Recording
from .._data.views import picked
from .._signal.analytic import divide, runs_of
from .._signal.bandpass import FilterBank, envelope_of, settling, step_for
from .._utils.errors import InputError
from .._utils.types import Array, Band
from ..analysis._measures import node_means

#: The length of the wPLI's segments in seconds, whatever the length of the epochs.
SEGMENT = 1.0
#: A burst's threshold, and its least duration in seconds, as in ``find_bursts``.
BURST_PERCENTILE = 75
SHORTEST_BURST = 0.1
#: The prefix of a window's name in the columns of ``power_change``.
EVENT_RELATED = "power_change_"
#: The number of epochs that need clean data in each window of ``power_change``.
_FEWEST_EPOCHS = 6


def _usable(nodes: Recording, band: Band) -> Recording:
    """Drop the flat nodes, and the spans that are too short for the band's envelope."""
    return picked(nodes.for_envelope(band), np.flatnonzero(~nodes.flat))


def wpli(nodes: Recording, band: Band) -> DataFrame:
    """Return each node's debiased squared wPLI in a band, as the mean of its edges."""
    nodes = _usable(nodes, band).at_least(SEGMENT, 10 * SEGMENT, "the wPLI")
    length = int(SEGMENT * nodes.sfreq)
    scale = nodes.scale[:, None]
    segments = (
        nodes.read(span, start, start + length) / scale
        for span in nodes.spans
        for start in range(0, len(span) - length + 1, length)
    )
    network = spectral_connectivity_epochs(
        (data - data.mean(axis=1, keepdims=True) for data in segments),
        method="wpli2_debiased",
        mode="fourier",
        sfreq=nodes.sfreq,
        fmin=band[0],
        fmax=band[1],
        faverage=True,
        verbose="error",
    )
    lower_triangle = network.get_data("dense")[..., 0]
    return DataFrame(
        {"wpli": node_means(lower_triangle + lower_triangle.T)}, nodes.names
    )


def envelopes_correlated(nodes: Recording, band: Band) -> DataFrame:
    """Return each node's orthogonalised envelope correlation, as the mean of its edges.

    The correlation keeps its sign and is taken over all clean time at once. Its
    absolute value, or a mean over epochs, would depend on the epochs' length.
    """
    nodes = _usable(nodes, band)
    step = step_for(nodes.sfreq, 2 * (band[1] - band[0]))
    bank = FilterBank(nodes.sfreq, {1: band}, band, step, linear=True)
    n_settling = round(settling(band, nodes.sfreq) / step)
    spans = (bank.analytic(nodes.read(span), nodes.scale)[1] for span in nodes.spans)
    settled = np.hstack(
        [span[:, n_settling : span.shape[1] - n_settling] for span in spans]
    )
    network = envelope_correlation([settled], absolute=False, verbose="error")
    matrix = network.get_data("dense")[0, ..., 0]
    return DataFrame({"envelope_correlation": node_means(matrix)}, nodes.names)


def _envelopes(nodes: Recording, band: Band) -> Iterator[tuple[str, list[Array]]]:
    """Yield each node's name, and its envelope in each clean span.

    The envelopes are in the data's units, and NaN at the spans' ends, where the filter
    settles.
    """
    bank = FilterBank(nodes.sfreq, {1: band}, band, linear=True)
    for rows, spans in nodes.by_rows("Filtering"):
        filtered = bank.each(spans, nodes.scale[rows])
        envelopes = [
            envelope_of(analytic[1], band, nodes.sfreq) for analytic in filtered
        ]
        for k, row in enumerate(rows):
            yield (
                nodes.names[row],
                [envelope[k] * nodes.scale[row] for envelope in envelopes],
            )


class Envelopes(NamedTuple):
    """The envelopes of one band in one recording or condition."""

    #: Each has shape (n_times,): all clean spans in a row, with NaN at their ends.
    by_node: dict[str, Array]
    sfreq: float

    @classmethod
    def of(cls, nodes: Recording, band: Band) -> "Envelopes":
        """Compute the envelope of a band in each usable node."""
        by_node = {
            name: np.hstack(spans, dtype=np.float32)
            for name, spans in _envelopes(_usable(nodes, band), band)
        }
        return cls(by_node, nodes.sfreq)


def bursts(conditions: Sequence[Envelopes]) -> list[DataFrame]:
    """Return a table of the bursts' rate (1/s) and duration (s) for each condition.

    A node has one threshold for all conditions.
    """
    rows: list[dict[str, tuple[float, float]]] = [{} for _ in conditions]
    for name in conditions[0].by_node:
        with_node = [k for k in range(len(conditions)) if name in conditions[k].by_node]
        envelopes = [conditions[k].by_node[name] for k in with_node]
        # Samples count by their duration, since the sampling rates may differ.
        seconds = np.repeat(
            [1 / conditions[k].sfreq for k in with_node],
            [len(envelope) for envelope in envelopes],
        )
        threshold = np.nanpercentile(
            np.hstack(envelopes),
            BURST_PERCENTILE,
            method="inverted_cdf",
            weights=seconds,
        )
        for k, envelope in zip(with_node, envelopes, strict=True):
            rows[k][name] = _rate_and_duration(envelope, threshold, conditions[k].sfreq)
    columns = ["burst_rate", "burst_duration"]
    return [DataFrame.from_dict(by_node, "index", columns=columns) for by_node in rows]


def _rate_and_duration(
    envelope: Array, threshold: float, sfreq: float
) -> tuple[float, float]:
    """Return the bursts' rate per second, and their mean duration in seconds.

    Neither depends on the spans' lengths or on the sampling rate. Only a burst whose
    onset is seen is counted, over the time in which it could reach the shortest
    duration. The mean duration is the shortest duration plus the time that bursts last
    beyond it, divided by their number, which needs no burst to be whole. It is NaN if
    there is no burst.
    """
    excess = envelope.astype(float) - threshold
    first, stop = runs_of(excess > 0).T
    # The threshold is crossed between two samples. These are the fractions of a sample
    # by which each crossing lies beyond the run, and NaN where a span's end cuts it.
    lead = excess[first] / (excess[first] - excess[first - 1])
    lag = excess[stop - 1] / (excess[stop - 1] - excess[stop])
    durations = (stop - first - 1 + np.nan_to_num(lead) + np.nan_to_num(lag)) / sfreq
    n_bursts = np.sum(np.isfinite(lead) & (durations >= SHORTEST_BURST))
    span_durations = (np.diff(runs_of(np.isfinite(envelope))) - 1) / sfreq
    observed_time = np.maximum(span_durations - SHORTEST_BURST, 0).sum()
    time_beyond_shortest = np.maximum(durations - SHORTEST_BURST, 0).sum()
    duration = SHORTEST_BURST + time_beyond_shortest / n_bursts if n_bursts else np.nan
    return n_bursts / observed_time, duration


def power_change(
    nodes: Recording, band: Band, windows: Mapping[str, Band], baseline: Band
) -> DataFrame:
    """Return the band's mean power in each window over that in the baseline, in dB.

    ``nodes`` holds epochs. The windows and the baseline are ``(tmin, tmax)`` in seconds
    from the event.
    """
    nodes = _usable(nodes.every_epoch(), band)
    sfreq = nodes.sfreq
    readers = nodes.readers
    # For each sample of the spans in a row: its time, its epoch, and whether the filter
    # has settled there.
    times = np.hstack(
        [
            readers[span.reader].tmin + np.arange(span.start, span.stop) / sfreq
            for span in nodes.spans
        ]
    )
    epochs = np.repeat(
        [span.reader for span in nodes.spans], [len(span) for span in nodes.spans]
    )
    skip = settling(band, sfreq)
    settled = np.hstack(
        [np.pad(np.ones(len(span) - 2 * skip, bool), skip) for span in nodes.spans]
    )
    first = max(reader.tmin for reader in readers) - 1 / sfreq
    last = min(reader.tmin + reader.n_times / sfreq for reader in readers)
    masks = []
    for tmin, tmax in (baseline, *windows.values()):
        if tmin < first - 1e-9 or tmax > last + 1e-9:
            raise InputError(
                f"{tmin:g} to {tmax:g} s lies outside the epochs, which run from "
                f"{first + 1 / sfreq:.4g} to {last:.4g} s."
            )
        masks.append(settled & (times >= tmin - 1e-9) & (times <= tmax + 1e-9))
        n_epochs = len(np.unique(epochs[masks[-1]]))
        if n_epochs < _FEWEST_EPOCHS:
            raise InputError(
                f"{n_epochs} epochs have clean data from {tmin:g} to {tmax:g} s, and "
                f"{_FEWEST_EPOCHS} are needed. The {skip / sfreq:.2g} s at the ends of "
                "epochs and of clean spans do not count, as the filter settles there."
            )
    rows = {}
    for name, spans in _envelopes(nodes, band):
        power = np.hstack(spans, dtype=float) ** 2
        in_baseline, *in_windows = (power[mask].mean() for mask in masks)
        rows[name] = 10 * np.log10(divide(np.array(in_windows), in_baseline))
    columns = [EVENT_RELATED + name for name in windows]
    return DataFrame.from_dict(rows, "index", columns=columns)
