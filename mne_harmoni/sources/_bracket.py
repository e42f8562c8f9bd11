"""How much of a harmonic one extent leaves, and how much else the other takes."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .._recording.recording import Recording
from .._signal.phase import divide
from .._utils.types import Band
from ._model import SourceModel, Stage
from ._projection import Projector, main_fields
from ._unseen import Rhythms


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
        return f"{start} has no source in the brain."
    return (
        f"{start}: extent='predicted' leaves about {row['left']:.0%} of its sources' "
        f"harmonics; 'projected' takes {row['n_dimensions']} dimensions and "
        f"{row['taken']:.0%} of the band's remaining power."
    )
