"""Lead fields of forward models, as the data's reference and projectors show them."""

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
    """Raise unless the argument is a forward model."""
    if not isinstance(forward, mne.Forward):
        raise TypeError(
            f"forward must be an mne.Forward; got {type(forward).__name__}."
        )


def gain_of(forward: Forward, names: Sequence[str] | None = None) -> Array:
    """Return the gain (n_channels, n_dipoles) for ``names``, or else for ``ch_names``.

    MNE keeps the rows of MEG before those of EEG, whatever the channels' order is. A
    bipolar name gets the difference of its electrodes' rows.
    """
    row_names = list(forward["sol"]["row_names"])
    if set(row_names) != set(forward.ch_names):  # renaming changes only the header
        meg = mne.io.constants.FIFF.FIFFV_MEG_CH
        chs = sorted(forward["info"]["chs"], key=lambda ch: ch["kind"] != meg)
        row_names = [ch["ch_name"] for ch in chs]
    names = list(forward.ch_names if names is None else names)
    if names == row_names:
        return forward["sol"]["data"]
    if not set(names) <= set(row_names):
        signs = differences(names, row_names)
        if signs is not None:
            return signs @ forward["sol"]["data"]
    return forward["sol"]["data"][[row_names.index(name) for name in names]]


def derivation(recording: Recording, electrodes: Sequence[str]) -> Array | None:
    """Return the matrix (n_channels, n_electrodes) that forms bipolar channels.

    It includes any projectors that were applied to the channels. The result is None if
    the channels are not differences of these electrodes.
    """
    names = recording.names
    if set(names) <= set(electrodes):
        return None
    signs = differences(names, electrodes)
    if signs is None:
        return None
    setup = Setup.of(recording.items[0].info, names, covariance_of(recording))
    # Scripts often apply the average reference to any EEG, even if it is bipolar.
    mean = np.ones((len(names), 1))
    removed_fields = [setup.projected]
    if setup.lacks(mean):
        removed_fields.append(mean)
    removed = np.hstack(removed_fields)
    return signs - removed @ np.linalg.lstsq(removed, signs)[0]


def fixed_lead_field(forward: Forward) -> SourceEstimate:
    """Return each source's field along its normal, with channels in place of times."""
    check_forward(forward)
    if forward["src"].kind != "surface":
        raise InputError(
            "forward must have a cortical surface as its source space, because the "
            f"sources lie along its normals; got a {forward['src'].kind} one."
        )
    fixed = mne.convert_forward_solution(forward, force_fixed=True, verbose=False)
    vertices = [hemisphere["vertno"] for hemisphere in fixed["src"]]
    subject = fixed["src"][0].get("subject_his_id")
    return mne.SourceEstimate(gain_of(fixed).T, vertices, 0, 1, subject)


def fields_through(weights: Array, recording: Recording, forward: Forward) -> Array:
    """Return the lead field (n_filters, n_dipoles) of spatial filters.

    ``weights`` has the shape (n_filters, n_channels). Sources on a surface lie along
    its normals. The fields have the reference and the applied projectors of the
    recording's first item.
    """
    info = recording.items[0].info
    names = recording.names
    for item in recording.items:
        check_model(forward["info"], item.info, names, "forward")
    on_surface = forward["src"].kind == "surface"
    gain = fixed_lead_field(forward).data.T if on_surface else gain_of(forward)
    forward_names = forward.ch_names
    signs = derivation(recording, forward_names)
    if signs is not None:
        return weights @ signs @ gain
    filters = np.zeros((len(weights), len(forward_names)))
    filters[:, [forward_names.index(name) for name in names]] = weights
    setup = Setup.of(info, names)
    removed = np.column_stack([setup.projected, setup.eeg])
    # An inverse operator ignores the reference and the projectors that it was made
    # with.
    if _are_blind(weights, removed):
        return filters @ gain
    applied = [
        proj for proj in info["projs"] if proj["active"] and not is_average(proj)
    ]
    if applied:
        filters = _through_ssp(filters, applied, recording, forward_names)
    eeg = Setup.of(forward["info"], forward_names).eeg
    if not _are_blind(filters, eeg[:, None]):
        filters -= np.outer(filters @ eeg, _reference(recording, forward_names))
    return filters @ gain


def _are_blind(filters: Array, fields: Array) -> bool:
    """Tell whether all filters give next to zero for all fields (in columns)."""
    response = np.abs(filters @ fields)
    largest_possible = np.abs(filters) @ np.abs(fields)
    return bool((response <= 1e-5 * largest_possible).all())


def _good_channels(recording: Recording, known: Sequence[str]) -> Setup:
    """Return the setup of all good channels that the forward model knows."""
    item = recording.items[0]
    names = [n for n in item.ch_names if n in known and n not in item.info["bads"]]
    return Setup.of(item.info, names, covariance_of(Recording.open(item, names)))


def _through_ssp(
    filters: Array, projs: Sequence[Projection], recording: Recording, known: list[str]
) -> Array:
    """Return filters that include the SSP, and so apply to the data before it.

    The SSP may have been applied with more channels than the data still have.
    """
    present = _good_channels(recording, known)
    names = present.names
    if not present.lacks(present.projected):
        bads = recording.items[0].info["bads"]
        used = {name for proj in projs for name in proj["data"]["col_names"]}
        names = [name for name in known if name not in bads]
        absent = sorted(used - {*known, *bads})
        if absent:
            raise InputError(
                f"The data's projectors were applied with {listing(absent)}, which "
                "forward lacks, so the leakage is unknown. Make it for all channels."
            )
    fields = fields_of(projs, names)
    combined = filters.copy()
    columns = [known.index(name) for name in names]
    combined[:, columns] -= filters[:, columns] @ fields @ fields.T
    return combined


def _reference(recording: Recording, known: list[str]) -> Array:
    """Return the weights of the EEG's reference among the forward model's channels."""
    present = _good_channels(recording, known)
    all_weights = np.zeros(len(known))
    assert present.cov is not None
    weights = present.reference
    flat = present.eeg & (np.diag(present.cov) == 0)
    # A single flat channel is the reference electrode itself.
    if weights is None and flat.sum() == 1:
        weights = flat
    if weights is not None:
        all_weights[[known.index(name) for name in present.names]] = weights
    elif present.referenced:
        raise InputError(
            "The EEG's reference is not among its channels, and the operator is not "
            "blind to it, so the leakage is unknown. Use the average reference."
        )
    return all_weights
