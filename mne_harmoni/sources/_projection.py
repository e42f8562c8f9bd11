"""Project the sources' fields out of the harmonic band (``extent="projected"``).

The projection is orthogonal in the whitened band, so it removes less other activity
than any other map that cancels those fields. See "Two extents of the cleaning" in
doc/methods.rst.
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
    """A projection that removes ``patterns.T @ filters @ data``.

    Both arrays have the shape (n_dimensions, n_channels).
    """

    patterns: Array
    filters: Array

    @classmethod
    def of(cls, patterns: Array, noise: Array) -> "Projector":
        """Return the projector that cancels ``patterns``, given a noise covariance."""
        white = whitener_of_any_units(noise)
        return cls(patterns, np.linalg.pinv(white @ patterns.T, 1e-4) @ white)

    def taken(self, noise: Array, weights: Array | None = None) -> Array:
        """Return the share of each node's noise power that the projection removes.

        The nodes are ``weights`` times the channels, or else the channels themselves.
        """
        before = np.eye(len(noise)) if weights is None else weights
        after = before - before @ self.patterns.T @ self.filters
        power_after = np.sum(after @ noise * after, axis=1)
        power_before = np.sum(before @ noise * before, axis=1)
        return 1 - divide(power_after, power_before)


def without_chance(stage: Stage) -> Stage:
    """Drop each field's part outside its subspace, unless the source is displaced.

    For other sources that part is chance, and subtracting it would remove activity that
    the projection keeps.
    """
    model = stage.model
    chance = model.doubtful * ~np.tile(model.displaced, 2)[:, None]
    return replace(stage, model=replace(model, harmonics=model.harmonics - chance))


def main_fields(stage: Stage, rows: Array | None = None) -> Array:
    """Return the fewest real patterns that span nearly all of the harmonics' power.

    They are the principal components of the whitened fields of the sources in ``rows``
    (None for all), and have the shape (n_dimensions, n_channels).
    """
    model = without_chance(stage).model
    # Unlisted weak sources hide beside sources in the brain, but not beside an
    # artefact.
    n_rows = len(model) if model.n_rhythms else model.n_certain
    fields = model.harmonics[:n_rows][slice(None) if rows is None else rows]
    fields = np.vstack([fields.real, fields.imag])
    if not fields.any():
        return fields[:0]
    white = fields @ whitener_of_any_units(model.noise).T
    mixes, sizes, _ = np.linalg.svd(white, full_matrices=False)
    remaining_share = np.cumsum(sizes[::-1] ** 2)[::-1] / np.sum(sizes**2)
    return (mixes / sizes.clip(1e-300)).T[remaining_share > NEGLECTED] @ fields


def _gain(freqs: Array, stage: Stage) -> Array:
    """Return the projection's gain at each frequency: 1 around the stage's multiple.

    The gain falls to 0 on both sides, so that those of neighbouring multiples add up to
    1 between them.
    """
    centre = float(np.mean(stage.bands[1]))
    n = stage.model.n
    ramp_width = (1 - 2 * TERRITORY) * centre
    lower_stop = min((n - TERRITORY) * centre, stage.given[0]) - ramp_width
    upper_stop = max((n + TERRITORY) * centre, stage.given[1]) + ramp_width
    inside = np.minimum(freqs - max(lower_stop, stage.bands[1][1]), upper_stop - freqs)
    return np.sin(np.pi / 2 * np.clip(inside / ramp_width, 0, 1)) ** 2


def _gains_by_overlap(
    freqs: Array, stages: Sequence[Stage]
) -> dict[tuple[int, ...], Array]:
    """Divide the frequencies among the sets of stages that act on them together.

    Each key holds the indices of such a set. The gains add up to 1 at every frequency.
    """
    gains: dict[tuple[int, ...], Array] = {(): np.ones(len(freqs))}
    for k, stage in enumerate(stages):
        stage_gain = _gain(freqs, stage)
        divided: dict[tuple[int, ...], Array] = {}
        for overlap, gain in gains.items():
            divided[overlap] = gain * (1 - stage_gain)
            divided[(*overlap, k)] = gain * stage_gain
        gains = {overlap: gain for overlap, gain in divided.items() if gain.any()}
    return gains


def project(
    recording: Recording, stages: Sequence[Stage], rows: Sequence[Array | None]
) -> None:
    """Project the stages' fields out of a loaded recording, in place.

    ``rows`` holds each stage's chosen sources, or None for all. Where the bands of
    several stages overlap, their fields are cancelled together.
    """
    active = []
    for stage, stage_rows in zip(stages, rows, strict=True):
        fields = main_fields(stage, stage_rows)
        if len(fields):
            active.append((stage, fields))
    if not active:
        return
    for stage, fields in active:
        if len(fields) >= len(whitener_of_any_units(stage.model.noise)):
            raise InputError(
                "extent='projected' would leave nothing around harmonic "
                f"{stage.model.n} of {stage.bands[1][0]:g}-{stage.bands[1][1]:g} Hz, "
                "since the sources span all of the channels. Use more channels, or "
                "'predicted'."
            )
    projectors: dict[tuple[int, ...], Projector] = {}
    for span in recording.spans:
        freqs = freqs_of(len(span), recording.sfreq)
        gains = _gains_by_overlap(freqs, [stage for stage, _ in active])
        reader = recording.readers[span.reader]
        patterns = []
        courses = []
        for overlap, gain in gains.items():
            if not overlap:  # no stage acts at these frequencies
                continue
            if overlap not in projectors:
                noises = [active[k][0].model.noise for k in overlap]
                projectors[overlap] = Projector.of(
                    np.vstack([active[k][1] for k in overlap]),
                    np.sum([noise / np.trace(noise) for noise in noises], axis=0),
                )
            projector = projectors[overlap]
            broadband = Mixture(reader, projector.filters).read(span.start, span.stop)
            patterns.append(projector.patterns)
            courses.append(filtered(broadband, gain))
        fields = np.vstack(patterns).T
        signals = np.vstack(courses)
        for start, stop in chunks(0, len(span), len(fields)):
            data = recording.read(span, start, stop) - fields @ signals[:, start:stop]
            reader.write(span.start + start, slice(None), data)


def share_left(
    recording: Recording, bands: Mapping[int, Band], model: SourceModel
) -> float:
    """Return the share of the brain sources' harmonic power that is not predicted.

    It is NaN if the model has no source in the brain.
    """
    count = model.n_rhythms
    if not count:
        return np.nan
    predicted_share = Rhythms.of_sources(
        recording.induced(), bands, model.filters[:count]
    ).seen()
    sizes = divide(np.abs(model.harmonics[:count]) ** 2, np.diag(model.noise))
    power = np.nansum(sizes, axis=1)
    return float(1 - power.sum() / (power / predicted_share).sum())


def bracket_of(stage: Stage) -> dict[str, Any]:
    """Return a row of ``HarmonicSources.bracket_``."""
    model = stage.model
    fields = main_fields(stage)
    taken = 0.0
    if len(fields):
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
    """Return a row of ``HarmonicSources.bracket_`` as a sentence for the log."""
    start = f"Harmonic {row['n']} of {row['fmin']:g}-{row['fmax']:g} Hz"
    if np.isnan(row["left"]):
        return f"{start} has no source but any artefacts or lines."
    return (
        f"{start}: extent='predicted' leaves about {row['left']:.0%} of its sources' "
        f"harmonics; 'projected' takes {row['n_dimensions']} dimensions and "
        f"{row['taken']:.0%} of the band's remaining power."
    )
