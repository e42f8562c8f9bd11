"""Cluster tests of people: over pairs of frequencies, and over time."""

from __future__ import annotations

from collections.abc import Sequence

import mne
import numpy as np
import pandas as pd
from mne import Info
from scipy import ndimage, sparse, stats

from .._data.containers import Courses, Edge
from .._data.graph import Graph
from .._data.objects import info_of
from .._signal.analytic import divide
from .._utils.checks import as_generator, check_probability, check_whole, listing
from .._utils.docs import documented
from .._utils.errors import InputError
from .._utils.types import (
    Array,
    DataArray,
    Dataset,
    NetworkLike,
    Seed,
    SpectroTemporalConnectivity,
)
from ..connectivity._ghosts import leakage_matrix
from ._cohort import listed
from ._design import Design
from ._draws import check_draws
from ._noise_floor import UNCERTAIN, fisher, with_noise
from ._terms import Test


@documented
def comodulogram_clusters(
    comodulograms: Sequence[DataArray],
    *,
    adjacency: Info | NetworkLike | sparse.sparray | None = None,
    threshold: float = 0.01,
    n_permutations: int = 1000,
    smooth: int = 5,
    n_jobs: int | None = None,
    random_state: Seed = None,
) -> Dataset:
    """Find the clusters of frequency pairs at which a group's z-scores exceed 0.

    This is :func:`mne.stats.permutation_cluster_1samp_test` on cluster sizes, as in
    Giehl et al. (2021). A significant cluster says that there is coupling, not
    exactly where its borders are.

    Parameters
    ----------
    comodulograms : list of xarray.DataArray
        Each person's z-scores, from :func:`~mne_harmoni.comodulogram` with
        ``n_surrogates``. Without ``adjacency``, channels are averaged.
    adjacency : Info | Connectivity | array | sparse array | None
        Let clusters reach over space too. An Info's channel positions, the leakage of
        :func:`~mne_harmoni.label_leakage` from 0.5 up, or a matrix of neighbours.
    threshold : float
        The one-sided p-value from which a cell joins a cluster.
    n_permutations : int
        The number of sign flips.
    smooth : int
        The odd width of a Hann window over the cells; 1 is none.
    n_jobs : int | None
        The number of workers.
    %(seed)s

    Returns
    -------
    xarray.Dataset
        Over ([channel,] f1, f2): the ``mean`` z-score, ``t``, and the ``pvalue`` of
        the cell's cluster, which is 1 outside clusters.
        NaN where anyone lacks the cell.
    """
    import xarray as xr

    if isinstance(comodulograms, xr.DataArray) or len(comodulograms) < 2:
        raise InputError("comodulograms must be a list, with two or more people.")
    if not all(getattr(one, "attrs", {}).get("n_surrogates") for one in comodulograms):
        raise InputError(
            "comodulograms must be z-scores; compute them with n_surrogates."
        )
    if len({one.attrs["method"] for one in comodulograms}) > 1:
        raise InputError("comodulograms must all be of one method.")
    if not check_whole("smooth", smooth, 1) % 2:
        raise InputError(f"smooth must be odd; got {smooth}.")
    dims = ("f1", "f2") if adjacency is None else ("channel", "f1", "f2")
    if not all(set(dims) <= set(one.dims) for one in comodulograms):
        raise InputError(f"comodulograms must have the dimensions {dims}.")
    maps = [
        one.mean(set(one.dims) - set(dims)).transpose(*dims) for one in comodulograms
    ]
    maps = list(xr.align(*maps, join="inner"))
    z = np.array([one.values for one in maps])
    if not (valid := np.isfinite(z).all(axis=0)).any():
        raise InputError("The comodulograms share no cell; use the same step and rate.")
    hann = np.hanning(smooth + 2)[1:-1]
    window = np.outer(hann, hann).reshape((1,) * (z.ndim - 2) + (smooth, smooth))
    weight = ndimage.convolve(valid[None] * 1.0, window, mode="constant")
    z = ndimage.convolve(np.where(valid, z, 0), window, mode="constant")
    z = divide(z, weight)[:, valid]
    cells = np.flatnonzero(valid)
    space = []
    if adjacency is not None:
        space.append(_neighbours(adjacency, maps[0].channel.values.tolist()))
    neighbours = mne.stats.combine_adjacency(*space, *valid.shape[-2:]).tocsr()
    neighbours = neighbours[cells][:, cells]
    cutoff = stats.t.isf(check_probability("threshold", threshold), len(z) - 1)
    t, p = mne.stats.ttest_1samp_no_p(z), np.ones(len(cells))
    most = check_whole("n_permutations", n_permutations, 1)
    check_draws(min(most, 2 ** len(z)), len(z))
    if (t > cutoff).any():
        _, clusters, pvalues, _ = mne.stats.permutation_cluster_1samp_test(
            z,
            cutoff,
            most,
            1,
            adjacency=neighbours,
            n_jobs=n_jobs,
            seed=int(as_generator(random_state).integers(2**31)),
            t_power=0,
            verbose=False,
        )
        for cluster, pvalue in zip(clusters, pvalues, strict=True):
            p[cluster] = pvalue
    grids = np.full((3, *valid.shape), np.nan)
    grids[:, valid] = z.mean(axis=0), t, p
    variables = {key: (dims, grids[k]) for k, key in enumerate(("mean", "t", "pvalue"))}
    return xr.Dataset(variables, {dim: maps[0][dim].values for dim in dims})


