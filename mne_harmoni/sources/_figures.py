"""The figures of a fitted model: its patterns, and a channel before and after."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from math import ceil
from numbers import Integral

import mne
import numpy as np
from mne import Info
from scipy import ndimage

from .._data.contacts import POTENTIALS
from .._data.objects import has_position, names_of
from .._data.own_harmonics import mean_cycles
from .._data.recording import Recording
from .._data.views import picked
from .._signal.analytic import divide
from .._signal.bandpass import gain
from .._signal.mirrored import filtered, freqs_of, soft_band
from .._utils.canvas import canvas, finish
from .._utils.errors import InputError
from .._utils.types import Array, Axes, Figure
from ._model import Stage

_MAX_COLUMNS = 6
_PARTNER_COLOR = "#D55E00"
#: What follows a source's number in its title, by kind.
_NOTES = {
    "partner": ", coupled",
    "heart": ": the heart",
    "eyes": ": the eyes",
    "line": ": a line",
}

#: The lines of the overlay, and their names in its legend.
_STYLES = {
    "before": {"color": "0.45", "linewidth": 2.2},
    "predicted": {"color": "#0072B2", "linewidth": 1.2},
    "projected": {"color": "#D55E00", "linewidth": 1.2, "linestyle": "--"},
}
_NAMES = {
    "before": "as recorded",
    "predicted": "harmonic subtracted (predicted)",
    "projected": "its sources cancelled (projected)",
}
#: By channel type: the unit that is shown, and its factor from SI units.
_UNITS = dict.fromkeys(POTENTIALS, ("µV", 1e6))
_UNITS |= {"mag": ("fT", 1e15), "grad": ("fT/cm", 1e13)}
_CYCLES = 8  # the length of the overlay's excerpt, in cycles of the rhythm


def source_title(number: int, kind: str) -> str:
    """Return a source's title in a figure, such as "Source 3: the heart"."""
    return f"Source {number}{_NOTES.get(kind, '')}"


def draw_pattern(ax: Axes, pattern: Array, info: Info, ch_type: str | None) -> None:
    """Draw a pattern as a scalp map, or as bars if the channels cannot form one."""
    types = np.array(info.get_channel_types())
    if ch_type is not None and ch_type not in types:
        raise InputError(f"The model has no channels of type {ch_type!r}.")
    default_type = "mag" if "mag" in types else types[0]
    kind = ch_type or default_type
    rows = np.flatnonzero(types == kind)
    placed = [row for row in rows if has_position(info["chs"][row])]
    positions = {tuple(info["chs"][row]["loc"][:3]) for row in placed}
    on_scalp = kind in ("eeg", "mag", "csd") and len(positions) == len(placed)
    if len(placed) >= 4 and (on_scalp or kind == "grad"):
        placed_info = mne.pick_info(info, placed, verbose=False)
        mne.viz.plot_topomap(
            pattern[placed], placed_info, axes=ax, sensors=False, show=False
        )
        return
    ax.bar(np.arange(len(rows)), pattern[rows], 1.0, color="0.35")
    peak = int(np.abs(pattern[rows]).argmax())
    ax.set_xticks([peak], [info.ch_names[rows[peak]]], fontsize=8, parse_math=False)
    ax.set_yticks([])
    ax.spines[["top", "left", "right"]].set_visible(False)


def plot_models(
    stages: list[Stage], info: Info, ch_type: str | None, show: bool
) -> Figure:
    """Draw each source's pattern, and each partner's next to it."""
    panels = []
    rows = [(stage, k) for stage in stages for k in range(stage.model.n_certain)]
    for row, (stage, k) in enumerate(rows):
        model = stage.model
        centre = np.mean(stage.bands[1])
        caption = f"{model.n} x {centre:.3g} Hz:" if len(stages) > 1 else "harmonic"
        size = abs(model.own_coef[k])
        title = f"{source_title(row, model.kinds[k])}\n{caption} {size:.2f}"
        panels.append(
            (model.patterns[k], title, _PARTNER_COLOR if model.coupled[k] else "k")
        )
        if model.coupled[k]:
            pvalue = model.pvalues[k]
            significance = "p < 0.001" if pvalue < 0.001 else f"p = {pvalue:.2g}"
            title = f"Partner of {row}\n{significance}"
            panels.append((model.real_partners[k], title, _PARTNER_COLOR))
    n_columns = int(np.clip(len(panels), 1, _MAX_COLUMNS))
    n_rows = max(1, ceil(len(panels) / n_columns))
    inches = max(3.5, 1.6 * n_columns), 2.15 * n_rows
    figure, axes = canvas(None, inches, (n_rows, n_columns))
    for ax, (pattern, title, color) in zip(axes, panels, strict=False):
        draw_pattern(ax, pattern, info, ch_type)
        ax.set_title(title, fontsize=9, color=color)
    for ax in axes[len(panels) :]:
        ax.set_axis_off()
    if not panels:
        axes[0].text(0.5, 0.5, "No source is beyond chance", ha="center")
    return finish(figure, show)


