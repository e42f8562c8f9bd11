"""Group statistics on comodulograms."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import mne
import numpy as np
from scipy import ndimage, stats

from .._signal.phase import divide
from .._utils.checks import as_generator, check_probability, check_whole
from .._utils.types import Seed

if TYPE_CHECKING:
    from xarray import DataArray, Dataset


def comodulogram_clusters(
    comodulograms: Sequence[DataArray],
    *,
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
        ``n_surrogates``. Channels are averaged, so select those of interest first.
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
        Over (f1, f2): the ``mean`` z-score, ``t``, and the ``pvalue`` of the cell's
        cluster, which is 1 outside clusters. NaN where anyone lacks the cell.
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
    maps = [
        one.mean("channel") if "channel" in one.dims else one for one in comodulograms
    ]
    maps = list(xr.align(*(one.transpose("f1", "f2") for one in maps), join="inner"))
    z = np.array([one.values for one in maps])
    if not (valid := np.isfinite(z).all(axis=0)).any():
        raise ValueError("The comodulograms share no cell; use the same step and rate.")
    hann = np.hanning(smooth + 2)[1:-1]
    window = np.outer(hann, hann)[None]
    weight = ndimage.convolve(valid[None] * 1.0, window, mode="constant")
    z = divide(
        ndimage.convolve(np.where(valid, z, 0), window, mode="constant"), weight
    )[:, valid]
    cells = np.flatnonzero(valid)
    neighbours = mne.stats.combine_adjacency(*valid.shape).tocsr()[cells][:, cells]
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
        name: (("f1", "f2"), grid)
        for name, grid in zip(("mean", "t", "pvalue"), grids, strict=True)
    }
    return xr.Dataset(variables, {"f1": maps[0].f1.values, "f2": maps[0].f2.values})
