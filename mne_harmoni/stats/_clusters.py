"""Group statistics on comodulograms."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import mne
import numpy as np
from scipy import ndimage, sparse, stats

from .._graphs.graph import Graph
from .._signal.phase import divide
from .._utils.checks import as_generator, check_probability, check_whole, listing
from .._utils.types import NetworkLike, Seed
from ..ghosts._bundles import leakage_matrix

if TYPE_CHECKING:
    from mne import Info
    from xarray import DataArray, Dataset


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
    random_state : None | int | numpy.random.Generator
        The seed.

    Returns
    -------
    xarray.Dataset
        Over ([channel,] f1, f2): the ``mean`` z-score, ``t``, and the ``pvalue`` of
        the cell's cluster, which is 1 outside clusters.
        NaN where anyone lacks the cell.
    """
    import xarray as xr

    if isinstance(comodulograms, xr.DataArray) or len(comodulograms) < 2:
        raise ValueError("comodulograms must be a list, with two or more people.")
    if not all(getattr(one, "attrs", {}).get("n_surrogates") for one in comodulograms):
        raise ValueError(
            "comodulograms must be z-scores; compute them with n_surrogates."
        )
    if len({one.attrs["method"] for one in comodulograms}) > 1:
        raise ValueError("comodulograms must all be of one method.")
    if not check_whole("smooth", smooth, 1) % 2:
        raise ValueError(f"smooth must be odd; got {smooth}.")
    dims = ("f1", "f2") if adjacency is None else ("channel", "f1", "f2")
    if not all(set(dims) <= set(one.dims) for one in comodulograms):
        raise ValueError(f"comodulograms must have the dimensions {dims}.")
    maps = [
        one.mean(set(one.dims) - set(dims)).transpose(*dims) for one in comodulograms
    ]
    maps = list(xr.align(*maps, join="inner"))
    z = np.array([one.values for one in maps])
    if not (valid := np.isfinite(z).all(axis=0)).any():
        raise ValueError("The comodulograms share no cell; use the same step and rate.")
    hann = np.hanning(smooth + 2)[1:-1]
    window = np.outer(hann, hann).reshape((1,) * (z.ndim - 2) + (smooth, smooth))
    weight = ndimage.convolve(valid[None] * 1.0, window, mode="constant")
    z = divide(
        ndimage.convolve(np.where(valid, z, 0), window, mode="constant"), weight
    )[:, valid]
    cells = np.flatnonzero(valid)
    space = (
        []
        if adjacency is None
        else [_neighbours(adjacency, maps[0].channel.values.tolist())]
    )
    neighbours = mne.stats.combine_adjacency(*space, *valid.shape[-2:]).tocsr()[cells][
        :, cells
    ]
    cutoff = stats.t.isf(check_probability("threshold", threshold), len(z) - 1)
    t, p = mne.stats.ttest_1samp_no_p(z), np.ones(len(cells))
    if (t > cutoff).any():
        _, clusters, pvalues, _ = mne.stats.permutation_cluster_1samp_test(
            z,
            cutoff,
            check_whole("n_permutations", n_permutations, 1),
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
    variables = {
        name: (dims, grid)
        for name, grid in zip(("mean", "t", "pvalue"), grids, strict=True)
    }
    return xr.Dataset(variables, {dim: maps[0][dim].values for dim in dims})


def _neighbours(
    given: Info | NetworkLike | sparse.sparray, names: list[str]
) -> sparse.coo_array:
    if isinstance(given, mne.Info):
        if missing := [name for name in names if name not in given.ch_names]:
            raise ValueError(f"adjacency lacks the channels {listing(missing)}.")
        info = mne.pick_info(
            given, [given.ch_names.index(name) for name in names], verbose=False
        )
        with mne.use_log_level("warning"):
            matrix, known = mne.channels.find_ch_adjacency(info, None)
        # For some MEG systems this is a template, with its own channels and spelling.
        place = {name.replace(" ", ""): i for i, name in enumerate(known)}
        rows = [place[name.replace(" ", "")] for name in names]
        return sparse.coo_array(matrix.toarray()[np.ix_(rows, rows)])
    given = given.toarray() if hasattr(given, "toarray") else given
    nodes = Graph(np.empty((0, 0)), names, False, {"n_nodes": len(names)})
    return sparse.coo_array(leakage_matrix(given, nodes) >= 0.5)
