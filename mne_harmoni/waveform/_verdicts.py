"""Whether a channel's coupling is harmonic, or is left over from artefacts."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import mne
import numpy as np
from mne.preprocessing import ICA
from pandas import DataFrame, Index

from .._data.bands import Fundamental, resolve_bands
from .._data.objects import kind_of
from .._data.peaks import NoPeakError
from .._data.recording import Recording
from .._utils.checks import check_probability
from .._utils.errors import InputError
from .._utils.messages import Verbose, logged, logger
from .._utils.types import Band, Inst, Picks, Sensors
from ._comodulogram import comodulogram
from ._evidence import Evidence, VerdictRow
from ._measures import ShortSpectra

_CYCLES = 10  # in a segment: the 1 s at 10 Hz of Giehl et al. (2021)
_FEWEST_CYCLES = 6  # in a segment, where the clean spans are short
_FEWEST_SEGMENTS = 30  # with fewer, even perfect coupling is hardly significant
_HIGHEST_CARRIER = 200.0  # Hz


@logged
def classify_coupling(
    inst: Inst,
    fundamental: Fundamental = "auto",
    *,
    alpha: float = 0.01,
    keep_evoked: bool = False,
    picks: Picks = None,
    reject_by_annotation: bool = True,
    verbose: Verbose = None,
) -> DataFrame:
    """Judge whether a rhythm's coupling with higher frequencies is harmonic.

    It judges each channel by itself. To ask whether the faster activity comes from
    another place in the brain, use :func:`analyze`.

    Following Giehl et al. (2021), the bicoherence peaks with :math:`f_1` at the rhythm
    are weighed with the amplitude and phase coupling at those peaks. See :ref:`verdict`
    for the rules.

    Parameters
    ----------
    inst : Raw | Epochs | SourceEstimate | list
        The data: at least 160 cycles, and better several minutes.
    fundamental : tuple of float | "auto"
        The rhythm's band, as ``(fmin, fmax)`` in Hz. ``"auto"`` takes the band around
        the dominant peak; if it finds no peak, every verdict is ``"none"``.
    alpha : float
        The probability, for each channel, of finding a peak where there is none.
    keep_evoked : bool
        Whether to keep the evoked response of epochs, as for steady-state responses. By
        default it is subtracted, since it has bicoherence of its own.
    %(picks_reject_verbose)s

    Returns
    -------
    pandas.DataFrame
        Indexed by channel; the row of a flat channel is NaN.

        ``verdict``, ``reason``
            ``"harmonic"``, ``"non-harmonic"``, ``"both"``, ``"ambiguous"`` or
            ``"none"``, and why.
        ``frequency``, ``bicoherence``
            The rhythm's frequency :math:`f_0` in the channel, in Hz, and the
            bicoherence at :math:`(f_0, f_0)`.
        ``n_peaks``, ``peaks``
            The number of significant peaks, and each as :math:`(f_1, f_2)` in Hz,
            strongest first.
        ``peak_multiple``, ``peak_bicoherence``, ``peak_aac``, ``peak_ppc``
            For each peak, :math:`f_2 / f_0`, its height, and the amplitude and
            phase coupling of :math:`f_1` with :math:`f_1 + f_2`.
        ``leakage_peaks``
            Peaks below :math:`f_0 / 2` whose :math:`f_1 + f_2` is a multiple of
            :math:`f_0`: probably spectral leakage of harmonics.
        ``peak_locked``, ``carrier_fmin``, ``carrier_fmax``
            For each peak, whether phase locking may explain it; and the range in Hz
            of a non-harmonic carrier, NaN without one.

    See Also
    --------
    comodulogram : The coupling between all pairs of frequencies.
    artifact_match : Check whether coupling is left over from artefacts.
    analyze : Test for coupling between different places.

    Examples
    --------
    >>> import mne_harmoni as mh
    >>> for kind in ["harmonic", "non-harmonic"]:
    ...     raw = mh.simulation.simulate_pac(kind, random_state=0)
    ...     print(mh.classify_coupling(raw, (8, 12), verbose=False).verdict.item())
    harmonic
    non-harmonic
    """
    check_probability("alpha", alpha)
    recording = Recording.open(inst, picks, reject_by_annotation)
    try:
        bands = resolve_bands(recording, fundamental, [2], None)
    except NoPeakError as error:
        logger.warning(str(error))
        no_peak_row: VerdictRow = {
            "verdict": "none",
            "reason": "no alpha peak; give fundamental",
            "n_peaks": 0,
        }
        rows = dict.fromkeys(np.flatnonzero(~recording.flat).tolist(), no_peak_row)
        table = _table(recording, rows)
    else:
        table = verdicts_of(recording, bands, alpha, keep_evoked)
    recording.warn_flat()
    return table


def verdicts_of(
    recording: Recording,
    bands: Mapping[int, Band],
    alpha: float = 0.01,
    keep_evoked: bool = False,
) -> DataFrame:
    """Return the table of ``classify_coupling``, given the bands of f0 and 2 f0."""
    recording = recording if keep_evoked else recording.induced()
    recording = recording.for_bands(bands)
    centre = float(np.mean(bands[1]))
    seconds = np.clip(
        recording.typical_span / recording.sfreq,
        _FEWEST_CYCLES / centre,
        _CYCLES / centre,
    )
    recording = recording.at_least(
        seconds, seconds * (_FEWEST_SEGMENTS + 1) / 2, "a verdict"
    )
    segments = ShortSpectra.of(recording, seconds, 0.5, centre / (2 * _CYCLES))
    bins = segments.bins((0, max(_HIGHEST_CARRIER, 6 * centre) + centre))
    rows = {
        row: Evidence(
            spectra, segments.spacing, segments.bins(bands[1]), bins.start, alpha
        ).row()
        for row, spectra in segments.channels(bins.stop, "Verdicts")
    }
    return _table(recording, rows)


def _table(recording: Recording, rows: Mapping[int, VerdictRow]) -> DataFrame:
    """Return a table of all channels, with NaN for those that ``rows`` lacks."""
    table = [rows.get(row, {}) for row in range(len(recording.names))]
    return DataFrame(
        table, Index(recording.names, name="channel"), list(VerdictRow.__annotations__)
    )


@logged
def artifact_match(
    inst: Inst,
    artifacts: ICA | Sensors,
    method: str = "bicoherence",
    *,
    verbose: Verbose = None,
    **kwargs: Any,
) -> DataFrame:
    """Measure how closely the cleaned data's comodulogram matches the artefacts'.

    A close match suggests that the coupling is left over from muscle or eye
    activity (Giehl et al. 2021). Limit ``f1`` and ``f2`` to the coupling in question.

    Parameters
    ----------
    inst : Raw | Epochs
        The data. With an ICA, give them as they were before it was applied; otherwise
        give the cleaned data.
    artifacts : ICA | Raw | Epochs
        An ICA with its ``exclude`` set, or the artefacts alone on the same channels.
    method : str
        The measure, as in :func:`comodulogram`, but not the complex ``"bispectrum"``.
    %(verbose)s
    **kwargs : dict
        Further arguments of :func:`comodulogram`, such as ``f1`` and ``f2``.

    Returns
    -------
    pandas.DataFrame
        Indexed by channel. ``r`` is the correlation of the two comodulograms over
        their cells, and ``clean`` and ``artifact`` are their means.
        ``attrs["spatial_r"]`` is the correlation of those means over channels, and
        NaN with fewer than three channels.

    See Also
    --------
    comodulogram : The coupling between all pairs of frequencies.
    classify_coupling : Judge whether a rhythm's coupling is harmonic.

    Examples
    --------
    >>> import mne_harmoni as mh
    >>> raw = mh.simulation.simulate_pac(duration=60, random_state=0)
    >>> artifacts = mh.simulation.simulate_pac(duration=60, random_state=1)
    >>> match = mh.artifact_match(raw, artifacts, f1=(5, 25), f2=(5, 45), verbose=False)
    >>> list(match.columns)
    ['r', 'clean', 'artifact']
    """
    from xarray import corr

    if method == "bispectrum":
        raise InputError("method must be real-valued; use 'bicoherence'.")
    if isinstance(artifacts, ICA):
        inst, artifacts = _split(inst, artifacts)
    clean = comodulogram(inst, method, **kwargs)
    names = clean.channel.values.tolist()
    rejected = comodulogram(artifacts, method, **(kwargs | {"picks": names}))
    cells = ["f1", "f2"]
    means = {"clean": clean.mean(cells), "artifact": rejected.mean(cells)}
    columns = {"r": corr(clean, rejected, cells), **means}
    table = DataFrame({name: values.to_series() for name, values in columns.items()})
    spatial_r = corr(means["clean"], means["artifact"]) if len(names) > 2 else np.nan
    table.attrs["spatial_r"] = float(spatial_r)
    return table


def _split(inst: Sensors, ica: ICA) -> tuple[Sensors, Sensors]:
    """Return the data without the rejected components, and those components alone."""
    if kind_of(inst) == "stc" or not len(ica.exclude):
        raise InputError("An ICA needs a Raw or Epochs, and components in ica.exclude.")
    with mne.use_log_level(False):
        restored = ica.apply(
            inst.copy().load_data(), include=list(range(ica.n_components_))
        )
        clean = ica.apply(inst.copy().load_data())
        kept = clean.get_data(ica.ch_names)
        # Saving rounds cleaned data, so a trace of the components is always back.
        sources = ica.get_sources(restored).get_data()
        by_component = np.moveaxis(sources, -2, 0).reshape(ica.n_components_, -1)
        spreads = np.nanstd(by_component, axis=1)
        smallest_kept = np.delete(spreads, ica.exclude).min(initial=spreads.max())
        if spreads[ica.exclude].max() < 0.01 * smallest_kept:
            raise InputError(
                "The rejected components are not in inst. Pass the data from before "
                "ica.apply."
            )
        picks = [restored.ch_names.index(name) for name in ica.ch_names]
        restored.apply_function(lambda data: data - kept, picks, channel_wise=False)
    return clean.pick(ica.ch_names), restored
