"""A recording's networks together with their tests."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from contextlib import suppress
from typing import TYPE_CHECKING

import numpy as np

from .._graphs.graph import Graph, as_graph
from .._recording.recording import Recording
from .._utils.types import Band, Inst
from ..bands._choice import Bands, Fundamental, choose_bands
from ..connectivity._corrections import fit_correction
from ..connectivity._indices import Nodes
from ..connectivity._measurement import Measurement
from ..connectivity._networks import connect, network_set
from ..stats import EdgeSignificance
from ..stats._shifts import significance_of

if TYPE_CHECKING:
    from mne_connectivity import SpectralConnectivity


#: Of the corrected networks; enough for a threshold at 0.05.
N_SURROGATES = {"cross": 99, "harmonic": 39}


def networks_with_tests(
    inst: Inst, fundamental: Fundamental, n: int, correction: str, bands: Bands = None
) -> tuple[dict[str, SpectralConnectivity], dict[str, EdgeSignificance]]:
    """Return what ``harmonic_networks`` does, and the corrected ones' significance."""
    measures, recording = network_set(n, correction), Recording.open(inst)
    nodes = Nodes.of(recording, None, len(measures))
    recording, bands = choose_bands(recording, fundamental, {1, n}, bands)
    fitted = fit_correction(correction, recording, bands)
    networks, tests = connect(recording, bands, measures, fitted, nodes), {}
    for key, count in N_SURROGATES.items():
        job = Measurement.of(recording, bands, [measures[f"{key}_corrected"]], fitted)
        with suppress(ValueError):  # a test needs more data and channels than a network
            tests[key] = significance_of(
                networks[f"{key}_corrected"], job, count, 0.05, np.random.default_rng(0)
            )
    return networks, tests


def bands_of(cross: Graph) -> dict[int, Band]:
    """Return the bands of a cross network."""
    low, high, first, last = map(float, cross.attrs["bands"])
    return {1: (low, high), int(cross.attrs["ratio"][1]): (first, last)}


def significance_for(
    inst: Inst, networks: Mapping[str, SpectralConnectivity]
) -> dict[str, EdgeSignificance]:
    """Test some networks, if they are those of ``inst`` as a whole."""
    given = as_graph(networks["cross_corrected"])
    bands, n = bands_of(given), int(given.attrs["ratio"][1])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # they came with the networks
        again, tests = networks_with_tests(
            inst, bands[1], n, given.attrs["correction"], {n: bands[n]}
        )
    own = as_graph(again["cross_corrected"])
    same = own.names == given.names and np.allclose(
        own.values, given.values, atol=1e-3, equal_nan=True
    )
    return tests if same else {}
