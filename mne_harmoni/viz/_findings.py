"""Sources, and the couplings between them, each as one finding."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Circle
from mne import Forward
from numpy.typing import ArrayLike
from pandas import DataFrame

from .._data.recording import Recording
from .._data.views import picked
from .._head.regions import in_mri
from .._utils.canvas import COLORS, canvas, finish
from .._utils.docs import documented
from .._utils.types import Array, AxesLike, Inst
from ..simulation import CrowdedHead
from ..sources import HarmonicSources
from ..sources._figures import draw_pattern, source_title
from ..sources._fitted import bands_by_row
from ..sources._model import ARTIFACTS
from ..stats import EdgeSignificance
from ..waveform._profile import Profile, profiles_of
from ._layouts import VIEWS, draw_outline, label_places

_SOURCE, _PARTNER = COLORS[1:3]
_EDGE = "#b5311f"
_COLUMNS = 2  # sources side by side


def _in_mri(points: ArrayLike, forward: Forward) -> Array:
    """Return points of a forward model's frame in its MRI's, in millimetres."""
    return 1000 * in_mri(np.asarray(points, float).reshape(-1, 3), forward)


def _draw_view(
    ax: Axes, view: str, sources: Array, partners: Array, alpha: float = 1.0
) -> None:
    """Draw a view of the brain, its sources, and an arrow to each partner."""
    draw_outline(ax, view)
    sources, partners = sources[:, VIEWS[view]], partners[:, VIEWS[view]]
    ax.scatter(*sources.T, 30, _SOURCE, alpha=alpha, zorder=4)
    head = {"arrowstyle": "-|>", "color": _PARTNER, "linewidth": 2.5, "alpha": alpha}
    head |= {"mutation_scale": 18, "shrinkA": 3, "shrinkB": 4}
    for start, end in zip(sources, partners, strict=True):
        if np.isfinite(end).all():
            ax.scatter(*end, 45, _PARTNER, marker="s", zorder=5)
            ax.annotate("", end, start, arrowprops=head, zorder=6)


def _in_the_brain(table: DataFrame) -> DataFrame:
    """Return the rows of the brain; for the others, a dipole means nothing."""
    if not {"x", "partner_x"} <= set(getattr(table, "columns", ())):
        raise TypeError(
            "table must be the result of HarmonicSources.to_data_frame(forward)."
        )
    return table[~table.kind.isin(list(ARTIFACTS))] if "kind" in table else table


def ends_in_mri(table: DataFrame, forward: Forward) -> tuple[Array, Array]:
    """Return the places of sources and partners in millimetres, in MNI if known."""
    sources, partners = (
        table[[f"{prefix}mni_{axis}" for axis in "xyz"]].to_numpy(float)
        if "mni_x" in table
        else _in_mri(table[[prefix + axis for axis in "xyz"]], forward)
        for prefix in ("", "partner_")
    )
    return sources, partners


@documented
def plot_findings(
    table: DataFrame, forward: Forward, *, axes: AxesLike = None, show: bool = True
) -> Figure:
    """Draw sources as dots in the glass brain, and an arrow to each partner.

    An arrow runs from the rhythm to the activity that is locked to it; it claims no
    causation. Rings show the places' uncertainty, and the heart is left out. If the
    table has no MNI coordinates, those of the MRI stand in for them, which is rough.

    Parameters
    ----------
    table : pandas.DataFrame
        From :meth:`HarmonicSources.to_data_frame
        <mne_harmoni.HarmonicSources.to_data_frame>`, with a forward model.
    forward : Forward
        That forward model.
    axes : list of Axes | None
        Three: from the side, from behind and from above.
    %(show_figure)s
    """
    table = _in_the_brain(table)
    sources, partners = ends_in_mri(table, forward)
    coupled = table.coupled.to_numpy(bool)
    figure, flat = canvas(axes, (10, 4), (1, 3))
    radii = 1000 * table[["uncertainty", "partner_uncertainty"]].to_numpy(float)
    ends = (sources, radii[:, 0], _SOURCE), (partners, radii[:, 1], _PARTNER)
    for ax, (view, plane) in zip(flat, VIEWS.items(), strict=True):
        _draw_view(ax, view, sources, partners)
        for number, place in zip(table.source, sources[:, plane], strict=True):
            ax.annotate(number, place, (4, 3), textcoords="offset points", fontsize=8)
        for points, sizes, color in ends:
            for point, radius in zip(points[coupled], sizes[coupled], strict=True):
                ring = Circle(point[plane], radius, color=color, alpha=0.15, lw=0)
                ax.add_patch(ring)
    if not coupled.any():
        flat[1].set_title("No source has a partner", fontsize=11, y=0.98)
    if axes is None:
        _legend(figure, "rhythm", "genuine coupling" if coupled.any() else None)
    return finish(figure, show)


def draw_places(sources: Array, partners: Array) -> Figure:
    """Draw many people's sources, and an arrow to each partner that is not NaN."""
    figure, flat = canvas(None, (10, 4), (1, 3))
    for ax, view in zip(flat, VIEWS, strict=True):
        _draw_view(ax, view, sources, partners, alpha=0.45)
    _legend(figure, "rhythm", "its partner" if np.isfinite(partners).any() else None)
    return figure


