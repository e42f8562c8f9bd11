"""Figures of a group's mean spectra, as recorded and without the harmonic.

Arrays have the shape (n_people, 2, n_points), in dB. Their second axis is the version:
as recorded, and then without the harmonic.
"""

from collections.abc import Mapping

import numpy as np
from matplotlib.artist import Artist
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from .._utils.canvas import COLORS, canvas, literal, literal_legend, short
from .._utils.types import Array, Axes, Band

_VERSIONS = "As recorded", "Without the harmonic"
_SHADE = "0.92"
_STYLES = "-", "-.", ":"  # for when the colours have run out


def without_gaps(people: Array) -> Array:
    """Return the spectra of the people who have no missing value."""
    return people[np.isfinite(people).all(axis=(1, 2))]


def _mean_line(
    ax: Axes, x: Array, people: Array, color: str, style: str = "-"
) -> Line2D:
    """Draw the mean of ``people`` (n_people, n_points), with its standard error."""
    mean = people.mean(axis=0)
    if len(people) > 1:
        error = people.std(axis=0, ddof=1) / np.sqrt(len(people))
        ax.fill_between(x, mean - error, mean + error, color=color, alpha=0.18, lw=0)
    return ax.plot(x, mean, color=color, linestyle=style, linewidth=1.4)[0]


def _tidy(ax: Axes, x: Array) -> None:
    """Fit the axes to the range of ``x``, and give them the shared style."""
    ax.set_xlim(x[0], x[-1])
    ax.tick_params(labelsize=9)
    ax.spines[["top", "right"]].set_visible(False)


def draw_spectra(
    freqs: Array,
    regions: Mapping[str, Mapping[str, Array]],
    band: Band | None,
    unit: str,
) -> Figure:
    """Draw a row for each region, with a panel for each version.

    ``regions`` maps each region to the spectra of each level of a factor. ``band`` is
    shaded, and ``unit`` is the reference of the decibels.
    """
    inches = 9.5, 0.4 + 2.7 * len(regions)
    figure, axes = canvas(None, inches, (len(regions), 2))
    for row, (region, levels) in enumerate(regions.items()):
        row_axes = axes[2 * row : 2 * row + 2]
        row_axes[1].sharey(row_axes[0])
        legend: list[tuple[Artist, str]] = []
        for k, (level, values) in enumerate(levels.items()):
            people = without_gaps(values)
            if not len(people):
                continue
            style_index, color_index = divmod(k, len(COLORS) - 1)
            color = COLORS[1 + color_index]
            style = _STYLES[style_index % len(_STYLES)]
            for version, ax in enumerate(row_axes):
                line = _mean_line(ax, freqs, people[:, version], color, style)
            row_axes[1].plot(freqs, people[:, 0].mean(axis=0), "--", c=color, lw=0.8)
            legend.append((line, f"{level} (n = {len(people)})"))
        legend.append((Line2D([], [], c="0.3", ls="--", lw=0.8), "as recorded"))
        if band:
            shade = Patch(color=_SHADE)
            legend.append((shade, "{:.4g}-{:.4g} Hz, measured".format(*band)))
        for ax, title in zip(row_axes, _VERSIONS, strict=True):
            if band:
                ax.axvspan(*band, color=_SHADE, linewidth=0, zorder=0)
            ax.set_title(f"{title}: {short(region)}", **literal(10))
            ax.set_xlabel("Frequency (Hz)", fontsize=9)
            _tidy(ax, freqs)
        row_axes[0].set_ylabel(f"Power (dB re 1 {unit})", fontsize=9)
        handles, names = zip(*legend, strict=True)
        literal_legend(
            row_axes[1], handles, names, loc="upper left", bbox_to_anchor=(1, 1)
        )
    return figure


def draw_aligned(
    multiples: Array,
    levels: Mapping[str, Array],
    bumps: Mapping[str, tuple[Array, Array]],
    rhythm: str,
    unit: str,
) -> Figure:
    """Draw spectra against multiples of each person's rhythm, a column for each level.

    ``levels`` maps each level of a factor to its spectra at ``multiples``. ``bumps``,
    unless it is empty, gives a second row: for each level, some multiples and the
    height of the harmonic's bump there. ``rhythm`` names the rhythm, and ``unit`` is
    the reference of the decibels.
    """
    n_levels = len(levels)
    shape = (2 if bumps else 1, n_levels)
    inches = 1 + 3.6 * max(min(n_levels, 2), 0.75 * n_levels, 1.3), 0.5 + 2.6 * shape[0]
    figure, axes = canvas(None, inches, shape)
    panels = [(multiples, people) for people in levels.values()] + [*bumps.values()]
    for k, (ax, (x, people)) in enumerate(zip(axes, panels, strict=True)):
        for multiple in range(1, int(x[-1]) + 1):
            ax.axvline(multiple, color="0.8", linewidth=0.8, zorder=0)
        lines = [
            _mean_line(ax, x, people[:, 0], COLORS[0], "--"),
            _mean_line(ax, x, people[:, 1], COLORS[1]),
        ]
        if k % n_levels:
            ax.sharey(axes[k - k % n_levels])
        if k >= n_levels:
            ax.axhline(0, color="0.8", linewidth=0.8, zorder=0)
        ax.set_xlabel(f"Frequency / own {rhythm} frequency", fontsize=9)
        _tidy(ax, x)
    for ax, (level, people) in zip(axes, levels.items(), strict=False):
        title = f"{level} (n = {len(people)})"
        ax.set_title(title.replace(", ", ",\n"), **literal(10))
    axes[0].set_ylabel(f"Power (dB re 1 {unit})", fontsize=9)
    if bumps:
        axes[n_levels].set_ylabel("Height of the bump (dB)", fontsize=9)
    names = [name.lower() for name in _VERSIONS]
    figure.legend(lines, names, loc="outside lower center", ncols=2, frameon=False)
    return figure
