"""A recording's harmonics as time series, for ``harmonic_effect`` and the bursts.

The *prediction* is the part of the harmonics that the rhythms predict. It is a sum of
*terms*, each with one field and one time course, for a source or a single channel. The
*excess* stands for the part that noise hides: it is the same sum with each term times
its true power over its predicted power, minus 1. See "Any measure" in doc/methods.rst.
"""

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
    """The uncertainty of a prediction, in shares of the predicted power."""

    #: The harmonic's power that the prediction misses.
    hidden: float
    #: The standard error of the harmonic's power.
    error: float
    #: The rest of the band's power, in the channel where its share is smallest.
    least_rest: float


@dataclass(frozen=True)
class Multiple:
    """The fitted terms of the harmonic at one multiple."""

    bank: FilterBank
    terms: Terms
    #: Ascending frequencies in Hz, relative to the multiple of the rhythm's centre.
    offsets: Array
    #: The gain that predicts most, shape (n_terms, n_offsets).
    best: Array
    #: The true power over the predicted power, shape (n_terms, n_offsets).
    whole: Array
    #: For each fitted sample: its reader, its index there and its stretch, shape
    #: (3, n_samples).
    fitted: Array
    #: The predicted power as a share of each channel's power, summed over channels.
    power: float
    #: Its part beyond chance, in the sources' terms and in the channels' own terms.
    by_sources: float
    by_channels: float
    doubts: Doubts

    @classmethod
    def of(cls, sensors: Recording, fit: Beside) -> Multiple | None:
        """Fit each term's gain, or return None if no term is beyond chance."""
        bands = fit.bands
        model = fit.model
        split = Split.of(
            sensors, bands, model, sensors, None, None, fit.share_of_fit, 1
        )
        source_terms = terms_of_sources(split, model, fit.rows)
        # The channels' own harmonics count only if all sources do.
        channel_terms = terms_of_channels(split) if fit.rows is None else None
        groups = [
            group
            for group in (source_terms, channel_terms)
            if group and group.real.any()
        ]
        if not groups:
            return None
        terms = Terms(*map(np.concatenate, zip(*groups, strict=True)))
        spectra = replace(split.spectra, rhythm=terms.rhythm, noise=terms.noise)
        size = terms.size
        total = split.total(slice(None))
        # Each term's predicted power, shape (n_terms, n_channels).
        at_channels = np.abs(terms.fields) ** 2 * (size * terms.power)[:, None]
        shares = np.nan_to_num(divide(at_channels, total))
        weights = shares.sum(axis=1)
        predicted = terms.real @ at_channels

        def limited(hidden: Array) -> Array:
            """Return the share of each term's hidden power that fits in the peak."""
            wanted = (terms.real * hidden) @ at_channels
            room = np.clip(total - split.background - predicted, 0, wanted)
            return shares @ np.nan_to_num(divide(room, wanted)) / (weights + 1e-300)

        # The power that noise in the fundamental hides, over the predicted power.
        by_noise = 1 / spectra.seen() - 1
        allowed = limited(by_noise)
        # How much a mix of rhythms hides is not known, so it gets the middle of what
        # noise alone hides and the most that is possible.
        max_hidden = np.where(terms.displaced, 1 / LEAST_SEEN - 1, by_noise)
        by_mixing = (max_hidden * limited(max_hidden) - by_noise * allowed).clip(0) / 2
        by_mixing *= terms.displaced
        best_gain, missed = spectra.by_frequency()
        true_over_predicted = 1 + allowed[:, None] * missed + by_mixing[:, None]
        hidden = terms.real * (allowed * by_noise + by_mixing)
        variance = 2 * divide(terms.chance, size) + (ROUGH * (1 - terms.real)) ** 2
        doubts = Doubts(
            hidden=np.average(hidden, weights=weights),
            error=np.average(np.sqrt(variance) * (1 + hidden), weights=weights),
            least_rest=float(1 / max(np.nanmax(divide(predicted, total)), 1e-9) - 1),
        )
        bank = FilterBank(sensors.sfreq, bands, bands[1], linear=True)
        n_channel_terms = len(channel_terms.real) if channel_terms else 0
        n_source_terms = len(weights) - n_channel_terms
        beyond_chance = weights * terms.real
        return cls(
            bank=replace(bank, step=step_for_warps(bank)),
            terms=terms,
            offsets=fft.fftshift(spectra.offsets),
            best=fft.fftshift(best_gain, 1),
            whole=fft.fftshift(terms.real[:, None] * true_over_predicted, 1),
            fitted=np.array([split.readers, split.samples, split.stretches]),
            power=weights.sum(),
            by_sources=float(beyond_chance[:n_source_terms].sum()),
            by_channels=float(beyond_chance[n_source_terms:].sum()),
            doubts=doubts,
        )

    def _gains_at(self, span: Span, samples: Array) -> Array:
        """Return each term's gain at samples of a span, shape (n_terms, n_samples).

        A sample takes the gain of the stretch of the next sample that was fitted.
        """
        readers, positions, stretches = self.fitted
        first, stop = np.searchsorted(readers, [span.reader, span.reader + 1])
        following = np.searchsorted(positions[first:stop], span.start + samples)
        indices = np.minimum(first + following, max(stop, first + 1) - 1)
        return self.terms.gains[:, stretches.take(indices, mode="clip")]

    @cached_property
    def _by_offset(self) -> BSpline:
        """The gains of the prediction and of the excess, by frequency offset."""
        gains = np.array([self.best, self.best * (self.whole - 1)])
        return make_interp_spline(self.offsets, gains, k=1, axis=-1)

    def _filters(self, n_samples: int) -> Array:
        """Return the gains of the prediction and of its excess at an FFT's bins."""
        bank = self.bank
        rate = bank.sfreq / bank.step
        centre = max(bank.bands) * np.mean(bank.bands[1])
        # The signals are decimated, so each bin stands for its alias near the centre.
        aliases = fft.fftfreq(n_samples, 1 / rate)
        offsets = (aliases - centre + rate / 2) % rate - rate / 2
        return self._by_offset(offsets.clip(*self.offsets[[0, -1]])).astype(np.float32)

    def add_to(self, total: Array, sensors: Recording, span: Span) -> None:
        """Add a span's prediction and excess to ``total``.

        ``total`` has shape (2, n_channels, n_times), in units of the recording's scale.
        """
        bank = self.bank
        terms = self.terms
        n = max(bank.bands)
        start = 0
        fields = terms.fields.T.astype(np.complex64)
        for block in bank.blocks(partial(sensors.read, span), len(span), sensors.scale):
            regressors = shapes(mix(terms.filters, block.signals[1]), n)
            courses = np.einsum("ks,skt->kt", terms.mixes, np.split(regressors, 2))
            steps = np.arange(courses.shape[1]) - block.core.start
            courses = courses * self._gains_at(span, start + bank.step * steps)
            spectrum = fft.fft(courses.astype(np.complex64))
            stop = min(start + len(block.weights) * bank.step, len(span))
            for target, gain in zip(total, self._filters(len(steps)), strict=True):
                signals = fields @ fft.ifft(spectrum * gain)
                upsampled = near_band(signals, bank, bank.bands[n], block.core)
                target[:, start:stop] += upsampled.real[:, : stop - start]
            start = stop


