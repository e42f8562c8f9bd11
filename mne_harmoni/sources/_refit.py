"""A model's sources in other data than it was fitted on, or in a part of those.

The model says what the sources are. The size of their harmonics and their partners
change with the condition, so those are read from the data at hand. A measurement takes
all of that anew, as its noise floors assume. Cleaning keeps the model's harmonics
unless the data differ beyond chance, since a regression also takes other activity, and
more of it from shorter data.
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
from .._signal.blocks import tail, variance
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

_ROWS = 64  # nodes that are mixed at once
_ROUNDING = 1e-4  # of the regression's weights


class Levels(NamedTuple):
    """The p-value and the share of a source's coupling from which a partner counts."""

    alpha: float
    min_share: float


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
    model: SourceModel,
    way: Transfer | None,
    levels: Levels,
    weights: Array | None,
) -> Refit:
    """Return the model to measure with; on its own data, that is the very same.

    The nodes are ``weights`` times the sensors, both in units of their scale.
    """
    n, model = model.n, model.transferred(*way) if way else model
    require_data(sensors, bands[1], len(model))
    check_runs(sensors)
    bands = {k: bands[k] for k in (1, n)}
    samples = sensors.memo.pop(("samples", *bands.items()), None)
    samples = samples or Samples.of(sensors, bands, n)
    # The fit leaves spikes out, so their harmonics would pass for genuine coupling.
    if (spoilt := samples.by_spikes > 0.5).any():
        raise InputError(
            "Spikes hold most of the bands' power in "
            f"{listing(np.array(sensors.names)[spoilt])}. Mark them as bad"
            + advice(", for instance with mark_outliers.", ".")
            + " If recordings were joined, check that they are in one unit."
        )
    x, rest, share_of_fit = samples.x, samples.y, 1.0
    if len(model):
        here = InData.of(model, sensors, samples)
        rest = here.fit.rest
        if not here.is_of_fit(way):
            model, share_of_fit = here.judged(levels), here.share_of_fit
            rest = regress(samples, model.filters * sensors.units).rest
        elif way:  # a field that the fitted data lacked has harmonics too
            model = replace(
                model, harmonics=here.fit.whole * sensors.units - model.kept
            )
    if weights is None:
        coef = local_coef(x, rest, n)
    else:
        parts = np.split(weights, range(_ROWS, len(weights), _ROWS))
        coef = np.hstack([local_coef(mix(w, x), mix(w, rest), n) for w in parts])
    return Refit(model, coef, share_of_fit)


