"""Whether a model and the data that it meets have the same sensors.

Fitted sources, inverse operators, forward models and other runs all count as models.
Channels are always matched by name, so their order does not matter.

A reference that is made of the channels leaves their mean at zero.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import mne
import numpy as np
from mne import Info, Projection

from .._data.bipolar import differences, has_bipolar_coil
from .._data.recording import Recording
from .._data.spans import Span
from .._data.views import readers_by_item
from .._utils.checks import listing
from .._utils.errors import InputError
from .._utils.types import Array

#: Metres. Up to here a model of the sources loses under a fifth of its effect, and at
#: twice this it can add more than it removes.
_MOVED = 0.005
_BRAIN = np.array([0, 0.01, 0.04]) + 0.07 * np.vstack([np.eye(3), -np.eye(3)[:2]])
_MEG = ("mag", "grad")
_MEASURES = {"csd": "current source density", "mag": "a magnetic field"}
_MEASURES |= {"grad": "a field's gradient"}
_MEASURES |= dict.fromkeys(("eeg", "seeg", "ecog", "dbs"), "a potential")

# Shares of the power that independent channels would leave in a sum. Rounding to
# 16 bits leaves less than the first, and no two references come within the second.
_ZERO, _NEAR_ZERO = 1e-4, 1e-2
_SAMPLES, _LAG = 2**13, 0.025  # the lag is in seconds
_INDEPENDENT = 1e-2  # as in MNE, a projector's vector with less of its own is dropped


@dataclass(frozen=True)
class Setup:
    """What a header, and perhaps the data, say about some channels."""

    names: list[str]
    types: Array
    #: Each channel's CTF compensation grade.
    grades: Array
    #: From the helmet to the head; None if that is not known or there is no MEG.
    to_head: Array | None
    #: The fields (channel, vector) that SSP has taken out, and that it has yet to.
    projected: Array
    pending: Array
    #: Whether the header tells of re-referencing, and of an average that is to come.
    referenced: bool
    to_be_averaged: bool
    #: Any covariance of the channels, which shows the sums of them that vanish.
    cov: Array | None = None

    @classmethod
    def of(
        cls,
        info: Info,
        names: Sequence[str],
        cov: Array | None = None,
        applies: Sequence[Projection] | None = None,
    ) -> Setup:
        """Read a header; an operator ``applies`` its own projectors, active or not."""
        index = {name: row for row, name in enumerate(info["ch_names"])}
        rows = [index[name] for name in names]
        types = np.array([mne.channel_type(info, row) for row in rows])
        meg, to_head = np.isin(types, _MEG), info.get("dev_head_t")
        known = meg.any() and to_head and not np.allclose(to_head["trans"], np.eye(4))
        projs = info.get("projs", []) if applies is None else applies
        done = [p for p in projs if p["active"] or applies is not None]
        waiting = [p for p in projs if not p["active"] and applies is None]
        return cls(
            list(names),
            types,
            np.array([int(info["chs"][row]["coil_type"]) >> 16 for row in rows]),
            to_head["trans"] if known else None,
            fields_of([p for p in done if not is_average(p)], names),
            fields_of([p for p in waiting if not is_average(p)], names),
            bool(info.get("custom_ref_applied")) or any(map(is_average, done)),
            any(map(is_average, waiting)),
            cov,
        )

    @property
    def eeg(self) -> Array:
        """Which channels share the EEG's reference."""
        return self.types == "eeg"

    @cached_property
    def reference(self) -> Array | None:
        """The weights of the channels that make it up, if the data show them."""
        return None if self.cov is None else reference_of(self.cov, self.eeg)

    @property
    def is_averaged(self) -> bool:
        """Whether that is the average of all EEG channels."""
        return self.reference is not None and bool(self.reference[self.eeg].all())

    def lacks(self, fields: Array) -> bool:
        """Tell whether the data hold nothing along some fields (channel, vector)."""
        cov = self.cov
        return cov is not None and all(vanishes(cov, one) for one in fields.T)


def is_average(proj: Projection) -> bool:
    """Tell the projector of the average reference."""
    return bool(proj["kind"] == mne.io.constants.FIFF.FIFFV_PROJ_ITEM_EEG_AVREF)


def fields_of(projs: Sequence[Projection], names: Sequence[str]) -> Array:
    """Return an orthonormal basis of the projectors' vectors on some channels."""
    parts = [np.empty((len(names), 0))]
    for proj in projs:
        index = {name: i for i, name in enumerate(proj["data"]["col_names"])}
        padded = np.pad(proj["data"]["data"].astype(float), ((0, 0), (0, 1)))
        parts.append(padded[:, [index.get(name, -1) for name in names]].T)
    vectors = np.hstack(parts)
    return _basis(vectors / np.maximum(np.linalg.norm(vectors, axis=0), 1e-300))


def _basis(vectors: Array) -> Array:
    left, sizes, _ = np.linalg.svd(vectors, full_matrices=False)
    return left[:, sizes > _INDEPENDENT]


