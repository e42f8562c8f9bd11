"""Split the harmonic band's power at any nodes, in any part of the samples.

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

from .._recording.recording import Recording
from .._recording.views import mixed
from .._signal.bandpass import FilterBank, gain
from .._signal.blocks import Blocks, variance
from .._signal.phase import divide, inner, warp
from .._signal.spatial import mix, whitener
from .._signal.spectra import Spectrum
from .._utils.types import Array, Band
from ..bands._background import with_background
from ..sources._explained import mean_product
from ..sources._model import SourceModel
from ..sources._settings import LEAST_SEEN, SEARCHED
from ..sources._unseen import Rhythms

_RIDGE = 1e-6


class Part(NamedTuple):
    """Some samples, and blocks over them."""

    at: Array | slice
    blocks: Blocks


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


def _solve(matrix: Array, right: Array) -> Array:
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

    def gains(self, part: Part) -> tuple[Array, Array, Array]:
        """Return the gains, their covariance, and the courses' products."""
        u, z = self.courses[:, part.at], self.seen[:, part.at]
        gram = mean_product(u, u)
        normal = self.overlap * gram.conj()
        g = _solve(normal, inner(z, u) / u.shape[1])
        rest = z - (self.overlap * g).astype(np.complex64) @ u
        errors = _solve(normal, part.blocks.errors(rest * u.conj()).T)
        return g, errors @ errors.conj().T, gram

    def power(self, part: Part) -> tuple[Array, Array, Array]:
        """Return the power by node, the predicted part of that, and by source."""
        g, cov, gram = self.gains(part)
        products = (np.outer(g, g.conj()) - cov) * gram
        level = self.rhythm[:, part.at].mean(axis=1) / self.rhythm.mean(axis=1)
        whole = self.real / self.spectra.at(level).seen()

        def at_nodes(shares: Array) -> Array:
            a = self.fields * np.sqrt(shares)[:, None]
            return np.sum(a * (products @ a.conj()), axis=0).real

        return at_nodes(whole), at_nodes(self.real), whole * np.diag(products).real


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

    @classmethod
    def of(
        cls,
        sensors: Recording,
        bands: Mapping[int, Band],
        model: SourceModel,
        nodes: Recording | None = None,
        weights: Array | None = None,
    ) -> Split:
        """Filter the sensors. The ``nodes`` are ``weights`` times them, if given."""
        n, (low, high) = model.n, bands[1]
        step = sensors.step_for(max(n + 2, 5) * max(high - low, np.ptp(bands[n])))
        bank = FilterBank(sensors.sfreq, dict(bands), bands[1], step, linear=True)
        nodes = sensors if nodes is None else nodes
        if weights is not None:
            weights = weights * sensors.units / nodes.scale[:, None]
        parts: list[list[Array]] = []
        for block in sensors.blocks(bank):
            x, y = block.signals[1], block.signals[n]
            s = model.signals(x, sensors.scale)
            own = x if weights is None else mix(weights, x)
            whole = y, bank.passed(warp(own, n), n), own, model.passed(s, bank), s
            parts.append([one[:, block.core] for one in whole])
        y, warps, x, shapes, s = (np.hstack(one) for one in zip(*parts, strict=True))
        del parts
        counts = [bank.n_samples(len(span)) for span in sensors.spans]
        spectrum, floor = with_background(nodes, bands)
        out = cls(
            nodes,
            bank,
            y if weights is None else mix(weights, y),
            warps,
            np.abs(x) ** 2,
            Rhythms.of(spectrum, floor, bands, sensors.sfreq),
            spectrum,
            floor,
            shapes,
            None,
            np.repeat([span.reader for span in sensors.spans], counts),
            np.concatenate(
                [
                    span.start + step * np.arange(count)
                    for span, count in zip(sensors.spans, counts, strict=True)
                ]
            ),
        )
        marks = [m for m in (model.heart, model.eyes) if m is not None]
        others = np.any([np.zeros(len(model), bool), *marks], axis=0)
        if not len(rows := np.flatnonzero(~others)):
            return out
        names = [f"source {k}" for k in rows]
        unmixed = mixed(sensors, model.filters[rows], names)
        spectra = Rhythms.of(*with_background(unmixed, bands), bands, sensors.sfreq)
        sources = _sources(
            model, rows, sensors.scale, y, shapes, s, spectra, out.whole.blocks
        )
        if weights is not None:
            sources = replace(sources, fields=sources.fields @ weights.T)
        return replace(out, sources=sources)

    @property
    def per_unit(self) -> float:
        """How many samples hold one independent one."""
        low, high = self.bank.fundamental
        return self.bank.sfreq / self.bank.step / (high - low)

    def part(self, at: Array | slice, n_trials: int = 1) -> Part:
        """Lay blocks over some samples; they need not outlast two trials."""
        count = len(self.readers[at])
        return Part(at, Blocks.over(count, min(self.per_unit, count / n_trials / 4)))

    @property
    def whole(self) -> Part:
        """All samples."""
        return self.part(slice(None))

    def passed(self, spectrum: Spectrum) -> Array:
        """Return what the harmonic band lets through of each frequency's power."""
        band = self.bank.bands[max(self.bank.bands)]
        return gain(spectrum.freqs, band, self.bank.sfreq) ** 2

    def background_share(self, spectrum: Spectrum, floor: Array) -> Array:
        """Return how much of a spectrum's power in the band lies under its 1/f fit."""
        passed = self.passed(spectrum)
        return divide(floor @ passed, spectrum.power @ passed)

    @cached_property
    def _of_all(self) -> Shares:
        return self._shares(self.whole)

    @cached_property
    def background(self) -> Array:
        """The power in the band that lies under the 1/f fit."""
        return self._of_all.total * self.background_share(self.spectrum, self.floor)

    def shares(self, part: Part | None = None) -> Shares:
        """Split a part, or all. What is not predicted must still stand in the peak."""
        whole = self._of_all
        room = whole.total - self.background - whole.predicted
        unseen = np.maximum(whole.harmonic - whole.predicted, 1e-300)
        found = whole if part is None else self._shares(part)
        allowed = np.clip(room, 0, unseen) / unseen * (found.harmonic - found.predicted)
        return found._replace(harmonic=found.predicted + allowed)

    def _shares(self, part: Part) -> Shares:
        """Add up the sources' harmonics, and each node's own in what they leave."""
        y, w, u = (one[:, part.at] for one in (self.y, self.warps, self.shapes))
        total = inner(y, y).real / y.shape[1]
        harmonic, predicted, by_source = (
            self.sources.power(part) if self.sources else (0.0, 0.0, np.empty(0))
        )
        if len(u):
            y = (
                y
                - _solve(mean_product(u, u).T, mean_product(y, u).T).T.astype(y.dtype)
                @ u
            )
        products, size = y * w.conj(), inner(w, w).real / y.shape[1]
        chance = divide(variance(part.blocks.errors(products)), size)
        own = divide(np.abs(products.mean(axis=1)) ** 2, size) - chance
        level = divide(self.rhythm[:, part.at].mean(axis=1), self.rhythm.mean(axis=1))
        seen = self.spectra.at(np.nan_to_num(level)).seen()
        harmonic, predicted = harmonic + own / seen, predicted + own
        allowed = np.clip(np.nan_to_num(divide(harmonic, predicted)), 1, 1 / LEAST_SEEN)
        spread = 2 * np.abs(predicted) * chance * allowed**2 + (chance / seen) ** 2
        return Shares(total, harmonic, predicted, spread, by_source, own / seen)


def _sources(
    model: SourceModel,
    rows: Array,
    scale: Array,
    y: Array,
    shapes: Array,
    s: Array,
    spectra: Rhythms,
    blocks: Blocks,
) -> Sources:
    """Reduce each source's shapes to one, and its field to what is beyond chance."""
    noise = model.noise / np.outer(scale, scale)
    sizes = np.sqrt(np.where(np.diag(noise) > 0, np.diag(noise), np.inf))
    white = whitener(noise / np.outer(sizes, sizes)) / sizes
    own, both = (one.harmonics / scale for one in (model.lenient(), model))
    courses, inside, outside = [], [], []
    for pair in np.transpose([rows, rows + len(model)]):
        root = np.linalg.cholesky(
            mean_product(*[shapes[pair]] * 2) + _RIDGE * np.eye(2)
        )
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
    overfit = min(len(white) - 1, SEARCHED) * chance
    real = np.maximum(1 - overfit / (np.diag(overlap).real + 1e-300), 0)
    return Sources(fields, u, filters @ y, overlap, rhythm, spectra, real)
