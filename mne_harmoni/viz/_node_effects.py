"""Maps of an effect at each node, as recorded and without the harmonic."""

from collections.abc import Sequence
from math import ceil
from typing import NamedTuple

import mne
import numpy as np
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from mne import Info, Label

from .._data.objects import has_position
from .._utils.canvas import SIGNED, Declutter, canvas, literal, short
from .._utils.types import Array, Axes
from ._maps import VIEWS, draw_cortex, inflated_surface

_VERSIONS = "As recorded", "Without the harmonic", "Difference"
#: The index in ``_VERSIONS`` of the version that was tested node by node.
_TESTED = 1
_ON_SCALP = "eeg", "csd", "mag", "grad"
_FEWEST_PLACES = 4  # sensor positions that a topomap needs
_DOT = {"marker": "o", "markerfacecolor": "w", "markeredgecolor": "k", "linewidth": 0}


class NodeEffects(NamedTuple):
    """The effect of one term of a linear model on the power at each node."""

    nodes: list[str]
    #: The name of each coefficient of the term; these are not regions of the brain.
    labels: list[str]
    #: Shape (n_coefficients, n_versions, n_nodes). NaN where there is no test.
    values: Array
    #: Whether the effect without the harmonic is significant, shape (n_nodes,).
    significant: Array
    #: The unit of ``values``.
    unit: str


def _colors(effects: NodeEffects) -> ScalarMappable:
    """Return a symmetric colour scale that holds all the effects."""
    top = np.abs(effects.values[np.isfinite(effects.values)]).max(initial=0) or 1.0
    return ScalarMappable(Normalize(-top, top), SIGNED)


def _color_bar(axes: Sequence[Axes], effects: NodeEffects, shrink: float) -> None:
    """Add one colour bar for all of ``axes``."""
    bar = axes[0].figure.colorbar(_colors(effects), ax=axes, shrink=shrink)
    bar.set_label(f"Effect on power ({effects.unit})", **literal(9))
    bar.ax.tick_params(labelsize=9)


def _name_row(ax: Axes, text: str) -> None:
    """Write a row's name to the left of its first axes."""
    alignment = {"ha": "right", "va": "center", "ma": "center", "rotation": 90}
    ax.text(-0.04, 0.5, text, transform=ax.transAxes, **alignment, **literal(9))


def _wrapped(label: str) -> str:
    """Return a coefficient's name, with each factor of an interaction on a new line."""
    return "\nx ".join(map(short, label.split(" x ")))


def scalp_places(info: Info, names: Sequence[str]) -> dict[str, list[list[str]]]:
    """Group the channels ``names`` by their position, for each type of channel.

    Paired gradiometers share a position. Types with too few positions for a topomap are
    left out.
    """
    places: dict[str, dict[bytes, list[str]]] = {}
    for channel, kind in zip(info["chs"], info.get_channel_types(), strict=True):
        if channel["ch_name"] in names and kind in _ON_SCALP and has_position(channel):
            # Adding 0.0 turns -0.0 into 0.0, whose bytes differ.
            key = (channel["loc"][:3].round(4) + 0.0).tobytes()
            places.setdefault(kind, {}).setdefault(key, []).append(channel["ch_name"])
    return {
        kind: list(by_position.values())
        for kind, by_position in places.items()
        if len(by_position) >= _FEWEST_PLACES
    }


def draw_on_scalp(effects: NodeEffects, info: Info, names: Sequence[str]) -> Figure:
    """Draw topomaps of the channels ``names``, a row for each coefficient and type."""
    by_type = scalp_places(info, names)
    colors = _colors(effects)
    rows = [(k, kind) for k in range(len(effects.labels)) for kind in by_type]
    figure, axes = canvas(None, (8.5, 0.4 + 2.3 * len(rows)), (len(rows), 3))
    for row, (k, kind) in enumerate(rows):
        node_groups = [
            [effects.nodes.index(name) for name in group] for group in by_type[kind]
        ]
        picks = [info.ch_names.index(group[0]) for group in by_type[kind]]
        map_info = mne.pick_info(info, picks, verbose=False)
        map_info["bads"] = []
        if kind == "grad":  # MNE would draw a pair's root mean square, without a sign
            as_single = dict.fromkeys(map_info.ch_names, "mag")
            map_info.set_channel_types(
                as_single, on_unit_change="ignore", verbose=False
            )
        marked = np.array([effects.significant[group].any() for group in node_groups])
        for version, ax in enumerate(axes[3 * row : 3 * row + 3]):
            mne.viz.plot_topomap(
                np.array(
                    [effects.values[k, version, group].mean() for group in node_groups]
                ),
                map_info,
                axes=ax,
                cmap=colors.cmap,
                vlim=(colors.norm.vmin, colors.norm.vmax),
                contours=0,
                mask=marked if version == _TESTED else None,
                mask_params=_DOT | {"markersize": 6 if len(node_groups) < 70 else 4},
                res=128,
                show=False,
            )
            ax.set_title(_VERSIONS[version] if row == 0 else "", fontsize=10)
        type_suffix = f"\n{kind}" if len(by_type) > 1 else ""
        _name_row(axes[3 * row], _wrapped(effects.labels[k]) + type_suffix)
    _color_bar(axes, effects, 0.8 / len(rows) ** 0.5)
    return figure


