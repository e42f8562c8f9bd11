"""Figures of single signals: their shape, their comodulogram and their correction."""

from itertools import cycle

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from pandas import DataFrame
from xarray import DataArray

from .._data.bands import Fundamental
from .._utils.canvas import (
    COLORS,
    DASHES,
    Declutter,
    canvas,
    color_scale,
    finish,
    literal,
    literal_legend,
    short,
)
from .._utils.checks import check_band, check_positive
from .._utils.docs import documented
from .._utils.errors import InputError
from .._utils.types import AxesLike, Inst
from ..waveform._profile import Profile, before_and_after

_MOST_CHANNELS = len(COLORS)
_STRUCTURES = {
    "strong": ("o", COLORS[1]),
    "weak": ("s", COLORS[2]),
    "none": ("x", COLORS[0]),
}


def _require(table: DataFrame, column: str, source: str) -> None:
    if column not in getattr(table, "columns", ()):
        raise TypeError(f"Pass the result of {source}; got {type(table).__name__}.")


@documented
def plot_waveform_shape(
    table: DataFrame, *, axes: AxesLike = None, show: bool = True
) -> Figure:
    """Draw the result of :func:`~mne_harmoni.waveform_shape`.

    By recording, it is each channel's asymmetry against its harmonic's SNR; by
    segment, the asymmetry over time; by cycle, crest against trough time.

    Parameters
    ----------
    table : pandas.DataFrame
        The result. By segment or cycle, select up to six channels with ``loc``.
    %(axes)s
    %(show)s

    Returns
    -------
    matplotlib.figure.Figure
        The figure. Channels without a rhythm are left out.
    """
    _require(table, "delta_ct", "waveform_shape")
    table = table[table.delta_ct.notna()]
    if "onset" in table and table.index.nunique() > _MOST_CHANNELS:
        raise InputError(
            f"Select up to {_MOST_CHANNELS} channels, as in table.loc[['O1']]."
        )
    figure, (ax,) = canvas(axes, (5, 4.2))
    if "onset" not in table:
        _draw_by_recording(ax, table)
        return finish(figure, show)
    by_cycle = "crest_time" in table
    one_epoch = not by_cycle and table.epoch.nunique() == 1
    lines, groups = [], dict(list(table.groupby(level=0, sort=False)))
    colors = np.roll(COLORS, -1)
    for rows, color, marker in zip(groups.values(), colors, cycle("os^Dv")):
        if by_cycle:
            points = 1000 * rows.trough_time, 1000 * rows.crest_time
            lines += ax.plot(*points, marker, color=color, markersize=3, alpha=0.4)
        else:
            points = rows.onset if one_epoch else np.arange(len(rows)), rows.delta_ct
            lines += ax.plot(*points, marker + "-", color=color, markersize=4)
    if by_cycle:
        middle = 1000 * np.nan_to_num(table.crest_time.median())
        ax.axline((middle, middle), slope=1, color="0.4", linewidth=0.8)
        ax.set(xlabel="Trough time (ms)", ylabel="Crest time (ms)")
        ax.set_aspect("equal", adjustable="datalim")
    else:
        ax.axhline(0, color="0.6", linewidth=0.8)
        ax.set(xlabel="Time (s)" if one_epoch else "Segment", ylabel="ΔCT")
    literal_legend(ax, lines, [short(name) for name in groups])
    return finish(figure, show)


def _draw_by_recording(ax: Axes, table: DataFrame) -> None:
    ax.plot(table.snr_harmonic, table.delta_ct, "o", color=COLORS[1], markersize=4)
    ranked = table.loc[table.delta_ct.abs().sort_values(ascending=False).index[:20]]
    names = [
        ax.text(row.snr_harmonic, row.delta_ct, f" {short(name)}", **literal(7))
        for name, row in ranked.iterrows()
    ]
    Declutter(ax, names)
    ax.axhline(0, color="0.6", linewidth=0.8)
    ax.set(xlabel="SNR of the harmonic (dB)", ylabel="ΔCT", xmargin=0.15)


