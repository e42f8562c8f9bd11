"""A band's power as background, harmonic and other rhythm: a table and its figures."""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from pandas import DataFrame, Index

from .._data.contacts import POTENTIALS
from .._data.results import Table
from .._settings import ROUGH
from .._signal.analytic import divide
from .._upgrade import upgraded_table
from .._utils.canvas import COLORS, canvas, finish, literal, short
from .._utils.checks import listing
from .._utils.docs import documented
from .._utils.errors import InputError
from .._utils.types import Array, Attrs, Axes, AxesLike, Figure
from ._nodes import Nodes
from ._power_split import Split
from ._source_gains import Selection

#: The most frequencies that the table's spectra keep.
_N_SHOWN = 48

#: The colour of each layer in the figures, from the bottom up.
_LOOKS = {"background": "0.8", "other rhythm": COLORS[1], "harmonic": COLORS[5]}
#: The power's unit by channel type, and that of other types or of several.
_UNITS = dict.fromkeys(POTENTIALS, "V²")
_UNITS |= {"mag": "T²", "grad": "T²/m²"}
_ANY_UNIT = "data unit²"


class HarmonicPower(Table):
    """The table that ``harmonic_power`` returns."""

    extras: ClassVar[list[str]] = ["spectra"]
    _needs = "channel", "total", "background", "harmonic", "share"
    #: Spectral densities by channel and frequency; None for a table made with ``by``.
    spectra: DataFrame | None = None

    def _found(self) -> str:
        """Return the one-sentence summary of the table."""
        shares = self.share.groupby(self.reset_index().channel.to_numpy()).mean()
        if shares.isna().all():
            return "No channel has a share of the harmonic."
        limits = self.attrs.get("band")
        band = "{:.4g}-{:.4g} Hz".format(*limits) if limits else "the band"
        return (
            f"The harmonic is {shares.mean():.0%} of the power in {band} on average, "
            f"and most in {shares.idxmax()} ({shares.max():.0%})."
        )

    def _draw(self, **options: Any) -> Figure:
        """Draw the figure that suits the table's index."""
        if "time" in self.index.names:
            return plot_power_over_time(self, **options)
        if "condition" in self.index.names:
            return _plot_conditions(self, **options)
        return plot_harmonic_power(self, **options)


def power_table(
    split: Split, selection: Selection | None = None, background: Array | None = None
) -> DataFrame:
    """Return the table of a selection of samples, or of all, with a row per node.

    ``background`` is each node's 1/f power, by default that of the whole recording.
    """
    powers = split.shares(selection)
    nodes = split.nodes
    total = np.where(nodes.flat, np.nan, powers.total)
    background = split.background if background is None else background
    harmonic, predicted = np.clip([powers.harmonic, powers.predicted], 0, total)
    share = divide(harmonic, total)
    error = np.sqrt(powers.variance + (ROUGH * (harmonic - predicted)) ** 2)
    half_width = 1.96 * divide(error, total)
    # A displaced source is a mix of several rhythms, which may hide any part of the
    # power in its field. The interval reaches that far, if the peak holds so much.
    upper_power = predicted + split.unresolved * (total - predicted)
    upper_share = divide(np.minimum(upper_power, total - background), total)
    units = nodes.units**2 / 2  # an analytic signal has twice its real part's power
    columns = {
        "total": total * units,
        "background": background * units,
        "harmonic": harmonic * units,
        "other": (total - background - harmonic) * units,
        "share": share,
        "share_low": np.maximum(share - half_width, 0),
        "share_high": np.minimum(np.maximum(share + half_width, upper_share), 1),
        "predicted": np.minimum(predicted, harmonic) * units,
    }
    return DataFrame(columns, Index(nodes.names, name="channel"))


