"""Figures of a study's people: their values, and the effects across them."""

from collections.abc import Mapping, Sequence
from textwrap import fill

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from pandas import DataFrame, Series

from .._utils.canvas import COLORS, canvas, literal, literal_legend, short
from .._utils.types import Array
from ..stats import TermTest
from ..stats._tests import draw_edges


def draw_people(
    panels: Mapping[str, tuple[Array, str]], columns: DataFrame, people: Series
) -> Figure:
    """Draw each person's value by the levels of some factors, or against a number.

    ``panels`` maps each panel's title to its values and the label of their axis.
    ``columns`` holds the variables of the design, and ``people`` the person, for each
    value. If a variable is numeric, the first such is the x axis. Lines join the values
    of one person.
    """
    factors = columns.select_dtypes("category")
    numbers = columns.select_dtypes("number")
    groups = factors.groupby(list(factors), observed=True) if factors.shape[1] else None
    cells = groups.ngroup().to_numpy() if groups else np.zeros(len(columns), int)
    levels = [factors[cells == k].iloc[0] for k in range(cells.max() + 1)]
    names = ["\n".join(map(short, cell)) for cell in levels]
    person_index = people.factorize()[0]
    has_trend = numbers.shape[1] > 0
    if has_trend:
        x = numbers.iloc[:, 0].to_numpy()
    else:  # each person has the same small offset in every cell of the design
        x = cells + 0.24 * (person_index / max(person_index.max(), 1) - 0.5)
    width = 3.2 if has_trend else 1.4 + 0.75 * max(len(names), 2)
    figure, axes = canvas(None, (width * len(panels) + 0.3, 3.5), (1, len(panels)))
    for ax, (title, (y, unit)) in zip(axes, panels.items(), strict=True):
        for person in range(person_index.max() + 1):
            rows = np.flatnonzero(person_index == person)
            ax.plot(*np.array([x, y])[:, rows[np.argsort(x[rows])]], c="0.8", lw=0.7)
        for k in range(len(names)):
            in_cell = (cells == k) & np.isfinite(y)
            color = COLORS[1 + k % (len(COLORS) - 1)]
            ax.scatter(x[in_cell], y[in_cell], 16, color, zorder=3)
            if not has_trend and in_cell.any():
                ax.hlines(y[in_cell].mean(), k - 0.25, k + 0.25, "k", zorder=4)
            elif (
                len(set(x[in_cell])) > 1
                and len(set(person_index[in_cell])) == in_cell.sum()
            ):
                # A line is fitted only where each person gives one point.
                line = np.polynomial.Polynomial.fit(x[in_cell], y[in_cell], 1)
                ax.plot(*line.linspace(2), color=color, linewidth=1)
        if has_trend:
            ax.set_xlabel(short(numbers.columns[0]), **literal(9))
        else:
            ax.set_xticks(range(len(names)), names, **literal(9))
            ax.set_xlim(-0.5, len(names) - 0.5)
            ax.set_xlabel(", ".join(map(short, factors)), **literal(9))
        ax.set_ylabel(unit, fontsize=9)
        # A title that is wider than its panel would run into the next one.
        lines = [fill(line, int(11 * width)) for line in title.split("\n")]
        ax.set_title("\n".join(lines), **literal(9))
        ax.spines[["top", "right"]].set_visible(False)
    if has_trend and len(names) > 1:
        entries = [name.replace("\n", ", ") for name in names]
        literal_legend(axes[-1], axes[-1].collections, entries)
    return figure


