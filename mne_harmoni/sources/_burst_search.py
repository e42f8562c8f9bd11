"""Find the stretches in which a band's envelope is high, and measure them.

The *prediction* ``P`` of the harmonics and its *excess* ``D`` are defined under "Any
measure" in doc/methods.rst, and a burst's harmonic share under "Bursts".
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from .._data.recording import Recording
from .._data.views import mixed, of_readers, readers_by_item
from .._head.label_filters import Reduction
from .._signal.analytic import runs_of
from .._signal.bandpass import FilterBank, envelope_of
from .._utils.checks import check_memory
from .._utils.messages import progress
from .._utils.types import Array, Band
from ._harmonic_signals import HarmonicSignals
from ._multiples import multiples_in
from ._power import PowerRequest
from ._request import Request

_GROUP_SAMPLES = 2**21  # channels are filtered in groups of about this many samples
_N_EXAMPLES = 6  # bursts of each channel that are kept for the figure
_CYCLES_SHOWN = 16  # their length, in cycles of the band's centre


@dataclass(frozen=True)
class Signals:
    """The nodes (channels or labels) to search, and the sensors' harmonics."""

    nodes: Recording
    #: For each span, the prediction and its excess at the sensors, shape
    #: (2, n_sensors, n_times). None without a correction.
    harmonics: list[Array] | None
    #: Takes ``harmonics`` to the nodes in the data's units, shape (n_nodes, n_sensors).
    weights: Array

    @classmethod
    def of(cls, request: Request, band: Band) -> Signals:
        """Open the nodes, and predict the harmonics if the request has a model."""
        sensors = request.sensors.for_envelope(band).every_epoch()
        filters = request.filters
        harmonics = None
        if isinstance(request, PowerRequest):
            sensors = sensors.for_bands(request.bands)
            harmonics = _harmonics(request, sensors, band)
        if not filters:
            return cls(sensors, harmonics, np.diag(sensors.units))
        nodes = mixed(sensors, filters.weights, filters.names)
        return cls(nodes, harmonics, filters.weights * sensors.units)

    def read(self, index: int, rows: Array) -> Array:
        """Return the nodes ``rows`` in span ``index``, shape (n_rows, n_times).

        With a correction, their prediction and then their excess are stacked below,
        which gives three times the rows.
        """
        data = self.nodes.read(self.nodes.spans[index], rows=rows)
        if self.harmonics is None:
            return data
        return np.vstack([data, *(self.weights[rows] @ self.harmonics[index])])


def _harmonics(request: PowerRequest, sensors: Recording, band: Band) -> list[Array]:
    """Return the prediction and excess in each span, fitted for each recording."""
    n_values = len(sensors.names) * sum(map(len, sensors.spans))
    check_memory(8 * n_values, "The harmonics of inst", "Crop or resample it.")
    multiples = multiples_in(band, request.rhythm)
    groups = readers_by_item(sensors)
    harmonics = []
    items = [sensors.items] if sensors.kind == "stc" else sensors.items
    for item, readers in zip(items, groups, strict=True):
        item_request = replace(
            request, inst=item, head=Reduction(None, None), picks=None
        )
        signals = HarmonicSignals.of(item_request, multiples)
        # From this recording's scale to the scale that all recordings share.
        ratio = (signals.sensors.units / sensors.scale).astype(np.float32)[:, None]
        for span in of_readers(sensors, readers).spans:
            local_span = replace(span, reader=span.reader - readers[0])
            harmonics.append(ratio * signals.in_span(local_span))
    return harmonics


class Channel(NamedTuple):
    """The bursts of one node."""

    #: The node's index.
    row: int
    #: The envelope's threshold, in the data's units.
    threshold: float
    #: Arrays with a value for each burst: the index of its "span", its "start" in that
    #: span and its "length" in samples, and the measures of the final table.
    bursts: dict[str, Array]
    #: Excerpts for the figure, shape (n_examples, n_traces, n_times). The traces are
    #: the data as recorded, the band, and with a correction the band's harmonic.
    examples: Array
    #: The indices of the bursts in ``examples``.
    shown: Array


