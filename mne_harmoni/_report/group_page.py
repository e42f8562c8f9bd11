"""The report of a group."""

from functools import partial

import numpy as np

from .. import viz
from ..viz._people import draw_effects, draw_people, draw_regions
from ..viz._style import short
from .group_contents import MEASURES, NETWORKS, Contrast, GroupSummary
from .page import Section, bullets, paragraphs, table
from .references import HARMONI

_MOST_ROWS = 15


def draw_group(page: Section, group: GroupSummary, notes: list[str]) -> None:
    """Fill a section, top-down."""
    means, changed = group.means, group.changed
    attrs = means["cross_corrected"].attrs
    if group.sizes is not None:
        page.figure(
            "Harmonic size by region",
            partial(
                draw_regions, group.sizes, "Harmonic over fundamental, in amplitude"
            ),
            "The regions with the largest mean. Each point is a recording.",
        )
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
    lead += " Local coupling and chance, which fall by construction, do not count."
    page.html(
        "What the correction changed",
        paragraphs(lead)
        + table(changed.head(_MOST_ROWS).round({"before": 3, "after": 3}))
        * bool(len(changed)),
    )
    if notes:
        page.html("Warnings", bullets(notes))
    methods = (
        f"The networks of {group.n_recordings} recordings, each at its own bands, "
        "were matched by node name and averaged. The correction was "
        f"{attrs['correction']}; each recording's report gives its methods. "
        "Each edge's Fisher-transformed values "
        "before and after were compared by a two-sided paired t-test, "
        "Bonferroni-corrected within each network, at 0.05 (Idaji et al. 2022)."
    )
    page.html("Methods", paragraphs(methods) + bullets([HARMONI]))


def draw_contrast(page: Section, found: Contrast) -> None:
    """Add the comparison of two groups or conditions."""
    first, second = found.levels
    page.html("The answer", paragraphs(*describe_contrast(found)))
    panels = {}
    for measure, title in MEASURES.items():
        best = found.regions[found.regions.measure == measure].iloc[0]
        title += (
            f"\n{short(best.node)}\nd = {best.effect_size:.2f}, p = {best.pvalue:.2g}"
        )
        a, b = (
            np.array([one.signals[measure][best.node] for one in side])
            for side in found.people
        )
        panels[title] = a, b
    caption = (
        "Where each measure differs most, which overstates d; p allows for that "
        "choice. "
        "Each point is a person, and each bar a mean."
    )
    page.figure(
        "The harmonic's size and shape",
        partial(draw_people, panels, found.levels, found.paired),
        caption,
    )
    shown = {"first": first, "second": second, "effect_size": "Cohen's d"}
    regions = found.regions[found.regions.pvalue <= 0.05]
    if len(regions):
        page.html(
            "Regions that differ", table(regions.head(_MOST_ROWS).rename(columns=shown))
        )

    tests = {NETWORKS[key]: test for key, test in found.networks.items()}
    page.figure(
        "The corrected networks",
        partial(draw_effects, tests),
        f"{second} minus {first}. Dots mark significant edges.",
    )
    edges = {}
    for key, test in found.networks.items():
        if np.isfinite(test.t).any() and test.effect_size is not None:
            at = np.unravel_index(np.nanargmax(np.abs(test.t)), test.t.shape)
            ends = " - ".join(short(test.names[i]) for i in at)
            size, p = test.effect_size[at], test.pvalues[at]
            title = f"{NETWORKS[key].split()[1]}\n{ends}\nd = {size:.2f}, p = {p:.2g}"
            a, b = (
                np.array([one.graphs[key].strength[at] for one in side])
                for side in found.people
            )
            edges[title] = a, b
    page.figure(
        "The edges that differ most",
        partial(draw_people, edges, found.levels, found.paired),
        caption,
    )
    if len(found.edges):
        page.html(
            "Edges that differ",
            table(found.edges.head(_MOST_ROWS).rename(columns=shown)),
        )
    page.html(
        "How they were compared",
        paragraphs(
            "Each person's recordings at a level were averaged, and networks were "
            "brought to one level of chance. "
            "Each region and Fisher-transformed edge got "
            f"{'a paired' if found.paired else 'an unequal-variance'} t-test. "
            "p-values come from permutations of the largest t within each measure "
            "and network, and are not "
            "corrected for there being five of those. Crest sharpness and rise "
            "steepness are the real and imaginary part "
            "of the harmonic's coefficient; they change sign with the signal."
        ),
    )


def describe_contrast(found: Contrast) -> list[str]:
    """Say what was compared, and what differs."""
    (first, second), (a, b) = found.levels, map(len, found.people)
    who = f"in {a} people, paired" if found.paired else f"in {b} and {a} people"
    beside = f", allowing for {', '.join(found.covariates)}" if found.covariates else ""
    regions = found.regions[found.regions.pvalue <= 0.05].measure.value_counts()
    edges = found.edges.network.value_counts()
    lines = [f"{found.column}: {second} against {first}, {who}{beside}."]
    lines += [
        f"{MEASURES[key]} differs in {n} region{'s' * (n > 1)}."
        for key, n in regions.items()
    ]
    lines += [
        f"The {NETWORKS[key].lower()} differs in {n} edge{'s' * (n > 1)}."
        for key, n in edges.items()
    ]
    if len(lines) == 1:
        lines.append(
            "Nothing differs beyond chance, which is no proof that they are alike."
        )
    elif len(edges) and "snr" not in found.covariates:
        lines.append(
            "A change of SNR alone moves a corrected edge; try --covariates snr."
        )
    return lines
