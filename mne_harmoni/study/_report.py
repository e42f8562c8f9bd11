"""Write the HTML report of a group, and its figures."""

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
#: The most quantities whose intervals share a figure.
_MOST_PANELS = 4


def write_report(
    record: Record, study: Study | None, summary: DataFrame, folder: Path
) -> None:
    """Write a group's report and its figures into a folder.

    ``study`` is None if no group statistics could be made. ``summary`` is the table
    that ``run_cohort`` returns.
    """
    page = replace(Section.new("mne-harmoni: group"), folder=folder)
    sentences = dict.fromkeys(filter(None, [*record["answer"], record["refusal"]]))
    page.html("The answer", paragraphs(*sentences))
    notes = [note for note in record["notes"] if note not in sentences]
    if notes:
        page.html("Warnings", bullets(notes))
    if study:
        _draw_study(page, study)
    shown = summary.drop(columns=["path", "asymmetry_before", "asymmetry_after"])
    page.html("Recordings", table(shown.astype({"n_nodes": float})))
    page.save(folder)


def _draw_study(page: Section, study: Study) -> None:
    """Add the evidence for a group's answer, from the effects down to the methods."""
    entries = study.entries
    if entries:
        for number, contrast in enumerate(study.contrasts, 1):
            title = f"Comparison {number}" if len(study.contrasts) > 1 else "Comparison"
            section = page.part(title)
            _draw_effect(section, contrast, entries)
            _draw_contrast(section, contrast)
        if study.from_baseline is not None:
            _add_intervals(
                page.part("From the baseline"),
                "The event-related power",
                entries.further,
                study.from_baseline,
                "From the baseline",
            )
        if not study.contrasts:
            no_factors = entries.table[[]]
            add_spectra(page.part("Spectra"), entries, no_factors)
    _draw_sources(page.part("Sources"), study)
    if isinstance(study.shared, Shared) and len(study.shared.edges):
        _draw_shared(page.part("Shared coupling"), study.shared, study)
    _draw_means(page.part("Mean networks"), study)
    reliability = study.tables.get("reliability")
    if reliability is not None and len(reliability):
        rows = reliability[reliability.region == WHOLE]
        lead = paragraphs(
            "The correlation of the halves across people, raised to the whole length "
            "(Spearman-Brown), with its 95% interval. Each half has a model of its "
            "own. reliability.csv has the regions too."
        )
        page.html("Split-half reliability", lead + table(rows.drop(columns="region")))
    texts, papers = study.methods
    page.html("Methods", paragraphs(*texts) + bullets(papers))
    left_out = study.tables["left_out"]
    if len(left_out):
        lead = paragraphs(f"left_out.csv has all {len(left_out)} rows.")
        page.html("What was left out", table(left_out.head(MOST_ROWS)) + lead)


def _draw_sources(page: Section, study: Study) -> None:
    """Add where the sources lie, and the harmonic's size and share in each node."""
    in_brain = ~study.findings.kind.isin(list(ARTIFACTS)).to_numpy()
    places = [
        result.places for result in study.recordings if result.findings is not None
    ]
    known_places = [positions for positions in places if positions is not None]
    if in_brain.any() and len(known_places) == len(places):
        uncertainty_mm = 1000 * study.findings.uncertainty[in_brain].median()
        page.figure(
            "Where sources and partners lie",
            partial(draw_places, *np.hstack(known_places)[:, in_brain]),
            "Every source of every recording; see findings.csv. Half of the places are "
            f"known to within {uncertainty_mm:.0f} mm. Where a head's MNI coordinates "
            "are not known, those of its MRI stand in, which is rough.",
        )
    elif in_brain.any():
        page.figure(
            "Where sources and partners lie",
            partial(draw_counts, study.findings[in_brain]),
            "By the channel at which each is largest; see findings.csv.",
        )
    signals = [person.signals for person in study.people if person.signals is not None]
    if len(signals) < len(study.people):
        return
    sizes = DataFrame([by_node.harmonic_size for by_node in signals])
    page.figure(
        f"{_SIZE} by node",
        partial(draw_regions, sizes, f"{_SIZE} ({_SIZE_UNIT})"),
        "The nodes with the largest mean. Each point is a person.",
    )
    if all("harmonic_share" in by_node for by_node in signals):
        shares = DataFrame([by_node.harmonic_share for by_node in signals])
        page.figure(
            "The harmonic's share of the power",
            partial(draw_regions, shares, "Share of the harmonic band's power"),
            "The nodes with the largest mean. Over all nodes, the median person "
            f"has {shares.mean(axis=1).median():.0%}.",
        )


