"""Build a ``SourceModel`` from the filters that the search found.

This regresses the harmonic band on the sources, tests each source for a partner, and
decides what is subtracted: "The test" and "The removal" in doc/methods.rst. Data are in
units of the recording's scale, and ``b`` holds the regression weights of each source's
warp, in the dimensions in which the residual is white.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import special

from .._data.recording import Recording
from .._settings import RIDGE
from .._signal.analytic import covariance, divide, inner, mix, warp, whitener
from .._utils.types import Array
from ._artifacts import artifacts_of
from ._couplings import Couplings
from ._explained import mean_product, regression
from ._model import ARTIFACTS, SourceModel, in_subspaces, shapes
from ._partners import judge
from ._places import Places
from ._samples import Frame, Samples
from ._search import Found


class Regression(NamedTuple):
    """The regression of the harmonic band on the sources' ``shapes``."""

    #: The weights of all shapes, shape (2 * n_sources, n_channels).
    whole: Array
    #: The weights in a regression on the warps alone, shape (n_sources, n_channels).
    plain: Array
    #: The residual of ``whole``, shape (n_channels, n_samples).
    rest: Array
    #: The warps, shape (n_sources, n_samples).
    w: Array
    #: The mean products of the band-passed warps with the warps, made Hermitian.
    gram: Array
    #: All shapes after the harmonic's band-pass, shape (2 * n_sources, n_samples).
    passed: Array


def regress(samples: Samples, filters: Array) -> Regression:
    """Regress the harmonic band on the shapes of the filters' outputs."""
    n = samples.n
    bank = samples.bank
    n_sources = len(filters)
    by_block = [
        (shapes(mix(filters, block.signals[1]), n), block.core)
        for block in samples.blocks
    ]
    w = np.hstack([padded[:, core] for padded, core in by_block])[:, samples.kept]
    passed = np.hstack([bank.passed(padded, n)[:, core] for padded, core in by_block])
    passed = passed[:, samples.kept]
    # What is subtracted gets band-passed, and must then leave no coherence with w.
    gram = mean_product(passed, w) + RIDGE * np.eye(len(w))
    cross = mean_product(samples.y, w).T
    whole = np.linalg.solve(gram.T, cross)
    gram = gram[:n_sources, :n_sources]
    plain = np.linalg.solve(gram.T, cross[:n_sources])
    rest = samples.y - whole.T.astype(np.complex64) @ passed
    hermitian_gram = (gram + gram.conj().T) / 2
    return Regression(whole, plain, rest, w[:n_sources], hermitian_gram, passed)


