"""When people's coupling departs from a baseline, or from another condition's."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from ..._graphs.courses import Courses, Edge
from ..._utils.types import Array, Seed
from .._chance import UNCERTAIN, with_noise
from .._group import fisher
from .cohort import listed
from .design import Design
from .linear import Test

if TYPE_CHECKING:
    from mne_connectivity import SpectroTemporalConnectivity
    from xarray import Dataset


def time_clusters(
    couplings: Sequence[SpectroTemporalConnectivity],
    reference: Sequence[SpectroTemporalConnectivity] | None = None,
    *,
    baseline: tuple[float | None, float | None] = (None, 0.0),
    paired: bool = True,
    edges: Sequence[Edge] | None = None,
    threshold: float = 0.05,
    n_permutations: int = 1000,
    random_state: Seed = None,
) -> Dataset:
    """Find the stretches of time in which people's coupling changes.

    Absolute values are Fisher-transformed and brought to one level of chance, so
    unequal numbers of epochs make no difference. Neighbouring times of an edge form a
    cluster, whose summed t is tested against the largest of all edges (Maris and
    Oostenveld 2007). A significant cluster says that there is a change, not exactly
    when it starts.

    Parameters
    ----------
    couplings : list of SpectroTemporalConnectivity
        Each person's result of :func:`~mne_harmoni.coupling_over_time`.
    reference : list of SpectroTemporalConnectivity | None
        Another condition or group to test against. None tests against the baseline.
    baseline : tuple
        Without ``reference``: the times in seconds over which each person's mean is
        taken, and which are not tested. None is the epoch's start or end. The filters
        spread a change by about one over the bandwidth, so end it that much earlier.
    paired : bool
        Whether ``reference`` holds the same people, in the same order.
    edges : list of tuple | None
        The (seed, target) names to test. None is all; fewer give more power.
    threshold : float
        The two-sided p-value from which a time joins a cluster.
    n_permutations : int
        The number of sign flips or draws.
    random_state : None | int | numpy.random.Generator
        Their seed.

    Returns
    -------
    xarray.Dataset
        Over (edge, time), with ``seed`` and ``target`` along the edges: the mean
        ``difference``, ``t``, and the ``pvalue`` of the time's cluster, which is 1
        outside clusters. NaN where not tested.
    """
    import pandas as pd
    import xarray as xr

    people = listed(couplings, "couplings")
    others = [] if reference is None else listed(reference, "reference")
    if others and paired and len(others) != len(people):
        raise ValueError(
            f"reference has {len(others)} people and couplings {len(people)}. Give the "
            "same people, or pass paired=False."
        )
    courses = Courses.of([*others, *people], edges)
    if np.isnan(courses.chance).all(axis=2).any():
        raise ValueError(
            "Results of releases before 0.5 do not carry their level of chance. Run "
            "coupling_over_time again."
        )
    levels, rows = courses.chance, np.arange(len(courses.chance))
    if not others:
        top = np.fmax.reduce(levels, axis=2, keepdims=True)
    elif paired:
        top = np.tile(np.fmax(*np.split(levels, 2)), (2, 1, 1))
    else:
        top = np.fmax.reduce(levels)
    plain = fisher(courses.values)
    values = with_noise(plain, np.sqrt(top**2 - levels**2), courses.method == "imcoh")
    tables = [values, UNCERTAIN * (values - plain)]
    if not others:
        tables = [_less_baseline(one, courses.times, baseline) for one in tables]
    values, doubt = (one.reshape(len(one), -1) for one in tables)

    def clusters(members: Array) -> Array:
        gaps = np.diff(members + members // len(courses.times), prepend=-2) > 1
        return np.cumsum(gaps)

    table = pd.DataFrame({"condition": rows >= len(others)})
    terms = [("condition",) if others else ()]
    (term,) = Design.of(
        table, terms, rows % len(people) if paired else rows
    ).hypotheses()
    # One time is skewed, and the mean over a baseline is not.
    test = Test("nbs", 1, threshold, n_permutations, random_state, clusters, not others)
    found = test.of(term, values, [doubt])
    results = {
        "difference": found.effect,
        "t": found.statistic,
        "pvalue": found.pvalues,
    }
    seeds, targets = map(list, zip(*courses.edges, strict=True))
    return xr.Dataset(
        {k: (("edge", "time"), v.reshape(len(seeds), -1)) for k, v in results.items()},
        {"seed": ("edge", seeds), "target": ("edge", targets), "time": courses.times},
    )


def _less_baseline(
    values: Array, times: Array, baseline: tuple[float | None, float | None]
) -> Array:
    if not isinstance(baseline, tuple | list) or len(baseline) != 2:
        raise TypeError(f"baseline must be (tmin, tmax) in seconds; got {baseline!r}.")
    low, high = np.where(
        np.isnan(ends := np.array(baseline, float)), times[[0, -1]], ends
    )
    inside = (times >= low - 1e-9) & (times <= high + 1e-9)
    if inside.sum() < 2 or inside.all():
        raise ValueError(
            f"baseline={baseline} must hold some of the times from {times[0]:g} to "
            f"{times[-1]:g} s, and leave some to test."
        )
    mean = np.ma.masked_invalid(values[..., inside]).mean(axis=2).filled(np.nan)
    return np.where(inside, np.nan, values - mean[..., None])
