"""The fitted sources of one harmonic, and what they take out of a band."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from .._mne.messages import logger, progress, warn
from .._mne.recording import Recording
from .._signal.bandpass import FilterBank
from .._signal.phase import divide, inner, warp
from .._signal.spatial import covariance, mix, whitener
from .._signal.threads import one_thread
from .._signal.types import Array, Band
from ._partners import Split, split_sources
from ._samples import Samples
from ._search import RIDGE, Found, Search, mean_product, regression

#: Real patterns are never exact, so a partner must hold this share of a coupling.
LEAST_SHARE = 0.1


def shapes(s: Array, n: int) -> Array:
    """Return the warps of sources of unit power, and then their steeper forms.

    Between them they fit a harmonic that grows as anything from its rhythm's
    amplitude to the square of it, yet neither grows faster than a spike does.
    """
    w, size = warp(s, n), np.abs(s)
    return np.vstack([w, w * (size / (size + 2) * 8 - 3)])


@dataclass(frozen=True)
class SourceModel:
    """Sources by channels, in the data's units. Sources have unit power."""

    n: int
    filters: Array
    patterns: Array
    #: What is subtracted for each of the sources' ``shapes``.
    harmonics: Array
    #: What stays of each source's coupling; 0 without a partner.
    partners: Array
    #: Harmoni's coefficient for what the sources leave in each channel.
    coef: Array
    #: By source: the harmonic relative to its rhythm, and the partner's test.
    own_coef: Array
    coupled: Array
    pvalues: Array
    shares: Array
    #: The coherence with the harmonic band, and with its part outside the own space.
    coherence: Array
    partner_coherence: Array
    #: Each source's own space, (n_sources, n_patterns, n_channels), padded with 0.
    spaces: Array
    #: The covariance of the harmonic band's rest, and how many samples that is worth.
    noise: Array
    n_independent: float

    def __len__(self) -> int:
        return len(self.filters)

    def in_units(self, scale: Array) -> "SourceModel":
        """Convert from units of ``scale``; signs make each pattern's peak positive."""
        units = np.where(np.isfinite(scale), scale, 0)
        patterns = self.patterns * units
        peaks = np.take_along_axis(patterns, np.abs(patterns).argmax(1)[:, None], 1)
        signs = np.sign(peaks)
        turns = signs**self.n
        return replace(
            self,
            filters=signs * self.filters / scale,
            patterns=signs * patterns,
            harmonics=np.vstack([turns, turns]) * self.harmonics * units,
            partners=turns * self.partners * units,
            own_coef=(turns * signs)[:, 0] * self.own_coef,
            spaces=self.spaces * units,
            noise=self.noise * np.outer(units, units),
        )

    def predict(self, x: Array, bank: FilterBank, scale: Array) -> Array:
        """Return the harmonics in a block's band; all is in units of ``scale``."""
        s = mix(self.filters * np.where(np.isfinite(scale), scale, 0), x)
        passed = bank.passed(shapes(s, self.n), self.n)
        return (self.harmonics / scale).T.astype(np.complex64) @ passed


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
    samples = Samples.of(recording, bands, n)
    rng = np.random.default_rng(0) if rng is None else rng
    with one_thread(), progress(1, "Finding sources") as bar:
        search, frame = _whitened(samples)
        # How many rounds it takes is not known; each gets a share of what is left.
        found = search.run(
            alpha, frame.to_channels, rng, lambda: bar.update((1 - bar.n) / 4)
        )
        search, rest, white = search.whitened(found.filters)
        frame = replace(frame, to_y=white @ frame.to_y)
        splits = split_sources(search, rest, found, frame.view) if len(found) else []
        model = _assemble(samples, frame, found, splits, alpha, least_share)
    model = model.in_units(recording.scale)
    if not len(model):
        warn(
            f"Found no source of harmonic {n} beyond chance in "
            f"{recording.duration:.3g} s of clean data, so the result is Harmoni's."
        )
    logger.info(
        f"Sources of harmonic {n}: {len(model)}, with a partner: {model.coupled.sum()}. "
        f"The fit left out {1 - samples.kept.mean():.1%} of the data as spikes."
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
    return Search(x, y, carry, samples.n, samples.starts, samples.n_independent), frame


def _regress(samples: Samples, filters: Array) -> tuple[Array, Array, Array]:
    """Return the channels' weights on all shapes and on the warps alone, and the rest."""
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


def _assemble(
    samples: Samples,
    frame: _Frame,
    found: Found,
    splits: list[Split],
    alpha: float,
    least_share: float,
) -> SourceModel:
    """Fit the sources' harmonics at the channels, and keep partners out of them."""
    count, to_y = len(found), frame.to_y
    filters = found.filters @ frame.to_x
    harmonics, plain, rest = _regress(samples, filters)
    x = samples.x
    coef = divide(inner(rest, warp(x, samples.n)), inner(x, x).real)

    shares = np.array([split.share for split in splits])
    pvalues = count * np.array([split.pvalue for split in splits])
    pvalues = np.minimum(np.maximum(pvalues, found.pvalues), 1)
    coupled = (pvalues <= alpha) & (shares >= least_share)
    patterns, partners = np.zeros(plain.shape), np.zeros_like(plain)
    own_coef = np.zeros(count, complex)
    spaces = np.zeros((count, max((len(s.own) for s in splits), default=0), len(x)))
    for k, split in enumerate(splits):
        space = spaces[k, : len(split.own)] = split.own @ frame.to_channels.T
        # Regressing on coherent sources together keeps their patterns apart.
        place = split.kin[:k].sum()
        patterns[k] = (
            frame.to_channels @ np.linalg.pinv(found.filters[split.kin])[:, place]
        )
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
    order = np.lexsort((-power, ~coupled))
    return SourceModel(
        samples.n,
        filters[order],
        patterns[order],
        harmonics[np.r_[order, order + count]],
        partners[order],
        coef,
        own_coef[order],
        coupled[order],
        pvalues[order],
        shares[order],
        np.sqrt(power / (1 + power))[order],
        np.sqrt(beyond / (1 + beyond))[order],
        spaces[order],
        covariance(rest),
        samples.n_independent,
    )
