"""The picture of a fitted model."""

from __future__ import annotations

from typing import TYPE_CHECKING

import mne
import numpy as np

from .._recording.objects import has_position
from .._utils.canvas import canvas, finish
from .._utils.types import Array
from ._model import Stage

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from mne import Info

_COLUMNS, _PARTNER = 6, "#D55E00"
_NOTES = {
    "displaced": ", displaced",
    "partner": ", coupled",
    "heart": ": the heart",
    "eyes": ": the eyes",
    "line": ": a line",
}


def source_title(number: int, kind: str) -> str:
    """Name a source in a figure."""
    return f"Source {number}{_NOTES.get(kind, '')}"


def draw_pattern(ax: Axes, pattern: Array, info: Info, ch_type: str | None) -> None:
    """Draw a scalp map, or bars where the channels cannot form one."""
    types = np.array(info.get_channel_types())
    if ch_type is not None and ch_type not in types:
        raise ValueError(f"The model has no channels of type {ch_type!r}.")
    kind = ch_type or ("mag" if "mag" in types else types[0])
    rows = np.flatnonzero(types == kind)
    placed = [row for row in rows if has_position(info["chs"][row])]
    places = {tuple(info["chs"][row]["loc"][:3]) for row in placed}
    on_scalp = kind in ("eeg", "mag", "csd") and len(places) == len(placed)
    if len(placed) >= 4 and (on_scalp or kind == "grad"):
        own = mne.pick_info(info, placed, verbose=False)
        mne.viz.plot_topomap(pattern[placed], own, axes=ax, sensors=False, show=False)
        return
    ax.bar(np.arange(len(rows)), pattern[rows], 1.0, color="0.35")
    top = int(np.abs(pattern[rows]).argmax())
    ax.set_xticks([top], [info.ch_names[rows[top]]], fontsize=8, parse_math=False)
    ax.set_yticks([])
    ax.spines[["top", "left", "right"]].set_visible(False)


def plot_models(
    stages: list[Stage], info: Info, ch_type: str | None, show: bool
) -> Figure:
    """Draw each source's pattern, and each partner's next to it."""
    panels = []
    rows = [(stage, k) for stage in stages for k in range(stage.model.n_certain)]
    for row, (stage, k) in enumerate(rows):
        model, centre = stage.model, np.mean(stage.bands[1])
        what = f"{model.n} x {centre:.3g} Hz:" if stages[1:] else "harmonic"
        title = (
            f"{source_title(row, model.kinds[k])}\n{what} {abs(model.own_coef[k]):.2f}"
        )
        panels.append((model.patterns[k], title, _PARTNER if model.coupled[k] else "k"))
        if model.coupled[k]:
            p = model.pvalues[k]
            title = f"Partner of {row}\n" + (
                "p < 0.001" if p < 0.001 else f"p = {p:.2g}"
            )
            panels.append((model.real_partners[k], title, _PARTNER))
    columns = int(np.clip(len(panels), 1, _COLUMNS))
    n_rows = max(1, -(-len(panels) // columns))
    figure, axes = canvas(
        None, (max(3.5, 1.6 * columns), 2.15 * n_rows), (n_rows, columns)
    )
    for ax, (pattern, title, color) in zip(axes, panels, strict=False):
        draw_pattern(ax, pattern, info, ch_type)
        ax.set_title(title, fontsize=9, color=color)
    for ax in axes[len(panels) :]:
        ax.set_axis_off()
    if not panels:
        axes[0].text(0.5, 0.5, "No source is beyond chance", ha="center")
    return finish(figure, show)
