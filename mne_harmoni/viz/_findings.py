"""Figures of the sources of harmonics, and of the couplings between sources."""

from collections.abc import Mapping, Sequence
from math import ceil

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

_SOURCE_COLOR = COLORS[1]
_PARTNER_COLOR = COLORS[2]
_EDGE_COLOR = "#b5311f"
_COLUMNS = 2  # sources side by side


def _in_mri(points: ArrayLike, forward: Forward) -> Array:
    """Convert points from the forward model's frame (m) to its MRI's frame (mm)."""
    return 1000 * in_mri(np.asarray(points, float).reshape(-1, 3), forward)


def _draw_view(
    ax: Axes, view: str, sources: Array, partners: Array, alpha: float = 1.0
) -> None:
    """Draw one view of the glass brain, the sources, and an arrow to each partner.

    ``sources`` and ``partners`` have the shape (n_sources, 3), in millimetres. A source
    without a partner has NaN in ``partners``.
    """
    draw_outline(ax, view)
    sources, partners = sources[:, VIEWS[view]], partners[:, VIEWS[view]]
    ax.scatter(*sources.T, 30, _SOURCE_COLOR, alpha=alpha, zorder=4)
    arrow_style = {
        "arrowstyle": "-|>",
        "color": _PARTNER_COLOR,
        "linewidth": 2.5,
        "alpha": alpha,
    }
    arrow_style |= {"mutation_scale": 18, "shrinkA": 3, "shrinkB": 4}
    for start, end in zip(sources, partners, strict=True):
        if np.isfinite(end).all():
            ax.scatter(*end, 45, _PARTNER_COLOR, marker="s", zorder=5)
            ax.annotate("", end, start, arrowprops=arrow_style, zorder=6)


def _in_the_brain(table: DataFrame) -> DataFrame:
    """Return the table without its artefacts, for which a dipole means nothing."""
    if not {"x", "partner_x"} <= set(getattr(table, "columns", ())):
        raise TypeError(
            "table must be the result of HarmonicSources.to_data_frame(forward)."
        )
    return table[~table.kind.isin(list(ARTIFACTS))] if "kind" in table else table


def ends_in_mri(table: DataFrame, forward: Forward) -> tuple[Array, Array]:
    """Return the positions of the sources and of their partners, each (n_sources, 3).

    They are in millimetres: MNI coordinates if the table has them, and otherwise those
    of the forward model's MRI.
    """

    def positions(prefix: str) -> Array:
        if "mni_x" in table:
            return table[[f"{prefix}mni_{axis}" for axis in "xyz"]].to_numpy(float)
        return _in_mri(table[[prefix + axis for axis in "xyz"]], forward)

    return positions(""), positions("partner_")


@documented
def plot_findings(
    table: DataFrame, forward: Forward, *, axes: AxesLike = None, show: bool = True
) -> Figure:
    """Draw sources as dots in the glass brain, and an arrow to each partner.

    This shows where the sources are; :func:`plot_sources` shows their waveforms. An
    arrow runs from the rhythm to the activity that is locked to it, and claims no
    causation. Discs show the uncertainty of a coupling's two positions. Artefacts, such
    as the heart, are left out. If the table has no MNI coordinates, the MRI's
    coordinates stand in for them, which is rough.

    Parameters
    ----------
    table : pandas.DataFrame
        The sources, from :meth:`~mne_harmoni.HarmonicSources.to_data_frame` called with
        a forward model.
    forward : Forward
        The forward model with which the table was made.
    axes : list of Axes | None
        Three axes, for the views from the side, from behind and from above. None makes
        a new figure, with a legend.
    %(show_figure)s

    See Also
    --------
    plot_sources : Each source's topography, waveform and spectrum.
    plot_glass_brain : A network of labels in the same views.

    Examples
    --------
    >>> import mne_harmoni as mh
    >>> sim = mh.simulation.simulate_crowded_head(
    ...     n_alpha=2, n_beta=0, duration=120, sfreq=128, random_state=0
    ... )
    >>> model = mh.HarmonicSources((8, 12)).fit(sim.raw, verbose=False)
    >>> table = model.to_data_frame(sim.forward)
    >>> figure = mh.viz.plot_findings(table, sim.forward, show=False)
    """
    table = _in_the_brain(table)
    sources, partners = ends_in_mri(table, forward)
    coupled = table.coupled.to_numpy(bool)
    figure, panels = canvas(axes, (10, 4), (1, 3))
    radii = 1000 * table[["uncertainty", "partner_uncertainty"]].to_numpy(float)
    ends = (
        (sources, radii[:, 0], _SOURCE_COLOR),
        (partners, radii[:, 1], _PARTNER_COLOR),
    )
    for ax, (view, plane) in zip(panels, VIEWS.items(), strict=True):
        _draw_view(ax, view, sources, partners)
        for number, position in zip(table.source, sources[:, plane], strict=True):
            ax.annotate(
                number, position, (4, 3), textcoords="offset points", fontsize=8
            )
        for points, sizes, color in ends:
            for point, radius in zip(points[coupled], sizes[coupled], strict=True):
                ring = Circle(point[plane], radius, color=color, alpha=0.15, lw=0)
                ax.add_patch(ring)
    if not coupled.any():
        panels[1].set_title("No source has a partner", fontsize=11, y=0.98)
    if axes is None:
        _legend(figure, "rhythm", "genuine coupling" if coupled.any() else None)
    return finish(figure, show)


