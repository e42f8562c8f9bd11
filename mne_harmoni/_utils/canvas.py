"""Figures as MNE makes them, and the colours and text that all of ours share."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.backends import BackendFilter, backend_registry
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LinearSegmentedColormap, Normalize

from .checks import check_positive
from .errors import InputError
from .types import Array, Axes, AxesLike, Figure

if TYPE_CHECKING:
    from matplotlib.backend_bases import RendererBase
    from matplotlib.text import Text

# Lightness falls evenly on both sides of zero, so it reads in any colour vision.
_WARM = [
    (0, "#f7f7f7"),
    (0.1, "#fdd08a"),
    (0.35, "#f08a24"),
    (0.65, "#b5311f"),
    (1, "#40051a"),
]
_COLD = [(1, "#08254f"), (0.45, "#2f7fbf"), (0.1, "#b3d6ea")]
POSITIVE = LinearSegmentedColormap.from_list("harmoni", _WARM).with_extremes(bad="0.75")
SIGNED = LinearSegmentedColormap.from_list(
    "harmoni_signed",
    [((1 - at) / 2, c) for at, c in _COLD] + [((1 + at) / 2, c) for at, c in _WARM],
    N=511,
).with_extremes(bad="0.75")
#: Okabe and Ito's colours, and dashes that tell lines apart without them.
COLORS = ["#555555", "#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00"]
DASHES = ["--", "-", "-.", ":"]

_LONGEST_NAME, _SMALLEST_FONT, _MOST_TICKS = 38, 4.5, 40
#: Where most parcels of each zone of ``template_labels`` lie in Desikan's atlas.
_LOBES = {
    "front": "frontal",
    "top": "centro-parietal",
    "side": "temporal",
    "back": "parieto-occipital",
}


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
    flat, count = list(np.ravel(axes)), shape[0] * shape[1]
    if len(flat) != count or not all(isinstance(ax, plt.Axes) for ax in flat):
        raise InputError(f"axes must be {count} matplotlib Axes; got {axes!r}.")
    return flat[0].figure.figure, flat


def finish(figure: Figure, show: bool) -> Figure:
    """Show the figure where there is a screen, and return it."""
    import matplotlib.pyplot as plt

    screenless = backend_registry.list_builtin(BackendFilter.NON_INTERACTIVE)
    if show and plt.get_backend().lower() not in screenless:
        plt.show()
    return figure


def literal(size: float = 8) -> dict[str, Any]:
    """Return text properties under which a name shows as it was typed."""
    return {"parse_math": False, "usetex": False, "fontsize": size}


def short(name: object) -> str:
    """Shorten an atlas's name to ``L Vis 3``, and cut the middle out of a long one."""
    name, half = str(name), _LONGEST_NAME // 2
    if parcel := re.fullmatch(r"\d+Networks_([LR])H_(\w+?)(?:-[lr]h)?", name):
        name = f"{parcel[1]} {parcel[2].replace('_', ' ')}"
    return name if len(name) <= _LONGEST_NAME else f"{name[: half - 1]}…{name[-half:]}"


def place_name(name: object) -> str:
    """Name a node in a sentence; a geometric parcel also gets its side and lobe."""
    parcel = re.fullmatch(rf"({'|'.join(_LOBES)})_\d+-([lr])h", str(name))
    if parcel is None:
        return short(name)
    side = "left" if parcel[2] == "l" else "right"
    return f"the {side} {_LOBES[parcel[1]]} region {name}"


def literal_legend(
    ax: Axes, handles: Sequence[Artist], names: Sequence[str], **kwargs: Any
) -> None:
    """Add a legend whose entries are users' text."""
    legend = ax.legend(handles, ["x"] * len(names), **({"frameon": False} | kwargs))
    for text, name in zip(legend.get_texts(), names, strict=True):
        text.set(text=name, **literal(9))


def color_scale(values: Array, vmax: float | None = None) -> ScalarMappable:
    """Return colours from 0, or symmetric about it if some value is negative."""
    finite = values[np.isfinite(values)]
    top = np.abs(finite).max(initial=0) or 1.0
    if vmax is not None:
        top = check_positive("vmax", vmax)
    if (finite < 0).any():
        return ScalarMappable(Normalize(-top, top), SIGNED)
    return ScalarMappable(Normalize(0, top), POSITIVE)


def draw_matrix(
    ax: Axes, values: Array, colors: ScalarMappable, names: Mapping[float, object]
) -> None:
    """Draw a matrix, with ``names`` by their place; where two overlap, the first."""
    ax.imshow(values, cmap=colors.cmap, norm=colors.norm, interpolation="none")
    places = list(names)[:: -(-len(names) // _MOST_TICKS)]
    shown = [short(names[place]) for place in places]
    ax.set_xticks(places, shown, rotation=90, **literal(7))
    ax.set_yticks(places, shown, **literal(7))
    ax.tick_params(length=2)
    Declutter(ax, [*ax.get_yticklabels(), *ax.get_xticklabels()])


class Declutter(Artist):
    """Hide, each time the figure is drawn, any text that would cover an earlier one.

    Deciding at draw time holds for any size of the axes. Texts that radiate from a
    centre are nearest at their anchors, so for them those are compared. Texts with
    ``rooms``, widths in data units, shrink to fit them or are hidden too.
    """

    def __init__(
        self,
        ax: Axes,
        texts: Sequence[Text],
        radial: bool = False,
        rooms: Sequence[float] = (),
    ) -> None:
        super().__init__()
        self.texts, self.radial = list(texts), radial
        self.rooms = dict(zip(self.texts, rooms, strict=False))
        self.sizes = {text: text.get_fontsize() for text in self.rooms}
        self.set(zorder=-10, in_layout=False)
        ax.add_artist(self)

    def _fitted(self, text: Text, renderer: RendererBase) -> bool:
        ends = text.get_transform().transform([(0, 0), (self.rooms[text], 0)])
        text.set_fontsize(self.sizes[text])
        room, width = np.ptp(ends[:, 0]), text.get_window_extent(renderer).width
        size = self.sizes[text] * min(1, 0.9 * room / width)
        text.set_fontsize(max(size, _SMALLEST_FONT))
        return bool(size >= _SMALLEST_FONT)

    def draw(self, renderer: RendererBase) -> None:
        """Set each text's visibility."""
        shown: list[Any] = []
        for text in self.texts:
            text.set_visible(True)
            if text in self.rooms and not self._fitted(text, renderer):
                text.set_visible(False)
                continue
            if self.radial:
                place = text.get_transform().transform(text.get_position())
                least = 1.15 * renderer.points_to_pixels(text.get_fontsize())
                free = all(np.hypot(*(place - other)) >= least for other in shown)
            else:
                place = text.get_window_extent(renderer).padded(0.5)
                free = not place.count_overlaps(shown)
            text.set_visible(free)
            shown += [place] * free
