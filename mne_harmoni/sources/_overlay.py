"""One channel before and after both extents of the cleaning."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
from scipy import ndimage

from .._recording.cycles import mean_cycles
from .._recording.recording import Recording
from .._recording.views import picked
from .._signal.bandpass import gain
from .._signal.phase import divide
from .._utils.canvas import canvas, finish
from .._utils.types import Array
from ._mirrored import between, filtered, freqs_of
from ._model import Stage

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_STYLES = {
    "before": {"color": "0.45", "linewidth": 2.2},
    "predicted": {"color": "#0072B2", "linewidth": 1.2},
    "projected": {"color": "#D55E00", "linewidth": 1.2, "linestyle": "--"},
}
_UNITS = dict.fromkeys(("eeg", "seeg", "ecog", "dbs"), ("µV", 1e6))
_UNITS |= {"mag": ("fT", 1e15), "grad": ("fT/cm", 1e13)}
_CYCLES = 8  # in the excerpt


def _most_changed(before: Recording, after: Recording, stages: Sequence[Stage]) -> int:
    """Return the channel that loses the largest share of a harmonic's band."""
    old, new = (one.spectrum(1.0) for one in (before, after))
    passed = np.array(
        [gain(old.freqs, s.bands[s.model.n], before.sfreq) for s in stages]
    )
    kept = divide(new.power @ passed.T**2, old.power @ passed.T**2)
    return int(np.nan_to_num(kept, nan=np.inf).min(axis=1).argmin())


def _excerpt(
    versions: Mapping[str, Recording], length: int, top: float
) -> dict[str, Array]:
    """Return samples from where the harmonic is large, but not at its largest."""
    span = max(versions["before"].spans, key=len)
    passed = between(freqs_of(len(span), versions["before"].sfreq), (1, top), 0.5)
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
    pick: str | None,
    show: bool,
) -> Figure:
    """Draw the spectrum, an excerpt and the mean cycle of the recordings' channel."""
    before = versions["before"]
    if pick is None:
        row = _most_changed(before, versions["predicted"], stages)
    elif pick in before.names and not before.flat[before.names.index(pick)]:
        row = before.names.index(pick)
    else:
        raise ValueError(
            f"pick must name a fitted channel that is not flat; got {pick!r}."
        )
    name, kind = before.names[row], ""
    if before.kind != "stc":
        kind = before.items[0].get_channel_types([name])[0]
    unit, factor = _UNITS.get(kind, ("Amplitude", 1))
    # The same samples of each, though a cleaned copy holds overlapping epochs whole.
    versions = {
        key: picked(replace(one, spans=versions["predicted"].spans), [row])
        for key, one in versions.items()
    }
    band = max(stages, key=lambda one: one.model.coherence.max(initial=0)).bands[1]
    top = max((s.model.n + 1) * np.mean(s.bands[1]) for s in stages)
    low = min(stage.bands[1][0] for stage in stages)
    excerpts = _excerpt(versions, round(_CYCLES * before.sfreq / np.mean(band)), top)

    figure, (spectrum, course, cycle) = canvas(None, (10, 3), (1, 3))
    for key, one in versions.items():
        welch, style = one.spectrum(20 / band[0]), _STYLES[key]
        shown = (welch.freqs > low / 3) & (welch.freqs < min(top, one.passband[1]))
        if key == "before":
            highest = welch.power[0, shown].max()
        level = 10 * np.log10(welch.power[0, shown] / highest)
        spectrum.plot(welch.freqs[shown], level, label=key, **style)
        times = np.arange(len(excerpts[key])) / one.sfreq
        course.plot(times, factor * excerpts[key], **style)
        phases, cycles = mean_cycles(one, band)
        cycle.plot(np.degrees(phases), factor * cycles[0], **style)
    spectrum.set(xlabel="Frequency (Hz)", ylabel="Power (dB from the peak)")
    spectrum.set_title(f"{name}: spectrum", parse_math=False, usetex=False)
    spectrum.legend(frameon=False)
    course.set(xlabel="Time (s)", ylabel=unit, title=f"A burst, under {top:.0f} Hz")
    title = f"Mean cycle of {band[0]:.3g}-{band[1]:.3g} Hz"
    cycle.set(xlabel="Phase (°)", ylabel=unit, title=title, xticks=[-180, 0, 180])
    for ax in figure.axes:
        ax.spines[["top", "right"]].set_visible(False)
    return finish(figure, show)
