"""Whether a channel's coupling is harmonic."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from .._recording.recording import Recording
from .._utils.checks import check_probability
from .._utils.messages import Verbose, logged, logger
from .._utils.types import Band, Inst, Picks
from ..bands._choice import Fundamental, resolve_bands
from ..bands._peaks import NoPeakError
from ..comodulograms._short_spectra import ShortSpectra
from ._evidence import Evidence, Row

if TYPE_CHECKING:
    from pandas import DataFrame


_CYCLES, _FEWEST_CYCLES = 10, 6  # in a segment: the paper's 1 s at 10 Hz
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

    Following Giehl et al. (2021), the bicoherence peaks with :math:`f_1` at the
    rhythm are weighed with the amplitude and phase coupling at them. See
    :ref:`verdict` for the rules.

    Parameters
    ----------
    inst : Raw | Epochs | SourceEstimate | list
        The data: at least 160 cycles, and better several minutes.
    fundamental : tuple of float | "auto"
        The rhythm's band. If ``"auto"`` finds no peak, every verdict is ``"none"``.
    alpha : float
        The chance, for each channel, of a peak where there is none.
    keep_evoked : bool
        An evoked response has bicoherence of its own, so where epochs have one it is
        subtracted. True keeps it, as for steady-state responses.
    picks : str | array-like | None
        The channels, by default the good data channels.
    reject_by_annotation : bool
        Whether to leave out spans annotated as bad.
    verbose : bool | str | int | None
        MNE's log level for this call.

    Returns
    -------
    pandas.DataFrame
        Indexed by channel; NaN for a flat one.

        ``verdict``, ``reason``
            ``"harmonic"``, ``"non-harmonic"``, ``"both"``, ``"ambiguous"`` or
            ``"none"``, and why.
        ``frequency``, ``bicoherence``
            The channel's own :math:`f_0`, and the bicoherence at :math:`(f_0, f_0)`.
        ``n_peaks``, ``peaks``
            The significant peaks as :math:`(f_1, f_2)`, strongest first.
        ``peak_multiple``, ``peak_bicoherence``, ``peak_aac``, ``peak_ppc``
            For each peak, :math:`f_2 / f_0`, its height, and the amplitude and
            phase coupling of :math:`f_1` with :math:`f_1 + f_2`.
        ``leakage_peaks``
            Peaks below :math:`f_0 / 2` whose :math:`f_1 + f_2` is a multiple of
            :math:`f_0`: probably spectral leakage of harmonics.
        ``peak_locked``, ``carrier_fmin``, ``carrier_fmax``
            For each peak, whether phase locking may explain it; and the range in Hz
            of a non-harmonic carrier, NaN without one.
    """
    check_probability("alpha", alpha)
    recording = Recording.open(inst, picks, reject_by_annotation)
    try:
        bands = resolve_bands(recording, fundamental, [2], None)
    except NoPeakError as error:
        logger.warning(str(error))
        nothing: Row = {
            "verdict": "none",
            "reason": "no alpha peak; give fundamental",
            "n_peaks": 0,
        }
        rows = dict.fromkeys(np.flatnonzero(~recording.flat).tolist(), nothing)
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
    """Return the table of ``classify_coupling``, given the first two multiples."""
    recording = recording if keep_evoked else recording.induced()
    recording, centre = recording.for_bands(bands), float(np.mean(bands[1]))
    seconds = np.clip(
        recording.typical_span / recording.sfreq,
        _FEWEST_CYCLES / centre,
        _CYCLES / centre,
    )
    recording = recording.at_least(
        seconds, seconds * (_FEWEST_SEGMENTS + 1) / 2, "a verdict"
    )
    cut = ShortSpectra.of(recording, seconds, 0.5, centre / (2 * _CYCLES))
    bins = cut.bins((0, max(_HIGHEST_CARRIER, 6 * centre) + centre))
    rows = {
        row: Evidence(spectra, cut.spacing, cut.bins(bands[1]), bins.start, alpha).row()
        for row, spectra in cut.channels(bins.stop, "Verdicts")
    }
    return _table(recording, rows)


def _table(recording: Recording, rows: Mapping[int, Row]) -> DataFrame:
    from pandas import DataFrame, Index

    table = [rows.get(row, {}) for row in range(len(recording.names))]
    return DataFrame(
        table, Index(recording.names, name="channel"), list(Row.__annotations__)
    )
