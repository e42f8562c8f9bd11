"""Group-level cluster tests: over pairs of frequencies, and over time."""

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
        Which channels are neighbours, so that clusters reach over space too. Give an
        Info with channel positions, the leakage of :func:`~mne_harmoni.label_leakage`
        (neighbours have 0.5 or more), or a matrix of neighbours. None clusters over
        frequencies only.
    threshold : float
        The one-sided p-value under which a cell joins a cluster.
    n_permutations : int
        The number of sign flips.
    smooth : int
        The width, in cells, of the Hann window that smooths the z-scores. It must be
        odd, and 1 does not smooth.
    n_jobs : int | None
        The number of parallel jobs, as in MNE. None is one, unless joblib is configured
        otherwise.
    %(seed)s

    Returns
    -------
    xarray.Dataset
        Over ([channel,] f1, f2): the ``mean`` z-score, ``t``, and the ``pvalue`` of
        the cell's cluster, which is 1 outside clusters.
        NaN where anyone lacks the cell.

    See Also
    --------
    mne_harmoni.comodulogram : Compute one person's z-scores.
    time_clusters : The cluster test over time.

    Examples
    --------
    Six people's 10 Hz rhythms have a harmonic, so they share bicoherence at 10 Hz.

    >>> import mne_harmoni as mh
    >>> raws = [mh.simulation.simulate_pair(random_state=k).raw for k in range(6)]
    >>> settings = dict(f1=(6, 14), f2=(6, 14), n_surrogates=20, random_state=0)
    >>> maps = [mh.comodulogram(raw, **settings, verbose=False) for raw in raws]
    >>> result = mh.stats.comodulogram_clusters(maps, random_state=0)
    >>> bool(result["pvalue"].sel(f1=10, f2=10) < 0.05)
    True
    """
    import xarray as xr

    if isinstance(comodulograms, xr.DataArray) or len(comodulograms) < 2:
        raise InputError("comodulograms must be a list, with two or more people.")
    if not all(
        getattr(person, "attrs", {}).get("n_surrogates") for person in comodulograms
    ):
        raise InputError(
            "comodulograms must be z-scores; compute them with n_surrogates."
        )
    if len({person.attrs["method"] for person in comodulograms}) > 1:
        raise InputError("comodulograms must all be of one method.")
    if not check_whole("smooth", smooth, 1) % 2:
        raise InputError(f"smooth must be odd; got {smooth}.")
    dims = ("f1", "f2") if adjacency is None else ("channel", "f1", "f2")
    if not all(set(dims) <= set(person.dims) for person in comodulograms):
        raise InputError(f"comodulograms must have the dimensions {dims}.")
    maps = [
        person.mean(set(person.dims) - set(dims)).transpose(*dims)
        for person in comodulograms
    ]
    maps = list(xr.align(*maps, join="inner"))
    z = np.array([person.values for person in maps])
    valid = np.isfinite(z).all(axis=0)
    if not valid.any():
        raise InputError("The comodulograms share no cell; use the same step and rate.")
    hann = np.hanning(smooth + 2)[1:-1]
    window = np.outer(hann, hann).reshape((1,) * (z.ndim - 2) + (smooth, smooth))
    # Dividing by the smoothed mask keeps missing cells from lowering their neighbours.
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
    t = mne.stats.ttest_1samp_no_p(z)
    p = np.ones(len(cells))
    max_draws = check_whole("n_permutations", n_permutations, 1)
    check_draws(min(max_draws, 2 ** len(z)), len(z))
    if (t > cutoff).any():
        _, clusters, pvalues, _ = mne.stats.permutation_cluster_1samp_test(
            z,
            cutoff,
            max_draws,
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
    adjacency: Info | NetworkLike | sparse.sparray, names: list[str]
) -> sparse.coo_array:
    """Return which of the named channels are neighbours, (n_channels, n_channels)."""
    if isinstance(adjacency, mne.Info):
        missing = [name for name in names if name not in adjacency.ch_names]
        if missing:
            raise InputError(f"adjacency lacks the channels {listing(missing)}.")
        with mne.use_log_level("warning"):
            matrix, known = mne.channels.find_ch_adjacency(
                info_of(adjacency, names), None
            )
        # For some MEG systems this is a template, with its own channels and spelling.
        row_of = {name.replace(" ", ""): i for i, name in enumerate(known)}
        rows = [row_of[name.replace(" ", "")] for name in names]
        return sparse.coo_array(matrix.toarray()[np.ix_(rows, rows)])
    adjacency = adjacency.toarray() if hasattr(adjacency, "toarray") else adjacency
    nodes = Graph(np.empty((0, 0)), names, False, {"n_nodes": len(names)})
    return sparse.coo_array(leakage_matrix(adjacency, nodes) >= 0.5)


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
        The results of another condition or group, to test against. None tests against
        the baseline.
    baseline : tuple
        The times ``(tmin, tmax)`` in seconds over which each person's mean is taken, if
        there is no ``reference``. These times are not tested. None is the epoch's start
        or end. The filters spread a change by about one over the bandwidth, so end the
        baseline that much earlier.
    paired : bool
        Whether ``reference`` holds the same people, in the same order.
    edges : list of tuple | None
        The edges to test, each as the names ``(seed, target)``. None tests all; fewer
        give more power.
    threshold : float
        The two-sided p-value under which a time joins a cluster.
    n_permutations : int
        The number of sign flips or draws.
    %(seed)s

    Returns
    -------
    xarray.Dataset
        Over (edge, time), with ``seed`` and ``target`` along the edges: the mean
        ``difference``, ``t``, and the ``pvalue`` of the time's cluster, which is 1
        outside clusters. NaN where not tested.

    See Also
    --------
    mne_harmoni.coupling_over_time : Compute one person's coupling at each time.
    compare_networks : Compare two conditions in coupling that is pooled over time.

    Examples
    --------
    >>> import mne
    >>> import mne_harmoni as mh
    >>> couplings = []
    >>> for seed in range(6):
    ...     raw = mh.simulation.simulate_pair(random_state=seed).raw
    ...     epochs = mne.make_fixed_length_epochs(raw, 2, preload=True, verbose=False)
    ...     couplings.append(mh.coupling_over_time(epochs, (8, 12), verbose=False))
    >>> result = mh.stats.time_clusters(
    ...     couplings, baseline=(0, 0.5), edges=[("z1", "z2")], random_state=0
    ... )
    >>> result["pvalue"].dims
    ('edge', 'time')
    """
    import xarray as xr

    people = listed(couplings, "couplings")
    references = [] if reference is None else listed(reference, "reference")
    if references and paired and len(references) != len(people):
        raise InputError(
            f"reference has {len(references)} people and couplings {len(people)}. "
            "Give the same people, or pass paired=False."
        )
    courses = Courses.of([*references, *people], edges)
    for coupling in [*references, *people]:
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
    floors = courses.chance
    rows = np.arange(len(floors))
    # Each value is raised to the largest noise floor of those it is compared with.
    if not references:
        largest_floor = np.fmax.reduce(floors, axis=2, keepdims=True)
    elif paired:
        largest_floor = np.tile(np.fmax(*np.split(floors, 2)), (2, 1, 1))
    else:
        largest_floor = np.fmax.reduce(floors)
    plain = fisher(courses.values)
    values = with_noise(
        plain, np.sqrt(largest_floor**2 - floors**2), "imcoh" in courses.method
    )
    tables = [values, UNCERTAIN * (values - plain)]
    if not references:
        tables = [_less_baseline(array, courses.times, baseline) for array in tables]
    values, doubt = (array.reshape(len(array), -1) for array in tables)

    def clusters(members: Array) -> Array:
        """Label the runs of consecutive times, given flat (edge, time) indices."""
        # Adding the edge's number keeps a run from reaching into the next edge.
        gaps = np.diff(members + members // len(courses.times), prepend=-2) > 1
        return np.cumsum(gaps)

    table = pd.DataFrame({"condition": rows >= len(references)})
    terms = [("condition",) if references else ()]
    owners = rows % len(people) if paired else rows
    (term,) = Design.of(table, terms, owners).hypotheses()
    # The value at one time is skewed and the mean over a baseline is not, so their
    # difference is skewed even without an effect.
    test = Test(
        "nbs", 1, threshold, n_permutations, random_state, clusters, not references
    )
    result = test.of(term, values, [doubt])
    results = {
        "difference": result.effect,
        "t": result.statistic,
        "pvalue": result.pvalues,
    }
    seeds, targets = map(list, zip(*courses.edges, strict=True))
    return xr.Dataset(
        {k: (("edge", "time"), v.reshape(len(seeds), -1)) for k, v in results.items()},
        {"seed": ("edge", seeds), "target": ("edge", targets), "time": courses.times},
    )


def _less_baseline(
    values: Array, times: Array, baseline: tuple[float | None, float | None]
) -> Array:
    """Subtract the baseline's mean from values of shape (n_people, n_edges, n_times).

    The times within the baseline become NaN, so that they are not tested.
    """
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
