"""Split a band's power at any nodes, in any part of the samples.

The model is ``y = sum_k g_k a_k u_k + rest``. Each source's field ``a`` and its
predicted harmonic ``u`` are fixed for the whole recording, and only the gains ``g`` are
fitted in each part. So a harmonic may fade while its rhythm stays, and the reverse.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._data.peaks import with_background
from .._data.recording import Recording
from .._settings import BLUR, LEAST_DATA, LEAST_SEEN
from .._signal.analytic import divide, inner, mix, warp, whitener_of_any_units
from .._signal.bandpass import FilterBank, gain
from .._signal.blocks import Blocks, variance
from .._signal.mirrored import filtered, freqs_of, overlapping_pieces, soft_band
from .._signal.spectra import Spectrum
from .._utils.errors import InputError
from .._utils.messages import advice
from .._utils.types import Array, Band
from ._attenuation import Rhythms
from ._explained import mean_product
from ._model import SourceModel, Stage
from ._projection import Projector, main_fields
from ._samples import around_spikes
from ._source_gains import Selection, Sources, solve, sources_of
from ._stretches import events_of, stretches_of


class Shares(NamedTuple):
    """Mean squares of the analytic band, by node."""

    total: Array
    harmonic: Array
    #: Of the harmonic, what the fundamental predicts.
    predicted: Array
    #: The variance that chance gives ``harmonic``.
    variance: Array
    #: By source and then by node, the parts of ``harmonic`` before they overlap.
    of_sources: Array
    own: Array


@dataclass(frozen=True)
class Split:
    """The filtered nodes and sources of a recording, in units of the nodes' scale."""

    nodes: Recording
    bank: FilterBank
    y: Array
    #: Each node's own band-passed warp, the power of its fundamental, and its spectra.
    warps: Array
    rhythm: Array
    spectra: Rhythms
    spectrum: Spectrum
    floor: Array
    #: All that any source predicts, the heart and partners included.
    shapes: Array
    sources: Sources | None
    #: The reader and the sample of each column.
    readers: Array
    samples: Array
    #: By node: the share of the band's rest that has the fields of displaced sources.
    unresolved: Array
    #: A band to add up in place of that of the fit, and its power at each sample.
    band: Band | None = None
    power: Array | None = None
    #: Which of the thinned samples are columns.
    kept: Array | None = None
    #: The splits of any other multiples that this band holds, with the same columns.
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
        """Filter the sensors. The ``nodes`` are ``weights`` times them, if given.

        The sensors hold ``share_of_fit`` of the samples that the model was fitted on.
        ``own_share`` of a trial's power is its own, if the trials' mean is gone. A
        split that is added to another has its samples ``like`` that one, whose rate
        must serve the ``highest`` multiple.
        """
        n, (low, high), scale = model.n, bands[1], sensors.scale
        width = max(high - low, np.ptp(bands[n]))
        step, kept = sensors.step_for(max(n + 2, highest + 2, 5) * width), None
        if like:
            step, kept = like.bank.step, like.kept
        bank = FilterBank(sensors.sfreq, dict(bands), bands[1], step, linear=True)
        unresolved = _unresolved(Stage(dict(bands), model, bands[n]), weights)
        if weights is not None:
            weights = weights * sensors.units / nodes.scale[:, None]
        parts: list[list[Array]] = []
        for block in sensors.blocks(bank, watch=False):  # spikes are left out below
            block, x = model.seen_in(block, bank, scale), block.signals[1]
            own = x if weights is None else mix(weights, x)
            whole = [block.signals[n], model.subtracted(block, scale), own]
            whole += [bank.passed(warp(own, n), n), block.shapes[n], block.sources[n]]
            parts.append([one[:, block.core] for one in whole])
        y, rest, x, warps, shapes, s = map(np.hstack, zip(*parts, strict=True))
        del parts
        white = whitener_of_any_units(model.noise / np.outer(scale, scale))
        if kept is None:
            reach = round(bank.sfreq / step / (high - low))
            kept = _without_spikes(y, rest, white, reach)
        rhythm = (np.abs(x) ** 2).compress(kept, 1)
        del rest, x
        y = y.compress(kept, 1)
        warps, shapes, s = (a.compress(kept, 1) for a in (warps, shapes, s))
        counts = [bank.n_samples(len(span)) for span in sensors.spans]
        samples = [
            span.start + step * np.arange(count)
            for span, count in zip(sensors.spans, counts, strict=True)
        ]
        spectrum, floor = with_background(nodes, bands)
        out = cls(
            nodes,
            bank,
            y if weights is None else mix(weights, y),
            warps,
            rhythm,
            replace(Rhythms.of(spectrum, floor, bands, sensors.sfreq), own=own_share),
            spectrum,
            floor,
            shapes,
            None,
            np.repeat([span.reader for span in sensors.spans], counts)[kept],
            np.concatenate(samples)[kept],
            unresolved,
            band,
            None if band is None else _power_in(nodes, band, bank)[:, kept],
            kept,
        )
        if not len(rows := _rhythms_in(model)):
            return out
        spectra = Rhythms.of_sources(sensors, bands, model.filters[rows])
        spectra, blocks = replace(spectra, own=own_share), out.whole.blocks
        sources = sources_of(
            model, rows, scale, white, y, shapes, s, spectra, blocks, share_of_fit
        )
        if weights is not None:
            sources = replace(sources, fields=sources.fields @ weights.T)
        out = replace(out, sources=sources)
        if out.stretches.any():
            stretches = out.in_stretches(out.whole)
            out = replace(out, sources=sources.changing(out.whole, stretches))
        return out

    @property
    def per_unit(self) -> float:
        """How many samples hold one independent one."""
        low, high = self.bank.fundamental
        return self.bank.sfreq / self.bank.step / (high - low)

    def part(self, at: Array | slice, n_trials: int = 1) -> Selection:
        """Lay blocks over some samples; they need not outlast two trials."""
        count = len(self.readers[at])
        per_unit = min(self.per_unit, count / n_trials / 4)
        return Selection(at, Blocks.over(count, per_unit))

    @property
    def whole(self) -> Selection:
        """All samples."""
        return self.part(slice(None))

    def passed(self, freqs: Array) -> Array:
        """Return what the band lets through of each frequency's power."""
        if self.band is None:
            return gain(freqs, self.bank.bands[self.spectra.n], self.bank.sfreq) ** 2
        return soft_band(freqs, self.band, BLUR * np.ptp(self.bank.fundamental))

    @cached_property
    def _weights(self) -> Array:
        """How many samples each column's ``power`` is of; at a span's ends, fewer."""
        cells = [_cells(len(span), self.bank)[1] for span in self.nodes.spans]
        return np.concatenate(cells, dtype=float)[self.kept]

    def total(self, at: Array | slice) -> Array:
        """Return the band's power in some samples."""
        if self.power is not None:
            return np.average(self.power[:, at], axis=1, weights=self._weights[at])
        y = self.y[:, at]
        return inner(y, y).real / y.shape[1]

    def background_share(self, spectrum: Spectrum, floor: Array) -> Array:
        """Return how much of a spectrum's power in the band lies under its 1/f fit."""
        passed = self.passed(spectrum.freqs)
        return divide(floor @ passed, spectrum.power @ passed)

    @cached_property
    def in_own_band(self) -> Split:
        """The split of this multiple alone, in the band of its fit."""
        return replace(self, band=None, power=None, beside=()) if self.band else self

    @cached_property
    def _of_all(self) -> Shares:
        return self._shares(self.whole)

    @cached_property
    def background(self) -> Array:
        """The power in the band that lies under the 1/f fit."""
        return self._of_all.total * self.background_share(self.spectrum, self.floor)

    @cached_property
    def _attenuated(self) -> Array:
        """How much of what is not predicted still stands in the peak of the fit."""
        if self.band is not None:
            return self.in_own_band._attenuated  # noqa: SLF001
        whole = self._of_all
        unseen = np.maximum(whole.harmonic - whole.predicted, 1e-300)
        above = whole.total - self.background - whole.predicted
        return np.clip(above, 0, unseen) / unseen

    def shares(self, part: Selection | None = None) -> Shares:
        """Split a part, or all."""
        found = self._of_all if part is None else self._shares(part)
        unseen = self._attenuated * (found.harmonic - found.predicted)
        found = found._replace(harmonic=found.predicted + unseen)
        for other in (split.shares(part) for split in self.beside):
            found = found._replace(
                harmonic=found.harmonic + other.harmonic,
                predicted=found.predicted + other.predicted,
                variance=found.variance + other.variance,
            )
        return found

    @cached_property
    def _own_products(self) -> Array:
        """What all shapes leave of each node's band, times its own warp."""
        return _left_by(self.shapes, self.y) * self.warps.conj()

    @cached_property
    def stretches(self) -> Array:
        """Each column's stretch: one for all, unless the waveform changes."""
        power = np.abs(self.warps) ** 2
        gains = np.nan_to_num(divide(self._own_products.mean(1), power.mean(1)))
        products = [self._own_products - gains[:, None].astype(np.complex64) * power]
        if self.sources:
            products.append(self.sources.products(self.whole))
        events = events_of(self.nodes)[self.readers]
        return stretches_of(np.vstack(products), self.per_unit, events)

    def in_stretches(self, part: Selection) -> list[Selection]:
        """Divide a part where the waveform changes, if enough of it lies in each."""
        at, stretches = np.arange(len(self.readers))[part.at], self.stretches[part.at]
        parts = [at[stretches == k] for k in np.unique(stretches)]
        least = min(len(at) / len(parts), self.per_unit * LEAST_DATA) / 2
        parts = [own for own in parts if len(own) >= least]
        if len(parts) < 2:
            return [part]
        return [self.part(own, len(set(self.readers[own]))) for own in parts]

    def own_gains(self, part: Selection) -> tuple[Array, Array, Array]:
        """Return the gain of each node's own warp, its variance, and its power."""
        w = self.warps[:, part.at]
        power = inner(w, w).real / w.shape[1]
        if isinstance(part.at, slice):
            products = self._own_products[:, part.at]
        else:
            products = _left_by(self.shapes[:, part.at], self.y[:, part.at]) * w.conj()
        chance = divide(variance(part.blocks.errors(products)), power**2)
        return divide(products.mean(axis=1), power), chance, power

    def _shares(self, part: Selection) -> Shares:
        """Return the mean over the stretches of a part."""
        parts = self.in_stretches(part)
        if len(parts) == 1:
            return self._steady_shares(part)
        sizes = np.array([len(np.asarray(own.at)) for own in parts])
        each = zip(*map(self._steady_shares, parts), strict=True)
        mean = Shares(*(np.average(values, 0, sizes) for values in each))
        total = self.total(part.at)
        return mean._replace(total=total, variance=mean.variance / len(parts))

    def _steady_shares(self, part: Selection) -> Shares:
        """Add up the sources' harmonics, and each node's own in what they leave."""
        centre = self.spectra.n * np.mean(self.bank.fundamental)
        passed = self.band and self.passed(centre + self.spectra.offsets)
        harmonic, predicted, by_source = (
            self.sources.power(part, passed)
            if self.sources
            else (0.0, 0.0, np.empty(0))
        )
        gains, chance, power = self.own_gains(part)
        own, chance = (np.abs(gains) ** 2 - chance) * power, chance * power
        level = divide(self.rhythm[:, part.at].mean(axis=1), self.rhythm.mean(axis=1))
        seen = self.spectra.at(np.nan_to_num(level)).seen()
        whole, some = (1, 1) if passed is None else self.spectra.carried(passed)
        harmonic, predicted = harmonic + whole * own / seen, predicted + some * own
        allowed = np.clip(np.nan_to_num(divide(harmonic, predicted)), 1, 1 / LEAST_SEEN)
        chance = chance * whole
        spread = 2 * np.abs(predicted) * chance * allowed**2 + (chance / seen) ** 2
        total = self.total(part.at)
        return Shares(total, harmonic, predicted, spread, by_source, whole * own / seen)