def beyond(fields: Array, others: Array) -> Array:
    """Return a basis of what some fields span and the ``others`` do not."""
    return _basis(fields - others @ (others.T @ fields))


@dataclass(frozen=True)
class Mismatch:
    """How data differ from a model in ways that a linear map may bridge."""

    #: Fields that SSP took out of the data alone, and out of the model alone.
    lost: Array
    gained: Array
    other_reference: bool


def compare(model: Setup, data: Setup, what: str, way_out: str) -> Mismatch:
    """Refuse another kind of data and a moved head, and return what else differs.

    ``what`` names the model in messages, and ``way_out`` says how to make it anew.
    """
    for name, one, other in zip(data.names, model.types, data.types, strict=True):
        own, given = _MEASURES.get(one), _MEASURES.get(other)
        if own and given and own != given:
            raise InputError(
                f"Channel {name!r} holds {given} ({other}) in the data, but {own} "
                f"({one}) in {what}. Give the data as they were before that changed."
            )
    both = np.isin([model.types, data.types], _MEG).all(axis=0)
    if (differ := both & (model.grades != data.grades)).any():
        own_grade, grade = model.grades[differ][0], data.grades[differ][0]
        raise InputError(
            f"The data have compensation grade {grade}, and {what} {own_grade}. Call "
            f"raw.apply_gradient_compensation({own_grade}) first."
        )
    if model.to_head is not None and data.to_head is not None:
        shift = data.to_head @ np.linalg.inv(model.to_head)
        steps = mne.transforms.apply_trans(shift, _BRAIN) - _BRAIN
        if (moved := np.sqrt(np.vecdot(steps, steps).mean())) > _MOVED:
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


def _differ_in_reference(one: Setup, other: Setup) -> bool:
    if one.cov is None or other.cov is None or not (one.eeg & other.eeg).any():
        return False
    found = [w for w in (one.reference, other.reference) if w is not None]
    if not found:
        return one.referenced != other.referenced
    return not all(side.lacks(np.transpose(found)) for side in (one, other))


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
    """Require that runs which are to share one model share their sensors."""
    if len(recording.items) < 2:
        return
    setups = [(i, one) for i, one in enumerate(setups_of(recording)) if one]
    for number, setup in setups[1:]:
        first = f"run {setups[0][0]}, which run {number} is fitted with"
        found = compare(setups[0][1], setup, first, "fit each on its own")
        causes = ["EEG reference"] * found.other_reference
        causes += ["applied projectors"] * bool(found.lost.size or found.gained.size)
        if causes:
            raise InputError(
                f"Runs {setups[0][0]} and {number} differ in their "
                f"{' and '.join(causes)}, which can split a source in two. Give all "
                "runs the same, or fit each on its own."
            )


def check_model(model: Info, info: Info, names: Sequence[str], what: str) -> None:
    """Compare data with a head model, which has neither reference nor projectors."""
    known = set(model["ch_names"])
    if missing := [name for name in names if name not in known]:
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
    own = Setup.of(model, names)
    compare(own, Setup.of(info, names), what, "make it from this recording's info")


def covariance_of(recording: Recording, spans: Sequence[Span] | None = None) -> Array:
    """Return the channels' products over a few thousand samples, without drift."""
    total, left = np.zeros((len(recording.names),) * 2), _SAMPLES
    lag = max(1, round(_LAG * recording.sfreq))
    for span in sorted(spans or recording.spans, key=len, reverse=True):
        data = recording.read(span, 0, min(len(span), left + lag)).real
        steps = data[:, lag:] - data[:, :-lag]
        total += steps @ steps.T
        if (left := left - steps.shape[1]) <= 0:
            break
    return total


def _left(cov: Array, weights: Array) -> float:
    return float(weights @ cov @ weights / (weights**2 @ np.diag(cov) or np.inf))


def vanishes(cov: Array, weights: Array) -> bool:
    """Tell whether a sum of the channels is next to nothing."""
    return _left(cov, weights) < _NEAR_ZERO


def reference_of(cov: Array, eeg: Array) -> Array | None:
    """Return the weights of two or more EEG channels whose mean is zero, if any are.

    Other sums that vanish, as after ICA or interpolation, are no reference.
    """
    rows = np.flatnonzero(eeg & (np.diag(cov) > 0))
    if len(rows) < 2:
        return None
    own = cov[np.ix_(rows, rows)]
    sums = np.diag(own)[:, None] + np.diag(own)
    pair = np.unravel_index((own / sums).argmin(), own.shape)
    values, vectors = np.linalg.eigh(own)
    null = vectors[:, values < _ZERO * np.median(values)]
    shares = null @ null.sum(axis=0)
    for members in (rows, rows[list(pair)], rows[shares > shares.max() / 2]):
        weights = np.isin(np.arange(len(cov)), members) / max(len(members), 1)
        if len(members) > 1 and _left(cov, weights) < _ZERO:
            return weights
    return None
