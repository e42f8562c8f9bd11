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
from .._utils.checks import listing
from .._utils.messages import advice
from .._utils.types import Array, Band
from ._assembly import Regression, local_coef, regress
from ._cleaning import ways_to
from ._explained import RIDGE, mean_product
from ._model import SourceModel, Stage
from ._samples import Samples, require_data
from ._suitability import UNSUITED, Suitability

_ROWS = 64  # nodes that are mixed at once


class Refit(NamedTuple):
    """A model of the sensors for these data."""

    model: SourceModel
    #: By node: Harmoni's coefficient for what the sources leave.
    coef: Array
    #: The share of the fit's samples that are among these data.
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
    # The fit leaves spikes out, so their harmonics would pass for genuine coupling.
    if (spoilt := samples.by_spikes > 0.5).any():
        raise ValueError(
            "Spikes hold most of the bands' power in "
            f"{listing(np.array(sensors.names)[spoilt])}. Mark them as bad"
            + advice(", for instance with mark_outliers.", ".")
        )
    x, rest, share_of_fit = samples.x, samples.y, 1.0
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
        # A field that the fitted data lacked holds no partner.
        seen = way.back @ way.there if way else np.eye(len(x))
        coupling = fit.whole * sensors.units
        change = (coupling - model.harmonics - model.kept) @ seen.T
        white = whitener_of_any_units(model.noise)
        outside = _outside(model, change, white)
        share_of_fit = _share_of_fit(
            model, outside @ white.T, samples, fit, white * sensors.units
        )
        model = _with_coupling(model, coupling, outside)
    if weights is None:
        coef = local_coef(x, rest, n)
    else:
        parts = np.split(weights, range(_ROWS, len(weights), _ROWS))
        coef = np.hstack([local_coef(mix(w, x), mix(w, rest), n) for w in parts])
    return Refit(model, coef, share_of_fit)


def _outside(model: SourceModel, fields: Array, white: Array) -> Array:
    """Return the part outside each source's subspace, (shape, source, channel)."""
    by_source = fields.reshape(2, len(model), -1).swapaxes(0, 1)
    weights = by_source @ white.T @ np.linalg.pinv(model.spaces @ white.T, 1e-3)
    return (by_source - weights @ model.spaces).swapaxes(0, 1)


def _share_of_fit(
    model: SourceModel,
    outside: Array,
    samples: Samples,
    fit: Regression,
    white: Array,
) -> float:
    """Estimate how many samples these data share with the fit, from the change.

    The whitened change ``outside`` the subspaces is mostly sampling error. If the data
    have ``f`` times the fit's samples and share ``c`` times as many with it, its
    variance is ``1 + f - 2 c`` times that of these data alone.
    """
    ratio = samples.n_independent / model.n_independent
    gram = mean_product(fit.passed, fit.passed) + RIDGE * np.eye(len(fit.passed))
    errors = samples.over_time.product_errors(mix(white, fit.rest), fit.passed)
    chance = variance(errors @ np.linalg.inv(gram)).mean(axis=0).reshape(2, -1)
    n_outside = np.maximum(len(white) - model.spaces.any(axis=2).sum(axis=1), 1)
    observed = np.sum(np.abs(outside) ** 2, axis=2) / n_outside
    shared = (1 + ratio - np.median(observed / chance)) / 2
    return float(np.clip(shared, 0, min(ratio, 1)))


def _with_coupling(model: SourceModel, coupling: Array, outside: Array) -> SourceModel:
    """Divide the change ``outside`` the subspaces as the fit divided all there."""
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
