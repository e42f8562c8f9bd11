"""Split a band's power at any nodes, in any selection of the samples.

The model is ``y = sum_k g_k a_k u_k + rest``. Each source's field ``a`` and its
predicted harmonic ``u`` are fixed for the whole recording, and only the gains ``g`` are
fitted in each selection. So a harmonic may fade while its rhythm stays, and the
reverse. See "The harmonic's power" in doc/methods.rst.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._data.peaks import with_background
from .._data.readers import chunks
from .._data.recording import Recording
from .._settings import BLUR, LEAST_DATA, LEAST_SEEN
from .._signal.analytic import divide, inner, mix, warp, whitener_of_any_units
from .._signal.bandpass import FilterBank, gain
from .._signal.blocks import Blocks, variance
from .._signal.mirrored import soft_band
from .._signal.spectra import Spectrum
from .._utils.errors import InputError
from .._utils.messages import advice
from .._utils.types import Array, Band
from ._attenuation import Rhythms
from ._band_power import band_power, cells_of
from ._explained import mean_product
from ._model import SourceModel, Stage
from ._projection import Projector, main_fields
from ._samples import around_spikes
from ._source_gains import Selection, Sources, ridge_solve, sources_of
from ._stretches import events_of, stretches_of


class Shares(NamedTuple):
    """The parts of a band's power, as mean squares of the analytic signal by node."""

    total: Array
    #: The harmonic's power, corrected for attenuation.
    harmonic: Array
    #: The part of ``harmonic`` that the fundamental predicts.
    predicted: Array
    #: The sampling variance of ``harmonic``.
    variance: Array
    #: By source: the power of its harmonic's time course, without its field.
    of_sources: Array
    #: By node: the power of the harmonic that the node's own fundamental adds.
    own: Array