def _density(split: Split) -> Array:
    """Return the spectral density of one multiple's harmonic, (n_nodes, n_freqs).

    Its shape follows from the spectra of the rhythms, and is scaled to the harmonic's
    power. The frequencies are those of ``split.spectrum``.
    """
    powers = split.shares()
    freqs = split.spectrum.freqs
    rhythms = split.spectra
    sizes = np.maximum(np.nan_to_num(powers.own), 0)
    shape = sizes[:, None] * rhythms.harmonic()
    sources = split.sources
    if sources:
        by_source = np.abs(sources.fields.T) ** 2 * np.maximum(powers.of_sources, 0)
        shape = shape + by_source @ sources.spectra.harmonic()
        sizes = sizes + by_source.sum(axis=1)
    order = np.argsort(rhythms.offsets)
    harmonic_freqs = (
        rhythms.n * np.mean(split.bank.fundamental) + rhythms.offsets[order]
    )
    shape = np.array(
        [np.interp(freqs, harmonic_freqs, row, 0, 0) for row in shape[:, order]]
    )
    power = np.clip(powers.harmonic, 0, powers.total) * split.nodes.units**2 / 2
    return np.nan_to_num(shape * divide(power, sizes * rhythms.offsets[1])[:, None])


def spectra_of(split: Split, table: DataFrame) -> DataFrame:
    """Return each node's spectral densities around the band.

    They are scaled to integrate to the powers in ``table``.
    """
    spectrum = split.spectrum
    bands = split.bank.bands
    n = max(bands)
    centre = float(np.mean(bands[1]))
    first, last = split.band or bands[n]
    low, high = min((n - 0.6) * centre, first), max((n + 0.6) * centre, last)
    shown = np.flatnonzero((spectrum.freqs >= low) & (spectrum.freqs <= high))
    stride = math.ceil(len(shown) / _N_SHOWN)
    shown = shown[::stride]
    harmonic = np.sum(
        [_density(multiple.in_own_band) for multiple in (split, *split.beside)], 0
    )
    passed = split.passed(spectrum.freqs)

    factor = divide(table.total.to_numpy(), spectrum.power @ passed * spectrum.freqs[1])
    densities = {
        "total": np.nan_to_num(spectrum.power[:, shown] * factor[:, None]),
        "background": np.nan_to_num(split.floor[:, shown] * factor[:, None]),
        "harmonic": harmonic[:, shown],
    }
    levels = split.nodes.names, spectrum.freqs[shown]
    index = pd.MultiIndex.from_product(levels, names=["channel", "frequency"])
    return DataFrame(
        {name: density.ravel() for name, density in densities.items()}, index
    )


def whole_table(split: Split) -> HarmonicPower:
    """Return the table of all samples, with the bands and the spectra."""
    table = power_table(split)
    return HarmonicPower.of(table, band_attrs(split), spectra=spectra_of(split, table))


def _checked(power: DataFrame) -> DataFrame:
    """Return ``power``, or raise if it is not a table of ``harmonic_power``."""
    if not {"harmonic", "share"} <= set(getattr(power, "columns", ())):
        raise TypeError("power must be the result of harmonic_power.")
    return power


def band_attrs(split: Split) -> Attrs:
    """Return the table's ``attrs``: both bands, ``n`` and the power's unit."""
    bands = split.bank.bands
    n = max(bands)
    nodes = split.nodes
    if isinstance(nodes, Nodes) and nodes.weights is not None:  # they are regions
        units = {_ANY_UNIT}
    else:
        units = {_UNITS.get(kind, _ANY_UNIT) for kind in nodes.types}
    return {
        "fundamental": list(bands[1]),
        "band": list(split.band or bands[n]),
        "n": n,
        "unit": units.pop() if len(units) == 1 else _ANY_UNIT,
    }


def _unit(power: DataFrame) -> str:
    """Return the unit of a table's powers, for an axis."""
    return str(power.attrs.get("unit", _ANY_UNIT))


