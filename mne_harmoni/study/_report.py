"""The report of a group."""

from collections.abc import Mapping, Sequence
from functools import partial

import numpy as np
from pandas import DataFrame

from .. import viz
from .._utils.canvas import short
from .._utils.types import Array
from ..analysis._page import MOST_ROWS, Section, bullets, paragraphs, table
from ..sources._model import ARTIFACTS
from ..viz._findings import draw_places
from ..viz._people import (
    draw_counts,
    draw_effects,
    draw_intervals,
    draw_people,
    draw_regions,
)
from ._answer import describe_contrast
from ._summary import (
    COLUMNS,
    MEASURES,
    NETWORKS,
    QUANTITIES,
    VERSIONS,
    WHOLE,
    Common,
    Contrast,
    GroupSummary,
    Shared,
    Study,
    mean_of,
)


def draw_group(page: Section, study: Study) -> None:
    """Add the evidence for a group's answer, top-down."""
    common, group, contrasts = study.common, study.group, study.contrasts
    _draw_sources(page.part("Sources"), common, group)
    if isinstance(common.shared, Shared) and len(common.shared.edges):
        _draw_shared(page.part("Shared coupling"), common.shared, common)
    for number, found in enumerate(contrasts, 1):
        title = f"Comparison {number}" if len(contrasts) > 1 else "Comparison"
        draw_contrast(page.part(title), found, study.covariates)
    _draw_means(page.part("Mean networks"), group)
    if (rows := study.tables.get("reliability")) is not None and len(rows):
        rows = rows[rows.region == WHOLE]
        lead = paragraphs(
            "The correlation of the halves across people, raised to the whole length "
            "(Spearman-Brown), with its 95% interval. Each half has a model of its "
            "own. reliability.csv has the regions too."
        )
        page.html("Split-half reliability", lead + table(rows.drop(columns="region")))
    texts, papers = study.methods
    page.html("Methods", paragraphs(*texts) + bullets(papers))


def _draw_sources(page: Section, common: Common, group: GroupSummary) -> None:
    brain = ~common.findings.kind.isin(list(ARTIFACTS)).to_numpy()
    if brain.any() and common.places is not None:
        page.figure(
            "Where sources and partners lie",
            partial(draw_places, *common.places[:, brain]),
            "Every source of every recording; see findings.csv. Half of the places are "
            f"known to within {1000 * common.findings.uncertainty[brain].median():.0f} "
            "mm. Where a head's MNI coordinates are not known, those of its MRI stand "
            "in, which is rough.",
        )
    elif brain.any():
        page.figure(
            "Where sources and partners lie",
            partial(draw_counts, common.findings[brain]),
            "By the channel at which each is largest; see findings.csv.",
        )
    if group.sizes is not None:
        label = "Harmonic over fundamental, in amplitude"
        page.figure(
            "Harmonic size by region",
            partial(draw_regions, group.sizes, label),
            "The regions with the largest mean. Each point is a person.",
        )
    if group.shares is not None:
        page.figure(
            "The harmonic's share of the power",
            partial(draw_regions, group.shares, "Share of the harmonic band's power"),
            "The regions with the largest mean. Over all regions, the median person "
            f"has {group.shares.mean(axis=1).median():.0%}.",
        )


def _draw_shared(page: Section, shared: Shared, common: Common) -> None:
    draw = partial(viz.plot_matrix, shared.test, show=False)
    if common.labels and [one.name for one in common.labels] == shared.test.names:
        draw = partial(viz.plot_glass_brain, shared.test, common.labels, show=False)
    page.figure(
        "The shared pairs",
        draw,
        "Sizes are root mean squares over people, less what chance adds.",
    )
    lead = paragraphs("All of them are in shared_edges.csv.")
    rows = shared.edges.drop(columns="network").head(MOST_ROWS)
    page.html("The surest pairs", table(rows) + lead)


def _draw_means(page: Section, group: GroupSummary) -> None:
    means, changed = group.means, group.changed
    for key, title in (
        ("cross", "Mean cross-frequency network"),
        ("harmonic", "Mean harmonic-band network"),
    ):
        figure = partial(
            viz.plot_comparison, means[key], means[f"{key}_corrected"], show=False
        )
        page.figure(
            title, figure, "Bands are each person's own; the axes give their mean."
        )
    fell = int((changed.t < 0).sum())
    lead = f"{fell} edges fell and {len(changed) - fell} rose; see changed_edges.csv."
    lead += (
        " That is by a paired t-test with Bonferroni's correction (Idaji et al. 2022). "
        "Local coupling and chance, which fall by construction, do not count."
    )
    page.html(
        "What the correction changed",
        paragraphs(lead)
        + table(changed.head(MOST_ROWS).round({"before": 3, "after": 3}))
        * bool(len(changed)),
    )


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
