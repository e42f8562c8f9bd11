"""A recording's harmonics as signals: what its rhythms predict, and what that lacks."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import fft
from scipy.interpolate import make_interp_spline

from .._data.recording import Recording
from .._data.spans import Span
from .._signal.analytic import divide, mix
from .._signal.bandpass import FilterBank
from .._signal.regression import near_band, step_for_warps
from .._utils.threads import one_thread
from .._utils.types import Array
from ._cleaning import rows_by_stage
from ._fitted import stages_of
from ._model import SourceModel, shapes
from ._multiples import Beside, fits_beside
from ._nodes import Nodes
from ._power import PowerRequest
from ._power_split import Split
from ._refit import beyond_chance
from ._settings import LEAST_SEEN, ROUGH


class Terms(NamedTuple):
    """Harmonics that each have one field and one course: a source's or a channel's.

    Filters and fields are (term, channel), in units of the recording's scale.
    """

    filters: Array
    #: The weights of the two ``shapes`` in each course.
    mixes: Array
    fields: Array
    #: (term, stretch), and the variance of one gain.
    gains: Array
    chance: Array
    #: The course's power in the band, and the share of the term that is not chance.
    power: Array
    real: Array
    #: Whether it is a mix of several rhythms.
    displaced: Array
    #: The spectra of the fundamental and of its noise.
    rhythm: Array
    noise: Array


def _of_sources(split: Split, model: SourceModel, rows: Array | None) -> Terms | None:
    """Return the terms of some of a model's sources, or of all."""
    if not (sources := split.sources):
        return None
    fits = [sources.gains(part) for part in split.in_stretches(split.whole)]
    gains = np.transpose([gain for gain, _, _ in fits])
    chance = np.mean([np.diag(cov).real for _, cov, _ in fits], axis=0)
    # The field was fitted to these data too, in each dimension of its subspace.
    n_fitted = model.spaces[sources.rows].any(axis=2).sum(axis=1) / len(fits) + 1
    real = 1 - n_fitted * divide(chance, np.mean(np.abs(gains) ** 2, axis=1))
    terms = Terms(
        model.filters[sources.rows] * split.nodes.units,
        sources.mixes,
        sources.fields,
        gains,
        chance,
        np.mean(np.abs(sources.courses) ** 2, axis=1),
        np.nan_to_num(real).clip(0, sources.real),
        model.displaced[sources.rows],
        sources.spectra.rhythm,
        sources.spectra.noise,
    )
    return terms if rows is None else _chosen(terms, np.isin(sources.rows, rows))


def _of_channels(split: Split) -> Terms:
    """Return the channels' own harmonics, where they are beyond chance."""
    fits = [split.own_gains(part) for part in split.in_stretches(split.whole)]
    gains = np.transpose([gain for gain, _, _ in fits])
    chance, power = np.mean([fit[1:] for fit in fits], axis=0)
    score = np.nan_to_num(divide(np.mean(np.abs(gains) ** 2, axis=1), chance))
    each = np.eye(count := len(gains))
    real = 1 - 1 / np.maximum(score, 1)
    terms = Terms(
        each,
        np.tile([1, 0], (count, 1)),
        each,
        gains,
        chance,
        power,
        real,
        np.zeros(count, bool),
        split.spectra.rhythm,
        split.spectra.noise,
    )
    return _chosen(terms, beyond_chance(len(fits) * score, len(fits)) > 0)


def _chosen(terms: Terms, marks: Array) -> Terms:
    return Terms(*(values[marks] for values in terms))


class Doubts(NamedTuple):
    """Shares of the predicted power: what it lacks, and its standard error."""

    hidden: float
    error: float
    #: The band's rest over the predicted power, in the channel where that is least.
    least_rest: float


