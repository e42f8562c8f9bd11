"""Each person as a point."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from .._utils.canvas import canvas
from .._utils.types import Array
from ..stats import GroupComparison
from ._style import COLORS, SIGNED, literal, short

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame


def draw_people(
    panels: Mapping[str, Sequence[Array]], levels: Sequence[str], paired: bool
) -> Figure:
    """Draw two levels side by side in each panel, with their means."""
    figure, axes = canvas(None, (2.7 * len(panels) + 0.4, 3.4), (1, len(panels)))
    for ax, (title, sides) in zip(axes, panels.items(), strict=True):
        places = [
            k + np.linspace(-0.12, 0.12, len(side)) for k, side in enumerate(sides)
        ]
        if paired:
            ax.plot(np.array(places), np.array(sides), color="0.8", linewidth=0.7)
        for k, (x, side) in enumerate(zip(places, sides, strict=True)):
            ax.scatter(x, side, 16, COLORS[k + 1], zorder=3)
            ax.hlines(
                np.ma.masked_invalid(side).mean(), k - 0.25, k + 0.25, "k", zorder=4
            )
        ax.set_xticks([0, 1], [short(level) for level in levels], **literal(9))
        ax.set_xlim(-0.5, 1.5)
        ax.set_title(title, **literal(9))
        ax.spines[["top", "right"]].set_visible(False)
    return figure


def draw_trends(
    panels: Mapping[str, Sequence[Array]], scores: Array, label: str
) -> Figure:
    """Draw each panel's values against the scores, with a fitted line."""
    figure, axes = canvas(None, (3 * len(panels) + 0.4, 3.4), (1, len(panels)))
    for ax, (title, (values,)) in zip(axes, panels.items(), strict=True):
        ax.scatter(scores, values, 16, COLORS[1])
        known, ends = np.isfinite(values), np.array([scores.min(), scores.max()])
        if len(set(scores[known])) > 1:
            line = np.polynomial.Polynomial.fit(scores[known], values[known], 1)
            ax.plot(ends, line(ends), "k", linewidth=1)
        ax.set_xlabel(short(label), **literal(9))
        ax.set_title(title, **literal(9))
        ax.spines[["top", "right"]].set_visible(False)
    return figure


def draw_counts(findings: DataFrame, most: int = 30) -> Figure:
    """Draw in how many people each channel has a source, and a partner."""
    ends = {
        "source": findings.groupby("channel"),
        "partner": findings[findings.kind == "partner"].groupby("partner_channel"),
    }
    counts = {name: groups.person.nunique() for name, groups in ends.items()}
    names = counts["source"].add(counts["partner"], fill_value=0).nlargest(most).index
    figure, (ax,) = canvas(None, (max(4, 1.5 + 0.3 * len(names)), 3))
    for k, (name, own) in enumerate(counts.items()):
        if len(own):
            x = np.arange(len(names)) + (0.4 * k - 0.2) * bool(len(counts["partner"]))
            ax.bar(
                x, own.reindex(names).fillna(0), 0.4, color=COLORS[k + 1], label=name
            )
    ax.set_xticks(range(len(names)), map(short, names), rotation=90, **literal())
    ax.set_ylabel("People")
    ax.locator_params(axis="y", integer=True)
    ax.legend(frameon=False, loc="upper left", bbox_to_anchor=(1, 1))
    ax.spines[["top", "right"]].set_visible(False)
    return figure


def draw_regions(table: DataFrame, label: str, most: int = 20) -> Figure:
    """Draw the columns with the largest means, with a point for each row."""
    means = table.mean().dropna().nlargest(most)[::-1]
    figure, (ax,) = canvas(None, (6.5, 1 + 0.24 * len(means)))
    for y, name in enumerate(means.index):
        ax.scatter(
            table[name],
            y + np.linspace(-0.2, 0.2, len(table)),
            9,
            COLORS[1],
            alpha=0.7,
            linewidths=0,
        )
    ax.scatter(means, range(len(means)), 90, "k", marker="|")
    ax.set_yticks(range(len(means)), map(short, means.index), **literal())
    ax.set(xlabel=label, xlim=(0, None))
    ax.spines[["top", "right"]].set_visible(False)
    return figure


def draw_effects(tests: Mapping[str, GroupComparison], label: str) -> Figure:
    """Draw each edge's effect size, with a dot where it is significant."""
    figure, axes = canvas(None, (4.4 * len(tests) + 0.8, 4.2), (1, len(tests)))
    sizes = [np.asarray(test.effect_size, float) for test in tests.values()]
    top = max(1.0, *(np.nanmax(np.abs(size), initial=0) for size in sizes))
    for ax, (title, test), size in zip(axes, tests.items(), sizes, strict=True):
        image = ax.imshow(size, SIGNED, vmin=-top, vmax=top, interpolation="nearest")
        ax.scatter(
            *np.nonzero(test.significant)[::-1],
            min(12, 400 / len(size)),
            "w",
            edgecolors="k",
            linewidths=0.3,
        )
        ticks = range(0, len(size), -(-len(size) // 20))
        names = [short(test.names[i]) for i in ticks]
        ax.set_xticks(ticks, names, rotation=90, **literal(7))
        ax.set_yticks(ticks, names, **literal(7))
        ax.set_title(title, fontsize=10)
    figure.colorbar(image, ax=axes, label=label, shrink=0.7)
    return figure
