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
        Each person's fundamental frequency in Hz. NaN leaves a person out.
    peaks : array, shape (n_people,) | list of list of float
        Each person's peak or peaks in Hz, of a spectrum or along :math:`f_2` of a
        bicoherence. List the strongest first: of two that are nearest to one multiple,
        the first counts. They must be chosen without regard to the fundamental. NaN is
        no peak.
    offsets : array, shape (n_people,) | None
        Each person's offset :math:`d` in Hz; None is 0. Give a slow bicoherence peak's
        own :math:`f_1`, to test whether it is only the leakage of harmonics, as in the
        paper's section 2.19.
    n_permutations : int
        How many permutations of the fundamentals to draw.
    %(seed)s

    Returns
    -------
    pandas.DataFrame
        Indexed by each ``multiple`` that five or more people have: ``n_people``, ``r2``
        (at most 1, and negative if the mean predicts better), its ``pvalue``, which
        does not allow for the other multiples, the root mean square ``error`` in Hz,
        and the ``slope`` of a free line, which is the multiple for a harmonic. ``r2``
        is NaN if all peaks are equal.

    See Also
    --------
    mne_harmoni.find_rhythms : Find the peaks of one person's spectrum.
    mne_harmoni.comodulogram : Compute one person's bicoherence.

    Notes
    -----
    Unlike in the paper, a permutation may change the number of peaks at a multiple.
    Peaks that merely rise with the fundamental can be significant too, so read the
    ``error`` and the ``slope``.

    Examples
    --------
    >>> import mne_harmoni as mh
    >>> alpha = [8.5, 9.0, 9.5, 10.0, 10.5, 11.0]
    >>> beta = [17.1, 17.9, 19.0, 20.2, 20.9, 22.0]
    >>> row = mh.stats.peak_regression(alpha, beta, random_state=0).loc[2]
    >>> round(float(row["slope"]), 1), bool(row["pvalue"] < 0.05)
    (2.0, True)
    """
    rhythms, peak_table, shifts = _checked(fundamentals, peaks, offsets)
    n_draws = check_whole("n_permutations", n_permutations, 1)
    rng = as_generator(random_state)
    # Along the first axis come the data, and then the permutations.
    dealt_rhythms = np.vstack(
        [rhythms, rng.permuted(np.tile(rhythms, (n_draws, 1)), axis=1)]
    )
    multiples = np.round((peak_table + shifts[:, None]) / dealt_rhythms[..., None])
    rows = {}
    for n in np.unique(multiples[0][multiples[0] >= 1]):
        at_multiple = multiples == n
        has_peak = at_multiple.any(axis=2)
        if has_peak[0].sum() < _FEWEST:
            continue
        first = peak_table[np.arange(len(rhythms)), at_multiple.argmax(axis=2)]
        values = np.ma.masked_array(first, ~has_peak)
        misfit = ((values - n * dealt_rhythms + shifts) ** 2).mean(axis=1)
        r2 = (1 - misfit / values.var(axis=1)).filled(np.nan)
        beats = (r2 >= r2[0] - 1e-12) & (has_peak.sum(axis=1) >= _FEWEST)
        x = rhythms[has_peak[0]]
        y = values[0].compressed() + shifts[has_peak[0]]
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
    """Return the fundamentals, peaks and offsets of the people who are not left out.

    The peaks have the shape (n_people, n_peaks), and are padded with NaN.
    """
    rhythms = np.asarray(fundamentals, float)
    shifts = np.zeros_like(rhythms) if offsets is None else np.asarray(offsets, float)
    if rhythms.ndim != 1 or not np.iterable(peaks):
        raise InputError("fundamentals and peaks must have an entry for each person.")
    lists = [np.asarray(person_peaks, float).ravel() for person_peaks in peaks]
    if len(lists) != len(rhythms) or shifts.shape != rhythms.shape:
        raise InputError(
            f"There are {len(rhythms)} fundamentals, but peaks of {len(lists)} "
            f"people and {shifts.size} offsets."
        )
    peak_table = np.full((len(rhythms), max([1, *map(len, lists)])), np.nan)
    for row, person_peaks in zip(peak_table, lists, strict=True):
        row[: len(person_peaks)] = person_peaks
    if any(((freqs <= 0) | np.isinf(freqs)).any() for freqs in (rhythms, peak_table)):
        raise InputError("fundamentals and peaks must be positive frequencies, or NaN.")
    kept = np.isfinite(rhythms + shifts)
    return rhythms[kept], peak_table[kept], shifts[kept]