def _channels(power: DataFrame, picks: str | Sequence[str] | None) -> list[str]:
    """Return the picked channels, or the one with the largest share."""
    shares = _checked(power).share.groupby(level="channel").mean()
    names = [picks] if isinstance(picks, str) else picks
    names = [shares.fillna(-1).idxmax()] if names is None else list(names)
    unknown = [name for name in names if name not in shares.index]
    if not names or unknown:
        raise InputError(f"power has no channel {listing(unknown) if names else '[]'}.")
    return names


def _title(names: Sequence[str]) -> str:
    """Return the channels' names for a title, or their number if they are many."""
    return short(", ".join(names)) if len(names) < 4 else f"{len(names)} channels"


def _stack(
    ax: Axes, x: Array, total: Array, background: Array, harmonic: Array
) -> None:
    """Draw the background, other rhythm and harmonic as stacked areas over ``x``.

    The layers are measured from the top down, so that the outline is always the total
    power.
    """
    without_harmonic = np.maximum(total - harmonic, 0)
    edges = [0 * x, np.minimum(background, without_harmonic), without_harmonic, total]
    for i, (name, color) in enumerate(_LOOKS.items()):
        ax.fill_between(x, *edges[i : i + 2], color=color, linewidth=0, label=name)
    ax.plot(x, total, "k", linewidth=1)
    ax.set(xlim=(x[0], x[-1]))
    ax.spines[["top", "right"]].set_visible(False)


def _legend(ax: Axes) -> None:
    """Add a legend beside the axes, in the order in which the layers are stacked."""
    handles, names = ax.get_legend_handles_labels()
    place = {"loc": "upper left", "bbox_to_anchor": (1, 1)}
    ax.legend(handles[::-1], names[::-1], frameon=False, fontsize=9, **place)


@documented
def plot_harmonic_power(
    power: DataFrame,
    picks: str | Sequence[str] | None = None,
    *,
    axes: AxesLike = None,
    show: bool = True,
) -> Figure:
    """Draw the spectrum around the harmonic, split into its three kinds of power.

    The background, other rhythms and the harmonic are stacked. The harmonic's shape
    over frequency follows from its rhythm's spectrum. For a map of all channels, give
    the column ``share`` to :func:`plot_values`.

    Parameters
    ----------
    power : pandas.DataFrame
        The whole result of :func:`~mne_harmoni.harmonic_power`, called without ``by``.
    picks : str | list of str | None
        The names of the channels to average. None takes the channel in which the
        harmonic has the largest share.
    %(axes)s
    %(show)s

    Returns
    -------
    matplotlib.figure.Figure
        The figure. Dotted lines mark the band.

    See Also
    --------
    mne_harmoni.harmonic_power : Compute the table that is drawn.
    plot_power_over_time : Draw the same split over time within epochs.
    plot_values : Draw one value for each channel or region.

    Examples
    --------
    >>> import mne_harmoni as mh
    >>> raw = mh.simulation.simulate_pair(random_state=0).raw
    >>> power = mh.harmonic_power(raw, (8, 12))
    >>> figure = mh.viz.plot_harmonic_power(power, picks="z1", show=False)
    """
    names = _channels(power, picks)
    spectra = getattr(upgraded_table(power), "spectra", None)
    if spectra is None:
        raise InputError(
            "This table has no spectra. Give the whole result of harmonic_power, "
            "without by, and choose channels with picks."
        )
    figure, (ax,) = canvas(axes, (6.5, 3.4))
    mean = spectra.loc[names].groupby(level="frequency").mean()
    _stack(ax, mean.index.to_numpy(), *mean.to_numpy().T)
    for edge in power.attrs["band"]:
        ax.axvline(edge, color="0.3", linestyle=":", linewidth=1)
    picked = power.loc[names]
    share = f"{picked.harmonic.sum() / picked.total.sum():.0%} harmonic"
    if len(names) == 1:
        share += (
            f" ({100 * picked.share_low.item():.0f}-{picked.share_high.item():.0%})"
        )
    ax.set_title(f"{_title(names)}: {share}", **literal(10))
    ax.set(xlabel="Frequency (Hz)", ylim=(0, None))
    ax.set_ylabel(f"Power density ({_unit(power)}/Hz)")
    _legend(ax)
    return finish(figure, show)


