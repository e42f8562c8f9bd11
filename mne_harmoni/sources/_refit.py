"""Adapt a model to other data than those of its fit, or to a part of those.

The model says what the sources are. The size of their harmonics and their partners
change with the condition, so these are estimated from the data at hand. A measurement
estimates them anew, as its noise floors assume. Cleaning keeps the model's harmonics
unless the data differ beyond chance, since a regression also removes other activity,
and more of it from shorter data. See "A model on other data" in doc/methods.rst.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import special

from .._data.recording import Recording
from .._head.setups import check_runs
from .._settings import BY_CHANCE, RIDGE
from .._signal.analytic import covariance, divide, mix, warp, whitener_of_any_units
from .._signal.blocks import ratio_pvalue, variance
from .._utils.checks import listing
from .._utils.errors import InputError
from .._utils.messages import advice
from .._utils.types import Array, Band
from ._assembly import Regression, assemble, local_coef, regress
from ._explained import mean_product, trust_in
from ._model import SourceModel, in_subspaces
from ._samples import Frame, Samples, require_data
from ._search import Found
from ._suitability import UNSUITED, Suitability
from ._transfer import Transfer

#: How many nodes are mixed at once, which limits the memory.
_ROWS = 64
#: The relative change of the regression's weights that rounding can explain.
_ROUNDING = 1e-4


class Levels(NamedTuple):
    """The largest p-value and the smallest share of coupled power for a partner."""

    alpha: float
    min_share: float


class Refit(NamedTuple):
    """A model of the sensors, adapted to the data that are measured."""

    model: SourceModel
    #: By node: Harmoni's coefficient for the residual after the sources.
    coef: Array
    #: The share of the fit's samples that are among these data.
    share_of_fit: float


def refit(
    sensors: Recording,
    bands: Mapping[int, Band],
    model: SourceModel,
    way: Transfer | None,
    levels: Levels,
    weights: Array | None,
) -> Refit:
    """Return the model with which to measure some data.

    On the data of its own fit, that is the given model. ``way`` takes data with another
    reference or other projectors to the model's. The nodes are ``weights`` times the
    sensors, both in units of their scale; None means the sensors themselves.
    """
    n = model.n
    if way:
        model = model.transferred(*way)
    require_data(sensors, bands[1], len(model))
    check_runs(sensors)
    bands = {k: bands[k] for k in (1, n)}
    # A fit on these data has left its samples there.
    samples = sensors.memo.pop(("samples", *bands.items()), None)
    samples = samples or Samples.of(sensors, bands, n)
    # The fit leaves spikes out, so their harmonics would pass for genuine coupling.
    spoilt = samples.by_spikes > 0.5
    if spoilt.any():
        raise InputError(
            "Spikes hold most of the bands' power in "
            f"{listing(np.array(sensors.names)[spoilt])}. Mark them as bad"
            + advice(", for instance with mark_outliers.", ".")
            + " If recordings were joined, check that they are in one unit."
        )
    x = samples.x
    rest = samples.y
    share_of_fit = 1.0
    if len(model):
        in_data = InData.of(model, sensors, samples)
        rest = in_data.fit.rest
        if not in_data.is_of_fit(way):
            model = in_data.judged(levels)
            share_of_fit = in_data.share_of_fit
            rest = regress(samples, model.filters * sensors.units).rest
        elif way:  # a field that the fitted data lacked has harmonics too
            model = replace(
                model, harmonics=in_data.fit.whole * sensors.units - model.kept
            )
    if weights is None:
        coef = local_coef(x, rest, n)
    else:
        batches = np.split(weights, range(_ROWS, len(weights), _ROWS))
        coef = np.hstack(
            [local_coef(mix(batch, x), mix(batch, rest), n) for batch in batches]
        )
    return Refit(model, coef, share_of_fit)


@dataclass(frozen=True)
class InData:
    """The regression of some data's harmonic band on a model's sources.

    Fields are in the data's units, with the shape (2, n_sources, n_channels). The first
    axis holds the warp and its steeper form.
    """

    model: SourceModel
    sensors: Recording
    samples: Samples
    fit: Regression

    @classmethod
    def of(cls, model: SourceModel, sensors: Recording, samples: Samples) -> "InData":
        """Run the regression, and refuse data that the sources do not suit."""
        filters = model.filters * sensors.units
        in_data = cls(model, sensors, samples, regress(samples, filters))
        suitability = Suitability(model, samples.bank, sensors.scale)
        suitability.add(samples.y, in_data.fit.passed, mix(filters, samples.x))
        suitability.require_same_units()
        # A condition may simply lack the harmonics. But if it has harmonics that these
        # sources do not explain, the model is of another head.
        if suitability.adds_more() and in_data._has_other_harmonics():
            raise InputError(UNSUITED)
        return in_data

    @cached_property
    def _local(self) -> tuple[Array, Array]:
        """By channel: the mean of residual times own warp, and that mean's variance."""
        products = self.fit.rest * warp(self.samples.x, self.model.n).conj()
        noise = variance(self.samples.over_time.errors(products)) + 1e-30
        return products.mean(axis=1), noise

    def _has_other_harmonics(self) -> bool:
        """Tell whether any channel's residual holds a significant harmonic."""
        products, noise = self._local
        n_independent = self.samples.over_time.n_independent
        pvalues = ratio_pvalue(np.abs(products) ** 2 / noise, n_independent)
        return bool(pvalues.min() < 0.05 / len(pvalues))

    @cached_property
    def _noise(self) -> Array:
        """The residual's covariance, in units of the sensors' scale."""
        return covariance(self.fit.rest)

    def is_of_fit(self, way: Transfer | None) -> bool:
        """Tell whether these are the data of the fit, so that no refit is needed.

        That is False for a model of an early release, which lacks ``pvalue``.
        """
        change = self._change @ (way.back @ way.there).T if way else self._change
        error, size = map(np.linalg.norm, (change / self.sensors.scale, self.fit.whole))
        return bool(error < _ROUNDING * size) and self.model.pvalue is not None

    @cached_property
    def _white(self) -> Array:
        """The residual's whitener for the data's units, (n_dimensions, n_channels)."""
        return whitener_of_any_units(self._noise) / self.sensors.scale

    def _by_shape(self, fields: Array) -> Array:
        """Reshape fields from (2 * n_sources, n_channels) to a row for each shape."""
        return fields.reshape(2, len(self.model), -1)

    @cached_property
    def _change(self) -> Array:
        """The fields of the regression in these data, less those of the fit."""
        fitted = self.model.harmonics + self.model.kept
        return self._by_shape(self.fit.whole * self.sensors.units - fitted)

    def _outside(self, fields: Array) -> Array:
        """Return the part of the fields outside each source's signal subspace."""
        return fields - in_subspaces(fields, self.model.spaces, self._white)

    @cached_property
    def _ranks(self) -> tuple[Array, Array]:
        """By source: the number of dimensions inside its subspace, and outside."""
        inside = self.model.spaces.any(axis=2).sum(axis=1)
        return inside, np.maximum(len(self._white) - inside, 1)

    @cached_property
    def _chance(self) -> Array:
        """The sampling variance of a field in a whitened dimension, (2, n_sources)."""
        passed = self.fit.passed
        gram = mean_product(passed, passed) + RIDGE * np.eye(len(passed))
        rest = mix(self._white * self.sensors.units, self.fit.rest)
        errors = self.samples.over_time.product_errors(rest, passed)
        chance = variance(errors @ np.linalg.inv(gram)).mean(axis=0).reshape(2, -1)
        # Whitening and regression have fitted a part of the noise, which makes the
        # residual look too small.
        return chance / self.samples.unfitted(len(rest), len(passed))

    def _scores(self, fields: Array) -> Array:
        """Return the fields' whitened power over its sampling variance.

        The shape is (2, n_sources), and chance adds 1 for each dimension.
        """
        return np.sum(np.abs(fields @ self._white.T) ** 2, axis=2) / self._chance

    @cached_property
    def share_of_fit(self) -> float:
        """The estimated share of the fit's samples that are among these data.

        The change outside the subspaces is mostly sampling error. If the data have
        ``f`` times the fit's samples and share ``c`` times as many with it, the
        change's variance is ``1 + f - 2 c`` times that of these data alone. This solves
        for ``c``.
        """
        ratio = self.samples.n_independent / self.model.n_independent
        observed = self._scores(self._outside(self._change)) / self._ranks[1]
        return float(np.clip((1 + ratio - np.median(observed)) / 2, 0, min(ratio, 1)))

    def judged(self, levels: Levels) -> SourceModel:
        """Return a model of these data with the same sources, in the same order."""
        return judged_in(
            self.sensors, self.samples, self.model, self.share_of_fit, levels
        )

    def for_cleaning(self, levels: Levels) -> SourceModel:
        """Return the model, changed where these data differ from it beyond chance."""
        model = self.model
        outside = self._outside(self._change)
        inside = self._change - outside
        harmonics = self._by_shape(model.harmonics)
        # Inside and outside each subspace, follow the change as far as it is beyond
        # chance.
        weight_inside, weight_outside = (
            beyond_chance(self._scores(change_part).sum(axis=0), 2 * rank)[:, None]
            for change_part, rank in zip((inside, outside), self._ranks, strict=True)
        )
        ignored_change = (1 - weight_inside) * inside + (1 - weight_outside) * outside
        if weight_outside.any():
            # Partners in these data must not become a part of the harmonics.
            current = self._outside(self._by_shape(self.fit.whole * self.sensors.units))
            outside = (
                current - self._kept_shares(levels) @ current - self._outside(harmonics)
            )
        harmonics = harmonics + weight_inside * inside + weight_outside * outside
        in_brain = ~(model.heart | model.eyes | model.line)[:, None]
        doubtful = self._by_shape(model.doubtful) + in_brain * weight_outside * outside
        gains = self._harmless_gains(harmonics, ignored_change)[:, None]

        # Each channel's own coefficient is treated likewise.
        products, noise = self._local
        power = np.mean(np.abs(self.samples.x) ** 2, axis=1)
        change = np.nan_to_num(divide(products, power) - model.coef)
        change *= beyond_chance(np.abs(change * power) ** 2 / noise, 1)
        return replace(
            model,
            harmonics=np.concatenate(gains * harmonics),
            doubtful=np.concatenate(gains * doubtful),
            coef=model.coef + change,
        )

    def _harmless_gains(self, fields: Array, errors: Array) -> Array:
        """Return each source's largest gain, up to 1, that does not raise the power.

        ``fields`` are what would be subtracted, and ``errors`` are the data's fields
        less those. A weak source's fields are mostly the fit's noise, which other data
        do not hold.
        """
        sizes = self.sensors.scale * np.sqrt(np.diag(self._noise) + 1e-30)
        shapes = self.fit.passed.reshape(2, len(self.model), -1).swapaxes(0, 1)
        gram = shapes.conj() @ shapes.mT

        def product_with(right: Array) -> Array:
            """Return by source the product of the signals of ``fields`` and these."""
            left = fields.conj() / sizes
            return np.einsum("akc,kab,bkc->k", left, gram, right / sizes).real

        subtracted = product_with(fields)
        missed = product_with(errors)
        # A gain g changes the power by g**2 * subtracted - 2 g * (subtracted + missed).
        return np.clip(2 + 2 * np.nan_to_num(divide(missed, subtracted)), 0, 1)

    def _kept_shares(self, levels: Levels) -> Array:
        """Return the ``kept_shares`` of these data, for the model's scale and signs."""
        refitted = self.judged(levels)
        filters = self.model.filters
        factors = np.vecdot(refitted.filters, filters) / np.vecdot(filters, filters)
        warp_factors = np.abs(factors) * np.sign(factors) ** refitted.n
        return warp_factors[:, None] * refitted.kept_shares / warp_factors


def judged_in(
    sensors: Recording,
    samples: Samples,
    model: SourceModel,
    share_of_fit: float,
    levels: Levels,
) -> SourceModel:
    """Return a model's sources with their harmonics and partners in ``samples``."""
    filters = model.filters * sensors.units
    filters /= np.sqrt(np.mean(np.abs(mix(filters, samples.x)) ** 2, 1))[:, None]
    unlisted = np.arange(len(model)) >= model.n_certain
    # Listed sources get a p-value of 0 and unlisted ones of 1, so that they stay so.
    sources = Found(filters, 1.0 * unlisted)
    # The filters have fitted this noise as far as the fit saw it: ``share_of_fit``.
    refitted = assemble(
        sensors,
        samples,
        Frame.of(samples),
        sources,
        *levels,
        known=model,
        share_of_fit=share_of_fit,
    )
    return refitted.in_units(sensors.scale)


def beyond_chance(scores: Array, n_terms: Array | int) -> Array:
    """Return the share of each score that is beyond chance, from 0 to 1.

    By chance, a score is a sum of ``n_terms`` exponential variables of mean 1.
    """
    return trust_in(scores, special.gammainccinv(n_terms, BY_CHANCE))
