"""Project the sources' fields out of their harmonic's band, whatever their time course.

The projection is orthogonal once the band is white, so it takes as little other
activity as any that cancels those fields.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .._data.readers import Mixture, chunks
from .._data.recording import Recording
from .._settings import NEGLECTED, TERRITORY
from .._signal.analytic import divide, whitener_of_any_units
from .._signal.mirrored import filtered, freqs_of
from .._utils.errors import InputError
from .._utils.types import Array, Band
from ._attenuation import Rhythms
from ._model import SourceModel, Stage


class Projector(NamedTuple):
    """What goes is ``patterns.T @ filters``; both are (dimension, channel)."""

    patterns: Array
    filters: Array

    @classmethod
    def of(cls, patterns: Array, noise: Array) -> "Projector":
        """Cancel some patterns in a background with this covariance."""
        white = whitener_of_any_units(noise)
        return cls(patterns, np.linalg.pinv(white @ patterns.T, 1e-4) @ white)

    def taken(self, noise: Array, weights: Array | None = None) -> Array:
        """Return the share of a background that goes, at ``weights`` times channels."""
        before = np.eye(len(noise)) if weights is None else weights
        after = before - before @ self.patterns.T @ self.filters
        return 1 - divide(*(np.sum(w @ noise * w, axis=1) for w in (after, before)))


def without_chance(stage: Stage) -> Stage:
    """Keep a field's part outside its subspace only where that is beyond chance.

    Elsewhere, subtracting it would take other activity that the projection keeps.
    """
    model = stage.model
    chance = model.doubtful * ~np.tile(model.displaced, 2)[:, None]
    return replace(stage, model=replace(model, harmonics=model.harmonics - chance))


def main_fields(stage: Stage, rows: Array | None = None) -> Array:
    """Return the fewest real patterns that hold nearly all of the harmonics."""
    model = without_chance(stage).model
    # Weak sources hide beside those of the brain, but not beside an artefact.
    count = len(model) if model.n_rhythms else model.n_certain
    fields = model.harmonics[:count][slice(None) if rows is None else rows]
    fields = np.vstack([fields.real, fields.imag])
    if not fields.any():
        return fields[:0]
    white = fields @ whitener_of_any_units(model.noise).T
    mixes, sizes, _ = np.linalg.svd(white, full_matrices=False)
    rest = np.cumsum(sizes[::-1] ** 2)[::-1] / np.sum(sizes**2)
    return (mixes / sizes.clip(1e-300)).T[rest > NEGLECTED] @ fields


def _gain(freqs: Array, stage: Stage) -> Array:
    """Return 1 where a multiple lies; neighbouring multiples add up to 1 between."""
    centre, n = float(np.mean(stage.bands[1])), stage.model.n
    slope = (1 - 2 * TERRITORY) * centre
    first = min((n - TERRITORY) * centre, stage.given[0]) - slope
    last = max((n + TERRITORY) * centre, stage.given[1]) + slope
    inside = np.minimum(freqs - max(first, stage.bands[1][1]), last - freqs)
    return np.sin(np.pi / 2 * np.clip(inside / slope, 0, 1)) ** 2


def project(
    recording: Recording, stages: Sequence[Stage], rows: Sequence[Array | None]
) -> None:
    """Correct loaded data in place. Where bands overlap, their fields go together."""
    both = [(s, main_fields(s, own)) for s, own in zip(stages, rows, strict=True)]
    both = [(stage, fields) for stage, fields in both if len(fields)]
    for stage, fields in both:
        if len(fields) >= len(whitener_of_any_units(stage.model.noise)):
            raise InputError(
                "extent='projected' would leave nothing around harmonic "
                f"{stage.model.n} of {stage.bands[1][0]:g}-{stage.bands[1][1]:g} Hz, "
                "since the sources span all of the channels. Use more channels, or "
                "'predicted'."
            )
    projectors: dict[tuple[int, ...], Projector] = {}
    for span in recording.spans if both else ():
        freqs = freqs_of(len(span), recording.sfreq)
        gains = {(): np.ones(len(freqs))} | dict[tuple[int, ...], Array]()
        for k, (stage, _) in enumerate(both):
            own = _gain(freqs, stage)
            gains = {
                key: gain
                for old, was in gains.items()
                for key, gain in ((old, was * (1 - own)), ((*old, k), was * own))
                if gain.any()
            }
        reader, patterns, courses = recording.readers[span.reader], [], []
        for key in filter(None, gains):
            if key not in projectors:
                noise = [both[k][0].model.noise for k in key]
                projectors[key] = Projector.of(
                    np.vstack([both[k][1] for k in key]),
                    np.sum([one / np.trace(one) for one in noise], axis=0),
                )
            seen = Mixture(reader, projectors[key].filters).read(span.start, span.stop)
            patterns.append(projectors[key].patterns)
            courses.append(filtered(seen, gains[key]))
        fields, signals = np.vstack(patterns).T, np.vstack(courses)
        for start, stop in chunks(0, len(span), len(fields)):
            data = recording.read(span, start, stop) - fields @ signals[:, start:stop]
            reader.write(span.start + start, slice(None), data)


def share_left(
    recording: Recording, bands: Mapping[int, Band], model: SourceModel
) -> float:
    """Return the share of the brain sources' harmonics that cannot be predicted."""
    if not (count := model.n_rhythms):
        return np.nan
    seen = Rhythms.of_sources(recording.induced(), bands, model.filters[:count]).seen()
    sizes = divide(np.abs(model.harmonics[:count]) ** 2, np.diag(model.noise))
    power = np.nansum(sizes, axis=1)
    return float(1 - power.sum() / (power / seen).sum())


def bracket_of(stage: Stage) -> dict[str, Any]:
    """Return a row of ``HarmonicSources.bracket_``."""
    model, taken = stage.model, 0.0
    if len(fields := main_fields(stage)):
        taken = float(np.nanmean(Projector.of(fields, model.noise).taken(model.noise)))
    return {
        "fmin": stage.bands[1][0],
        "fmax": stage.bands[1][1],
        "n": model.n,
        "n_sources": model.n_certain,
        "left": stage.left,
        "taken": taken,
        "n_dimensions": len(fields),
    }


def describe(row: Mapping[str, Any]) -> str:
    """Say what a row of the bracket means."""
    start = f"Harmonic {row['n']} of {row['fmin']:g}-{row['fmax']:g} Hz"
    if np.isnan(row["left"]):
        return f"{start} has no source but any artefacts or lines."
    return (
        f"{start}: extent='predicted' leaves about {row['left']:.0%} of its sources' "
        f"harmonics; 'projected' takes {row['n_dimensions']} dimensions and "
        f"{row['taken']:.0%} of the band's remaining power."
    )