def assemble(
    recording: Recording,
    samples: Samples,
    frame: Frame,
    candidates: Found,
    alpha: float,
    least_share: float,
    n_fits: int = 1,
    known: SourceModel | None = None,
    share_of_fit: float = 1.0,
) -> SourceModel:
    """Fit the sources' harmonics at the channels, and keep partners out of them.

    The candidates' filters apply to the channels. Those with a p-value over ``alpha``
    become unlisted sources, which may be noise and so take no part in the tests.
    ``least_share`` and ``n_fits`` are as in ``fit_model``.

    ``known`` is a model of the same sources from other data. They then keep its order
    and its artefacts, and a partner that it has is kept whole even if these data cannot
    show it. ``share_of_fit`` is the share of the samples on which the filters were
    fitted that is in these data.
    """
    is_significant = candidates.pvalues <= alpha
    filters = candidates.filters[is_significant]
    unlisted_filters = candidates.filters[~is_significant]
    n = samples.n
    x = samples.x
    n_sources = len(filters)

    # Regress, and go to the dimensions in which the residual is white.
    fit = regress(samples, filters)
    s = mix(filters, x)
    noise = covariance(fit.rest)
    white = whitener(frame.to_y @ noise @ frame.to_y.T + 1e-5 * np.eye(len(frame.to_y)))
    to_y = white @ frame.to_y
    from_y = frame.from_y @ np.linalg.pinv(white)
    b = fit.plain @ to_y.T
    rest = mix(to_y, fit.rest)

    # Weigh a partner against a harmonic for each source.
    places = Places.of(
        recording, to_y, from_y, frame.from_x, filters, mean_product(rest, rest)
    )
    errors = samples.over_time.product_errors(rest, fit.w)
    cross = mean_product(s, x).real
    couplings = Couplings.of(
        samples, frame, places, s, filters * cross, b, fit.gram, errors, share_of_fit
    )
    mixes, log_bf_partner, log_bf_displaced, shares = judge(couplings)

    # Artefacts are recognised first, since they cannot have a partner.
    patterns = np.linalg.pinv(couplings.coherency.real) @ cross
    if known:
        artifacts = {kind: getattr(known, kind)[:n_sources] for kind in ARTIFACTS}
    else:
        tied = b.conj().astype(np.complex64) @ rest
        tied += np.vecdot(b, b).real[:, None] * fit.passed[:n_sources]
        artifacts = artifacts_of(recording, samples, s, tied, patterns)
    in_brain = ~np.any(list(artifacts.values()), axis=0)
    place_pvalues = np.exp(-np.maximum(log_bf_partner, 0))  # min(1, 1 / Bayes factor)
    # A partner's p-value is at least that of its source in the search.
    pvalues = np.maximum(place_pvalues, candidates.pvalues[is_significant])
    pvalues = np.where(in_brain, np.minimum(n_fits * pvalues, 1), 1)
    is_large = shares >= least_share  # in clear data, any flaw is significant
    coupled = (pvalues <= alpha) & is_large

    # Of the power outside a subspace, the share 1 - p stays in the data. So a partner
    # that just misses its test is mostly kept.
    kept_gain = np.sqrt((1 - place_pvalues) * np.minimum(shares / least_share, 1))
    # The heart and a line have no place in the head, so nothing of them is kept.
    kept_gain *= ~(artifacts["heart"] | artifacts["line"])
    if known:
        kept_gain = np.maximum(kept_gain, known.coupled[:n_sources])
    whole = fit.whole.reshape(2, n_sources, -1)
    b_inside = couplings.inside(b)
    outside = whole - couplings.inside(whole @ to_y.T) @ from_y.T
    kept_shares = np.linalg.solve(mixes.T, (mixes * kept_gain).T)
    kept = kept_shares @ outside
    partners = (mixes * coupled / np.diag(mixes)).T @ (b - b_inside)

    # A partner's weight is that of the unfiltered warp, and so overstates its power.
    power = np.sum(np.abs(to_y @ regression(samples.y, fit.w)) ** 2, axis=0)
    partner_power = np.vecdot(partners, partners).real * power / np.vecdot(b, b).real
    # Sources with a partner come first and artefacts last, each by falling power.
    order = np.arange(n_sources) if known else np.lexsort((-power, ~coupled, ~in_brain))
    white_patterns = patterns @ to_y.T
    own_coef = np.vecdot(white_patterns, b) / np.vecdot(white_patterns, white_patterns)
    displaced = (log_bf_displaced >= -np.log(alpha)) & (log_bf_partner < 0) & is_large
    by_source = {
        "filters": filters,
        "patterns": patterns,
        "partners": partners @ from_y.T,
        "own_coef": own_coef,
        "coupled": coupled,
        "pvalues": pvalues,
        "shares": shares,
        "coherence": np.sqrt(power / (1 + power)),
        "partner_coherence": np.sqrt(partner_power / (1 + partner_power)),
        "spaces": _padded(couplings.spaces) @ from_y.T,
        "displaced": displaced,
        "recurs": _recurs(couplings, rest, fit.w, mixes, coupled),
        "hidden": _hidden(couplings, in_brain, kept_gain) @ from_y.T,
    }
    by_source = {
        name: values[order] for name, values in (by_source | artifacts).items()
    }
    by_source = _with_unlisted(by_source, unlisted_filters, frame)
    kept_fields = np.pad(kept[:, order], ((0, 0), (0, len(unlisted_filters)), (0, 0)))

    # The fields to subtract come from a regression with the unlisted sources too.
    fit = regress(samples, by_source["filters"])
    fields = fit.whole.reshape(2, len(kept_fields[0]), -1)
    doubtful = fields - in_subspaces(fields, by_source["spaces"], to_y) - kept_fields
    doubtful[:, np.flatnonzero(~in_brain[order])] = 0
    return SourceModel(
        n=n,
        n_certain=n_sources,
        harmonics=np.vstack([*(fields - kept_fields)]),
        doubtful=np.vstack([*doubtful]),
        kept=np.vstack([*kept_fields]),
        kept_shares=np.pad(
            kept_shares[np.ix_(order, order)], (0, len(unlisted_filters))
        ),
        coef=local_coef(x, fit.rest, n),
        retained=_retained(samples),
        noise=noise,
        n_independent=samples.n_independent,
        pvalue=float(pvalues[is_large].min(initial=1)),
        **by_source,
    )


