"""Apply a model to data with another reference or other projectors than its own.

The data are taken to the model's terms, corrected there, and the correction is taken
back. That is exact unless the data have lost a field that the model relies on, which is
then estimated from the other channels.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._data.readers import chunks
from .._data.recording import Recording
from .._data.views import readers_by_item
from .._head.setups import Setup, beyond, compare, setups_of
from .._utils.errors import InputError
from .._utils.messages import logger
from .._utils.types import Array

_FLOOR = 1e-6  # of a channel's variance


class Transfer(NamedTuple):
    """Maps (channel, channel) of the data to the model, and of its correction back."""

    there: Array
    back: Array


def transfers_for(model: Setup, recording: Recording) -> list[Transfer | None]:
    """Return each item's way to the model; None if it is there already."""
    return [_transfer(model, one) if one else None for one in setups_of(recording)]


def _transfer(model: Setup, data: Setup) -> Transfer | None:
    found = compare(model, data, "the fitted data", "fit a model on these data")
    if data.to_be_averaged and data.reference is None and model.reference is not None:
        found = replace(found, other_reference=True)  # however little is left to take
    if not (found.other_reference or found.lost.size or found.gained.size):
        return None
    assert model.cov is not None
    # A field that the fitted data lacked holds harmonics that the model does not know.
    unseen = []
    if found.other_reference and data.reference is None and not data.to_be_averaged:
        unseen.append("EEG reference")
    # If channels were picked after SSP, the projector cannot be made again.
    repeatable = not found.gained.size or model.lacks(model.projected)
    to_come = np.linalg.qr(np.hstack([data.projected, data.pending]))[0]
    if not repeatable or beyond(found.gained, to_come).size:
        unseen.append("projectors")
    if unseen:
        remedy = "Process them as the fitted data were"
        if model.is_averaged and unseen == ["EEG reference"]:  # as those of analyze are
            remedy = "Give them the average reference with set_eeg_reference()"
        raise InputError(
            f"The data differ from the fitted ones in their {' and '.join(unseen)}, "
            f"in a way that the model cannot follow. {remedy}, or fit a model on them."
        )
    logger.info("Adapting the model to the data's reference and projectors.")
    unknown = [found.lost]
    if found.other_reference and model.reference is None:
        unknown.append(model.eeg[:, None] / np.sqrt(model.eeg.sum()))
    there = _onto(model)
    return Transfer(
        _filling_in(there @ np.hstack(unknown), model.cov) @ there, _onto(data)
    )


def _onto(setup: Setup) -> Array:
    """Return the map that gives any data a setup's reference and projectors."""
    fields = sums = setup.projected
    if not setup.lacks(fields):
        fields = sums = fields[:, :0]
    if setup.reference is not None:
        fields = np.column_stack([fields, setup.eeg])
        sums = np.column_stack([sums, setup.reference])
    return np.eye(len(fields)) - fields @ np.linalg.pinv(sums.T @ fields, 1e-6) @ sums.T


def _filling_in(fields: Array, cov: Array) -> Array:
    """Return the map that gives lost fields their likeliest size, given all else."""
    sizes = np.sqrt(np.diag(cov))
    units = np.divide(1, sizes, out=np.zeros(len(cov)), where=sizes > 0)
    values, vectors = np.linalg.eigh(cov * np.outer(units, units))
    # A sum that vanished in the fitted data weighs most, since it fixes the size.
    white = (vectors / np.sqrt(np.maximum(values, _FLOOR))).T * units
    return np.eye(len(cov)) - fields @ np.linalg.pinv(white @ fields) @ white


@contextmanager
def in_models_terms(
    copy: Recording, original: Recording, transfers: list[Transfer | None]
) -> Iterator[None]:
    """Transform a loaded copy's clean spans, and take what changes in them back."""
    both = zip(transfers, readers_by_item(copy), strict=False)
    by_reader = [transfer for transfer, readers in both for _ in readers]
    pieces = [
        (transfer, original.readers[span.reader], copy.readers[span.reader], *ends)
        for span in copy.spans
        if (transfer := by_reader[span.reader])
        for ends in chunks(span.start, span.stop, len(copy.names))
    ]
    for transfer, given, own, start, stop in pieces:
        own.write(start, slice(None), transfer.there @ given.read(start, stop))
    yield
    for transfer, given, own, start, stop in pieces:
        data = given.read(start, stop)
        change = own.read(start, stop) - transfer.there @ data
        own.write(start, slice(None), data + transfer.back @ change)
