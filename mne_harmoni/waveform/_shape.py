"""How far a rhythm's waveform is from a sine."""

from collections.abc import Mapping

import numpy as np
from pandas import DataFrame, Index

from .._data.bands import Bands, Fundamental, resolve_bands
from .._data.peaks import ALPHA_RANGE, NoPeakError, periodic_power
from .._data.recording import Recording
from .._signal.analytic import divide, warp
from .._signal.bandpass import FilterBank, step_for
from .._utils.checks import check_band, check_option, check_positive
from .._utils.errors import InputError
from .._utils.messages import Verbose, logged, logger
from .._utils.types import Array, Band, Inst, Picks
from ..connectivity._sums import noise_boost
from ._tracks import EXTREMES, POWERS, Columns, tracks

#: The columns that are corrected for noise.
DENOISED = ["delta_ct_denoised", "delta_ct_low", "delta_ct_high", "delta_rd_denoised"]
DENOISED += ["crest_sharpness", "rise_steepness"]
_MEANS = ["delta_ct", "n_cycles", *POWERS, "envelope_correlation"]
_OF_A_CYCLE = ["delta_ct", "crest_time", "trough_time", "amplitude", *POWERS]
_COLUMNS = {
    "recording": [*_MEANS, "reason", *EXTREMES, *DENOISED],
    "segment": ["epoch", "onset", *_MEANS, "reason", *EXTREMES],
    "cycle": ["epoch", "onset", *_OF_A_CYCLE, "reason", *EXTREMES],
}
_N_BLOCKS = 20  # blocks of the jackknife
_T_95 = 2.093  # Student's t for a 95% interval, with _N_BLOCKS - 1 degrees of freedom
#: The relative error of the noise correction, which assumes a Gaussian rhythm.
_CORRECTION_ERROR = 0.1
_PHASES = np.linspace(0, 2 * np.pi, 256, endpoint=False)


