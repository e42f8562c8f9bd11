"""The corrections of a network, side by side. A new one goes into ``CORRECTIONS``."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import NamedTuple, cast

import numpy as np

from .._data.own_harmonics import fit_coef
from .._data.peaks import periodic_power
from .._data.recording import Recording
from .._signal.analytic import divide
from .._signal.bandpass import Block, FilterBank
from .._utils.types import Array, Band
from ..sources._model import SourceModel
from ..sources._nodes import Nodes
from ._sums import ByBand, largest_boost


class Limits(NamedTuple):
    """A lower bound on the edges' p-values, and the fields of their residual bias."""

    pvalue: float
    #: The model's ``hidden`` fields at the nodes, in units of their scale.
    hidden: Array


@dataclass(frozen=True)
class Correction:
    """What is taken from the bands above the fundamental, each by its multiple."""

    #: Each channel's own harmonic. None is Harmoni's, from the pass that measures.
    coef: ByBand | None = None
    #: The factor up to which ``coef`` is swept.
    boost: ByBand | None = None
    #: Sources whose harmonics go first.
    sources: Mapping[int, SourceModel] = field(default_factory=dict)
    #: What their fit says of the corrected edges.
    limits: Mapping[int, Limits] = field(default_factory=dict)
    #: The same sources at any other multiples that a band holds.
    beside: Mapping[int, list[SourceModel]] = field(default_factory=dict)

    @classmethod
    def of(
        cls, models: Mapping[int, SourceModel], coef: ByBand | None, scale: Array
    ) -> "Correction":
        """Return the correction by source models whose fields are at the nodes."""
        sources = {n: model for n, model in models.items() if len(model)}
        limits = {
            n: Limits(cast(float, model.pvalue), model.hidden / scale)
            for n, model in models.items()
        }
        return cls(coef=coef, sources=sources, limits=limits)

    def clean(self, block: Block, bank: FilterBank, scale: Array) -> Block:
        """Return a block without the harmonics of the sources."""
        for model in self.sources.values():
            block = model.seen_in(block, bank, scale)
        cleaned = {n: one.subtracted(block, scale) for n, one in self.sources.items()}
        for n in cleaned:
            for other in self.beside.get(n, ()):
                cleaned[n] -= other.predicted(block, scale)
        sources = {n: block.sources[n] for n in cleaned}
        return Block(block.signals | cleaned, block.core, block.weights, sources)

    def conservative(self) -> "Correction":
        """Return the correction without all that could have taken genuine coupling."""
        sources = {n: model.conservative() for n, model in self.sources.items()}
        beside = {
            n: [model.conservative() for model in models]
            for n, models in self.beside.items()
        }
        return replace(self, sources=sources, beside=beside)

    def with_coef(
        self, recording: Recording, bands: Mapping[int, Band]
    ) -> "Correction":
        """Return the correction with its coefficients known in advance."""
        clean = partial(self.clean, scale=recording.scale)
        return replace(self, coef=self.coef or fit_coef(recording, bands, clean))


def _harmoni(recording: Recording, bands: Mapping[int, Band]) -> Correction:
    return Correction()


def _strict(recording: Recording, bands: Mapping[int, Band]) -> Correction:
    """Allow for how far noise in the fundamental may have shrunk each coefficient."""
    power, floor = periodic_power(recording, bands)[1]
    share = np.clip(1 - np.nan_to_num(divide(floor, power)), 0, 1)
    return Correction(boost={n: largest_boost(share, n) for n in bands if n > 1})


def _spatial(recording: Recording, bands: Mapping[int, Band]) -> Correction:
    assert isinstance(recording, Nodes)
    correction = Correction.of(recording.sources, recording.coef, recording.scale)
    return replace(correction, beside=recording.beside)


class Method(NamedTuple):
    """How a correction is fitted, and what a methods section adds to Harmoni for it."""

    fit: Callable[[Recording, Mapping[int, Band]], Correction]
    description: str = ""


CORRECTIONS = {
    "harmoni": Method(_harmoni),
    "strict": Method(
        _strict,
        "Each edge is the smallest value over the coefficients that noise in the "
        "fundamental allows (mne-harmoni's strict correction). ",
    ),
    "spatial": Method(
        _spatial,
        "Before that, the sources of harmonics were unmixed, and each one's harmonic "
        "was removed from all signals, sparing coupled activity as far as it "
        "probably came from elsewhere (mne-harmoni's spatial correction). ",
    ),
}


def fit_correction(
    name: str | None, recording: Recording, bands: Mapping[int, Band]
) -> Correction:
    """Fit a correction of all bands above the fundamental."""
    if name is None or max(bands) == 1:
        return Correction()
    return CORRECTIONS[name].fit(recording, bands)
