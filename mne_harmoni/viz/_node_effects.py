"""An effect in each node, before and after: on the scalp, on the cortex or in a row."""

from collections.abc import Sequence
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
#: The version that was tested node by node.
_TESTED = 1
_ON_SCALP = "eeg", "csd", "mag", "grad"
_FEWEST_PLACES = 4
_DOT = {"marker": "o", "markerfacecolor": "w", "markeredgecolor": "k", "linewidth": 0}


class NodeEffects(NamedTuple):
    """A term's effect on the nodes' power."""

    nodes: list[str]
    #: What each coefficient of the term is.
    labels: list[str]
    #: (label, version, node), and NaN where there is no test.
    values: Array
    #: By node, without the harmonic.
    significant: Array
    unit: str


def _colors(effects: NodeEffects) -> ScalarMappable:
    top = np.abs(effects.values[np.isfinite(effects.values)]).max(initial=0) or 1.0
    return ScalarMappable(Normalize(-top, top), SIGNED)


def _color_bar(axes: Sequence[Axes], effects: NodeEffects, shrink: float) -> None:
    bar = axes[0].figure.colorbar(_colors(effects), ax=axes, shrink=shrink)
    bar.set_label(f"Effect on power ({effects.unit})", **literal(9))
    bar.ax.tick_params(labelsize=9)


def _name_row(ax: Axes, text: str) -> None:
    place = {"ha": "right", "va": "center", "ma": "center", "rotation": 90}
    ax.text(-0.04, 0.5, text, transform=ax.transAxes, **place, **literal(9))


def _wrapped(label: str) -> str:
    """Give each factor of an interaction a line."""
    return "\nx ".join(map(short, label.split(" x ")))


def scalp_places(info: Info, names: Sequence[str]) -> dict[str, list[list[str]]]:
    """Return the channels at each place, for each type that has enough for a map."""
    places: dict[str, dict[bytes, list[str]]] = {}
    for channel, kind in zip(info["chs"], info.get_channel_types(), strict=True):
        if channel["ch_name"] in names and kind in _ON_SCALP and has_position(channel):
            key = (channel["loc"][:3].round(4) + 0.0).tobytes()
            places.setdefault(kind, {}).setdefault(key, []).append(channel["ch_name"])
    return {
        kind: list(own.values())
        for kind, own in places.items()
        if len(own) >= _FEWEST_PLACES
    }


def draw_on_scalp(effects: NodeEffects, info: Info, names: Sequence[str]) -> Figure:
    """Draw a row of topomaps of some channels, for each label and type of channel."""
    types, colors = scalp_places(info, names), _colors(effects)
    rows = [(k, kind) for k in range(len(effects.labels)) for kind in types]
    figure, axes = canvas(None, (8.5, 0.4 + 2.3 * len(rows)), (len(rows), 3))
    for row, (k, kind) in enumerate(rows):
        places = [[effects.nodes.index(name) for name in own] for own in types[kind]]
        picks = [info.ch_names.index(own[0]) for own in types[kind]]
        shown = mne.pick_info(info, picks, verbose=False)
        shown["bads"] = []
        if kind == "grad":  # MNE would draw a pair's root mean square, without a sign
            as_single = dict.fromkeys(shown.ch_names, "mag")
            shown.set_channel_types(as_single, on_unit_change="ignore", verbose=False)
        marked = np.array([effects.significant[own].any() for own in places])
        for version, ax in enumerate(axes[3 * row : 3 * row + 3]):
            mne.viz.plot_topomap(
                np.array([effects.values[k, version, own].mean() for own in places]),
                shown,
                axes=ax,
                cmap=colors.cmap,
                vlim=(colors.norm.vmin, colors.norm.vmax),
                contours=0,
                mask=marked if version == _TESTED else None,
                mask_params=_DOT | {"markersize": 6 if len(places) < 70 else 4},
                res=128,
                show=False,
            )
            ax.set_title(_VERSIONS[version] * (row == 0), fontsize=10)
        of_type = f"\n{kind}" * (len(types) > 1)
        _name_row(axes[3 * row], _wrapped(effects.labels[k]) + of_type)
    _color_bar(axes, effects, 0.8 / len(rows) ** 0.5)
    return figure


def has_cortex(labels: Sequence[Label]) -> bool:
    """Tell whether the labels are on the template, or on a subject of SUBJECTS_DIR."""
    try:
        for hemi in ("lh", "rh"):
            inflated_surface(labels[0].subject, hemi, None)
    except (ValueError, OSError):
        return False
    return True


def draw_on_cortex(effects: NodeEffects, labels: Sequence[Label]) -> Figure:
    """Draw a row of four views for each label of the term and each version."""
    count, colors = 3 * len(effects.labels), _colors(effects)
    figure, axes = canvas(None, (9.5, 0.3 + 1.55 * count), (count, 4))
    marked = [one for one, hit in zip(labels, effects.significant, strict=True) if hit]
    outlines = [_outlines(marked, hemi, eye) for hemi, eye in VIEWS.values()]
    for row, values in enumerate(effects.values.reshape(count, -1)):
        views, (k, version) = axes[4 * row : 4 * row + 4], divmod(row, 3)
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
        above = f"{_wrapped(effects.labels[k])}\n" * (count > 3)
        _name_row(views[0], above + _VERSIONS[version])
    if count == 3:
        figure.suptitle(effects.labels[0], **literal(10))
    _color_bar(axes, effects, 1.8 / count)
    return figure


def _outlines(labels: Sequence[Label], hemi: str, eye: int) -> list[Array]:
    """Return the lines around each label, as far as they face the eye."""
    halves = [getattr(one, hemi) if one.hemi == "both" else one for one in labels]
    if not (halves := [half for half in halves if half.hemi == hemi]):
        return []
    points, triangles = inflated_surface(labels[0].subject, hemi, None)
    corners = points[triangles]
    normals = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
    seen, lines = triangles[eye * normals[:, 0] > 0], []
    for half in halves:
        inside = np.isin(seen, half.vertices)
        # A triangle on the border has two sides that cross it; join their middles.
        crosses = inside != np.roll(inside, 1, axis=1)
        middles = (points[seen] + points[np.roll(seen, 1, axis=1)])[crosses] / 2
        lines += list((middles[:, 1:] * [eye, 1]).reshape(-1, 2, 2))
    return lines


def draw_in_rows(effects: NodeEffects) -> Figure:
    """Draw a strip of colours for each version, where the nodes have no place."""
    count, colors = len(effects.nodes), _colors(effects)
    names = [short(name) for name in effects.nodes]
    height = (1.5 + 0.06 * max(map(len, names))) * len(effects.labels) + 0.5
    inches = min(4 + 0.25 * count, 14), height
    figure, axes = canvas(None, inches, (len(effects.labels), 1))
    for ax, label, values in zip(axes, effects.labels, effects.values, strict=True):
        ax.imshow(values, colors.cmap, colors.norm, aspect="auto", interpolation="none")
        at = np.flatnonzero(effects.significant)
        ax.plot(at, np.full(len(at), _TESTED), markersize=5, **_DOT)
        step = -(-count // 80)
        ax.set_xticks(range(0, count, step), names[::step], rotation=90, **literal())
        ax.set_yticks(range(3), _VERSIONS, fontsize=8)
        ax.set_title(label, **literal(10))
        Declutter(ax, ax.get_xticklabels())
    axes[-1].set_xlabel("Node", fontsize=9)
    _color_bar(axes, effects, 1)
    return figure
