"""A fundamental and a harmonic band, thinned, cleared of spikes and whitened."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from .._data.recording import Recording
from .._data.views import holding
from .._settings import (
    LEAST_DATA,
    LEAST_UNFITTED,
    PER_DIMENSION,
    SEARCHED,
    SPIKE,
    SPIKE_BY_RANK,
)
from .._signal.analytic import (
    covariance,
    divide,
    inner,
    mix,
    whitener,
    whitener_of_any_units,
)
from .._signal.bandpass import Block, FilterBank
from .._signal.blocks import Blocks
from .._utils.checks import check_memory
from .._utils.errors import InputError
from .._utils.messages import advice
from .._utils.types import Array, Band


def seconds_needed(fundamental: Band, n_sources: int = 0) -> float:
    """Return the least clean data for a fit, or for a model's sources."""
    least = max(LEAST_DATA, PER_DIMENSION * 2 * n_sources)  # each has two shapes
    return least / (fundamental[1] - fundamental[0])


def require_data(recording: Recording, fundamental: Band, n_sources: int = 0) -> None:
    """Refuse a recording that is shorter than that."""
    width = fundamental[1] - fundamental[0]
    least = seconds_needed(fundamental, n_sources)
    if recording.duration + 1 / width < least:
        raise InputError(
            f"Too little clean data for the spatial correction: a {width:.3g} Hz "
            f"band needs {least:.3g} s, but there are "
            f"{recording.duration:.3g} s. Use more data, or the weaker "
            + advice("correction='harmoni'.", "--correction harmoni.")
        )


@dataclass(frozen=True)
class Samples:
    """Two analytic bands of all channels, in units of the recording's scale."""

    bank: FilterBank
    n: int
    #: The fundamental with the margins that filtering its warp needs.
    blocks: list[Block]
    #: How many of the blocks' core samples each span has, and which of them are in
    #: ``x`` and ``y``.
    lengths: list[int]
    kept: Array
    x: Array
    y: Array
    #: Takes channels to the dimensions that the data have, and are long enough for.
    basis: Array
    #: The blocks of time that give sampling errors.
    over_time: Blocks
    n_independent: float
    #: By channel: the coherence of the two bands that the spikes alone could give.
    by_spikes: Array

    @classmethod
    def of(cls, recording: Recording, bands: Mapping[int, Band], n: int) -> "Samples":
        """Filter the recording, less any evoked response."""
        width, upper = (bands[k][1] - bands[k][0] for k in (1, n))
        n_independent = recording.duration * width
        require_data(recording, bands[1])
        most = max(2, int(n_independent / PER_DIMENSION))
        n_dimensions = min(most, len(recording.names))
        check_memory(  # the test for partners holds two matrices for each source
            40 * len(recording.names) ** 2 + 16 * SEARCHED * n_dimensions**2,
            f"The covariance of {len(recording.names):,} signals",
            "Reduce sources to labels with label_time_courses, or use "
            "correction='harmoni'.",
        )
        # The search magnifies rounding, so every caller gets the very same samples.
        own = {k: bands[k] for k in (1, n)}
        recording = holding(recording.induced(), own, watch=False)
        detuning = abs(np.mean(bands[n]) - n * np.mean(bands[1]))
        rate = max((n + 2) * width, 2.5 * upper) + 2 * detuning
        step = recording.step_for(rate)
        rate = recording.sfreq / step
        recording.check_room(step, 80)
        bank = FilterBank(recording.sfreq, own, bands[1], step, linear=True)
        blocks = list(recording.blocks(bank))
        lengths = [bank.n_samples(len(span)) for span in recording.spans]
        del recording  # the bands that it holds are large
        x, y = (np.hstack([b.signals[k][:, b.core] for b in blocks]) for k in own)
        blocks = [replace(block, signals={1: block.signals[1]}) for block in blocks]
        basis = _basis(x, y, most)
        kept = ~spikes(mix(basis, y), round(rate / width))
        by_spikes = np.sqrt(_share_in(x, ~kept) * _share_in(y, ~kept))
        kept &= np.hstack([block.weights > 0 for block in blocks])
        if not kept.all():
            x, y = (np.compress(kept, band, axis=1) for band in (x, y))
            basis = _basis(x, y, len(basis))
        return cls(
            bank,
            n,
            blocks,
            lengths,
            kept,
            x,
            y,
            basis,
            Blocks.over(x.shape[1], rate / width),
            kept.sum() / rate * width,
            by_spikes,
        )

    @property
    def n_searched(self) -> int:
        """The most sources, and the dimensions in which their filters move."""
        by_data = int(self.n_independent / PER_DIMENSION / 2)  # each has two shapes
        return min(len(self.basis), SEARCHED, by_data)

    def unfitted(self, n_dimensions: int, n_shapes: int) -> float:
        """Return the share of the noise that a whitening and a regression leave."""
        fitted = (n_dimensions / 2 + n_shapes) / self.n_independent
        return max(1 - fitted, LEAST_UNFITTED)


@dataclass(frozen=True)
class Frame:
    """The ways between the channels and the search's whitened dimensions."""

    to_x: Array
    to_y: Array
    #: Take a pattern from the dimensions of ``x``, and of ``y``, to the channels.
    from_x: Array
    from_y: Array

    @classmethod
    def of(cls, samples: Samples) -> "Frame":
        """Whiten both bands."""
        basis = samples.basis
        cov_x = covariance(samples.x)
        cov_y = covariance(samples.y)
        to_x, to_y = (whitener(basis @ c @ basis.T) @ basis for c in (cov_x, cov_y))
        # As in SSD, rhythms come first: their band stands highest over the other one.
        to_x = np.linalg.svd(to_y @ cov_x @ to_x.T)[2] @ to_x
        return cls(to_x, to_y, cov_x @ to_x.T, cov_y @ to_y.T)


def _share_in(band: Array, chosen: Array) -> Array:
    """Return the share of each channel's power that some samples hold."""
    part = band[:, chosen]
    return divide(inner(part, part).real, inner(band, band).real)


def _basis(x: Array, y: Array, most: int) -> Array:
    """Return the strongest dimensions of both bands, whatever the channels' units."""
    cov = np.sum([part / np.trace(part) for part in map(covariance, (x, y))], axis=0)
    return whitener_of_any_units(cov)[:most]


def spikes(y: Array, reach: int) -> Array:
    """Return the samples around those with far more power than the others.

    One of them would otherwise be fitted as sources of its own. Spikes must not hide by
    inflating the variance, so it is measured by medians, along the axes of kurtosis.
    """
    z = mix(white := whitener(covariance(y)), y)
    z *= np.sqrt(np.sum(np.abs(z) ** 2, axis=0))
    axes = np.linalg.eigh(covariance(z))[1]
    del z
    power = np.abs(mix(axes.T @ white, y)) ** 2
    medians = np.median(power[:, :: max(1, reach // 2)], axis=1) + np.float32(1e-20)
    return around_spikes(1 / medians @ power, len(white), reach)


def around_spikes(power: Array, rank: int, reach: int) -> Array:
    """Return the samples around those at which a whitened band has too much power."""
    # The fewer the dimensions, the more the power varies with ordinary bursts.
    beyond = power > (SPIKE + SPIKE_BY_RANK / rank) * np.median(power)
    around = ndimage.maximum_filter1d(beyond, 2 * reach + 1)
    return around if around.mean() < 0.5 else beyond
