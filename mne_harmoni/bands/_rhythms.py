"""Every rhythm of a recording, and which are harmonics of others."""

from __future__ import annotations

from itertools import pairwise
from typing import TYPE_CHECKING

import numpy as np

from .._recording.recording import Recording
from .._signal.spectra import Spectrum
from .._utils.checks import check_band
from .._utils.messages import Verbose, logged
from .._utils.types import Attrs, Band, Inst, Picks
from ._background import fit_background
from ._parents import parent_of
from ._peaks import ALPHA_RANGE, Peak, find_peaks_in

if TYPE_CHECKING:
    from pandas import DataFrame

_COLUMNS = [
    "frequency",
    "fmin",
    "fmax",
    "height",
    "channels",
    "harmonic_of",
    "multiple",
    "locking",
]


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
    """Return every spectral peak, and the rhythm of which it is a harmonic.

    Peaks are found as by :func:`find_fundamental`, octave by octave, in the channels'
    mean and in each channel. A peak is a harmonic if it is phase-locked to a lower
    one; lying at a multiple is not enough.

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
        they are NaN. :func:`~mne_harmoni.viz.plot_rhythms` draws it.
    """
    search = check_band("(fmin, fmax)", (fmin, fmax))
    recording = Recording.open(inst, picks, reject_by_annotation)
    table = rhythms_of(recording, search)
    recording.warn_flat("They are left out")
    return table


def rhythms_of(recording: Recording, search: Band = (2.0, 45.0)) -> DataFrame:
    """Return the table of ``find_rhythms``."""
    from pandas import DataFrame

    low, high = fmin, fmax = search
    if not recording.passes((low, high)):
        low, high = max(low, recording.passband[0]), min(high, recording.passband[1])
    high = min(high, 0.36 * recording.sfreq)
    if low < high:
        recording = recording.at_least(5 / high, 40 / high, "finding peaks")
        spectrum = recording.spectrum(max(8 / low, 40 / np.sqrt(low * high)))
        low = max(low, 3 * spectrum.resolution)
    if low >= high:
        raise ValueError(
            f"Nothing of {fmin:g}-{fmax:g} Hz can be searched at this sampling rate, "
            "filter and length of epochs."
        )
    octaves = ALPHA_RANGE[0] * 2.0 ** np.arange(-8, 10)
    inner_edges = octaves[(octaves > 1.2 * low) & (octaves < high / 1.2)]
    peaks: list[Peak] = []
    for search in pairwise([low, *inner_edges, high]):
        for peak in find_peaks_in(recording, spectrum, search):
            # Channels can put one peak on both sides of an octave's edge.
            twins = [one for one in peaks if abs(one.centre / peak.centre - 1) < 0.08]
            if all(one.ratios.max() < peak.ratios.max() for one in twins):
                peaks = [one for one in peaks if not any(one is t for t in twins)] + [
                    peak
                ]
    peaks.sort(key=lambda peak: peak.centre)
    rows = []
    for i, peak in enumerate(peaks):
        order = np.argsort(-peak.ratios)[:3]
        names = [
            recording.names[j]
            for j in order
            if peak.ratios[j] ** 2 >= peak.ratios.max()
        ]
        parent = parent_of(recording, peak, peaks[:i])
        lineage = (
            (parent.peak.centre, parent.multiple, parent.locking)
            if parent
            else (np.nan,) * 3
        )
        rows.append(
            (peak.centre, *peak.band, 10 * np.log10(peak.ratios.max()), names, *lineage)
        )
    table = DataFrame(rows, columns=_COLUMNS)
    table.attrs = _mean_spectrum(recording, spectrum, (low, high))
    return table


def _mean_spectrum(recording: Recording, spectrum: Spectrum, around: Band) -> Attrs:
    """Return the channels' mean spectrum and its background in dB, for the figure."""
    shown = (spectrum.freqs >= around[0] / 1.3) & (spectrum.freqs <= 1.1 * around[1])
    power = spectrum.power[~recording.flat]
    power = np.mean(power / np.median(power[:, shown], axis=1)[:, None], axis=0)[None]
    middle = np.sqrt(around[0] * around[1])
    floor = fit_background(
        recording,
        spectrum,
        power,
        (min(2.5 * around[0], middle), max(around[1] / 2.5, middle)),
        [],
    )
    levels = 10 * np.log10(np.maximum(np.vstack([power, floor])[:, shown], 1e-30))
    return {
        "freqs": spectrum.freqs[shown].tolist(),
        "power": levels[0].tolist(),
        "background": levels[1].tolist(),
    }