def _neighbours(
    given: Info | NetworkLike | sparse.sparray, names: list[str]
) -> sparse.coo_array:
    if isinstance(given, mne.Info):
        if missing := [name for name in names if name not in given.ch_names]:
            raise InputError(f"adjacency lacks the channels {listing(missing)}.")
        with mne.use_log_level("warning"):
            matrix, known = mne.channels.find_ch_adjacency(info_of(given, names), None)
        # For some MEG systems this is a template, with its own channels and spelling.
        place = {name.replace(" ", ""): i for i, name in enumerate(known)}
        rows = [place[name.replace(" ", "")] for name in names]
        return sparse.coo_array(matrix.toarray()[np.ix_(rows, rows)])
    given = given.toarray() if hasattr(given, "toarray") else given
    nodes = Graph(np.empty((0, 0)), names, False, {"n_nodes": len(names)})
    return sparse.coo_array(leakage_matrix(given, nodes) >= 0.5)


@documented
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

    Absolute values are Fisher-transformed and matched in noise floor, so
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
    %(seed)s

    Returns
    -------
    xarray.Dataset
        Over (edge, time), with ``seed`` and ``target`` along the edges: the mean
        ``difference``, ``t``, and the ``pvalue`` of the time's cluster, which is 1
        outside clusters. NaN where not tested.
    """
    import xarray as xr

    people = listed(couplings, "couplings")
    others = [] if reference is None else listed(reference, "reference")
    if others and paired and len(others) != len(people):
        raise InputError(
            f"reference has {len(others)} people and couplings {len(people)}. Give the "
            "same people, or pass paired=False."
        )
    courses = Courses.of([*others, *people], edges)
    for coupling in [*others, *people]:
        data = coupling.get_data("raveled")
        if courses.method != "imcoh" and np.isrealobj(data) and (data < 0).any():
            raise InputError(
                f"Some values of {courses.method!r} are negative, and this test would "
                "drop their sign. Give the results of coupling_over_time unchanged; "
                "baseline or reference says what to subtract."
            )
    if np.isnan(courses.chance).all(axis=2).any():
        raise InputError(
            "Results of releases before 0.5 do not carry their noise floor. Run "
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
    values = with_noise(plain, np.sqrt(top**2 - levels**2), "imcoh" in courses.method)
    tables = [values, UNCERTAIN * (values - plain)]
    if not others:
        tables = [_less_baseline(one, courses.times, baseline) for one in tables]
    values, doubt = (one.reshape(len(one), -1) for one in tables)

    def clusters(members: Array) -> Array:
        gaps = np.diff(members + members // len(courses.times), prepend=-2) > 1
        return np.cumsum(gaps)

    table = pd.DataFrame({"condition": rows >= len(others)})
    terms = [("condition",) if others else ()]
    owners = rows % len(people) if paired else rows
    (term,) = Design.of(table, terms, owners).hypotheses()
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
    ends = np.array(baseline, float)
    low, high = np.where(np.isnan(ends), times[[0, -1]], ends)
    inside = (times >= low - 1e-9) & (times <= high + 1e-9)
    if inside.sum() < 2 or inside.all():
        raise InputError(
            f"baseline={baseline} must hold some of the times from {times[0]:g} to "
            f"{times[-1]:g} s, and leave some to test."
        )
    mean = np.ma.masked_invalid(values[..., inside]).mean(axis=2).filled(np.nan)
    return np.where(inside, np.nan, values - mean[..., None])
