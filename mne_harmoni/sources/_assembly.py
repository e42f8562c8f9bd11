"""From the sources' filters to a model: what each one is, and what is subtracted."""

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
    """The harmonic band on the sources' shapes."""

    #: The channels' weights on all shapes, and on the warps alone.
    whole: Array
    plain: Array
    rest: Array
    #: The warps, and their products once one side is band-passed.
    w: Array
    gram: Array
    #: All shapes, band-passed.
    passed: Array


def regress(samples: Samples, filters: Array) -> Regression:
    """Regress the harmonic band on the shapes of some filters' outputs."""
    n, bank, count = samples.n, samples.bank, len(filters)
    parts = [(shapes(mix(filters, b.signals[1]), n), b.core) for b in samples.blocks]
    w = np.hstack([part[:, core] for part, core in parts])[:, samples.kept]
    passed = np.hstack([bank.passed(part, n)[:, core] for part, core in parts])
    passed = passed[:, samples.kept]
    # What is subtracted gets band-passed, and must then leave no coherence with w.
    gram = mean_product(passed, w) + RIDGE * np.eye(len(w))
    cross = mean_product(samples.y, w).T
    whole, gram = np.linalg.solve(gram.T, cross), gram[:count, :count]
    plain = np.linalg.solve(gram.T, cross[:count])
    rest = samples.y - whole.T.astype(np.complex64) @ passed
    return Regression(whole, plain, rest, w[:count], (gram + gram.conj().T) / 2, passed)


