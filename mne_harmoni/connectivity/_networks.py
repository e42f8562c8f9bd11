"""m:n coupling between channels, before and after harmonic correction."""

from collections.abc import Mapping
from typing import Any

from .._mne.bands import Bands, Fundamental, resolve_bands
from .._mne.checks import check_option, check_ratio, check_whole
from .._mne.containers import spectral_container
from .._mne.messages import Verbose, logged
from .._mne.networks import resolve_pairs
from .._mne.recording import Recording
from .._mne.segments import Inst
from .._signal.coupling import METHODS, Network
from ._corrections import CORRECTIONS, fit_correction
from ._measure import measure


@logged
def mn_connectivity(
    inst: Inst,
    fundamental: Fundamental,
    ratio: tuple[int, int] = (1, 2),
    *,
    method: str = "coh",
    correction: str | None = None,
    bands: Bands = None,
    indices: Any = None,
    average: bool = True,
    picks: Any = None,
    reject_by_annotation: bool = True,
    verbose: Verbose = None,
) -> Any:
    r"""Measure phase coupling between two multiples of a fundamental.

    With the seed's analytic signal :math:`x`, the target's :math:`y`,
    :math:`m:n` in lowest terms and :math:`x^{[k]} = |x| e^{ik \arg x}`, coherency is

    .. math:: \frac{\langle x^{[n]} \overline{y^{[m]}} \rangle}
              {\sqrt{\langle |x|^2 \rangle \langle |y|^2 \rangle}}.

    Parameters
    ----------
    inst : Raw | Epochs | SourceEstimate | list
        The data.
    fundamental : tuple of float | "auto"
        ``(fmin, fmax)`` in Hz, or ``"auto"`` for :func:`find_fundamental`.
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
    picks : str | array-like | None
        The channels, by default the good data channels.
    reject_by_annotation : bool
        Whether to leave out spans annotated as bad.
    verbose : bool | str | int | None
        MNE's log level for this call.

    Returns
    -------
    SpectralConnectivity | EpochSpectralConnectivity
        One frequency, the target band's centre. ``get_data("dense")[..., 0]`` is
        the full matrix, whose diagonal is the local coupling. Pairs with a flat
        channel are NaN. ``attrs`` holds the settings; see :ref:`formats`.
    """
    check_option("method", method, METHODS)
    check_option("correction", correction, (None, *CORRECTIONS))
    network = {"con": Network(check_ratio(ratio), method, correction)}
    recording = Recording.open(inst, picks, reject_by_annotation)
    return _connect(recording, fundamental, bands, network, indices, average)["con"]


@logged
def harmonic_networks(
    inst: Inst,
    fundamental: Fundamental = "auto",
    n: int = 2,
    *,
    correction: str | None = "harmoni",
    bands: Bands = None,
    indices: Any = None,
    average: bool = True,
    picks: Any = None,
    reject_by_annotation: bool = True,
    verbose: Verbose = None,
) -> dict[str, Any]:
    """Measure the networks of a rhythm and its harmonic band, before and after.

    Within a band the measure is the absolute imaginary coherence, which ignores
    zero-lag mixing. Across bands it is the 1:n coherence. Both run from 0 to 1;
    see :func:`mn_connectivity` for the formula.

    Parameters
    ----------
    inst : Raw | Epochs | SourceEstimate | list
        The data, often from :func:`label_time_courses`.
    fundamental : tuple of float | "auto"
        ``(fmin, fmax)`` in Hz, or ``"auto"`` for :func:`find_fundamental`.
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
    picks : str | array-like | None
        The channels, by default the good data channels.
    reject_by_annotation : bool
        Whether to leave out spans annotated as bad.
    verbose : bool | str | int | None
        MNE's log level for this call.

    Returns
    -------
    dict of SpectralConnectivity
        ``"fundamental"`` (1:1), ``"harmonic"`` (n:n), ``"cross"`` (1:n, the
        fundamental in rows), ``"harmonic_corrected"`` and ``"cross_corrected"``.
        Pairs with a flat channel are NaN.
    """
    n = check_whole("n", n, 2)
    check_option("correction", correction, (None, *CORRECTIONS))
    networks = {
        "fundamental": Network((1, 1), "abs_imcoh"),
        "harmonic": Network((n, n), "abs_imcoh"),
        "cross": Network((1, n), "coh"),
    }
    if correction:
        networks["harmonic_corrected"] = Network((n, n), "abs_imcoh", correction)
        networks["cross_corrected"] = Network((1, n), "coh", correction)
    recording = Recording.open(inst, picks, reject_by_annotation)
    return _connect(recording, fundamental, bands, networks, indices, average)


def _connect(
    recording: Recording,
    fundamental: Fundamental,
    bands: Bands,
    networks: Mapping[str, Network],
    indices: Any,
    average: bool,
) -> dict[str, Any]:
    n_results = len(networks) * (1 if average else len(recording.segments))
    pairs, names, indices = resolve_pairs(recording, indices, n_results)
    used = set().union(*(network.bands for network in networks.values()))
    bands = resolve_bands(recording, fundamental, used, bands)
    recording = recording.for_bands({k: bands[k] for k in sorted(used)})
    name = max(network.correction or "" for network in networks.values())
    correction = fit_correction(name, recording, bands)
    values = measure(
        recording, bands, list(networks.values()), pairs, correction, average
    )

    attrs: dict[str, Any] = {"duration": recording.duration}
    if average:
        attrs["n_epochs_used"] = len({span.segment for span in recording.spans})
    elif recording.kind == "epochs" and not recording.many:
        epochs = recording.items[0]
        codes = epochs.events[:, 2]
        attrs["events"] = epochs.events.copy()
        attrs["event_id"] = {k: v for k, v in epochs.event_id.items() if v in codes}
        attrs["metadata"] = epochs.metadata
    return {
        key: spectral_container(table, names, network, bands, indices, **attrs)
        for (key, network), table in zip(networks.items(), values, strict=True)
    }