def _left_by(shapes: Array, y: Array) -> Array:
    """Return what a regression on some shapes leaves."""
    if not len(shapes):
        return y
    weights = solve(mean_product(shapes, shapes).T, mean_product(y, shapes).T).T
    return y - weights.astype(y.dtype) @ shapes


def _rhythms_in(model: SourceModel) -> Array:
    """Return the sources whose harmonics are the rhythm's.

    A steady line is the rhythm only if there is no other, and then its harmonic must
    have its own field: any two lines at 1:n look locked.
    """
    is_rhythm = (model.n_rhythms == 0) & (model.shares < 0.5)
    return np.flatnonzero(~(model.heart | model.eyes | (model.line & ~is_rhythm)))


def _unresolved(stage: Stage, weights: Array | None) -> Array:
    """Return what projecting out the displaced sources would take of the rest."""
    model = stage.model
    rows = np.flatnonzero(
        model.displaced[: model.n_certain] & (model.kinds == "harmonic")
    )
    projector = Projector.of(main_fields(stage, rows), model.noise)
    return np.nan_to_num(projector.taken(model.noise, weights)).clip(0, 1)


def _without_spikes(y: Array, rest: Array, white: Array, reach: int) -> Array:
    """Mark the samples that a fit would keep; refuse if the others weigh on spectra."""
    powers = [np.sum(np.abs(mix(white, band)) ** 2, axis=0) for band in (rest, y)]
    # Where the waveform is another, only the rest is large. A spike shows in both.
    power = np.min([one / (np.median(one) + 1e-30) for one in powers], axis=0)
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


