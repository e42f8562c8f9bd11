"""GCFD's data and references, and each band reduced to its most rhythmic dimensions."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeAlias

import mne
import numpy as np
from mne import Info

from .._data.objects import as_items, is_many, kind_of, names_of, pick_names
from .._data.recording import Recording
from .._settings import COHERENT
from .._signal.analytic import covariance, mix, whitener
from .._signal.bandpass import FilterBank
from .._signal.blocks import Blocks, variance
from .._utils.checks import listing
from .._utils.errors import InputError
from .._utils.types import Array, Band, Inst, Item, Picks
from ..sources._explained import mean_product, normalized

#: The objects that hold given references, and their channels.
References: TypeAlias = tuple[list[Item], list[str]]

_FLANK = 3.0  # the flanks reach this many half-widths from the band's centre


def as_object(data: Inst | Array, info: Info) -> Inst:
    """Return MNE objects as they are, and an array as one."""
    if not isinstance(data, np.ndarray):
        return data
    if data.ndim not in (2, 3) or data.shape[-2] != info["nchan"]:
        raise InputError(
            f"An array must be ([n_epochs,] {info['nchan']}, n_times); got "
            f"{data.shape}."
        )
    if data.ndim == 2:
        return mne.io.RawArray(data, info, verbose=False)
    return mne.EpochsArray(data, info, proj=False, verbose=False)


def open_inputs(
    inst: Inst | Array,
    references: Inst | Sequence[str] | Array,
    info: Info,
    picks: Picks,
    reject_by_annotation: bool,
) -> tuple[Recording, References | None]:
    """Return the recording, and any given references."""
    if not isinstance(info, mne.Info):
        raise TypeError(f"info must be an Info; got {type(info).__name__}.")
    items = as_items(as_object(inst, info))
    if kind_of(items[0]) == "stc":
        raise TypeError("GCFD works on sensors: pass a Raw or Epochs.")
    names, given = pick_names(items, picks), None
    references = [references] if isinstance(references, str) else references
    if is_many(references) and all(isinstance(name, str) for name in references):
        given = items, pick_names(items, list(references))
        names = [name for name in names if name not in references]
    elif references is not None:
        if isinstance(references, np.ndarray):
            references = np.atleast_2d(references)
            own = mne.create_info(references.shape[-2], items[0].info["sfreq"])
            references = as_object(references, own)
        others = as_items(references)
        given = others, names_of(others[0])
    if unknown := [name for name in names if name not in info.ch_names]:
        raise InputError(f"info lacks the data's channels {listing(unknown)}.")
    return Recording.open(items, names, reject_by_annotation), given


def analytic_spans(
    recording: Recording, band: Band, rate: float
) -> tuple[list[Array], float]:
    """Return each span's analytic band at ``rate`` or above, and the rate it has."""
    step = max(1, int(recording.sfreq / rate))
    bank = FilterBank(recording.sfreq, {1: band}, band, step, linear=True)
    whole = recording.bands(bank, watch=True)[1]
    lengths = [bank.n_samples(len(span)) for span in recording.spans]
    spans = np.split(whole, np.cumsum(lengths)[:-1], axis=1)
    return spans, recording.sfreq / step


def _ssd(recording: Recording, band: Band, white: Array, n: int) -> Array:
    """Return MNE's SSD filters for the whitened channels, the most rhythmic first."""
    from scipy.signal.windows import tukey

    centre, half = float(np.mean(band)), (band[1] - band[0]) / 2
    nyquist = recording.sfreq / 2
    low = max(centre - _FLANK * half, band[0] / 2)
    high = min(centre + _FLANK * half, (band[1] + nyquist) / 2)
    wide = low / 2, min(high + 2 * half, (high + nyquist) / 2)
    spans, rate = analytic_spans(recording, wide, 3 * wide[1])
    # SSD sees no annotations, so faded ends and silence keep its filters from
    # reaching across breaks.
    silence, pieces = np.zeros((len(white), round(2 * rate / half))), []
    for span in spans:
        fade = tukey(span.shape[1], min(1, rate / half / 2 / span.shape[1]))
        pieces += [white @ span.real * fade, silence]
    butterworth = {"method": "iir", "iir_params": {"order": 2, "ftype": "butter"}}
    signal = {"l_freq": band[0], "h_freq": band[1], **butterworth}
    noise = {"l_freq": low, "h_freq": high, **butterworth}
    with mne.use_log_level("error"):
        info = mne.create_info(len(white), rate, "eeg")
        ssd = mne.decoding.SSD(
            info,
            signal,
            noise,
            n_components=n,
            sort_by_spectral_ratio=False,
            rank="full",
        )
        ssd.fit(np.hstack([silence, *pieces])[None])
        return ssd.transform(np.eye(len(white))[None]).reshape(n, -1)


