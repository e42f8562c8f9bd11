"""What becomes of two tones, by their frequency and amplitude ratio."""

import numpy as np
from numpy.typing import ArrayLike

from .._utils.checks import check_option, check_positive
from .._utils.errors import InputError
from .._utils.messages import progress
from .._utils.types import Array, DataArray
from ._modes import sifting

_CYCLES, _ENDS, _PER_CYCLE = 16, 4, 16  # of the base; and samples of the faster tone
_PHASES = (0.4, 2.5, 4.6)  # of the faster tone; none puts extrema on top of each other
_SIFTS = 10


def two_tone_map(
    frequency_ratios: ArrayLike | None = None,
    amplitude_ratios: ArrayLike | None = None,
    *,
    measure: str = "separation",
) -> DataArray:
    r"""Map how :math:`\cos t + a \cos(f t + \phi)` behaves, over ``f`` and ``a``.

    Parameters
    ----------
    frequency_ratios : array | None
        The ``f``, above 1; by default 40 up to 5.
    amplitude_ratios : array | None
        The ``a``; by default 30 from 0.01 to 3, evenly spaced in their logarithm.
    measure : "separation" | "backwards"
        ``"separation"`` is how far empirical mode decomposition parts the tones in ten
        sifts: one minus the size of what its first mode has beside the faster tone,
        over the size of the base. It needs the optional package ``emd``.
        ``"backwards"`` is the share of time for which the joint frequency is negative.

    Returns
    -------
    xarray.DataArray
        From 0 to 1, with the dimensions ``a`` and ``f``.

    See Also
    --------
    harmonic_conditions, mne_harmoni.viz.plot_two_tones
    """
    from xarray import DataArray

    check_option("measure", measure, ("separation", "backwards"))
    f = _axis("frequency_ratios", frequency_ratios, np.linspace(1.1, 5, 40))
    a = _axis("amplitude_ratios", amplitude_ratios, np.geomspace(0.01, 3, 30))
    if f[0] <= 1:
        raise InputError(f"frequency_ratios must be above 1; got {f[0]:g}.")
    values = _separation(f, a) if measure == "separation" else _backwards(f, a[:, None])
    return DataArray(values, {"a": a, "f": f}, ("a", "f"), measure)


def _axis(name: str, given: ArrayLike | None, default: Array) -> Array:
    values = default if given is None else np.ravel(given)
    if not len(values):
        raise InputError(f"{name} is empty.")
    return np.unique([check_positive(f"Each of {name}", one) for one in values])


def _backwards(f: Array, a: Array) -> Array:
    """Return the share of phases with ``1 + a^2 f + a (1 + f) cos(theta) < 0``."""
    return np.arccos(np.minimum((1 + a**2 * f) / (a * (1 + f)), 1)) / np.pi


def _separation(f: Array, a: Array) -> Array:
    first_mode, out = sifting().get_next_imf, np.zeros((len(a), len(f)))
    with progress(len(f), "Sifting") as bar:
        for j, ratio in enumerate(f):
            rate = int(np.ceil(_PER_CYCLE * ratio))
            t = 2 * np.pi * np.arange(_CYCLES * rate) / rate
            base, inner = np.cos(t), slice(_ENDS * rate, -_ENDS * rate)
            for i, size in enumerate(a):
                for phase in _PHASES:
                    tone = size * np.cos(ratio * t + phase)
                    mode = first_mode(
                        base + tone, stop_method="fixed", max_iters=_SIFTS
                    )
                    error = (np.ravel(mode[0]) - tone)[inner]
                    out[i, j] += np.linalg.norm(error) / np.linalg.norm(base[inner])
            bar.update()
    return np.clip(1 - out / len(_PHASES), 0, 1)
