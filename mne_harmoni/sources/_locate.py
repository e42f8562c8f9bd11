"""Place sources and partners by scanning a forward model with one dipole."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import mne
import numpy as np

from .._inverse.lead_fields import check_forward, fixed_lead_field, lead_field
from .._inverse.regions import regions_of
from .._signal.spatial import whitener
from .._utils.checks import listing
from .._utils.types import Array
from ._model import SourceModel

if TYPE_CHECKING:
    from mne import Forward, Info, Label

# Of the mean noise variance. Without it, whitening would magnify the fine detail in
# which a head model is most wrong.
_REGULARIZATION = 0.02


class Scan:
    """The dipoles of a forward model, whitened by the harmonic band's rest."""

    def __init__(self, model: SourceModel, info: Info, forward: Forward) -> None:
        check_forward(forward)
        self.used = np.diag(model.noise) > 0
        names = np.array(info.ch_names)[self.used].tolist()
        if missing := [name for name in names if name not in forward.ch_names]:
            raise ValueError(
                f"forward lacks the channels {listing(missing)}. To locate sources, "
                "fit the model on the sensors of the forward model, not on labels."
            )
        types = np.array(info.get_channel_types(names))
        noise = model.noise[np.ix_(self.used, self.used)]
        sizes = (
            np.array([np.diag(noise)[types == kind].mean() for kind in types]) ** 0.5
        )
        white = whitener(noise / np.outer(sizes, sizes))
        variances = 1 / np.vecdot(white, white)
        floor = _REGULARIZATION * variances.mean()
        white = white * np.sqrt(variances / (variances + floor))[:, None] / sizes
        # Whatever the EEG's reference is, it adds the same to all electrodes.
        if (types == "eeg").any():
            common = white @ (types == "eeg")
            if np.linalg.norm(common) > 1e-3 * np.linalg.norm(white[:, types == "eeg"]):
                white = _without(white, common[:, None])
        self.white, self.places = white, forward["source_rr"]
        gain = white @ lead_field(forward, info, names, normal=False)
        self.gain = gain.reshape(len(gain), len(self.places), -1)

    def fit(self, pattern: Array, beside: Array | None = None) -> tuple[int, float]:
        """Return the best place for a pattern, and the share that it explains.

        The patterns ``beside`` may explain what they can first.
        """
        seen, gain = self.white @ pattern[self.used], self.gain
        if beside is not None:
            space = self.white @ beside[:, self.used].T
            seen = _without(seen, space)
            gain = _without(gain.reshape(len(gain), -1), space).reshape(gain.shape)
        gram = np.einsum("dsi,dsj->sij", gain, gain)
        match = np.einsum("dsi,d->si", gain, seen)
        # MEG is blind to one orientation.
        inverse = np.linalg.pinv(gram, 1e-4, hermitian=True)
        explained = np.einsum("si,sij,sj->s", match.conj(), inverse, match).real
        best = int(explained.argmax())
        return best, float(explained[best] / np.vdot(seen, seen).real)


def _without(values: Array, space: Array) -> Array:
    return values - space @ (np.linalg.pinv(space, 1e-6) @ values)


def nearest_labels(
    forward: Forward, labels: Sequence[Label], rows: Sequence[int]
) -> list[str]:
    """Return the label of each source, or the nearest one if it lies in none."""
    vertices = [part["vertno"] for part in forward["src"]]
    if forward["src"].kind == "surface":
        estimate = fixed_lead_field(forward)
    elif forward["src"].kind == "mixed":
        estimate = mne.MixedSourceEstimate(
            np.zeros((forward["nsource"], 1)), vertices, 0, 1
        )
    else:
        raise ValueError("labels need a forward model with a cortical surface.")
    regions, places = regions_of(labels, forward["src"], estimate), forward["source_rr"]
    return [
        min(
            regions,
            key=lambda r: np.linalg.norm(places[r.rows] - places[row], axis=1).min(),
        ).name
        for row in rows
    ]
