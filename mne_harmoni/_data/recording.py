"""Open any supported MNE object as a ``Recording``: checked, clean spans of data.

Data enter the package here. "What is used" in doc/input.rst lists the rules.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from itertools import groupby
from typing import Any, TypeVar, cast

import mne
import numpy as np
from mne import Info
from scipy.fft import next_fast_len

from .._signal.bandpass import (
    Block,
    FilterBank,
    choose_step,
    join_blocks,
    settling,
    step_for,
)
from .._signal.spectra import Spectrum, confirmed_filter, segment_spectra
from .._utils.checks import check_memory, listing
from .._utils.errors import InputError
from .._utils.messages import advice, logger, progress, warn
from .._utils.types import Array, Band, Inst, Item, Picks, Rows
from .objects import as_items, info_of, is_many, kind_of, pick_names, sfreq_of
from .readers import Reader, readers_of
from .repeats import with_traces
from .spans import Concentration, Span, clean_spans, is_spiky, scan_range, unmarked
from .trials import conditions_of, evoked_response, without_overlap

# The shortest span, and the least data in all, in inverse bandwidths. That is the time
# for which a band keeps its phase.
_SHORTEST_SPAN, _LEAST_DATA = 1.0, 8.0
_GROUP_SAMPLES = 2**20  # the values that ``by_rows`` yields at a time
MOST_LOADED = 2**25  # the most values that ``load`` copies into memory
_BAND_NAMES = {0: "The band", 1: "The fundamental"}  # 0 is no multiple of a rhythm
_Value = TypeVar("_Value")


@dataclass(frozen=True)
class Held:
    """Bands that are already filtered and kept in memory; see ``views.holding``."""

    #: The filters that made them.
    bank: FilterBank
    #: Yields the kept bands as the bank that it is given would make them.
    blocks: Callable[[FilterBank], Iterator[Block]]
    #: The readers and spans that were filtered.
    readers: list[Reader]
    spans: list[Span]

    def serves(
        self, bank: FilterBank, readers: list[Reader], spans: Sequence[Span]
    ) -> bool:
        """Tell whether the kept bands can stand in for filtering ``spans`` anew."""
        return (
            readers is self.readers
            and [span.place for span in spans] == [span.place for span in self.spans]
            and bank.fundamental == self.bank.fundamental
            and set(bank.bands.values()) <= set(self.bank.bands.values())
            and bank.step % self.bank.step == 0
        )


@dataclass(frozen=True)
class Recording:
    """The picked channels of one or more objects, and their clean spans."""

    #: The MNE objects, all of one kind.
    items: list[Item]
    #: Whether they were given as a list or generator, and not as a single object.
    many: bool
    #: The picked channels.
    names: list[str]
    #: A reader for each Raw, epoch or source estimate.
    readers: list[Reader]
    #: The clean spans. They hold each sample once, even where epochs overlap or repeat.
    spans: list[Span]
    #: The clean spans with their overlap, for results that keep every epoch. None if
    #: there is no overlap.
    overlapping: list[Span] | None = None
    #: The kinds of warning given so far. Views of a recording share this set.
    said: set[str] = field(default_factory=set)
    #: Filtered bands that ``blocks`` reuses.
    held: Held | None = None

    @classmethod
    def open(
        cls,
        inst: Inst | Recording,
        picks: Picks | Callable[[list[Item]], list[str]] = None,
        reject_by_annotation: bool = True,
        load: bool = False,
        repeats: bool = False,
    ) -> Recording:
        """Pick channels, find the clean spans and check their values.

        With ``load``, continuous data that are small enough are copied into plain
        arrays, from which many short reads are faster. With ``repeats``, samples that
        the data hold twice count twice. A recording that is open already is returned as
        it is, so that several public functions can share it.
        """
        if isinstance(inst, Recording):
            return inst
        items = as_items(inst)
        names = picks(items) if callable(picks) else pick_names(items, picks)
        sfreq = sfreq_of(items[0])
        readers = readers_of(items, names)
        n_values = len(names) * sum(reader.n_times for reader in readers)
        is_raw = kind_of(items[0]) == "raw"
        if load and is_raw and n_values <= MOST_LOADED:
            readers = [reader.loaded() for reader in readers]
        continuous = is_raw or len(readers) == 1
        if not repeats:
            readers = with_traces(readers)
        spans: list[Span] = []
        with progress(sum(reader.n_times for reader in readers), "Checking") as bar:
            for i, reader in enumerate(readers):
                scan = partial(scan_range, reader, sfreq, names, bar)
                ranges = unmarked(reader, sfreq, reject_by_annotation)
                spans += clean_spans(i, ranges, sfreq, scan)
        if not spans and any(
            any(unmarked(reader, sfreq, reject_by_annotation)) for reader in readers
        ):
            raise InputError(
                "There is no clean data: all channels stand still for 0.1 s or more at "
                "a time, as in a dropout. If each sample was held to raise the "
                "sampling rate, start from the data at their own rate."
            )
        if not spans:
            raise InputError(
                "There is no clean data: bad annotations cover all of "
                + advice(
                    "inst. Remove some, or pass reject_by_annotation=False.",
                    "the recording. Remove some.",
                )
            )
        spans = [span for span in spans if span.extent.any()] or spans
        unique_spans = spans if repeats else without_overlap(items, readers, spans)
        lost_seconds = (sum(map(len, spans)) - sum(map(len, unique_spans))) / sfreq
        if lost_seconds and continuous:
            warn(
                f"{lost_seconds:.1f} s of the data repeat earlier samples, and count "
                "once."
            )
        elif lost_seconds:
            logger.info("The epochs overlap; each sample counts once.")
        overlapping = spans if lost_seconds else None
        recording = cls(items, is_many(inst), names, readers, unique_spans, overlapping)
        is_signed = recording.flat.all() or min(span.low.min() for span in spans) < 0
        if recording.kind == "stc" and not is_signed:
            raise InputError(
                "The source estimate is never negative, so it holds magnitudes. "
                "Rectifying destroys phase and itself makes harmonics. Compute it "
                "with pick_ori='normal' (or 'max-power' for LCMV), or give the sensor "
                "data and the operator to label_time_courses."
            )
        return recording

    @cached_property
    def memo(self) -> dict[Hashable, Any]:
        """Cached results for exactly these samples; a view starts with none."""
        return {}

    def remembered(self, key: Hashable, compute: Callable[[], _Value]) -> _Value:
        """Return what ``compute`` gives, and call it only once for each key."""
        if key not in self.memo:
            self.memo[key] = compute()
        return cast(_Value, self.memo[key])

    @property
    def kind(self) -> str:
        """``"raw"``, ``"epochs"`` or ``"stc"``."""
        return kind_of(self.items[0])

    @cached_property
    def sfreq(self) -> float:
        """The sampling rate in Hz."""
        return sfreq_of(self.items[0])

    @cached_property
    def info(self) -> Info:
        """The first item's header of the picked channels; sources count as misc."""
        if self.kind == "stc":
            return mne.create_info(self.names, self.sfreq, "misc")
        return info_of(self.items[0].info, self.names)

    @cached_property
    def types(self) -> Array:
        """Each channel's type."""
        if self.kind == "stc":
            return np.full(len(self.names), "misc")
        return np.array(self.items[0].get_channel_types(self.names))

    @property
    def _header_filter(self) -> Band:
        """The passband in Hz that all items' headers claim, up to Nyquist."""
        if self.kind == "stc":
            return 0.0, self.sfreq / 2
        infos = [item.info for item in self.items]
        high = min(info["lowpass"] or self.sfreq / 2 for info in infos)
        return max(info["highpass"] or 0.0 for info in infos), min(high, self.sfreq / 2)

    @cached_property
    def passband(self) -> Band:
        """The band in Hz that earlier filtering has left in the data.

        It is the header's, as far as the spectrum confirms it. A header can hold the
        filter of another channel, such as an EMG.
        """
        low, high = self._header_filter
        if (low < 1 and high >= 0.45 * self.sfreq) or self.flat.all():
            return low, high
        seconds = float(np.clip(12 / (low if low >= 1 else high), 1, 12))
        return confirmed_filter(self.spectrum(seconds), (low, high))

    def passes(self, band: Band) -> bool:
        """Tell whether a band lies within the data's own filter."""

        def inside(limits: Band) -> bool:
            return band[0] >= limits[0] - 1e-6 and band[1] <= limits[1] + 1e-6

        return inside(self._header_filter) or inside(self.passband)

    @property
    def duration(self) -> float:
        """The clean time in seconds."""
        return sum(len(span.measured) for span in self.spans) / self.sfreq

    @cached_property
    def _extent(self) -> Array:
        """Each channel's largest peak-to-peak range in any span."""
        return np.max([span.extent for span in self.spans], axis=0)

    @property
    def flat(self) -> Array:
        """Which channels never change."""
        return self._extent == 0

    @cached_property
    def scale(self) -> Array:
        """Each channel's divisor before filtering: its range, or infinity if flat.

        Data in any physical unit then fit single precision.
        """
        return np.where(self.flat, np.inf, self._extent)

    @property
    def units(self) -> Array:
        """The factors that undo the division by ``scale``; 0 for a flat channel."""
        return np.where(self.flat, 0, self.scale)

    def warn_flat(self, outcome: str = "Their results are NaN") -> None:
        """Warn once about flat channels; ``outcome`` says what happens to them."""
        if self.flat.any() and "flat" not in self.said:
            self.said.add("flat")
            names = listing(np.array(self.names)[self.flat])
            way_out = advice("add them to info['bads']", "see --exclude")
            warn(f"Flat channels: {names}. {outcome}; {way_out}.")

    def warn_carried(self, carried: Array) -> None:
        """Warn once that a few samples dominate the channels marked in ``carried``."""
        if carried.any() and "carried" not in self.said:
            self.said.add("carried")
            warn(
                "A few samples carry the result of "
                f"{listing(np.array(self.names)[carried])}, "
                "as spikes or steps would. Mark them as bad"
                + advice(", for instance with mark_outliers.", ", or see --exclude.")
            )

    @cached_property
    def typical_span(self) -> int:
        """The length in samples of the span that the median sample lies in.

        At least half of the data lie in spans that are as long or longer.
        """
        lengths = np.sort([len(span) for span in self.spans])
        return int(lengths[np.searchsorted(np.cumsum(lengths), lengths.sum() / 2)])

    def read(
        self,
        span: Span,
        start: int = 0,
        stop: int | None = None,
        rows: Rows = slice(None),
    ) -> Array:
        """Return samples of a span, counted from its start."""
        stop = span.stop if stop is None else span.start + stop
        return self.readers[span.reader].read(span.start + start, stop, rows)

    def at_least(self, shortest: float, total: float, purpose: str) -> Recording:
        """Drop spans under ``shortest`` seconds; ``total`` seconds must remain.

        ``purpose`` says in messages what the data are needed for.
        """
        spans = [span for span in self.spans if len(span) + 1 >= shortest * self.sfreq]
        kept = replace(self, spans=spans)
        if self.overlapping:
            overlapping = [
                span
                for span in self.overlapping
                if len(span) + 1 >= shortest * self.sfreq
            ]
            kept = replace(kept, overlapping=overlapping)
        if not spans or kept.duration + 1 / self.sfreq < total:
            raise InputError(
                f"Too little clean data for {purpose}: it needs {total:.3g} s in spans "
                f"of at least {shortest:.3g} s, but there are {kept.duration:.3g} s "
                f"({self.duration:.3g} s in spans of any length). Use more data, "
                "longer epochs or fewer bad annotations. Time in which all channels "
                "stand still does not count, nor does a repeat."
            )
        lost = self.duration - kept.duration
        if lost > 0:
            message = (
                f"Left out {lost:.3g} s of {self.duration:.3g} s of clean data: it "
                f"lies in spans under {shortest:.3g} s, too short for {purpose}."
            )
            if lost > 0.1 * self.duration:
                warn(message)
            else:
                logger.info(message)
        # If nothing was dropped, this same object is returned, and keeps its caches.
        same = len(kept.overlapping or spans) == len(self.overlapping or self.spans)
        return self if same and not lost else kept

    def every_epoch(self) -> Recording:
        """Return the recording with all its clean spans, overlap included."""
        if self.overlapping is None:
            return self
        return replace(self, spans=self.overlapping, overlapping=None)

    @property
    def trials(self) -> list[Array]:
        """The readers' indices for each condition; empty without enough epochs."""
        return conditions_of(self.items, self.readers, self.spans)

    @cached_property
    def evoked(self) -> list[tuple[Array, Array]]:
        """The readers' indices and the evoked response of each condition with one."""
        spans = self.overlapping or self.spans
        responses = []
        for trials in self.trials:
            mean = evoked_response(self.readers, spans, trials)
            if mean is not None:
                responses.append((trials, mean))
        return responses

    def induced(self) -> Recording:
        """Return the recording with each condition's evoked response subtracted."""
        if not self.evoked:
            return self
        logger.info("The epochs are time-locked; their evoked response is left out.")
        readers = list(self.readers)
        for trials, mean in self.evoked:
            for i in trials:
                data = readers[i].read(0, readers[i].n_times) - mean
                readers[i] = replace(readers[i], store=data, rows=np.arange(len(data)))
        return replace(self, readers=readers)

    def alongside(self, other: tuple[list[Item], list[str]]) -> Recording:
        """Open reference signals over exactly this recording's clean spans.

        ``other`` holds their objects, and the names of the channels to use.
        """
        items, names = other
        readers = readers_of(items, names)
        as_long = [r.n_times for r in readers] == [r.n_times for r in self.readers]
        if not (as_long and np.isclose(sfreq_of(items[0]), self.sfreq)):
            raise InputError(
                "references must have the data's sampling rate, epochs and length."
            )
        spans = []
        with progress(sum(map(len, self.spans)), "Checking") as bar:
            for span in self.spans:
                scan = partial(scan_range, readers[span.reader], self.sfreq, names, bar)
                low, high, _ = scan(span.start, span.stop)
                spans.append(replace(span, low=low, high=high))
        references = Recording(items, self.many, names, readers, spans)
        if references.flat.any():
            flat = listing(np.array(names)[references.flat])
            raise InputError(f"These references are flat: {flat}.")
        return references

    def for_bands(self, bands: Mapping[int, Band], fitting: bool = True) -> Recording:
        """Check that the data hold the bands; keep the spans that can be filtered.

        With ``fitting``, there must also be enough data in all for a fit.
        """
        for k, (low, high) in bands.items():
            name = _BAND_NAMES.get(k, f"The band of multiple {k}")
            name += f", {low:g}-{high:g} Hz,"
            if high >= self.sfreq / 2:
                raise InputError(
                    f"{name} reaches the Nyquist frequency of {self.sfreq / 2:g} Hz. "
                    "Choose a lower band, or data with a higher sampling rate."
                )
            if not self.passes((low, high)):
                raise InputError(
                    f"{name} lies outside the data's own filter (highpass "
                    f"{self.passband[0]:g} Hz, lowpass {self.passband[1]:g} Hz). "
                    "Start from data that are filtered more widely."
                )
        width = min(high - low for low, high in bands.values())
        cycle = 2 / min(low + high for low, high in bands.values())
        shortest = max(_SHORTEST_SPAN / width, 2 * cycle)
        total = _LEAST_DATA / width if fitting else shortest
        return self.at_least(shortest, total, f"a {width:.3g} Hz band")

    def for_envelope(self, band: Band) -> Recording:
        """Keep the spans that are long enough for a band's envelope to settle."""
        shortest = 3 * settling(band, self.sfreq) / self.sfreq
        return self.for_bands({0: band}).at_least(shortest, shortest, "an envelope")

    def by_rows(
        self, title: str, most: int | None = None
    ) -> Iterator[tuple[Array, list[Array]]]:
        """Yield the rows and each span's data for groups of non-flat channels.

        A group has at most ``most`` channels, by default as many as hold about a
        million values. ``title`` labels the progress bar.
        """
        alive = np.flatnonzero(~self.flat)
        size = most or max(1, _GROUP_SAMPLES // sum(map(len, self.spans)))
        with progress(len(alive), title) as bar:
            for top in range(0, len(alive), size):
                rows = alive[top : top + size]
                # Copies that will take analytic signals are complex already.
                yield rows, [self.read(span, rows=rows).real for span in self.spans]
                bar.update(len(rows))

    def thin_bank(
        self,
        bands: Mapping[int, Band],
        used: Iterable[int],
        *,
        duration: float | None = None,
        phase_only: bool = False,
    ) -> FilterBank:
        """Return filters for the multiples ``used``, at the lowest accurate rate.

        ``duration`` is the time in seconds over which coupling will be averaged, by
        default all clean time.
        """
        used_bands = {k: bands[k] for k in sorted(used)}
        step = choose_step(
            self.sfreq, used_bands, duration or self.duration, phase_only
        )
        return FilterBank(self.sfreq, used_bands, bands[1], step)

    def check_room(self, step: int, n_bytes: float) -> None:
        """Check that memory holds ``n_bytes`` for each channel and thinned sample."""
        n_values = len(self.names) * sum(map(len, self.spans)) / step
        way_out = advice("Use fewer channels or labels", "Use fewer channels (--picks)")
        check_memory(
            n_bytes * n_values, "The filtered bands", f"{way_out}, or less data."
        )

    def step_for(self, rate: float) -> int:
        """Return a decimation step for ``rate`` Hz that any held bands can serve."""
        if self.held is None:
            return step_for(self.sfreq, rate)
        finest = self.held.bank.step
        return finest * max(1, int(self.sfreq / rate / finest))

    def blocks(
        self,
        bank: FilterBank,
        spans: Sequence[Span] | None = None,
        watch: bool = True,
        margins: bool = True,
    ) -> Iterator[Block]:
        """Yield the analytic bands of the spans, in units of ``scale``.

        With ``watch``, a pass over all spans warns if a few samples dominate a band.
        Without ``margins``, short spans of one length come as one block, and faster.
        """
        spans = self.spans if spans is None else spans
        if self.held and self.held.serves(bank, self.readers, spans):
            yield from self.held.blocks(bank)
            return
        watch = watch and len(spans) == len(self.spans)
        watched = {k: Concentration() for k in bank.bands if watch}
        widths = {k: high - low for k, (low, high) in bank.bands.items()}
        with progress(sum(map(len, spans)) + 1, "Filtering") as bar:
            for length, same_length in groupby(spans, len):
                size = 1 if margins else bank.at_once(length, len(self.names))
                group = list(same_length)
                for first in range(0, len(group), size):
                    batch = group[first : first + size]
                    for block in self._filtered(bank, batch):
                        bar.update(len(block.weights) * bank.step)
                        for k, sums in watched.items():
                            # Two samples in an inverse bandwidth are enough.
                            stride = max(1, int(self.sfreq / bank.step / widths[k] / 2))
                            sums.add(block.signals[k][:, block.core][:, ::stride])
                        yield block
        if watched:
            moments = np.array([sums.moments for sums in watched.values()])
            self.warn_carried(is_spiky(moments, self.duration * min(widths.values())))

    def _filtered(self, bank: FilterBank, spans: Sequence[Span]) -> Iterator[Block]:
        """Yield the blocks of one span, or one block of several of one length."""
        weights = np.hstack([bank.weights(len(s), s.measured) for s in spans])
        if len(spans) > 1:
            signals = bank.in_a_row([self.read(span) for span in spans], self.scale)
            yield Block(signals, slice(0, len(weights)), weights)
            return
        read = partial(self.read, spans[0])
        done = 0
        for block in bank.blocks(read, len(spans[0]), self.scale):
            block_weights = weights[done : done + len(block.weights)]
            done += len(block.weights)
            yield replace(block, weights=block_weights)

    def bands(self, bank: FilterBank, watch: bool = False) -> dict[int, Array]:
        """Return the analytic bands of all spans, joined, in units of ``scale``."""
        return join_blocks(list(self.blocks(bank, watch=watch, margins=False))).signals

    def spectra(
        self, n_segment: int, n_fft: int, hop: int, rows: Rows = slice(None)
    ) -> Iterator[Array]:
        """Yield batches of ``segment_spectra`` of all spans, in units of ``scale``."""
        batch = max(1, 2**18 // (n_fft * len(self.scale[rows])))
        for span in self.spans:
            for start in range(0, len(span) - n_segment + 1, batch * hop):
                stop = min(start + (batch - 1) * hop + n_segment, len(span))
                data = self.read(span, start, stop, rows)
                # Offsets must go before the conversion to single precision.
                data = data - (span.low[rows, None] / 2 + span.high[rows, None] / 2)
                data *= 1 / self.scale[rows, None]
                yield segment_spectra(data.astype(np.float32), n_segment, n_fft, hop)

    def spectrum(self, seconds: float) -> Spectrum:
        """Return Welch's estimate, from segments of about ``seconds``.

        The segments are shortened if under half of the data lie in spans of that
        length.
        """
        n_fft = 2 * next_fast_len(max(2, round(seconds * self.sfreq / 2)), real=True)
        n_segment = min(n_fft, self.typical_span)
        power = np.zeros((len(self.names), n_fft // 2 + 1))
        count = 0
        # With this many segments, overlap would double the time for little gain.
        hop = n_segment if self.duration > 64 * seconds else max(1, n_segment // 2)
        for batch in self.spectra(n_segment, n_fft, hop):
            interleaved = batch.view(np.float32)  # real and imaginary parts
            squares = np.einsum("csf,csf->cf", interleaved, interleaved)
            power += squares[:, ::2] + squares[:, 1::2]
            count += batch.shape[1]
        freqs = np.fft.rfftfreq(n_fft, 1 / self.sfreq)
        return Spectrum(freqs, power / count, count, self.sfreq / n_segment)
