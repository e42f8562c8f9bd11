"""The conditions under which a mode is a harmonic, from instantaneous frequency."""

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
from ._modes import Modes, aligned_cycles, import_sift

# The frequencies of the masks for EMD, as multiples of the rhythm's frequency. A mask
# takes what is above about two thirds of its frequency, so the second mask takes the
# harmonic and leaves the rhythm to the third.
_MASKS = np.array([5.5, 3.0, 1.4, 0.6])
_PHASES = np.linspace(0, 2 * np.pi, 48, endpoint=False)
_N_SEGMENTS = 20
_MIN_LOCKING = 0.5


def _analytic(modes: ArrayLike, sfreq: float) -> Modes:
    """Check real modes (n_modes, n_times), and return their analytic signals."""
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
    finite = np.isfinite(modes).all(axis=1)
    if not finite.all():
        raise InputError(f"Mode {finite.argmin()} holds NaN or infinite values.")
    centred = modes - modes.mean(axis=1, keepdims=True, dtype=float)
    # Rounding would otherwise give a flat mode an amplitude.
    centred[np.ptp(modes, axis=1) == 0] = 0
    return Modes.of(hilbert(centred), check_positive("sfreq", sfreq))


def joint_frequency(modes: ArrayLike, sfreq: float) -> Array:
    r"""Return the instantaneous frequency of a sum of modes.

    Use it to see whether several narrow-band signals add up to one waveform, whose
    phase never runs backwards. :func:`harmonic_conditions` makes a test of that.

    For the analytic signal :math:`z` of the sum, it is
    :math:`\mathrm{Im}(\dot z \overline{z}) / (2 \pi |z|^2)`.

    Parameters
    ----------
    modes : array, shape (n_modes, n_times)
        The real, narrow-band signals to add up.
    sfreq : float
        The sampling rate in Hz.

    Returns
    -------
    array, shape (n_times,)
        The frequency in Hz. It is negative where the phase runs backwards, NaN where
        the sum has no amplitude, and unreliable in the first and last cycles.

    See Also
    --------
    harmonic_conditions : Test whether each mode is a harmonic.
    two_tone_map : How two tones behave, by their ratios.

    Examples
    --------
    >>> import numpy as np
    >>> import mne_harmoni as mh
    >>> phase = 2 * np.pi * 10 * np.arange(1000) / 250
    >>> modes = [np.cos(phase), 0.2 * np.cos(2 * phase)]
    >>> frequency = mh.joint_frequency(modes, sfreq=250)
    >>> round(frequency.mean()), bool(frequency.min() > 0)
    (10, True)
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

    Use it on modes of your own. For MNE objects, :func:`rebuild_waveform` makes the
    modes and applies this test.

    With the frequency ratio ``f`` and the amplitude ratio ``a``, a mode is a
    harmonic if ``f`` is whole, the phase relation is constant and ``a f <= 1``, so
    that the joint instantaneous frequency is never negative. It is strong if also
    ``a f**2 <= 1``, so that it adds no extrema, and weak otherwise.

    Parameters
    ----------
    modes : array, shape (n_modes, n_times)
        Real, narrow-band signals, from band-pass filters or any decomposition. They
        must span at least 8 cycles of the base mode.
    sfreq : float
        The sampling rate in Hz.
    base : int | None
        The index of the base mode. None takes the slowest mode.
    n_segments : int | None
        The number of equal segments over which means and spreads are taken, 8 or
        more. None is 20, or one for each cycle if there are fewer.
    min_locking : float
        The phase locking, from 0 to 1, from which the phase relation counts as
        constant. The locking must also be beyond chance across the segments (p < 0.01).

    Returns
    -------
    pandas.DataFrame
        Indexed by mode, without the base: its ``frequency`` in Hz; ``f``, ``a`` and
        their standard deviations ``f_std``, ``a_std``; the amplitude-weighted
        ``phase_locking`` (0 to 1); the share of time for which the frequency of base
        plus mode is ``nonnegative``; and ``structure``, which is ``"strong"``,
        ``"weak"`` or ``"none"``. ``f`` counts as whole within 0.25. A flat mode has
        NaN ratios.

    See Also
    --------
    rebuild_waveform : Split channels into modes, and add up the harmonics.
    joint_frequency : The instantaneous frequency of a sum of modes.
    mne_harmoni.viz.plot_harmonic_conditions : Draw the result.

    Examples
    --------
    >>> import numpy as np
    >>> import mne_harmoni as mh
    >>> phase = 2 * np.pi * 10 * np.arange(1000) / 250
    >>> modes = [np.cos(phase), 0.2 * np.cos(2 * phase)]
    >>> row = mh.harmonic_conditions(modes, sfreq=250).loc[1]
    >>> print(f"{row.f:.1f} {row.a:.1f} {row.structure}")
    2.0 0.2 strong
    """
    analytic = _analytic(modes, sfreq)
    n_modes, n_times = analytic.z.shape
    frequency = analytic.frequency()
    if n_modes < 2 or np.isnan(frequency).all():
        raise InputError("modes must hold two or more modes, and not only flat ones.")
    base = (
        int(np.nanargmin(frequency)) if base is None else check_whole("base", base, 0)
    )
    if base >= n_modes or np.isnan(frequency[base]):
        raise InputError(
            f"base must be one of the {n_modes} modes, and not flat; got {base}."
        )
    n_cycles = frequency[base] * n_times / sfreq
    if n_segments is None:
        n_segments = int(np.clip(round(n_cycles), 8, _N_SEGMENTS))
    if round(n_cycles) < check_whole("n_segments", n_segments, 8):
        raise InputError(
            f"The base mode has only {n_cycles:.1f} cycles for {n_segments} segments. "
            "Use more data, or name another base if this one is a trend."
        )
    inner = analytic.trimmed(round(n_times / n_cycles))  # a cycle at each end
    min_locking = check_probability("min_locking", min_locking)
    return inner.conditions(base, n_segments, min_locking).set_index("mode")


