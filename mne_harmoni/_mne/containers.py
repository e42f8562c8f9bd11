"""Networks as mne-connectivity's stock containers."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from .._signal.coupling import Network
from .._signal.types import Array, Band

#: Raise this when the meaning of a saved attribute changes, and migrate the old.
FORMAT_VERSION = 1
#: What a container costs for each pair: mostly the text of its coordinate.
BYTES_PER_PAIR = 160


def spectral_container(
    values: Array,
    names: Sequence[str],
    network: Network,
    bands: Mapping[int, Band],
    indices: Any = "all",
    **attrs: Any,
) -> Any:
    """Wrap values by pair, or by epoch and pair; attributes stay flat for saving."""
    from mne_connectivity import EpochSpectralConnectivity, SpectralConnectivity

    seed, target = (bands[k] for k in network.ratio)
    container = SpectralConnectivity if values.ndim == 1 else EpochSpectralConnectivity
    return container(
        data=values[..., None],
        freqs=[float(np.mean(target))],
        n_nodes=len(names),
        names=[str(name) for name in names],
        indices=indices,
        method=network.method,
        spec_method="butterworth-hilbert",
        fundamental=list(bands[1]),
        bands=[*seed, *target],
        ratio=list(network.ratio),
        correction=network.correction or "none",
        harmoni_format=FORMAT_VERSION,
        **attrs,
    )
