"""Which edges a cohort shares beyond chance."""

from dataclasses import dataclass

import numpy as np
from scipy import special, stats

from .._data.containers import mean_container
from .._data.graph import as_graph
from .._signal.analytic import divide
from .._signal.blocks import ratio_pvalue
from .._utils.checks import as_generator, check_probability, check_whole
from .._utils.docs import documented
from .._utils.errors import InputError
from .._utils.messages import warn
from .._utils.types import Array, Seed, SpectralConnectivity
from ._cohort import Cohort, People, listed
from ._design import averaged
from ._draws import reaching, sign_flips
from ._noise_floor import RESIDUAL_BIAS, residual_power
from ._tests import EdgeTest

#: One recording's normal score is clipped here, so that no single person decides.
_MAX_SCORE = 4.0
_STATISTICS_PER_BATCH = 2**20


@dataclass(frozen=True, repr=False)
class GroupSignificance(EdgeTest):
    """The result of :func:`group_significance`; matrices are NaN where not tested.

    Network figures and edge tables take it in place of a network, and then show only
    the shared edges.

    Parameters
    ----------
    con : SpectralConnectivity
        Each edge's root mean square over people, less what chance adds to it.
    names : list of str
        The names of the nodes.
    t : array, shape (n_nodes, n_nodes)
        The mean of the people's scores over its standard error.
    pvalues : array, shape (n_nodes, n_nodes)
        One-sided, and corrected for the whole network.
    significant : array of bool, shape (n_nodes, n_nodes)
        Where the p-value is at most ``alpha``.
    upper_bound : array, shape (n_nodes, n_nodes)
        A size that the root mean square of each edge's genuine coupling stays under,
        with a confidence of 95%. It counts what the correction may have taken: all of
        it, unless the people are given by their analyses or by results of
        :func:`edge_significance`. See :ref:`bound` for what it cannot cover.

    See Also
    --------
    group_significance : The function that returns this result.
    """

    con: SpectralConnectivity
    names: list[str]
    t: Array
    pvalues: Array
    significant: Array
    upper_bound: Array

    def _matrices(self) -> tuple[list[str], dict[str, Array | None]]:
        size = as_graph(self.con).strength
        return self.names, {"size": size, "t": self.t, "upper_bound": self.upper_bound}


