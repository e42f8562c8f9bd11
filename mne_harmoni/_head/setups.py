"""Check that a model and the data that it is applied to have the same sensor setup.

Fitted sources, inverse operators, forward models and other runs all count as models.
Channels are always matched by name, so their order does not matter.

The EEG's reference is inferred from the data: if it is the mean of some channels, then
that mean is zero at every sample.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import mne
import numpy as np
from mne import Info, Projection

from .._data.bipolar import differences, has_bipolar_coil
from .._data.contacts import POTENTIALS
from .._data.recording import Recording
from .._data.spans import Span
from .._data.views import readers_by_item
from .._utils.checks import listing
from .._utils.errors import InputError
from .._utils.types import Array

#: The largest head movement that is accepted, in metres. Up to here a source model
#: loses under a fifth of its effect, and at twice this it can add more than it removes.
_MOVED = 0.005
#: Five points near the brain's surface, in head coordinates, to measure movement at.
_BRAIN = np.array([0, 0.01, 0.04]) + 0.07 * np.vstack([np.eye(3), -np.eye(3)[:2]])
_MEG = ("mag", "grad")
#: The physical quantity of each channel type, in the words of the error message.
_MEASURES = {"csd": "current source density", "mag": "a magnetic field"}
_MEASURES |= {"grad": "a field's gradient"}
_MEASURES |= dict.fromkeys(POTENTIALS, "a potential")

# Thresholds for the power of a weighted sum of channels, as a share of the power that
# independent channels would give. Rounding to 16 bits leaves less than the first, and
# no two references come within the second.
_ZERO = 1e-4
_NEAR_ZERO = 1e-2
#: ``covariance_of`` takes this many differences between samples, at this lag in
#: seconds.
_SAMPLES = 2**13
_LAG = 0.025
#: As in MNE, projection vectors with a singular value up to this are dropped.
_INDEPENDENT = 1e-2


@dataclass(frozen=True)
class Setup:
    """The types, reference, projectors and head position of a set of channels."""

    names: list[str]
    types: Array
    #: Each channel's CTF compensation grade.
    grades: Array
    #: The 4 x 4 device-to-head transform; None if it is unknown or there is no MEG.
    to_head: Array | None
    #: Orthonormal bases (n_channels, n_vectors) of the applied and the unapplied SSP.
    projected: Array
    pending: Array
    #: Whether the info records re-referencing, and an unapplied average reference.
    referenced: bool
    to_be_averaged: bool
    #: The channels' covariance, if known. It shows which sums of channels are zero.
    cov: Array | None = None

    @classmethod
    def of(
        cls,
        info: Info,
        names: Sequence[str],
        cov: Array | None = None,
        applies: Sequence[Projection] | None = None,
    ) -> Setup:
        """Read the setup of the named channels from a measurement info.

        ``applies`` gives an operator's projectors. They replace those of the info, and
        count as applied whether they are active or not.
        """
        index = {name: row for row, name in enumerate(info["ch_names"])}
        rows = [index[name] for name in names]
        types = np.array([mne.channel_type(info, row) for row in rows])
        meg = np.isin(types, _MEG)
        to_head = info.get("dev_head_t")
        has_head_position = (
            meg.any() and to_head and not np.allclose(to_head["trans"], np.eye(4))
        )
        projs = info.get("projs", []) if applies is None else applies
        applied = [proj for proj in projs if proj["active"] or applies is not None]
        unapplied = [proj for proj in projs if not proj["active"] and applies is None]
        return cls(
            list(names),
            types,
            np.array([int(info["chs"][row]["coil_type"]) >> 16 for row in rows]),
            to_head["trans"] if has_head_position else None,
            fields_of([proj for proj in applied if not is_average(proj)], names),
            fields_of([proj for proj in unapplied if not is_average(proj)], names),
            bool(info.get("custom_ref_applied")) or any(map(is_average, applied)),
            any(map(is_average, unapplied)),
            cov,
        )

    @property
    def eeg(self) -> Array:
        """A mask of the EEG channels, which share one reference."""
        return self.types == "eeg"

    @cached_property
    def reference(self) -> Array | None:
        """Each channel's weight in the EEG's reference; None if the data show none."""
        return None if self.cov is None else reference_of(self.cov, self.eeg)

    @property
    def is_averaged(self) -> bool:
        """Whether the reference is the average of all EEG channels."""
        return self.reference is not None and bool(self.reference[self.eeg].all())

    def lacks(self, fields: Array) -> bool:
        """Tell whether the data vanish along all ``fields`` (n_channels, n_vectors)."""
        cov = self.cov
        return cov is not None and all(vanishes(cov, field) for field in fields.T)


def is_average(proj: Projection) -> bool:
    """Tell whether a projector is the EEG's average reference."""
    return bool(proj["kind"] == mne.io.constants.FIFF.FIFFV_PROJ_ITEM_EEG_AVREF)


