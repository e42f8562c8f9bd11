"""The harmonic corrections that a network can have.

To add a correction, write a function that fits it and list it in ``CORRECTIONS``.
"""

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
    """Lower bound on the edges' p-values, and the fields of their residual bias."""

    #: The source model's p-value for a partner. No corrected edge gets a smaller one.
    pvalue: float
    #: The model's ``hidden`` fields at the nodes, in units of their scale.
    hidden: Array


@dataclass(frozen=True)
class Correction:
    """What to subtract from each band above the fundamental.

    Every field maps a multiple of the fundamental to the values for that band.
    """

    #: Each channel's harmonic coefficient, shape (n_channels,). None stands for
    #: Harmoni's least-squares coefficients, estimated in the pass that measures.
    coef: ByBand | None = None
    #: The largest factor by which the strict correction multiplies ``coef``.
    boost: ByBand | None = None
    #: The source models whose harmonics are subtracted before ``coef`` is applied.
    sources: Mapping[int, SourceModel] = field(default_factory=dict)
    #: The limits that the fit of these models sets on tests of the corrected edges.
    limits: Mapping[int, Limits] = field(default_factory=dict)
    #: Models of the same sources at other multiples that also fall into the band.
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
        cleaned = {
            n: model.subtracted(block, scale) for n, model in self.sources.items()
        }
        for n in cleaned:
            for overlapping in self.beside.get(n, ()):
                cleaned[n] -= overlapping.predicted(block, scale)
        sources = {n: block.sources[n] for n in cleaned}
        return Block(block.signals | cleaned, block.core, block.weights, sources)

    def conservative(self) -> "Correction":
        """Return a copy that leaves in whatever might be genuine coupling."""
        sources = {n: model.conservative() for n, model in self.sources.items()}
        beside = {
            n: [model.conservative() for model in models]
            for n, models in self.beside.items()
        }
        return replace(self, sources=sources, beside=beside)

    def with_coef(
        self, recording: Recording, bands: Mapping[int, Band]
    ) -> "Correction":
        """Return a copy with ``coef``, fitted in a pass over the data if missing."""
        clean = partial(self.clean, scale=recording.scale)
        return replace(self, coef=self.coef or fit_coef(recording, bands, clean))


def _harmoni(recording: Recording, bands: Mapping[int, Band]) -> Correction:
    """Return Harmoni's correction, whose coefficients are fitted while measuring."""
    return Correction()


def _strict(recording: Recording, bands: Mapping[int, Band]) -> Correction:
    """Return the strict correction, which allows for noise in the fundamental.

    That noise shrinks each coefficient, by a factor that follows from the share of the
    fundamental's power above the 1/f background (doc/methods.rst, "The strict
    correction").
    """
    power, floor = periodic_power(recording, bands)[1]
    periodic_share = np.clip(1 - np.nan_to_num(divide(floor, power)), 0, 1)
    return Correction(
        boost={n: largest_boost(periodic_share, n) for n in bands if n > 1}
    )


def _spatial(recording: Recording, bands: Mapping[int, Band]) -> Correction:
    """Return the spatial correction, from the source models that the nodes carry."""
    assert isinstance(recording, Nodes)
    correction = Correction.of(recording.sources, recording.coef, recording.scale)
    return replace(correction, beside=recording.beside)


class Method(NamedTuple):
    """A correction's fitting function, and its text for a methods section."""

    fit: Callable[[Recording, Mapping[int, Band]], Correction]
    #: The sentence that follows the description of Harmoni.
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
    """Fit the named correction of all bands above the fundamental; None is none."""
    if name is None or max(bands) == 1:
        return Correction()
    return CORRECTIONS[name].fit(recording, bands)
