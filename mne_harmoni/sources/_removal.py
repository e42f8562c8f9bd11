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
    """Correct loaded data in place; if ``foreign``, check that the model fits them.

    With ``rows``, only those sources' harmonics go, and not the channels' own.
    """
    model, bands = stage.model, stage.bands
    if rows is not None:
        stage = replace(stage, model=replace(model.of_rows(rows), coef=0 * model.coef))
    if stage.model.harmonics.any():
        subtract_sources(recording, stage, foreign)
    if rows is None and model.retained is None:
        subtract_own_harmonics(recording, bands, "broadband", {model.n: model.coef})


def subtract_sources(recording: Recording, stage: Stage, foreign: bool = False) -> None:
    """Subtract the sources' harmonics and, given ``retained``, the channels' own."""
    model, scale, n = stage.model, recording.scale, stage.model.n
    bank = FilterBank(recording.sfreq, stage.bands, stage.bands[1], linear=True)
    if model.retained is not None:  # earlier models apply exactly as they did
        bank = replace(bank, step=step_for_warps(bank))
    fields = (model.harmonics / scale).T.astype(np.complex64)
    check = Suitability(model, bank, scale)

    def write(span: Span, start: int, harmonics: Array) -> None:
        data = recording.read(span, start, min(start + harmonics.shape[1], len(span)))
        data = data - harmonics[:, : data.shape[1]] * recording.units[:, None]
        recording.readers[span.reader].write(span.start + start, slice(None), data)

    with progress(sum(map(len, recording.spans)), "Removing sources") as bar:
        for span in recording.spans:
            start, waiting = 0, None
            read = partial(_real, recording, span)
            for block in bank.blocks(read, len(span), scale):
                if waiting:  # only now, since this block's margin lay in the last one
                    write(span, *waiting)
                s = model.signals(x := block.signals[1], scale)
                found = fields @ (u := shapes(s, n))
                if model.retained is not None:
                    own = np.nan_to_num(divide(model.coef, model.retained))
                    found += own.astype(x.dtype)[:, None] * warp(x, n)
                waiting = start, near_band(found, bank, stage.bands[n], block.core).real
                if foreign:
                    parts = block.signals[n], bank.passed(u, n), s
                    check.add(*(part[:, block.core] for part in parts))
                start += len(block.weights) * bank.step
                bar.update(block.weights.sum() * bank.step)
            if waiting:
                write(span, *waiting)
    if foreign:
        check.require_same_units()
        if check.adds_more():
            raise InputError(UNSUITED)


def _real(recording: Recording, span: Span, start: int, stop: int) -> Array:
    return recording.read(span, start, stop).real