@logged
def waveform_shape(
    inst: Inst,
    fundamental: Fundamental = "auto",
    *,
    by: str = "recording",
    segment: float = 5.0,
    broadband: Band | None = None,
    bands: Bands = None,
    min_snr: float | None = 3.0,
    picks: Picks = None,
    reject_by_annotation: bool = True,
    verbose: Verbose = None,
) -> DataFrame:
    r"""Measure a rhythm's crest-trough asymmetry and its second harmonic.

    Use it to describe how far each channel's waves are from a sine. For the power that
    the harmonic adds to a band, use :func:`harmonic_power`.

    After Schaworonkow and Nikulin (2019), with the times :math:`T_c` above and
    :math:`T_t` below zero in the cycles that reach the channel's median amplitude,

    .. math:: \Delta CT = \langle T_c - T_t \rangle / \langle T_c + T_t \rangle.

    It runs from -1 to 1, is 0 for a sine, and changes sign with the signal. For
    :math:`\sin t + 0.25 \sin(2t + 1)` it is 0.131, of which the filter costs 0.001.

    Parameters
    ----------
    %(inst)s
    fundamental : tuple of float | "auto"
        The rhythm's band, as ``(fmin, fmax)`` in Hz. ``"auto"`` takes the band around
        the dominant peak; if it finds no peak, every channel is NaN.
    by : "recording" | "segment" | "cycle"
        Whether a row describes a channel's whole recording, one segment or one cycle.
    segment : float
        The length of a segment in seconds. Segments do not overlap or cross breaks.
    broadband : tuple of float | None
        The band in which zero crossings are found, in Hz. None is 3-45 Hz for alpha and
        0.3 to 4.5 times the rhythm's frequency otherwise, kept below Nyquist.
    bands : dict | None
        The harmonic's band in Hz, such as ``{2: (16, 24)}``. None derives it from the
        fundamental.
    min_snr : float | None
        The SNR in dB that a channel needs, beyond chance, to have a rhythm. None
        measures every channel.
    %(picks_reject_verbose)s

    Returns
    -------
    pandas.DataFrame
        Indexed by channel. A channel without a rhythm has one row, NaN but for its
        SNR, and ``reason`` says why.

        ``crest_sharpness``, ``rise_steepness``
            By recording: the two parts of the second harmonic, as shares of the
            rhythm's amplitude and corrected for noise. Analyses and studies report the
            same. A sharp crest is short, so its ``delta_ct`` is negative, and so is the
            ``delta_rd`` of a steep rise.
        ``delta_ct``, ``n_cycles``
            The asymmetry, and the number of cycles behind it. Noise pulls it to 0, so
            it mostly measures the SNR; compare people by ``delta_ct_denoised``.
        ``delta_ct_denoised``, ``delta_ct_low``, ``delta_ct_high``
            By recording: the asymmetry of the waveform with the fitted second and
            third harmonic, corrected for noise, and its 95% interval.
        ``delta_rd``, ``delta_rd_denoised``
            Rise minus decay time over their sum, from -1 to 1; negative for a fast
            rise. The denoised value is by recording, and from the fitted waveform.
        ``crest_amplitude``, ``trough_amplitude``
            The mean distance of crests and of troughs from zero, in the data's unit.
        ``snr_fundamental``, ``snr_harmonic``
            Each band's power over the channel's 1/f background in it, in dB.
        ``power_ratio``
            The fundamental's power over the harmonic band's.
        ``envelope_correlation``
            Spearman's correlation of the two bands' envelopes; not by cycle.
        ``epoch``, ``onset``
            By segment or cycle: the epoch or item, and the time in it in seconds.
        ``crest_time``, ``trough_time``, ``amplitude``
            By cycle: the times above and below zero in seconds, and the height from
            trough to crest in the data's unit.

    See Also
    --------
    rebuild_waveform : Rebuild the waveform from its harmonics.
    classify_coupling : Judge whether a rhythm's coupling is harmonic.
    mne_harmoni.viz.plot_waveform_shape : Draw the result.

    Examples
    --------
    >>> import mne_harmoni as mh
    >>> raw = mh.simulation.simulate_pac(duration=60, random_state=0)
    >>> shape = mh.waveform_shape(raw, (8, 12), verbose=False)
    >>> size = (shape.crest_sharpness**2 + shape.rise_steepness**2) ** 0.5
    >>> bool(0.2 < size.item() < 0.3)  # 0.25 was simulated
    True
    """
    check_option("by", by, _COLUMNS)
    length = check_positive("segment", segment) if by == "segment" else None
    recording = Recording.open(inst, picks, reject_by_annotation)
    rows: list[Columns] = [{"reason": "flat"} for _ in recording.names]
    try:
        bands = resolve_bands(recording, fundamental, [2], bands)
    except NoPeakError as error:
        logger.warning(str(error))
        for row in np.flatnonzero(~recording.flat).tolist():
            rows[row] = {"reason": "no alpha peak; give fundamental"}
    else:
        recording = recording.for_bands(bands)
        if length:
            recording = recording.at_least(length, length, f"segments of {length:g} s")
        width = bands[1][1] - bands[1][0]
        # The SNR that noise alone can reach: four standard errors of a band's power.
        chance = 10 * np.log10(1 + 4 / np.sqrt(recording.duration * width))
        min_db = -np.inf if min_snr is None else max(min_snr, chance)
        carried = np.zeros(len(rows), bool)
        powers = periodic_power(recording, bands)
        snr = 10 * np.log10(
            [divide(*power_and_floor) for power_and_floor in powers.values()]
        )
        denoised = (
            denoised_shape(recording, bands[1], *powers[1]) if by == "recording" else {}
        )
        for row, track in tracks(
            recording, bands, _broadband(recording, bands, broadband), snr
        ):
            carried[row] = track.is_carried(recording.duration * width)
            if track.snr[0] >= min_db or min_snr is None:
                rows[row] = track.table(recording, by, length)
                rows[row] |= {name: values[row] for name, values in denoised.items()}
            else:
                rows[row] = dict(zip(POWERS, track.snr, strict=False))
                rows[row]["reason"] = f"no rhythm: its SNR is under {min_db:.1f} dB"
        recording.warn_carried(carried)
    recording.warn_flat()
    counts = [max(np.size(value) for value in row.values()) for row in rows]
    table = {
        name: np.concatenate(
            [
                np.broadcast_to(row.get(name, np.nan), count)
                for row, count in zip(rows, counts, strict=True)
            ]
        )
        for name in _COLUMNS[by]
    }
    return DataFrame(table, Index(np.repeat(recording.names, counts), name="channel"))


