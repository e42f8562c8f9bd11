"""What counts as a harmonic, judged by instantaneous frequency."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from pandas import DataFrame, concat

from .._data.bands import Fundamental, resolve_bands
from .._data.outputs import as_given, editable_copy, overwrite
from .._data.recording import Recording
from .._data.results import Result
from .._signal.bandpass import FilterBank
from .._utils.canvas import COLORS, DASHES, canvas, finish, literal
from .._utils.checks import check_option, check_positive, check_probability, check_whole
from .._utils.docs import documented
from .._utils.errors import InputError
from .._utils.messages import Verbose, logged
from .._utils.types import Array, AxesLike, Band, Figure, Inst, Item, Picks
from ._modes import Modes, aligned_cycles, sifting

# Times the rhythm. A mask takes what is above about two thirds of its own frequency,
# so the second takes the harmonic and leaves the rhythm to the third.
_MASKS = np.array([5.5, 3.0, 1.4, 0.6])
_PHASES = np.linspace(0, 2 * np.pi, 48, endpoint=False)
_N_SEGMENTS, _MIN_LOCKING = 20, 0.5


def _analytic(modes: ArrayLike, sfreq: float) -> Modes:
    from scipy.signal import hilbert

    modes = np.asarray(modes)
    if modes.dtype.kind not in "fiu":
        raise TypeError(
            "modes must be a real array; for MNE objects, see rebuild_waveform."
        )
    if modes.ndim != 2 or not 0 < len(modes) < modes.shape[1]:
        raise InputError(
            f"modes must be (n_modes, n_times); got {modes.shape}. Transpose it?"
        )
    if not (finite := np.isfinite(modes).all(axis=1)).all():
        raise InputError(f"Mode {finite.argmin()} holds NaN or infinite values.")
    centred = modes - modes.mean(axis=1, keepdims=True, dtype=float)
    centred[np.ptp(modes, axis=1) == 0] = 0
    return Modes.of(hilbert(centred), check_positive("sfreq", sfreq))


def joint_frequency(modes: ArrayLike, sfreq: float) -> Array:
    r"""Return the instantaneous frequency of a sum of modes.

    For the analytic signal :math:`z` of the sum, it is
    :math:`\mathrm{Im}(\dot z \overline{z}) / (2 \pi |z|^2)`.

    Parameters
    ----------
    modes : array, shape (n_modes, n_times)
        Any number of narrow-band signals.
    sfreq : float
        Their sampling rate.

    Returns
    -------
    array, shape (n_times,)
        In Hz. It is negative where the phase runs backwards, NaN where the sum has
        no amplitude, and unreliable in the first and last cycles.
    """
    return _analytic(modes, sfreq).joint_frequency()


def harmonic_conditions(
    modes: ArrayLike,
    sfreq: float,
    *,
    base: int | None = None,
    n_segments: int | None = None,
    min_locking: float = _MIN_LOCKING,
) -> DataFrame:
    """Test whether each mode is a harmonic of a base mode.

    With the frequency ratio ``f`` and the amplitude ratio ``a``, a mode is a
    harmonic if ``f`` is whole, the phase relation is constant and ``a f <= 1``, so
    that the joint instantaneous frequency is never negative. It is strong if also
    ``a f**2 <= 1``, so that it adds no extrema, and weak otherwise.

    Parameters
    ----------
    modes : array, shape (n_modes, n_times)
        From band-pass filters or any decomposition, over at least 8 cycles.
    sfreq : float
        Their sampling rate.
    base : int | None
        The base mode; by default the slowest.
    n_segments : int | None
        The number of equal segments over which means and spreads are taken, 8 or
        more. None is 20, or one for each cycle if there are fewer.
    min_locking : float
        The phase locking from which the relation counts as constant. It must also
        be beyond chance across the segments (p < 0.01).

    Returns
    -------
    pandas.DataFrame
        Indexed by mode, without the base: its ``frequency`` in Hz; ``f``, ``a`` and
        their standard deviations ``f_std``, ``a_std``; the amplitude-weighted
        ``phase_locking`` (0 to 1); the share of time for which the frequency of base
        plus mode is ``nonnegative``; and ``structure``, which is ``"strong"``,
        ``"weak"`` or ``"none"``. ``f`` counts as whole within 0.25. A flat mode has
        NaN ratios.
    """
    whole = _analytic(modes, sfreq)
    n_modes, n_times = whole.z.shape
    frequency = whole.frequency()
    if n_modes < 2 or np.isnan(frequency).all():
        raise InputError("modes must hold two or more modes, and not only flat ones.")
    base = (
        int(np.nanargmin(frequency)) if base is None else check_whole("base", base, 0)
    )
    if base >= n_modes or np.isnan(frequency[base]):
        raise InputError(
            f"base must be one of the {n_modes} modes, and not flat; got {base}."
        )
    cycles = frequency[base] * n_times / sfreq
    if n_segments is None:
        n_segments = int(np.clip(round(cycles), 8, _N_SEGMENTS))
    if round(cycles) < check_whole("n_segments", n_segments, 8):
        raise InputError(
            f"The base mode has only {cycles:.1f} cycles for {n_segments} segments. "
            "Use more data, or name another base if this one is a trend."
        )
    inner = whole.trimmed(round(n_times / cycles))  # a cycle at each end
    min_locking = check_probability("min_locking", min_locking)
    return inner.conditions(base, n_segments, min_locking).set_index("mode")


@dataclass(frozen=True, repr=False)
class RebuiltWaveform(Result):
    """The result of :func:`rebuild_waveform`.

    Parameters
    ----------
    signal : Raw | Epochs | SourceEstimate | list
        A copy of the input whose picked channels hold the base plus its harmonics,
        and 0 outside clean data.
    conditions : pandas.DataFrame
        The rows of :func:`harmonic_conditions`, indexed by channel.
    profile : pandas.DataFrame
        Indexed by channel: the mean ``frequency`` in Hz and its ``sem`` at each
        ``phase`` (radians from the rising zero crossing), for the ``signal``
        ``"base"`` and ``"rebuilt"``. It uses the larger half of the cycles whose
        frequency stays positive. A sine's profile is level.
    """

    signal: Item
    conditions: DataFrame
    profile: DataFrame

    def _found(self) -> str:
        own = self.conditions.structure != "none"
        n, having = self.profile.index.nunique(), own.index[own].nunique()
        return f"{having} of {n} channels have a harmonic; {own.sum()} modes in all"

    def to_data_frame(self) -> DataFrame:
        """Return a copy of ``conditions``."""
        return self.conditions.copy()

    def plot(
        self, picks: str | None = None, *, axes: AxesLike = None, show: bool = True
    ) -> Figure:
        """Draw a channel as :func:`~mne_harmoni.viz.plot_frequency_profile` does."""
        return plot_frequency_profile(self, picks, axes=axes, show=show)


@logged
def rebuild_waveform(
    inst: Inst,
    fundamental: Fundamental = "auto",
    *,
    decomposition: str = "bandpass",
    min_locking: float = _MIN_LOCKING,
    picks: Picks = None,
    reject_by_annotation: bool = True,
    verbose: Verbose = None,
) -> RebuiltWaveform:
    """Split each channel into modes, and add up the base and its harmonics.

    Parameters
    ----------
    %(inst)s
    fundamental : tuple of float | "auto"
        The rhythm's band.
    decomposition : "bandpass" | "emd"
        Band-pass modes at up to four multiples, or masked empirical mode
        decomposition, which needs the ``emd`` extra.
    min_locking : float
        As in :func:`harmonic_conditions`.
    %(picks_reject_verbose)s

    Returns
    -------
    RebuiltWaveform
        With ``signal``, ``conditions`` and ``profile``. Flat channels have no rows.
    """
    check_option("decomposition", decomposition, ("bandpass", "emd"))
    check_probability("min_locking", min_locking)
    split = _sift if decomposition == "emd" else _band_pass
    recording = Recording.open(inst, picks, reject_by_annotation)
    bands = resolve_bands(recording, fundamental, [2], None)
    cycle = 1 / np.mean(bands[1])
    recording = recording.for_bands(bands).at_least(
        6 * cycle, 2 * _N_SEGMENTS * cycle, "modes"
    )
    if recording.flat.all():
        raise InputError("All channels are flat.")
    recording, tables, profiles = editable_copy(recording, float), [], []
    trim = round(cycle * recording.sfreq)
    for (row,), spans in recording.by_rows("Modes", most=1):
        name, scale = recording.names[row], recording.scale[row]
        whole = [split(span / scale, recording, bands[1]) for span in spans]
        parts = [m.trimmed(trim) for m in whole]
        joined = Modes(
            np.hstack([m.z for m in parts]), np.hstack([m.slope for m in parts])
        )
        base = int(np.nanargmin(np.abs(joined.frequency() - 1 / cycle)))
        table = joined.conditions(base, _N_SEGMENTS, min_locking)
        kept = [base, *table["mode"][table.structure != "none"]]
        rebuilt = [scale * m.z[kept].real.sum(axis=0)[None] for m in whole]
        overwrite(recording, [row], rebuilt, clear=True)
        tables.append(table.set_axis([name] * len(table)))
        for title, modes in (("base", [base]), ("rebuilt", kept)):
            columns = {"signal": title, "phase": _PHASES, **_profile(parts, modes)}
            profiles.append(DataFrame(columns, [name] * len(_PHASES)))
    recording.warn_flat("They are left as they are")
    frames = (concat(frames).rename_axis("channel") for frames in (tables, profiles))
    return RebuiltWaveform(as_given(recording, recording.items), *frames)


def _profile(parts: list[Modes], rows: list[int]) -> dict[str, Array | float]:
    found = [aligned_cycles(part, rows, _PHASES) for part in parts]
    cycles, sizes = (np.concatenate(one) for one in zip(*found, strict=True))
    if len(cycles) < 4:
        return {"frequency": np.nan, "sem": np.nan}
    large = cycles[sizes >= np.median(sizes)]
    return {
        "frequency": large.mean(axis=0),
        "sem": large.std(axis=0, ddof=1) / len(large) ** 0.5,
    }


def _band_pass(span: Array, recording: Recording, fundamental: Band) -> Modes:
    """Return bands that widen with their multiple, as harmonics do."""
    centre, half = float(np.mean(fundamental)), (fundamental[1] - fundamental[0]) / 2
    top, bands = min(recording.passband[1], 0.49 * recording.sfreq), {1: fundamental}
    for k in (2, 3, 4):
        if k == 2 or k * centre + half < top:
            reach = min(k * half, 0.4 * centre)
            bands[k] = (k * centre - reach, min(k * centre + reach, top))
    z = FilterBank(recording.sfreq, bands, fundamental).analytic(span, np.ones(1))
    return Modes.of(np.vstack(list(z.values())).astype(complex), recording.sfreq)


def _sift(span: Array, recording: Recording, fundamental: Band) -> Modes:
    """Return the modes of a masked sift."""
    masks = _MASKS * np.mean(fundamental) / recording.sfreq
    masks = masks[masks < 0.45]
    signal = (span[0] - span.mean()) / (span.std() or 1)
    modes = np.zeros((len(masks), len(signal)))
    if signal.any():
        sifted = sifting().mask_sift(
            signal, mask_amp=2, mask_freqs=masks, max_imfs=len(masks)
        )
        found = sifted.T[: len(masks)]
        modes[: len(found)] = found * span.std()
    return _analytic(modes, recording.sfreq)


@documented
def plot_frequency_profile(
    rebuilt: RebuiltWaveform,
    picks: str | None = None,
    *,
    axes: AxesLike = None,
    show: bool = True,
) -> Figure:
    """Draw the instantaneous frequency along the cycle, of the base and the sum.

    Parameters
    ----------
    rebuilt : RebuiltWaveform
        From :func:`~mne_harmoni.rebuild_waveform`.
    picks : str | None
        One channel; by default the first.
    %(axes)s
    %(show)s

    Returns
    -------
    matplotlib.figure.Figure
        The figure. Shading is the standard error over cycles.
    """
    if not isinstance(rebuilt, RebuiltWaveform):
        kind = type(rebuilt).__name__
        raise TypeError(f"Pass the result of rebuild_waveform; got {kind}.")
    channel = rebuilt.profile.index[0] if picks is None else picks
    if channel not in rebuilt.profile.index:
        raise InputError(f"The result has no channel {channel!r}.")
    figure, (ax,) = canvas(axes, (5, 3.5))
    for i, (name, rows) in enumerate(rebuilt.profile.loc[channel].groupby("signal")):
        x, y = np.degrees(rows.phase), rows.frequency
        ax.plot(x, y, DASHES[i], color=COLORS[i], label=name)
        ax.fill_between(
            x, y - rows["sem"], y + rows["sem"], color=COLORS[i], alpha=0.25, lw=0
        )
    ax.set_xticks(range(0, 361, 90), ["rise", "crest", "fall", "trough", "rise"])
    ax.set_ylabel("Instantaneous frequency (Hz)")
    ax.set_title(channel, loc="left", **literal(10))
    ax.legend(frameon=False)
    return finish(figure, show)