def _draw_shared(page: Section, shared: Shared, study: Study) -> None:
    """Add the edges that the people share: in a glass brain, or else as a matrix."""
    draw = partial(viz.plot_matrix, shared.test, show=False)
    labels = study.recordings[0].labels
    if labels and [label.name for label in labels] == shared.test.names:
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
    """Draw a network before and after the correction."""
    figure = viz.plot_comparison(before, after, show=False)
    # A legend below square panels would push their titles over the top.
    figure.set_figheight(figure.get_figheight() + 0.4)
    return figure


def _draw_means(page: Section, study: Study) -> None:
    """Add the mean networks, and the edges that the correction changed."""
    means = study.means
    changed = study.changed
    individual_caption = "Bands are each person's own; the axes give their mean."
    bands = {result.band for result in study.recordings}
    common_caption = "Everyone is measured at {:.4g}-{:.4g} Hz.".format(*min(bands))
    for key, title, caption in (
        ("cross", "Mean cross-frequency network", individual_caption),
        (
            "harmonic",
            "Mean harmonic-band network",
            common_caption if len(bands) == 1 else individual_caption,
        ),
    ):
        figure = partial(_before_and_after, means[key], means[f"{key}_corrected"])
        page.figure(title, figure, caption)
    n_fell = int((changed.t < 0).sum())
    n_rose = len(changed) - n_fell
    lead = (
        f"{n_fell} edges fell and {n_rose} rose; see changed_edges.csv. "
        "That is by a paired t-test with Bonferroni's correction (Idaji et al. 2022). "
        "Local coupling and chance, which fall by construction, do not count."
    )
    html = paragraphs(lead)
    if len(changed):
        html += table(changed.head(MOST_ROWS).round({"before": 3, "after": 3}))
    page.html("What the correction changed", html)


def _effect_name(contrast: Contrast) -> str:
    """Return the label of a term's only coefficient, or else the term's name."""
    return (
        contrast.term.labels[0]
        if len(contrast.term.labels) == 1
        else contrast.term.name
    )


def _add_intervals(
    page: Section,
    title: str,
    quantities: Mapping[str, tuple[str, str]],
    effects: DataFrame,
    name: str,
    unit_suffix: str = "",
) -> None:
    """Add figures of effects and their intervals, with a panel for each quantity.

    ``quantities`` gives each quantity's title and unit, ``name`` says what the effect
    is of, and ``unit_suffix`` is appended to the units.
    """
    tested = {*effects.measure, *map(quantity_of, effects.measure)}
    shown = [
        (quantity, (text, unit + unit_suffix))
        for quantity, (text, unit) in quantities.items()
        if quantity in tested
    ]
    n_figures = ceil(len(shown) / _MOST_PANELS)
    for index in range(n_figures):
        # The panels are spread evenly over the figures.
        start = index * len(shown) // n_figures
        stop = (index + 1) * len(shown) // n_figures
        page.figure(
            f"{title}, part {index + 1}" if n_figures > 1 else title,
            partial(draw_intervals, effects, dict(shown[start:stop]), VERSIONS, name),
            "With 95% intervals. Those of a corrected effect include the correction's "
            "own uncertainty, and so need not be symmetric. See effects.csv.",
        )


def _draw_effect(page: Section, contrast: Contrast, all_entries: Entries) -> None:
    """Add a comparison's main figures: intervals, spectra and effects by node.

    ``all_entries`` includes the people who are not in this comparison.
    """
    name = _effect_name(contrast)
    unit_suffix = ", per unit" if contrast.has_number else ""
    for title, quantities in (
        ("The effect before and after", QUANTITIES | SIZE),
        ("The further measures", contrast.entries.further),
    ):
        _add_intervals(page, title, quantities, contrast.effects, name, unit_suffix)
    add_spectra(page, contrast.entries, contrast.variables)
    add_node_effects(page, contrast, all_entries)


