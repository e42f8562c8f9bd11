"""The table of bursts, its annotations and its figure."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import mne
import numpy as np
from mne import Annotations
from pandas import DataFrame, Series

from .._data.archive import archived
from .._data.objects import kind_of
from .._data.readers import as_recorded
from .._data.results import Table
from .._utils.canvas import COLORS, canvas, finish, literal, short
from .._utils.checks import listing
from .._utils.errors import InputError
from .._utils.types import Array, AxesLike, Figure, Item

_SHAPE = 2, 3  # the rows and columns of the figure's panels


@archived
@dataclass(frozen=True)
class Clock:
    """The offset between a recording's ``times`` and its annotations' onsets."""

    #: The annotation onset of time 0 in seconds: one value, or one for each epoch.
    zeros: Array
    #: The measurement's date as text, if it has one.
    date: str | None

    @classmethod
    def of(cls, item: Item) -> "Clock":
        """Read the offset from a Raw, Epochs or source estimate."""
        if kind_of(item) == "stc":
            return cls(np.zeros(1), None)
        date = item.info["meas_date"]
        date_text = date.strftime("%Y-%m-%d %H:%M:%S.%f") if date else None
        if kind_of(item) == "raw":  # without a date, MNE adds the first time itself
            return cls(np.array([item.first_time if date else 0.0]), date_text)
        # Events count in the rate before any decimation, which only MNE knows. So one
        # annotation is laid over all epochs, and MNE says where it starts in each.
        with mne.use_log_level("error"):
            probe = item.copy().pick([0])
            probe.set_annotations(Annotations(-1e3, 1e8, "all", date))
        first, probe = as_recorded(probe)
        onsets = np.array(
            [annotations[0][0] for annotations in probe.get_annotations_per_epoch()]
        )
        return cls(first - item.times[0] - onsets - 1e3, date_text)


class Bursts(Table):
    """The DataFrame that ``find_bursts`` returns, which describes its columns."""

    extras: ClassVar[list[str]] = [
        "thresholds",
        "seconds",
        "examples",
        "sfreq",
        "clocks",
    ]
    _needs = "channel", "onset", "duration"
    #: Each channel's threshold, in the data's units.
    thresholds: Series
    #: The time that was searched in each recording, condition and channel.
    seconds: Series
    #: The rows of the bursts that the figure can show, and their traces as in
    #: ``Channel.examples``.
    examples: tuple[DataFrame, Array]
    sfreq: float
    #: By the recording's key, which is None for a single recording.
    clocks: dict[Hashable, Clock]

    @property
    def rates(self) -> DataFrame:
        """The bursts' number, rate and means, by recording, condition and channel."""
        rates = self.seconds.to_frame()
        groups = self.groupby(list(rates.index.names), sort=False)
        rates["n_bursts"] = groups.size().reindex(rates.index, fill_value=0)
        rates["rate"] = rates.n_bursts / rates.seconds
        means = [name for name in ("duration", "harmonic_share") if name in self]
        return rates.join(groups[means].mean())

    def _found(self) -> str:
        """Summarise the bursts in a few sentences, for ``repr``."""
        rate = len(self) / self.seconds.sum()
        summary = "{:,} bursts at {:g}-{:g} Hz".format(len(self), *self.attrs["band"])
        summary += f", {rate:.2g} a second in a channel."
        if self.empty or "harmonic_share" not in self:
            return summary
        means = self.groupby("channel").harmonic_share.mean()
        return (
            f"{summary} The harmonic is {self.harmonic_share.mean():.0%} of a burst's "
            f"power on average, and most in {means.idxmax()} ({means.max():.0%}). It "
            f"is over half in {(self.harmonic_share > 0.5).mean():.0%} of the bursts."
        )

    def _of_channels(self, rows: DataFrame, picks: str | Sequence[str]) -> DataFrame:
        """Return the rows of the named channels, which must have been searched."""
        names = [picks] if isinstance(picks, str) else list(picks)
        unknown = [name for name in names if name not in self.thresholds.index]
        if unknown:
            raise InputError(
                f"picks must name searched channels; got {listing(unknown)}."
            )
        return rows[rows.channel.isin(names)]

    def to_annotations(
        self, picks: str | Sequence[str] | None = None, recording: Hashable = None
    ) -> Annotations:
        """Return the bursts of one recording as annotations.

        Parameters
        ----------
        picks : str | list of str | None
            The names of the channels whose bursts are wanted. None takes all.
        recording : str | int | None
            The recording's key or position in the ``inst`` of ``find_bursts``. None
            will do if there was only one.

        Returns
        -------
        mne.Annotations
            An annotation for each burst, tied to its channel. It is called
            ``"burst/harmonic"`` if the harmonic is over half of its power, and else
            ``"burst/other"``. Without a correction it is called ``"burst"``.
        """
        if recording is None and len(self.clocks) == 1:
            (recording,) = self.clocks
        if recording not in self.clocks:
            raise InputError(
                f"recording must be one of {list(self.clocks)}; got {recording!r}."
            )
        rows = self[self.recording == recording] if "recording" in self else self
        if picks is not None:
            rows = self._of_channels(rows, picks)
        clock = self.clocks[recording]
        descriptions = np.full(len(rows), "burst")
        if "harmonic_share" in rows:
            descriptions = np.where(
                rows.harmonic_share > 0.5, "burst/harmonic", "burst/other"
            )
        onsets = rows.onset.to_numpy() + clock.zeros[rows.get("epoch", 0)]
        channels = [[name] for name in rows.channel]
        return Annotations(
            onsets, rows.duration.to_numpy(), descriptions, clock.date, channels
        )

    def _draw(self, **options: Any) -> Figure:
        return self._draw_examples(**options)

    def _draw_examples(
        self, picks: str | None = None, axes: AxesLike = None, show: bool = True
    ) -> Figure:
        """Draw example bursts of one channel, in units of its threshold.

        By default the channel is that with the largest mean harmonic share or, without
        a correction, with the most bursts.
        """
        rows, traces = self.examples
        if rows.empty:
            raise InputError("There are no bursts to draw.")
        if picks is None:
            column = "harmonic_share" if "harmonic_share" in self.rates else "n_bursts"
            picks = self.rates.groupby("channel")[column].mean().idxmax()
        rows = self._of_channels(rows.reset_index(drop=True), picks)
        if rows.channel.nunique() != 1:
            raise InputError(
                f"picks must be one channel that has bursts; got {picks!r}."
            )
        figure, panels = canvas(axes, (9, 5.5), _SHAPE)
        name = rows.channel.iloc[0]
        traces = traces[rows.index].astype(float)
        traces[:, 0] -= np.nanmean(traces[:, 0], axis=1, keepdims=True)
        traces /= self.thresholds[name]
        # The data as recorded are drawn above the band, so that the two do not overlap.
        recorded_peak = np.nanmax(np.abs(traces[:, 0]))
        band_peak = np.nanmax(np.abs(traces[:, 1:]))
        offset = recorded_peak + band_peak
        traces[:, 0] += offset
        times = (np.arange(traces.shape[2]) - traces.shape[2] // 2) / self.sfreq
        band = "{:g}-{:g} Hz".format(*self.attrs["band"])
        styles = ("0.1", "As recorded"), (COLORS[1], band), (COLORS[2], "Its harmonic")
        for ax, burst, burst_traces in zip(
            panels, rows.itertuples(), traces, strict=False
        ):
            ax.axvspan(-burst.duration / 2, burst.duration / 2, color="0.92", lw=0)
            for trace, (color, label) in zip(burst_traces, styles, strict=False):
                ax.plot(times, trace, color=color, lw=1, label=label)
            ax.hlines([-1, 1], times[0], times[-1], "0.5", ":", lw=0.7)
            title = f"{short(name)} at {burst.onset:.2f} s"
            if "epoch" in rows:
                title += f" of epoch {burst.epoch}"
            if "harmonic_share" in rows:
                title += f"\n{burst.harmonic_share:.0%} harmonic"
            ax.set_title(title, loc="left", **literal(9))
            ax.set(
                xlim=times[[0, -1]],
                ylim=(-1.1 * band_peak, offset + 1.05 * recorded_peak),
            )
            ax.set_yticks([-1, 1], ["", "threshold"], fontsize=8)
            ax.spines[["top", "right", "left"]].set_visible(False)
        for ax in panels[len(rows) :]:
            ax.set_axis_off()
        for ax in panels[_SHAPE[1] :]:
            ax.set_xlabel("From the burst's middle (s)")
        if axes is None:
            legend = panels[0].get_legend_handles_labels()
            figure.legend(*legend, loc="outside upper center", ncols=3, frameon=False)
        return finish(figure, show)
