"""From a recording to its sources: sample, search, test, and regress."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from .._recording.own_harmonics import fit_coef
from .._recording.recording import Recording
from .._signal.phase import divide, inner, warp
from .._signal.spatial import covariance, mix, whitener
from .._utils.messages import logger, progress, warn
from .._utils.threads import one_thread
from .._utils.types import Array, Band
from ._explained import RIDGE, mean_product, regression
from ._model import SourceModel, shapes
from ._partners import Split, Verdicts, find_partners
from ._samples import Samples
from ._search import Search

#: Real patterns are never exact, so a partner must hold this share of a coupling.
LEAST_SHARE = 0.05
ENOUGH = 400  # independent samples, which is duration times bandwidth


def fit_sources(
    recording: Recording,
    bands: Mapping[int, Band],
    n: int,
    alpha: float = 0.05,
    least_share: float = LEAST_SHARE,
    rng: np.random.Generator | None = None,
) -> SourceModel:
    """Find the sources of harmonic ``n``; warn if there is none."""
    if recording.flat.all():
        raise ValueError("All channels are flat.")
    samples = Samples.of(recording.induced(), bands, n)
    rng = np.random.default_rng(0) if rng is None else rng
    with one_thread(), progress(1, "Finding sources") as bar:
        search, frame = _whitened(samples)
        options = search.start_options(frame.to_channels, rng)
        # How many rounds it takes is not known; each gets a share of what is left.
        found = search.run(options, alpha, lambda: bar.update((1 - bar.n) / 4))
        verdicts = find_partners(search, found, options, frame.view, alpha, least_share)
        del search  # its copies of the bands are the largest things in memory
        model = _assemble(samples, frame, verdicts, alpha)
    model = model.in_units(recording.scale)
    if not len(model):
        own = {k: bands[k] for k in (1, n)}
        model = replace(model, coef=fit_coef(recording, own)[n])
        warn(
            f"Found no source of harmonic {n} beyond chance in "
            f"{recording.duration:.3g} s of clean data, so the result is Harmoni's."
        )
    elif samples.n_independent < ENOUGH:
        needed = ENOUGH / (bands[1][1] - bands[1][0])
        logger.warning(
            f"{recording.duration:.3g} s are little data for the spatial correction; "
            f"these bands want {needed:.3g} s. Weak sources stay in, and genuine "
            "coupling often goes with the harmonics."
        )
    logger.info(
        f"Sources of harmonic {n}: {model.n_certain}, with a partner: "
        f"{model.coupled.sum()}. The fit used "
        f"{samples.n_independent / (bands[1][1] - bands[1][0]):.0f} s, without spikes."
    )
    return model


@dataclass(frozen=True)
class _Frame:
    """The ways between the channels and the search's whitened dimensions."""

    to_x: Array
    to_y: Array
    #: Takes a pattern from the dimensions of ``x`` to the channels.
    to_channels: Array
    #: Each channel's amplitude in the harmonic band.
    sizes: Array

    @property
    def view(self) -> Array:
        """Takes a pattern from the dimensions of ``y`` to channels of equal power."""
        return np.linalg.pinv(self.to_y * self.sizes)


def _whitened(samples: Samples) -> tuple[Search, _Frame]:
    basis, cov_x, cov_y = samples.basis, covariance(samples.x), covariance(samples.y)
    to_x, to_y = (whitener(basis @ cov @ basis.T) @ basis for cov in (cov_x, cov_y))
    # As in SSD, rhythms come first: their band stands highest over the other one.
    to_x = np.linalg.svd(to_y @ cov_x @ to_x.T)[2] @ to_x
    frame = _Frame(to_x, to_y, cov_x @ to_x.T, np.sqrt(np.diag(cov_y)))
    x, y, carry = mix(to_x, samples.x), mix(to_y, samples.y), to_y @ frame.to_channels
    return Search(
        x, y, carry, samples.n, samples.stretches, samples.n_independent
    ), frame


