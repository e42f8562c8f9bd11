"""The numbers of an analysis, as calls of the public functions.

Those get the open recording in place of MNE's objects, so that they share its filtered
bands. The numbers are the same.
"""

from collections.abc import Mapping
from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from pandas import DataFrame, concat

from .._data.graph import as_graph
from .._data.recording import Recording
from .._data.views import halved, holding
from .._head.label_filters import Reduction
from .._utils.errors import InputError
from .._utils.messages import muted
from .._utils.types import Band, SpectralConnectivity
from ..connectivity import harmonic_networks, mn_connectivity
from ..sources import HarmonicSources, harmonic_power
from ..sources._fitted import as_measured, method_for, model_of
from ..sources._nodes import Nodes
from ..sources._request import Request
from ..stats import EdgeSignificance, edge_significance
from ..stats._terms import UntestableError
from ._density import unit_of
from ._measures import describe_signals, measures_of
from ._options import Options
from ._summary import Compared

#: The draws for each corrected network; enough for a threshold at 0.05.
_N_SURROGATES = {"cross": 99, "harmonic": 39}


class Measured(NamedTuple):
    """What the steps give."""

    #: The model as these data show it, or why there is none.
    model: HarmonicSources | str
    networks: dict[str, SpectralConnectivity]
    tests: dict[str, EdgeSignificance]
    power: DataFrame | None
    signals: DataFrame
    nodes: Recording
    explained: tuple[float, float, float] | None
    #: How many significant edges would stay if the sources' harmonics went too.
    n_unmixed: int | None
    unit: str
    compared: Compared | None


def measure(
    sensors: Recording,
    bands: Mapping[int, Band],
    head: Mapping[str, Any],
    options: Options,
    model: HarmonicSources | None = None,
    tested: bool = True,
) -> Measured:
    """Fit a model unless one is given, and measure the nodes with it."""
    n, why_not = options.n, ""
    method = method_for(options.correction, sensors)
    if options.model:
        method = "spatial"
    try:
        with muted():  # the answer says if the data are few, or have no source
            model = model or HarmonicSources(bands[1], n).fit(sensors, verbose="error")
    except (InputError, MemoryError) as error:
        if method == "spatial":
            raise
        why_not = str(error)
    # A model that was given may know other multiples, which a wide band holds too.
    given = model and (options.model or model)
    shared = {"correction": given if method == "spatial" else method, **head}
    reported = {1: bands[1], n: options.band or bands[n]}

    networks = harmonic_networks(sensors, bands[1], n, bands={n: bands[n]}, **shared)

    def networks_in(band: Band) -> dict[str, SpectralConnectivity]:
        within = partial(mn_connectivity, sensors, bands[1], (n, n), method="abs_imcoh")
        return {
            "harmonic": within(bands={n: band}, **head),
            "harmonic_corrected": within(bands={n: band}, **shared),
        }

    def power_in(band: Band | None) -> DataFrame | None:
        if not given:
            return None
        summed = band and {n: band}
        return harmonic_power(sensors, n=n, correction=given, bands=summed, **head)

    if options.band:
        networks |= networks_in(options.band)
    power, compared = power_in(options.band), None
    if band := options.protocol.band:
        graphs = {key: as_graph(con) for key, con in networks_in(band).items()}
        compared = Compared(graphs, power_in(band))
    tests = tests_of(sensors, bands, reported, shared) if tested else {}

    explained, n_unmixed = None, None
    if test := tests.get("cross"):
        explained = test.explained
    if test and model and method != "spatial":
        spatial = edge_significance(
            sensors, ratio=(1, n), correction=model, n_surrogates=19, **head
        )
        explained, n_unmixed = spatial.explained, _n_unmixed(test, spatial, model)
    nodes = _nodes(sensors, bands, head, given)
    if model and (here := nodes.fits[n].model) is not model_of(model):
        model = as_measured(model, here, sensors.info)
    unit = unit_of(sensors, options)
    signals = describe_signals(nodes, as_graph(networks["cross"]), power, unit)
    sensors.memo.clear()  # it refers back to the recording, which would never be freed
    numbers = networks, tests, power, signals, nodes, explained, n_unmixed
    return Measured(model or why_not, *numbers, unit, compared)


def tests_of(
    signals: Recording,
    bands: Mapping[int, Band],
    reported: Mapping[int, Band],
    shared: Mapping[str, Any],
) -> dict[str, EdgeSignificance]:
    """Test the corrected networks across the ``bands`` and within the ``reported``."""
    n, tests = max(bands), {}
    for key, ratio, method, band in (
        ("cross", (1, n), "coh", bands[n]),
        ("harmonic", (n, n), "abs_imcoh", reported[n]),
    ):
        with suppress(UntestableError):
            tests[key] = edge_significance(
                signals,
                bands[1],
                ratio,
                method=method,
                bands={n: band},
                n_surrogates=_N_SURROGATES[key],
                random_state=0,
                **shared,
            )
    return tests


def _n_unmixed(
    test: EdgeSignificance, spatial: EdgeSignificance, model: HarmonicSources
) -> int | None:
    if not len(sources := model_of(model)):
        return None
    stay = test.significant & (as_graph(spatial.con).strength > test.threshold)
    return int(np.sum(stay)) if sources.coupled.any() else 0


def _nodes(
    sensors: Recording,
    bands: Mapping[int, Band],
    head: Mapping[str, Any],
    model: HarmonicSources | None,
) -> Nodes:
    """Return the signals that the steps have measured."""
    n = max(bands)
    how = Reduction(head.get("labels"), head.get("inverse"))
    return Request(sensors, bands[1], (1, n), {n: bands[n]}, model, how).nodes()


def of_halves(
    sensors: Recording,
    bands: Mapping[int, Band],
    head: Mapping[str, Any],
    options: Options,
) -> DataFrame | None:
    """Return the measures of each half, or None if those are too short.

    One model for both would make their corrected values alike by itself.
    """
    tables = []
    for number, half in enumerate(halved(sensors), 1):
        try:
            with muted():
                held = holding(half.for_bands(bands), bands)
                found = measure(held, bands, head, options, tested=False)
        except InputError:
            return None
        parts = found.networks, found.power, found.signals, found.unit, found.compared
        table = measures_of(*parts)
        tables.append(table.assign(half=number))
    return concat(tables)
