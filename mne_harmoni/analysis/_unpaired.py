"""Bipolar EEG as the electrodes that an inverse operator takes."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple, Self

import mne
import numpy as np
from mne import Forward, Info
from scipy import linalg

from .._data.recording import Recording
from .._data.views import mixed
from .._head.label_filters import LabelFilters
from .._head.lead_fields import derivation
from .._utils.types import Array

_RANK = 1e-6


class Unpaired(NamedTuple):
    """The electrodes' potentials, as far as their differences tell them.

    What they cannot tell, such as the offset between two chains, is projected out. An
    inverse operator then allows for it as for any SSP.
    """

    channels: list[str]
    #: Of the electrodes, with those projectors.
    info: Info
    #: From the channels to the electrodes.
    weights: Array

    @classmethod
    def of(cls, sensors: Recording, forward: Forward) -> Self | None:
        """Return None unless each channel is a difference of a model's electrodes."""
        if (signs := derivation(sensors, forward.ch_names)) is None:
            return None
        rows = np.flatnonzero(signs.any(axis=0))
        signs, names = signs[:, rows], [forward.ch_names[row] for row in rows]
        info = mne.create_info(names, sensors.sfreq, "eeg")
        blank = mne.io.RawArray(np.zeros((len(rows), 1)), info)
        blank.set_eeg_reference(projection=True)
        unseen = linalg.null_space(np.vstack([signs, np.ones(len(rows))]), _RANK).T
        shape = {"nrow": 1, "ncol": len(rows), "row_names": None, "col_names": names}
        for k, field in enumerate(unseen):
            data = {**shape, "data": field[None]}
            blank.add_proj(mne.Projection(data=data, desc=f"unseen {k}"))
        return cls(sensors.names, blank.info, np.linalg.pinv(signs, _RANK))

    def filters(
        self, sensors: Recording, fit: Callable[[Recording], LabelFilters]
    ) -> LabelFilters:
        """Fit filters on the electrodes, and return them for the channels."""
        blank = mne.io.RawArray(np.zeros((len(self.weights), 1)), self.info)
        electrodes = mixed(sensors, self.weights, self.info.ch_names)
        found = fit(replace(electrodes, items=[blank]))
        return LabelFilters(sensors, found.names, found.weights @ self.weights)
