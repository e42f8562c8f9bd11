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
from .._signal.analytic import divide, inner, mix, warp, whitener_of_any_units
from .._signal.bandpass import FilterBank, gain
from .._signal.blocks import Blocks, variance
from .._signal.mirrored import filtered, freqs_of, soft_band
from .._signal.spectra import Spectrum
from .._utils.messages import advice
from .._utils.types import Array, Band
from ._attenuation import Rhythms
from ._explained import mean_product
from ._model import SourceModel, Stage
from ._projection import Projector, main_fields
from ._samples import around_spikes
from ._settings import LEAST_SEEN, SEARCHED

_BLUR = 1 / 8  # of the fundamental's width; sharper edges of a band would ring

_RIDGE = 1e-6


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
        ``own_share`` of a trial's power is its own, if the trials' mean is gone. A split
        that is to be added to another has its samples ``like`` that one, whose rate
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
        if not len(rows := np.flatnonzero(~(model.heart | model.eyes))):
            return out
        spectra = Rhythms.of_sources(sensors, bands, model.filters[rows])
        spectra, blocks = replace(spectra, own=own_share), out.whole.blocks
        sources = sources_of(
            model, rows, scale, white, y, shapes, s, spectra, blocks, share_of_fit
        )
        if weights is not None:
            sources = replace(sources, fields=sources.fields @ weights.T)
        return replace(out, sources=sources)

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
        return soft_band(freqs, self.band, _BLUR * np.ptp(self.bank.fundamental))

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

    def _shares(self, part: Selection) -> Shares:
        """Add up the sources' harmonics, and each node's own in what they leave."""
        y, w, u = (one[:, part.at] for one in (self.y, self.warps, self.shapes))
        centre = self.spectra.n * np.mean(self.bank.fundamental)
        passed = self.band and self.passed(centre + self.spectra.offsets)
        harmonic, predicted, by_source = (
            self.sources.power(part, passed)
            if self.sources
            else (0.0, 0.0, np.empty(0))
        )
        if len(u):
            weights = solve(mean_product(u, u).T, mean_product(y, u).T).T
            y = y - weights.astype(y.dtype) @ u
        products, size = w.conj(), inner(w, w).real / y.shape[1]
        products *= y
        chance = divide(variance(part.blocks.errors(products)), size)
        own = divide(np.abs(products.mean(axis=1)) ** 2, size) - chance
        level = divide(self.rhythm[:, part.at].mean(axis=1), self.rhythm.mean(axis=1))
        seen = self.spectra.at(np.nan_to_num(level)).seen()
        whole, some = (1, 1) if passed is None else self.spectra.carried(passed)
        harmonic, predicted = harmonic + whole * own / seen, predicted + some * own
        allowed = np.clip(np.nan_to_num(divide(harmonic, predicted)), 1, 1 / LEAST_SEEN)
        chance = chance * whole
        spread = 2 * np.abs(predicted) * chance * allowed**2 + (chance / seen) ** 2
        total = self.total(part.at)
        return Shares(total, harmonic, predicted, spread, by_source, whole * own / seen)


def _unresolved(stage: Stage, weights: Array | None) -> Array:
    """Return what projecting out the displaced sources would take of the rest."""
    model = stage.model
    rows = np.flatnonzero(model.kinds == "displaced")
    projector = Projector.of(main_fields(stage, rows), model.noise)
    return np.nan_to_num(projector.taken(model.noise, weights)).clip(0, 1)