def search(
    signals: Signals,
    band: Band,
    thresholds: Array | None,
    percentile: float,
    min_duration: float,
) -> Iterator[Channel]:
    """Yield the bursts of each node that is not flat.

    ``thresholds`` has a value for each node, or is None to use ``percentile`` of the
    node's envelope. ``min_duration`` is in seconds.
    """
    nodes = signals.nodes
    nodes.warn_flat("They have no bursts")
    bank = FilterBank(nodes.sfreq, {1: band}, band, linear=True)
    lengths = np.array([len(span) for span in nodes.spans])
    # The spans are joined with a gap of one sample, which ends any burst there.
    starts = np.cumsum([0, *(lengths + 1)])
    half_width = round(_CYCLES_SHOWN / np.mean(band) * nodes.sfreq / 2)
    not_flat = np.flatnonzero(~nodes.flat)
    group_size = max(1, _GROUP_SAMPLES // starts[-1])
    with progress(len(not_flat), "Finding bursts") as bar:
        for rows in np.split(not_flat, range(group_size, len(not_flat), group_size)):
            data = [signals.read(k, rows) for k in range(len(lengths))]
            scale = np.resize(nodes.scale[rows], len(data[0]))
            bands = [filtered[1] for filtered in bank.each(data, scale)]
            envelopes = [
                envelope_of(in_span[: len(rows)], band, nodes.sfreq)
                for in_span in bands
            ]
            joined = (_joined(spans, len(rows)) for spans in (data, bands, envelopes))
            for row, broadband, analytic, (envelope,) in zip(
                rows, *joined, strict=True
            ):
                analytic = analytic.astype(complex) * nodes.scale[row]
                envelope = envelope.astype(float) * nodes.scale[row]
                if thresholds is None:
                    threshold = float(np.nanpercentile(envelope, percentile))
                else:
                    threshold = thresholds[row]
                ends = runs_of(envelope > threshold)
                ends = ends[np.diff(ends)[:, 0] >= min_duration * nodes.sfreq - 1e-9]
                bursts = _measure_bursts(analytic, ends, starts)
                # The envelope is NaN in the gaps, and where the filter has not settled.
                bursts["at_edge"] = np.isnan(envelope[ends - [1, 0]]).any(axis=1)
                traces = np.vstack([broadband[0], analytic[:2].real])
                examples, shown = _examples(traces, ends, bursts, half_width)
                yield Channel(row, threshold, bursts, examples, shown)
            bar.update(len(rows))


def _joined(spans: list[Array], n_rows: int) -> Array:
    """Concatenate spans in time, with a NaN after each.

    Each span is stacked as ``Signals.read`` gives it. The result has shape (n_rows,
    n_signals, n_times), for the data and any prediction and excess.
    """
    gap = np.full((len(spans[0]), 1), np.nan, spans[0].dtype)
    joined = np.hstack([piece for span in spans for piece in (span, gap)])
    return joined.reshape(-1, n_rows, joined.shape[1]).swapaxes(0, 1)


def _measure_bursts(analytic: Array, ends: Array, starts: Array) -> dict[str, Array]:
    """Return each burst's position, peak amplitude and any harmonic share.

    The rows of ``analytic`` are the band and, with a correction, its prediction and its
    excess. ``ends`` holds each burst's start and stop, shape (n_bursts, 2), and
    ``starts`` each span's first sample, both in the joined spans.
    """
    first, stop = ends.T
    span = np.searchsorted(starts, first, "right") - 1

    def per_burst(values: Array, operation: np.ufunc = np.add) -> Array:
        # Every second interval lies between two bursts.
        return operation.reduceat(values, ends.ravel())[::2]

    power = np.abs(analytic[0]) ** 2
    bursts = {"span": span, "start": first - starts[span], "length": stop - first}
    bursts["amplitude"] = np.sqrt(per_burst(power, np.maximum))
    if len(analytic) > 1:
        harmonic = (analytic[1].conj() * (analytic[1] + analytic[2])).real
        bursts["harmonic_share"] = np.clip(per_burst(harmonic) / per_burst(power), 0, 1)
    return bursts


def _examples(
    traces: Array, ends: Array, bursts: dict[str, Array], half_width: int
) -> tuple[Array, Array]:
    """Cut out bursts of evenly spaced rank, from the most harmonic to the least.

    Without a correction they are ranked by amplitude. Returns the ``examples`` and
    ``shown`` of ``Channel``; each excerpt has ``half_width`` samples to either side.
    """
    order = np.argsort(-bursts.get("harmonic_share", bursts["amplitude"]))
    ranks = np.linspace(0, len(order) - 1, min(len(order), _N_EXAMPLES))
    shown = order[ranks.round().astype(int)]
    samples = ends[shown].sum(axis=1)[:, None] // 2 + np.arange(
        -half_width, half_width + 1
    )
    # The last sample is a gap, so samples out of range become NaN.
    in_range = (samples >= 0) & (samples < traces.shape[1])
    excerpts = traces[:, np.where(in_range, samples, -1)]
    # Going outwards from the middle, blank all that lies beyond the span's end.
    for side in (excerpts[..., half_width:], excerpts[..., half_width::-1]):
        side[np.maximum.accumulate(np.isnan(side), axis=-1)] = np.nan
    return excerpts.swapaxes(0, 1).astype(np.float32), shown
