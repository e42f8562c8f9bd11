"""The strongest edge of a network whose seeds and targets are not coupled."""

from collections.abc import Callable, Iterator
from typing import TypeAlias

import numpy as np
from scipy import fft

from .._recording.recording import Recording
from .._signal.bandpass import spread_of
from .._signal.surrogates import circular_shifts
from .._utils.messages import progress
from .._utils.types import Array
from ..connectivity._measurement import Measurement

_LEAST_SHIFT = 4.0  # over the bandwidth; by then a band has lost its phase
_SLOW = 0.08  # of the bandwidth; the products' spectrum is flat up to there
_APART = 0.382  # of the data; no multiple of it meets a regular design
_MANY_SAMPLES = 2**12
_FEWEST_TURNS, _MOST_TURNS, _BLOCKS_PER_TURN = 12, 60, 2
_N_DRAWS = 32  # of the turns; the gain's noise is that of their number, not of this
_AT_ONCE = 2**20  # products

#: Some surrogates, some seeds, and their coherency (surrogate, seed, target).
Products: TypeAlias = Iterator[tuple[slice, slice, Array]]


def edge_null(
    job: Measurement, family: Array, n_surrogates: int, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Return the family's strongest edge in each surrogate, and each edge's RMS."""
    recording, bank, (network,) = job.recording, job.bank, job.networks
    seeds, targets = ends = job.ends()
    for signal in ends:
        signal /= np.maximum(np.linalg.norm(signal, axis=1, keepdims=True), 1e-30)
    part = np.imag if network.method.endswith("imcoh") else np.asarray
    width = min(high - low for low, high in bank.bands.values())
    if recording.trials:
        products = _paired_trials(recording, job.by_trial(ends), n_surrogates, rng)
        targets = targets.conj()
    else:
        measured = seeds.any(axis=0)
        seeds, targets = (
            np.compress(measured, end, axis=1) for end in (seeds, targets.conj())
        )
        rate = recording.sfreq / bank.step
        if seeds.shape[1] > _MANY_SAMPLES and rate >= 4 * spread_of(bank.bands):
            # What aliases at half the rate adds under 1% to the null's variance.
            seeds, targets, rate = 2 * seeds[:, ::2], targets[:, ::2].copy(), rate / 2
        least = int(np.ceil(_LEAST_SHIFT / width * rate))
        products = _shifted(seeds, targets, least, n_surrogates, rng)
    moved, squares = np.zeros(n_surrogates), np.zeros(family.shape)
    with progress(n_surrogates * len(seeds), "Surrogates") as bar:
        for which, rows, cohy in products:
            sizes = np.abs(part(cohy))
            strongest = np.where(family[rows], sizes, 0).max(axis=(1, 2))
            moved[which] = np.maximum(moved[which], strongest)
            squares[rows] += np.einsum("sij,sij->ij", sizes, sizes)
            bar.update(len(sizes) * sizes.shape[1])
    n_turns = int(
        np.clip(_SLOW * width * recording.duration, _FEWEST_TURNS, _MOST_TURNS)
    )
    weights = rng.standard_normal((_N_DRAWS, 2 * n_turns, 2)).view(complex)[..., 0]
    weights /= np.sqrt(4 * n_turns)
    # Moving parts the envelopes too. Measure how much that lowers the strongest edge.
    together, apart = (
        _turned(seeds, np.roll(targets, k, axis=1), family, part, weights).mean()
        for k in (0, int(_APART * seeds.shape[1]))
    )
    noise = 0.4 / np.sqrt(n_turns)  # of that ratio, which is measured on few turns
    gain = together / apart if together > (1 + noise) * apart > 0 else 1.0
    return gain * moved, gain * np.sqrt(squares / n_surrogates)


def _shifted(
    seeds: Array, targets: Array, least: int, n: int, rng: np.random.Generator
) -> Products:
    """Yield the products of the seeds with targets that are moved round in a ring.

    The shifts are multiples of one piece of the ring. The products at all of those are
    a correlation over the pieces, so by Fourier transforms they cost as much as one.
    """
    n_times = seeds.shape[1]
    length = max(1, int(rng.uniform(0.8, 1) * (n_times - 2 * least) / (n + 2)))
    count = -(-n_times // length)
    shifts = circular_shifts(rng, count, -(-least // length), n)
    filled = np.float32(n_times / (count * length))  # zeros complete the last piece
    left, right = (_in_pieces(end, count, length) for end in (seeds, targets))
    left = fft.fft(left, axis=0) / np.sqrt(filled)
    right = fft.ifft(right, axis=0, norm="forward").swapaxes(1, 2)
    size = max(1, _AT_ONCE // (max(count, n) * len(targets)))
    for rows in (slice(top, top + size) for top in range(0, len(seeds), size)):
        lagged = fft.ifft(left[:, rows] @ right, axis=0, overwrite_x=True)
        yield slice(None), rows, lagged[shifts]


def _in_pieces(signals: Array, count: int, length: int) -> Array:
    """Return (piece, row, sample), with zeros after the end."""
    padded = np.pad(signals, ((0, 0), (0, count * length - signals.shape[1])))
    return padded.reshape(len(signals), count, length).swapaxes(0, 1)


def _paired_trials(
    recording: Recording, ends: Array, n: int, rng: np.random.Generator
) -> Products:
    """Yield the products of each trial's seeds with another trial's targets."""
    left, right = ends[0], ends[1].conj()
    # Where trials have gaps in different places, fewer samples meet.
    present = np.asarray(left.any(axis=0))
    for i in range(n):
        order = recording.trial_order(rng)
        met = max((present & present[order]).sum() / present.sum(), 0.25)
        cohy = left.reshape(len(left), -1) @ right[:, order].reshape(len(left), -1).T
        yield slice(i, i + 1), slice(None), cohy[None] / met


def _turned(
    seeds: Array,
    targets: Array,
    family: Array,
    part: Callable[[Array], Array],
    weights: Array,
) -> Array:
    """Return the strongest edge when the targets' phases turn slowly, at random.

    An edge is the products' spectrum at 0 Hz. Without coupling, that is no larger
    than at its neighbours, the products under one, two, ... turns of the phase.
    """
    n_turns = weights.shape[1] // 2
    n_blocks = 2 * n_turns * _BLOCKS_PER_TURN
    turns = np.r_[1 : n_turns + 1, -n_turns:0]
    length = -(-seeds.shape[1] // n_blocks)
    n_blocks = -(-seeds.shape[1] // length)
    left, right = (_in_pieces(end, n_blocks, length) for end in (seeds, targets))
    cycles = turns * length / seeds.shape[1]  # in a block, whose sum loses a little
    waves = (
        np.exp(2j * np.pi * np.outer(cycles, np.arange(n_blocks)))
        / np.sinc(cycles)[:, None]
    )
    waves -= waves.mean(axis=1, keepdims=True)
    waves = (weights @ waves).astype(np.complex64)
    if part is np.imag:
        waves = np.float32(2**0.5) * waves.real
    strongest = np.zeros(len(weights))
    size = max(1, _AT_ONCE // (n_blocks * len(targets)))
    for top in range(0, len(seeds), size):
        if (edges := family[top : top + size].ravel()).any():
            sums = part(left[:, top : top + size] @ right.swapaxes(1, 2))
            values = np.abs(waves @ np.ascontiguousarray(sums).reshape(n_blocks, -1))
            strongest = np.maximum(strongest, (values * edges).max(axis=1))
    return strongest