def _without_spikes(y: Array, rest: Array, white: Array, reach: int) -> Array:
    """Mark the samples that a fit would keep; refuse if the others weigh on spectra."""
    power = np.sum(np.abs(mix(white, rest)) ** 2, axis=0)
    kept = ~around_spikes(power, len(white), reach)
    if not kept.all():
        sizes = np.abs(y) ** 2
        if np.nanmedian(divide(sizes.mean(axis=1), sizes[:, kept].mean(axis=1))) > 2:
            raise ValueError(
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
    blur, parts = _BLUR * np.ptp(bank.fundamental), []
    for span in nodes.spans:
        passed = np.sqrt(soft_band(freqs_of(len(span), nodes.sfreq), band, blur))
        starts, sizes = _cells(len(span), bank)
        parts.append(out := np.empty((len(nodes.names), len(starts)), np.float32))
        size = max(1, 2**20 // len(span))
        for rows in (slice(top, top + size) for top in range(0, len(out), size)):
            data = nodes.read(span, rows=rows) / nodes.scale[rows, None]
            sums = np.add.reduceat(filtered(data, passed) ** 2, starts, axis=1)
            out[rows] = 2 * sums / sizes
    return np.hstack(parts)


class Selection(NamedTuple):
    """Some samples, and blocks over them."""

    at: Array | slice
    blocks: Blocks


def solve(matrix: Array, right: Array) -> Array:
    ridge = _RIDGE * np.diag(matrix).real + 1e-300
    return np.linalg.solve(matrix + np.diag(ridge), right)


@dataclass(frozen=True)
class Sources:
    """The harmonics of a model's sources, each as one field and one time course."""

    #: (source, node), and (source, sample).
    fields: Array
    courses: Array
    #: The band as each source's best filter sees it, and what they see of each field.
    seen: Array
    overlap: Array
    #: The fundamental's power, and the sources' spectra.
    rhythm: Array
    spectra: Rhythms
    #: The share of each harmonic's power that is not the search's own doing.
    real: Array

    def gains(self, part: Selection) -> tuple[Array, Array, Array]:
        """Return the gains, their covariance, and the courses' products."""
        u, z = self.courses[:, part.at], self.seen[:, part.at]
        gram = mean_product(u, u)
        normal = self.overlap * gram.conj()
        g = solve(normal, inner(z, u) / u.shape[1])
        rest = z - (self.overlap * g).astype(np.complex64) @ u
        errors = solve(normal, part.blocks.errors(rest * u.conj()).T)
        return g, errors @ errors.conj().T, gram

    def power(
        self, part: Selection, passed: Array | None
    ) -> tuple[Array, Array, Array]:
        """Return the power by node, the predicted part of that, and by source.

        They are in the band of the fit, or in one with the squared gain ``passed``.
        """
        g, cov, gram = self.gains(part)
        products = (np.outer(g, g.conj()) - cov) * gram
        level = self.rhythm[:, part.at].mean(axis=1) / self.rhythm.mean(axis=1)
        whole, predicted = self.real / self.spectra.at(level).seen(), self.real
        if passed is not None:
            carried = self.spectra.carried(passed)
            whole, predicted = np.array([whole, predicted]) * carried

        def at_nodes(shares: Array) -> Array:
            a = self.fields * np.sqrt(shares)[:, None]
            return np.sum(a * (products @ a.conj()), axis=0).real

        return at_nodes(whole), at_nodes(predicted), whole * np.diag(products).real


def sources_of(
    model: SourceModel,
    rows: Array,
    scale: Array,
    white: Array,
    y: Array,
    shapes: Array,
    s: Array,
    spectra: Rhythms,
    blocks: Blocks,
    share_of_fit: float,
) -> Sources:
    """Reduce each source's shapes to one, and its field to what is beyond chance."""
    own, both = (one.harmonics / scale for one in (model.conservative(), model))
    courses, inside, outside = [], [], []
    for pair in np.transpose([rows, rows + len(model)]):
        gram = mean_product(shapes[pair], shapes[pair])
        root = np.linalg.cholesky(gram + _RIDGE * np.eye(2))
        # These shapes are orthonormal, and the first singular vector is the best mix.
        best = np.linalg.svd(root.T @ own[pair] @ white.T, full_matrices=False).U[:, 0]
        courses.append(best @ np.linalg.solve(root, shapes[pair]))
        inside.append(best.conj() @ root.T @ own[pair])
        outside.append(best.conj() @ root.T @ (both - own)[pair])
    u, rhythm = np.array(courses, np.complex64), np.abs(s[rows]) ** 2

    # In the whitened band, chance adds this much to each dimension of a field.
    chance = variance(blocks.residual_errors(mix(white, y), u)).mean(axis=0)
    beyond = np.sum(np.abs(outside @ white.T) ** 2, axis=1)
    kept = np.maximum(1 - len(white) * chance / (beyond + 1e-300), 0)
    fields = inside + kept[:, None] * np.array(outside)
    a = fields @ white.T
    filters, overlap = (a.conj() @ white).astype(np.complex64), a.conj() @ a.T
    # A filter that was fitted to this band predicts its noise in each dimension too.
    overfit = min(len(white) - 1, SEARCHED) * chance * share_of_fit
    real = np.maximum(1 - overfit / (np.diag(overlap).real + 1e-300), 0)
    return Sources(fields, u, filters @ y, overlap, rhythm, spectra, real)
