"""Which edges of one recording are beyond chance, and what a correction explains."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from mne import SourceSpaces
from scipy import sparse, special

from .._data.bands import Bands, Fundamental
from .._data.graph import as_graph
from .._head.label_filters import Reduction
from .._signal.blocks import RADIUS, p_values, variance
from .._utils.checks import as_generator, check_option, check_probability, check_whole
from .._utils.errors import InputError
from .._utils.messages import Verbose, logged, progress
from .._utils.types import (
    Array,
    Inst,
    LabelSpec,
    Operator,
    Picks,
    Seed,
    SpectralConnectivity,
)
from ..connectivity._corrections import Correction
from ..connectivity._measurement import Measurement
from ..connectivity._networks import measure
from ..connectivity._noise_floor import Ends
from ..connectivity._pairs import Pairs
from ..connectivity._sums import Network
from ..sources._fitted import CorrectionSpec, require_all_sources
from ..sources._request import Request
from ._terms import UntestableError
from ._tests import EdgeTest

#: The fewest independent samples (duration times bandwidth) that a test needs.
_LEAST_DATA = 16


@dataclass(frozen=True, repr=False)
class EdgeSignificance(EdgeTest):
    """The result of :func:`edge_significance`.

    Network figures and edge tables take it in place of a network, and then show only
    what is beyond chance.

    Parameters
    ----------
    con : SpectralConnectivity
        The network.
    pvalues : array, shape (n_nodes, n_nodes)
        The p-values, corrected for the whole network. NaN for flat channels, and on the
        diagonal of a within-band or a corrected 1:n network.
    significant : array of bool, shape (n_nodes, n_nodes)
        Where the p-value is at most ``alpha``.
    threshold : float
        The absolute value that an edge must exceed to be significant. After the spatial
        correction it must do so by more than the correction's own error, and the source
        model must show a partner.
    null : array, shape (n_surrogates,)
        The strongest edge of each draw from the null distribution.
    upper_bound : array, shape (n_nodes, n_nodes) | None
        For each edge, a size that its genuine coupling stays under with a confidence
        of 95%, whatever ``alpha`` is. It counts what the correction may have taken.
        The largest is such a bound on the whole network. NaN where the p-value is,
        and None in results of earlier releases. See :ref:`bound` for what it cannot
        cover.
    conservative : array, shape (n_nodes, n_nodes) | None
        The conservatively corrected sizes that the bound rests on: all is put back that
        the correction may have taken wrongly. None in results of releases before 0.5.
    explained : tuple of float | None
        After the spatial correction of a 1:n coherence: the share of the coupling that
        harmonics explain, and its 95% limits; see :ref:`explained`.

    See Also
    --------
    edge_significance : The function that returns this result.
    """

    con: SpectralConnectivity
    pvalues: Array
    significant: Array
    threshold: float
    null: Array
    upper_bound: Array | None = None
    conservative: Array | None = None
    explained: tuple[float, float, float] | None = None

    def _matrices(self) -> tuple[list[str], dict[str, Array | None]]:
        graph = as_graph(self.con)
        return graph.names, {"size": graph.strength, "upper_bound": self.upper_bound}


@logged
def edge_significance(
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
    n_surrogates: int = 200,
    alpha: float = 0.05,
    random_state: Seed = None,
    tmin: float | None = None,
    tmax: float | None = None,
    picks: Picks = None,
    reject_by_annotation: bool = True,
    verbose: Verbose = None,
) -> EdgeSignificance:
    """Test every edge against its sampling error, with family-wise control.

    This tests the network of one recording. For the edges that several people share,
    use :func:`group_significance`.

    An edge is a sum over blocks of time. A draw from the null distribution turns each
    block's phase at random, which keeps spectra, mixing and shared envelopes. Each edge
    is compared with the strongest edge of every draw, so that without any coupling the
    chance of one or more significant edges is at most ``alpha``. In Epochs with an
    evoked response, the draws keep it. See :ref:`blocks`.

    .. warning:: Chance cannot tell a harmonic from genuine coupling. Without
        a model or ``"spatial"`` as ``correction``, a harmonic-driven edge is as
        significant as a genuine one.

    Parameters
    ----------
    %(inst)s
    %(model_fundamental)s
    ratio : tuple of int
        The multiples of the fundamental at which the seeds and the targets are taken.
        For alpha, (1, 2) is alpha against beta.
    method : "coh" | "imcoh" | "abs_imcoh" | "plv"
        The measure, whose absolute value is tested.
    correction : HarmonicSources | "spatial" | "harmoni" | "strict" | None
        How harmonics are first removed, as in :func:`~mne_harmoni.mn_connectivity`.
        None tests the data as they are. After the spatial correction, no edge of a 1:n
        network has a p-value under that of the model's partners. ``"strict"`` is tested
        against Harmoni's null, which is conservative.
    bands : dict | None
        The bands in Hz by multiple, such as ``{2: (16, 24)}``. None chooses them as
        :func:`~mne_harmoni.mn_connectivity` does.
    %(head)s
    n_surrogates : int
        The number of draws. The smallest p-value is ``1 / (n_surrogates + 1)``.
    alpha : float
        The family-wise error rate.
    %(seed)s
    %(window)s
    %(picks_reject_verbose)s

    Returns
    -------
    EdgeSignificance
        With ``con``, ``pvalues``, ``significant``, ``threshold``, ``null`` and
        ``upper_bound``.

    See Also
    --------
    mne_harmoni.mn_connectivity : Measure the network without a test.
    mne_harmoni.analyze : Test the sources too, and get a verdict.
    group_significance : Test which edges people share.

    Notes
    -----
    Two strictly periodic signals at an exact ratio, such as steady-state responses,
    are locked whether or not they interact, and in a Raw they can come out as
    significant. Cut Epochs at the stimulus to test what lies beyond that.

    Examples
    --------
    The alpha rhythms of the two channels are coupled.

    >>> import mne_harmoni as mh
    >>> raw = mh.simulation.simulate_pair(random_state=0).raw
    >>> test = mh.stats.edge_significance(
    ...     raw, (8, 12), ratio=(1, 1), random_state=0, verbose=False
    ... )
    >>> test.significant.tolist()
    [[False, True], [True, False]]
    """
    check_option("method", method, ("coh", "imcoh", "abs_imcoh", "plv"))
    check_whole("n_surrogates", n_surrogates, 1)
    if check_probability("alpha", alpha) * (n_surrogates + 1) < 1:
        raise InputError(f"alpha={alpha:g} needs more than {n_surrogates} surrogates.")
    head = Reduction(labels, inverse, src, inverse_method, lambda2, mode)
    request = Request(
        inst, fundamental, ratio, bands, correction, head, picks, reject_by_annotation
    )
    network = Network(request.ratio, method, request.method)
    if network.is_regressed:
        require_all_sources(request.model, "This test")
    networks, measurement = measure(request, {"con": network}, None, True, tmin, tmax)
    rng = as_generator(random_state)
    test = significance_of(networks["con"], measurement, n_surrogates, alpha, rng)
    if network.correction == "spatial" and network.is_regressed and method == "coh":
        return replace(test, explained=explained_share(measurement))
    return test


def significance_of(
    con: SpectralConnectivity,
    measurement: Measurement,
    n_surrogates: int,
    alpha: float,
    rng: np.random.Generator,
) -> EdgeSignificance:
    """Test a network that is measured already, and bound its genuine coupling."""
    (network,) = measurement.networks
    observed = np.abs(con.get_data("dense")[..., 0])
    if network.ratio[0] == network.ratio[1] or network.is_regressed:
        np.fill_diagonal(observed, np.nan)
    family = np.isfinite(observed)
    pairs = Pairs.full(len(observed))
    if not family.any():
        raise UntestableError(
            "There is no edge to test; pick more channels that are not flat."
        )
    if network.corrected_bands:
        measurement = measurement.with_coef()
    excerpts = measurement.excerpts()
    coef = measurement.correction.coef
    if excerpts.n_independent < _LEAST_DATA:
        raise UntestableError(
            "Too little clean data for a test: it needs about "
            f"{_LEAST_DATA / excerpts.n_independent:.1f} times as much."
        )
    ends = excerpts.ends(network, pairs, coef)
    ends, evoked = without_evoked(measurement, ends, np.hstack(excerpts.kept))
    tested = np.triu(family) if network.ratio[0] == network.ratio[1] else family
    null = edge_null(ends, evoked, tested.ravel(), n_surrogates, rng)
    threshold = np.r_[0, np.sort(null)][-int(alpha * (n_surrogates + 1))]
    # In 95%, an error stays within this many of its root mean squares.
    radius = 1.96 if ends.real else RADIUS
    residual_bias = np.zeros(observed.shape)
    min_pvalue = 0.0
    limits = measurement.correction.limits.get(max(network.ratio))
    if limits and network.is_regressed:
        min_pvalue = limits.pvalue
        if limits.hidden.any():
            residual_bias = excerpts.misfit(network, coef, limits.hidden)
    pvalues = np.maximum(p_values(observed - radius * residual_bias, null), min_pvalue)

    # See doc/methods.rst, "The upper bound".
    conservative = observed
    if network.corrected_bands:
        conservative = np.abs(measurement.conservative().again(pairs)).reshape(
            observed.shape
        )
    # What is put back has the noise that the correction took.
    floor = excerpts.ends(network, pairs, coef, fitted=False).floor()
    error = np.hypot(floor.reshape(residual_bias.shape), residual_bias)
    bound = np.minimum(np.maximum(observed, conservative) + radius * error, 1)
    return EdgeSignificance(
        con, pvalues, pvalues <= alpha, float(threshold), null, bound, conservative
    )


def edge_null(
    ends: Ends, shared: Array, family: Array, n_draws: int, rng: np.random.Generator
) -> Array:
    """Return the strongest tested edge in each draw of the null, shape (n_draws,).

    ``family`` marks the pairs that are tested. ``shared`` is added to every draw, and
    is the coupling of the evoked response. Both have the shape (n_pairs,).
    """
    draws = ends.blocks.wild_weights(n_draws, rng, ends.real)
    largest = np.zeros(n_draws)
    with progress(len(family), "Null distribution") as bar:
        for batch, errors in ends.errors():
            tested = family[batch]
            drawn = draws @ errors[:, tested] + shared[batch][tested]
            largest = np.maximum(largest, np.abs(drawn).max(axis=1, initial=0))
            bar.update(len(tested))
    return largest


def without_evoked(
    measurement: Measurement, ends: Ends, kept: Array
) -> tuple[Ends, Array]:
    """Return the signals without their evoked response, and that response's edges.

    The evoked response is the mean of each kind of trial, and its edges have the shape
    (n_pairs,). ``kept`` marks which samples of the spans are in ``ends``.
    """
    trials = measurement.recording.trials
    if not trials:
        return ends, np.zeros(len(ends.pairs.seeds), np.float32)
    readers, times, rotations = (values[kept] for values in measurement.grid())
    kinds = np.zeros(len(measurement.recording.readers), int)
    for k, epochs in enumerate(trials):
        kinds[epochs] = k
    # A cell is one time point of one kind of trial.
    _, _, cells, counts = np.unique_all(kinds[readers] * (times.max() + 1) + times)
    weights = (1 / counts[cells]).astype(np.float32)
    averaging = sparse.csr_array((weights, (cells, np.arange(len(cells)))))
    aligned = [end * rotations for end in (ends.seeds, ends.targets)]
    evoked_seeds, evoked_targets = (
        np.ascontiguousarray((averaging @ end.T).T) for end in aligned
    )
    sums = ends.sums(
        [evoked_seeds], [evoked_targets], (counts / len(cells)).astype(np.float32)[None]
    )
    seeds, targets = (
        aligned[0] - evoked_seeds.take(cells, 1),
        aligned[1] - evoked_targets.take(cells, 1),
    )
    induced = replace(ends, seeds=seeds, targets=targets)
    return induced, np.hstack([batch_sums[0] for _, batch_sums in sums])


def explained_share(after: Measurement) -> tuple[float, float, float]:
    """Return the share of the coupling that the correction takes, and its 95% limits.

    The coupling is the sum over edges of the squared coherence less the squared noise
    floor. If there is none before the correction, the share is NaN. The limits are the
    delta method's, with the denominator at its own lower limit (doc/methods.rst, "What
    harmonics explain").
    """
    plain = [network.plain for network in after.networks]
    before = replace(after, networks=plain, correction=Correction())
    after = after.with_coef()
    total, errors, dof = _excess(before)
    remaining, remaining_errors, _ = _excess(after)
    if not total > 0:
        return np.nan, 0.0, 1.0
    ratio = remaining / total
    t = special.stdtrit(dof, 0.975)
    # A sum of squares has an error that grows with it, and its root does not.
    lower_total = max(total - t * np.sqrt(variance(errors)) / 2, 0) ** 2 / total
    half_width = (
        t * np.sqrt(variance(remaining_errors - ratio * errors)) / lower_total
        if lower_total
        else np.inf
    )
    share = float(np.clip(1 - ratio, 0, 1))
    return share, float(max(share - half_width, 0)), float(min(share + half_width, 1))


def _excess(measurement: Measurement) -> tuple[float, Array, float]:
    """Return the coupling beyond chance, and its errors by block.

    The third result is the errors' degrees of freedom.
    """
    (network,) = measurement.networks
    excerpts = measurement.excerpts()
    coef = measurement.correction.coef
    pairs = Pairs.full(len(measurement.recording.names))
    ends = excerpts.ends(network, pairs, coef, fitted=False)
    values = pairs.products(ends.seeds, ends.targets) / ends.seeds.shape[1]
    between = pairs.seeds != pairs.targets
    values *= between
    errors = np.zeros(len(ends.blocks))
    floor = np.zeros(len(values))
    for batch, edge_errors in ends.errors():
        # To first order, an error e changes |c|^2 by 2 Re(e conj(c)).
        errors += 2 * (edge_errors @ values[batch].conj()).real
        floor[batch] = variance(edge_errors)
    del ends  # frees the signals before the next ones are made
    if network.is_regressed:
        floor = excerpts.ends(network, pairs, coef).floor() ** 2
    excess = np.vdot(values, values).real - floor @ between
    return float(excess), errors, excerpts.blocks.n_independent
