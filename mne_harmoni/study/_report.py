"""The report of a group."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from math import ceil
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from mne_connectivity import SpectralConnectivity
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
from ._contrasts import MEASURES, NETWORKS, Contrast, tested_by_node
from ._design import WHOLE
from ._entries import QUANTITIES, SIZE, VERSIONS, Entries, quantity_of
from ._figures import add_node_effects, add_spectra
from ._results import mean_of
from ._shared import Shared, Study

_SIZE, _SIZE_UNIT = SIZE["harmonic_size"]
_MOST_PANELS = 4


def write_report(
    record: Record, study: Study | None, summary: DataFrame, folder: Path
) -> None:
    """Write a group's report and its figures into a folder."""
    page = replace(Section.new("mne-harmoni: group"), folder=folder)
    sentences = dict.fromkeys(filter(None, [*record["answer"], record["refusal"]]))
    page.html("The answer", paragraphs(*sentences))
    if notes := [note for note in record["notes"] if note not in sentences]:
        page.html("Warnings", bullets(notes))
    if study:
        _draw_study(page, study)
    shown = summary.drop(columns=["path", "asymmetry_before", "asymmetry_after"])
    page.html("Recordings", table(shown.astype({"n_nodes": float})))
    page.save(folder)


def _draw_study(page: Section, study: Study) -> None:
    """Add the evidence for a group's answer, top-down."""
    if entries := study.entries:
        for number, found in enumerate(study.contrasts, 1):
            title = f"Comparison {number}" if len(study.contrasts) > 1 else "Comparison"
            _draw_effect(part := page.part(title), found, entries)
            _draw_contrast(part, found)
        if (changes := study.from_baseline) is not None:
            part, title = page.part("From the baseline"), "The event-related power"
            _add_intervals(part, title, entries.further, changes, "From the baseline")
        if not study.contrasts:
            add_spectra(page.part("Spectra"), entries, entries.table[[]])
    _draw_sources(page.part("Sources"), study)
    if isinstance(study.shared, Shared) and len(study.shared.edges):
        _draw_shared(page.part("Shared coupling"), study.shared, study)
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
        f"{_SIZE} by node",
        partial(draw_regions, sizes, f"{_SIZE} ({_SIZE_UNIT})"),
        "The nodes with the largest mean. Each point is a person.",
    )
    if all("harmonic_share" in own for own in signals):
        shares = DataFrame([own.harmonic_share for own in signals])
        page.figure(
            "The harmonic's share of the power",
            partial(draw_regions, shares, "Share of the harmonic band's power"),
            "The nodes with the largest mean. Over all nodes, the median person "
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


def _before_and_after(
    before: SpectralConnectivity, after: SpectralConnectivity
) -> Figure:
    figure = viz.plot_comparison(before, after, show=False)
    # A legend below square panels would push their titles over the top.
    figure.set_figheight(figure.get_figheight() + 0.4)
    return figure


def _draw_means(page: Section, study: Study) -> None:
    means, changed = study.means, study.changed
    own = "Bands are each person's own; the axes give their mean."
    bands = {result.band for result in study.recordings}
    one = "Everyone is measured at {:.4g}-{:.4g} Hz.".format(*min(bands))
    for key, title, caption in (
        ("cross", "Mean cross-frequency network", own),
        ("harmonic", "Mean harmonic-band network", one if len(bands) == 1 else own),
    ):
        figure = partial(_before_and_after, means[key], means[f"{key}_corrected"])
        page.figure(title, figure, caption)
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


def _name(found: Contrast) -> str:
    return found.term.labels[0] if len(found.term.labels) == 1 else found.term.name


def _add_intervals(
    page: Section,
    title: str,
    quantities: Mapping[str, tuple[str, str]],
    effects: DataFrame,
    name: str,
    per: str = "",
) -> None:
    """Add the effects in some quantities, a few to each figure."""
    tested = {*effects.measure, *map(quantity_of, effects.measure)}
    shown = [
        (k, (text, unit + per)) for k, (text, unit) in quantities.items() if k in tested
    ]
    n_figures = ceil(len(shown) / _MOST_PANELS)
    for k in range(n_figures):
        some = shown[k * len(shown) // n_figures : (k + 1) * len(shown) // n_figures]
        page.figure(
            title + f", part {k + 1}" * (n_figures > 1),
            partial(draw_intervals, effects, dict(some), VERSIONS, name),
            "With 95% intervals. Those of a corrected effect include the correction's "
            "own uncertainty, and so need not be symmetric. See effects.csv.",
        )


def _draw_effect(page: Section, found: Contrast, everyone: Entries) -> None:
    """Begin a comparison with what a paper shows of it."""
    how = found.effects, _name(found), ", per unit" * found.has_number
    _add_intervals(page, "The effect before and after", QUANTITIES | SIZE, *how)
    _add_intervals(page, "The further measures", found.entries.further, *how)
    add_spectra(page, found.entries, found.variables)
    add_node_effects(page, found, everyone)


def _draw_contrast(page: Section, found: Contrast) -> None:
    """Add a comparison's people, nodes and edges."""
    entries, term, columns = found.entries, found.term, found.variables
    is_d = len(term.labels) == 1 and not found.has_number
    letter, size = ("d", "Cohen's d") if is_d else ("r", "Partial correlation")
    shown = dict(zip(("first", "second"), found.levels, strict=False))

    def caption(effect_size: float | Array, pvalue: float | Array) -> str:
        return f"{letter} = {effect_size:.2f}, p = {pvalue:.2g}"

    def rows(title: str, frame: DataFrame) -> None:
        if len(frame):
            names = shown | {"effect_size": size}
            frame = frame.head(MOST_ROWS).dropna(axis=1, how="all")
            page.html(title, table(frame.rename(columns=names)))

    def figure(
        title: str, panels: Mapping[str, tuple[Array, str]], remark: str = ""
    ) -> None:
        if not panels:
            return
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
            "that choice. Each point is a person, before any covariate is allowed for."
            + remark,
        )

    panels: dict[str, tuple[Array, str]] = {}
    for measure, title in MEASURES.items():
        if len(own := found.regions[found.regions.measure == measure]):
            best = own.iloc[0]
            figures = caption(best.effect_size, best.pvalue)
            values = entries.by_node(measure)[:, entries.nodes.index(best.node)]
            unit = entries.columns[measure][1]
            unit += f" re 1 {entries.power_unit}" * (unit == "dB")
            panels[f"{title}\n{short(best.node)}\n{figures}"] = values, unit
    figure("The harmonic's size and shape, and the corrected power", panels)
    nodes = found.regions[found.regions.pvalue <= 0.05]
    rows(
        "Significant nodes",
        nodes.assign(measure=nodes.measure.map(tested_by_node(entries))),
    )

    tests = {NETWORKS[key]: test for key, test in found.networks.items()}
    page.figure(
        "The corrected networks",
        partial(draw_effects, tests, entries.nodes, size),
        f"{_name(found)}. Dots mark significant edges.",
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
            values = found.tested[key][:, at[0], at[1]]
            panels[title] = values, f"{unit},\nat one noise floor"
    figure(
        "The clearest edges",
        panels,
        " The values are those that were tested: brought to one noise floor, since "
        "chance adds more to a shorter recording.",
    )
    rows("Significant edges", found.edges)
