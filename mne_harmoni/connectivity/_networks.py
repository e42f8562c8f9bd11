"""m:n coupling between channels, before and after harmonic correction."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

from .._data.bands import Bands, Fundamental, choose_bands
from .._data.containers import refilled, spectral_container
from .._data.recording import Recording
from .._data.views import in_window
from .._utils.checks import check_option, check_ratio, check_whole
from .._utils.messages import Verbose, logged
from .._utils.types import Band, Indices, Inst, Picks
from ._corrections import CORRECTIONS, Correction, fit_correction
from ._measurement import Measurement
from ._pairs import Wanted
from ._sums import METHODS, Network

if TYPE_CHECKING:
    from mne_connectivity import EpochSpectralConnectivity, SpectralConnectivity


@logged
def mn_connectivity(
    inst: Inst,
    fundamental: Fundamental = "auto",
    ratio: tuple[int, int] = (1, 2),
    *,
    method: str = "coh",
    correction: str | None = None,
    bands: Bands = None,
    indices: Indices = None,
    average: bool = True,
    tmin: float | None = None,
    tmax: float | None = None,
    picks: Picks = None,
    reject_by_annotation: bool = True,
    verbose: Verbose = None,
) -> SpectralConnectivity | EpochSpectralConnectivity:
    r"""Measure phase coupling between two multiples of a fundamental.

    With the seed's analytic signal :math:`x`, the target's :math:`y`,
    :math:`m:n` in lowest terms and :math:`x^{[k]} = |x| e^{ik \arg x}`, coherency is

    .. math:: \frac{\langle x^{[n]} \overline{y^{[m]}} \rangle}
              {\sqrt{\langle |x|^2 \rangle \langle |y|^2 \rangle}}.

    Parameters
    ----------
    %(inst)s
    %(fundamental)s
    ratio : tuple of int
        Seeds (rows) are taken at ``ratio[0]`` times the fundamental and targets
        (columns) at ``ratio[1]`` times. For alpha, (1, 1) is the alpha network,
        (2, 2) the beta network and (1, 2) alpha against beta.
    method : "coh" | "cohy" | "imcoh" | "plv"
        The modulus of coherency (0 to 1), coherency itself, its imaginary part
        (-1 to 1, positive when the seed leads), or the modulus with all amplitudes
        set to 1.
    correction : None | "spatial" | "harmoni" | "strict"
        How harmonics are first removed from every band above the fundamental.
        ``"spatial"`` unmixes their sources, as :class:`HarmonicSources` does; use it
        wherever signals mix, as in EEG and MEG. ``"harmoni"`` removes each channel's
        own harmonic, and ``"strict"`` also allows for noise in its fundamental. Both
        leave most false coupling once a channel holds two rhythms.
    bands : dict | None
        Bands by multiple, such as ``{2: (16, 24)}``. By default a band is centred
        on the multiple of the fundamental's centre and is as wide as the fundamental.
    indices : tuple of array-like | None
        ``(seeds, targets)``, as names or as positions among all channels of
        ``inst``. None gives all pairs of the picked channels.
    average : bool
        False gives a network for each epoch or item of a list. The correction is
        still fitted on all of them together.
    %(window)s
    %(picks_reject_verbose)s

    Returns
    -------
    SpectralConnectivity | EpochSpectralConnectivity
        One frequency, the target band's centre. ``get_data("dense")[..., 0]`` is
        the full matrix, whose diagonal is the local coupling. Pairs with a flat
        channel are NaN. ``attrs`` holds the settings; see :ref:`formats`.
    """
    check_option("method", method, METHODS)
    check_option("correction", correction, (None, *CORRECTIONS))
    network = Network(check_ratio(ratio), method, correction)
    recording = Recording.open(inst, picks, reject_by_annotation)
    recording = in_window(recording, tmin, tmax, once=average)
    nodes = Wanted.of(recording, indices, 1, average)
    recording, bands = choose_bands(recording, fundamental, network.bands, bands)
    fitted = fit_correction(correction, recording, bands)
    return connect(recording, bands, {"con": network}, fitted, nodes)["con"]


@logged
def harmonic_networks(
    inst: Inst,
    fundamental: Fundamental = "auto",
    n: int = 2,
    *,
    correction: str | None = "harmoni",
    bands: Bands = None,
    indices: Indices = None,
    average: bool = True,
    tmin: float | None = None,
    tmax: float | None = None,
    picks: Picks = None,
    reject_by_annotation: bool = True,
    verbose: Verbose = None,
) -> dict[str, SpectralConnectivity]:
    """Measure the networks of a rhythm and its harmonic band, before and after.

    Within a band the measure is the absolute imaginary coherence, which ignores
    zero-lag mixing. Across bands it is the 1:n coherence. Both run from 0 to 1;
    see :func:`mn_connectivity` for the formula.

    Parameters
    ----------
    inst : Raw | Epochs | SourceEstimate | list
        The data, often from :func:`label_time_courses`.
    %(fundamental)s
    n : int
        The multiple of the fundamental, 2 or more.
    correction : "harmoni" | "spatial" | "strict" | None
        As in :func:`mn_connectivity`. None leaves out the corrected networks.
    bands : dict | None
        The harmonic band, such as ``{2: (16, 24)}``.
    indices : tuple of array-like | None
        ``(seeds, targets)``, as in :func:`mn_connectivity`.
    average : bool
        False gives networks for each epoch or item of a list.
    %(window)s
    %(picks_reject_verbose)s

    Returns
    -------
    dict of SpectralConnectivity
        ``"fundamental"`` (1:1), ``"harmonic"`` (n:n), ``"cross"`` (1:n, the
        fundamental in rows), ``"harmonic_corrected"`` and ``"cross_corrected"``.
        Pairs with a flat channel are NaN.

    %(Idaji_Nolte)s

    %(examples)s
    >>> networks = mh.harmonic_networks(raw, correction="spatial")
    >>> before, after = (networks[k].get_data() for k in ("cross", "cross_corrected"))
    >>> bool(after.mean() < before.mean() / 2)
    True
    """
    n = check_whole("n", n, 2)
    check_option("correction", correction, (None, *CORRECTIONS))
    networks = network_set(n, correction)
    recording = Recording.open(inst, picks, reject_by_annotation)
    recording = in_window(recording, tmin, tmax, once=average)
    nodes = Wanted.of(recording, indices, len(networks), average)
    recording, bands = choose_bands(recording, fundamental, {1, n}, bands)
    fitted = fit_correction(correction, recording, bands)
    return connect(recording, bands, networks, fitted, nodes)


def network_set(n: int, correction: str | None) -> dict[str, Network]:
    """Return what :func:`harmonic_networks` measures."""
    networks = {
        "fundamental": Network((1, 1), "abs_imcoh"),
        "harmonic": Network((n, n), "abs_imcoh"),
        "cross": Network((1, n), "coh"),
    }
    if correction:
        networks["harmonic_corrected"] = Network((n, n), "abs_imcoh", correction)
        networks["cross_corrected"] = Network((1, n), "coh", correction)
    return networks


def connect(
    recording: Recording,
    bands: Mapping[int, Band],
    networks: Mapping[str, Network],
    correction: Correction,
    nodes: Wanted,
) -> dict[str, SpectralConnectivity]:
    """Filter, sum, and wrap each network in its container."""
    job = Measurement.of(
        recording, bands, [*networks.values()], correction, nodes.average
    )
    if nodes.average:
        results = job.pooled(nodes.pairs)
    else:
        results = [(table, {}) for table in job.by_epoch(nodes.pairs)]
    attrs, first = _attributes(recording, nodes.average), job.networks[0]
    blank = spectral_container(
        results[0][0], nodes.names, first, bands, nodes.indices, **attrs
    )
    return {
        key: refilled(blank, table, networks[key], bands, **floors)
        for key, (table, floors) in zip(networks, results, strict=True)
    }


def _attributes(recording: Recording, average: bool) -> dict[str, object]:
    attrs: dict[str, object] = {"duration": recording.duration}
    if average:
        attrs["n_epochs_used"] = len({span.reader for span in recording.spans})
    elif recording.kind == "epochs" and not recording.many:
        epochs = recording.items[0]
        codes = epochs.events[:, 2]
        attrs["events"] = epochs.events.copy()
        attrs["event_id"] = {k: v for k, v in epochs.event_id.items() if v in codes}
        attrs["metadata"] = epochs.metadata
    return attrs
