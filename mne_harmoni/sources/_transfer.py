"""Apply a model to data whose reference or projectors differ from those of its fit.

The data are converted to the model's reference and projectors and corrected there, and
the correction is converted back. That is exact unless the data have lost a field that
the model relies on, which is then estimated from the other channels.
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

#: The smallest eigenvalue of the channels' correlation matrix that is divided by.
_FLOOR = 1e-6


class Transfer(NamedTuple):
    """The matrices (n_channels, n_channels) between some data and a model."""

    #: Takes the data to the model's reference and projectors.
    there: Array
    #: Takes the correction back to those of the data.
    back: Array


def transfers_for(model: Setup, recording: Recording) -> list[Transfer | None]:
    """Return the transfer of each item of a recording; None where none is needed."""
    return [
        _transfer(model, setup) if setup else None for setup in setups_of(recording)
    ]


def _transfer(model: Setup, data: Setup) -> Transfer | None:
    """Return the transfer between two setups, or None if they agree.

    Raises if no linear map can bridge their difference.
    """
    mismatch = compare(model, data, "the fitted data", "fit a model on these data")
    if data.to_be_averaged and data.reference is None and model.reference is not None:
        # A pending average counts as another reference, however little it will change.
        mismatch = replace(mismatch, other_reference=True)
    if not (mismatch.other_reference or mismatch.lost.size or mismatch.gained.size):
        return None
    assert model.cov is not None
    # A field that the fitted data lacked holds harmonics that the model does not know.
    unbridgeable = []
    if mismatch.other_reference and data.reference is None and not data.to_be_averaged:
        unbridgeable.append("EEG reference")
    # If channels were picked after SSP, the projector cannot be made again.
    repeatable = not mismatch.gained.size or model.lacks(model.projected)
    data_projectors = np.linalg.qr(np.hstack([data.projected, data.pending]))[0]
    if not repeatable or beyond(mismatch.gained, data_projectors).size:
        unbridgeable.append("projectors")
    if unbridgeable:
        remedy = "Process them as the fitted data were"
        # The models of analyze have the average reference.
        if model.is_averaged and unbridgeable == ["EEG reference"]:
            remedy = "Give them the average reference with set_eeg_reference()"
        differences = " and ".join(unbridgeable)
        raise InputError(
            f"The data differ from the fitted ones in their {differences}, "
            f"in a way that the model cannot follow. {remedy}, or fit a model on them."
        )
    logger.info("Adapting the model to the data's reference and projectors.")
    # The fields whose size these data cannot show.
    unknown = [mismatch.lost]
    if mismatch.other_reference and model.reference is None:
        unknown.append(model.eeg[:, None] / np.sqrt(model.eeg.sum()))
    there = _onto(model)
    return Transfer(
        _filling_in(there @ np.hstack(unknown), model.cov) @ there, _onto(data)
    )


def _onto(setup: Setup) -> Array:
    """Return the map that gives any data a setup's reference and projectors."""
    # Each field is subtracted at the size at which its weighted sum of channels is 0.
    fields = sums = setup.projected
    if not setup.lacks(fields):
        fields = sums = fields[:, :0]
    if setup.reference is not None:
        fields = np.column_stack([fields, setup.eeg])
        sums = np.column_stack([sums, setup.reference])
    return np.eye(len(fields)) - fields @ np.linalg.pinv(sums.T @ fields, 1e-6) @ sums.T


def _filling_in(fields: Array, cov: Array) -> Array:
    """Return the map that estimates lost fields from the rest of the data.

    ``fields`` has one in each column. Each gets its most likely size under ``cov``, the
    covariance of the fitted data.
    """
    sizes = np.sqrt(np.diag(cov))
    units = np.divide(1, sizes, out=np.zeros(len(cov)), where=sizes > 0)
    values, vectors = np.linalg.eigh(cov * np.outer(units, units))
    # A sum of channels that was 0 in the fitted data weighs most, since it fixes the
    # size.
    white = (vectors / np.sqrt(np.maximum(values, _FLOOR))).T * units
    return np.eye(len(cov)) - fields @ np.linalg.pinv(white @ fields) @ white


@contextmanager
def in_models_terms(
    copy: Recording, original: Recording, transfers: list[Transfer | None]
) -> Iterator[None]:
    """Convert a loaded copy to the model's reference and projectors for a while.

    Within the context, the clean spans of ``copy`` hold the converted ``original``. On
    leaving, they hold ``original`` plus whatever was changed, converted back.
    """
    by_item = zip(transfers, readers_by_item(copy), strict=False)
    by_reader = [transfer for transfer, readers in by_item for _ in readers]
    pieces = []
    for span in copy.spans:
        transfer = by_reader[span.reader]
        if transfer:
            original_reader = original.readers[span.reader]
            copy_reader = copy.readers[span.reader]
            for start, stop in chunks(span.start, span.stop, len(copy.names)):
                pieces.append((transfer, original_reader, copy_reader, start, stop))
    for transfer, original_reader, copy_reader, start, stop in pieces:
        copy_reader.write(
            start, slice(None), transfer.there @ original_reader.read(start, stop)
        )
    yield
    for transfer, original_reader, copy_reader, start, stop in pieces:
        data = original_reader.read(start, stop)
        change = copy_reader.read(start, stop) - transfer.there @ data
        copy_reader.write(start, slice(None), data + transfer.back @ change)