@dataclass(frozen=True)
class Split:
    """The band-passed nodes and sources of a recording, from which power is split.

    Signals are in units of the nodes' scale. Their *columns* are the decimated samples
    of all spans, without spikes.
    """

    nodes: Recording
    bank: FilterBank
    #: The analytic harmonic band, (n_nodes, n_columns).
    y: Array
    #: The band-passed warp of each node's own fundamental, (n_nodes, n_columns).
    warps: Array
    #: The instantaneous power of each node's fundamental, (n_nodes, n_columns).
    rhythm: Array
    #: The spectra of each node's rhythm and noise around the fundamental.
    spectra: Rhythms
    #: The nodes' whole spectra.
    spectrum: Spectrum
    #: The 1/f background of ``spectrum``, (n_nodes, n_freqs).
    floor: Array
    #: The band-passed shapes of all sources, artefacts included, (2 * n_sources,
    #: n_columns).
    shapes: Array
    #: The sources whose harmonics count; None if there are none.
    sources: Sources | None
    #: By column: the index of its reader (a Raw or an epoch).
    readers: Array
    #: By column: its sample in that reader.
    samples: Array
    #: By node: the share of the residual that has the fields of displaced sources.
    unresolved: Array
    #: A band to sum in place of the band of the fit, in Hz.
    band: Band | None = None
    #: The power in ``band``, (n_nodes, n_columns).
    power: Array | None = None
    #: Marks the decimated samples that are columns.
    kept: Array | None = None
    #: The splits of any other multiples that ``band`` holds, with the same columns.
    beside: tuple[Split, ...] = ()

    @classmethod
    def of(
        cls,
        sensors: Recording,
        bands: Mapping[int, Band],
        model: SourceModel,
        nodes: Recording,
        weights: Array | None,
        band: Band | None,
        share_of_fit: float,
        own_share: float,
        highest: int = 2,
        like: Split | None = None,
    ) -> Split:
        """Band-pass the sensors, and prepare a model's sources for the split.

        The ``nodes`` are ``weights`` times the sensors, or else the sensors themselves.
        ``band`` is any band to sum in place of ``bands[model.n]``.

        ``share_of_fit`` is the share of the fit's samples that are in these data.
        ``own_share`` is the share of a trial's power that is its own once the trials'
        mean is subtracted. A split that will be added to another takes its columns from
        that other split, ``like``, whose sampling rate must therefore serve the
        ``highest`` multiple.
        """
        n = model.n
        low, high = bands[1]
        scale = sensors.scale
        width = max(high - low, np.ptp(bands[n]))
        step = sensors.step_for(max(n + 2, highest + 2, 5) * width)
        kept = None
        if like:
            step = like.bank.step
            kept = like.kept
        bank = FilterBank(sensors.sfreq, dict(bands), bands[1], step, linear=True)
        unresolved = _unresolved(Stage(dict(bands), model, bands[n]), weights)
        if weights is not None:
            weights = weights * sensors.units / nodes.scale[:, None]
        counts = [bank.n_samples(len(span)) for span in sensors.spans]
        # These are filled block by block, since joining pieces would double the memory.
        joined: list[Array] = []
        columns = slice(0, 0)
        for block in sensors.blocks(bank, watch=False):  # spikes are left out below
            x = block.signals[1]
            block = model.seen_in(block, bank, scale)
            node_x = x if weights is None else mix(weights, x)
            with_margins = [
                block.signals[n],
                model.subtracted(block, scale),
                np.abs(node_x) ** 2,
                bank.passed(warp(node_x, n), n),
                block.shapes[n],
                block.sources[n],
            ]
            if not joined:
                joined = [
                    np.empty((len(signal), sum(counts)), signal.dtype)
                    for signal in with_margins
                ]
            columns = slice(columns.stop, columns.stop + len(block.weights))
            for k, signal in enumerate(with_margins):
                joined[k][:, columns] = signal[:, block.core]
        y, rest, rhythm, warps, shapes, source_signals = joined
        del joined
        white = whitener_of_any_units(model.noise / np.outer(scale, scale))
        if kept is None:
            reach = round(bank.sfreq / step / (high - low))
            kept = _without_spikes(y, rest, white, reach)
        del rest
        rhythm = rhythm.compress(kept, 1)
        y = y.compress(kept, 1)
        warps = warps.compress(kept, 1)
        shapes = shapes.compress(kept, 1)
        source_signals = source_signals.compress(kept, 1)
        samples = [
            span.start + step * np.arange(count)
            for span, count in zip(sensors.spans, counts, strict=True)
        ]
        spectrum, floor = with_background(nodes, bands)
        spectra = Rhythms.of(spectrum, floor, bands, sensors.sfreq)
        split = cls(
            nodes=nodes,
            bank=bank,
            y=y if weights is None else mix(weights, y),
            warps=warps,
            rhythm=rhythm,
            spectra=replace(spectra, own=own_share),
            spectrum=spectrum,
            floor=floor,
            shapes=shapes,
            sources=None,
            readers=np.repeat([span.reader for span in sensors.spans], counts)[kept],
            samples=np.concatenate(samples)[kept],
            unresolved=unresolved,
            band=band,
            power=None if band is None else band_power(nodes, band, bank)[:, kept],
            kept=kept,
        )
        rows = _rhythms_in(model)
        if not len(rows):
            return split
        spectra = Rhythms.of_sources(sensors, bands, model.filters[rows])
        spectra = replace(spectra, own=own_share)
        blocks = split.whole.blocks
        sources = sources_of(
            model,
            rows,
            scale,
            white,
            y,
            shapes,
            source_signals,
            spectra,
            blocks,
            share_of_fit,
        )
        if weights is not None:
            sources = replace(sources, fields=sources.fields @ weights.T)
        split = replace(split, sources=sources)
        if split.stretches.any():
            stretches = split.in_stretches(split.whole)
            split = replace(split, sources=sources.changing(split.whole, stretches))
        return split

    @property
    def per_unit(self) -> float:
        """The number of columns for each independent sample (inverse bandwidth)."""
        low, high = self.bank.fundamental
        return self.bank.sfreq / self.bank.step / (high - low)

    def part(self, at: Array | slice, n_trials: int = 1) -> Selection:
        """Return the columns ``at`` as a selection, with blocks for sampling errors.

        The blocks are kept short enough that they need not outlast two of the
        ``n_trials`` trials.
        """
        count = len(self.readers[at])
        per_unit = min(self.per_unit, count / n_trials / 4)
        return Selection(at, Blocks.over(count, per_unit))

    @property
    def whole(self) -> Selection:
        """The selection of all columns."""
        return self.part(slice(None))

    def passed(self, freqs: Array) -> Array:
        """Return the share of the power at each frequency that the band passes."""
        if self.band is None:
            return gain(freqs, self.bank.bands[self.spectra.n], self.bank.sfreq) ** 2
        return soft_band(freqs, self.band, BLUR * np.ptp(self.bank.fundamental))

    @cached_property
    def _weights(self) -> Array:
        """By column: the number of samples in its ``power``; fewer at a span's ends."""
        cells = [cells_of(len(span), self.bank)[1] for span in self.nodes.spans]
        return np.concatenate(cells, dtype=float)[self.kept]

    def total(self, at: Array | slice) -> Array:
        """Return each node's mean power in the band, over the columns ``at``."""
        if self.power is not None:
            return np.average(self.power[:, at], axis=1, weights=self._weights[at])
        y = self.y[:, at]
        return inner(y, y).real / y.shape[1]

    def background_share(self, spectrum: Spectrum, floor: Array) -> Array:
        """Return the share of each node's band power that lies under the 1/f fit."""
        passed = self.passed(spectrum.freqs)
        return divide(floor @ passed, spectrum.power @ passed)

    @cached_property
    def in_own_band(self) -> Split:
        """The split of this multiple alone, in the band of its fit."""
        return replace(self, band=None, power=None, beside=()) if self.band else self

    @cached_property
    def _of_all(self) -> Shares:
        """The powers in all columns, before the limit of ``_attenuated``."""
        return self._shares(self.whole)

    @cached_property
    def background(self) -> Array:
        """The power in the band that lies under the 1/f fit."""
        return self._of_all.total * self.background_share(self.spectrum, self.floor)

    @cached_property
    def _attenuated(self) -> Array:
        """By node: the share of the hidden power that the spectral peak can hold.

        The hidden power is what the correction for attenuation adds. The peak is
        measured in the band of the fit.
        """
        if self.band is not None:
            return self.in_own_band._attenuated  # noqa: SLF001
        overall = self._of_all
        hidden = np.maximum(overall.harmonic - overall.predicted, 1e-300)
        room = overall.total - self.background - overall.predicted
        return np.clip(room, 0, hidden) / hidden

    def shares(self, selection: Selection | None = None) -> Shares:
        """Return the powers in a selection, or in all columns, over all multiples."""
        powers = self._of_all if selection is None else self._shares(selection)
        hidden = self._attenuated * (powers.harmonic - powers.predicted)
        powers = powers._replace(harmonic=powers.predicted + hidden)
        for other_multiple in (split.shares(selection) for split in self.beside):
            powers = powers._replace(
                harmonic=powers.harmonic + other_multiple.harmonic,
                predicted=powers.predicted + other_multiple.predicted,
                variance=powers.variance + other_multiple.variance,
            )
        return powers

    @cached_property
    def _own_products(self) -> Array:
        """Each node's residual after all sources, times its conjugate warp."""
        return _left_by(self.shapes, self.y) * self.warps.conj()

    @cached_property
    def stretches(self) -> Array:
        """The index of each column's stretch; all 0 unless the waveform changes."""
        by_source = self.y[:0]
        if self.sources:
            by_source = self.sources.products(self.whole)
        products = np.vstack([self._own_products, by_source])
        # One node at a time, which needs no further array of all nodes.
        for node_products, node_warp in zip(products, self.warps, strict=False):
            power = np.abs(node_warp) ** 2
            own_gain = np.nan_to_num(divide(node_products.mean(), power.mean()))
            node_products -= np.complex64(own_gain) * power
        events = events_of(self.nodes)[self.readers]
        return stretches_of(products, self.per_unit, events)

    def in_stretches(self, selection: Selection) -> list[Selection]:
        """Divide a selection into its stretches, without those that are too short.

        If fewer than two stretches remain, the selection stays whole.
        """
        at = np.arange(len(self.readers))[selection.at]
        stretches = self.stretches[selection.at]
        by_stretch = [at[stretches == k] for k in np.unique(stretches)]
        min_columns = min(len(at) / len(by_stretch), self.per_unit * LEAST_DATA) / 2
        by_stretch = [columns for columns in by_stretch if len(columns) >= min_columns]
        if len(by_stretch) < 2:
            return [selection]
        return [
            self.part(columns, len(set(self.readers[columns])))
            for columns in by_stretch
        ]

    def own_gains(self, selection: Selection) -> tuple[Array, Array, Array]:
        """Return by node its warp's gain, the gain's variance and the warp's power."""
        warps = self.warps[:, selection.at]
        power = inner(warps, warps).real / warps.shape[1]
        if isinstance(selection.at, slice):
            products = self._own_products[:, selection.at]
        else:
            products = (
                _left_by(self.shapes[:, selection.at], self.y[:, selection.at])
                * warps.conj()
            )
        gain_variance = divide(variance(selection.blocks.errors(products)), power**2)
        return divide(products.mean(axis=1), power), gain_variance, power

    def _shares(self, selection: Selection) -> Shares:
        """Return the powers in a selection, averaged over its stretches."""
        stretches = self.in_stretches(selection)
        if len(stretches) == 1:
            return self._steady_shares(selection)
        sizes = np.array([len(np.asarray(stretch.at)) for stretch in stretches])
        by_field = zip(*map(self._steady_shares, stretches), strict=True)
        mean = Shares(*(np.average(values, 0, sizes) for values in by_field))
        total = self.total(selection.at)
        return mean._replace(total=total, variance=mean.variance / len(stretches))

    def _steady_shares(self, selection: Selection) -> Shares:
        """Return the powers in a selection in which the waveform does not change.

        The harmonic is the sum of the sources' harmonics and of what each node's own
        warp predicts of the residual.
        """
        passed = None
        if self.band:
            centre = self.spectra.n * np.mean(self.bank.fundamental)
            passed = self.passed(centre + self.spectra.offsets)
        harmonic, predicted, by_source = (
            self.sources.power(selection, passed)
            if self.sources
            else (0.0, 0.0, np.empty(0))
        )

        # Each node's own harmonic, less what chance adds to a squared gain.
        gains, gain_variance, warp_power = self.own_gains(selection)
        local = (np.abs(gains) ** 2 - gain_variance) * warp_power
        chance = gain_variance * warp_power

        # The share that is predicted depends on the rhythm's size in this selection.
        level = divide(
            self.rhythm[:, selection.at].mean(axis=1), self.rhythm.mean(axis=1)
        )
        seen = self.spectra.at(np.nan_to_num(level)).seen()
        # The power in the summed band, relative to that in the band of the fit.
        harmonic_in_band, predicted_in_band = (
            (1, 1) if passed is None else self.spectra.carried(passed)
        )
        local_harmonic = harmonic_in_band * local / seen
        harmonic = harmonic + local_harmonic
        predicted = predicted + predicted_in_band * local

        # The correction for attenuation scales the sampling error too.
        factor = np.clip(np.nan_to_num(divide(harmonic, predicted)), 1, 1 / LEAST_SEEN)
        chance = chance * harmonic_in_band
        spread = 2 * np.abs(predicted) * chance * factor**2 + (chance / seen) ** 2
        total = self.total(selection.at)
        return Shares(total, harmonic, predicted, spread, by_source, local_harmonic)


