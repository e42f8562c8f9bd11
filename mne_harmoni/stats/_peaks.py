"""Whether people's faster peaks lie at multiples of their own rhythm."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike
from pandas import DataFrame

from .._utils.checks import as_generator, check_whole
from .._utils.docs import documented
from .._utils.errors import InputError
from .._utils.types import Array, Seed

_FEWEST = 5  # people


@documented
def peak_regression(
    fundamentals: ArrayLike,
    peaks: Sequence[ArrayLike] | ArrayLike,
    *,
    offsets: ArrayLike | None = None,
    n_permutations: int = 1000,
    random_state: Seed = None,
) -> DataFrame:
    r"""Test across people whether peaks lie at whole multiples of a fundamental.

    The model of Giehl et al. (2021) has nothing to fit. For a person with the
    fundamental :math:`f_1` and any offset :math:`d`, it puts peak :math:`n` at

    .. math:: \hat f = n f_1 - d, \qquad
              R^2 = 1 - \frac{\sum (f - \hat f)^2}{\sum (f - \bar f)^2}.

    Each peak counts for the nearest :math:`n`. That alone makes :math:`R^2` positive,
    so the null gives each person another's fundamental and numbers the peaks again.

    Parameters
    ----------
    fundamentals : array, shape (n_people,)
        In Hz. NaN leaves a person out.
    peaks : array, shape (n_people,) | list of list of float
        Each person's peak or peaks, of a spectrum or along :math:`f_2` of a
        bicoherence. List the strongest first: of two that are nearest to one multiple,
        the first counts. They must be chosen without regard to the fundamental. NaN is
        no peak.
    offsets : array, shape (n_people,) | None
        The :math:`d`: a slow bicoherence peak's own :math:`f_1`, to test whether it is
        only the leakage of harmonics, as in the paper's section 2.19.
    n_permutations : int
        Their number.
    %(seed)s

    Returns
    -------
    pandas.DataFrame
        Indexed by each ``multiple`` that five or more people have: ``n_people``, ``r2``
        (at most 1, and negative if the mean predicts better), its ``pvalue``, which
        does not allow for the other multiples, the root mean square ``error`` in Hz,
        and the ``slope`` of a free line, which is the multiple for a harmonic. ``r2``
        is NaN if all peaks are equal.

    Notes
    -----
    Unlike in the paper, a permutation may change the number of peaks at a multiple.
    Peaks that merely rise with the fundamental can be significant too, so read the
    ``error`` and the ``slope``.
    """
    base, found, shift = _checked(fundamentals, peaks, offsets)
    count = check_whole("n_permutations", n_permutations, 1)
    rng = as_generator(random_state)
    bases = np.vstack([base, rng.permuted(np.tile(base, (count, 1)), axis=1)])
    numbers = np.round((found + shift[:, None]) / bases[..., None])
    rows = {}
    for n in np.unique(numbers[0][numbers[0] >= 1]):
        has = (own := numbers == n).any(axis=2)
        if has[0].sum() < _FEWEST:
            continue
        first = found[np.arange(len(base)), own.argmax(axis=2)]
        values = np.ma.masked_array(first, ~has)
        misfit = ((values - n * bases + shift) ** 2).mean(axis=1)
        r2 = (1 - misfit / values.var(axis=1)).filled(np.nan)
        beats = (r2 >= r2[0] - 1e-12) & (has.sum(axis=1) >= _FEWEST)
        x, y = base[has[0]], values[0].compressed() + shift[has[0]]
        slope = np.polyfit(x, y, 1)[0] if np.ptp(x) else np.nan
        pvalue = np.nan if np.isnan(r2[0]) else beats.mean()
        rows[int(n)] = len(x), r2[0], pvalue, np.sqrt(misfit[0]), slope
    if not rows:
        raise InputError(f"No multiple has the peaks of {_FEWEST} or more people.")
    columns = ["n_people", "r2", "pvalue", "error", "slope"]
    return DataFrame(rows.values(), list(rows), columns).rename_axis("multiple")


def _checked(
    fundamentals: ArrayLike,
    peaks: Sequence[ArrayLike] | ArrayLike,
    offsets: ArrayLike | None,
) -> tuple[Array, Array, Array]:
    """Return the people who count, with their peaks padded by NaN."""
    base = np.asarray(fundamentals, float)
    shift = np.zeros_like(base) if offsets is None else np.asarray(offsets, float)
    if base.ndim != 1 or not np.iterable(peaks):
        raise InputError("fundamentals and peaks must have an entry for each person.")
    lists = [np.asarray(own, float).ravel() for own in peaks]
    if len(lists) != len(base) or shift.shape != base.shape:
        raise InputError(
            f"There are {len(base)} fundamentals, but peaks of {len(lists)} people and "
            f"{shift.size} offsets."
        )
    found = np.full((len(base), max([1, *map(len, lists)])), np.nan)
    for row, own in zip(found, lists, strict=True):
        row[: len(own)] = own
    if any(((one <= 0) | np.isinf(one)).any() for one in (base, found)):
        raise InputError("fundamentals and peaks must be positive frequencies, or NaN.")
    kept = np.isfinite(base + shift)
    return base[kept], found[kept], shift[kept]
