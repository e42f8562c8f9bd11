"""GCFD's inputs, and the reduction of each band to its most rhythmic dimensions."""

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
    """Return an array as Raw or Epochs, and any other input unchanged."""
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
    """Open the data as a recording, and return it with any given references.

    References that are channels of the data are left out of the recording.
    """
    if not isinstance(info, mne.Info):
        raise TypeError(f"info must be an Info; got {type(info).__name__}.")
    items = as_items(as_object(inst, info))
    if kind_of(items[0]) == "stc":
        raise TypeError("GCFD works on sensors: pass a Raw or Epochs.")
    names = pick_names(items, picks)
    given = None
    references = [references] if isinstance(references, str) else references
    if is_many(references) and all(isinstance(name, str) for name in references):
        given = items, pick_names(items, list(references))
        names = [name for name in names if name not in references]
    elif references is not None:
        if isinstance(references, np.ndarray):
            references = np.atleast_2d(references)
            reference_info = mne.create_info(
                references.shape[-2], items[0].info["sfreq"]
            )
            references = as_object(references, reference_info)
        reference_items = as_items(references)
        given = reference_items, names_of(reference_items[0])
    unknown = [name for name in names if name not in info.ch_names]
    if unknown:
        raise InputError(f"info lacks the data's channels {listing(unknown)}.")
    return Recording.open(items, names, reject_by_annotation), given


def analytic_spans(
    recording: Recording, band: Band, rate: float
) -> tuple[list[Array], float]:
    """Return each span's analytic band, decimated to ``rate`` Hz or above.

    The spans have the shape (n_channels, n_times). Their actual rate is returned too.
    """
    step = max(1, int(recording.sfreq / rate))
    bank = FilterBank(recording.sfreq, {1: band}, band, step, linear=True)
    analytic = recording.bands(bank, watch=True)[1]
    lengths = [bank.n_samples(len(span)) for span in recording.spans]
    spans = np.split(analytic, np.cumsum(lengths)[:-1], axis=1)
    return spans, recording.sfreq / step


def _ssd(recording: Recording, band: Band, white: Array, n: int) -> Array:
    """Return n of MNE's SSD filters, the most rhythmic first.

    ``white`` is the channels' whitener, and the filters apply to its output.
    """
    from scipy.signal.windows import tukey

    centre = float(np.mean(band))
    half_width = (band[1] - band[0]) / 2
    nyquist = recording.sfreq / 2
    low = max(centre - _FLANK * half_width, band[0] / 2)
    high = min(centre + _FLANK * half_width, (band[1] + nyquist) / 2)
    wide = low / 2, min(high + 2 * half_width, (high + nyquist) / 2)
    spans, rate = analytic_spans(recording, wide, 3 * wide[1])
    # SSD sees no annotations, so faded ends and silence keep its filters from
    # reaching across breaks.
    silence = np.zeros((len(white), round(2 * rate / half_width)))
    pieces = []
    for span in spans:
        fade = tukey(span.shape[1], min(1, rate / half_width / 2 / span.shape[1]))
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
    """One band of a recording, with the basis in which filters are searched."""

    #: The analytic channels (n_channels, n_times), in units of the recording's scale.
    channels: Array
    #: The spatial filters that span the search, (n_dimensions, n_channels).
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
            # This band-pass differs a little from SSD's, so whiten again. Cholesky's
            # factor is triangular, which keeps the components' order.
            components = basis @ channels
            cov = (components @ components.conj().T).real / components.shape[1]
            basis = np.linalg.solve(np.linalg.cholesky(cov), basis)
        sources = np.ascontiguousarray(basis @ channels, np.complex64)
        return cls(channels, basis, sources)

    def subspaces(self, sources: Array, per_unit: float) -> list[Array]:
        """Return each source's signal subspace, as patterns (n_patterns, n_channels).

        A harmonic can lie at the source's pattern, at the patterns of coherent sources,
        and at the pattern of whatever follows the source at a lag. ``per_unit`` is the
        number of samples per independent sample.
        """
        cov = covariance(self.channels)
        white = whitener(cov)
        whitened = mix(white, self.channels)
        sources = (normalized(sources) * np.sqrt(whitened.shape[1])).astype(
            np.complex64
        )
        patterns = mean_product(whitened, sources).T
        errors = Blocks.over(whitened.shape[1], per_unit).residual_errors(
            whitened, sources
        )
        # The power of each pattern's imaginary part, beyond its sampling error.
        lagged = np.sum(patterns.imag**2, axis=1) - variance(errors.imag).sum(axis=0)
        coherent = np.abs(mean_product(sources, sources)) > COHERENT
        members = np.hstack([coherent, np.diag(lagged > COHERENT**2)])
        fields = np.vstack([patterns.real, patterns.imag]) @ white @ cov
        return [fields[rows] for rows in members]

    def patterns(self, sources: Array) -> Array:
        """Return the channels' regression on each source, (n_sources, n_channels)."""
        power = np.vecdot(sources, sources).real
        return (sources.conj() @ self.channels.T).real / power[:, None]


def trial_samples(recording: Recording, rate: float) -> list[Array]:
    """Return the sample indices (n_trials, n_times) of each set of exchangeable trials.

    The indices are into the bands as decimated for ``rate``. The list is empty unless
    the recording has an evoked response.
    """
    if not recording.evoked:
        return []
    bank = FilterBank(recording.sfreq, {}, (0, 0), max(1, int(recording.sfreq / rate)))
    start = 0
    kinds = {
        reader: kind
        for kind, trials in enumerate(recording.trials)
        for reader in trials
    }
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
    """Return the spaces of the reference and the fit band, and the starting signals.

    The last are the given references at unit power, or else the reference band's
    sources among which the references are found.
    """
    reference_band, fit_band = bands.values()
    # Given references are estimated from all dimensions of their band.
    n_dimensions = (n_ssd or n_pairs) if given is None else None
    first = Space.of(recording, reference_band, rate, n_dimensions)
    second = Space.of(recording, fit_band, rate, n_ssd)
    if given is None:
        return first, second, first.sources if refit else first.sources[:n_pairs]
    starts = np.hstack(
        analytic_spans(recording.alongside(given), reference_band, rate)[0]
    )
    rms = np.sqrt(np.mean(np.abs(starts) ** 2, axis=1, keepdims=True))
    return first, second, starts / rms