def _left_by(shapes: Array, y: Array) -> Array:
    """Return the residual of ``y`` after a regression on the rows of ``shapes``."""
    if not len(shapes):
        return y
    weights = ridge_solve(mean_product(shapes, shapes).T, mean_product(y, shapes).T).T
    return y - weights.astype(y.dtype) @ shapes


def _rhythms_in(model: SourceModel) -> Array:
    """Return the indices of the sources whose harmonics count in the power.

    The heart and the eyes never count. A steady line counts only if there is no other
    rhythm, and if its harmonic has the line's own field: any two lines at 1:n look
    phase-locked.
    """
    is_rhythm = (model.n_rhythms == 0) & (model.shares < 0.5)
    return np.flatnonzero(~(model.heart | model.eyes | (model.line & ~is_rhythm)))


def _unresolved(stage: Stage, weights: Array | None) -> Array:
    """Return by node the residual's share that has the displaced sources' fields."""
    model = stage.model
    rows = np.flatnonzero(
        model.displaced[: model.n_certain] & (model.kinds == "harmonic")
    )
    projector = Projector.of(main_fields(stage, rows), model.noise)
    return np.nan_to_num(projector.taken(model.noise, weights)).clip(0, 1)


def _without_spikes(y: Array, rest: Array, white: Array, reach: int) -> Array:
    """Return a mask of the samples that are not near a spike.

    ``y`` is the harmonic band, ``rest`` its residual, and ``white`` their whitener.
    ``reach`` samples are left out on each side of a spike. Raises if spikes hold most
    of the band's power, since the spectra still include them.
    """
    powers = np.empty((2, y.shape[1]), y.real.dtype)
    for start, stop in chunks(0, y.shape[1], len(y)):  # no whitened copy of all is made
        for k, band in enumerate((rest, y)):
            whitened = mix(white, band[:, start:stop])
            powers[k, start:stop] = np.sum(np.abs(whitened) ** 2, axis=0)
    # Where only the waveform differs, just the residual is large. A spike shows in
    # both.
    power = np.min([course / (np.median(course) + 1e-30) for course in powers], axis=0)
    kept = ~around_spikes(power, len(white), reach)
    if not kept.all():
        sizes = np.abs(y) ** 2
        if np.nanmedian(divide(sizes.mean(axis=1), sizes[:, kept].mean(axis=1))) > 2:
            raise InputError(
                "Spikes hold most of the harmonic band's power. They would distort "
                "the 1/f background. Mark them as bad"
                + advice(", for instance with mark_outliers.", ".")
                + " If recordings were joined, check that they are in one unit."
            )
    return kept
