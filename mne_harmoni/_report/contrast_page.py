"""The part of a group's report that shows one term."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from .._utils.types import Array
from ..viz._people import draw_effects, draw_intervals, draw_people
from ..viz._style import short
from .contrast_answer import describe_contrast
from .group_contents import (
    COLUMNS,
    MEASURES,
    NETWORKS,
    QUANTITIES,
    VERSIONS,
    Contrast,
    mean_of,
)
from .page import MOST_ROWS, Section, paragraphs, table

if TYPE_CHECKING:
    from pandas import DataFrame


def draw_contrast(page: Section, found: Contrast, covariates: Sequence[str]) -> None:
    """Fill a section, top-down."""
    page.html("The result", paragraphs(*describe_contrast(found, covariates)))
    entries, is_d = found.entries, len(found.labels) == 1 and not found.has_number
    letter, size = ("d", "Cohen's d") if is_d else ("r", "Partial correlation")
    shown = dict(zip(("first", "second"), found.levels, strict=False))
    what = found.labels[0] if len(found.labels) == 1 else found.name

    def rows(title: str, frame: DataFrame) -> None:
        if len(frame):
            names = shown | {"effect_size": size}
            frame = frame.head(MOST_ROWS).dropna(axis=1, how="all")
            page.html(title, table(frame.rename(columns=names)))

    def figure(title: str, panels: Mapping[str, tuple[Array, str]]) -> None:
        # Each person is averaged over the variables that the term lacks.
        columns = entries.table[list(found.variables)]
        keys = [entries.names, *(own for _, own in columns.items())]
        cells = entries.names.groupby(keys, observed=True).ngroup().to_numpy()
        first = np.unique(cells, return_index=True)[1]
        panels = {
            name: (np.array([mean_of(y[cells == k]) for k in cells[first]]), unit)
            for name, (y, unit) in panels.items()
        }
        page.figure(
            title,
            partial(
                draw_people, panels, columns.iloc[first], entries.names.iloc[first]
            ),
            f"Where each effect is clearest, which overstates {letter}; p allows for "
            "that choice. Each point is a person, before any covariate is allowed for.",
        )

    per = " per unit" * found.has_number
    labels = {k: f"{title}\n({unit}{per})" for k, (title, unit) in QUANTITIES.items()}
    page.figure(
        "The effect before and after",
        partial(draw_intervals, found.effects, labels, VERSIONS, what),
        "With 95% intervals; the difference is what the harmonic adds. See "
        "effects.csv.",
    )
    panels: dict[str, tuple[Array, str]] = {}
    for measure, title in MEASURES.items():
        if len(own := found.regions[found.regions.measure == measure]):
            best = own.iloc[0]
            figures = f"{letter} = {best.effect_size:.2f}, p = {best.pvalue:.2g}"
            values = entries.by_node(measure)[:, entries.nodes.index(best.node)]
            unit = "dB" if measure == "power_left" else COLUMNS[measure][1]
            panels[f"{title}\n{short(best.node)}\n{figures}"] = values, unit
    figure("The harmonic's size and shape, and the power beside it", panels)
    rows("Significant regions", found.regions[found.regions.pvalue <= 0.05])

    tests = {NETWORKS[key]: test for key, test in found.networks.items()}
    page.figure(
        "The corrected networks",
        partial(draw_effects, tests, entries.nodes, size),
        f"{what}. Dots mark significant edges.",
    )
    panels = {}
    for key, test in found.networks.items():
        if np.isfinite(test.statistic).any():
            best = np.lexsort((-np.abs(test.statistic).ravel(), test.pvalues.ravel()))[
                0
            ]
            at = np.unravel_index(best, test.pvalues.shape)
            ends = " - ".join(short(entries.nodes[i]) for i in at)
            figures = (
                f"{letter} = {test.effect_size[at]:.2f}, p = {test.pvalues[at]:.2g}"
            )
            unit = "Coherence" if "cross" in key else "Absolute imaginary coherence"
            title = f"{NETWORKS[key].split()[1]}\n{ends}\n{figures}"
            panels[title] = entries.means(key)[:, at[0], at[1]], unit
    figure("The clearest edges", panels)
    rows("Significant edges", found.edges)
