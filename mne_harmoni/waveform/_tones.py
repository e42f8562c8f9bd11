"""How a sum of two tones behaves, by their frequency and amplitude ratio."""

import numpy as np
from numpy.typing import ArrayLike

from .._utils.checks import check_option, check_positive
from .._utils.errors import InputError
from .._utils.messages import progress
from .._utils.types import Array, DataArray
from ._modes import import_sift

_CYCLES = 16  # cycles of the base that are simulated
_ENDS = 4  # cycles of the base that are dropped at each end
_PER_CYCLE = 16  # samples in a cycle of the faster tone
#: The phases of the faster tone, in radians. None of them makes extrema coincide.
_PHASES = (0.4, 2.5, 4.6)
_SIFTS = 10


def two_tone_map(
    frequency_ratios: ArrayLike | None = None,
    amplitude_ratios: ArrayLike | None = None,
    *,
    measure: str = "separation",
) -> DataArray:
    r"""Map how :math:`\cos t + a \cos(f t + \phi)` behaves, over ``f`` and ``a``.

    The map shows where two tones act as one waveform and where as two rhythms. It uses
    no data; to test measured modes, use :func:`harmonic_conditions`.

    Parameters
    ----------
    frequency_ratios : array | None
        The frequency ratios ``f``, each above 1. None takes 40 from 1.1 to 5.
    amplitude_ratios : array | None
        The amplitude ratios ``a``. None takes 30 from 0.01 to 3, evenly spaced in their
        logarithm.
    measure : "separation" | "backwards"
        ``"separation"`` is how well empirical mode decomposition separates the tones in
        ten sifts: one minus the norm of the difference between its first mode and the
        faster tone, over the norm of the slower tone. It needs the optional package
        ``emd``. ``"backwards"`` is the share of time for which the joint frequency is
        negative.

    Returns
    -------
    xarray.DataArray
        The measure, from 0 to 1, with the dimensions ``a`` and ``f``.

    See Also
    --------
    harmonic_conditions : Test whether measured modes are harmonics.
    mne_harmoni.viz.plot_two_tones : Draw the map.

    Examples
    --------
    >>> import mne_harmoni as mh
    >>> tones = mh.two_tone_map([2], [0.25, 0.75], measure="backwards")
    >>> (tones.sel(f=2) > 0).values.tolist()  # backwards only where a * f > 1
    [False, True]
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
    """Return the ratios along one axis of the map: checked, sorted and unique."""
    values = default if given is None else np.ravel(given)
    if not len(values):
        raise InputError(f"{name} is empty.")
    return np.unique([check_positive(f"Each of {name}", value) for value in values])


def _backwards(f: Array, a: Array) -> Array:
    """Return the share of phases with ``1 + a^2 f + a (1 + f) cos(theta) < 0``."""
    return np.arccos(np.minimum((1 + a**2 * f) / (a * (1 + f)), 1)) / np.pi


def _separation(f: Array, a: Array) -> Array:
    """Return how well EMD separates two tones, from 0 to 1, shape (n_a, n_f)."""
    first_mode = import_sift().get_next_imf
    total_error = np.zeros((len(a), len(f)))
    with progress(len(f), "Sifting") as bar:
        for j, ratio in enumerate(f):
            rate = int(np.ceil(_PER_CYCLE * ratio))
            t = 2 * np.pi * np.arange(_CYCLES * rate) / rate
            base = np.cos(t)
            inner = slice(_ENDS * rate, -_ENDS * rate)
            for i, amplitude in enumerate(a):
                for phase in _PHASES:
                    tone = amplitude * np.cos(ratio * t + phase)
                    mode = first_mode(
                        base + tone, stop_method="fixed", max_iters=_SIFTS
                    )
                    error = (np.ravel(mode[0]) - tone)[inner]
                    total_error[i, j] += np.linalg.norm(error) / np.linalg.norm(
                        base[inner]
                    )
            bar.update()
    return np.clip(1 - total_error / len(_PHASES), 0, 1)
