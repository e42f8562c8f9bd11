"""The simulation of the GCFD paper: pairs of locked dipoles in pink noise."""

from dataclasses import dataclass

import numpy as np
from mne import Forward
from mne.io import BaseRaw

from .._signal.analytic import warp
from .._utils.checks import (
    as_generator,
    check_band,
    check_positive,
    check_ratio,
    check_whole,
)
from .._utils.docs import documented
from .._utils.types import Array, Seed
from ._head import SimulatedHead
from ._waveforms import rhythm, standardize, time_axis


@dataclass(frozen=True, repr=False)
class CoupledSources:
    """A recording of locked pairs of sources, from :func:`simulate_coupled_sources`.

    Parameters
    ----------
    raw : Raw
        The recording; EEG is on the average reference.
    patterns : array, shape (2, n_pairs, n_channels)
        The true patterns, laid out as those of :class:`~mne_harmoni.decoding.GCFD`.
    sources : array, shape (2, n_pairs, n_times)
        The true time courses.

    See Also
    --------
    simulate_coupled_sources : Make this result.
    """

    raw: BaseRaw
    patterns: Array
    sources: Array


@documented
def simulate_coupled_sources(
    forward: Forward,
    ratio: tuple[int, int] = (1, 2),
    *,
    n_pairs: int = 5,
    snr: float = 0.5,
    coupled: bool = True,
    base_freq: float = 10.0,
    n_noise: int = 100,
    duration: float = 150.0,
    sfreq: float = 200.0,
    random_state: Seed = None,
) -> CoupledSources:
    """Simulate p:q-locked pairs of dipoles at random places, after Volk et al. (2018).

    Use it to test :class:`~mne_harmoni.decoding.GCFD`; for sources with harmonics, use
    :func:`simulate_head`. Each pair is one rhythm, 2 Hz wide, whose phase is multiplied
    by p in the first source and by q in the second.

    Parameters
    ----------
    forward : Forward
        A forward model with a cortical surface. If its orientations are free, the
        sources get random ones.
    ratio : tuple of int
        The multiples ``(p, q)`` of ``base_freq`` at which the two sources of a pair
        lie.
    n_pairs : int
        The number of pairs.
    snr : float
        Each source's variance at the sensors over that of all noise, at all
        frequencies. It is a plain ratio, not decibels.
    coupled : bool
        Whether the pairs are locked. False makes each pair from two independent
        rhythms.
    base_freq : float
        The centre frequency of the rhythm from which a pair is made, in Hz.
    n_noise : int
        The number of pink-noise sources.
    %(length)s
    %(seed)s

    Returns
    -------
    CoupledSources
        The recording ``raw``, with the true ``patterns`` and ``sources``.

    See Also
    --------
    mne_harmoni.decoding.GCFD : Recover such pairs from a recording.
    simulate_head : Sources with harmonics, and their true networks.

    Examples
    --------
    >>> import mne_harmoni as mh
    >>> forward = mh.datasets.template_forward()
    >>> sim = mh.simulation.simulate_coupled_sources(
    ...     forward, n_pairs=3, duration=10, random_state=0
    ... )
    >>> sim.sources.shape
    (2, 3, 2000)
    """
    ratio = check_ratio(ratio)
    band = check_band("The base band", (base_freq - 1, base_freq + 1))
    n_times = len(time_axis(duration, sfreq, max(ratio) * band[1]))
    shape = 2, check_whole("n_pairs", n_pairs, 1), n_times
    snr = check_positive("snr", snr)
    rng = as_generator(random_state)
    head = SimulatedHead(forward, None, sfreq, rng)
    bases = rhythm(rng, shape, band, sfreq)[[0, 0 if coupled else 1]]
    sources = standardize(
        np.array(
            [warp(base, multiple) for base, multiple in zip(bases, ratio, strict=True)]
        )
    ).real
    noise = head.noise(rng, n_noise, n_times)
    rows = rng.choice(len(head.places), 2 * n_pairs, replace=False)
    patterns = np.array([head.pattern(row, snr, noise.var(axis=1)) for row in rows])
    raw = head.raw(noise + patterns.T @ sources.reshape(2 * n_pairs, -1))
    return CoupledSources(raw, patterns.reshape(2, n_pairs, -1), sources)