def _with_unlisted(
    by_source: dict[str, Any], filters: Array, frame: Frame
) -> dict[str, Any]:
    """Append rows for the unlisted sources, whose ``filters`` are given.

    Each gets a filter, a pattern that spans its subspace, a p-value of 1 and zeros.
    """
    n_listed = len(by_source["filters"])
    extended = {}
    for name, values in by_source.items():
        zeros = np.zeros((len(filters), *values.shape[1:]), values.dtype)
        extended[name] = np.concatenate([values, zeros])
    extended["filters"][n_listed:] = filters
    extended["pvalues"][n_listed:] = 1
    patterns = filters @ frame.from_x @ frame.from_x.T
    extended["patterns"][n_listed:] = patterns
    extended["spaces"][n_listed:, 0] = patterns
    return extended


def local_coef(x: Array, y: Array, n: int) -> Array:
    """Return each row's Harmoni coefficient: ``y`` regressed on ``x``'s warp."""
    products = [inner(high, warp(low, n)) for low, high in zip(x, y, strict=True)]
    return divide(np.array(products), inner(x, x).real)


def _retained(samples: Samples) -> Array:
    """Return the share of each channel's warp that the harmonic's band-pass retains."""
    n = samples.n
    sums = np.zeros((2, len(samples.x)))
    for block in samples.blocks:
        w = warp(block.signals[1], n)
        passed = samples.bank.passed(w, n)[:, block.core]
        w = w[:, block.core]
        sums += [inner(passed, w).real, inner(w, w).real]
    return divide(*sums)


def _hidden(couplings: Couplings, in_brain: Array, kept_gain: Array) -> Array:
    """Return the residual bias: fields whose squares add up to each harmonic's error.

    Activity that shows outside a source's subspace also has a part inside, which passes
    for the harmonic. The ratio of the two parts is taken to be that of the background's
    points. For an artefact, the error is instead the coupling that is left in the data.
    The result has shape (n_sources, n_fields, n_dimensions).
    """
    b = couplings.b
    points = couplings.places.points
    outside = b - couplings.inside(b)
    background_power = np.sum(points**2)
    fields = []
    for k, (axes, row) in enumerate(zip(couplings.axes, np.eye(len(b)), strict=True)):
        noise = couplings.variance(k, row) * (b.shape[1] - len(axes))
        _, singular_values, rotation = np.linalg.svd(
            points @ axes.T, full_matrices=False
        )
        outside_power = max(np.vdot(outside[k], outside[k]).real - noise, 0)
        gain = outside_power / max(
            background_power - singular_values @ singular_values,
            1e-9 * background_power,
        )
        inside = gain**0.5 * singular_values[:, None] * rotation @ axes
        left_in = kept_gain[k] * np.array([outside[k].real, outside[k].imag])
        fields.append(inside if in_brain[k] else left_in)
    return _padded(fields)


def _recurs(
    couplings: Couplings,
    rest: Array,
    w: Array,
    mixes: Array,
    coupled: Array,
) -> Array:
    """Mark the sources whose finding shows in both halves of the data.

    The finding is the field outside the subspace for a source with a partner, and the
    field inside for any other. Each half must show it along the field of the other
    half, at a one-sided level of 0.05.
    """
    b = couplings.b
    halves = []
    split = (np.array_split(signals, 2, axis=1) for signals in (rest, w))
    for half_rest, warps in zip(*split, strict=True):
        power = np.mean(np.abs(warps) ** 2, axis=1, keepdims=True)
        cross = mean_product(half_rest, warps).T
        fields = power * b + np.linalg.solve(couplings.gram.T, cross)
        inside = couplings.inside(fields)
        halves.append(np.where(coupled[:, None], mixes.T @ (fields - inside), inside))
    rows = np.where(coupled[:, None], mixes.T, np.eye(len(b)))
    noise = np.array([couplings.variance(k, row) for k, row in enumerate(rows)])
    larger_norm = np.linalg.norm(halves, axis=2).max(axis=0)
    return np.vecdot(*halves).real > special.ndtri(0.95) * larger_norm * np.sqrt(noise)


def _padded(matrices: list[Array]) -> Array:
    """Stack matrices, with rows of 0 after the shorter ones."""
    n_rows = max(map(len, matrices))
    return np.array(
        [np.pad(matrix, ((0, n_rows - len(matrix)), (0, 0))) for matrix in matrices]
    )