@documented
def plot_harmonic_conditions(
    table: DataFrame, *, axes: AxesLike = None, show: bool = True
) -> Figure:
    """Draw each mode's frequency and amplitude ratio, with the two boundaries.

    Parameters
    ----------
    table : pandas.DataFrame
        From :func:`~mne_harmoni.harmonic_conditions`, or the ``conditions`` of
        :func:`~mne_harmoni.rebuild_waveform`.
    %(axes)s
    %(show)s

    Returns
    -------
    matplotlib.figure.Figure
        The figure. Bars are standard deviations over segments.
    """
    _require(table, "structure", "harmonic_conditions")
    figure, (ax,) = canvas(axes, (5, 4.2))
    _draw_limits(ax, max(4, np.nan_to_num(table.f).max()) + 0.5, "0.3")
    _draw_modes(ax, table)
    ax.set(xlabel="Frequency ratio f", ylabel="Amplitude ratio a", ylim=(0, None))
    ax.legend(frameon=False)
    return finish(figure, show)


def _draw_limits(ax: Axes, top: float, color: str) -> None:
    f = np.linspace(1, top, 100)
    ax.plot(f, 1 / f, "-", color=color, label="a f = 1")
    ax.plot(f, 1 / f**2, "--", color=color, label="a f² = 1")


def _draw_modes(ax: Axes, table: DataFrame) -> None:
    for name, (marker, color) in _STRUCTURES.items():
        rows = table[table.structure == name]
        if len(rows):
            look = {"fmt": marker, "color": color, "elinewidth": 0.7, "label": name}
            ax.errorbar(rows.f, rows.a, rows.a_std, rows.f_std, **look)


@documented
def plot_two_tones(
    tones: DataArray,
    table: DataFrame | None = None,
    *,
    axes: AxesLike = None,
    show: bool = True,
) -> Figure:
    """Draw a map of two tones, with the conditions for a harmonic on it.

    A harmonic lies on a whole ratio and under ``a f = 1``; a strong one also under
    ``a f**2 = 1``.

    Parameters
    ----------
    tones : xarray.DataArray
        From :func:`~mne_harmoni.two_tone_map`.
    table : pandas.DataFrame | None
        Modes to mark, as in :func:`plot_harmonic_conditions`.
    %(axes)s
    %(show_figure)s
    """
    if getattr(tones, "dims", None) != ("a", "f") or min(tones.shape) < 2:
        raise TypeError("tones must be a result of two_tone_map, at least 2 by 2.")
    if table is not None:
        _require(table, "structure", "harmonic_conditions")
    figure, (ax,) = canvas(axes, (6, 4.8))
    f, a = tones.f.values, tones.a.values
    split = tones.name == "separation"
    top = 1.0 if split else tones.max().item() or 1.0
    greys = {"cmap": "Greys", "vmin": 0, "vmax": 2.6 * top}  # lines must show on it
    mesh = ax.pcolormesh(f, a, tones, shading="gouraud", rasterized=True, **greys)
    title = "Separation by EMD" if split else "Share of time with a negative frequency"
    ax.figure.colorbar(mesh, ax=ax, label=title).ax.set_ylim(0, top)
    whole = np.arange(2, np.floor(f[-1]) + 1)
    ax.vlines(whole, a[0], 1 / whole, COLORS[4], linewidth=3, label="harmonics")
    _draw_limits(ax, f[-1], COLORS[2])
    if table is not None:
        _draw_modes(ax, table)
    ax.set(xlabel="Frequency ratio f", ylabel="Amplitude ratio a", yscale="log")
    ax.set(xlim=f[[0, -1]], ylim=a[[0, -1]])
    place = {"loc": "lower center", "bbox_to_anchor": (0.5, 1), "ncols": 3}
    ax.legend(frameon=False, **place)
    return finish(figure, show)