def _most_changed(before: Recording, after: Recording, stages: Sequence[Stage]) -> int:
    """Return the index of the channel that loses the largest share of a band."""
    old, new = (recording.spectrum(1.0) for recording in (before, after))
    bands = [stage.bands[stage.model.n] for stage in stages]
    gains = np.array([gain(old.freqs, band, before.sfreq) for band in bands])
    kept_share = divide(new.power @ gains.T**2, old.power @ gains.T**2)
    return int(np.nan_to_num(kept_share, nan=np.inf).min(axis=1).argmin())


def _excerpt(
    versions: Mapping[str, Recording], length: int, fmax: float
) -> dict[str, Array]:
    """Return the same ``length`` samples of each version, filtered to 1-``fmax`` Hz.

    The excerpt lies at the 95th percentile of the removed power, so the harmonic is
    large there but not at its largest.
    """
    span = max(versions["before"].spans, key=len)
    gains = soft_band(freqs_of(len(span), versions["before"].sfreq), (1, fmax), 0.5)
    data = {
        name: filtered(recording.read(span), gains)[0]
        for name, recording in versions.items()
    }
    length = min(length, len(span))
    removed_power = ndimage.uniform_filter1d(
        (data["before"] - data["predicted"]) ** 2, length
    )
    by_start = removed_power[length // 2 :][: len(span) - length + 1]
    start = np.argsort(by_start)[int(0.95 * (len(by_start) - 1))]
    baseline = data["before"][start : start + length].mean()
    return {
        name: trace[start : start + length] - baseline for name, trace in data.items()
    }


def plot_overlay(
    versions: Mapping[str, Recording],
    stages: Sequence[Stage],
    pick: str | int | None,
    show: bool,
) -> Figure:
    """Draw one channel's spectrum, an excerpt and its mean cycle, in each version.

    ``versions`` has the keys "before", "predicted" and "projected", in that order.
    """
    before = versions["before"]
    if isinstance(pick, Integral):  # it counts all channels, as in MNE
        pick = names_of(before.items[0])[int(pick)]
    if pick is None:
        row = _most_changed(before, versions["predicted"], stages)
    elif pick in before.names and not before.flat[before.names.index(pick)]:
        row = before.names.index(pick)
    else:
        raise InputError(
            f"picks must name a fitted channel that is not flat; got {pick!r}."
        )
    name = before.names[row]
    unit, factor = _UNITS.get(before.types[row], ("data unit", 1))
    amplitude = f"Amplitude ({unit})"
    # Compare the same samples in all versions: a cleaned copy holds overlapping epochs
    # whole.
    versions = {
        key: picked(replace(recording, spans=versions["predicted"].spans), [row])
        for key, recording in versions.items()
    }
    # Of several rhythms, show the cycle of the one with the most coherent harmonic.
    band = max(stages, key=lambda stage: stage.model.coherence.max(initial=0)).bands[1]
    fmax = max((stage.model.n + 1) * np.mean(stage.bands[1]) for stage in stages)
    lowest = min(stage.bands[1][0] for stage in stages)
    excerpts = _excerpt(versions, round(_CYCLES * before.sfreq / np.mean(band)), fmax)

    figure, (spectrum_ax, excerpt_ax, cycle_ax) = canvas(None, (10, 3.3), (1, 3))
    for key, recording in versions.items():
        welch = recording.spectrum(20 / band[0])
        style = _STYLES[key]
        shown = (welch.freqs > lowest / 3) & (
            welch.freqs < min(fmax, recording.passband[1])
        )
        if key == "before":  # it comes first, and is the reference of all three
            peak_power = welch.power[0, shown].max()
        decibels = 10 * np.log10(welch.power[0, shown] / peak_power)
        spectrum_ax.plot(welch.freqs[shown], decibels, label=_NAMES[key], **style)
        times = np.arange(len(excerpts[key])) / recording.sfreq
        excerpt_ax.plot(times, factor * excerpts[key], **style)
        phases, cycles = mean_cycles(recording, band)
        cycle_ax.plot(np.degrees(phases), factor * cycles[0], **style)
    spectrum_ax.set(xlabel="Frequency (Hz)", ylabel="Power (dB from the peak)")
    spectrum_ax.set_title(f"{name}: spectrum", parse_math=False, usetex=False)
    figure.legend(loc="outside lower center", ncols=3, frameon=False)
    excerpt_ax.set(
        xlabel="Time (s)", ylabel=amplitude, title=f"A burst, under {fmax:.0f} Hz"
    )
    title = f"Mean cycle of {band[0]:.3g}-{band[1]:.3g} Hz"
    cycle_ax.set(
        xlabel="Phase (°)", ylabel=amplitude, title=title, xticks=[-180, 0, 180]
    )
    for ax in figure.axes:
        ax.spines[["top", "right"]].set_visible(False)
    return finish(figure, show)