@dataclass(frozen=True, repr=False)
class RebuiltWaveform(Result):
    """A rhythm rebuilt from its harmonics: the result of :func:`rebuild_waveform`.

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

    See Also
    --------
    rebuild_waveform : Make this result.
    mne_harmoni.viz.plot_frequency_profile : Draw ``profile``.
    mne_harmoni.viz.plot_harmonic_conditions : Draw ``conditions``.
    """

    signal: Item
    conditions: DataFrame
    profile: DataFrame

    def _found(self) -> str:
        """Return the summary that the result prints."""
        is_harmonic = self.conditions.structure != "none"
        n_channels = self.profile.index.nunique()
        n_with_harmonic = is_harmonic.index[is_harmonic].nunique()
        return (
            f"{n_with_harmonic} of {n_channels} channels have a harmonic; "
            f"{is_harmonic.sum()} modes in all"
        )

    def to_data_frame(self) -> DataFrame:
        """Return the table of each channel's modes.

        Returns
        -------
        pandas.DataFrame
            A copy of ``conditions``.
        """
        return self.conditions.copy()

    @documented
    def plot(
        self, picks: str | None = None, *, axes: AxesLike = None, show: bool = True
    ) -> Figure:
        """Draw one channel's instantaneous frequency along the cycle.

        This calls :func:`~mne_harmoni.viz.plot_frequency_profile`.

        Parameters
        ----------
        picks : str | None
            The name of the channel. None takes the first.
        %(axes)s
        %(show_figure)s
        """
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

    The sum is the rhythm's waveform without the other activity. Modes count as
    harmonics by the test of :func:`harmonic_conditions`. To take harmonics out of data,
    use :func:`remove_harmonics` instead.

    Parameters
    ----------
    %(inst)s
    %(fundamental)s
    decomposition : "bandpass" | "emd"
        How to split a channel: by band-pass filters at up to four multiples of the
        rhythm, or by masked empirical mode decomposition, which needs the ``emd``
        extra.
    min_locking : float
        The phase locking, from 0 to 1, that a harmonic needs, as in
        :func:`harmonic_conditions`.
    %(picks_reject_verbose)s

    Returns
    -------
    RebuiltWaveform
        The rebuilt ``signal``, the ``conditions`` that each mode meets, and the
        ``profile`` of the frequency along the cycle. Flat channels have no rows.

    See Also
    --------
    harmonic_conditions : The same test, on modes of your own.
    waveform_shape : Measure the waveform's asymmetry.
    mne_harmoni.viz.plot_frequency_profile : Draw the frequency along the cycle.

    Examples
    --------
    >>> import mne_harmoni as mh
    >>> raw = mh.simulation.simulate_pac(duration=60, random_state=0)
    >>> rebuilt = mh.rebuild_waveform(raw, (8, 12), verbose=False)
    >>> second = rebuilt.conditions.iloc[0]
    >>> round(second.f), second.structure != "none"
    (2, True)
    """
    check_option("decomposition", decomposition, ("bandpass", "emd"))
    check_probability("min_locking", min_locking)
    split = _sift if decomposition == "emd" else _band_pass
    recording = Recording.open(inst, picks, reject_by_annotation)
    bands = resolve_bands(recording, fundamental, [2], None)
    period = 1 / np.mean(bands[1])
    recording = recording.for_bands(bands).at_least(
        6 * period, 2 * _N_SEGMENTS * period, "modes"
    )
    if recording.flat.all():
        raise InputError("All channels are flat.")
    recording = editable_copy(recording, float)
    tables = []
    profiles = []
    n_trimmed = round(period * recording.sfreq)
    for (row,), spans in recording.by_rows("Modes", most=1):
        name = recording.names[row]
        scale = recording.scale[row]
        by_span = [split(span / scale, recording, bands[1]) for span in spans]
        trimmed = [span_modes.trimmed(n_trimmed) for span_modes in by_span]
        joined = Modes(
            np.hstack([span_modes.z for span_modes in trimmed]),
            np.hstack([span_modes.slope for span_modes in trimmed]),
        )
        base = int(np.nanargmin(np.abs(joined.frequency() - 1 / period)))
        table = joined.conditions(base, _N_SEGMENTS, min_locking)
        kept = [base, *table["mode"][table.structure != "none"]]
        rebuilt = [
            scale * span_modes.z[kept].real.sum(axis=0)[None] for span_modes in by_span
        ]
        overwrite(recording, [row], rebuilt, clear=True)
        tables.append(table.set_axis([name] * len(table)))
        for title, summed in (("base", [base]), ("rebuilt", kept)):
            columns = {"signal": title, "phase": _PHASES, **_profile(trimmed, summed)}
            profiles.append(DataFrame(columns, [name] * len(_PHASES)))
    recording.warn_flat("They are left as they are")
    return RebuiltWaveform(
        as_given(recording, recording.items),
        concat(tables).rename_axis("channel"),
        concat(profiles).rename_axis("channel"),
    )


def _profile(by_span: list[Modes], rows: list[int]) -> dict[str, Array | float]:
    """Return the mean frequency at each phase of the larger cycles, with its SEM.

    The cycles are those of the sum of the modes ``rows``, in all spans.
    """
    aligned = [aligned_cycles(modes, rows, _PHASES) for modes in by_span]
    cycles, amplitudes = (
        np.concatenate(arrays) for arrays in zip(*aligned, strict=True)
    )
    if len(cycles) < 4:
        return {"frequency": np.nan, "sem": np.nan}
    large = cycles[amplitudes >= np.median(amplitudes)]
    return {
        "frequency": large.mean(axis=0),
        "sem": large.std(axis=0, ddof=1) / len(large) ** 0.5,
    }


def _band_pass(span: Array, recording: Recording, fundamental: Band) -> Modes:
    """Split a span into band-pass modes, which widen with their multiple."""
    centre = float(np.mean(fundamental))
    half_width = (fundamental[1] - fundamental[0]) / 2
    fmax = min(recording.passband[1], 0.49 * recording.sfreq)
    bands = {1: fundamental}
    for k in (2, 3, 4):
        if k == 2 or k * centre + half_width < fmax:
            reach = min(k * half_width, 0.4 * centre)
            bands[k] = (k * centre - reach, min(k * centre + reach, fmax))
    analytic = FilterBank(recording.sfreq, bands, fundamental).analytic(
        span, np.ones(1)
    )
    return Modes.of(np.vstack(list(analytic.values())).astype(complex), recording.sfreq)


def _sift(span: Array, recording: Recording, fundamental: Band) -> Modes:
    """Split a span into modes by masked empirical mode decomposition."""
    masks = _MASKS * np.mean(fundamental) / recording.sfreq
    masks = masks[masks < 0.45]
    signal = (span[0] - span.mean()) / (span.std() or 1)
    modes = np.zeros((len(masks), len(signal)))
    if signal.any():
        sifted = import_sift().mask_sift(
            signal, mask_amp=2, mask_freqs=masks, max_imfs=len(masks)
        )
        imfs = sifted.T[: len(masks)]
        modes[: len(imfs)] = imfs * span.std()
    return _analytic(modes, recording.sfreq)


@documented
def plot_frequency_profile(
    rebuilt: RebuiltWaveform,
    picks: str | None = None,
    *,
    axes: AxesLike = None,
    show: bool = True,
) -> Figure:
    """Draw the instantaneous frequency along the cycle, with and without harmonics.

    A sine's profile is level. Where the rebuilt waveform's frequency is high, that part
    of its cycle is sharp or steep.

    Parameters
    ----------
    rebuilt : RebuiltWaveform
        The result of :func:`~mne_harmoni.rebuild_waveform`.
    picks : str | None
        The name of the channel to draw. None takes the first.
    %(axes)s
    %(show)s

    Returns
    -------
    matplotlib.figure.Figure
        The figure. Shading is the standard error over cycles.

    See Also
    --------
    mne_harmoni.rebuild_waveform : Compute the profile.
    plot_harmonic_conditions : The modes from which the waveform is rebuilt.

    Examples
    --------
    >>> import mne_harmoni as mh
    >>> raw = mh.simulation.simulate_pac(duration=60, random_state=0)
    >>> rebuilt = mh.rebuild_waveform(raw, (8, 12), verbose=False)
    >>> figure = mh.viz.plot_frequency_profile(rebuilt, show=False)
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
    tick_labels = ["0\nrise", "90\ncrest", "180\nfall", "270\ntrough", "360\nrise"]
    ax.set_xticks(range(0, 361, 90), tick_labels)
    ax.set_xlabel("Phase (°)")
    ax.set_ylabel("Instantaneous frequency (Hz)")
    ax.set_title(channel, loc="left", **literal(10))
    ax.legend(frameon=False)
    return finish(figure, show)
