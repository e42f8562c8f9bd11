"""The report of a group."""

from functools import partial

from .. import viz
from .._summary.group import GroupSummary
from .page import HARMONI, Section, bullets, paragraphs, table

_MOST_ROWS = 15


def draw_group(page: Section, group: GroupSummary, notes: list[str]) -> None:
    """Fill a section, top-down."""
    means, changed = group.means, group.changed
    attrs = means["cross_corrected"].attrs
    page.html("Asymmetry", paragraphs(*group.asymmetry))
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
    page.html(
        "Edges that changed",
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
