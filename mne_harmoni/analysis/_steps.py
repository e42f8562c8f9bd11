"""Compute the numbers of an analysis by calling the public functions.

The functions get an open ``Recording`` in place of MNE objects, so that they share its
filtered bands. The numbers are the same either way.
"""

from collections.abc import Mapping
from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple, cast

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

#: Draws of the null distribution for each network; enough for a threshold at 0.05.
_N_SURROGATES = {"cross": 99, "harmonic": 39}


class Measured(NamedTuple):
    """The source model, networks, tests and power of one recording."""

    #: The source model as measured in these data, or the reason why there is none.
    model: HarmonicSources | str
    networks: dict[str, SpectralConnectivity]
    tests: dict[str, EdgeSignificance]
    power: DataFrame | None
    signals: DataFrame
    #: The signals between which the networks were measured.
    nodes: Recording
    #: The share of the coupling that harmonics explain, and its 95% limits.
    explained: tuple[float, float, float] | None
    #: How many significant edges would stay if the sources' harmonics went too.
    n_unmixed: int | None
    #: The unit of the nodes' amplitudes.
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
    """Fit a source model unless one is given, and measure the nodes with it.

    ``head`` is the result of ``Route.head``. With ``tested=False`` the edges are not
    tested.
    """
    n = options.n
    fit_error = ""
    method = method_for(options.correction, sensors)
    if options.model:
        method = "spatial"
    try:
        with muted():  # the answer says if the data are few, or have no source
            model = model or HarmonicSources(bands[1], n).fit(sensors, verbose="error")
    except (InputError, MemoryError) as error:
        if method == "spatial":
            raise
        fit_error = str(error)
    # The user's model may include other multiples, which a wide band holds too.
    full_model = (options.model or model) if model else None
    shared_kwargs = {
        "correction": full_model if method == "spatial" else method,
        **head,
    }
    reported = {1: bands[1], n: options.band or bands[n]}

    networks = harmonic_networks(
        sensors, bands[1], n, bands={n: bands[n]}, **shared_kwargs
    )

    def networks_in(band: Band) -> dict[str, SpectralConnectivity]:
        within = partial(mn_connectivity, sensors, bands[1], (n, n), method="abs_imcoh")
        return {
            "harmonic": within(bands={n: band}, **head),
            "harmonic_corrected": within(bands={n: band}, **shared_kwargs),
        }

    def power_in(band: Band | None) -> DataFrame | None:
        if not full_model:
            return None
        summed = {n: band} if band else None
        return harmonic_power(sensors, n=n, correction=full_model, bands=summed, **head)

    if options.band:
        networks |= networks_in(options.band)
    power = power_in(options.band)
    compared = None
    band = options.protocol.band
    if band:
        graphs = {key: as_graph(con) for key, con in networks_in(band).items()}
        compared = Compared(graphs, power_in(band))
    tests = tests_of(sensors, bands, reported, shared_kwargs) if tested else {}

    explained = None
    n_unmixed = None
    test = tests.get("cross")
    if test:
        explained = test.explained
    # The other corrections know nothing of the sources, so a second, spatial test tells
    # what the sources' harmonics explain.
    if test and model and method != "spatial":
        spatial = edge_significance(
            sensors, ratio=(1, n), correction=model, n_surrogates=19, **head
        )
        explained = spatial.explained
        n_unmixed = _n_unmixed(test, spatial, model)
    nodes = _nodes(sensors, bands, head, full_model)
    if model:
        measured_model = nodes.fits[n].model
        if measured_model is not model_of(model):
            model = as_measured(model, measured_model, sensors.info)
    unit = unit_of(sensors, options)
    signals = describe_signals(nodes, as_graph(networks["cross"]), power, unit)
    sensors.memo.clear()  # it refers back to the recording, which would never be freed
    return Measured(
        model=model or fit_error,
        networks=networks,
        tests=tests,
        power=power,
        signals=signals,
        nodes=nodes,
        explained=explained,
        n_unmixed=n_unmixed,
        unit=unit,
        compared=compared,
    )


def tests_of(
    signals: Recording,
    bands: Mapping[int, Band],
    reported: Mapping[int, Band],
    shared: Mapping[str, Any],
) -> dict[str, EdgeSignificance]:
    """Test the corrected cross-frequency and harmonic-band networks.

    The first is measured in ``bands`` and the second in ``reported``. ``shared`` holds
    further keywords of ``edge_significance``. A test that the data do not allow is left
    out.
    """
    n = max(bands)
    tests = {}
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
    """Count the significant edges that survive the spatial correction too.

    The count is 0 if no source has a partner, and None if there is no source.
    """
    sources = model_of(model)
    if not len(sources):
        return None
    surviving = test.significant & (as_graph(spatial.con).strength > test.threshold)
    return int(np.sum(surviving)) if sources.coupled.any() else 0


def _nodes(
    sensors: Recording,
    bands: Mapping[int, Band],
    head: Mapping[str, Any],
    model: HarmonicSources | None,
) -> Nodes:
    """Return the nodes' signals, as the public functions have measured them."""
    n = max(bands)
    reduction = Reduction(head.get("labels"), head.get("inverse"))
    request = Request(sensors, bands[1], (1, n), {n: bands[n]}, model, reduction)
    return cast(Nodes, request.nodes())  # so they are for sensors that hold their bands


def of_halves(
    sensors: Recording,
    bands: Mapping[int, Band],
    head: Mapping[str, Any],
    options: Options,
) -> DataFrame | None:
    """Return the measures of each half of the data, or None if a half is too short.

    Each half gets a separate model, since a shared one would by itself make their
    corrected values alike.
    """
    tables = []
    for number, half in enumerate(halved(sensors), 1):
        try:
            with muted():
                held = holding(half.for_bands(bands), bands)
                measured = measure(held, bands, head, options, tested=False)
        except InputError:
            return None
        table = measures_of(
            measured.networks,
            measured.power,
            measured.signals,
            measured.unit,
            measured.compared,
        )
        tables.append(table.assign(half=number))
    return concat(tables)
