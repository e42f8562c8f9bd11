"""The figures of a fitted model: its patterns, and a channel before and after."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from numbers import Integral

import mne
import numpy as np
from mne import Info
from scipy import ndimage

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

_COLUMNS, _PARTNER = 6, "#D55E00"
_NOTES = {
    "partner": ", coupled",
    "heart": ": the heart",
    "eyes": ": the eyes",
    "line": ": a line",
}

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
_UNITS = dict.fromkeys(("eeg", "seeg", "ecog", "dbs"), ("µV", 1e6))
_UNITS |= {"mag": ("fT", 1e15), "grad": ("fT/cm", 1e13)}
_CYCLES = 8  # in the excerpt


def source_title(number: int, kind: str) -> str:
    """Name a source in a figure."""
    return f"Source {number}{_NOTES.get(kind, '')}"


def draw_pattern(ax: Axes, pattern: Array, info: Info, ch_type: str | None) -> None:
    """Draw a scalp map, or bars where the channels cannot form one."""
    types = np.array(info.get_channel_types())
    if ch_type is not None and ch_type not in types:
        raise InputError(f"The model has no channels of type {ch_type!r}.")
    kind = ch_type or ("mag" if "mag" in types else types[0])
    rows = np.flatnonzero(types == kind)
    placed = [row for row in rows if has_position(info["chs"][row])]
    places = {tuple(info["chs"][row]["loc"][:3]) for row in placed}
    on_scalp = kind in ("eeg", "mag", "csd") and len(places) == len(placed)
    if len(placed) >= 4 and (on_scalp or kind == "grad"):
        own = mne.pick_info(info, placed, verbose=False)
        mne.viz.plot_topomap(pattern[placed], own, axes=ax, sensors=False, show=False)
        return
    ax.bar(np.arange(len(rows)), pattern[rows], 1.0, color="0.35")
    top = int(np.abs(pattern[rows]).argmax())
    ax.set_xticks([top], [info.ch_names[rows[top]]], fontsize=8, parse_math=False)
    ax.set_yticks([])
    ax.spines[["top", "left", "right"]].set_visible(False)


def plot_models(
    stages: list[Stage], info: Info, ch_type: str | None, show: bool
) -> Figure:
    """Draw each source's pattern, and each partner's next to it."""
    panels = []
    rows = [(stage, k) for stage in stages for k in range(stage.model.n_certain)]
    for row, (stage, k) in enumerate(rows):
        model, centre = stage.model, np.mean(stage.bands[1])
        what = f"{model.n} x {centre:.3g} Hz:" if stages[1:] else "harmonic"
        size = abs(model.own_coef[k])
        title = f"{source_title(row, model.kinds[k])}\n{what} {size:.2f}"
        panels.append((model.patterns[k], title, _PARTNER if model.coupled[k] else "k"))
        if model.coupled[k]:
            p = model.pvalues[k]
            chance = "p < 0.001" if p < 0.001 else f"p = {p:.2g}"
            title = f"Partner of {row}\n{chance}"
            panels.append((model.real_partners[k], title, _PARTNER))
    columns = int(np.clip(len(panels), 1, _COLUMNS))
    n_rows = max(1, -(-len(panels) // columns))
    inches = max(3.5, 1.6 * columns), 2.15 * n_rows
    figure, axes = canvas(None, inches, (n_rows, columns))
    for ax, (pattern, title, color) in zip(axes, panels, strict=False):
        draw_pattern(ax, pattern, info, ch_type)
        ax.set_title(title, fontsize=9, color=color)
    for ax in axes[len(panels) :]:
        ax.set_axis_off()
    if not panels:
        axes[0].text(0.5, 0.5, "No source is beyond chance", ha="center")
    return finish(figure, show)


def _most_changed(before: Recording, after: Recording, stages: Sequence[Stage]) -> int:
    """Return the channel that loses the largest share of a harmonic's band."""
    old, new = (one.spectrum(1.0) for one in (before, after))
    bands = [stage.bands[stage.model.n] for stage in stages]
    passed = np.array([gain(old.freqs, band, before.sfreq) for band in bands])
    kept = divide(new.power @ passed.T**2, old.power @ passed.T**2)
    return int(np.nan_to_num(kept, nan=np.inf).min(axis=1).argmin())


def _excerpt(
    versions: Mapping[str, Recording], length: int, top: float
) -> dict[str, Array]:
    """Return samples from where the harmonic is large, but not at its largest."""
    span = max(versions["before"].spans, key=len)
    passed = soft_band(freqs_of(len(span), versions["before"].sfreq), (1, top), 0.5)
    data = {name: filtered(one.read(span), passed)[0] for name, one in versions.items()}
    length = min(length, len(span))
    size = ndimage.uniform_filter1d((data["before"] - data["predicted"]) ** 2, length)
    inner = size[length // 2 :][: len(span) - length + 1]
    start = np.argsort(inner)[int(0.95 * (len(inner) - 1))]
    level = data["before"][start : start + length].mean()
    return {name: one[start : start + length] - level for name, one in data.items()}


def plot_overlay(
    versions: Mapping[str, Recording],
    stages: Sequence[Stage],
    pick: str | int | None,
    show: bool,
) -> Figure:
    """Draw the spectrum, an excerpt and the mean cycle of the recordings' channel."""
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
    unit, factor = _UNITS.get(before.types[row], ("Amplitude", 1))
    # The same samples of each, though a cleaned copy holds overlapping epochs whole.
    versions = {
        key: picked(replace(one, spans=versions["predicted"].spans), [row])
        for key, one in versions.items()
    }
    band = max(stages, key=lambda one: one.model.coherence.max(initial=0)).bands[1]
    top = max((s.model.n + 1) * np.mean(s.bands[1]) for s in stages)
    low = min(stage.bands[1][0] for stage in stages)
    excerpts = _excerpt(versions, round(_CYCLES * before.sfreq / np.mean(band)), top)

    figure, (spectrum, course, cycle) = canvas(None, (10, 3.3), (1, 3))
    for key, one in versions.items():
        welch, style = one.spectrum(20 / band[0]), _STYLES[key]
        shown = (welch.freqs > low / 3) & (welch.freqs < min(top, one.passband[1]))
        if key == "before":
            highest = welch.power[0, shown].max()
        level = 10 * np.log10(welch.power[0, shown] / highest)
        spectrum.plot(welch.freqs[shown], level, label=_NAMES[key], **style)
        times = np.arange(len(excerpts[key])) / one.sfreq
        course.plot(times, factor * excerpts[key], **style)
        phases, cycles = mean_cycles(one, band)
        cycle.plot(np.degrees(phases), factor * cycles[0], **style)
    spectrum.set(xlabel="Frequency (Hz)", ylabel="Power (dB from the peak)")
    spectrum.set_title(f"{name}: spectrum", parse_math=False, usetex=False)
    figure.legend(loc="outside lower center", ncols=3, frameon=False)
    course.set(xlabel="Time (s)", ylabel=unit, title=f"A burst, under {top:.0f} Hz")
    title = f"Mean cycle of {band[0]:.3g}-{band[1]:.3g} Hz"
    cycle.set(xlabel="Phase (°)", ylabel=unit, title=title, xticks=[-180, 0, 180])
    for ax in figure.axes:
        ax.spines[["top", "right"]].set_visible(False)
    return finish(figure, show)