@documented
def plot_power_over_time(
    power: DataFrame,
    picks: str | Sequence[str] | None = None,
    *,
    axes: AxesLike = None,
    show: bool = True,
) -> Figure:
    """Draw the band's power over time, split into its three kinds of power.

    The background, other rhythms and the harmonic are stacked, in one panel for each
    condition. This shows whether an event-related change is the harmonic's.

    Parameters
    ----------
    power : pandas.DataFrame
        The result of :func:`~mne_harmoni.harmonic_power`, called with ``"time"`` in
        ``by``.
    picks : str | list of str | None
        The names of the channels to average. None takes the channel in which the
        harmonic has the largest share.
    axes : Axes | list of Axes | None
        The Matplotlib axes to draw in, one for each condition. None makes a new figure.
    %(show_figure)s

    See Also
    --------
    mne_harmoni.harmonic_power : Compute the table that is drawn.
    plot_harmonic_power : Draw the same split over frequency.

    Examples
    --------
    >>> import mne
    >>> import mne_harmoni as mh
    >>> raw = mh.simulation.simulate_pair(duration=120, random_state=0).raw
    >>> epochs = mne.make_fixed_length_epochs(raw, 4, preload=True, verbose=False)
    >>> power = mh.harmonic_power(epochs, (8, 12), by="time")
    >>> figure = mh.viz.plot_power_over_time(power, picks="z1", show=False)
    """
    names = _channels(power, picks)
    if "time" not in power.index.names:
        raise InputError("power has no times. Call harmonic_power with by='time'.")
    picked = power[power.index.get_level_values("channel").isin(names)]
    panels = {_title(names): picked}
    if "condition" in power.index.names:
        groups = picked.groupby(level="condition", sort=False)
        panels = {f"{_title(names)}, {short(name)}": rows for name, rows in groups}
    figure, panel_axes = canvas(axes, (3.2 * len(panels) + 2, 3.2), (1, len(panels)))
    means = [rows.groupby(level="time").mean() for rows in panels.values()]
    top = 1.05 * max(mean.total.fillna(0).max() for mean in means)
    if top == 0:  # all picked channels are flat
        top = 1
    for ax, title, mean in zip(panel_axes, panels, means, strict=True):
        layers = mean[["total", "background", "harmonic"]].to_numpy().T
        _stack(ax, mean.index.to_numpy(), *layers)
        ax.set_title(title, **literal(10))
        ax.set(xlabel="Time (s)", ylim=(0, top))
    panel_axes[0].set_ylabel(f"Power in the band ({_unit(power)})")
    _legend(panel_axes[-1])
    return finish(figure, show)


def _plot_conditions(
    power: DataFrame,
    picks: str | Sequence[str] | None = None,
    axes: AxesLike = None,
    show: bool = True,
) -> Figure:
    """Draw a stacked bar for each condition."""
    names = _channels(power, picks)
    picked = power[power.index.get_level_values("channel").isin(names)]
    mean = picked.groupby(level="condition", sort=False).mean()
    figure, (ax,) = canvas(axes, (3.2 + 0.7 * len(mean), 3.2))
    without_harmonic = mean.total - mean.harmonic
    x = range(len(mean))
    edges = pairwise(
        [0, np.minimum(mean.background, without_harmonic), without_harmonic, mean.total]
    )
    for (name, color), (low, high) in zip(_LOOKS.items(), edges, strict=True):
        ax.bar(x, high - low, 0.7, low, color=color, label=name)
    ax.set_xticks(x, map(short, mean.index), **literal(9))
    ax.set_title(_title(names), **literal(10))
    ax.set_ylabel(f"Power in the band ({_unit(power)})")
    _legend(ax)
    return finish(figure, show)
