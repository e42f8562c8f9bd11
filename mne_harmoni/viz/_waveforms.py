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
_ASYMMETRY = "Crest-trough asymmetry ΔCT"
#: The quantity and the unit of each method of ``comodulogram``.
_COMODULOGRAMS = {
    "bicoherence": ("Bicoherence", None),
    "bispectrum": ("Modulus of the bispectrum", "data's unit³"),
    "aac": ("Amplitude correlation", None),
    "ppc": ("Phase locking", None),
    "pac": ("Phase-amplitude coupling", "data's unit"),
}
#: The marker and colour of each ``structure`` of ``harmonic_conditions``.
_STRUCTURES = {
    "strong": ("o", COLORS[1]),
    "weak": ("s", COLORS[2]),
    "none": ("x", COLORS[0]),
}


def _require(table: DataFrame, column: str, source: str) -> None:
    """Raise an error if the table lacks a column that the function ``source`` gives."""
    if column not in getattr(table, "columns", ()):
        raise TypeError(f"Pass the result of {source}; got {type(table).__name__}.")


@documented
def plot_waveform_shape(
    table: DataFrame, *, axes: AxesLike = None, show: bool = True
) -> Figure:
    """Draw the result of :func:`~mne_harmoni.waveform_shape`.

    A table by recording is drawn as each channel's crest-trough asymmetry against its
    harmonic's SNR. A table by segment is drawn as the asymmetry over time, and a table
    by cycle as crest time against trough time.

    Parameters
    ----------
    table : pandas.DataFrame
        The result of :func:`~mne_harmoni.waveform_shape`. If it is by segment or by
        cycle, select up to six channels with ``loc``.
    %(axes)s
    %(show)s

    Returns
    -------
    matplotlib.figure.Figure
        The figure. Channels without a rhythm are left out.

    See Also
    --------
    mne_harmoni.waveform_shape : Measure the asymmetry.
    plot_values : One column of the table on the scalp or the cortex.

    Examples
    --------
    >>> import mne_harmoni as mh
    >>> raw = mh.simulation.simulate_pac(duration=30, random_state=0)
    >>> table = mh.waveform_shape(raw, (8, 12), by="cycle", verbose=False)
    >>> figure = mh.viz.plot_waveform_shape(table, show=False)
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
    lines = []
    by_channel = dict(list(table.groupby(level=0, sort=False)))
    colors = np.roll(COLORS, -1)
    for rows, color, marker in zip(by_channel.values(), colors, cycle("os^Dv")):
        if by_cycle:
            points = 1000 * rows.trough_time, 1000 * rows.crest_time
            lines += ax.plot(*points, marker, color=color, markersize=3, alpha=0.4)
        else:
            x = rows.onset if one_epoch else np.arange(len(rows))
            lines += ax.plot(x, rows.delta_ct, marker + "-", color=color, markersize=4)
    if by_cycle:
        middle = 1000 * np.nan_to_num(table.crest_time.median())
        ax.axline((middle, middle), slope=1, color="0.4", linewidth=0.8)
        ax.set(xlabel="Trough time (ms)", ylabel="Crest time (ms)")
        ax.set_aspect("equal", adjustable="datalim")
    else:
        ax.axhline(0, color="0.6", linewidth=0.8)
        ax.set(xlabel="Time (s)" if one_epoch else "Segment", ylabel=_ASYMMETRY)
    literal_legend(ax, lines, [short(name) for name in by_channel])
    return finish(figure, show)


def _draw_by_recording(ax: Axes, table: DataFrame) -> None:
    """Draw asymmetry against SNR, and name the 20 most asymmetric channels."""
    ax.plot(table.snr_harmonic, table.delta_ct, "o", color=COLORS[1], markersize=4)
    ranked = table.loc[table.delta_ct.abs().sort_values(ascending=False).index[:20]]
    names = [
        ax.text(row.snr_harmonic, row.delta_ct, f" {short(name)}", **literal(7))
        for name, row in ranked.iterrows()
    ]
    Declutter(ax, names)
    ax.axhline(0, color="0.6", linewidth=0.8)
    ax.set(xlabel="SNR of the harmonic (dB)", ylabel=_ASYMMETRY, xmargin=0.15)


@documented
def plot_harmonic_conditions(
    table: DataFrame, *, axes: AxesLike = None, show: bool = True
) -> Figure:
    """Draw each mode's frequency ratio ``f`` against its amplitude ratio ``a``.

    Two curves mark the conditions: a harmonic lies under ``a f = 1``, and a strong
    harmonic also under ``a f**2 = 1``.

    Parameters
    ----------
    table : pandas.DataFrame
        The result of :func:`~mne_harmoni.harmonic_conditions`, or the ``conditions``
        from :func:`~mne_harmoni.rebuild_waveform`.
    %(axes)s
    %(show)s

    Returns
    -------
    matplotlib.figure.Figure
        The figure. Bars are standard deviations over segments.

    See Also
    --------
    mne_harmoni.harmonic_conditions : Test whether modes are harmonics.
    plot_two_tones : The same modes on a map of how two tones behave.

    Examples
    --------
    >>> import mne_harmoni as mh
    >>> raw = mh.simulation.simulate_pac(duration=30, random_state=0)
    >>> rebuilt = mh.rebuild_waveform(raw, (8, 12), verbose=False)
    >>> figure = mh.viz.plot_harmonic_conditions(rebuilt.conditions, show=False)
    """
    _require(table, "structure", "harmonic_conditions")
    figure, (ax,) = canvas(axes, (5, 4.2))
    _draw_limits(ax, max(4, np.nan_to_num(table.f).max()) + 0.5, "0.3")
    _draw_modes(ax, table)
    ax.set(xlabel="Frequency ratio f", ylabel="Amplitude ratio a", ylim=(0, None))
    ax.legend(frameon=False)
    return finish(figure, show)


def _draw_limits(ax: Axes, max_ratio: float, color: str) -> None:
    """Draw the curves ``a f = 1`` and ``a f**2 = 1``, up to ``f = max_ratio``."""
    f = np.linspace(1, max_ratio, 100)
    ax.plot(f, 1 / f, "-", color=color, label="a f = 1")
    ax.plot(f, 1 / f**2, "--", color=color, label="a f² = 1")


def _draw_modes(ax: Axes, table: DataFrame) -> None:
    """Mark each mode at its ratios, with their standard deviations."""
    for name, (marker, color) in _STRUCTURES.items():
        rows = table[table.structure == name]
        if len(rows):
            style = {"fmt": marker, "color": color, "elinewidth": 0.7, "label": name}
            ax.errorbar(rows.f, rows.a, rows.a_std, rows.f_std, **style)


@documented
def plot_two_tones(
    tones: DataArray,
    table: DataFrame | None = None,
    *,
    axes: AxesLike = None,
    show: bool = True,
) -> Figure:
    """Draw a map of two tones, with the conditions for a harmonic on it.

    A harmonic lies at a whole frequency ratio ``f``, and its amplitude ratio ``a`` is
    under the curve ``a f = 1``. A strong harmonic is also under ``a f**2 = 1``.

    Parameters
    ----------
    tones : xarray.DataArray
        The result of :func:`~mne_harmoni.two_tone_map`, at least 2 by 2.
    table : pandas.DataFrame | None
        Modes to mark on the map, as in :func:`plot_harmonic_conditions`. None marks no
        modes.
    %(axes)s
    %(show_figure)s

    See Also
    --------
    mne_harmoni.two_tone_map : Compute the map.
    plot_harmonic_conditions : The modes and the conditions without the map.

    Examples
    --------
    >>> import mne_harmoni as mh
    >>> tones = mh.two_tone_map(measure="backwards")
    >>> figure = mh.viz.plot_two_tones(tones, show=False)
    """
    if getattr(tones, "dims", None) != ("a", "f") or min(tones.shape) < 2:
        raise TypeError("tones must be a result of two_tone_map, at least 2 by 2.")
    if table is not None:
        _require(table, "structure", "harmonic_conditions")
    figure, (ax,) = canvas(axes, (6, 4.8))
    f, a = tones.f.values, tones.a.values
    is_separation = tones.name == "separation"
    vmax = 1.0 if is_separation else tones.max().item() or 1.0
    greys = {"cmap": "Greys", "vmin": 0, "vmax": 2.6 * vmax}  # lines must show on it
    mesh = ax.pcolormesh(f, a, tones, shading="gouraud", rasterized=True, **greys)
    title = (
        "Separation by EMD"
        if is_separation
        else "Share of time with a negative frequency"
    )
    ax.figure.colorbar(mesh, ax=ax, label=title).ax.set_ylim(0, vmax)
    whole_ratios = np.arange(2, np.floor(f[-1]) + 1)
    ax.vlines(
        whole_ratios, a[0], 1 / whole_ratios, COLORS[4], linewidth=3, label="harmonics"
    )
    _draw_limits(ax, f[-1], COLORS[2])
    if table is not None:
        _draw_modes(ax, table)
    ax.set(xlabel="Frequency ratio f", ylabel="Amplitude ratio a", yscale="log")
    ax.set(xlim=f[[0, -1]], ylim=a[[0, -1]])
    legend_place = {"loc": "lower center", "bbox_to_anchor": (0.5, 1), "ncols": 3}
    ax.legend(frameon=False, **legend_place)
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
        The result of :func:`~mne_harmoni.comodulogram`, or any part of it that keeps
        the dimensions ``f1`` and ``f2``. NaN is grey, and complex values are drawn as
        their modulus.
    picks : str | None
        The name of the channel to draw. None averages the channels.
    fundamental : float | tuple of float | None
        A rhythm's frequency or band, in Hz, at whose harmonics rings are drawn. None
        draws no rings.
    vmax : float | None
        The top of the colour scale. None takes the largest absolute value.
    %(axes)s
    %(show_figure)s

    See Also
    --------
    mne_harmoni.comodulogram : Measure the coupling between pairs of frequencies.
    mne_harmoni.classify_coupling : Judge whether that coupling is harmonic.

    Examples
    --------
    >>> import mne_harmoni as mh
    >>> raw = mh.simulation.simulate_pac(duration=60, random_state=0)
    >>> coupling = mh.comodulogram(raw, f1=(5, 25), f2=(5, 60), verbose=False)
    >>> figure = mh.viz.plot_comodulogram(coupling, fundamental=10, show=False)
    """
    if not {"f1", "f2"} <= set(getattr(comodulogram, "dims", ())):
        raise TypeError(
            "comodulogram must be a DataArray with the dimensions f1 and f2."
        )
    attrs = comodulogram.attrs
    data = abs(comodulogram) if np.iscomplexobj(comodulogram) else comodulogram
    names = np.atleast_1d(data.coords.get("channel", [])).tolist()
    if picks is not None and picks not in names:
        raise InputError(f"comodulogram has no channel {picks!r}.")
    if "channel" in data.dims:
        data = data.mean("channel") if picks is None else data.sel(channel=picks)
    values = data.transpose("f2", "f1").values
    f1, f2 = data.f1.values, data.f2.values
    colors = color_scale(values, vmax)
    method = str(attrs.get("method", data.name or "Value"))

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
    # In a bispectrum the second harmonic is f1 + f2, and so lies at f2 = f1.
    multiples = np.arange(1 if method.startswith("bi") else 2, 6)
    for k in multiples:
        ax.plot(f1, k * f1, ":", color="0.25", linewidth=0.7, gid=f"multiple:{k}")
    if fundamental is not None:
        check = check_band if np.ndim(fundamental) else check_positive
        f0 = np.mean(check("fundamental", fundamental))
        rings = {"mfc": "none", "mec": COLORS[1], "ms": 15, "gid": "harmonics"}
        ax.plot([f0] * len(multiples), f0 * multiples, "o", **rings)
    ax.set(xlabel="Frequency f1 (Hz)", ylabel="Frequency f2 (Hz)")
    if picks:
        title = picks
    elif len(names) == 1:
        title = names[0]
    else:
        title = f"mean of {len(names)} channels" if names else ""
    ax.set_title(title, loc="left", **literal(10))
    quantity, unit = _COMODULOGRAMS.get(method, (method, None))
    if attrs.get("n_surrogates"):
        unit = "z"
    label = f"{quantity} ({unit})" if unit else quantity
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

    Use it to check that a correction removed the harmonic's peak and left the rhythm
    closer to a sine.

    Parameters
    ----------
    before : Raw | Epochs | SourceEstimate | list
        The data that were given to :func:`~mne_harmoni.remove_harmonics`.
    after : Raw | Epochs | SourceEstimate | list
        The corrected broadband data that it returned.
    fundamental : tuple of float | "auto"
        The rhythm's band in Hz, whose phase defines the cycle. ``"auto"`` takes the
        band around the channel's dominant peak.
    picks : str | int | None
        The name or index of one channel. None takes the channel that changes most.
    axes : list of Axes | None
        Two axes, for the spectrum and the cycle. None makes a new figure.
    %(show)s

    Returns
    -------
    matplotlib.figure.Figure
        The figure. Values are relative to the uncorrected rhythm.

    See Also
    --------
    mne_harmoni.remove_harmonics : Correct the data.
    plot_sources : The waveform and spectrum of each source of a model.

    Examples
    --------
    >>> import mne_harmoni as mh
    >>> raw = mh.simulation.simulate_pac(duration=60, random_state=0)
    >>> clean = mh.remove_harmonics(raw, (8, 12), correction="harmoni", verbose=False)
    >>> figure = mh.viz.plot_correction(raw, clean, (8, 12), show=False)
    """
    profiles = before_and_after(before, after, fundamental, picks)
    return draw_correction(profiles, axes, show)


def draw_correction(
    profiles: tuple[Profile, Profile], axes: AxesLike, show: bool
) -> Figure:
    """Draw a signal's spectrum and mean cycle, from its profiles before and after."""
    before = profiles[0]
    low, high = before.fundamental
    peak = before.power[(before.freqs >= low) & (before.freqs <= high)].max()
    figure, (spectrum_ax, cycle_ax) = canvas(axes, (9, 3.3), (1, 2))
    for i, (name, profile) in enumerate(
        zip(("before", "after"), profiles, strict=True)
    ):
        style = {"color": COLORS[i], "ls": DASHES[i], "label": name, "zorder": 3 - i}
        spectrum_ax.plot(profile.freqs, 10 * np.log10(profile.power / peak), **style)
        cycle_ax.plot(
            np.degrees(profile.phases),
            profile.cycle / np.ptp(before.cycle) * 2,
            **style,
        )
    spectrum_ax.axvspan(low, high, color="0.92", zorder=0)
    spectrum_ax.set(xlabel="Frequency (Hz)", ylabel="Power (dB from the peak)")
    cycle_ax.set(
        xlabel="Phase of the fundamental (°)", ylabel="Mean cycle (relative amplitude)"
    )
    cycle_ax.set_xticks(range(-180, 181, 90))
    spectrum_ax.set_title(before.name, loc="left", **literal(10))
    spectrum_ax.legend(frameon=False)
    return finish(figure, show)
