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

DENOISED = ["delta_ct_denoised", "delta_ct_low", "delta_ct_high", "delta_rd_denoised"]
DENOISED += ["harmonic_size", "crest_sharpness", "rise_steepness"]
_MEANS = ["delta_ct", "n_cycles", *POWERS, "envelope_correlation"]
_OF_A_CYCLE = ["delta_ct", "crest_time", "trough_time", "amplitude", *POWERS]
_COLUMNS = {
    "recording": [*_MEANS, "reason", *EXTREMES, *DENOISED],
    "segment": ["epoch", "onset", *_MEANS, "reason", *EXTREMES],
    "cycle": ["epoch", "onset", *_OF_A_CYCLE, "reason", *EXTREMES],
}
_N_PARTS, _T_95 = 20, 2.093
_UNCERTAIN = 0.1  # of the correction, which takes the rhythm for Gaussian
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

    After Schaworonkow and Nikulin (2019), with the times :math:`T_c` above and
    :math:`T_t` below zero in the cycles that reach the channel's median amplitude,

    .. math:: \Delta CT = \langle T_c - T_t \rangle / \langle T_c + T_t \rangle.

    It runs from -1 to 1, is 0 for a sine, and changes sign with the signal. For
    :math:`\sin t + 0.25 \sin(2t + 1)` it is 0.131, of which the filter costs 0.001.

    Parameters
    ----------
    %(inst)s
    fundamental : tuple of float | "auto"
        The rhythm's band. If ``"auto"`` finds no peak, every channel is NaN.
    by : "recording" | "segment" | "cycle"
        What a row describes.
    segment : float
        The length of a segment in seconds. Segments do not overlap or cross breaks.
    broadband : tuple of float | None
        The band in which zero crossings are found. None is 3-45 Hz for alpha and
        0.3 to 4.5 times the rhythm's frequency otherwise, kept below Nyquist.
    bands : dict | None
        The harmonic's band, such as ``{2: (16, 24)}``.
    min_snr : float | None
        The SNR in dB that a channel needs, beyond chance, to have a rhythm. None
        measures every channel.
    %(picks_reject_verbose)s

    Returns
    -------
    pandas.DataFrame
        Indexed by channel. A channel without a rhythm has one row, NaN but for its
        SNR, and ``reason`` says why.

        ``harmonic_size``, ``crest_sharpness``, ``rise_steepness``
            By recording: the second harmonic's amplitude over the rhythm's, and its
            two parts, corrected for noise. Analyses and studies report these. A sharp
            crest is short, so its ``delta_ct`` is negative, and so is the ``delta_rd``
            of a steep rise.
        ``delta_ct``, ``n_cycles``
            The asymmetry, and the cycles behind it. Noise pulls it to 0, so it
            mostly measures the SNR; compare people by the next.
        ``delta_ct_denoised``, ``delta_ct_low``, ``delta_ct_high``
            By recording: that of the waveform with the fitted second and third
            harmonic, corrected for noise, and its 95% interval.
        ``delta_rd``, ``delta_rd_denoised``
            Rise minus decay time over their sum, from -1 to 1; negative for a fast
            rise. The second is by recording, and from that waveform.
        ``crest_amplitude``, ``trough_amplitude``
            The mean distance of each from zero, in the data's unit.
        ``snr_fundamental``, ``snr_harmonic``
            Each band's power over the channel's 1/f background in it, in dB.
        ``power_ratio``
            The fundamental's power over the harmonic band's.
        ``envelope_correlation``
            Spearman's correlation of their envelopes; not by cycle.
        ``epoch``, ``onset``
            By segment or cycle: the epoch or item, and the time in it.
        ``crest_time``, ``trough_time``, ``amplitude``
            By cycle: in seconds, and from trough to crest in the data's unit.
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
        chance = 10 * np.log10(1 + 4 / np.sqrt(recording.duration * width))
        needed = -np.inf if min_snr is None else max(min_snr, chance)
        carried = np.zeros(len(rows), bool)
        powers = periodic_power(recording, bands)
        snr = 10 * np.log10([divide(*both) for both in powers.values()])
        denoised = (
            denoised_shape(recording, bands[1], *powers[1]) if by == "recording" else {}
        )
        for row, track in tracks(
            recording, bands, _broadband(recording, bands, broadband), snr
        ):
            carried[row] = track.is_carried(recording.duration * width)
            if track.snr[0] >= needed or min_snr is None:
                rows[row] = track.table(recording, by, length)
                rows[row] |= {name: values[row] for name, values in denoised.items()}
            else:
                rows[row] = dict(zip(POWERS, track.snr, strict=False))
                rows[row]["reason"] = f"no rhythm: its SNR is under {needed:.1f} dB"
        recording.warn_carried(carried)
    recording.warn_flat()
    counts = [max(np.size(value) for value in row.values()) for row in rows]
    table = {
        name: np.concatenate(
            [
                np.broadcast_to(row.get(name, np.nan), n)
                for row, n in zip(rows, counts, strict=True)
            ]
        )
        for name in _COLUMNS[by]
    }
    return DataFrame(table, Index(np.repeat(recording.names, counts), name="channel"))


