"""m:n coupling at each time within epochs."""

from __future__ import annotations

import numpy as np
from mne import SourceSpaces
from scipy.ndimage import convolve1d

from .._data.bands import Bands, Fundamental
from .._data.containers import container_fields
from .._head.label_filters import Reduction
from .._signal.analytic import divide
from .._utils.checks import check_option, check_positive
from .._utils.errors import InputError
from .._utils.messages import Verbose, logged
from .._utils.types import (
    Array,
    Indices,
    Inst,
    LabelSpec,
    Operator,
    Picks,
    SpectroTemporalConnectivity,
)
from ..sources._fitted import CorrectionSpec, correction_name
from ..sources._request import Request
from ._corrections import fit_correction
from ._measurement import Measurement
from ._pairs import Pairs, wanted_pairs
from ._sums import METHODS, Network

_MOST_PAIRS = 64  # the noise floor is estimated from a sample of this many pairs


@logged
def coupling_over_time(
    inst: Inst,
    fundamental: Fundamental = "auto",
    ratio: tuple[int, int] = (1, 2),
    *,
    method: str = "coh",
    correction: CorrectionSpec = None,
    bands: Bands = None,
    labels: LabelSpec = None,
    inverse: Operator | None = None,
    src: SourceSpaces | None = None,
    inverse_method: str = "eLORETA",
    lambda2: float = 0.05,
    mode: str = "pca_flip",
    indices: Indices = None,
    smooth: float = 0.0,
    picks: Picks = None,
    reject_by_annotation: bool = True,
    verbose: Verbose = None,
) -> SpectroTemporalConnectivity:
    """Measure the coupling of :func:`mn_connectivity` across epochs, at each time.

    Use it for coupling that changes around an event. Chance gives a value of about one
    over the square root of the number of epochs. An evoked response couples whatever it
    reaches; see ``Epochs.subtract_evoked``.

    Parameters
    ----------
    inst : Epochs | list
        Two or more epochs or source estimates with the same times.
    %(model_fundamental)s
    ratio : tuple of int
        The multiples of the fundamental at which the seeds and the targets are taken.
        For alpha, (1, 2) is alpha against beta.
    method : "coh" | "cohy" | "imcoh" | "abs_imcoh" | "plv"
        The measure of coupling, as in :func:`mn_connectivity`.
    correction : HarmonicSources | "spatial" | "harmoni" | None
        How harmonics are first removed, as in :func:`mn_connectivity`. One correction
        serves all times. None measures the data as they are.
    bands : dict | None
        The bands in Hz by multiple, such as ``{2: (16, 24)}``. None chooses them as
        :func:`mn_connectivity` does.
    %(head)s
    indices : tuple of array-like | None
        The pairs to measure, as ``(seeds, targets)``; see :func:`mn_connectivity`. None
        gives all pairs.
    smooth : float
        The length in seconds of a Hann window under which neighbouring times are
        averaged too. 0 does not smooth.
    %(picks_reject_verbose)s

    Returns
    -------
    SpectroTemporalConnectivity
        The coupling at one frequency, and at times as far apart as the bands allow. It
        is NaN for flat channels, and where fewer than two epochs are clean.
        ``attrs["chance_by_time"]`` is the root mean square that chance gives the edges
        at each time.

    See Also
    --------
    mn_connectivity : The coupling pooled over time.
    mne_harmoni.stats.time_clusters : Test when people's coupling changes.
    mne_harmoni.viz.plot_coupling_over_time : Draw the result.

    Examples
    --------
    >>> import mne
    >>> import mne_harmoni as mh
    >>> raw = mh.simulation.simulate_pair(random_state=0).raw
    >>> epochs = mne.make_fixed_length_epochs(raw, 2, preload=True, verbose=False)
    >>> con = mh.coupling_over_time(epochs, (8, 12), smooth=0.5, verbose=False)
    >>> con.get_data("dense").shape == (2, 2, 1, len(con.times))
    True
    """
    from mne_connectivity import SpectroTemporalConnectivity

    check_option("method", method, METHODS)
    correction_name(correction, (None, "spatial", "harmoni"))
    head = Reduction(labels, inverse, src, inverse_method, lambda2, mode)
    request = Request(
        inst, fundamental, ratio, bands, correction, head, picks, reject_by_annotation
    )
    network = Network(request.ratio, method, request.method)
    first, *others = request.sensors.readers
    if not others or any(
        (epoch.n_times, epoch.tmin) != (first.n_times, first.tmin) for epoch in others
    ):
        raise InputError("inst must hold two or more epochs with the same times.")
    recording = request.nodes()
    fitted = fit_correction(request.method, recording, request.bands)
    if network.corrected_bands:
        fitted = fitted.with_coef(recording, request.bands)
    measurement = Measurement.of(
        recording.every_epoch(), request.bands, [network], fitted
    )
    times = (
        first.tmin
        + np.arange(0, first.n_times, measurement.bank.step) / recording.sfreq
    )
    nodes = wanted_pairs(request.names, request.indexed_names, indices, len(times))
    seeds, targets = (end[..., : len(times)] for end in measurement.by_trial())
    pairs = nodes.pairs
    rate = recording.sfreq / measurement.bank.step
    if pairs.n_full:
        by_time = seeds.transpose(2, 0, 1) @ targets.conj().transpose(2, 1, 0)
        products = by_time.reshape(len(times), -1).T
    else:
        ends = zip(pairs.seeds, pairs.targets, strict=True)
        products = np.array([np.vecdot(targets[j].T, seeds[i].T) for i, j in ends])
    half_window = int(check_positive("smooth", smooth) * rate / 2) if smooth else 0
    products = _smoothed(products, half_window)
    seed_power = _smoothed((np.abs(seeds) ** 2).sum(axis=1), half_window)
    target_power = _smoothed((np.abs(targets) ** 2).sum(axis=1), half_window)
    with np.errstate(invalid="ignore", divide="ignore"):
        cohy = (
            products
            / np.sqrt(seed_power)[pairs.seeds]
            / np.sqrt(target_power)[pairs.targets]
        )
    cohy[:, np.count_nonzero(seeds.any(axis=0), axis=0) < 2] = complex(np.nan, np.nan)
    recording.warn_flat()
    values = cohy.imag if network.is_imaginary else cohy
    if not network.is_signed:
        values = np.minimum(np.abs(values), 1)
    chance = _chance(seeds, targets, pairs, half_window, network.is_imaginary)
    return SpectroTemporalConnectivity(
        data=values[:, None],
        times=times,
        n_epochs_used=len(recording.readers),
        chance_by_time=chance.tolist(),
        **container_fields(nodes.names, network, request.bands, nodes.indices),
    )