@documented
def plot_comodulogram(
    comodulogram: DataArray,
    picks: str | None = None,
    *,
    fundamental: float | tuple[float, float] | None = None,
    vmax: float | None = None,
    axes: AxesLike = None,
    show: bool = True,
) -> Figure:
    """Draw a comodulogram with dotted lines where f2 is a multiple of f1.

    Parameters
    ----------
    comodulogram : xarray.DataArray
        From :func:`~mne_harmoni.comodulogram`, or any part of it. NaN is grey.
    picks : str | None
        One channel; None averages them.
    fundamental : float | tuple of float | None
        A frequency or band, at whose harmonics rings are drawn.
    vmax : float | None
        The top of the colour scale.
    %(axes)s
    %(show_figure)s
    """
    if not {"f1", "f2"} <= set(getattr(comodulogram, "dims", ())):
        raise TypeError(
            "comodulogram must be a DataArray with the dimensions f1 and f2."
        )
    data, attrs = comodulogram, comodulogram.attrs
    data = abs(data) if np.iscomplexobj(data) else data
    names = np.atleast_1d(data.coords.get("channel", [])).tolist()
    if picks is not None and picks not in names:
        raise InputError(f"comodulogram has no channel {picks!r}.")
    if "channel" in data.dims:
        data = data.mean("channel") if picks is None else data.sel(channel=picks)
    values, f1, f2 = data.transpose("f2", "f1").values, data.f1.values, data.f2.values
    colors, method = color_scale(values, vmax), str(attrs.get("method", data.name))

    figure, (ax,) = canvas(axes, (5, 4.5))
    mesh = ax.pcolormesh(
        f1, f2, values, cmap=colors.cmap, norm=colors.norm, rasterized=True
    )
    if method == "pac":
        ax.loglog(base=2)
        for axis in (ax.xaxis, ax.yaxis):
            axis.set_major_formatter("{x:g}")
    ax.set(
        xlim=f1[[0, -1]] if len(f1) > 1 else None,
        ylim=f2[[0, -1]] if len(f2) > 1 else None,
    )
    multiples = np.arange(1 if method.startswith("bi") else 2, 6)
    for k in multiples:
        ax.plot(f1, k * f1, ":", color="0.25", linewidth=0.7, gid=f"multiple:{k}")
    if fundamental is not None:
        check = check_band if np.ndim(fundamental) else check_positive
        f0 = np.mean(check("fundamental", fundamental))
        rings = {"mfc": "none", "mec": COLORS[1], "ms": 15, "gid": "harmonics"}
        ax.plot([f0] * len(multiples), f0 * multiples, "o", **rings)
    ax.set(xlabel="f1 (Hz)", ylabel="f2 (Hz)")
    title = f"mean of {len(names)} channels" if names else ""
    title = picks or (names[0] if len(names) == 1 else title)
    ax.set_title(title, loc="left", **literal(10))
    label = f"{method} (z)" if attrs.get("n_surrogates") else method
    ax.figure.colorbar(mesh, ax=ax).set_label(label, parse_math=False)
    return finish(figure, show)


@documented
def plot_correction(
    before: Inst,
    after: Inst,
    fundamental: Fundamental = "auto",
    picks: str | int | None = None,
    *,
    axes: AxesLike = None,
    show: bool = True,
) -> Figure:
    """Draw one channel's spectrum and mean cycle, before and after correction.

    Parameters
    ----------
    before, after : Raw | Epochs | SourceEstimate | list
        The input and the broadband output of :func:`~mne_harmoni.remove_harmonics`.
    fundamental : tuple of float | "auto"
        The band whose phase defines the cycle.
    picks : str | int | None
        One channel; by default the one that changes most.
    axes : list of Axes | None
        Two.
    %(show)s

    Returns
    -------
    matplotlib.figure.Figure
        The figure. Values are relative to the uncorrected rhythm.
    """
    profiles = before_and_after(before, after, fundamental, picks)
    return draw_correction(profiles, axes, show)


def draw_correction(
    profiles: tuple[Profile, Profile], axes: AxesLike, show: bool
) -> Figure:
    """Draw a signal's profiles before and after."""
    first = profiles[0]
    low, high = first.fundamental
    peak = first.power[(first.freqs >= low) & (first.freqs <= high)].max()
    figure, (left, right) = canvas(axes, (9, 3.3), (1, 2))
    for i, (name, one) in enumerate(zip(("before", "after"), profiles, strict=True)):
        look = {"color": COLORS[i], "ls": DASHES[i], "label": name, "zorder": 3 - i}
        left.plot(one.freqs, 10 * np.log10(one.power / peak), **look)
        right.plot(np.degrees(one.phases), one.cycle / np.ptp(first.cycle) * 2, **look)
    left.axvspan(low, high, color="0.92", zorder=0)
    left.set(xlabel="Frequency (Hz)", ylabel="Power (dB from the peak)")
    right.set(xlabel="Phase of the fundamental (°)", ylabel="Mean cycle (relative)")
    right.set_xticks(range(-180, 181, 90))
    left.set_title(first.name, loc="left", **literal(10))
    left.legend(frameon=False)
    return finish(figure, show)
