"""Subtract what a rhythm predicts of its harmonic, at the recording's full rate."""

from dataclasses import replace
from functools import partial

import numpy as np

from .._data.own_harmonics import subtract_own_harmonics
from .._data.recording import Recording
from .._data.spans import Span
from .._signal.analytic import divide, warp
from .._signal.bandpass import FilterBank
from .._signal.regression import near_band, step_for_warps
from .._utils.errors import InputError
from .._utils.messages import progress
from .._utils.types import Array
from ._model import Stage, shapes
from ._suitability import UNSUITED, Suitability


def subtract_predicted(
    recording: Recording, stage: Stage, rows: Array | None = None, foreign: bool = False
) -> None:
    """Subtract a stage's predicted harmonics from a loaded recording, in place.

    With ``rows``, only those sources' harmonics are removed, and the channels' own
    harmonics stay. ``foreign`` says that the model was fitted to other data, and checks
    that it suits these.
    """
    model = stage.model
    bands = stage.bands
    if rows is not None:
        stage = replace(stage, model=replace(model.of_rows(rows), coef=0 * model.coef))
    if stage.model.harmonics.any():
        subtract_sources(recording, stage, foreign)
    if rows is None and model.retained is None:
        subtract_own_harmonics(recording, bands, "broadband", {model.n: model.coef})


def subtract_sources(recording: Recording, stage: Stage, foreign: bool = False) -> None:
    """Subtract the sources' harmonics from a loaded recording, in place.

    If the model has ``retained``, the channels' own harmonics go in the same pass.
    """
    model = stage.model
    scale = recording.scale
    n = model.n
    bank = FilterBank(recording.sfreq, stage.bands, stage.bands[1], linear=True)
    if model.retained is not None:  # models without it are applied undecimated
        bank = replace(bank, step=step_for_warps(bank))
    fields = (model.harmonics / scale).T.astype(np.complex64)
    suitability = Suitability(model, bank, scale)

    def write(span: Span, start: int, harmonics: Array) -> None:
        """Subtract real ``harmonics`` from a span, from its sample ``start`` on."""
        data = recording.read(span, start, min(start + harmonics.shape[1], len(span)))
        data = data - harmonics[:, : data.shape[1]] * recording.units[:, None]
        recording.readers[span.reader].write(span.start + start, slice(None), data)

    with progress(sum(map(len, recording.spans)), "Removing sources") as bar:
        for span in recording.spans:
            start = 0
            pending = None
            read = partial(_real, recording, span)
            for block in bank.blocks(read, len(span), scale):
                # Each block is written one step late, because the next block's margin
                # overlaps it and must be read uncorrected.
                if pending:
                    write(span, *pending)
                x = block.signals[1]
                sources = model.signals(x, scale)
                source_shapes = shapes(sources, n)
                predicted = fields @ source_shapes
                if model.retained is not None:
                    channel_coef = np.nan_to_num(divide(model.coef, model.retained))
                    predicted += channel_coef.astype(x.dtype)[:, None] * warp(x, n)
                pending = (
                    start,
                    near_band(predicted, bank, stage.bands[n], block.core).real,
                )
                if foreign:
                    signals = block.signals[n], bank.passed(source_shapes, n), sources
                    suitability.add(*(signal[:, block.core] for signal in signals))
                start += len(block.weights) * bank.step
                bar.update(block.weights.sum() * bank.step)
            if pending:
                write(span, *pending)
    if foreign:
        suitability.require_same_units()
        if suitability.adds_more():
            raise InputError(UNSUITED)


def _real(recording: Recording, span: Span, start: int, stop: int) -> Array:
    """Read the real part of a span's samples from ``start`` to ``stop``."""
    return recording.read(span, start, stop).real