def _legend(figure: Figure, rhythm: str, partner: str | None, *first: Line2D) -> None:
    dot = Line2D([], [], c=_SOURCE, marker="o", ls="", label=f"source of the {rhythm}")
    arrow = Line2D([], [], c=_PARTNER, marker="s", linewidth=2.5, label=partner)
    handles = [*first, dot, arrow] if partner else [*first, dot]
    figure.legend(handles=handles, loc="outside lower center", ncols=3, frameon=False)


@documented
def plot_sources(
    model: HarmonicSources, inst: Inst, *, ch_type: str | None = None, show: bool = True
) -> Figure:
    """Draw each source as its topography, its mean waveform and its spectrum.

    Parameters
    ----------
    model : HarmonicSources
        A fitted model.
    inst : Raw | Epochs | SourceEstimate | list
        Data with its channels, before the correction.
    ch_type : str | None
        As in :meth:`HarmonicSources.plot <mne_harmoni.HarmonicSources.plot>`.
    %(show)s

    Returns
    -------
    matplotlib.figure.Figure
        The figure. The dashed line is a sine, and the shaded bands are the model's.
    """
    if not model.to_data_frame().size:
        return model.plot(show=show)
    sources = Recording.open(model.get_sources(inst))
    profiles = [
        profiles_of(picked(sources, [k]), band)[0]
        for k, (band, _) in enumerate(bands_by_row(model))
    ]
    return finish(draw_sources(model, profiles, ch_type), show)


def draw_sources(
    model: HarmonicSources, profiles: Sequence[Profile], ch_type: str | None = None
) -> Figure:
    """Draw the first sources, given their profiles."""
    table, columns = model.to_data_frame(), min(len(profiles), _COLUMNS)
    n_rows, several = -(-len(profiles) // columns), "n" in table
    size = 5.4 * columns, 1.45 * n_rows + 0.5
    figure, axes = canvas(None, size, (n_rows, 3 * columns))
    for ax in axes[3 * len(profiles) :]:
        ax.remove()
    for k, profile in enumerate(profiles):
        scalp, wave, spectrum = axes[3 * k : 3 * k + 3]
        row, bands = table.iloc[k], bands_by_row(model)[k]
        draw_pattern(scalp, model.patterns_[k], model.info_, ch_type)
        color = _PARTNER if row.coupled else "k"
        scalp.set_title(source_title(k, row.kind), fontsize=9, color=color)
        degrees, sine = np.degrees(profile.phases), np.cos(profile.phases)
        amplitude = 2 * np.mean(profile.cycle[:-1] * sine[:-1])
        wave.plot(degrees, amplitude * sine, "--", color="0.6", linewidth=1)
        wave.plot(degrees, profile.cycle, color=_SOURCE)
        wave.set_title(f"harmonic {row.harmonic_size:.2f}", fontsize=9)
        spectrum.plot(profile.freqs, 10 * np.log10(profile.power), color=_SOURCE, lw=1)
        for band in bands:
            spectrum.axvspan(*band, color="0.92", zorder=0)
        last = k >= len(profiles) - columns
        wave.set(xticks=[-180, 0, 180] * last, xlabel="Phase (°)" * last)
        spectrum.set(
            xticks=np.mean(bands, axis=1).round()[: 2 * (last or several)],
            xlabel="Frequency (Hz)" * last,
        )
        for ax in (wave, spectrum):
            ax.set_yticks([])
            ax.spines[["top", "left", "right"]].set_visible(False)
    return figure


def draw_story(
    tests: Mapping[str, EdgeSignificance], table: DataFrame, sim: CrowdedHead
) -> Figure:
    """Draw the significant edges of some tests, the findings and the truth."""
    count = len(tests) + 2
    figure, (*networks, found, true) = canvas(None, (2.3 * count, 3.4), (1, count))
    places = label_places(sim.labels or [])[:, VIEWS["z"]]
    for ax, (title, test) in zip(networks, tests.items(), strict=True):
        ends = np.argwhere(test.significant & ~np.eye(len(places), dtype=bool))
        draw_outline(ax, "z")
        lines = LineCollection(list(places[ends]), colors=_EDGE, lw=0.5, alpha=0.2)
        ax.add_collection(lines)
        ax.set_title(f"{title}\n{len(ends):,} pairs seem coupled", fontsize=11)
    truth = _in_mri(sim.positions, sim.forward)
    driven = np.full(truth.shape, np.nan)
    driven[[] if sim.driver is None else [sim.driver]] = truth[-1]
    rhythms = [source.multiple == 1 for source in sim.sources]
    for ax, title, (sources, partners) in (
        (found, "Found", ends_in_mri(_in_the_brain(table), sim.forward)),
        (true, "Truth", (truth[rhythms], driven[rhythms])),
    ):
        _draw_view(ax, "z", sources, partners)
        n = np.isfinite(partners).all(axis=1).sum()
        noun = "coupling" if n == 1 else "couplings"
        ax.set_title(f"{title}\n{n} {noun}", size=11, weight="bold")
    edge = Line2D([], [], c=_EDGE, lw=0.8, label="two regions that seem coupled")
    _legend(figure, "alpha rhythm", "genuine coupling", edge)
    return figure
