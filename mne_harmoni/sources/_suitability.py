"""Check that data hold the sources and the harmonics that a model was fitted to."""

import numpy as np

from .._settings import ADDS_POWER, OTHER_UNITS
from .._signal.analytic import divide, inner
from .._signal.bandpass import FilterBank
from .._utils.errors import InputError
from .._utils.types import Array
from ._model import SourceModel

UNSUITED = (
    "The model would add more to the harmonic band than it removes. These data lack "
    "its harmonics, hold rhythms that it never saw, or differ from the fitted ones in "
    "the person, the reference, or the place of the head or cap. Fit a model on them."
)


class Suitability:
    """Running sums that tell whether a model suits some data.

    Give the data to ``add``, in units of ``scale``, and then call the two checks.
    """

    def __init__(self, model: SourceModel, bank: FilterBank, scale: Array) -> None:
        fields = model.harmonics / scale
        weighted = divide(fields.conj(), np.diag(model.noise) / scale**2)
        self.filters = np.nan_to_num(weighted).astype(np.complex64)
        self.overlap = self.filters @ fields.T.astype(np.complex64)
        self.half_second = max(1, round(bank.sfreq / bank.step / 2))
        #: Each source's summed power, and the number of samples in those sums.
        self.power = np.zeros(len(model))
        self.count = 0
        #: By how much subtracting raises the band's power, in each half second.
        self.changes: list[float] = []

    def add(self, band: Array, shapes: Array, sources: Array) -> None:
        """Add samples of the harmonic band, the band-passed shapes and the sources."""
        # Subtracting the prediction p from the band y changes its power by |p|**2 - 2
        # Re(conj(p) y), here with each channel weighted by its noise.
        excess = self.overlap @ shapes - 2 * (self.filters @ band)
        change = np.sum(shapes.conj() * excess, axis=0).real
        pieces = np.arange(len(change)) // self.half_second
        self.changes += np.bincount(pieces, change).tolist()
        self.power += inner(sources, sources).real
        self.count += len(change)

    def require_same_units(self) -> None:
        """Raise if the sources' power is far from 1, which it was in the fit."""
        typical = np.median(self.power) / self.count
        if not 1 / OTHER_UNITS < typical < OTHER_UNITS:
            raise InputError(
                f"The sources have {typical:.2g} times the power that they were fitted "
                "with. Give data with the same units, reference and projectors."
            )

    def adds_more(self) -> bool:
        """Tell whether subtracting the model raises the band's power beyond chance."""
        return bool(sum(self.changes) > ADDS_POWER * np.linalg.norm(self.changes))
