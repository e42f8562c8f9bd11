"""The report of a group."""

from functools import partial

from .. import viz
from ..sources._model import ARTIFACTS
from ..viz._findings import draw_places
from ..viz._people import draw_counts, draw_regions
from .contrast_page import draw_contrast
from .group_contents import WHOLE, Common, GroupSummary, Shared, Study
from .page import MOST_ROWS, Section, bullets, paragraphs, table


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
