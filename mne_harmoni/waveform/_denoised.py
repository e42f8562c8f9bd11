"""The shape of a rhythm's waveform, from its harmonics corrected for noise."""

import numpy as np

from .._recording.recording import Recording
from .._signal.bandpass import FilterBank, step_for
from .._signal.phase import divide, warp
from .._utils.types import Array, Band
from ..connectivity._strict import noise_boost

DENOISED = ["delta_ct_denoised", "delta_ct_low", "delta_ct_high", "delta_rd_denoised"]
_N_PARTS, _T_95 = 20, 2.093
_UNCERTAIN = 0.1  # of the correction, which takes the rhythm for Gaussian
_PHASES = np.linspace(0, 2 * np.pi, 256, endpoint=False)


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
    crest, rise = _asymmetries(fitted * boosts)
    spread = _T_95 * np.sqrt((_N_PARTS - 1) * crest[:, 1:].var(axis=1))
    spread = np.hypot(spread, (_UNCERTAIN * (boosts[0, :, 0] - 1) + 0.02) * crest[:, 0])
    values = crest[:, 0], crest[:, 0] - spread, crest[:, 0] + spread, rise[:, 0]
    return dict(zip(DENOISED, values, strict=True))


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
