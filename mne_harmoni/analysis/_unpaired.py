"""Convert bipolar EEG to the electrode potentials that an inverse operator takes."""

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

_RANK = 1e-6  # singular values under this share of the largest count as zero


class Unpaired(NamedTuple):
    """The electrodes' potentials, as far as the bipolar channels determine them.

    What the channels do not determine, such as the offset between two chains, is
    projected out. An inverse operator then allows for it as for any SSP.
    """

    #: The names of the bipolar channels.
    channels: list[str]
    #: The electrodes' measurement info, with those projectors.
    info: Info
    #: The map from channels to electrodes, of shape (n_electrodes, n_channels).
    weights: Array

    @classmethod
    def of(cls, sensors: Recording, forward: Forward) -> Self | None:
        """Return the map; None unless each channel is a pair of known electrodes."""
        signs = derivation(sensors, forward.ch_names)
        if signs is None:
            return None
        rows = np.flatnonzero(signs.any(axis=0))
        signs = signs[:, rows]
        names = [forward.ch_names[row] for row in rows]
        info = mne.create_info(names, sensors.sfreq, "eeg")
        blank = mne.io.RawArray(np.zeros((len(rows), 1)), info)
        blank.set_eeg_reference(projection=True)
        # These patterns cancel in every channel. The row of ones leaves out the common
        # offset, which the average reference already removes.
        unseen = linalg.null_space(np.vstack([signs, np.ones(len(rows))]), _RANK).T
        shape = {"nrow": 1, "ncol": len(rows), "row_names": None, "col_names": names}
        for k, field in enumerate(unseen):
            data = {**shape, "data": field[None]}
            blank.add_proj(mne.Projection(data=data, desc=f"unseen {k}"))
        return cls(sensors.names, blank.info, np.linalg.pinv(signs, _RANK))

    def filters(
        self, sensors: Recording, fit: Callable[[Recording], LabelFilters]
    ) -> LabelFilters:
        """Fit label filters on the electrodes, and express them on the channels."""
        blank = mne.io.RawArray(np.zeros((len(self.weights), 1)), self.info)
        electrodes = mixed(sensors, self.weights, self.info.ch_names)
        electrode_filters = fit(replace(electrodes, items=[blank]))
        return LabelFilters(
            sensors, electrode_filters.names, electrode_filters.weights @ self.weights
        )