@dataclass(frozen=True)
class Space:
    """Analytic channels in units of the recording's scale, and a basis of filters."""

    channels: Array
    basis: Array
    #: The basis's sources: uncorrelated, with unit power.
    sources: Array

    @classmethod
    def of(cls, recording: Recording, band: Band, rate: float, n: int | None) -> Space:
        """Filter a band and keep its ``n`` SSD components, or all dimensions."""
        channels = np.hstack(analytic_spans(recording, band, rate)[0])
        basis = whitener(covariance(channels))
        if n is not None and len(basis) > 1:
            basis = _ssd(recording, band, basis, min(n, len(basis))) @ basis
            # Our band-pass is not quite SSD's, so whiten again, keeping the order.
            parts = basis @ channels
            cov = (parts @ parts.conj().T).real / parts.shape[1]
            basis = np.linalg.solve(np.linalg.cholesky(cov), basis)
        sources = np.ascontiguousarray(basis @ channels, np.complex64)
        return cls(channels, basis, sources)

    def subspaces(self, sources: Array, per_unit: float) -> list[Array]:
        """Return the patterns at which each source's harmonics can lie.

        They are its own, those of coherent sources, and that of whatever follows it at
        a lag.
        """
        white = whitener(cov := covariance(self.channels))
        x = mix(white, self.channels)
        sources = (normalized(sources) * np.sqrt(x.shape[1])).astype(np.complex64)
        patterns = mean_product(x, sources).T
        errors = Blocks.over(x.shape[1], per_unit).residual_errors(x, sources)
        lagged = np.sum(patterns.imag**2, axis=1) - variance(errors.imag).sum(axis=0)
        coherent = np.abs(mean_product(sources, sources)) > COHERENT
        members = np.hstack([coherent, np.diag(lagged > COHERENT**2)])
        fields = np.vstack([patterns.real, patterns.imag]) @ white @ cov
        return [fields[rows] for rows in members]

    def patterns(self, sources: Array) -> Array:
        """Return the regression of the channels on each source."""
        power = np.vecdot(sources, sources).real
        return (sources.conj() @ self.channels.T).real / power[:, None]


def trial_samples(recording: Recording, rate: float) -> list[Array]:
    """Return the thinned samples (n_trials, n_times) of each set of alike trials.

    There are none unless the recording has an evoked response.
    """
    if not recording.evoked:
        return []
    bank = FilterBank(recording.sfreq, {}, (0, 0), max(1, int(recording.sfreq / rate)))
    start = 0
    kinds = {i: k for k, trials in enumerate(recording.trials) for i in trials}
    alike: dict[tuple[int, int, int], list[Array]] = {}
    for span in recording.spans:
        stop = start + bank.n_samples(len(span))
        key = kinds[span.reader], span.start, span.stop
        alike.setdefault(key, []).append(np.arange(start, stop))
        start = stop
    return [np.array(samples) for samples in alike.values()]


def search_spaces(
    recording: Recording,
    given: References | None,
    bands: dict[int, Band],
    rate: float,
    n_pairs: int,
    n_ssd: int | None,
    refit: bool,
) -> tuple[Space, Space, Array]:
    """Return both bands, and the references or the sources to find them among."""
    low, high = bands.values()
    first = Space.of(
        recording, low, rate, (n_ssd or n_pairs) if given is None else None
    )
    second = Space.of(recording, high, rate, n_ssd)
    if given is None:
        return first, second, first.sources if refit else first.sources[:n_pairs]
    starts = np.hstack(analytic_spans(recording.alongside(given), low, rate)[0])
    sizes = np.sqrt(np.mean(np.abs(starts) ** 2, axis=1, keepdims=True))
    return first, second, starts / sizes