def _smoothed(values: Array, half_window: int) -> Array:
    """Convolve the last axis with a Hann window of ``2 * half_window + 1`` samples."""
    return convolve1d(values, np.hanning(2 * half_window + 3)[1:-1], mode="constant")


def _chance(
    seeds: Array, targets: Array, pairs: Pairs, half_window: int, imag: bool
) -> Array:
    """Return the noise floor at each time, from the scatter between epochs.

    ``seeds`` and ``targets`` have the shape (n_channels, n_epochs, n_times).
    """
    live = [np.asarray(end.any(axis=(1, 2))) for end in (seeds, targets)]
    alive = live[0][pairs.seeds] & live[1][pairs.targets]
    usable = np.flatnonzero(alive & ~(imag & (pairs.seeds == pairs.targets)))
    sampled = np.random.default_rng(0).permutation(usable)[:_MOST_PAIRS]
    total = np.zeros(seeds.shape[-1])
    for i, j in zip(pairs.seeds[sampled], pairs.targets[sampled], strict=True):
        seed, target = seeds[i], targets[j]
        sums = _smoothed(seed * target.conj(), half_window)
        seed_power, target_power = (
            _smoothed(np.sum(np.abs(x) ** 2, axis=0), half_window)
            for x in (seed, target)
        )
        count = np.count_nonzero(sums, axis=0)
        if imag:
            sums = sums.imag
        scatter = count * np.sum(np.abs(sums) ** 2, axis=0) - np.abs(sums.sum(0)) ** 2
        total += divide(scatter, (count - 1) * seed_power * target_power)
    return np.sqrt(divide(np.maximum(total, 0), np.array(len(sampled))))