def fields_of(projs: Sequence[Projection], names: Sequence[str]) -> Array:
    """Return an orthonormal basis (n_channels, n_vectors) of the SSP vectors."""
    columns = [np.empty((len(names), 0))]
    for proj in projs:
        index = {name: i for i, name in enumerate(proj["data"]["col_names"])}
        # A last column of zeros stands for the channels that the projector lacks.
        padded = np.pad(proj["data"]["data"].astype(float), ((0, 0), (0, 1)))
        columns.append(padded[:, [index.get(name, -1) for name in names]].T)
    vectors = np.hstack(columns)
    return _basis(vectors / np.maximum(np.linalg.norm(vectors, axis=0), 1e-300))


def _basis(vectors: Array) -> Array:
    """Return an orthonormal basis of the columns, without nearly dependent ones."""
    left, singular_values, _ = np.linalg.svd(vectors, full_matrices=False)
    return left[:, singular_values > _INDEPENDENT]


def beyond(fields: Array, others: Array) -> Array:
    """Return a basis of the part of ``fields`` that the orthonormal ``others`` lack."""
    return _basis(fields - others @ (others.T @ fields))


@dataclass(frozen=True)
class Mismatch:
    """The differences between data and a model that a linear map may bridge."""

    #: The fields that SSP removed from only the data, and from only the model.
    lost: Array
    gained: Array
    #: Whether the EEG's references differ.
    other_reference: bool


def compare(model: Setup, data: Setup, what: str, way_out: str) -> Mismatch:
    """Return how the data's projectors and reference differ from a model's.

    Another physical quantity, another compensation grade or a moved head is an error.
    ``what`` names the model in its message, and ``way_out`` says how to make it anew.
    """
    for name, model_type, data_type in zip(
        data.names, model.types, data.types, strict=True
    ):
        model_quantity = _MEASURES.get(model_type)
        data_quantity = _MEASURES.get(data_type)
        if model_quantity and data_quantity and model_quantity != data_quantity:
            raise InputError(
                f"Channel {name!r} holds {data_quantity} ({data_type}) in the data, "
                f"but {model_quantity} ({model_type}) in {what}. Give the data as "
                "they were before that changed."
            )
    is_meg = np.isin([model.types, data.types], _MEG).all(axis=0)
    differ = is_meg & (model.grades != data.grades)
    if differ.any():
        model_grade = model.grades[differ][0]
        data_grade = data.grades[differ][0]
        raise InputError(
            f"The data have compensation grade {data_grade}, and {what} {model_grade}. "
            f"Call raw.apply_gradient_compensation({model_grade}) first."
        )
    if model.to_head is not None and data.to_head is not None:
        shift = data.to_head @ np.linalg.inv(model.to_head)
        steps = mne.transforms.apply_trans(shift, _BRAIN) - _BRAIN
        moved = np.sqrt(np.vecdot(steps, steps).mean())
        if moved > _MOVED:
            raise InputError(
                f"The head lies {1000 * moved:.0f} mm from its position in {what} "
                "(dev_head_t), so each source has another field. Align the runs with "
                f"mne.preprocessing.maxwell_filter(destination=...), or {way_out}."
            )
    return Mismatch(
        beyond(data.projected, model.projected),
        beyond(model.projected, data.projected),
        _differ_in_reference(model, data),
    )


def _differ_in_reference(first: Setup, second: Setup) -> bool:
    """Tell whether the covariances of two setups show different EEG references."""
    if first.cov is None or second.cov is None or not (first.eeg & second.eeg).any():
        return False
    references = [
        weights
        for weights in (first.reference, second.reference)
        if weights is not None
    ]
    if not references:
        return first.referenced != second.referenced
    return not all(setup.lacks(np.transpose(references)) for setup in (first, second))


