"""The report of a group."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
from pandas import DataFrame

from .. import viz
from .._utils.canvas import short
from .._utils.types import Array
from ..analysis._folders import Record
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
from ._contrasts import MEASURES, NETWORKS, Contrast
from ._design import WHOLE
from ._entries import COLUMNS, QUANTITIES, VERSIONS
from ._results import mean_of
from ._shared import Shared, Study


def write_report(
    record: Record, study: Study | None, summary: DataFrame, folder: Path
) -> None:
    """Write a group's report and its figures into a folder."""
    page = replace(Section.new("mne-harmoni: group"), folder=folder)
    sentences = filter(None, [*record["answer"], record["refusal"]])
    page.html("The answer", paragraphs(*sentences))
    if record["notes"]:
        page.html("Warnings", bullets(record["notes"]))
    if study:
        _draw_study(page, study)
    shown = summary.drop(columns=["path", "asymmetry_before", "asymmetry_after"])
    page.html("Recordings", table(shown.astype({"n_nodes": float})))
    page.save(folder)


def _draw_study(page: Section, study: Study) -> None:
    """Add the evidence for a group's answer, top-down."""
    _draw_sources(page.part("Sources"), study)
    if isinstance(study.shared, Shared) and len(study.shared.edges):
        _draw_shared(page.part("Shared coupling"), study.shared, study)
    for number, found in enumerate(study.contrasts, 1):
        title = f"Comparison {number}" if len(study.contrasts) > 1 else "Comparison"
        _draw_contrast(page.part(title), found)
    _draw_means(page.part("Mean networks"), study)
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
    if len(rows := study.tables["left_out"]):
        lead = paragraphs(f"left_out.csv has all {len(rows)} rows.")
        page.html("What was left out", table(rows.head(MOST_ROWS)) + lead)


def _draw_sources(page: Section, study: Study) -> None:
    brain = ~study.findings.kind.isin(list(ARTIFACTS)).to_numpy()
    places = [r.places for r in study.recordings if r.findings is not None]
    known = [own for own in places if own is not None]
    if brain.any() and len(known) == len(places):
        page.figure(
            "Where sources and partners lie",
            partial(draw_places, *np.hstack(known)[:, brain]),
            "Every source of every recording; see findings.csv. Half of the places are "
            f"known to within {1000 * study.findings.uncertainty[brain].median():.0f} "
            "mm. Where a head's MNI coordinates are not known, those of its MRI stand "
            "in, which is rough.",
        )
    elif brain.any():
        page.figure(
            "Where sources and partners lie",
            partial(draw_counts, study.findings[brain]),
            "By the channel at which each is largest; see findings.csv.",
        )
    signals = [one.signals for one in study.people if one.signals is not None]
    if len(signals) < len(study.people):
        return
    sizes = DataFrame([own.harmonic_size for own in signals])
    page.figure(
        "Harmonic size by region",
        partial(draw_regions, sizes, "Harmonic over fundamental, in amplitude"),
        "The regions with the largest mean. Each point is a person.",
    )
    if all("harmonic_share" in own for own in signals):
        shares = DataFrame([own.harmonic_share for own in signals])
        page.figure(
            "The harmonic's share of the power",
            partial(draw_regions, shares, "Share of the harmonic band's power"),
            "The regions with the largest mean. Over all regions, the median person "
            f"has {shares.mean(axis=1).median():.0%}.",
        )


def _draw_shared(page: Section, shared: Shared, study: Study) -> None:
    draw = partial(viz.plot_matrix, shared.test, show=False)
    labels = study.recordings[0].labels
    if labels and [one.name for one in labels] == shared.test.names:
        draw = partial(viz.plot_glass_brain, shared.test, labels, show=False)
    page.figure(
        "The shared pairs",
        draw,
        "Sizes are root mean squares over people, less what chance adds.",
    )
    lead = paragraphs("All of them are in shared_edges.csv.")
    rows = shared.edges.drop(columns="network").head(MOST_ROWS)
    page.html("The surest pairs", table(rows) + lead)


def _draw_means(page: Section, study: Study) -> None:
    means, changed = study.means, study.changed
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


def _draw_contrast(page: Section, found: Contrast) -> None:
    """Fill a section, top-down."""
    entries, term, columns = found.entries, found.term, found.variables
    is_d = len(term.labels) == 1 and not found.has_number
    letter, size = ("d", "Cohen's d") if is_d else ("r", "Partial correlation")
    shown = dict(zip(("first", "second"), found.levels, strict=False))
    what = term.labels[0] if len(term.labels) == 1 else term.name

    def caption(effect_size: float | Array, pvalue: float | Array) -> str:
        return f"{letter} = {effect_size:.2f}, p = {pvalue:.2g}"

    def rows(title: str, frame: DataFrame) -> None:
        if len(frame):
            names = shown | {"effect_size": size}
            frame = frame.head(MOST_ROWS).dropna(axis=1, how="all")
            page.html(title, table(frame.rename(columns=names)))

    def figure(title: str, panels: Mapping[str, tuple[Array, str]]) -> None:
        # Each person is averaged over the variables that the term lacks.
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
            figures = caption(best.effect_size, best.pvalue)
            values = entries.by_node(measure)[:, entries.nodes.index(best.node)]
            unit = COLUMNS[measure][1]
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
            order = np.lexsort((-np.abs(test.statistic).ravel(), test.pvalues.ravel()))
            at = np.unravel_index(order[0], test.pvalues.shape)
            ends = " - ".join(short(entries.nodes[i]) for i in at)
            figures = caption(test.effect_size[at], test.pvalues[at])
            unit = "Coherence" if "cross" in key else "Absolute imaginary coherence"
            title = f"{NETWORKS[key].split()[1]}\n{ends}\n{figures}"
            panels[title] = found.tested[key][:, at[0], at[1]], unit
    figure("The clearest edges", panels)
    rows("Significant edges", found.edges)