def _cells(n_times: int, bank: FilterBank) -> tuple[Array, Array]:
    """Return the first sample and the number of those around each thinned one."""
    starts = np.arange(bank.n_samples(n_times)) * bank.step - bank.step // 2
    starts = starts.clip(0, n_times - 1)
    return starts, np.diff(starts, append=n_times).clip(1)


def _power_in(nodes: Recording, band: Band, bank: FilterBank) -> Array:
    """Return the power of a band with sharp edges, around each thinned sample."""
    blur, parts = BLUR * np.ptp(bank.fundamental), []
    # Edges that are so blurred ring for under 1.5 / blur seconds.
    margin = round(1.5 / blur * nodes.sfreq)
    for span in nodes.spans:
        starts, sizes = _cells(len(span), bank)
        sums = np.zeros((len(nodes.names), len(starts)), np.float32)
        for piece, kept in overlapping_pieces(len(span), margin):
            freqs = freqs_of(piece.stop - piece.start, nodes.sfreq)
            passed = np.sqrt(soft_band(freqs, band, blur))
            # The cell in which the kept samples begin, and those that begin in them.
            first, last = np.searchsorted(starts, [kept.start, kept.stop - 1], "right")
            cells = slice(first - 1, last)
            cuts = starts[cells].clip(kept.start) - piece.start
            n_rows = max(1, 2**22 // len(freqs))
            for top in range(0, len(sums), n_rows):
                rows = slice(top, top + n_rows)
                data = nodes.read(span, piece.start, piece.stop, rows)
                squares = filtered(data / nodes.scale[rows, None], passed) ** 2
                squares = squares[:, : kept.stop - piece.start]
                sums[rows, cells] += np.add.reduceat(squares, cuts, axis=1)
        sums *= 2 / sizes
        parts.append(sums)
    return np.hstack(parts)
