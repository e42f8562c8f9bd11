"""A comodulogram, with the lines on which harmonics lie."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from .._utils.canvas import canvas, finish
from .._utils.checks import check_band, check_positive
from .._utils.types import AxesLike
from ._style import POSITIVE, SIGNED, literal

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from xarray import DataArray


def plot_comodulogram(
    comodulogram: DataArray,
    channel: str | None = None,
    *,
    fundamental: float | tuple[float, float] | None = None,
    vmax: float | None = None,
    axes: AxesLike = None,
    show: bool = True,
) -> Figure:
    """Draw a comodulogram with dotted lines where f2 is a multiple of f1.

    Parameters
    ----------
    comodulogram : xarray.DataArray
        From :func:`~mne_harmoni.comodulogram`, or any part of it. NaN is grey.
    channel : str | None
        The channel; None averages them.
    fundamental : float | tuple of float | None
        A frequency or band, at whose harmonics rings are drawn.
    vmax : float | None
        The top of the colour scale.
    axes : Axes | None
        Where to draw.
    show : bool
        Whether to show the figure.

    Returns
    -------
    matplotlib.figure.Figure
        The figure.
    """
    if not {"f1", "f2"} <= set(getattr(comodulogram, "dims", ())):
        raise TypeError(
            "comodulogram must be a DataArray with the dimensions f1 and f2."
        )
    data, attrs = comodulogram, comodulogram.attrs
    data = abs(data) if np.iscomplexobj(data) else data
    names = np.atleast_1d(data.coords.get("channel", [])).tolist()
    if channel is not None and channel not in names:
        raise ValueError(f"comodulogram has no channel {channel!r}.")
    if "channel" in data.dims:
        data = data.mean("channel") if channel is None else data.sel(channel=channel)
    values, f1, f2 = data.transpose("f2", "f1").values, data.f1.values, data.f2.values
    top = (
        np.nan_to_num(np.abs(values)).max() or 1
        if vmax is None
        else check_positive("vmax", vmax)
    )
    signed, method = bool((values < 0).any()), str(attrs.get("method", data.name))

    figure, (ax,) = canvas(axes, (5, 4.5))
    mesh = ax.pcolormesh(
        f1,
        f2,
        values,
        cmap=SIGNED if signed else POSITIVE,
        vmin=-top * signed,
        vmax=top,
        rasterized=True,
    )
    if method == "pac":
        ax.loglog(base=2)
        for axis in (ax.xaxis, ax.yaxis):
            axis.set_major_formatter("{x:g}")
    ax.set(
        xlim=f1[[0, -1]] if len(f1) > 1 else None,
        ylim=f2[[0, -1]] if len(f2) > 1 else None,
    )
    multiples = np.arange(1 if method.startswith("bi") else 2, 6)
    for k in multiples:
        ax.plot(f1, k * f1, ":", color="0.25", linewidth=0.7, gid=f"multiple:{k}")
    if fundamental is not None:
        f0 = (
            np.mean(check_band("fundamental", fundamental))
            if np.ndim(fundamental)
            else check_positive("fundamental", fundamental)
        )
        ax.plot(
            [f0] * len(multiples),
            f0 * multiples,
            "o",
            mfc="none",
            mec="#0072B2",
            ms=15,
            gid="harmonics",
        )
    ax.set(xlabel="f1 (Hz)", ylabel="f2 (Hz)")
    title = channel or (
        names[0] if len(names) == 1 else f"mean of {len(names)} channels" * bool(names)
    )
    ax.set_title(title, loc="left", **literal(10))
    ax.figure.colorbar(
        mesh, ax=ax, label=method + " (z)" * bool(attrs.get("n_surrogates"))
    )
    return finish(figure, show)
