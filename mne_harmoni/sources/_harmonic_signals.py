"""A recording's harmonics as signals: what its rhythms predict, and what that lacks."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
from scipy import fft
from scipy.interpolate import BSpline, make_interp_spline

from .._data.recording import Recording
from .._data.spans import Span
from .._data.views import halved, of_readers
from .._settings import LEAST_SEEN, ROUGH, UNEXPLAINED
from .._signal.analytic import divide, mix
from .._signal.bandpass import FilterBank
from .._signal.regression import near_band, step_for_warps
from .._utils.errors import InputError
from .._utils.messages import muted, quietly
from .._utils.threads import one_thread
from .._utils.types import Array
from ._cleaning import rows_by_stage
from ._estimator import HarmonicSources
from ._fit import fit_model
from ._fitted import stages_of
from ._model import shapes
from ._multiples import Beside, fits_beside
from ._nodes import Nodes
from ._power import PowerRequest
from ._power_split import Split
from ._stretches import events_of
from ._terms import Terms, terms_of_channels, terms_of_sources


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
    #: The reader, the sample and the stretch of each sample that was fitted.
    fitted: Array
    #: The predicted power over the channels' own. Beyond chance, it is that of the
    #: sources and that which single channels predict of the rest.
    power: float
    by_sources: float
    by_channels: float
    doubts: Doubts

    @classmethod
    def of(cls, sensors: Recording, fit: Beside) -> Multiple | None:
        """Fit each term's gain; None if there is no term."""
        bands, model = fit.bands, fit.model
        split = Split.of(
            sensors, bands, model, sensors, None, None, fit.share_of_fit, 1
        )
        parts = [terms_of_sources(split, model, fit.rows)]
        parts += [terms_of_channels(split)] if fit.rows is None else []
        if not (found := [part for part in parts if part and part.real.any()]):
            return None
        terms = Terms(*map(np.concatenate, zip(*found, strict=True)))
        spectra = replace(split.spectra, rhythm=terms.rhythm, noise=terms.noise)
        size, total = terms.size, split.total(slice(None))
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
        n_own = len(parts[-1].real) if fit.rows is None and parts[-1] else 0
        return cls(
            replace(bank, step=step_for_warps(bank)),
            terms,
            fft.fftshift(spectra.offsets),
            fft.fftshift(best, 1),
            fft.fftshift(terms.real[:, None] * whole, 1),
            np.array([split.readers, split.samples, split.stretches]),
            weights.sum(),
            float((weights * terms.real)[: len(weights) - n_own].sum()),
            float((weights * terms.real)[len(weights) - n_own :].sum()),
            doubts,
        )

    def _gains_at(self, span: Span, samples: Array) -> Array:
        """Return each term's gain at some samples of a span."""
        readers, places, stretches = self.fitted
        first, stop = np.searchsorted(readers, [span.reader, span.reader + 1])
        nearest = np.searchsorted(places[first:stop], span.start + samples)
        at = np.minimum(first + nearest, max(stop, first + 1) - 1)
        return self.terms.gains[:, stretches.take(at, mode="clip")]

    @cached_property
    def _by_offset(self) -> BSpline:
        both = np.array([self.best, self.best * (self.whole - 1)])
        return make_interp_spline(self.offsets, both, k=1, axis=-1)

    def _filters(self, n_samples: int) -> Array:
        """Return the gains of the prediction and of its excess at an FFT's bins."""
        bank = self.bank
        rate, centre = bank.sfreq / bank.step, max(bank.bands) * np.mean(bank.bands[1])
        aliases = fft.fftfreq(n_samples, 1 / rate)
        offsets = (aliases - centre + rate / 2) % rate - rate / 2
        return self._by_offset(offsets.clip(*self.offsets[[0, -1]])).astype(np.float32)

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


def _parts(sensors: Recording, fit: Beside, multiple: Multiple) -> list[Recording]:
    """Return the parts of a recording in which a waveform may be steady."""
    readers, _, stretches = multiple.fitted
    if not stretches.any():
        return [] if len(fit.model) and fit.share_of_fit == 1 else [sensors]
    events = events_of(sensors)[readers]
    if np.ptp(stretches[events == events[0]]):  # they follow one another in time
        return halved(sensors)
    kinds = (set(readers[stretches == k]) for k in np.unique(stretches))
    return [of_readers(sensors, own) for own in kinds]


def _with_missed_sources(
    sensors: Recording, fit: Beside, model: HarmonicSources
) -> tuple[Beside, Multiple | None]:
    """Return a fit and its terms, or those of a part of the data if they predict more.

    A fit misses sources whose harmonic is only in a part of its data. The waveform then
    changes, or single channels show some of what it left.
    """
    found = Multiple.of(sensors, fit)
    if not found:
        return fit, found
    is_steady = not found.fitted[2].any()
    if is_steady and found.by_channels <= UNEXPLAINED * found.by_sources:
        return fit, found
    most, levels = found.by_sources + found.by_channels, (model.alpha, model.min_share)
    for part in _parts(sensors, fit, found):
        with suppress(InputError), muted(), quietly():  # it may be too short
            sources = fit_model(part, fit.bands, fit.model.n, *levels)
            anew = fit._replace(model=sources, share_of_fit=1.0)
            if (tried := Multiple.of(sensors, anew)) and tried.by_sources > most:
                fit, found, most = anew, tried, tried.by_sources
    return fit, found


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
        sensors, stages = nodes.sensors.induced(), stages_of(model)
        refitted = nodes.fits[n := request.ratio[1]]
        place = [stage.model.n for stage in stages].index(n)
        rows = rows_by_stage(stages, model.exclude)[place]
        fit = Beside(request.bands, refitted.model, rows, refitted.share_of_fit)
        with one_thread():
            fit, first = _with_missed_sources(sensors, fit, model)
            others = []
            for k in sorted(set(numbers) - {n}):
                centre = k * float(np.mean(request.rhythm))
                near = fits_beside(sensors, model, fit.model, (centre, centre))
                others += [other for other in near if other.model.n == k]
            multiples = [first, *(Multiple.of(sensors, other) for other in others)]
        return cls(
            nodes.sensors,
            list(filter(None, multiples)),
            sorted([n, *(other.model.n for other in others)]),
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
