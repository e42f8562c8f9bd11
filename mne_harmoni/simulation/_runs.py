"""Score many simulations, before and after correction."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

import mne
import numpy as np
from pandas import DataFrame

from .._data.graph import as_graph
from .._head.label_filters import Reduction, sensor_filters
from .._utils.checks import as_generator, check_option, check_whole
from .._utils.errors import InputError
from .._utils.messages import Verbose, logged, progress
from .._utils.types import NetworkLike, Operator, Seed, Sensors, SpectralConnectivity
from ..connectivity import mn_connectivity
from ..connectivity._corrections import CORRECTIONS
from ..datasets import template_inverse
from ..stats import drop_triangle_motifs, fpr_curve, roc_curve
from ._sources import Simulation

_CONDITIONS = ("before", *CORRECTIONS, "triangle", "ideal")


@logged
def run_simulations(
    simulate: Callable[..., Simulation],
    n_runs: int = 50,
    *,
    conditions: Sequence[str] = ("before", "spatial", "harmoni", "strict", "ideal"),
    inverse: Operator | None = None,
    inverse_method: str = "eLORETA",
    lambda2: float = 0.05,
    mode: str = "pca_flip",
    n_jobs: int | None = None,
    random_state: Seed = None,
    verbose: Verbose = None,
    **kwargs: Any,
) -> DataFrame:
    """Simulate many recordings and score their networks against the truth.

    Use it to compare the corrections on a known truth. Heads are scored on the labels
    of :func:`~mne_harmoni.label_time_courses`, and the spatial correction is fitted on
    their sensors. As in the Harmoni paper, networks within a band are measured by the
    absolute imaginary coherence in heads, and by the coherence in signals without
    mixing.

    Parameters
    ----------
    simulate : callable
        :func:`simulate_pair`, :func:`simulate_head`, :func:`simulate_crowded_head`,
        or your own function that takes ``random_state`` and ``harmonics`` and
        returns a :class:`Simulation`.
    n_runs : int
        The number of recordings.
    conditions : list of str
        The versions of each network to score: any of ``"before"`` (uncorrected), the
        corrections ``"spatial"``, ``"harmoni"`` and ``"strict"``, ``"triangle"`` (for
        1:n cross networks only) and ``"ideal"`` (the same data without harmonics).
    inverse : InverseOperator | Beamformer | array | None
        The operator for head simulations. None is the paper's, from
        :func:`~mne_harmoni.datasets.template_inverse` on the simulation's forward.
    inverse_method : "eLORETA" | "sLORETA" | "dSPM" | "MNE"
        The method with which an inverse operator is applied.
    lambda2 : float
        The regularisation of an inverse operator, as in MNE: one over the squared SNR.
    mode : "pca_flip" | "mean_flip" | "mean"
        How the sources of a label are combined into one time course, as in
        :func:`~mne_harmoni.label_time_courses`.
    n_jobs : int | None
        The number of joblib workers; None is joblib's default of one. It does not
        change the runs' seeds.
    random_state : None | int | numpy.random.Generator
        The seed from which each run's seed is drawn.
    %(verbose)s
    **kwargs : dict
        Further arguments of ``simulate``, such as ``scenario``, ``forward`` and
        ``labels``.

    Returns
    -------
    pandas.DataFrame
        A row for each ``run`` (with its ``seed``), ``condition``, ``network``
        (``"harmonic"`` or ``"cross"``) and ``score``, with its ``value``. Scores
        are ``"roc_auc"``, ``"fpr_auc"``, and the mean ``"genuine_edge"`` and
        ``"false_edge"`` between nodes, each where the truth has such edges.

    See Also
    --------
    simulate_pair : Two signals without mixing.
    simulate_head : A few sources in a head.
    mne_harmoni.viz.plot_simulations : Draw the scores.

    Examples
    --------
    >>> import mne_harmoni as mh
    >>> scores = mh.simulation.run_simulations(
    ...     mh.simulation.simulate_pair,
    ...     n_runs=3,
    ...     conditions=["before", "harmoni"],
    ...     random_state=0,
    ...     verbose=False,
    ... )
    >>> false = scores.query("network == 'cross' and score == 'false_edge'")
    >>> means = false.groupby("condition").value.mean()
    >>> bool(means["harmoni"] < means["before"])
    True
    """
    from joblib import Parallel, delayed

    if not callable(simulate):
        raise TypeError(
            f"simulate must be a function such as simulate_pair; got {simulate!r}."
        )
    for condition in conditions:
        check_option("Each of conditions", condition, _CONDITIONS)
    n_runs = check_whole("n_runs", n_runs, 1)
    seeds = as_generator(random_state).integers(2**31, size=n_runs).tolist()
    simulate = partial(simulate, **kwargs)
    first = simulate(random_state=seeds[0], harmonics=True)  # fail before the workers
    reduction = None
    if first.forward is not None:
        if inverse is None:
            info, forward = first.raw.info, first.forward
            inverse = template_inverse(info, forward=forward, verbose=False)
        src = first.forward["src"]
        reduction = Reduction(first.labels, inverse, src, inverse_method, lambda2, mode)
    jobs = (delayed(_one_run)(simulate, seed, conditions, reduction) for seed in seeds)
    rows = []
    with progress(n_runs, "Simulations") as bar:
        for run, scores in enumerate(Parallel(n_jobs, return_as="generator")(jobs)):
            rows += [(run, seeds[run], *score) for score in scores]
            bar.update()
    columns = ["run", "seed", "condition", "network", "score", "value"]
    return DataFrame(rows, columns=columns)


def _one_run(
    simulate: Callable[..., Simulation],
    seed: int,
    conditions: Sequence[str],
    reduction: Reduction | None,
) -> list[tuple[str, str, str, float]]:
    """Simulate one recording, and return rows of (condition, network, score, value).

    ``reduction`` takes a head's sensors to its labels, and is None without a head.
    """

    def with_nodes(raw: Sensors) -> tuple[Sensors, dict[str, Any]]:
        """Return the data, and the arguments that take them to the labels.

        The labels' filters are fixed here, so that no correction gets better filters
        than another.
        """
        if reduction is None:
            return raw, {}
        filters = sensor_filters(raw, reduction, None, True)
        matrix = DataFrame(filters.weights, columns=filters.recording.names)
        return raw, {"labels": filters.names, "inverse": matrix}

    with mne.use_log_level("error"):  # each run would log the same
        sim = simulate(random_state=seed, harmonics=True)
        inputs = dict.fromkeys(_CONDITIONS, with_nodes(sim.raw))
        if "ideal" in conditions:
            inputs["ideal"] = with_nodes(
                simulate(random_state=seed, harmonics=False).raw
            )
        truth, spurious = sim.truth, sim.spurious
        rows = []

        def network(key: str, condition: str) -> SpectralConnectivity:
            """Measure one of the networks in ``truth`` under one condition."""
            raw, nodes = inputs[condition]
            return mn_connectivity(
                raw,
                sim.fundamental,
                truth[key].attrs["ratio"],
                method="imcoh" if reduction and key != "cross" else "coh",
                correction=condition if condition in CORRECTIONS else None,
                bands=sim.bands,
                **nodes,
            )

        for condition in conditions:
            if condition != "triangle":
                networks = {
                    key: network(key, condition) for key in ("harmonic", "cross")
                }
            elif sim.ratio[0] == 1:
                keys = "cross", "fundamental", "harmonic"
                uncorrected = [network(key, "before") for key in keys]
                networks = {"cross": drop_triangle_motifs(*uncorrected)}
            else:
                raise InputError(
                    f"The triangle rule is for 1:n; the ratio is {sim.ratio}."
                )
            for key, con in networks.items():
                for score, value in _scores(con, truth[key], spurious[key]):
                    rows.append((condition, key, score, value))
    return rows


def _scores(
    con: NetworkLike, truth: NetworkLike, spurious: NetworkLike
) -> Iterator[tuple[str, float]]:
    """Yield the name and value of each score that the true network allows."""
    graph = as_graph(con)
    is_genuine, is_false = (
        as_graph(network).aligned(graph, "truth").strength > 0
        for network in (truth, spurious)
    )
    if not is_genuine[graph.mask].all():
        yield "fpr_auc", fpr_curve(con, truth).auc
        if is_genuine[graph.mask].any():
            yield "roc_auc", roc_curve(con, truth).auc
    between = graph.mask & ~np.eye(len(is_genuine), dtype=bool)
    for name, edges in (("genuine_edge", is_genuine), ("false_edge", is_false)):
        if edges[between].any():
            yield name, float(graph.strength[edges & between].mean())