def assemble(
    recording: Recording,
    samples: Samples,
    frame: Frame,
    found: Found,
    alpha: float,
    least_share: float,
    n_fits: int = 1,
    known: SourceModel | None = None,
    share_of_fit: float = 1.0,
) -> SourceModel:
    """Fit the sources' harmonics at the channels, and keep partners out of them.

    The filters are on the channels. Unlisted sources may be noise, so they have no say
    in what the others are. Sources that are ``known`` from other data keep their order,
    are artefacts as there, and lose nothing of a partner that these data cannot show.
    """
    certain = found.pvalues <= alpha
    filters, weak = found.filters[certain], found.filters[~certain]
    n, x, count = samples.n, samples.x, len(filters)
    fit, s = regress(samples, filters), mix(filters, x)
    noise = covariance(fit.rest)
    white = whitener(frame.to_y @ noise @ frame.to_y.T + 1e-5 * np.eye(len(frame.to_y)))
    to_y, from_y = white @ frame.to_y, frame.from_y @ np.linalg.pinv(white)
    b, rest = fit.plain @ to_y.T, mix(to_y, fit.rest)
    places = Places.of(
        recording, to_y, from_y, frame.from_x, filters, mean_product(rest, rest)
    )
    errors = samples.over_time.product_errors(rest, fit.w)
    cross = mean_product(s, x).real
    couplings = Couplings.of(
        samples, frame, places, s, filters * cross, b, fit.gram, errors, share_of_fit
    )
    mixes, partner, displaced, shares = judge(couplings)

    patterns = np.linalg.pinv(couplings.coherency.real) @ cross
    if known:
        marks = {kind: getattr(known, kind)[:count] for kind in ARTIFACTS}
    else:
        tied = b.conj().astype(np.complex64) @ rest
        tied += np.vecdot(b, b).real[:, None] * fit.passed[:count]
        marks = artifacts_of(recording, samples, s, tied, patterns)
    brain = ~np.any(list(marks.values()), axis=0)
    by_place = np.exp(-np.maximum(partner, 0))
    # A partner is no surer than its source.
    pvalues = np.maximum(by_place, found.pvalues[certain])
    pvalues = np.where(brain, np.minimum(n_fits * pvalues, 1), 1)
    is_large = shares >= least_share  # in clear data, any flaw is significant
    coupled = (pvalues <= alpha) & is_large

    # Of the power outside, the share 1 - p stays, so a near miss is mostly kept.
    keep = np.sqrt((1 - by_place) * np.minimum(shares / least_share, 1))
    # The heart and a line have no place in the head, so all that is tied to them goes.
    keep *= ~(marks["heart"] | marks["line"])
    if known:
        keep = np.maximum(keep, known.coupled[:count])
    whole, own = fit.whole.reshape(2, count, -1), couplings.inside(b)
    outside = whole - couplings.inside(whole @ to_y.T) @ from_y.T
    kept_shares = np.linalg.solve(mixes.T, (mixes * keep).T)
    kept = kept_shares @ outside
    partners = (mixes * coupled / np.diag(mixes)).T @ (b - own)

    # A partner's weight is that of the unfiltered warp, and so overstates its power.
    power = np.sum(np.abs(to_y @ regression(samples.y, fit.w)) ** 2, axis=0)
    beyond = np.vecdot(partners, partners).real * power / np.vecdot(b, b).real
    order = np.arange(count) if known else np.lexsort((-power, ~coupled, ~brain))
    seen = patterns @ to_y.T
    by_source = {
        "filters": filters,
        "patterns": patterns,
        "partners": partners @ from_y.T,
        "own_coef": np.vecdot(seen, b) / np.vecdot(seen, seen),
        "coupled": coupled,
        "pvalues": pvalues,
        "shares": shares,
        "coherence": np.sqrt(power / (1 + power)),
        "partner_coherence": np.sqrt(beyond / (1 + beyond)),
        "spaces": _padded(couplings.spaces) @ from_y.T,
        "displaced": (displaced >= -np.log(alpha)) & (partner < 0) & is_large,
        "recurs": _recurs(couplings, rest, fit.w, mixes, coupled),
        "hidden": _hidden(couplings, brain, keep) @ from_y.T,
    }
    by_source = {name: values[order] for name, values in (by_source | marks).items()}
    by_source = _with_unlisted(by_source, weak, frame)
    stays = np.pad(kept[:, order], ((0, 0), (0, len(weak)), (0, 0)))

    fit = regress(samples, by_source["filters"])
    fields = fit.whole.reshape(2, len(stays[0]), -1)
    doubtful = fields - in_subspaces(fields, by_source["spaces"], to_y) - stays
    doubtful[:, np.flatnonzero(~brain[order])] = 0
    return SourceModel(
        n=n,
        n_certain=count,
        harmonics=np.vstack([*(fields - stays)]),
        doubtful=np.vstack([*doubtful]),
        kept=np.vstack([*stays]),
        kept_shares=np.pad(kept_shares[np.ix_(order, order)], (0, len(weak))),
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
    """Add rows for the unlisted sources, which have a pattern and no finding."""
    count = len(by_source["filters"])
    out = {
        name: np.concatenate([own, np.zeros((len(filters), *own.shape[1:]), own.dtype)])
        for name, own in by_source.items()
    }
    out["filters"][count:], out["pvalues"][count:] = filters, 1
    patterns = filters @ frame.from_x @ frame.from_x.T
    out["patterns"][count:] = out["spaces"][count:, 0] = patterns
    return out


def local_coef(x: Array, y: Array, n: int) -> Array:
    """Return each row's projection of ``y`` on the warp of ``x``."""
    local = [inner(high, warp(low, n)) for low, high in zip(x, y, strict=True)]
    return divide(np.array(local), inner(x, x).real)


def _retained(samples: Samples) -> Array:
    """Return by channel the weight of its warp in the same once that is band-passed."""
    n, sums = samples.n, np.zeros((2, len(samples.x)))
    for block in samples.blocks:
        w = warp(block.signals[1], n)
        passed, w = samples.bank.passed(w, n)[:, block.core], w[:, block.core]
        sums += [inner(passed, w).real, inner(w, w).real]
    return divide(*sums)


def _hidden(couplings: Couplings, brain: Array, keep: Array) -> Array:
    """Return fields whose squares add up to the error of each source's harmonic.

    Whatever shows outside a subspace also has a part inside, which passes for the
    harmonic. The two parts are taken to compare as those of the background's points do.
    What stays of an artefact's coupling is an error too.
    """
    b, points, fields = couplings.b, couplings.places.points, []
    outside, whole = b - couplings.inside(b), np.sum(points**2)
    for k, (axes, row) in enumerate(zip(couplings.axes, np.eye(len(b)), strict=True)):
        noise = couplings.variance(k, row) * (b.shape[1] - len(axes))
        _, sizes, turn = np.linalg.svd(points @ axes.T, full_matrices=False)
        beyond = max(np.vdot(outside[k], outside[k]).real - noise, 0)
        gain = beyond / max(whole - sizes @ sizes, 1e-9 * whole)
        inside = gain**0.5 * sizes[:, None] * turn @ axes
        stays = keep[k] * np.array([outside[k].real, outside[k].imag])
        fields.append(inside if brain[k] else stays)
    return _padded(fields)


def _recurs(
    couplings: Couplings,
    rest: Array,
    w: Array,
    mixes: Array,
    coupled: Array,
) -> Array:
    """Mark the findings that each half shows along the pattern that the other gives.

    That is a partner's part outside the subspace, and a harmonic's part inside.
    """
    b, halves = couplings.b, []
    parts = (np.array_split(one, 2, axis=1) for one in (rest, w))
    for part, warps in zip(*parts, strict=True):
        active = np.mean(np.abs(warps) ** 2, axis=1, keepdims=True)
        cross = mean_product(part, warps).T
        whole = active * b + np.linalg.solve(couplings.gram.T, cross)
        own = couplings.inside(whole)
        halves.append(np.where(coupled[:, None], mixes.T @ (whole - own), own))
    rows = np.where(coupled[:, None], mixes.T, np.eye(len(b)))
    noise = np.array([couplings.variance(k, row) for k, row in enumerate(rows)])
    longer = np.linalg.norm(halves, axis=2).max(axis=0)
    return np.vecdot(*halves).real > special.ndtri(0.95) * longer * np.sqrt(noise)


def _padded(parts: list[Array]) -> Array:
    """Stack matrices, with rows of 0 after the shorter ones."""
    most = max(map(len, parts))
    return np.array([np.pad(part, ((0, most - len(part)), (0, 0))) for part in parts])