def _parts(sensors: Recording, fit: Beside, multiple: Multiple) -> list[Recording]:
    """Return the parts of a recording in which to search for missed sources."""
    readers, _, stretches = multiple.fitted
    if not stretches.any():
        # Searching the very data of the fit again would find nothing new.
        return [] if len(fit.model) and fit.share_of_fit == 1 else [sensors]
    events = events_of(sensors)[readers]
    if np.ptp(stretches[events == events[0]]):  # the stretches are periods of time
        return halved(sensors)
    # Otherwise each stretch is a kind of event.
    by_event = (set(readers[stretches == k]) for k in np.unique(stretches))
    return [of_readers(sensors, event_readers) for event_readers in by_event]


def _with_missed_sources(
    sensors: Recording, fit: Beside, model: HarmonicSources
) -> tuple[Beside, Multiple | None]:
    """Return a fit and its terms, from a part of the data if that predicts more.

    A fit misses sources whose harmonic is present in only a part of its data. The signs
    of this are a waveform that changes, or single channels that predict some of what
    the sources left.
    """
    multiple = Multiple.of(sensors, fit)
    if not multiple:
        return fit, multiple
    is_steady = not multiple.fitted[2].any()  # all samples are in one stretch
    if is_steady and multiple.by_channels <= UNEXPLAINED * multiple.by_sources:
        return fit, multiple
    best_power = multiple.by_sources + multiple.by_channels
    levels = (model.alpha, model.min_share)
    for subset in _parts(sensors, fit, multiple):
        with suppress(InputError), muted(), quietly():  # it may be too short
            sources = fit_model(subset, fit.bands, fit.model.n, *levels)
            new_fit = fit._replace(model=sources, share_of_fit=1.0)
            candidate = Multiple.of(sensors, new_fit)
            if candidate and candidate.by_sources > best_power:
                fit = new_fit
                multiple = candidate
                best_power = candidate.by_sources
    return fit, multiple