def draw_places(sources: Array, partners: Array) -> Figure:
    """Draw many people's sources in the glass brain, with an arrow to each partner.

    Both arrays have the shape (n_sources, 3), in millimetres. ``partners`` is NaN for a
    source that has none.
    """
    figure, panels = canvas(None, (10, 4), (1, 3))
    for ax, view in zip(panels, VIEWS, strict=True):
        _draw_view(ax, view, sources, partners, alpha=0.45)
    _legend(figure, "rhythm", "its partner" if np.isfinite(partners).any() else None)
    return figure


def _legend(figure: Figure, rhythm: str, partner: str | None, *first: Line2D) -> None:
    """Add a legend: ``first``, the sources and, unless it is None, ``partner``."""
    dot = Line2D(
        [], [], c=_SOURCE_COLOR, marker="o", ls="", label=f"source of the {rhythm}"
    )
    arrow = Line2D([], [], c=_PARTNER_COLOR, marker="s", linewidth=2.5, label=partner)
    handles = [*first, dot, arrow] if partner else [*first, dot]
    figure.legend(handles=handles, loc="outside lower center", ncols=3, frameon=False)


@documented
def plot_sources(
    model: HarmonicSources, inst: Inst, *, ch_type: str | None = None, show: bool = True
) -> Figure:
    """Draw each source as its topography, its mean waveform and its spectrum.

    Use it to check a fitted model by eye. :func:`plot_findings` shows where the sources
    lie in the brain.

    Parameters
    ----------
    model : HarmonicSources
        The fitted model whose sources are drawn.
    inst : Raw | Epochs | SourceEstimate | list
        Uncorrected data with the model's channels.
    ch_type : str | None
        The type of channel for the topographies, as in
        :meth:`HarmonicSources.plot <mne_harmoni.HarmonicSources.plot>`.
    %(show)s

    Returns
    -------
    matplotlib.figure.Figure
        The figure. The dashed line is a sine, and the shaded bands are the model's.

    See Also
    --------
    plot_findings : The sources and their partners in the glass brain.
    plot_correction : One channel's spectrum and cycle, before and after correction.

    Examples
    --------
    >>> import mne_harmoni as mh
    >>> sim = mh.simulation.simulate_crowded_head(
    ...     n_alpha=2, n_beta=0, duration=120, sfreq=128, random_state=0
    ... )
    >>> model = mh.HarmonicSources((8, 12)).fit(sim.raw, verbose=False)
    >>> figure = mh.viz.plot_sources(model, sim.raw, show=False)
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
    """Draw the model's first sources, one for each of ``profiles``."""
    table = model.to_data_frame()
    n_columns = min(len(profiles), _COLUMNS)
    n_rows = ceil(len(profiles) / n_columns)
    bands_differ = "n" in table
    size = 5.4 * n_columns, 1.45 * n_rows + 0.5
    figure, axes = canvas(None, size, (n_rows, 3 * n_columns))
    for ax in axes[3 * len(profiles) :]:
        ax.remove()
    for k, profile in enumerate(profiles):
        scalp, wave, spectrum = axes[3 * k : 3 * k + 3]
        row = table.iloc[k]
        bands = bands_by_row(model)[k]
        draw_pattern(scalp, model.patterns_[k], model.info_, ch_type)
        color = _PARTNER_COLOR if row.coupled else "k"
        scalp.set_title(source_title(k, row.kind), fontsize=9, color=color)
        degrees = np.degrees(profile.phases)
        sine = np.cos(profile.phases)
        # The cycle's first Fourier coefficient; the last phase repeats the first.
        amplitude = 2 * np.mean(profile.cycle[:-1] * sine[:-1])
        wave.plot(degrees, amplitude * sine, "--", color="0.6", linewidth=1)
        wave.plot(degrees, profile.cycle, color=_SOURCE_COLOR)
        wave.set_title(f"harmonic {row.harmonic_size:.2f}", fontsize=9)
        decibels = 10 * np.log10(profile.power / profile.power.max())
        spectrum.plot(profile.freqs, decibels, color=_SOURCE_COLOR, lw=1)
        for band in bands:
            spectrum.axvspan(*band, color="0.92", zorder=0)
        wave.set_xticks([])
        spectrum.set_xticks([])
        is_bottom = k >= len(profiles) - n_columns
        if is_bottom:
            wave.set(xticks=[-180, 0, 180], xlabel="Phase (°)")
            spectrum.set_xlabel("Frequency (Hz)")
        if is_bottom or bands_differ:
            spectrum.set_xticks(np.mean(bands, axis=1).round()[:2])
        wave.set_yticks([])  # a source's scale is arbitrary
        wave.set_ylabel("Amplitude (a.u.)", fontsize=8)
        wave.spines[["top", "left", "right"]].set_visible(False)
        spectrum.set_ylabel("Power\n(dB from peak)", fontsize=8)
        spectrum.locator_params(axis="y", nbins=3)
        spectrum.tick_params(axis="y", labelsize=8)
        spectrum.spines[["top", "right"]].set_visible(False)
    return figure


