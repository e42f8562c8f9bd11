"""Lead fields of forward models."""

from collections.abc import Sequence

import mne
import numpy as np
from mne import Forward, Projection, SourceEstimate

from .._data.bipolar import differences
from .._data.recording import Recording
from .._utils.checks import listing
from .._utils.errors import InputError
from .._utils.types import Array
from .setups import Setup, check_model, covariance_of, fields_of, is_average


def check_forward(forward: Forward) -> None:
    """Require a forward model."""
    if not isinstance(forward, mne.Forward):
        raise TypeError(
            f"forward must be an mne.Forward; got {type(forward).__name__}."
        )


def gain_of(forward: Forward, names: Sequence[str] | None = None) -> Array:
    """Return the fields (channel, dipole) in the order of ``names`` or ``ch_names``.

    MNE keeps the rows of MEG before those of EEG, whatever the channels' order is.
    """
    rows = list(forward["sol"]["row_names"])
    if set(rows) != set(forward.ch_names):  # renaming changes only the header
        meg = mne.io.constants.FIFF.FIFFV_MEG_CH
        chs = sorted(forward["info"]["chs"], key=lambda ch: ch["kind"] != meg)
        rows = [ch["ch_name"] for ch in chs]
    if (names := list(forward.ch_names if names is None else names)) == rows:
        return forward["sol"]["data"]
    if not set(names) <= set(rows) and (signs := differences(names, rows)) is not None:
        return signs @ forward["sol"]["data"]
    return forward["sol"]["data"][[rows.index(name) for name in names]]


def derivation(recording: Recording, electrodes: Sequence[str]) -> Array | None:
    """Return what makes bipolar channels of electrodes; None for other channels."""
    names = recording.names
    if set(names) <= set(electrodes):
        return None
    if (signs := differences(names, electrodes)) is None:
        return None
    setup = Setup.of(recording.items[0].info, names, covariance_of(recording))
    mean = np.ones((len(names), 1))  # scripts often take it out of any EEG
    taken = np.hstack([setup.projected, *[mean] * setup.lacks(mean)])
    return signs - taken @ np.linalg.lstsq(taken, signs)[0]


def fixed_lead_field(forward: Forward) -> SourceEstimate:
    """Return each source's field along its normal, as an estimate over channels."""
    check_forward(forward)
    if forward["src"].kind != "surface":
        raise InputError(
            "forward must have a cortical surface as its source space, because the "
            f"sources lie along its normals; got a {forward['src'].kind} one."
        )
    fixed = mne.convert_forward_solution(forward, force_fixed=True, verbose=False)
    vertices = [part["vertno"] for part in fixed["src"]]
    subject = fixed["src"][0].get("subject_his_id")
    return mne.SourceEstimate(gain_of(fixed).T, vertices, 0, 1, subject)


def fields_through(weights: Array, recording: Recording, forward: Forward) -> Array:
    """Return each dipole's field in ``weights`` times the recording's channels.

    Sources on a surface lie along its normals. The fields have the reference and the
    applied projectors of the first item.
    """
    info, names = recording.items[0].info, recording.names
    for item in recording.items:
        check_model(forward["info"], item.info, names, "forward")
    on_surface = forward["src"].kind == "surface"
    gain = fixed_lead_field(forward).data.T if on_surface else gain_of(forward)
    known = forward.ch_names
    if (signs := derivation(recording, known)) is not None:
        return weights @ signs @ gain
    filters = np.zeros((len(weights), len(known)))
    filters[:, [known.index(name) for name in names]] = weights
    own = Setup.of(info, names)
    taken = np.column_stack([own.projected, own.eeg])
    if _are_blind(weights, taken):  # as an inverse operator is to its own projectors
        return filters @ gain
    if applied := [p for p in info["projs"] if p["active"] and not is_average(p)]:
        filters = _through_ssp(filters, applied, recording, known)
    eeg = Setup.of(forward["info"], known).eeg
    if not _are_blind(filters, eeg[:, None]):
        filters -= np.outer(filters @ eeg, _reference(recording, known))
    return filters @ gain


def _are_blind(filters: Array, fields: Array) -> bool:
    seen, most = np.abs(filters @ fields), np.abs(filters) @ np.abs(fields)
    return bool((seen <= 1e-5 * most).all())


def _good_channels(recording: Recording, known: Sequence[str]) -> Setup:
    """Return the setup of all good channels that the forward model knows."""
    item = recording.items[0]
    names = [n for n in item.ch_names if n in known and n not in item.info["bads"]]
    return Setup.of(item.info, names, covariance_of(Recording.open(item, names)))


def _through_ssp(
    filters: Array, projs: Sequence[Projection], recording: Recording, known: list[str]
) -> Array:
    """Return the filters of data before SSP, which may have had more channels."""
    present = _good_channels(recording, known)
    names = present.names
    if not present.lacks(present.projected):
        bads = recording.items[0].info["bads"]
        used = {name for proj in projs for name in proj["data"]["col_names"]}
        names = [name for name in known if name not in bads]
        if absent := sorted(used - {*known, *bads}):
            raise InputError(
                f"The data's projectors were applied with {listing(absent)}, which "
                "forward lacks, so the leakage is unknown. Make it for all channels."
            )
    fields = fields_of(projs, names)
    out, columns = filters.copy(), [known.index(name) for name in names]
    out[:, columns] -= filters[:, columns] @ fields @ fields.T
    return out


def _reference(recording: Recording, known: list[str]) -> Array:
    """Return the weights of the EEG's reference among the forward model's channels."""
    present, out = _good_channels(recording, known), np.zeros(len(known))
    assert present.cov is not None
    weights, flat = present.reference, present.eeg & (np.diag(present.cov) == 0)
    if weights is None and flat.sum() == 1:
        weights = flat
    if weights is not None:
        out[[known.index(name) for name in present.names]] = weights
    elif present.referenced:
        raise InputError(
            "The EEG's reference is not among its channels, and the operator is not "
            "blind to it, so the leakage is unknown. Use the average reference."
        )
    return out