def setups_of(recording: Recording) -> list[Setup | None]:
    """Return each item's setup; None for one without sensors or clean data."""
    if recording.kind == "stc":
        return [None] * len(recording.items)
    setups: list[Setup | None] = []
    for item, readers in zip(recording.items, readers_by_item(recording), strict=True):
        spans = [span for span in recording.spans if span.reader in readers]
        setup = Setup.of(item.info, recording.names)
        if spans and (setup.eeg.any() or item.info["projs"]):
            setup = replace(setup, cov=covariance_of(recording, spans))
        setups.append(setup if spans else None)
    return setups


def check_runs(recording: Recording) -> None:
    """Raise unless runs that are to be fitted together have the same sensor setup."""
    if len(recording.items) < 2:
        return
    setups = [(i, setup) for i, setup in enumerate(setups_of(recording)) if setup]
    for number, setup in setups[1:]:
        first = f"run {setups[0][0]}, which run {number} is fitted with"
        mismatch = compare(setups[0][1], setup, first, "fit each on its own")
        causes = []
        if mismatch.other_reference:
            causes.append("EEG reference")
        if mismatch.lost.size or mismatch.gained.size:
            causes.append("applied projectors")
        if causes:
            raise InputError(
                f"Runs {setups[0][0]} and {number} differ in their "
                f"{' and '.join(causes)}, which can split a source in two. Give all "
                "runs the same, or fit each on its own."
            )


def check_model(model: Info, info: Info, names: Sequence[str], what: str) -> None:
    """Raise unless a head model has the data's sensors.

    A head model has neither a reference nor projectors, so those may differ.
    """
    known = set(model["ch_names"])
    missing = [name for name in names if name not in known]
    if missing:
        if differences(names, model["ch_names"]) is not None:
            return
        raise InputError(
            f"{what} lacks the channels {listing(missing)}. Make it from this "
            "recording's sensors, and fit the model on the sensors, not on labels."
        )
    if any(has_bipolar_coil(ch) and ch["ch_name"] in names for ch in info["chs"]):
        raise InputError(
            f"{what} takes bipolar channels for single electrodes, which would "
            "misplace their sources. Make it for the electrodes, and name channels as "
            "'C3-P3'."
        )
    model_setup = Setup.of(model, names)
    compare(
        model_setup, Setup.of(info, names), what, "make it from this recording's info"
    )


def covariance_of(recording: Recording, spans: Sequence[Span] | None = None) -> Array:
    """Return an unnormalised channel covariance from a few thousand samples.

    It is of differences between samples, which removes drift but keeps every linear
    dependence between the channels.
    """
    total = np.zeros((len(recording.names),) * 2)
    n_wanted = _SAMPLES
    lag = max(1, round(_LAG * recording.sfreq))
    for span in sorted(spans or recording.spans, key=len, reverse=True):
        data = recording.read(span, 0, min(len(span), n_wanted + lag)).real
        steps = data[:, lag:] - data[:, :-lag]
        total += steps @ steps.T
        n_wanted = n_wanted - steps.shape[1]
        if n_wanted <= 0:
            break
    return total


def _left(cov: Array, weights: Array) -> float:
    """Return a weighted sum's power, over its power if channels were independent."""
    return float(weights @ cov @ weights / (weights**2 @ np.diag(cov) or np.inf))


def vanishes(cov: Array, weights: Array) -> bool:
    """Tell whether a weighted sum of the channels is next to zero in the data."""
    return _left(cov, weights) < _NEAR_ZERO


def reference_of(cov: Array, eeg: Array) -> Array | None:
    """Return the weights of two or more EEG channels whose mean is zero, or None.

    Other sums that vanish, as after ICA or interpolation, do not count as a reference.
    """
    rows = np.flatnonzero(eeg & (np.diag(cov) > 0))
    if len(rows) < 2:
        return None
    eeg_cov = cov[np.ix_(rows, rows)]
    pair_variances = np.diag(eeg_cov)[:, None] + np.diag(eeg_cov)
    pair = np.unravel_index((eeg_cov / pair_variances).argmin(), eeg_cov.shape)
    values, vectors = np.linalg.eigh(eeg_cov)
    null = vectors[:, values < _ZERO * np.median(values)]
    shares = null @ null.sum(axis=0)
    # The candidates: all channels (the average reference), the most anticorrelated pair
    # (such as the mastoids), and the channels that make up the null space.
    for members in (rows, rows[list(pair)], rows[shares > shares.max() / 2]):
        weights = np.isin(np.arange(len(cov)), members) / max(len(members), 1)
        if len(members) > 1 and _left(cov, weights) < _ZERO:
            return weights
    return None
