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
from ..sources._fitted import CorrectionSpec, name_of
from ..sources._request import Request
from ._corrections import fit_correction
from ._measurement import Measurement
from ._pairs import Pairs, wanted_pairs
from ._sums import METHODS, Network

_MOST_PAIRS = 64  # that the noise floor is measured on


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
    """Measure the coupling of :func:`mn_connectivity` over epochs, at each time.

    Chance gives about one over the root of the number of epochs, and an evoked
    response couples whatever it reaches; see ``Epochs.subtract_evoked``.

    Parameters
    ----------
    inst : Epochs | list
        Two or more epochs or source estimates of one length.
    fundamental, ratio, method, bands, indices : various
        As in :func:`mn_connectivity`.
    correction : HarmonicSources | "spatial" | "harmoni" | None
        As in :func:`mn_connectivity`, and one for all times.
    %(head)s
    smooth : float
        Also average under a Hann window of this many seconds.
    %(picks_reject_verbose)s

    Returns
    -------
    SpectroTemporalConnectivity
        With one frequency, and times as far apart as the bands allow. NaN for flat
        channels, and where fewer than two epochs are clean. ``attrs["chance_by_time"]``
        is the root mean square that chance gives the edges at each time.

    See Also
    --------
    mne_harmoni.stats.time_clusters, mne_harmoni.viz.plot_coupling_over_time
    """
    from mne_connectivity import SpectroTemporalConnectivity

    check_option("method", method, METHODS)
    name_of(correction, (None, "spatial", "harmoni"))
    head = Reduction(labels, inverse, src, inverse_method, lambda2, mode)
    request = Request(
        inst, fundamental, ratio, bands, correction, head, picks, reject_by_annotation
    )
    network = Network(request.ratio, method, request.method)
    first, *others = request.sensors.readers
    if not others or any(
        (one.n_times, one.tmin) != (first.n_times, first.tmin) for one in others
    ):
        raise InputError("inst must hold two or more epochs with the same times.")
    recording = request.nodes()
    fitted = fit_correction(request.method, recording, request.bands)
    if network.corrected_bands:
        fitted = fitted.with_coef(recording, request.bands)
    job = Measurement.of(recording.every_epoch(), request.bands, [network], fitted)
    times = first.tmin + np.arange(0, first.n_times, job.bank.step) / recording.sfreq
    nodes = wanted_pairs(request.names, request.indexed_names, indices, len(times))
    seeds, targets = (end[..., : len(times)] for end in job.by_trial())
    pairs, rate = nodes.pairs, recording.sfreq / job.bank.step
    if pairs.n_full:
        by_time = seeds.transpose(2, 0, 1) @ targets.conj().transpose(2, 1, 0)
        products = by_time.reshape(len(times), -1).T
    else:
        ends = zip(pairs.seeds, pairs.targets, strict=True)
        products = np.array([np.vecdot(targets[j].T, seeds[i].T) for i, j in ends])
    half = int(check_positive("smooth", smooth) * rate / 2) if smooth else 0
    sums = (products, *((np.abs(end) ** 2).sum(axis=1) for end in (seeds, targets)))
    products, left, right = (_smoothed(one, half) for one in sums)
    with np.errstate(invalid="ignore", divide="ignore"):
        cohy = products / np.sqrt(left)[pairs.seeds] / np.sqrt(right)[pairs.targets]
    cohy[:, np.count_nonzero(seeds.any(axis=0), axis=0) < 2] = complex(np.nan, np.nan)
    recording.warn_flat()
    values = cohy.imag if network.is_imaginary else cohy
    if not network.is_signed:
        values = np.minimum(np.abs(values), 1)
    chance = _chance(seeds, targets, pairs, half, network.is_imaginary)
    return SpectroTemporalConnectivity(
        data=values[:, None],
        times=times,
        n_epochs_used=len(recording.readers),
        chance_by_time=chance.tolist(),
        **container_fields(nodes.names, network, request.bands, nodes.indices),
    )


def _smoothed(values: Array, half: int) -> Array:
    return convolve1d(values, np.hanning(2 * half + 3)[1:-1], mode="constant")


def _chance(seeds: Array, targets: Array, pairs: Pairs, half: int, imag: bool) -> Array:
    """Return the noise floor by time, from how the epochs' own sums scatter."""
    live = [np.asarray(end.any(axis=(1, 2))) for end in (seeds, targets)]
    alive = live[0][pairs.seeds] & live[1][pairs.targets]
    usable = np.flatnonzero(alive & ~(imag & (pairs.seeds == pairs.targets)))
    order = np.random.default_rng(0).permutation(usable)[:_MOST_PAIRS]
    total = np.zeros(seeds.shape[-1])
    for i, j in zip(pairs.seeds[order], pairs.targets[order], strict=True):
        a, b = seeds[i], targets[j]
        sums = _smoothed(a * b.conj(), half)
        left, right = (_smoothed(np.sum(np.abs(x) ** 2, axis=0), half) for x in (a, b))
        count, sums = np.count_nonzero(sums, axis=0), sums.imag if imag else sums
        scatter = count * np.sum(np.abs(sums) ** 2, axis=0) - np.abs(sums.sum(0)) ** 2
        total += divide(scatter, (count - 1) * left * right)
    return np.sqrt(divide(np.maximum(total, 0), np.array(len(order))))