@dataclass(frozen=True)
class InData:
    """The regression of some data's harmonic band on a model's sources.

    Fields are (shape, source, channel), in the data's units.
    """

    model: SourceModel
    sensors: Recording
    samples: Samples
    fit: Regression

    @classmethod
    def of(cls, model: SourceModel, sensors: Recording, samples: Samples) -> "InData":
        """Regress, and refuse data that the sources do not suit."""
        filters = model.filters * sensors.units
        out = cls(model, sensors, samples, regress(samples, filters))
        check = Suitability(model, samples.bank, sensors.scale)
        check.add(samples.y, out.fit.passed, mix(filters, samples.x))
        check.require_same_units()
        # A condition may lack the harmonics. But if it has some that these sources do
        # not give, they are another head's.
        if check.adds_more() and out._has_other_harmonics():
            raise InputError(UNSUITED)
        return out

    @cached_property
    def _local(self) -> tuple[Array, Array]:
        """Each channel's product of its rest and its own warp, and that's variance."""
        products = self.fit.rest * warp(self.samples.x, self.model.n).conj()
        noise = variance(self.samples.over_time.errors(products)) + 1e-30
        return products.mean(axis=1), noise

    def _has_other_harmonics(self) -> bool:
        products, noise = self._local
        n_independent = self.samples.over_time.n_independent
        pvalues = tail(np.abs(products) ** 2 / noise, n_independent)
        return bool(pvalues.min() < 0.05 / len(pvalues))

    @cached_property
    def _noise(self) -> Array:
        return covariance(self.fit.rest)

    def is_of_fit(self, way: Transfer | None) -> bool:
        """Whether these are the data of the fit, and the model holds all about them."""
        change = self._change @ (way.back @ way.there).T if way else self._change
        error, size = map(np.linalg.norm, (change / self.sensors.scale, self.fit.whole))
        return bool(error < _ROUNDING * size) and self.model.pvalue is not None

    @cached_property
    def _white(self) -> Array:
        return whitener_of_any_units(self._noise) / self.sensors.scale

    def _by_shape(self, fields: Array) -> Array:
        return fields.reshape(2, len(self.model), -1)

    @cached_property
    def _change(self) -> Array:
        """What is tied to the sources here, less what was in the fit."""
        fitted = self.model.harmonics + self.model.kept
        return self._by_shape(self.fit.whole * self.sensors.units - fitted)

    def _outside(self, fields: Array) -> Array:
        """Return the part outside each source's subspace."""
        return fields - in_subspaces(fields, self.model.spaces, self._white)

    @cached_property
    def _ranks(self) -> tuple[Array, Array]:
        """By source: the number of dimensions inside its subspace, and outside."""
        inside = self.model.spaces.any(axis=2).sum(axis=1)
        return inside, np.maximum(len(self._white) - inside, 1)

    @cached_property
    def _chance(self) -> Array:
        """The variance that sampling gives a field in each whitened dimension."""
        passed = self.fit.passed
        gram = mean_product(passed, passed) + RIDGE * np.eye(len(passed))
        rest = mix(self._white * self.sensors.units, self.fit.rest)
        errors = self.samples.over_time.product_errors(rest, passed)
        chance = variance(errors @ np.linalg.inv(gram)).mean(axis=0).reshape(2, -1)
        # Whitening and regression have fitted the rest, which makes it look too small.
        return chance / self.samples.unfitted(len(rest), len(passed))

    def _scores(self, fields: Array) -> Array:
        """Return the power of fields, to which chance adds 1 for each dimension."""
        return np.sum(np.abs(fields @ self._white.T) ** 2, axis=2) / self._chance

    @cached_property
    def share_of_fit(self) -> float:
        """An estimate of how many of its samples the fit shares with these data.

        The change outside the subspaces is mostly sampling error. If the data have
        ``f`` times the fit's samples and share ``c`` times as many with it, its
        variance is ``1 + f - 2 c`` times that of these data alone.
        """
        ratio = self.samples.n_independent / self.model.n_independent
        observed = self._scores(self._outside(self._change)) / self._ranks[1]
        return float(np.clip((1 + ratio - np.median(observed)) / 2, 0, min(ratio, 1)))

    def judged(self, levels: Levels) -> SourceModel:
        """Return the model of these data that has the same sources, in their order."""
        parts = self.sensors, self.samples, self.model
        return judged_in(*parts, self.share_of_fit, levels)

    def for_cleaning(self, levels: Levels) -> SourceModel:
        """Return the model, changed where these data differ from it beyond chance."""
        model, outside = self.model, self._outside(self._change)
        inside, harmonics = self._change - outside, self._by_shape(model.harmonics)
        inner, outer = (
            beyond_chance(self._scores(part).sum(axis=0), 2 * rank)[:, None]
            for part, rank in zip((inside, outside), self._ranks, strict=True)
        )
        unheeded = (1 - inner) * inside + (1 - outer) * outside
        if outer.any():
            now = self._outside(self._by_shape(self.fit.whole * self.sensors.units))
            outside = now - self._kept_shares(levels) @ now - self._outside(harmonics)
        harmonics = harmonics + inner * inside + outer * outside
        in_brain = ~(model.heart | model.eyes | model.line)[:, None]
        doubtful = self._by_shape(model.doubtful) + in_brain * outer * outside
        gains = self._harmless_gains(harmonics, unheeded)[:, None]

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
        """Return each source's largest factor, up to 1, that does not raise the power.

        A weak source's fields are mostly the fit's noise, which other data do not hold.
        """
        sizes = self.sensors.scale * np.sqrt(np.diag(self._noise) + 1e-30)
        shapes = self.fit.passed.reshape(2, len(self.model), -1).swapaxes(0, 1)
        gram = shapes.conj() @ shapes.mT
        whole, missed = (
            np.einsum("akc,kab,bkc->k", fields.conj() / sizes, gram, other / sizes).real
            for other in (fields, errors)
        )
        return np.clip(2 + 2 * np.nan_to_num(divide(missed, whole)), 0, 1)

    def _kept_shares(self, levels: Levels) -> Array:
        """Return those of these data, for sources of the model's size and sign."""
        anew, filters = self.judged(levels), self.model.filters
        factors = np.vecdot(anew.filters, filters) / np.vecdot(filters, filters)
        turns = np.abs(factors) * np.sign(factors) ** anew.n
        return turns[:, None] * anew.kept_shares / turns


def judged_in(
    sensors: Recording,
    samples: Samples,
    model: SourceModel,
    share_of_fit: float,
    levels: Levels,
) -> SourceModel:
    """Return a model's sources with the harmonics and partners of some samples."""
    filters = model.filters * sensors.units
    filters /= np.sqrt(np.mean(np.abs(mix(filters, samples.x)) ** 2, 1))[:, None]
    unlisted = np.arange(len(model)) >= model.n_certain
    # The filters have followed this noise as far as the fit has seen it.
    found = Found(filters, 1.0 * unlisted)
    anew = assemble(
        sensors,
        samples,
        Frame.of(samples),
        found,
        *levels,
        known=model,
        share_of_fit=share_of_fit,
    )
    return anew.in_units(sensors.scale)


def beyond_chance(scores: Array, n_terms: Array | int) -> Array:
    """Return the share of each sum of squares that chance could not have given."""
    return trust_in(scores, special.gammainccinv(n_terms, BY_CHANCE))