@dataclass(frozen=True)
class Multiple:
    """The terms of one multiple."""

    bank: FilterBank
    terms: Terms
    #: From the multiple's centre in Hz, and there by term: the gain that predicts most,
    #: and the true power over the predicted one.
    offsets: Array
    best: Array
    whole: Array
    #: The reader and the sample at which each stretch but the first begins.
    starts: list[tuple[int, int]]
    #: The predicted power, weighted by the channels' own, and what is doubtful of it.
    power: float
    doubts: Doubts

    @classmethod
    def of(cls, sensors: Recording, fit: Beside) -> Multiple | None:
        """Fit each term's gain; None if there is no term."""
        bands, model = fit.bands, fit.model
        split = Split.of(
            sensors, bands, model, sensors, None, None, fit.share_of_fit, 1
        )
        parts = [_of_sources(split, model, fit.rows)]
        parts += [_of_channels(split)] if fit.rows is None else []
        if not (found := [part for part in parts if part and part.real.any()]):
            return None
        terms = Terms(*map(np.concatenate, zip(*found, strict=True)))
        spectra = replace(split.spectra, rhythm=terms.rhythm, noise=terms.noise)
        size = np.mean(np.abs(terms.gains) ** 2, axis=1)
        total = split.total(slice(None))
        at_channels = np.abs(terms.fields) ** 2 * (size * terms.power)[:, None]
        shares = np.nan_to_num(divide(at_channels, total))
        weights, predicted = shares.sum(axis=1), terms.real @ at_channels

        def limited(hidden: Array) -> Array:
            """Return the share of each term's hidden power that fits in the peak."""
            wanted = (terms.real * hidden) @ at_channels
            room = np.clip(total - split.background - predicted, 0, wanted)
            return shares @ np.nan_to_num(divide(room, wanted)) / (weights + 1e-300)

        by_noise = 1 / spectra.seen() - 1
        allowed = limited(by_noise)
        # How much a mix of rhythms hides is not known, so it gets the middle of what
        # noise alone hides and the most that is possible.
        most = np.where(terms.displaced, 1 / LEAST_SEEN - 1, by_noise)
        by_mixing = (most * limited(most) - by_noise * allowed).clip(0) / 2
        by_mixing *= terms.displaced
        best, lacking = spectra.by_frequency()
        whole = 1 + allowed[:, None] * lacking + by_mixing[:, None]
        hidden = terms.real * (allowed * by_noise + by_mixing)
        variance = 2 * divide(terms.chance, size) + (ROUGH * (1 - terms.real)) ** 2
        doubts = Doubts(
            np.average(hidden, weights=weights),
            np.average(np.sqrt(variance) * (1 + hidden), weights=weights),
            float(1 / max(np.nanmax(divide(predicted, total)), 1e-9) - 1),
        )
        bank = FilterBank(sensors.sfreq, bands, bands[1], linear=True)
        firsts = np.flatnonzero(np.diff(split.stretches)) + 1
        return cls(
            replace(bank, step=step_for_warps(bank)),
            terms,
            fft.fftshift(spectra.offsets),
            fft.fftshift(best, 1),
            fft.fftshift(terms.real[:, None] * whole, 1),
            list(zip(split.readers[firsts], split.samples[firsts], strict=True)),
            weights.sum(),
            doubts,
        )

    def _gains_at(self, span: Span, samples: Array) -> Array:
        """Return each term's gain at some samples of a span."""
        stretch = np.zeros(len(samples), int)
        for reader, first in self.starts:
            if reader == span.reader:
                stretch += span.start + samples >= first
            else:
                stretch += reader < span.reader
        return self.terms.gains[:, stretch]

    def _filters(self, n_samples: int) -> Array:
        """Return the gains of the prediction and of its excess at an FFT's bins."""
        bank = self.bank
        rate, centre = bank.sfreq / bank.step, max(bank.bands) * np.mean(bank.bands[1])
        aliases = fft.fftfreq(n_samples, 1 / rate)
        offsets = (aliases - centre + rate / 2) % rate - rate / 2
        both = np.array([self.best, self.best * (self.whole - 1)])
        between = make_interp_spline(self.offsets, both, k=1, axis=-1)
        return between(offsets.clip(*self.offsets[[0, -1]])).astype(np.float32)

    def add_to(self, out: Array, sensors: Recording, span: Span) -> None:
        """Add a span's prediction and its excess to (2, channel, sample)."""
        bank, terms, n, start = self.bank, self.terms, max(self.bank.bands), 0
        fields = terms.fields.T.astype(np.complex64)
        for block in bank.blocks(partial(sensors.read, span), len(span), sensors.scale):
            both = shapes(mix(terms.filters, block.signals[1]), n)
            courses = np.einsum("ks,skt->kt", terms.mixes, np.split(both, 2))
            steps = np.arange(courses.shape[1]) - block.core.start
            courses = courses * self._gains_at(span, start + bank.step * steps)
            spectrum = fft.fft(courses.astype(np.complex64))
            stop = min(start + len(block.weights) * bank.step, len(span))
            for part, gain in zip(out, self._filters(len(steps)), strict=True):
                signals = fields @ fft.ifft(spectrum * gain)
                full = near_band(signals, bank, bank.bands[n], block.core)
                part[:, start:stop] += full.real[:, : stop - start]
            start = stop


@dataclass(frozen=True)
class HarmonicSignals:
    """The harmonics of one recording, at all of its multiples that count."""

    sensors: Recording
    multiples: list[Multiple]
    #: The multiples that were looked at.
    numbers: list[int]

    @classmethod
    def of(cls, request: PowerRequest, numbers: Sequence[int]) -> HarmonicSignals:
        """Fit the request's multiple, and those of ``numbers`` that the data hold."""
        nodes, model = request.nodes(), request.fitted
        assert isinstance(nodes, Nodes)
        sensors, (low, high) = nodes.sensors.induced(), request.rhythm
        first, stages = nodes.fits[n := request.ratio[1]], stages_of(model)
        place = [stage.model.n for stage in stages].index(n)
        rows = rows_by_stage(stages, model.exclude)[place]
        fits = [Beside(request.bands, first.model, rows, first.share_of_fit)]
        with one_thread():
            for k in sorted(set(numbers) - {n}):
                centre = k * (low + high) / 2
                near = fits_beside(sensors, model, first.model, (centre, centre))
                fits += [fit for fit in near if fit.model.n == k]
            multiples = [Multiple.of(sensors, fit) for fit in fits]
        return cls(
            nodes.sensors.every_epoch(),
            list(filter(None, multiples)),
            sorted(fit.model.n for fit in fits),
        )

    @property
    def doubts(self) -> Doubts:
        """Those of all multiples together."""
        if not self.multiples:
            return Doubts(0, 0, np.inf)
        each = np.array([multiple.doubts for multiple in self.multiples])
        weights = [multiple.power for multiple in self.multiples]
        hidden, error, _ = np.average(each, axis=0, weights=weights)
        return Doubts(hidden, error, each[:, 2].min())

    def in_span(self, span: Span) -> Array:
        """Return the prediction and its excess, in units of the recording's scale.

        The *excess* is the prediction times its true power over its own, less 1.
        """
        out = np.zeros((2, len(self.sensors.names), len(span)), np.float32)
        for multiple in self.multiples:
            multiple.add_to(out, self.sensors, span)
        return out
