"""``harmonic_power``: of a whole recording, by condition and over time."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

from .._recording.recording import Recording
from .._utils.checks import check_option, check_positive, check_whole
from .._utils.messages import Verbose, logged, muted
from .._utils.threads import one_thread
from .._utils.types import Band, Inst, Picks
from ..bands._choice import (
    Bands,
    Fundamental,
    given_bands,
    harmonic_bands,
    resolve_bands,
)
from ..sources._fit import fit_silently
from ._epochs import Baseline, by_parts, check_baseline, check_epochs
from ._split import Split
from ._table import whole_table

if TYPE_CHECKING:
    from pandas import DataFrame


@logged
def harmonic_power(
    inst: Inst,
    fundamental: Fundamental = "auto",
    n: int = 2,
    *,
    by: str | Sequence[str] = (),
    window: float = 0.5,
    baseline: Baseline = None,
    bands: Bands = None,
    picks: Picks = None,
    reject_by_annotation: bool = True,
    verbose: Verbose = None,
) -> DataFrame:
    """Split the power of a band into background, harmonic and other rhythm.

    The harmonic is what the sources of :class:`HarmonicSources`, and then each
    channel's own fundamental, predict in the band, plus what noise and the
    fundamental's band-pass keep them from predicting. See :ref:`power` for the method.

    Parameters
    ----------
    inst : Raw | Epochs | SourceEstimate | list
        Sensors or label time courses. Spikes and any evoked response are left out.
    fundamental : tuple of float | "auto"
        ``(fmin, fmax)`` in Hz, or ``"auto"`` for :func:`find_fundamental`.
    n : int
        The harmonic, 2 or more.
    by : "condition" | "time" | list of str
        For Epochs: give rows for each event name, for each time, or both. All share
        one model, of which only each source's gain is fitted again.
    window : float
        The seconds around each time that count for it. Times lie half as far apart.
    baseline : tuple of float | str | None
        Add the change from ``(tmin, tmax)`` in seconds, which needs ``"time"`` in
        ``by``, or from the condition of this name, which needs ``"condition"``.
    bands : dict | None
        The band to add up, such as ``{2: (13, 30)}``. It does not bear on the fit, and
        has sharp edges, so that the powers of neighbouring bands add. By default it is
        that of the networks: as wide as the fundamental, with a band-pass's soft edges.
    picks : str | array-like | None
        The channels, by default the good data channels.
    reject_by_annotation : bool
        Whether to leave out spans annotated as bad.
    verbose : bool | str | int | None
        MNE's log level for this call.

    Returns
    -------
    pandas.DataFrame
        Indexed by ``channel``, after any ``condition`` and ``time``. Powers are mean
        squares of the band-passed data, in their units. A flat channel has NaN.

        ``total``
            The sum of the next three.
        ``background``
            What lies under the spectrum's 1/f fit. It does not change with time.
        ``harmonic``, ``predicted``
            The harmonic, and the part of it that a correction can subtract.
        ``other``
            The rest: rhythms of their own, and partners. Chance or a poor fit of the
            background can make it negative; ``total - harmonic`` needs no such fit.
        ``share``, ``share_low``, ``share_high``
            ``harmonic / total``, from 0 to 1, and its approximate 95% interval.
        ``harmonic_change``, ``rest_change``
            With ``baseline``: the change of ``harmonic`` and of ``total - harmonic``,
            each with the ends ``_low`` and ``_high`` of its 95% interval over epochs.

    Raises
    ------
    ValueError
        If duration times bandwidth is under 60, as for 15 s of a 4 Hz band.

    See Also
    --------
    mne_harmoni.viz.plot_harmonic_power, mne_harmoni.viz.plot_power_over_time
    """
    keys = [by] if isinstance(by, str) else list(by)
    for key in keys:
        check_option("by", key, ("condition", "time"))
    n, window = check_whole("n", n, 2), check_positive("window", window)
    recording = Recording.open(inst, picks, reject_by_annotation, load=True)
    if keys:
        check_epochs(recording, keys)
    check_baseline(recording, keys, baseline)
    band = given_bands(bands).get(n)
    chosen = _fitted_bands(recording, fundamental, n, band)
    recording = recording.for_bands(chosen)
    with one_thread():
        model = fit_silently(recording, chosen, n).model
        recording.warn_flat()
        induced = recording.induced().every_epoch() if keys else recording.induced()
        split = Split.of(induced, chosen, model, band=band)
        return by_parts(split, keys, window, baseline) if keys else whole_table(split)


def _fitted_bands(
    recording: Recording, fundamental: Fundamental, n: int, band: Band | None
) -> dict[int, Band]:
    """Return the usual bands, unless the data hold only the one that was given."""
    usual = resolve_bands(recording, fundamental, [n], None)
    if band is None:
        return usual
    with muted():
        recording.for_bands({1: usual[1], n: band})
    if usual[n][1] < recording.sfreq / 2 and recording.passes(usual[n]):
        return usual
    return harmonic_bands(usual[1], [n], {n: band})