def _draw_contrast(page: Section, contrast: Contrast) -> None:
    """Add a comparison's significant nodes and edges, and each person's values."""
    entries = contrast.entries
    variables = contrast.variables
    if len(contrast.term.labels) == 1 and not contrast.has_number:
        symbol, size_name = "d", "Cohen's d"
    else:
        symbol, size_name = "r", "Partial correlation"
    level_names = dict(zip(("first", "second"), contrast.levels, strict=False))

    def caption(effect_size: float | Array, pvalue: float | Array) -> str:
        return f"{symbol} = {effect_size:.2f}, p = {pvalue:.2g}"

    def add_table(title: str, frame: DataFrame) -> None:
        if len(frame):
            names = level_names | {"effect_size": size_name}
            frame = frame.head(MOST_ROWS).dropna(axis=1, how="all")
            page.html(title, table(frame.rename(columns=names)))

    def add_people(
        title: str, panels: Mapping[str, tuple[Array, str]], remark: str = ""
    ) -> None:
        """Add a point for each person; a panel is a value by entry, and its unit."""
        if not panels:
            return
        # Each person is averaged over the variables that the term lacks.
        keys = [entries.names, *(column for _, column in variables.items())]
        cells = entries.names.groupby(keys, observed=True).ngroup().to_numpy()
        first_rows = np.unique(cells, return_index=True)[1]
        averaged = {}
        for name, (by_entry, unit) in panels.items():
            means = [mean_of(by_entry[cells == cell]) for cell in cells[first_rows]]
            averaged[name] = np.array(means), unit
        page.figure(
            title,
            partial(
                draw_people,
                averaged,
                variables.iloc[first_rows],
                entries.names.iloc[first_rows],
            ),
            f"Where each effect is clearest, which overstates {symbol}; p allows for "
            "that choice. Each point is a person, before any covariate is allowed for."
            + remark,
        )

    panels: dict[str, tuple[Array, str]] = {}
    for measure, title in MEASURES.items():
        node_tests = contrast.regions[contrast.regions.measure == measure]
        if len(node_tests):
            best = node_tests.iloc[0]  # the rows are sorted by p-value
            statistics = caption(best.effect_size, best.pvalue)
            values = entries.by_node(measure)[:, entries.nodes.index(best.node)]
            unit = entries.columns[measure][1]
            if unit == "dB":
                unit += f" re 1 {entries.power_unit}"
            panels[f"{title}\n{short(best.node)}\n{statistics}"] = values, unit
    add_people("The harmonic's size and shape, and the corrected power", panels)
    significant = contrast.regions[contrast.regions.pvalue <= 0.05]
    add_table(
        "Significant nodes",
        significant.assign(measure=significant.measure.map(tested_by_node(entries))),
    )

    tests = {NETWORKS[key]: test for key, test in contrast.networks.items()}
    page.figure(
        "The corrected networks",
        partial(draw_effects, tests, entries.nodes, size_name),
        f"{_effect_name(contrast)}. Dots mark significant edges.",
    )
    panels = {}
    for key, test in contrast.networks.items():
        if np.isfinite(test.statistic).any():
            # The clearest edge has the smallest p-value; the statistic breaks ties.
            order = np.lexsort((-np.abs(test.statistic).ravel(), test.pvalues.ravel()))
            edge = np.unravel_index(order[0], test.pvalues.shape)
            ends = " - ".join(short(entries.nodes[node]) for node in edge)
            statistics = caption(test.effect_size[edge], test.pvalues[edge])
            unit = "Coherence" if "cross" in key else "Absolute imaginary coherence"
            title = f"{NETWORKS[key].split()[1]}\n{ends}\n{statistics}"
            values = contrast.tested[key][:, edge[0], edge[1]]
            panels[title] = values, f"{unit},\nat one noise floor"
    add_people(
        "The clearest edges",
        panels,
        " The values are those that were tested: brought to one noise floor, since "
        "chance adds more to a shorter recording.",
    )
    add_table("Significant edges", contrast.edges)
