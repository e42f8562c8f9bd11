"""A fitted model, with the harmonics that its sources have in the data at hand.

A measurement takes from the model its sources, and which part of their coupling is a
partner's. The size of that coupling it regresses anew. So a harmonic that is stronger
in one condition leaves no false edge there, and the noise floors, which assume such a
regression, hold. On the data that the model was fitted on, nothing changes.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from mne import Info

from .._data.recording import Recording
from .._head.setups import check_runs
from .._signal.analytic import mix, warp, whitener_of_any_units
from .._signal.blocks import tail, variance
from .._utils.types import Array, Band
from ._assembly import local_coef, regress
from ._cleaning import ways_to
from ._model import SourceModel, Stage
from ._samples import Samples, require_data
from ._suitability import UNSUITED, Suitability

_ROWS = 64  # nodes that are mixed at once


class Refit(NamedTuple):
    """A model of the sensors for these data."""

    model: SourceModel
    #: By node: Harmoni's coefficient for what the sources leave.
    coef: Array
    #: The samples of these data over those of the fit, and at most 1.
    share_of_fit: float


def refit(
    sensors: Recording,
    bands: Mapping[int, Band],
    stage: Stage,
    fitted_on: Info,
    weights: Array | None,
) -> Refit:
    """Regress the harmonic band on the shapes of a model's sources.

    The nodes are ``weights`` times the sensors, both in units of their scale.
    """
    model, n = stage.model, stage.model.n
    if model.pvalue is None:
        raise ValueError(
            "This model does not hold its own error, as those of releases before 0.7 "
            "do not. It can clean data; to measure them, fit it again."
        )
    require_data(sensors, bands[1], len(model))
    check_runs(sensors)
    way = next(filter(None, ways_to([stage], fitted_on, sensors)), None)
    model = model.transferred(*way) if way else model
    bands = {k: bands[k] for k in (1, n)}
    samples = sensors.memo.pop(("samples", *bands.items()), None)
    samples = samples or Samples.of(sensors, bands, n)
    x, rest = samples.x, samples.y
    if len(model):
        filters = model.filters * sensors.units
        fit = regress(samples, filters)
        check, rest = Suitability(model, samples.bank, sensors.scale), fit.rest
        check.add(samples.y, fit.passed, mix(filters, x))
        check.require_same_units()
        # A condition may lack the harmonics. But if it has some that these sources do
        # not give, they are another head's.
        if check.adds_more() and _has_harmonics(samples, rest):
            raise ValueError(UNSUITED)
        seen = way.back @ way.there if way else np.eye(len(x))
        model = _with_coupling(model, fit.whole * sensors.units, seen)
    if weights is None:
        coef = local_coef(x, rest, n)
    else:
        parts = np.split(weights, range(_ROWS, len(weights), _ROWS))
        coef = np.hstack([local_coef(mix(w, x), mix(w, rest), n) for w in parts])
    return Refit(model, coef, min(samples.n_independent / model.n_independent, 1))


def _with_coupling(model: SourceModel, coupling: Array, seen: Array) -> SourceModel:
    """Divide the change of the coupling as the fit divided the coupling itself.

    ``seen`` takes out the fields that the fitted data lacked, which hold no partner.
    """
    shape = 2, len(model), -1
    change = ((coupling - model.harmonics - model.kept) @ seen.T).reshape(shape)
    white = whitener_of_any_units(model.noise)
    weights = np.linalg.pinv(model.spaces @ white.T, 1e-3)
    inside = change.swapaxes(0, 1) @ white.T @ weights @ model.spaces
    outside = change - inside.swapaxes(0, 1)
    stays = model.kept_shares @ outside
    in_brain = ~(model.heart | model.eyes | model.line)
    kept = model.kept + np.vstack([*stays])
    doubtful = model.doubtful + np.vstack([*(outside - stays) * in_brain[:, None]])
    return replace(model, harmonics=coupling - kept, kept=kept, doubtful=doubtful)


def _has_harmonics(samples: Samples, band: Array) -> bool:
    """Tell whether any channel's band is locked to its own rhythm beyond chance."""
    products, blocks = band * warp(samples.x, samples.n).conj(), samples.over_time
    noise = variance(blocks.errors(products)) + 1e-30
    pvalues = tail(np.abs(products.mean(axis=1)) ** 2 / noise, blocks.n_independent)
    return bool(pvalues.min() < 0.05 / len(pvalues))
