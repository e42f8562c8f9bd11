"""Find the stretches in which a band's envelope is high, and measure them."""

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
_N_EXAMPLES, _CYCLES_SHOWN = 6, 16


@dataclass(frozen=True)
class Signals:
    """The nodes, and the sensors' harmonics in each of their spans."""

    nodes: Recording
    #: By span: the prediction and its excess; None without a correction.
    harmonics: list[Array] | None
    #: From those to the nodes, in the data's units.
    weights: Array

    @classmethod
    def of(cls, request: Request, band: Band) -> Signals:
        sensors = request.sensors.for_envelope(band).every_epoch()
        filters, harmonics = request.filters, None
        if isinstance(request, PowerRequest):
            sensors = sensors.for_bands(request.bands)
            harmonics = _harmonics(request, sensors, band)
        if not filters:
            return cls(sensors, harmonics, np.diag(sensors.units))
        nodes = mixed(sensors, filters.weights, filters.names)
        return cls(nodes, harmonics, filters.weights * sensors.units)

    def read(self, index: int, rows: Array) -> Array:
        """Return some nodes in a span, and below them any prediction and excess."""
        data = self.nodes.read(self.nodes.spans[index], rows=rows)
        if self.harmonics is None:
            return data
        return np.vstack([data, *(self.weights[rows] @ self.harmonics[index])])


def _harmonics(request: PowerRequest, sensors: Recording, band: Band) -> list[Array]:
    """Return the harmonics in each span, with each recording's own gains."""
    n_values = len(sensors.names) * sum(map(len, sensors.spans))
    check_memory(8 * n_values, "The harmonics of inst", "Crop or resample it.")
    numbers = multiples_in(band, request.rhythm)
    groups, out = readers_by_item(sensors), []
    parts = [sensors.items] if sensors.kind == "stc" else sensors.items
    for item, readers in zip(parts, groups, strict=True):
        own = replace(request, inst=item, head=Reduction(None, None), picks=None)
        found = HarmonicSignals.of(own, numbers)
        ratio = (found.sensors.units / sensors.scale).astype(np.float32)[:, None]
        for span in of_readers(sensors, readers).spans:
            out.append(
                ratio * found.in_span(replace(span, reader=span.reader - readers[0]))
            )
    return out


class Channel(NamedTuple):
    """What was found in one node."""

    row: int
    threshold: float
    #: By burst: its span, samples and measures.
    bursts: dict[str, Array]
    #: Some of them: (burst, as recorded or the band or its harmonic, sample).
    examples: Array
    shown: Array


def search(
    signals: Signals,
    band: Band,
    thresholds: Array | None,
    percentile: float,
    min_duration: float,
) -> Iterator[Channel]:
    nodes = signals.nodes
    nodes.warn_flat("They have no bursts")
    bank = FilterBank(nodes.sfreq, {1: band}, band, linear=True)
    lengths = np.array([len(span) for span in nodes.spans])
    # A gap after each span ends any burst there.
    starts = np.cumsum([0, *(lengths + 1)])
    reach = round(_CYCLES_SHOWN / np.mean(band) * nodes.sfreq / 2)
    alive, size = np.flatnonzero(~nodes.flat), max(1, _GROUP_SAMPLES // starts[-1])
    with progress(len(alive), "Finding bursts") as bar:
        for rows in np.split(alive, range(size, len(alive), size)):
            data = [signals.read(k, rows) for k in range(len(lengths))]
            scale = np.resize(nodes.scale[rows], len(data[0]))
            bands = [part[1] for part in bank.each(data, scale)]
            settled = [
                envelope_of(one[: len(rows)], band, nodes.sfreq) for one in bands
            ]
            joined = (_in_a_row(parts, len(rows)) for parts in (data, bands, settled))
            for row, wave, parts, (envelope,) in zip(rows, *joined, strict=True):
                parts = parts.astype(complex) * nodes.scale[row]
                envelope = envelope.astype(float) * nodes.scale[row]
                if thresholds is None:
                    level = float(np.nanpercentile(envelope, percentile))
                else:
                    level = thresholds[row]
                ends = runs_of(envelope > level)
                ends = ends[np.diff(ends)[:, 0] >= min_duration * nodes.sfreq - 1e-9]
                bursts = _described(parts, ends, starts)
                bursts["at_edge"] = np.isnan(envelope[ends - [1, 0]]).any(axis=1)
                traces = np.vstack([wave[0], parts[:2].real])
                yield Channel(
                    row, level, bursts, *_examples(traces, ends, bursts, reach)
                )
            bar.update(len(rows))


def _in_a_row(spans: list[Array], n_rows: int) -> Array:
    """Join spans as (node, part, sample), with a NaN after each."""
    gap = np.full((len(spans[0]), 1), np.nan, spans[0].dtype)
    joined = np.hstack([part for span in spans for part in (span, gap)])
    return joined.reshape(-1, n_rows, joined.shape[1]).swapaxes(0, 1)


def _described(parts: Array, ends: Array, starts: Array) -> dict[str, Array]:
    """Measure bursts in the analytic band, its prediction and that one's excess."""
    first, stop = ends.T
    span = np.searchsorted(starts, first, "right") - 1

    def within(values: Array, how: np.ufunc = np.add) -> Array:
        return how.reduceat(values, ends.ravel())[::2]

    power = np.abs(parts[0]) ** 2
    out = {"span": span, "start": first - starts[span], "length": stop - first}
    out["amplitude"] = np.sqrt(within(power, np.maximum))
    if len(parts) > 1:
        harmonic = (parts[1].conj() * (parts[1] + parts[2])).real
        out["harmonic_share"] = np.clip(within(harmonic) / within(power), 0, 1)
    return out


def _examples(
    traces: Array, ends: Array, bursts: dict[str, Array], reach: int
) -> tuple[Array, Array]:
    """Cut out bursts of evenly spaced rank, from the most harmonic to the least."""
    order = np.argsort(-bursts.get("harmonic_share", bursts["amplitude"]))
    ranks = np.linspace(0, len(order) - 1, min(len(order), _N_EXAMPLES))
    shown = order[ranks.round().astype(int)]
    at = ends[shown].sum(axis=1)[:, None] // 2 + np.arange(-reach, reach + 1)
    cut = traces[:, np.where((at >= 0) & (at < traces.shape[1]), at, -1)]
    for side in (cut[..., reach:], cut[..., reach::-1]):  # nothing beyond a span's end
        side[np.maximum.accumulate(np.isnan(side), axis=-1)] = np.nan
    return cut.swapaxes(0, 1).astype(np.float32), shown