def has_cortex(labels: Sequence[Label]) -> bool:
    """Return whether the labels' surface is the template's or in SUBJECTS_DIR."""
    try:
        for hemi in ("lh", "rh"):
            inflated_surface(labels[0].subject, hemi, None)
    except (ValueError, OSError):
        return False
    return True


def draw_on_cortex(effects: NodeEffects, labels: Sequence[Label]) -> Figure:
    """Draw a row of four views of the cortex for each coefficient and version."""
    n_rows = 3 * len(effects.labels)
    colors = _colors(effects)
    figure, axes = canvas(None, (9.5, 0.3 + 1.55 * n_rows), (n_rows, 4))
    marked = [
        label
        for label, is_significant in zip(labels, effects.significant, strict=True)
        if is_significant
    ]
    outlines = [_outlines(marked, hemi, eye) for hemi, eye in VIEWS.values()]
    for row, values in enumerate(effects.values.reshape(n_rows, -1)):
        views = axes[4 * row : 4 * row + 4]
        k, version = divmod(row, 3)
        draw_cortex(labels, values, None, colors, "", views, False)
        figure.axes[-1].remove()  # all rows share one colour bar
        for ax, lines in zip(views, outlines, strict=True):
            if row:
                ax.set_title("")
            if version == _TESTED:
                for color, width in (("w", 1.8), ("k", 0.9)):
                    ax.add_collection(
                        LineCollection(lines, colors=color, lw=width, capstyle="round"),
                        autolim=False,
                    )
        prefix = f"{_wrapped(effects.labels[k])}\n" if n_rows > 3 else ""
        _name_row(views[0], prefix + _VERSIONS[version])
    if n_rows == 3:
        figure.suptitle(effects.labels[0], **literal(10))
    _color_bar(axes, effects, 1.8 / n_rows)
    return figure


def _outlines(labels: Sequence[Label], hemi: str, eye: int) -> list[Array]:
    """Return the line segments around each label that face the viewer.

    ``hemi`` and ``eye`` are a view's hemisphere and side, as in ``VIEWS``.
    """
    halves = [
        getattr(label, hemi) if label.hemi == "both" else label for label in labels
    ]
    halves = [half for half in halves if half.hemi == hemi]
    if not halves:
        return []
    points, triangles = inflated_surface(labels[0].subject, hemi, None)
    corners = points[triangles]
    normals = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
    visible = triangles[eye * normals[:, 0] > 0]
    lines = []
    for half in halves:
        inside = np.isin(visible, half.vertices)
        # A triangle on the border has two sides that cross it; join their middles.
        crosses = inside != np.roll(inside, 1, axis=1)
        middles = (points[visible] + points[np.roll(visible, 1, axis=1)])[crosses] / 2
        lines += list((middles[:, 1:] * [eye, 1]).reshape(-1, 2, 2))
    return lines


def draw_in_rows(effects: NodeEffects) -> Figure:
    """Draw a strip of colours for each version, for nodes without a position."""
    n_nodes = len(effects.nodes)
    colors = _colors(effects)
    names = [short(name) for name in effects.nodes]
    height = (1.5 + 0.06 * max(map(len, names))) * len(effects.labels) + 0.5
    inches = min(4 + 0.25 * n_nodes, 14), height
    figure, axes = canvas(None, inches, (len(effects.labels), 1))
    for ax, label, values in zip(axes, effects.labels, effects.values, strict=True):
        ax.imshow(values, colors.cmap, colors.norm, aspect="auto", interpolation="none")
        marked = np.flatnonzero(effects.significant)
        ax.plot(marked, np.full(len(marked), _TESTED), markersize=5, **_DOT)
        step = ceil(n_nodes / 80)
        ax.set_xticks(range(0, n_nodes, step), names[::step], rotation=90, **literal())
        ax.set_yticks(range(3), _VERSIONS, fontsize=8)
        ax.set_title(label, **literal(10))
        Declutter(ax, ax.get_xticklabels())
    axes[-1].set_xlabel("Node", fontsize=9)
    _color_bar(axes, effects, 1)
    return figure