def draw_story(
    tests: Mapping[str, EdgeSignificance], table: DataFrame, sim: CrowdedHead
) -> Figure:
    """Draw a simulated head from above, with what was found next to the truth.

    There is a panel for the significant edges of each of ``tests``, a panel for the
    sources in ``table``, and a panel for the simulated sources.
    """
    n_panels = len(tests) + 2
    figure, (*network_axes, found_ax, truth_ax) = canvas(
        None, (2.3 * n_panels, 3.4), (1, n_panels)
    )
    places = label_places(sim.labels or [])[:, VIEWS["z"]]
    for ax, (title, test) in zip(network_axes, tests.items(), strict=True):
        ends = np.argwhere(test.significant & ~np.eye(len(places), dtype=bool))
        draw_outline(ax, "z")
        lines = LineCollection(
            list(places[ends]), colors=_EDGE_COLOR, lw=0.5, alpha=0.2
        )
        ax.add_collection(lines)
        ax.set_title(f"{title}\n{len(ends):,} pairs seem coupled", fontsize=11)
    true_positions = _in_mri(sim.positions, sim.forward)
    true_partners = np.full(true_positions.shape, np.nan)
    if sim.driver is not None:
        true_partners[sim.driver] = true_positions[-1]  # the partner is the last source
    is_rhythm = [source.multiple == 1 for source in sim.sources]
    for ax, title, (sources, partners) in (
        (found_ax, "Found", ends_in_mri(_in_the_brain(table), sim.forward)),
        (truth_ax, "Truth", (true_positions[is_rhythm], true_partners[is_rhythm])),
    ):
        _draw_view(ax, "z", sources, partners)
        n_couplings = np.isfinite(partners).all(axis=1).sum()
        noun = "coupling" if n_couplings == 1 else "couplings"
        ax.set_title(f"{title}\n{n_couplings} {noun}", size=11, weight="bold")
    edge = Line2D([], [], c=_EDGE_COLOR, lw=0.8, label="two regions that seem coupled")
    _legend(figure, "alpha rhythm", "genuine coupling", edge)
    return figure
