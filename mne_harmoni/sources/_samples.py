"""The fit's input: two bands that are decimated, cleared of spikes and whitened.

See "The data" in doc/methods.rst.
"""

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
    """Return the seconds of clean data that a fit needs, or a model's sources."""
    # Each source has two shapes, and so two regressors.
    n_independent = max(LEAST_DATA, PER_DIMENSION * 2 * n_sources)
    return n_independent / (fundamental[1] - fundamental[0])


def require_data(recording: Recording, fundamental: Band, n_sources: int = 0) -> None:
    """Raise if a recording is shorter than ``seconds_needed``."""
    width = fundamental[1] - fundamental[0]
    needed = seconds_needed(fundamental, n_sources)
    if recording.duration + 1 / width < needed:
        raise InputError(
            f"Too little clean data for the spatial correction: a {width:.3g} Hz "
            f"band needs {needed:.3g} s, but there are "
            f"{recording.duration:.3g} s. Use more data, or the weaker "
            + advice("correction='harmoni'.", "--correction harmoni.")
        )


@dataclass(frozen=True)
class Samples:
    """The analytic fundamental and harmonic band, in units of the recording's scale."""

    bank: FilterBank
    n: int
    #: The fundamental, with the margins that are needed to band-pass its warp.
    blocks: list[Block]
    #: The number of decimated samples in each span, without margins.
    lengths: list[int]
    #: Marks those samples that are in ``x`` and ``y``.
    kept: Array
    #: The fundamental, (n_channels, n_samples).
    x: Array
    #: The harmonic band, (n_channels, n_samples).
    y: Array
    #: Takes the channels to the data's strongest dimensions, as many as their rank and
    #: length allow, (n_dimensions, n_channels).
    basis: Array
    #: The blocks of time that give sampling errors.
    over_time: Blocks
    #: The number of independent samples: the kept duration times the bandwidth.
    n_independent: float
    #: By channel: the coherence of the two bands that the spikes alone could give.
    by_spikes: Array

    @classmethod
    def of(cls, recording: Recording, bands: Mapping[int, Band], n: int) -> "Samples":
        """Band-pass a recording for the harmonic ``n``, without any evoked response."""
        width, harmonic_width = (bands[k][1] - bands[k][0] for k in (1, n))
        n_independent = recording.duration * width
        require_data(recording, bands[1])
        max_dimensions = max(2, int(n_independent / PER_DIMENSION))
        n_dimensions = min(max_dimensions, len(recording.names))
        check_memory(  # the test for partners holds two matrices for each source
            40 * len(recording.names) ** 2 + 16 * SEARCHED * n_dimensions**2,
            f"The covariance of {len(recording.names):,} signals",
            "Reduce sources to labels with label_time_courses, or use "
            "correction='harmoni'.",
        )
        # The search magnifies rounding errors, so every caller must get exactly the
        # same samples.
        two_bands = {k: bands[k] for k in (1, n)}
        recording = holding(recording.induced(), two_bands, watch=False)
        # The decimated rate must hold the warp, which is wider than its fundamental,
        # and the harmonic band, which may lie off the multiple.
        detuning = abs(np.mean(bands[n]) - n * np.mean(bands[1]))
        rate = max((n + 2) * width, 2.5 * harmonic_width) + 2 * detuning
        step = recording.step_for(rate)
        rate = recording.sfreq / step
        recording.check_room(step, 80)
        bank = FilterBank(recording.sfreq, two_bands, bands[1], step, linear=True)
        blocks = list(recording.blocks(bank))
        lengths = [bank.n_samples(len(span)) for span in recording.spans]
        del recording  # the bands that it holds are large
        x, y = (
            np.hstack([block.signals[k][:, block.core] for block in blocks])
            for k in two_bands
        )
        blocks = [replace(block, signals={1: block.signals[1]}) for block in blocks]
        basis = _basis(x, y, max_dimensions)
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
        """The most sources, and the number of dimensions in which filters may move."""
        # Each source has two shapes, and so two regressors.
        by_data = int(self.n_independent / PER_DIMENSION / 2)
        return min(len(self.basis), SEARCHED, by_data)

    def unfitted(self, n_dimensions: int, n_shapes: int) -> float:
        """Return the share of the noise that a whitening and a regression leave."""
        fitted = (n_dimensions / 2 + n_shapes) / self.n_independent
        return max(1 - fitted, LEAST_UNFITTED)


@dataclass(frozen=True)
class Frame:
    """The maps between the channels and the search's whitened dimensions."""

    #: Whiten the fundamental and the harmonic band, (n_dimensions, n_channels).
    to_x: Array
    to_y: Array
    #: Take a pattern from either band's dimensions back to the channels.
    from_x: Array
    from_y: Array

    @classmethod
    def of(cls, samples: Samples) -> "Frame":
        """Whiten both bands."""
        basis = samples.basis
        cov_x = covariance(samples.x)
        cov_y = covariance(samples.y)
        to_x, to_y = (whitener(basis @ cov @ basis.T) @ basis for cov in (cov_x, cov_y))
        # As in SSD, sort the dimensions by how far the fundamental stands over the
        # harmonic band, so that rhythms come first.
        to_x = np.linalg.svd(to_y @ cov_x @ to_x.T)[2] @ to_x
        return cls(to_x, to_y, cov_x @ to_x.T, cov_y @ to_y.T)


def _share_in(band: Array, chosen: Array) -> Array:
    """Return the share of each channel's power that the ``chosen`` samples hold."""
    selected = band[:, chosen]
    return divide(inner(selected, selected).real, inner(band, band).real)


def _basis(x: Array, y: Array, max_dimensions: int) -> Array:
    """Return the strongest dimensions of both bands, whatever the channels' units."""
    cov = np.sum(
        [band_cov / np.trace(band_cov) for band_cov in map(covariance, (x, y))], axis=0
    )
    return whitener_of_any_units(cov)[:max_dimensions]


def spikes(y: Array, reach: int) -> Array:
    """Return a mask of the samples within ``reach`` samples of a spike in ``y``.

    A spike would otherwise be fitted as sources of its own. It must not hide by
    inflating the variance, so the power is compared with medians, along the axes of
    kurtosis.
    """
    white = whitener(covariance(y))
    # With each sample weighted by its norm, the covariance holds fourth moments.
    weighted = mix(white, y)
    weighted *= np.sqrt(np.sum(np.abs(weighted) ** 2, axis=0))
    axes = np.linalg.eigh(covariance(weighted))[1]
    del weighted
    power = np.abs(mix(axes.T @ white, y)) ** 2
    medians = np.median(power[:, :: max(1, reach // 2)], axis=1) + np.float32(1e-20)
    return around_spikes(1 / medians @ power, len(white), reach)


def around_spikes(power: Array, rank: int, reach: int) -> Array:
    """Return a mask of the samples within ``reach`` samples of excessive power.

    ``power`` is summed over the ``rank`` dimensions of a whitened band. If the mask
    would cover half of the data, it marks only the spikes themselves.
    """
    # The fewer the dimensions, the more the power varies with ordinary bursts.
    is_spike = power > (SPIKE + SPIKE_BY_RANK / rank) * np.median(power)
    near_spike = ndimage.maximum_filter1d(is_spike, 2 * reach + 1)
    return near_spike if near_spike.mean() < 0.5 else is_spike
