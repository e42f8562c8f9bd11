"""A band's power as background, harmonic and other rhythm: a table and its figures."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from pandas import DataFrame, Index

from .._data.results import Table
from .._settings import ROUGH
from .._signal.analytic import divide
from .._upgrade import upgraded_table
from .._utils.canvas import COLORS, canvas, finish, literal, short
from .._utils.checks import listing
from .._utils.docs import documented
from .._utils.errors import InputError
from .._utils.types import Array, Attrs, Axes, AxesLike, Figure
from ._power_split import Split
from ._source_gains import Selection

_N_SHOWN = 48  # frequencies

_LOOKS = {"background": "0.8", "other rhythm": COLORS[1], "harmonic": COLORS[5]}


class HarmonicPower(Table):
    """The table of ``harmonic_power``."""

    extras: ClassVar[list[str]] = ["spectra"]
    _needs = "channel", "total", "background", "harmonic", "share"
    spectra: DataFrame | None = None

    def _found(self) -> str:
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
        if "time" in self.index.names:
            return plot_power_over_time(self, **options)
        if "condition" in self.index.names:
            return _plot_conditions(self, **options)
        return plot_harmonic_power(self, **options)


def power_table(
    split: Split, part: Selection | None = None, background: Array | None = None
) -> DataFrame:
    """Return a row for each node; by default ``background`` is that of the whole."""
    found, nodes = split.shares(part), split.nodes
    total = np.where(nodes.flat, np.nan, found.total)
    background = split.background if background is None else background
    harmonic, predicted = np.clip([found.harmonic, found.predicted], 0, total)
    share = divide(harmonic, total)
    error = np.sqrt(found.variance + (ROUGH * (harmonic - predicted)) ** 2)
    reach = 1.96 * divide(error, total)
    # A displaced source is a mix of several, which may hide any part of its field.
    most = predicted + split.unresolved * (total - predicted)
    most = divide(np.minimum(most, total - background), total)
    units = nodes.units**2 / 2  # an analytic signal has twice its real part's power
    columns = {
        "total": total * units,
        "background": background * units,
        "harmonic": harmonic * units,
        "other": (total - background - harmonic) * units,
        "share": share,
        "share_low": np.maximum(share - reach, 0),
        "share_high": np.minimum(np.maximum(share + reach, most), 1),
        "predicted": np.minimum(predicted, harmonic) * units,
    }
    return DataFrame(columns, Index(nodes.names, name="channel"))


def _density(split: Split) -> Array:
    """Return the density of one multiple's harmonic, at the spectrum's frequencies."""
    found, freqs, rhythms = split.shares(), split.spectrum.freqs, split.spectra
    sizes = np.maximum(np.nan_to_num(found.own), 0)
    shape = sizes[:, None] * rhythms.harmonic()
    if sources := split.sources:
        by_source = np.abs(sources.fields.T) ** 2 * np.maximum(found.of_sources, 0)
        shape = shape + by_source @ sources.spectra.harmonic()
        sizes = sizes + by_source.sum(axis=1)
    order = np.argsort(rhythms.offsets)
    at = rhythms.n * np.mean(split.bank.fundamental) + rhythms.offsets[order]
    shape = np.array([np.interp(freqs, at, row, 0, 0) for row in shape[:, order]])
    power = np.clip(found.harmonic, 0, found.total) * split.nodes.units**2 / 2
    return np.nan_to_num(shape * divide(power, sizes * rhythms.offsets[1])[:, None])


def spectra_of(split: Split, table: DataFrame) -> DataFrame:
    """Return each node's densities around the band, which integrate to its powers."""
    spectrum, bands = split.spectrum, split.bank.bands
    n, centre = max(bands), float(np.mean(bands[1]))
    first, last = split.band or bands[n]
    low, high = min((n - 0.6) * centre, first), max((n + 0.6) * centre, last)
    shown = np.flatnonzero((spectrum.freqs >= low) & (spectrum.freqs <= high))
    shown = shown[:: -(-len(shown) // _N_SHOWN)]
    harmonic = np.sum([_density(one.in_own_band) for one in (split, *split.beside)], 0)
    passed = split.passed(spectrum.freqs)

    factor = divide(table.total.to_numpy(), spectrum.power @ passed * spectrum.freqs[1])
    parts = {
        "total": np.nan_to_num(spectrum.power[:, shown] * factor[:, None]),
        "background": np.nan_to_num(split.floor[:, shown] * factor[:, None]),
        "harmonic": harmonic[:, shown],
    }
    levels = split.nodes.names, spectrum.freqs[shown]
    index = pd.MultiIndex.from_product(levels, names=["channel", "frequency"])
    return DataFrame({name: part.ravel() for name, part in parts.items()}, index)


def whole_table(split: Split) -> HarmonicPower:
    """Return the table of all samples, with the bands and the spectra."""
    table = power_table(split)
    return HarmonicPower.of(table, band_attrs(split), spectra=spectra_of(split, table))


def _checked(power: DataFrame) -> DataFrame:
    if not {"harmonic", "share"} <= set(getattr(power, "columns", ())):
        raise TypeError("power must be the result of harmonic_power.")
    return power


def band_attrs(split: Split) -> Attrs:
    """Return the bands, as every table's ``attrs`` have them."""
    bands = split.bank.bands
    n = max(bands)
    return {"fundamental": list(bands[1]), "band": list(split.band or bands[n]), "n": n}


def _channels(power: DataFrame, picks: str | Sequence[str] | None) -> list[str]:
    """Return the picked channels, or the one with the largest share."""
    shares = _checked(power).share.groupby(level="channel").mean()
    names = [picks] if isinstance(picks, str) else picks
    names = [shares.fillna(-1).idxmax()] if names is None else list(names)
    if not names or (unknown := [name for name in names if name not in shares.index]):
        raise InputError(f"power has no channel {listing(unknown) if names else '[]'}.")
    return names


def _title(names: Sequence[str]) -> str:
    return short(", ".join(names)) if len(names) < 4 else f"{len(names)} channels"


def _stack(
    ax: Axes, x: Array, total: Array, background: Array, harmonic: Array
) -> None:
    """Fill from the top down, so that the outline is always the measured power."""
    left = np.maximum(total - harmonic, 0)
    edges = [0 * x, np.minimum(background, left), left, total]
    for i, (name, color) in enumerate(_LOOKS.items()):
        ax.fill_between(x, *edges[i : i + 2], color=color, linewidth=0, label=name)
    ax.plot(x, total, "k", linewidth=1)
    ax.set(xlim=(x[0], x[-1]))
    ax.spines[["top", "right"]].set_visible(False)


def _legend(ax: Axes) -> None:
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
    """Draw the spectrum around the harmonic band, stacked by what its power is.

    The harmonic's shape over frequency follows from its rhythm's spectrum. For a map,
    give the column ``share`` to :func:`plot_values`.

    Parameters
    ----------
    power : pandas.DataFrame
        From :func:`~mne_harmoni.harmonic_power`, without ``by``.
    picks : str | list of str | None
        The channels to average; by default the one with the largest share.
    %(axes)s
    %(show)s

    Returns
    -------
    matplotlib.figure.Figure
        The figure. Dotted lines mark the band.
    """
    names = _channels(power, picks)
    if (spectra := getattr(upgraded_table(power), "spectra", None)) is None:
        raise InputError(
            "This table has no spectra. Give the whole result of harmonic_power, "
            "without by, and choose channels with picks."
        )
    figure, (ax,) = canvas(axes, (6.5, 3.4))
    mean = spectra.loc[names].groupby(level="frequency").mean()
    _stack(ax, mean.index.to_numpy(), *mean.to_numpy().T)
    for edge in power.attrs["band"]:
        ax.axvline(edge, color="0.3", linestyle=":", linewidth=1)
    own = power.loc[names]
    share = f"{own.harmonic.sum() / own.total.sum():.0%} harmonic"
    if len(names) == 1:
        share += f" ({100 * own.share_low.item():.0f}-{own.share_high.item():.0%})"
    ax.set_title(f"{_title(names)}: {share}", **literal(10))
    ax.set(xlabel="Frequency (Hz)", ylabel="Power per Hz", ylim=(0, None))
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
    """Draw the band's power within epochs, stacked by what it is.

    Parameters
    ----------
    power : pandas.DataFrame
        From :func:`~mne_harmoni.harmonic_power` with ``"time"`` in ``by``.
    picks : str | list of str | None
        The channels to average; by default the one with the largest share.
    axes : Axes | list of Axes | None
        One for each condition.
    %(show_figure)s
    """
    names = _channels(power, picks)
    if "time" not in power.index.names:
        raise InputError("power has no times. Call harmonic_power with by='time'.")
    own = power[power.index.get_level_values("channel").isin(names)]
    panels = {_title(names): own}
    if "condition" in power.index.names:
        groups = own.groupby(level="condition", sort=False)
        panels = {f"{_title(names)}, {short(name)}": rows for name, rows in groups}
    figure, flat = canvas(axes, (3.2 * len(panels) + 2, 3.2), (1, len(panels)))
    means = [rows.groupby(level="time").mean() for rows in panels.values()]
    top = 1.05 * max(mean.total.fillna(0).max() for mean in means) or 1
    for ax, title, mean in zip(flat, panels, means, strict=True):
        parts = mean[["total", "background", "harmonic"]].to_numpy().T
        _stack(ax, mean.index.to_numpy(), *parts)
        ax.set_title(title, **literal(10))
        ax.set(xlabel="Time (s)", ylim=(0, top))
    flat[0].set_ylabel("Power in the band")
    _legend(flat[-1])
    return finish(figure, show)


def _plot_conditions(
    power: DataFrame,
    picks: str | Sequence[str] | None = None,
    axes: AxesLike = None,
    show: bool = True,
) -> Figure:
    """Draw a stacked bar for each condition."""
    names = _channels(power, picks)
    own = power[power.index.get_level_values("channel").isin(names)]
    mean = own.groupby(level="condition", sort=False).mean()
    figure, (ax,) = canvas(axes, (3.2 + 0.7 * len(mean), 3.2))
    left, x = mean.total - mean.harmonic, range(len(mean))
    edges = pairwise([0, np.minimum(mean.background, left), left, mean.total])
    for (name, color), (low, high) in zip(_LOOKS.items(), edges, strict=True):
        ax.bar(x, high - low, 0.7, low, color=color, label=name)
    ax.set_xticks(x, map(short, mean.index), **literal(9))
    ax.set_title(_title(names), **literal(10))
    ax.set_ylabel("Power in the band")
    _legend(ax)
    return finish(figure, show)