@documented
def group_significance(
    networks: People,
    *,
    key: str = "cross_corrected",
    residual_bias: float = RESIDUAL_BIAS,
    alpha: float = 0.05,
    n_permutations: int = 1000,
    random_state: Seed = 0,
) -> GroupSignificance:
    """Find the edges that people share, though no one of them need show it.

    Each person's edge gets a normal score against its own noise floor. The mean
    score is tested by sign-flip permutation, with family-wise control. A coupling in
    a few people, however strong, is not shared. For a single recording, use
    :func:`edge_significance`.

    .. warning:: Shared harmonics are shared edges too. Use networks with
        ``correction="spatial"`` wherever signals mix. So are evoked responses; see
        ``Epochs.subtract_evoked``.

    Parameters
    ----------
    networks : list
        An entry for each person: a network, the dict of
        :func:`~mne_harmoni.harmonic_networks`, a
        :class:`~mne_harmoni.HarmonicAnalysis` or an :class:`EdgeSignificance`. Put a
        person's several recordings into a list, so that they count once. Nodes are
        matched by name. Significance at 0.05 takes five people.
    key : str
        The network to take from a dict or an analysis.
    residual_bias : float
        No correction is exact, and over many people its residual bias adds up. An edge
        must therefore exceed its noise floor and that bias. The spatial correction
        estimates it for each person, up to this share of the power that it took from
        the edge. Other networks are given all of that share. 0 tests against the noise
        floor alone.
    alpha : float
        The family-wise error rate.
    n_permutations : int
        The number of sign flips.
    %(seed)s

    Returns
    -------
    GroupSignificance
        With ``con``, ``t``, ``pvalues``, ``significant`` and ``upper_bound``.

    See Also
    --------
    edge_significance : Test the edges of one recording.
    compare_groups : Test which edges differ between two groups.

    Examples
    --------
    In all six people, the alpha of ``z1`` is coupled to a beta rhythm in ``z2``.

    >>> import mne_harmoni as mh
    >>> raws = [mh.simulation.simulate_pair(4, random_state=k).raw for k in range(6)]
    >>> networks = [
    ...     mh.mn_connectivity(raw, (8, 12), correction="harmoni", verbose=False)
    ...     for raw in raws
    ... ]
    >>> mh.stats.group_significance(networks).significant.tolist()
    [[False, True], [False, False]]
    """
    check_probability("alpha", alpha)
    if residual_bias != 0:
        check_probability("residual_bias", residual_bias)
    cohort = Cohort.of({"networks": listed(networks, "networks")}, key, None)
    floors = _levels(cohort)
    values = cohort.values
    graphs = cohort.graphs
    bias = cohort.table([residual_power(graph, residual_bias) for graph in graphs])
    chance_scores, scores = (
        _scores(divide(values**2, power), cohort)
        for power in (floors**2, floors**2 + bias)
    )
    max_draws = check_whole("n_permutations", n_permutations, 1)
    draws = sign_flips(len(scores), max_draws, as_generator(random_state))
    # Random sign flips are joined by the data, which a full list holds already.
    n_outcomes = len(draws.signs) if draws.exact else len(draws.signs) + 1
    if alpha * n_outcomes < 1:
        reason = (
            f"{len(scores)} people" if draws.exact else f"{n_permutations} sign flips"
        )
        warn(f"With {reason}, no edge can be significant at {alpha:g}.")
    (t,) = _t(np.ones((1, len(scores))), scores)
    batches = draws.batches(max(1, _STATISTICS_PER_BATCH // len(t)))
    # Only against chance alone do scores lie evenly about 0.
    largest = [
        np.fmax.reduce(_t(batch.signs, chance_scores), axis=1) for batch in batches
    ]
    p = cohort.square(draws.share(reaching(t, np.hstack(largest))))

    if (p <= alpha).any() and any("evoked" in graph.attrs for graph in graphs):
        warn(
            "Some epochs have an evoked response, which couples whatever it reaches. "
            "To test what lies beyond it, use Epochs.subtract_evoked first."
        )

    sizes, bound = _excess(values, floors, cohort)
    conservative = cohort.table(
        [g.uncorrected if g.conservative is None else g.conservative for g in graphs]
    )
    if conservative is not None:
        bound = np.maximum(bound, _excess(conservative, floors, cohort)[1])
    con = mean_container(cohort.square(sizes), graphs)
    return GroupSignificance(
        con, cohort.nodes.names, cohort.square(t), p, p <= alpha, cohort.square(bound)
    )


def _levels(cohort: Cohort) -> Array:
    """Return the noise floors, (n_recordings, n_edges); refuse untestable networks."""
    graphs = cohort.graphs
    floors = cohort.table([graph.floor for graph in graphs])
    if floors is None:
        lacking = cohort.owners[[graph.floor is None for graph in graphs]]
        raise InputError(
            f"networks[{lacking[0]}] does not carry its noise floor. Arrays, "
            "means, networks of a few seconds and those of releases before 0.5 have "
            "none; compute it with harmonic_networks or mn_connectivity."
        )
    if not np.isfinite(cohort.values).any():
        raise InputError(
            "There is no edge to test; pick more channels that are not flat."
        )
    cohort.require_comparable()
    return floors


def _scores(ratios: Array, cohort: Cohort) -> Array:
    """Return each person's normal scores, shape (n_people, n_edges).

    ``ratios`` are the recordings' squared edges over their variance, which by chance
    follow an F distribution. A person's scores are summed over their recordings and
    divided by the root of their number, which keeps a variance of 1.
    """
    counts = np.array([[graph.attrs["chance_samples"]] for graph in cohort.graphs])
    parts = 1 if "imcoh" in cohort.nodes.attrs["method"] else 2
    scores = -special.ndtri(ratio_pvalue(ratios, counts, parts))
    return averaged(np.clip(scores, -_MAX_SCORE, _MAX_SCORE), cohort.owners, power=0.5)


def _t(signs: Array, scores: Array) -> Array:
    """Return t for each row of signs. Chance alone gives scores a variance of 1."""
    counts = np.isfinite(scores).sum(axis=0)
    counts = np.where(counts > 1, counts, np.nan)
    scores = np.nan_to_num(scores)
    sums = signs @ scores
    variance = (np.sum(scores**2, axis=0) - sums**2 / counts) / (counts - 1)
    return sums / np.sqrt(counts * np.maximum(variance, 1))


def _excess(values: Array, floors: Array, cohort: Cohort) -> tuple[Array, Array]:
    """Return the root of the mean power beyond chance, and its upper 95% limit."""
    power = np.ma.masked_invalid(averaged(values**2 - floors**2, cohort.owners))
    chance = np.ma.masked_invalid(averaged(floors**4, cohort.owners)).mean(axis=0)
    counts = power.count(axis=0)
    mean = power.mean(axis=0)
    # Power is skewed, so a sample with a low mean also understates its spread.
    error = np.ma.sqrt(np.ma.maximum(power.var(axis=0, ddof=1), chance) / counts)
    limit = np.ma.maximum(mean, 0) + stats.t.isf(0.05, counts - 1) * error
    size, bound = (
        np.sqrt(np.clip(squared.filled(np.nan), 0, 1)) for squared in (mean, limit)
    )
    return size, bound
