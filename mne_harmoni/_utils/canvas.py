"""Figure creation, and the colours and text styles that all figures share."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from math import ceil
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
#: Colour map for values from 0 upwards. NaN is grey.
POSITIVE = LinearSegmentedColormap.from_list("harmoni", _WARM).with_extremes(bad="0.75")
#: Colour map for values on both sides of 0. NaN is grey.
SIGNED = LinearSegmentedColormap.from_list(
    "harmoni_signed",
    [((1 - at) / 2, c) for at, c in _COLD] + [((1 + at) / 2, c) for at, c in _WARM],
    N=511,
).with_extremes(bad="0.75")
#: Okabe and Ito's colours, and dashes that tell lines apart without them.
COLORS = ["#555555", "#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00"]
DASHES = ["--", "-", "-.", ":"]

_LONGEST_NAME = 38  # characters
_SMALLEST_FONT = 6  # points; a text that would have to be smaller is hidden
_MOST_TICKS = 40  # named rows or columns of a matrix
#: Where most parcels of each zone of ``template_labels`` lie in Desikan's atlas.
_LOBES = {
    "front": "frontal",
    "top": "central or parietal",
    "side": "temporal or opercular",
    "back": "parieto-occipital",
}


def canvas(
    axes: AxesLike,
    size: tuple[float, float],
    shape: tuple[int, int] = (1, 1),
    **subplot: Any,
) -> tuple[Figure, list[Axes]]:
    """Return a figure and a flat list of its axes, creating them if ``axes`` is None.

    ``size`` is a new figure's width and height in inches, and ``shape`` the number of
    rows and columns of axes. ``subplot`` is passed on to each new axes.
    """
    import matplotlib.pyplot as plt

    if axes is None:
        axes = plt.subplots(
            *shape, figsize=size, layout="constrained", subplot_kw=subplot
        )[1]
    panels = list(np.ravel(axes))
    n_panels = shape[0] * shape[1]
    if len(panels) != n_panels or not all(isinstance(ax, plt.Axes) for ax in panels):
        raise InputError(f"axes must be {n_panels} matplotlib Axes; got {axes!r}.")
    # The second ".figure" leads from a subfigure to the whole figure.
    return panels[0].figure.figure, panels


def finish(figure: Figure, show: bool) -> Figure:
    """Return the figure, after showing it if asked to and if there is a screen."""
    import matplotlib.pyplot as plt

    screenless = backend_registry.list_builtin(BackendFilter.NON_INTERACTIVE)
    if show and plt.get_backend().lower() not in screenless:
        plt.show()
    return figure


def literal(size: float = 8) -> dict[str, Any]:
    """Return text properties that show a user's text as typed, at ``size`` points.

    Without them, Matplotlib would read the dollar signs in a name as mathematics.
    """
    return {"parse_math": False, "usetex": False, "fontsize": size}


def short(name: object) -> str:
    """Shorten a name for display.

    A Schaefer parcel such as ``7Networks_LH_Vis_3-lh`` becomes ``L Vis 3``, and a long
    name loses its middle.
    """
    name = str(name)
    parcel = re.fullmatch(r"\d+Networks_([LR])H_(\w+?)(?:-[lr]h)?", name)
    if parcel:
        name = f"{parcel[1]} {parcel[2].replace('_', ' ')}"
    if len(name) <= _LONGEST_NAME:
        return name
    half = _LONGEST_NAME // 2
    return f"{name[: half - 1]}…{name[-half:]}"


def place_name(name: object) -> str:
    """Return a node's name for a sentence, with the side and lobe if they are known.

    They are known for the geometric parcels of ``template_labels``.
    """
    parcel = re.fullmatch(rf"({'|'.join(_LOBES)})_\d+-([lr])h", str(name))
    if parcel is None:
        return short(name)
    side = "left" if parcel[2] == "l" else "right"
    return f"the {side} {_LOBES[parcel[1]]} region {name}"


def literal_legend(
    ax: Axes, handles: Sequence[Artist], names: Sequence[str], **kwargs: Any
) -> None:
    """Add a legend that shows ``names`` exactly as they were typed."""
    # Start with placeholders, so that Matplotlib does not interpret the names.
    legend = ax.legend(handles, ["x"] * len(names), **({"frameon": False} | kwargs))
    for text, name in zip(legend.get_texts(), names, strict=True):
        text.set(text=name, **literal(9))


def color_scale(values: Array, vmax: float | None = None) -> ScalarMappable:
    """Return a colour scale from 0, or symmetric about 0 if a value is negative.

    The scale ends at ``vmax``, or else at the largest finite absolute value.
    """
    finite = values[np.isfinite(values)]
    limit = np.abs(finite).max(initial=0) or 1.0
    if vmax is not None:
        limit = check_positive("vmax", vmax)
    if (finite < 0).any():
        return ScalarMappable(Normalize(-limit, limit), SIGNED)
    return ScalarMappable(Normalize(0, limit), POSITIVE)


def draw_matrix(
    ax: Axes, values: Array, colors: ScalarMappable, names: Mapping[float, object]
) -> None:
    """Draw a square matrix as an image, with names on both axes.

    ``names`` maps a position along an axis to its name. Of two names that overlap, the
    earlier in ``names`` is shown.
    """
    ax.imshow(values, cmap=colors.cmap, norm=colors.norm, interpolation="none")
    ticks = list(names)[:: ceil(len(names) / _MOST_TICKS)]
    tick_labels = [short(names[tick]) for tick in ticks]
    ax.set_xticks(ticks, tick_labels, rotation=90, **literal(7))
    ax.set_yticks(ticks, tick_labels, **literal(7))
    ax.tick_params(length=2)
    Declutter(ax, [*ax.get_yticklabels(), *ax.get_xticklabels()])


class Declutter(Artist):
    """An invisible artist that hides any text that would cover an earlier text.

    It decides each time the figure is drawn, and so suits axes of any size. With
    ``radial``, the texts radiate from a centre; they are then nearest at their anchors,
    so the anchors are compared. ``rooms`` gives the width available to each text, in
    data units. A text shrinks to fit its width, and is hidden if it would become too
    small.
    """

    def __init__(
        self,
        ax: Axes,
        texts: Sequence[Text],
        radial: bool = False,
        rooms: Sequence[float] = (),
    ) -> None:
        super().__init__()
        self.texts = list(texts)
        self.radial = radial
        self.rooms = dict(zip(self.texts, rooms, strict=False))
        self.sizes = {text: text.get_fontsize() for text in self.rooms}
        # The low zorder makes this artist run before the texts are drawn.
        self.set(zorder=-10, in_layout=False)
        ax.add_artist(self)

    def _fitted(self, text: Text, renderer: RendererBase) -> bool:
        """Shrink a text to its room, and return whether it is still large enough."""
        ends = text.get_transform().transform([(0, 0), (self.rooms[text], 0)])
        text.set_fontsize(self.sizes[text])
        room = np.ptp(ends[:, 0])
        width = text.get_window_extent(renderer).width
        size = self.sizes[text] * min(1, 0.9 * room / width)
        text.set_fontsize(max(size, _SMALLEST_FONT))
        return bool(size >= _SMALLEST_FONT)

    def draw(self, renderer: RendererBase) -> None:
        """Set each text's visibility."""
        occupied: list[Any] = []
        for text in self.texts:
            text.set_visible(True)
            if text in self.rooms and not self._fitted(text, renderer):
                text.set_visible(False)
                continue
            if self.radial:
                place = text.get_transform().transform(text.get_position())
                min_distance = 1.15 * renderer.points_to_pixels(text.get_fontsize())
                is_free = all(
                    np.hypot(*(place - anchor)) >= min_distance for anchor in occupied
                )
            else:
                place = text.get_window_extent(renderer).padded(0.5)
                is_free = not place.count_overlaps(occupied)
            text.set_visible(is_free)
            if is_free:
                occupied.append(place)
