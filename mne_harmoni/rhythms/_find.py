"""``find_rhythms``: the table of peaks."""

from __future__ import annotations

from typing import TYPE_CHECKING

from .._recording.recording import Recording
from .._utils.checks import check_band
from .._utils.messages import Verbose, logged
from .._utils.types import Inst, Picks
from ..sources._rhythms import rhythms_of

if TYPE_CHECKING:
    from pandas import DataFrame


@logged
def find_rhythms(
    inst: Inst,
    fmin: float = 2.0,
    fmax: float = 45.0,
    *,
    picks: Picks = None,
    reject_by_annotation: bool = True,
    verbose: Verbose = None,
) -> DataFrame:
    """Return the clear spectral peaks, and the rhythm of which each is a harmonic.

    A peak must be beyond chance in the channels' mean or in one channel. It must also
    make a top of their pooled spectrum, be a harmonic, or be the alpha peak of
    :func:`find_fundamental`. So a broad hump is named once or not at all.

    A peak is a harmonic if it is phase-locked to a lower one, in its strongest channels
    or in a source of :class:`HarmonicSources`; lying at a multiple is not enough. Other
    rhythms may share it: see :func:`harmonic_power`.

    Parameters
    ----------
    inst : Raw | Epochs | SourceEstimate | list
        The data.
    fmin, fmax : float
        Where peaks may lie, in Hz. The range shrinks to what the sampling rate, the
        data's own filter and the length of epochs allow.
    picks : str | array-like | None
        The channels, by default the good data channels.
    reject_by_annotation : bool
        Whether to leave out spans annotated as bad.
    verbose : bool | str | int | None
        MNE's log level for this call.

    Returns
    -------
    pandas.DataFrame
        A row for each peak, by ``frequency``, with its band ``fmin`` to ``fmax``, its
        ``height`` in dB above the background in the strongest channel, and up to
        three such ``channels``. For a harmonic, ``harmonic_of`` is its rhythm's
        frequency, with the ``multiple`` and their coherence, ``locking``; otherwise
        they are NaN. ``artifact`` is ``"heart"`` or ``"line"`` for a peak that pulses
        or is steady in its strongest channel, and so is no rhythm of the brain.
        :func:`~mne_harmoni.viz.plot_rhythms` draws it.
    """
    search = check_band("(fmin, fmax)", (fmin, fmax))
    recording = Recording.open(inst, picks, reject_by_annotation)
    table = rhythms_of(recording, search)
    recording.warn_flat("They are left out")
    return table
