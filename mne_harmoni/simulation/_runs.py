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

    Heads are scored on the labels of :func:`~mne_harmoni.label_time_courses`, and the
    spatial correction is fitted on their sensors. Within a band they are measured by
    the absolute imaginary coherence, and signals without mixing by the coherence, as in
    the Harmoni paper.

    Parameters
    ----------
    simulate : callable
        :func:`simulate_pair`, :func:`simulate_head`, :func:`simulate_crowded_head`,
        or your own function that takes ``random_state`` and ``harmonics`` and
        returns a :class:`Simulation`.
    n_runs : int
        The number of recordings.
    conditions : list of str
        Any of ``"before"``, ``"spatial"``, ``"harmoni"``, ``"strict"``,
        ``"triangle"`` (for 1:n cross networks only) and ``"ideal"``, the same data
        without harmonics.
    inverse : InverseOperator | Beamformer | array | None
        The operator for head simulations. None is the paper's, from
        :func:`~mne_harmoni.datasets.template_inverse` on the simulation's forward.
    inverse_method, lambda2, mode : str, float, str
        As in :func:`~mne_harmoni.label_time_courses`.
    n_jobs : int | None
        The number of joblib workers. It does not change the runs' seeds.
    random_state : None | int | numpy.random.Generator
        The seed of the runs' seeds.
    %(verbose)s
    **kwargs
        Passed on to ``simulate``, such as ``scenario``, ``forward`` and ``labels``.

    Returns
    -------
    pandas.DataFrame
        A row for each ``run`` (with its ``seed``), ``condition``, ``network``
        (``"harmonic"`` or ``"cross"``) and ``score``, with its ``value``. Scores
        are ``"roc_auc"``, ``"fpr_auc"``, and the mean ``"genuine_edge"`` and
        ``"false_edge"`` between nodes, each where the truth has such edges.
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
    head = None
    if first.forward is not None:
        if inverse is None:
            info, forward = first.raw.info, first.forward
            inverse = template_inverse(info, forward=forward, verbose=False)
        src = first.forward["src"]
        head = Reduction(first.labels, inverse, src, inverse_method, lambda2, mode)
    jobs = (delayed(_one_run)(simulate, seed, conditions, head) for seed in seeds)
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
    head: Reduction | None,
) -> list[tuple[str, str, str, float]]:
    def with_nodes(raw: Sensors) -> tuple[Sensors, dict[str, Any]]:
        """Fix the labels' components, so that no correction gets better ones."""
        if head is None:
            return raw, {}
        filters = sensor_filters(raw, head, None, True)
        matrix = DataFrame(filters.weights, columns=filters.recording.names)
        return raw, {"labels": filters.names, "inverse": matrix}

    with mne.use_log_level("error"):  # each run would log the same
        sim = simulate(random_state=seed, harmonics=True)
        inputs = dict.fromkeys(_CONDITIONS, with_nodes(sim.raw))
        if "ideal" in conditions:
            inputs["ideal"] = with_nodes(
                simulate(random_state=seed, harmonics=False).raw
            )
        truth, spurious, rows = sim.truth, sim.spurious, []

        def network(key: str, condition: str) -> SpectralConnectivity:
            raw, nodes = inputs[condition]
            return mn_connectivity(
                raw,
                sim.fundamental,
                truth[key].attrs["ratio"],
                method="imcoh" if head and key != "cross" else "coh",
                correction=condition if condition in CORRECTIONS else None,
                bands=sim.bands,
                **nodes,
            )

        for condition in conditions:
            if condition != "triangle":
                found = {key: network(key, condition) for key in ("harmonic", "cross")}
            elif sim.ratio[0] == 1:
                keys = "cross", "fundamental", "harmonic"
                plain = [network(key, "before") for key in keys]
                found = {"cross": drop_triangle_motifs(*plain)}
            else:
                raise InputError(
                    f"The triangle rule is for 1:n; the ratio is {sim.ratio}."
                )
            for key, con in found.items():
                for score, value in _scores(con, truth[key], spurious[key]):
                    rows.append((condition, key, score, value))
    return rows


def _scores(
    con: NetworkLike, truth: NetworkLike, spurious: NetworkLike
) -> Iterator[tuple[str, float]]:
    graph = as_graph(con)
    genuine, false = (
        as_graph(one).aligned(graph, "truth").strength > 0 for one in (truth, spurious)
    )
    if not genuine[graph.mask].all():
        yield "fpr_auc", fpr_curve(con, truth).auc
        if genuine[graph.mask].any():
            yield "roc_auc", roc_curve(con, truth).auc
    between = graph.mask & ~np.eye(len(genuine), dtype=bool)
    for name, edges in (("genuine_edge", genuine), ("false_edge", false)):
        if edges[between].any():
            yield name, float(graph.strength[edges & between].mean())
