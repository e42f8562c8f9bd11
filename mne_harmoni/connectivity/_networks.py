"""m:n coupling between channels, before and after harmonic correction."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np
from mne import SourceSpaces

from .._data.bands import Bands, Fundamental
from .._data.containers import refilled, spectral_container
from .._data.recording import Recording
from .._head.label_filters import Reduction
from .._utils.checks import check_option
from .._utils.messages import Verbose, logged
from .._utils.types import Indices, Inst, LabelSpec, Operator, Picks
from ..sources._fitted import CorrectionSpec
from ..sources._request import Request, harmonic_of
from ..sources._samples import seconds_needed
from ._corrections import fit_correction
from ._measurement import Measurement
from ._pairs import wanted_pairs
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
    correction: CorrectionSpec = None,
    bands: Bands = None,
    labels: LabelSpec = None,
    inverse: Operator | None = None,
    src: SourceSpaces | None = None,
    inverse_method: str = "eLORETA",
    lambda2: float = 0.05,
    mode: str = "pca_flip",
    indices: Indices = None,
    average: bool = True,
    tmin: float | None = None,
    tmax: float | None = None,
    picks: Picks = None,
    reject_by_annotation: bool = True,
    verbose: Verbose = None,
) -> SpectralConnectivity | EpochSpectralConnectivity:
    r"""Measure phase coupling between two multiples of a fundamental.

    This gives one network, for any ratio and measure. For the networks of a rhythm and
    its harmonic, each before and after the correction, use :func:`harmonic_networks`.

    With the seed's analytic signal :math:`x`, the target's :math:`y`,
    :math:`m:n` in lowest terms and :math:`x^{[k]} = |x| e^{ik \arg x}`, coherency is

    .. math:: \frac{\langle x^{[n]} \overline{y^{[m]}} \rangle}
              {\sqrt{\langle |x|^2 \rangle \langle |y|^2 \rangle}}.

    Parameters
    ----------
    %(inst)s
    %(model_fundamental)s
    ratio : tuple of int
        Seeds (rows) are taken at ``ratio[0]`` times the fundamental and targets
        (columns) at ``ratio[1]`` times. For alpha, (1, 1) is the alpha network,
        (2, 2) the beta network and (1, 2) alpha against beta.
    method : "coh" | "cohy" | "imcoh" | "abs_imcoh" | "plv"
        The modulus of coherency (0 to 1), coherency itself, its imaginary part
        (-1 to 1, positive when the seed leads), the size of that, or the modulus with
        all amplitudes set to 1.
    correction : HarmonicSources | "spatial" | "harmoni" | "strict" | None
        How harmonics are first removed from every band above the fundamental; by
        default the data are measured as they are. A fitted model removes those of its
        sources (see :ref:`one_model`), and ``"spatial"`` first fits one on ``inst``.
        ``"harmoni"`` removes each channel's own harmonic, and ``"strict"`` also allows
        for noise in its fundamental. Both leave most false coupling once a channel
        holds two rhythms, as in EEG and MEG.
    bands : dict | None
        The bands in Hz by multiple, such as ``{2: (16, 24)}``. With None, a band is the
        model's, or is centred on the multiple of the fundamental's centre and as wide
        as the fundamental.
    %(head)s
    indices : tuple of array-like | None
        The pairs to measure, as ``(seeds, targets)``. Give names, or positions among
        the labels or among all channels of ``inst``. None gives all pairs.
    average : bool
        Whether to pool all data into one network. False gives a network for each epoch
        or item of a list. These share one correction, but a Raw that is long enough is
        measured as it would be alone.
    %(window)s
    %(picks_reject_verbose)s

    Returns
    -------
    SpectralConnectivity | EpochSpectralConnectivity
        The network, at one frequency: the target band's centre.
        ``get_data("dense")[..., 0]`` is the full matrix, whose diagonal is the local
        coupling. Pairs with a flat channel are NaN. ``attrs`` holds the settings; see
        :ref:`formats`.

    See Also
    --------
    harmonic_networks : The within-band and cross-band networks in one call.
    coupling_over_time : The same measure at each time within epochs.
    mne_harmoni.stats.edge_significance : Test the edges against chance.

    Examples
    --------
    Each channel's harmonic shows as local 1:2 coupling, which the correction removes.

    >>> import mne_harmoni as mh
    >>> raw = mh.simulation.simulate_pair(random_state=0).raw
    >>> before = mh.mn_connectivity(raw, (8, 12), verbose=False)
    >>> after = mh.mn_connectivity(raw, (8, 12), correction="harmoni", verbose=False)
    >>> [bool(con.get_data("dense")[0, 0, 0] > 0.1) for con in (before, after)]
    [True, False]
    """
    check_option("method", method, METHODS)
    head = Reduction(labels, inverse, src, inverse_method, lambda2, mode)
    request = Request(
        inst, fundamental, ratio, bands, correction, head, picks, reject_by_annotation
    )
    network = Network(request.ratio, method, request.method)
    return measure(request, {"con": network}, indices, average, tmin, tmax)[0]["con"]


@logged
def harmonic_networks(
    inst: Inst,
    fundamental: Fundamental = "auto",
    n: int | None = None,
    *,
    correction: CorrectionSpec = "spatial",
    bands: Bands = None,
    labels: LabelSpec = None,
    inverse: Operator | None = None,
    src: SourceSpaces | None = None,
    inverse_method: str = "eLORETA",
    lambda2: float = 0.05,
    mode: str = "pca_flip",
    indices: Indices = None,
    average: bool = True,
    tmin: float | None = None,
    tmax: float | None = None,
    picks: Picks = None,
    reject_by_annotation: bool = True,
    verbose: Verbose = None,
) -> dict[str, SpectralConnectivity]:
    """Measure the networks of a rhythm and its harmonic, before and after correction.

    For a single network, or another ratio or measure, use :func:`mn_connectivity`.

    Within a band the measure is the absolute imaginary coherence, which ignores
    zero-lag mixing. Across bands it is the 1:n coherence. Both run from 0 to 1;
    see :func:`mn_connectivity` for the formula.

    Parameters
    ----------
    inst : Raw | Epochs | SourceEstimate | list
        The data. For networks of labels, give the sensors with ``labels`` and
        ``inverse``: sources are unmixed best there.
    %(model_fundamental)s
    %(harmonic)s
    correction : HarmonicSources | "spatial" | "harmoni" | "strict" | None
        How the harmonics are removed, as in :func:`mn_connectivity`. None leaves out
        the corrected networks.
    bands : dict | None
        The harmonic's band in Hz by its multiple, such as ``{2: (16, 24)}``. None
        chooses it as :func:`mn_connectivity` does.
    %(head)s
    indices : tuple of array-like | None
        The pairs to measure, as ``(seeds, targets)``; see :func:`mn_connectivity`. None
        gives all pairs.
    average : bool
        Whether to pool all data. False gives networks for each epoch or item of a list.
    %(window)s
    %(picks_reject_verbose)s

    Returns
    -------
    dict of SpectralConnectivity
        ``"fundamental"`` (1:1), ``"harmonic"`` (n:n), ``"cross"`` (1:n, the
        fundamental in rows), ``"harmonic_corrected"`` and ``"cross_corrected"``.
        Pairs with a flat channel are NaN.

    See Also
    --------
    mn_connectivity : One network, for any ratio and measure.
    analyze : These networks with their tests, the sources and a verdict.
    classify_edges : List the edges that the correction removed and retained.

    %(Idaji_Nolte)s

    %(examples)s
    >>> networks = mh.harmonic_networks(raw)
    >>> before, after = (networks[k].get_data() for k in ("cross", "cross_corrected"))
    >>> bool(after.mean() < before.mean() / 2)
    True
    """
    n = harmonic_of(n, correction)
    head = Reduction(labels, inverse, src, inverse_method, lambda2, mode)
    request = Request(
        inst, fundamental, (1, n), bands, correction, head, picks, reject_by_annotation
    )
    networks = network_set(n, request.method)
    return measure(request, networks, indices, average, tmin, tmax)[0]


def network_set(n: int, correction: str | None) -> dict[str, Network]:
    """Return the networks that :func:`harmonic_networks` measures, by key."""
    networks = {
        "fundamental": Network((1, 1), "abs_imcoh"),
        "harmonic": Network((n, n), "abs_imcoh"),
        "cross": Network((1, n), "coh"),
    }
    if correction:
        networks["harmonic_corrected"] = Network((n, n), "abs_imcoh", correction)
        networks["cross_corrected"] = Network((1, n), "coh", correction)
    return networks


def measure(
    request: Request,
    networks: Mapping[str, Network],
    indices: Indices,
    average: bool,
    tmin: float | None,
    tmax: float | None,
) -> tuple[dict[str, SpectralConnectivity], Measurement]:
    """Measure networks; return their containers by key, and the measurement."""
    n_results = len(networks) * (1 if average else len(request.sensors.readers))
    wanted = wanted_pairs(request.names, request.indexed_names, indices, n_results)
    bands = request.bands
    runs = range(len(request.sensors.readers))

    def measurement_of(run: int | None, pooled: bool) -> Measurement:
        nodes = request.nodes(tmin, tmax, pooled, run)
        correction = fit_correction(request.method, nodes, bands)
        return Measurement.of(nodes, bands, [*networks.values()], correction, pooled)

    measurement = measurement_of(None, average)
    if average:
        results = measurement.pooled(wanted.pairs)
    elif _has_long_runs(measurement):
        # Each run gets its own correction, since the harmonics' size differs by run.
        by_run = [measurement_of(run, True).pooled(wanted.pairs) for run in runs]
        tables = np.array(
            [[values for values, _ in run_results] for run_results in by_run]
        )
        results = [(table, {}) for table in tables.swapaxes(0, 1)]
    else:
        results = [(table, {}) for table in measurement.by_epoch(wanted.pairs)]
    attrs = _attributes(measurement.recording, average)
    first = measurement.networks[0]
    template = spectral_container(
        results[0][0], wanted.names, first, bands, wanted.indices, **attrs
    )
    containers = {
        key: refilled(template, table, networks[key], bands, **floors)
        for key, (table, floors) in zip(networks, results, strict=True)
    }
    return containers, measurement


def _has_long_runs(measurement: Measurement) -> bool:
    """Tell whether every Raw is long enough to fit the correction's sources alone."""
    recording = measurement.recording
    sources = measurement.correction.sources.values()
    if recording.kind != "raw" or not sources:
        return False
    min_seconds = seconds_needed(measurement.bank.fundamental, max(map(len, sources)))
    lengths = np.zeros(len(recording.readers))
    for span in recording.spans:
        lengths[span.reader] += len(span.measured)
    return bool(lengths.min() >= min_seconds * recording.sfreq)


def _attributes(recording: Recording, average: bool) -> dict[str, object]:
    """Return the containers' attributes that describe the data: duration and epochs."""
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