def _broadband(
    recording: Recording, bands: Mapping[int, Band], given: Band | None
) -> Band:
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
    """Return the columns ``DENOISED``, given the fundamental's power and background."""
    low, high = fundamental
    # A harmonic is broader than its rhythm, and must pass whole.
    bands = {
        k: (k * low, k * high) for k in (1, 2, 3) if k * high < 0.49 * recording.sfreq
    }
    bands.setdefault(2, (low + np.mean(fundamental), high + np.mean(fundamental)))
    step = step_for(recording.sfreq, 8 * (high - low))
    bank = FilterBank(recording.sfreq, bands, fundamental, step)
    n_samples = sum(bank.n_samples(len(span)) for span in recording.spans)
    sums, done = np.zeros((len(bands), len(power), _N_PARTS), complex), 0
    for block in recording.blocks(bank, watch=False):
        x = block.signals[1][:, block.core]
        part = np.arange(done, done := done + x.shape[1]) * _N_PARTS // n_samples
        firsts = np.flatnonzero(np.diff(part, prepend=-1))
        for k, y in block.signals.items():
            products = y[:, block.core] * warp(x, k).conj()
            sums[k - 1][:, part[firsts]] += np.add.reduceat(products, firsts, axis=1)

    # All the data, and then the jackknife's samples.
    total = sums.sum(axis=2, keepdims=True)
    sums = np.dstack([total, (total - sums) / (1 - 1 / _N_PARTS)])
    with np.errstate(invalid="ignore", divide="ignore"):  # flat channels
        share = np.clip(1 - (floor / power)[:, None] * (total[0] / sums[0]).real, 0, 1)
        fitted = sums[1:] / sums[0].real
    boosts = np.array([noise_boost(share, k) for k in sorted(bands)[1:]])
    coef = fitted * boosts
    crest, rise = _asymmetries(coef)
    spread = _T_95 * np.sqrt((_N_PARTS - 1) * crest[:, 1:].var(axis=1))
    spread = np.hypot(spread, (_UNCERTAIN * (boosts[0, :, 0] - 1) + 0.02) * crest[:, 0])
    values = crest[:, 0], crest[:, 0] - spread, crest[:, 0] + spread, rise[:, 0]
    second, by_chance = coef[0, :, 0], (_N_PARTS - 1) * coef[0, :, 1:].var(axis=1)
    size = np.sqrt(np.maximum(np.abs(second) ** 2 - by_chance, 0))
    columns = *values, size, second.real, second.imag
    return dict(zip(DENOISED, columns, strict=True))


def _asymmetries(coef: Array) -> tuple[Array, Array]:
    """Return crest against trough and rise against decay of a cosine with harmonics."""
    turns = np.exp(1j * np.arange(1, len(coef) + 2)[:, None] * _PHASES)
    wave = turns[0].real + (np.moveaxis(coef, 0, -1) @ turns[1:]).real
    after = np.roll(wave, -1, axis=-1)
    # The share of each step that lies above zero, between straight lines.
    above = divide(
        np.maximum(wave, 0) + np.maximum(after, 0), np.abs(wave) + np.abs(after)
    )
    rise = (wave.argmax(axis=-1) - wave.argmin(axis=-1)) % len(_PHASES) / len(_PHASES)
    crest = 2 * above.mean(axis=-1) - 1
    return crest, np.where(np.isnan(crest), np.nan, 2 * rise - 1)
