"""Find a person's own fundamental."""

from __future__ import annotations

from .._recording.recording import Recording
from .._utils.checks import check_band
from .._utils.messages import Verbose, logged
from .._utils.types import Inst, Picks
from ._parents import describe_parent, strongest_rhythm


@logged
def find_fundamental(
    inst: Inst,
    fmin: float = 7.0,
    fmax: float = 14.0,
    *,
    picks: Picks = None,
    reject_by_annotation: bool = True,
    verbose: Verbose = None,
) -> tuple[float, float]:
    """Return the band of the strongest spectral peak above the 1/f background.

    Parameters
    ----------
    inst : Raw | Epochs | SourceEstimate | list
        The data.
    fmin, fmax : float
        Where the peak may lie, in Hz. The band itself can reach beyond them.
    picks : str | array-like | None
        The channels, by default the good data channels.
    reject_by_annotation : bool
        Whether to leave out spans annotated as bad.
    verbose : bool | str | int | None
        MNE's log level for this call.

    Returns
    -------
    tuple of float
        ``(fmin, fmax)`` in Hz, centred on the peak. The width is the peak's at half
        its height in decibels, kept between 20% and 50% of its frequency.

    Raises
    ------
    ValueError
        If no peak stands 1.5 times above the background and beyond what chance
        gives in data of this length. Or if the peak is phase-locked to a lower one, as
        its harmonic; the message names that, and ``fundamental="auto"`` takes it.

    Notes
    -----
    The spectra of the channels are each scaled to their median and then averaged,
    so units do not matter. If the average has no peak, single channels are searched,
    against a stricter threshold.
    """
    search = check_band("(fmin, fmax)", (fmin, fmax))
    recording = Recording.open(inst, picks, reject_by_annotation)
    peak, parent = strongest_rhythm(recording, search)
    if parent:
        raise ValueError(
            f"{describe_parent(peak, parent)} Give that as the fundamental."
        )
    recording.warn_flat("They are left out")
    return peak.band