def draw_intervals(
    effects: DataFrame,
    units: Mapping[str, tuple[str, str]],
    versions: Mapping[str, str],
    title: str,
) -> Figure:
    """Draw each quantity's effect and its interval, by region and version.

    ``units`` maps each quantity to its name and unit, and ``versions`` maps each
    version to its entry in the legend. A quantity without versions is drawn once.
    """
    keys = effects[["region", "label"]].drop_duplicates()
    y = effects.groupby(["region", "label"], sort=False).ngroup().to_numpy()
    names = keys.region.map(short)
    if keys.label.nunique() > 1:
        names = names + "\n" + keys.label.map(short)
    inches = max(1 + 2.6 * len(units), 7), 2.1 + 0.6 * len(names)
    figure, axes = canvas(None, inches, (1, len(units)))
    marks = [
        {"marker": "osD"[k], "color": COLORS[k], "ms": 4} for k in range(len(versions))
    ]
    for ax, (quantity, (name, unit)) in zip(axes, units.items(), strict=True):
        ax.axvline(0, color="0.7", linewidth=0.8)
        styles = {quantity: (0.0, {"marker": "o", "color": "k", "ms": 4})}
        for k, version in enumerate(versions):
            styles[f"{quantity}_{version}"] = 0.22 * (k - 1), marks[k]
        for measure, (shift, style) in styles.items():
            rows = (effects.measure == measure).to_numpy()
            if rows.any():
                size, low, high = effects[rows][["effect", "low", "high"]].to_numpy().T
                ax.hlines(y[rows] + shift, low, high, style["color"])
                ax.plot(size, y[rows] + shift, linestyle="", **style)
        tick_labels = names if ax is axes[0] else [""] * len(names)
        ax.set_yticks(range(len(names)), tick_labels, **literal(9))
        ax.set_ylim(len(names) - 0.5, -0.5)
        ax.set_title(fill(name, 32, max_lines=3), **literal(9))
        ax.set_xlabel(fill(f"Effect ({unit})", 30), fontsize=9, labelpad=12)
        ax.locator_params(axis="x", nbins=4)
        ax.ticklabel_format(axis="x", scilimits=(-3, 4), useMathText=True)
        ax.tick_params(axis="x", labelsize=9)
        ax.spines[["top", "right"]].set_visible(False)
    axes[0].set_ylabel("Region", fontsize=9)
    figure.suptitle(title, **literal(10))
    handles = [Line2D([], [], **mark) for mark in marks]
    legend_style = {
        "loc": "outside lower center",
        "ncols": 3,
        "frameon": False,
        "fontsize": 9,
    }
    figure.legend(handles, list(versions.values()), **legend_style)
    return figure


def draw_counts(findings: DataFrame, most: int = 30) -> Figure:
    """Draw the number of people with a source, and with a partner, at each channel.

    Only the ``most`` channels with the highest counts are drawn.
    """
    ends = {
        "source": findings.groupby("channel"),
        "partner": findings[findings.kind == "partner"].groupby("partner_channel"),
    }
    counts = {name: groups.person.nunique() for name, groups in ends.items()}
    names = counts["source"].add(counts["partner"], fill_value=0).nlargest(most).index
    figure, (ax,) = canvas(None, (max(4, 1.5 + 0.3 * len(names)), 3))
    for k, (name, n_people) in enumerate(counts.items()):
        if len(n_people):
            offset = 0.4 * k - 0.2 if len(counts["partner"]) else 0.0
            x = np.arange(len(names)) + offset
            heights = n_people.reindex(names).fillna(0)
            ax.bar(x, heights, 0.4, color=COLORS[k + 1], label=name)
    ax.set_xticks(range(len(names)), map(short, names), rotation=90, **literal())
    ax.set(xlabel="Channel", ylabel="Number of people")
    ax.locator_params(axis="y", integer=True)
    ax.legend(frameon=False, loc="upper left", bbox_to_anchor=(1, 1))
    ax.spines[["top", "right"]].set_visible(False)
    return figure


def draw_regions(table: DataFrame, label: str, most: int = 20) -> Figure:
    """Draw the ``most`` nodes with the largest means, with a point for each person.

    ``table`` has a row for each person and a column for each node. ``label`` names its
    values.
    """
    means = table.mean().dropna().nlargest(most)[::-1]
    figure, (ax,) = canvas(None, (6.5, 1 + 0.24 * len(means)))
    jitter = np.linspace(-0.2, 0.2, len(table))
    for y, name in enumerate(means.index):
        ax.scatter(table[name], y + jitter, 9, COLORS[1], alpha=0.7, linewidths=0)
    ax.scatter(means, range(len(means)), 90, "k", marker="|")
    ax.set_yticks(range(len(means)), map(short, means.index), **literal())
    ax.set(xlabel=label, ylabel="Node", xlim=(0, None))
    ax.spines[["top", "right"]].set_visible(False)
    return figure


def draw_effects(
    tests: Mapping[str, TermTest], nodes: Sequence[str], label: str
) -> Figure:
    """Draw each edge's effect size, with a dot where it is significant."""
    figure, axes = canvas(None, (5 * len(tests), 4.2), (1, len(tests)))
    for ax, (title, test) in zip(axes, tests.items(), strict=True):
        draw_edges(ax, test.effect_size, test.significant, nodes, label)
        ax.set_title(title, fontsize=10)
        if "cross" in title:
            ax.set(xlabel="Faster activity at", ylabel="Rhythm at")
    return figure