def _broadband(
    recording: Recording, bands: Mapping[int, Band], given: Band | None
) -> Band:
    """Return the band for the zero crossings: the default, or ``given``, checked."""
    centre = float(np.mean(bands[1]))
    if given is None:
        scale = 10.0 if ALPHA_RANGE[0] <= centre <= ALPHA_RANGE[1] else centre
        return 0.3 * scale, min(4.5 * scale, 0.49 * recording.sfreq)
    low, high = check_band("broadband", given)
    if not low < centre < 2 * centre < high < recording.sfreq / 2:
        raise InputError(
            f"broadband must hold {centre:g} and {2 * centre:g} Hz and stay below "
            f"Nyquist, {recording.sfreq / 2:g} Hz; got {given}."
        )
    return low, high


def denoised_shape(
    recording: Recording, fundamental: Band, power: Array, floor: Array
) -> dict[str, Array]:
    """Return the columns ``DENOISED``, each with a value for every channel.

    ``power`` and ``floor`` are each channel's power in the fundamental band and that of
    its 1/f background. See doc/methods.rst, "Waveform".
    """
    low, high = fundamental
    # A harmonic is broader than its rhythm, and must pass whole.
    bands = {
        k: (k * low, k * high) for k in (1, 2, 3) if k * high < 0.49 * recording.sfreq
    }
    bands.setdefault(2, (low + np.mean(fundamental), high + np.mean(fundamental)))
    step = step_for(recording.sfreq, 8 * (high - low))
    bank = FilterBank(recording.sfreq, bands, fundamental, step)
    n_samples = sum(bank.n_samples(len(span)) for span in recording.spans)
    # Each band's product with the warped rhythm, summed in each block of the jackknife.
    sums = np.zeros((len(bands), len(power), _N_BLOCKS), complex)
    n_done = 0
    for block in recording.blocks(bank, watch=False):
        rhythm = block.signals[1][:, block.core]
        jackknife_block = (
            np.arange(n_done, n_done + rhythm.shape[1]) * _N_BLOCKS // n_samples
        )
        n_done += rhythm.shape[1]
        firsts = np.flatnonzero(np.diff(jackknife_block, prepend=-1))
        for k, signal in block.signals.items():
            products = signal[:, block.core] * warp(rhythm, k).conj()
            sums[k - 1][:, jackknife_block[firsts]] += np.add.reduceat(
                products, firsts, axis=1
            )

    # Along the last axis: all the data, and then the data without each block.
    total = sums.sum(axis=2, keepdims=True)
    sums = np.dstack([total, (total - sums) / (1 - 1 / _N_BLOCKS)])
    with np.errstate(invalid="ignore", divide="ignore"):  # flat channels
        rhythm_share = np.clip(
            1 - (floor / power)[:, None] * (total[0] / sums[0]).real, 0, 1
        )
        fitted = sums[1:] / sums[0].real
    boosts = np.array([noise_boost(rhythm_share, k) for k in sorted(bands)[1:]])
    coef = fitted * boosts
    delta_ct, delta_rd = _asymmetries(coef)
    margin = _T_95 * np.sqrt((_N_BLOCKS - 1) * delta_ct[:, 1:].var(axis=1))
    margin = np.hypot(
        margin, (_CORRECTION_ERROR * (boosts[0, :, 0] - 1) + 0.02) * delta_ct[:, 0]
    )
    values = (
        delta_ct[:, 0],
        delta_ct[:, 0] - margin,
        delta_ct[:, 0] + margin,
        delta_rd[:, 0],
    )
    second = coef[0, :, 0]
    columns = *values, second.real, second.imag
    return dict(zip(DENOISED, columns, strict=True))


def _asymmetries(coef: Array) -> tuple[Array, Array]:
    """Return ``delta_ct`` and ``delta_rd`` of a cosine with harmonics.

    The first axis of ``coef`` holds the complex coefficients from the second harmonic
    upwards. The results have the shape of its other axes.
    """
    phasors = np.exp(1j * np.arange(1, len(coef) + 2)[:, None] * _PHASES)
    wave = phasors[0].real + (np.moveaxis(coef, 0, -1) @ phasors[1:]).real
    next_sample = np.roll(wave, -1, axis=-1)
    # The share of each step that lies above zero, by linear interpolation.
    above = divide(
        np.maximum(wave, 0) + np.maximum(next_sample, 0),
        np.abs(wave) + np.abs(next_sample),
    )
    rise = (wave.argmax(axis=-1) - wave.argmin(axis=-1)) % len(_PHASES) / len(_PHASES)
    delta_ct = 2 * above.mean(axis=-1) - 1
    return delta_ct, np.where(np.isnan(delta_ct), np.nan, 2 * rise - 1)
