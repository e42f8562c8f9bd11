"""The measures that a study knows by name. Each gives a column for each quantity."""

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

#: Seconds. All recordings get segments of one length, whatever their epochs' is.
SEGMENT = 1.0
#: As the defaults of ``find_bursts``.
BURST_PERCENTILE, SHORTEST_BURST = 75, 0.1
#: What stands before a window's name.
EVENT_RELATED = "power_change_"
_FEWEST_EPOCHS = 6


def _usable(nodes: Recording, band: Band) -> Recording:
    return picked(nodes.for_envelope(band), np.flatnonzero(~nodes.flat))


def wpli(nodes: Recording, band: Band) -> DataFrame:
    """Return each node's mean squared wPLI, debiased for the data's duration."""
    nodes = _usable(nodes, band).at_least(SEGMENT, 10 * SEGMENT, "the wPLI")
    length, scale = int(SEGMENT * nodes.sfreq), nodes.scale[:, None]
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
    lower = network.get_data("dense")[..., 0]
    return DataFrame({"wpli": node_means(lower + lower.T)}, nodes.names)


def envelopes_correlated(nodes: Recording, band: Band) -> DataFrame:
    """Return each node's mean orthogonalised envelope correlation, over all clean time.

    Its absolute value, or a mean over epochs, would depend on their length.
    """
    nodes = _usable(nodes, band)
    step = step_for(nodes.sfreq, 2 * (band[1] - band[0]))
    bank = FilterBank(nodes.sfreq, {1: band}, band, step, linear=True)
    skip = round(settling(band, nodes.sfreq) / step)
    spans = (bank.analytic(nodes.read(span), nodes.scale)[1] for span in nodes.spans)
    settled = np.hstack([span[:, skip : span.shape[1] - skip] for span in spans])
    network = envelope_correlation([settled], absolute=False, verbose="error")
    matrix = network.get_data("dense")[0, ..., 0]
    return DataFrame({"envelope_correlation": node_means(matrix)}, nodes.names)


def _envelopes(nodes: Recording, band: Band) -> Iterator[tuple[str, list[Array]]]:
    """Yield each node's envelope in each span, in the data's units; NaN at its ends."""
    bank = FilterBank(nodes.sfreq, {1: band}, band, linear=True)
    for rows, spans in nodes.by_rows("Filtering"):
        bands = bank.each(spans, nodes.scale[rows])
        parts = [envelope_of(part[1], band, nodes.sfreq) for part in bands]
        for k, row in enumerate(rows):
            yield nodes.names[row], [part[k] * nodes.scale[row] for part in parts]


class Envelopes(NamedTuple):
    """Of one recording or condition: by node, with NaN at each span's ends."""

    by_node: dict[str, Array]
    sfreq: float

    @classmethod
    def of(cls, nodes: Recording, band: Band) -> "Envelopes":
        """Filter a band."""
        by_node = {
            name: np.hstack(spans, dtype=np.float32)
            for name, spans in _envelopes(_usable(nodes, band), band)
        }
        return cls(by_node, nodes.sfreq)


def bursts(conditions: Sequence[Envelopes]) -> list[DataFrame]:
    """Return the bursts' rate and duration, at one threshold for all conditions."""
    rows: list[dict[str, tuple[float, float]]] = [{} for _ in conditions]
    for name in conditions[0].by_node:
        known = [(k, one) for k, one in enumerate(conditions) if name in one.by_node]
        values = [one.by_node[name] for _, one in known]
        seconds = np.repeat([1 / one.sfreq for _, one in known], [*map(len, values)])
        threshold = np.nanpercentile(
            np.hstack(values), BURST_PERCENTILE, method="inverted_cdf", weights=seconds
        )
        for k, one in known:
            rows[k][name] = _rate_and_duration(one.by_node[name], threshold, one.sfreq)
    columns = ["burst_rate", "burst_duration"]
    return [DataFrame.from_dict(own, "index", columns=columns) for own in rows]


def _rate_and_duration(
    envelope: Array, threshold: float, sfreq: float
) -> tuple[float, float]:
    """Measure bursts so that neither the spans' lengths nor the sampling rate count.

    Only a burst whose onset is seen is counted, over the time in which it could reach
    the shortest duration. The mean duration is then the time spent in bursts over their
    number, both from that age on, which needs no burst to be whole.
    """
    excess = envelope.astype(float) - threshold
    first, stop = runs_of(excess > 0).T
    # The parts of a sample by which each end lies beyond the run; NaN at a span's end.
    lead = excess[first] / (excess[first] - excess[first - 1])
    lag = excess[stop - 1] / (excess[stop - 1] - excess[stop])
    durations = (stop - first - 1 + np.nan_to_num(lead) + np.nan_to_num(lag)) / sfreq
    count = np.sum(np.isfinite(lead) & (durations >= SHORTEST_BURST))
    spans = (np.diff(runs_of(np.isfinite(envelope))) - 1) / sfreq
    watched, aged = (
        np.maximum(t - SHORTEST_BURST, 0).sum() for t in (spans, durations)
    )
    return count / watched, SHORTEST_BURST + aged / count if count else np.nan


def power_change(
    nodes: Recording, band: Band, windows: Mapping[str, Band], baseline: Band
) -> DataFrame:
    """Return the mean power in each window of the epochs over the baseline's, in dB."""
    nodes = _usable(nodes.every_epoch(), band)
    sfreq, readers = nodes.sfreq, nodes.readers
    times = np.hstack(
        [
            readers[s.reader].tmin + np.arange(s.start, s.stop) / sfreq
            for s in nodes.spans
        ]
    )
    epochs = np.repeat([s.reader for s in nodes.spans], [*map(len, nodes.spans)])
    skip = settling(band, sfreq)
    settled = np.hstack(
        [np.pad(np.ones(len(s) - 2 * skip, bool), skip) for s in nodes.spans]
    )
    first = max(reader.tmin for reader in readers) - 1 / sfreq
    last = min(reader.tmin + reader.n_times / sfreq for reader in readers)
    inside = []
    for tmin, tmax in (baseline, *windows.values()):
        if tmin < first - 1e-9 or tmax > last + 1e-9:
            raise InputError(
                f"{tmin:g} to {tmax:g} s lies outside the epochs, which run from "
                f"{first + 1 / sfreq:.4g} to {last:.4g} s."
            )
        inside.append(settled & (times >= tmin - 1e-9) & (times <= tmax + 1e-9))
        if (count := len(np.unique(epochs[inside[-1]]))) < _FEWEST_EPOCHS:
            raise InputError(
                f"{count} epochs have clean data from {tmin:g} to {tmax:g} s, and "
                f"{_FEWEST_EPOCHS} are needed. The {skip / sfreq:.2g} s at the ends of "
                "epochs and of clean spans do not count, as the filter settles there."
            )
    rows = {}
    for name, spans in _envelopes(nodes, band):
        power = np.hstack(spans, dtype=float) ** 2
        before, *after = (power[marks].mean() for marks in inside)
        rows[name] = 10 * np.log10(divide(np.array(after), before))
    columns = [EVENT_RELATED + name for name in windows]
    return DataFrame.from_dict(rows, "index", columns=columns)