def _regress(samples: Samples, filters: Array) -> tuple[Array, Array, Array]:
    """Return the channels' weights on all shapes, on the warps alone, and the rest."""
    n, bank, count = samples.n, samples.bank, len(filters)
    parts = [(shapes(mix(filters, b.signals[1]), n), b.core) for b in samples.blocks]
    w = np.hstack([part[:, core] for part, core in parts])[:, samples.kept]
    passed = np.hstack([bank.passed(part, n)[:, core] for part, core in parts])
    passed = passed[:, samples.kept]
    # What is subtracted gets band-passed, and must then leave no coherence with w.
    gram = (mean_product(passed, w) + RIDGE * np.eye(len(w))).T
    cross = mean_product(samples.y, w).T
    whole = np.linalg.solve(gram, cross)
    plain = np.linalg.solve(gram[:count, :count], cross[:count])
    return whole, plain, samples.y - whole.T.astype(np.complex64) @ passed


def _own_pattern(split: Split, k: int, weights: Array) -> Array:
    """Return a source's pattern, given its harmonic's weights on the own space.

    The regression on a source also holds the fields of those that are coherent with
    it. Its harmonic does not, so that tells them apart, if it is strong enough.
    """
    regressed = split.own[split.kin[:k].sum()]
    if split.kin.sum() == 1 or split.share > 0.5:
        return regressed
    field = weights @ split.own
    field = (field * np.exp(-0.5j * np.angle(field @ field))).real
    gain = field @ regressed
    return field / gain if abs(gain) > 0.5 * np.linalg.norm(field) else regressed


def _assemble(
    samples: Samples, frame: _Frame, verdicts: Verdicts, alpha: float
) -> SourceModel:
    """Fit the sources' harmonics at the channels, and keep partners out of them."""
    found, splits, coupled = verdicts.found, verdicts.splits, verdicts.coupled
    count, to_y = len(found), verdicts.white @ frame.to_y
    filters = found.filters @ frame.to_x
    harmonics, plain, rest = _regress(samples, filters)
    x = samples.x
    local = [inner(y, warp(row, samples.n)) for row, y in zip(x, rest, strict=True)]
    coef = divide(np.array(local), inner(x, x).real)

    certain = coupled | (found.pvalues <= alpha)
    patterns, partners = np.zeros(plain.shape), np.zeros_like(plain)
    own_coef = np.zeros(count, complex)
    spaces = np.zeros((count, max((len(s.own) for s in splits), default=0), len(x)))
    for k, split in enumerate(splits):
        space = spaces[k, : len(split.own)] = split.own @ frame.to_channels.T
        weights = split.weights @ to_y @ plain[k]
        patterns[k] = _own_pattern(split, k, weights) @ frame.to_channels.T
        own = (split.weights @ to_y).T @ space
        seen = to_y @ patterns[k]
        own_coef[k] = seen @ to_y @ (plain[k] @ own) / (seen @ seen)
        if coupled[k]:
            harmonics[k::count] = harmonics[k::count] @ own
            partners[k] = plain[k] - plain[k] @ own

    w = warp(mix(filters, x), samples.n)
    # A partner's weight is that of the unfiltered warp, and so overstates its power.
    power = np.sum(np.abs(regression(mix(to_y, samples.y), w)) ** 2, axis=0)
    whole, beyond = (np.sum(np.abs(p @ to_y.T) ** 2, axis=1) for p in (plain, partners))
    beyond *= power / whole
    order = np.lexsort((-power, ~coupled, ~certain))
    return SourceModel(
        samples.n,
        int(certain.sum()),
        filters[order],
        patterns[order],
        harmonics[np.r_[order, order + count]],
        partners[order],
        coef,
        own_coef[order],
        coupled[order],
        verdicts.pvalues[order],
        verdicts.shares[order],
        np.sqrt(power / (1 + power))[order],
        np.sqrt(beyond / (1 + beyond))[order],
        spaces[order],
        covariance(rest),
        samples.n_independent,
    )
