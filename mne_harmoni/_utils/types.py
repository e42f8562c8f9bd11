"""Type names shared by all layers."""

from collections.abc import Iterable, Sequence
from os import PathLike
from typing import TYPE_CHECKING, Any, TypeAlias

from numpy.random import Generator, RandomState
from numpy.typing import ArrayLike, NDArray

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from mne import (
        BaseEpochs,
        Label,
        MixedSourceEstimate,
        SourceEstimate,
        VolSourceEstimate,
    )
    from mne.beamformer import Beamformer
    from mne.io import BaseRaw
    from mne.minimum_norm import InverseOperator
    from mne_bids import BIDSPath
    from mne_connectivity import (
        Connectivity,
        SpectralConnectivity,
        SpectroTemporalConnectivity,
    )
    from pandas import DataFrame
    from xarray import DataArray, Dataset
else:  # importing these takes seconds, and most calls need none of them
    Axes = Figure = BIDSPath = DataArray = Dataset = Any
    Connectivity = SpectralConnectivity = SpectroTemporalConnectivity = Any

Array: TypeAlias = NDArray[Any]
#: The limits ``(fmin, fmax)`` in Hz.
Band: TypeAlias = tuple[float, float]
Seed: TypeAlias = int | Generator | RandomState | None
Picks: TypeAlias = str | slice | Sequence[str | int] | Array | None
#: An index into the channels.
Rows: TypeAlias = slice | list[int] | Array
#: Seeds and targets, by name or by position.
Indices: TypeAlias = tuple[ArrayLike, ArrayLike] | None
FilePath: TypeAlias = str | PathLike[str]
#: An xarray object's attributes or an entry of ``info``, which may be anything.
Attrs: TypeAlias = dict[str, Any]

Sensors: TypeAlias = "BaseRaw | BaseEpochs"
Estimate: TypeAlias = "SourceEstimate | VolSourceEstimate | MixedSourceEstimate"
#: A single MNE object that holds data.
Item: TypeAlias = "Sensors | Estimate"
#: One object, or a list or generator of objects of one kind.
Inst: TypeAlias = "Item | Iterable[Item]"
#: A linear map from sensors to sources or labels.
Operator: TypeAlias = "InverseOperator | Beamformer | DataFrame | Array"
#: Labels, names for a matrix's rows, or a volume atlas with or without its names.
LabelSpec: TypeAlias = (
    "Sequence[Label] | Sequence[str] | FilePath | tuple[FilePath, Sequence[str]] | None"
)
NetworkLike: TypeAlias = "SpectralConnectivity | Connectivity | Array"
AxesLike: TypeAlias = "Axes | Sequence[Axes] | Array | None"
#: An annotation's onset and duration in seconds, and its description.
Mark: TypeAlias = tuple[float, float, str]
