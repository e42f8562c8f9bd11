"""MNE's conventions for ``axes`` and ``show``."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from .types import AxesLike

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def canvas(
    axes: AxesLike,
    size: tuple[float, float],
    shape: tuple[int, int] = (1, 1),
    **subplot: Any,
) -> tuple[Figure, list[Axes]]:
    """Return the figure and a flat list of axes: the caller's, or new ones."""
    import matplotlib.pyplot as plt

    if axes is None:
        axes = plt.subplots(
            *shape, figsize=size, layout="constrained", subplot_kw=subplot
        )[1]
    flat = list(np.ravel(axes))
    if len(flat) != shape[0] * shape[1] or not all(
        isinstance(ax, plt.Axes) for ax in flat
    ):
        raise ValueError(
            f"axes must be {shape[0] * shape[1]} matplotlib Axes; got {axes!r}."
        )
    return flat[0].figure.figure, flat


def finish(figure: Figure, show: bool) -> Figure:
    """Show the figure where there is a screen, and return it."""
    import matplotlib.pyplot as plt

    if show and plt.get_backend().lower() not in (
        "agg",
        "pdf",
        "ps",
        "svg",
        "cairo",
        "pgf",
    ):
        plt.show()
    return figure