@dataclass(frozen=True)
class HarmonicSignals:
    """The harmonics of one recording, at all of its multiples that count."""

    sensors: Recording
    #: The fits of the multiples at which a harmonic was found.
    multiples: list[Multiple]
    #: All multiples that were looked at, such as ``[2, 3]``.
    numbers: list[int]

    @classmethod
    def of(cls, request: PowerRequest, numbers: Sequence[int]) -> HarmonicSignals:
        """Fit the request's multiple, and those of ``numbers`` that the data hold."""
        nodes = request.nodes()
        model = request.fitted
        assert isinstance(nodes, Nodes)
        sensors = nodes.sensors.induced()
        stages = stages_of(model)
        n = request.ratio[1]
        refitted = nodes.fits[n]
        stage_index = [stage.model.n for stage in stages].index(n)
        rows = rows_by_stage(stages, model.exclude)[stage_index]
        fit = Beside(request.bands, refitted.model, rows, refitted.share_of_fit)
        with one_thread():
            fit, first = _with_missed_sources(sensors, fit, model)
            further_fits = []
            for k in sorted(set(numbers) - {n}):
                centre = k * float(np.mean(request.rhythm))
                fits = fits_beside(sensors, model, fit.model, (centre, centre))
                further_fits += [further for further in fits if further.model.n == k]
            multiples = [
                first,
                *(Multiple.of(sensors, further) for further in further_fits),
            ]
        return cls(
            nodes.sensors,
            list(filter(None, multiples)),
            sorted([n, *(further.model.n for further in further_fits)]),
        )

    @property
    def doubts(self) -> Doubts:
        """The uncertainty of all multiples together, weighted by their power."""
        if not self.multiples:
            return Doubts(0, 0, np.inf)
        by_multiple = np.array([multiple.doubts for multiple in self.multiples])
        weights = [multiple.power for multiple in self.multiples]
        hidden, error, _ = np.average(by_multiple, axis=0, weights=weights)
        return Doubts(hidden, error, by_multiple[:, 2].min())

    def in_span(self, span: Span) -> Array:
        """Return a span's prediction and excess, shape (2, n_channels, n_times).

        Both are in units of the recording's scale.
        """
        total = np.zeros((2, len(self.sensors.names), len(span)), np.float32)
        for multiple in self.multiples:
            multiple.add_to(total, self.sensors, span)
        return total
