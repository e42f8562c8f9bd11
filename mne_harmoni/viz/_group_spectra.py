"""The mean spectra of people, as recorded and without the harmonic."""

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


def complete(people: Array) -> Array:
    """Return those of (person, version, x) who have no gap."""
    return people[np.isfinite(people).all(axis=(1, 2))]


def _mean_line(
    ax: Axes, x: Array, people: Array, color: str, style: str = "-"
) -> Line2D:
    """Draw the mean of (person, x), in a band of one standard error to each side."""
    mean = people.mean(axis=0)
    if len(people) > 1:
        error = people.std(axis=0, ddof=1) / np.sqrt(len(people))
        ax.fill_between(x, mean - error, mean + error, color=color, alpha=0.18, lw=0)
    return ax.plot(x, mean, color=color, linestyle=style, linewidth=1.4)[0]


def _tidy(ax: Axes, x: Array) -> None:
    ax.set_xlim(x[0], x[-1])
    ax.tick_params(labelsize=9)
    ax.spines[["top", "right"]].set_visible(False)


def draw_spectra(
    freqs: Array,
    regions: Mapping[str, Mapping[str, Array]],
    band: Band | None,
    unit: str,
) -> Figure:
    """Draw a row for each region, from each level's (person, version, frequency)."""
    inches = 9.5, 0.4 + 2.7 * len(regions)
    figure, axes = canvas(None, inches, (len(regions), 2))
    for row, (region, levels) in enumerate(regions.items()):
        pair = axes[2 * row : 2 * row + 2]
        pair[1].sharey(pair[0])
        legend: list[tuple[Artist, str]] = []
        for k, (level, values) in enumerate(levels.items()):
            if not len(people := complete(values)):
                continue
            turn, place = divmod(k, len(COLORS) - 1)
            color, style = COLORS[1 + place], _STYLES[turn % len(_STYLES)]
            for version, ax in enumerate(pair):
                line = _mean_line(ax, freqs, people[:, version], color, style)
            pair[1].plot(freqs, people[:, 0].mean(axis=0), "--", c=color, lw=0.8)
            legend.append((line, f"{level} (n = {len(people)})"))
        legend.append((Line2D([], [], c="0.3", ls="--", lw=0.8), "as recorded"))
        if band:
            shade = Patch(color=_SHADE)
            legend.append((shade, "{:.4g}-{:.4g} Hz, measured".format(*band)))
        for ax, title in zip(pair, _VERSIONS, strict=True):
            if band:
                ax.axvspan(*band, color=_SHADE, linewidth=0, zorder=0)
            ax.set_title(f"{title}: {short(region)}", **literal(10))
            ax.set_xlabel("Frequency (Hz)", fontsize=9)
            _tidy(ax, freqs)
        pair[0].set_ylabel(f"Power (dB re 1 {unit})", fontsize=9)
        handles, names = zip(*legend, strict=True)
        literal_legend(pair[1], handles, names, loc="upper left", bbox_to_anchor=(1, 1))
    return figure


def draw_aligned(
    multiples: Array,
    levels: Mapping[str, Array],
    bumps: Mapping[str, tuple[Array, Array]],
    rhythm: str,
    unit: str,
) -> Figure:
    """Draw a column for each level's (person, version, multiple), over any bump."""
    count = len(levels)
    shape = 1 + bool(bumps), count
    inches = 1 + 3.6 * max(min(count, 2), 0.75 * count, 1.3), 0.5 + 2.6 * shape[0]
    figure, axes = canvas(None, inches, shape)
    panels = [(multiples, people) for people in levels.values()] + [*bumps.values()]
    for k, (ax, (x, people)) in enumerate(zip(axes, panels, strict=True)):
        for multiple in range(1, int(x[-1]) + 1):
            ax.axvline(multiple, color="0.8", linewidth=0.8, zorder=0)
        lines = [
            _mean_line(ax, x, people[:, 0], COLORS[0], "--"),
            _mean_line(ax, x, people[:, 1], COLORS[1]),
        ]
        if k % count:
            ax.sharey(axes[k - k % count])
        if k >= count:
            ax.axhline(0, color="0.8", linewidth=0.8, zorder=0)
        ax.set_xlabel(f"Frequency / own {rhythm} frequency", fontsize=9)
        _tidy(ax, x)
    for ax, (level, people) in zip(axes, levels.items(), strict=False):
        title = f"{level} (n = {len(people)})"
        ax.set_title(title.replace(", ", ",\n"), **literal(10))
    axes[0].set_ylabel(f"Power (dB re 1 {unit})", fontsize=9)
    if bumps:
        axes[count].set_ylabel("Height of the bump (dB)", fontsize=9)
    names = [name.lower() for name in _VERSIONS]
    figure.legend(lines, names, loc="outside lower center", ncols=2, frameon=False)
    return figure
