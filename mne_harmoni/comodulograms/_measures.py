"""Coupling between the frequencies of one channel, from its segment spectra.

``spectra`` is (n_bins, n_segments), and ``rows`` and ``columns`` are the ranges of
bins of f1 and f2. Each measure returns (n_rows, n_columns, n_shifts): its value
with the highest frequency rolled by each of ``shifts`` segments. ``seed`` is another
channel's spectra, from which f1 is then taken.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from .._signal.phase import divide, unit
from .._utils.types import Array


def _rings(x: Array) -> Array:
    """Return a view in which ``[..., k, :]`` is ``x`` rolled left by k."""
    return sliding_window_view(np.concatenate([x, x], axis=-1), x.shape[-1], -1)


def triple_sums(
    x: Array,
    rows: range,
    columns: range,
    shifts: Array,
    first: Array | None = None,
    second: Array | None = None,
) -> Array:
    """Sum ``x(f1) x(f2) conj x(f1 + f2)`` over segments; NaN past the last bin.

    Shifts move only the third factor's phase, so shared amplitudes stay shared.
    ``first`` and ``second`` take the place of ``x`` in those factors.
    """
    out = np.full((len(rows), len(columns), len(shifts)), np.nan, x.dtype)
    n_columns, work = len(columns), np.empty((len(rows), x.shape[1]), x.dtype)
    cells, thirds = (
        out.reshape(-1, len(shifts)),
        _rings(x if len(shifts) == 1 and not shifts[0] else unit(x)),
    )
    lower = x if first is None else first
    falling = (x if second is None else second)[::-1].copy()  # f2 falls as f1 rises
    # The cells with one f1 + f2 share their third factor, so all its shifts are
    # one matrix product.
    for k in range(rows[0] + columns[0], min(rows[-1] + columns[-1] + 1, len(x))):
        start, stop = max(rows[0], k - columns[-1]), min(rows[-1], k - columns[0]) + 1
        pairs, turn = work[: stop - start], len(x) - 1 - k
        np.multiply(lower[start:stop], falling[turn + start : turn + stop], out=pairs)
        f1 = np.arange(start, stop)
        at = (f1 - rows[0]) * n_columns + k - f1 - columns[0]
        if len(shifts) == 1 and not shifts[0]:  # threads would cost more than they gain
            cells[at, 0] = np.vecdot(thirds[k, 0], pairs)
        else:
            cells[at] = pairs @ (np.abs(x[k]) * thirds[k, shifts].conj()).T
    return out


def _triples(
    x: Array, rows: range, columns: range, shifts: Array, seed: Array | None, sign: int
) -> Array:
    """Sum the triple products, and ``sign`` times those with the seed at f2."""
    total = triple_sums(x, rows, columns, shifts, seed)
    return (
        total + sign * triple_sums(x, rows, columns, shifts, None, seed)
        if sign
        else total
    )


def bispectrum(
    spectra: Array,
    rows: range,
    columns: range,
    shifts: Array,
    seed: Array | None = None,
    antisymmetric: bool = False,
) -> Array:
    """Return the mean triple product."""
    return (
        _triples(spectra, rows, columns, shifts, seed, -antisymmetric)
        / spectra.shape[1]
    )


def bicoherence(
    spectra: Array,
    rows: range,
    columns: range,
    shifts: Array,
    seed: Array | None = None,
    antisymmetric: bool = False,
) -> Array:
    """Return the modulus of the mean triple product over the mean of its modulus."""
    total = np.abs(_triples(spectra, rows, columns, shifts, seed, -antisymmetric))
    size = None if seed is None else np.abs(seed)
    sizes = _triples(
        np.abs(spectra), rows, columns, np.zeros(1, int), size, antisymmetric
    )
    return np.minimum(divide(total, sizes), 1)


def amplitude_coupling(
    spectra: Array,
    rows: range,
    columns: range,
    shifts: Array,
    seed: Array | None = None,
) -> Array:
    """Return the correlation of the amplitudes."""
    size = np.abs(
        np.vstack([(spectra if seed is None else seed)[rows], spectra[columns]])
    ).astype(float)
    size -= size.mean(axis=1, keepdims=True)
    size = divide(size, np.linalg.norm(size, axis=1, keepdims=True))
    low, high = np.split(size, [len(rows)])
    return np.clip(
        np.dstack([low @ np.roll(high, -k, axis=1).T for k in shifts]), -1, 1
    )


def phase_coupling(
    spectra: Array,
    rows: range,
    columns: range,
    shifts: Array,
    seed: Array | None = None,
) -> Array:
    """Return the amplitude-weighted m:n phase locking, with m:n in lowest terms.

    Only whole multiples of a phase are defined, so both phases are multiplied.
    """
    size, phase = np.abs(spectra), np.angle(spectra)
    out = np.empty((len(rows), len(columns), len(shifts)), np.float32)
    for i, k in enumerate(rows):
        common, slow = (
            np.gcd(k, columns)[:, None],
            (spectra if seed is None else seed)[k],
        )
        low = _polar(
            np.abs(slow), (np.array(columns)[:, None] // common) * np.angle(slow)
        )
        high = _polar(size[columns], (k // common) * phase[columns])
        if len(shifts) == 1:
            total = np.vecdot(low, np.roll(high, -shifts[0], axis=1))[:, None]
        else:
            total = fft.ifft(fft.fft(low).conj() * fft.fft(high))[:, shifts]
        out[i] = divide(
            np.abs(total),
            size[columns] @ _rings(np.abs(slow))[-shifts % size.shape[1]].T,
        )
    return np.minimum(out, 1)


def _polar(size: Array, angle: Array) -> Array:
    angle = angle.astype(np.float32)
    return size * (np.cos(angle) + 1j * np.sin(angle))
