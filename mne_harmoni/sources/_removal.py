"""Subtract what a rhythm predicts of its harmonic, at the recording's full rate."""

from dataclasses import replace
from functools import partial

import numpy as np

from .._data.own_harmonics import subtract_own_harmonics
from .._data.recording import Recording
from .._data.spans import Span
from .._signal.analytic import divide, inner, warp
from .._signal.bandpass import Block, FilterBank
from .._signal.regression import near_band, step_for_warps
from .._utils.messages import progress, warn
from .._utils.types import Array
from ._model import SourceModel, Stage, shapes

_CHANGED = 100.0  # no rhythm changes its power by this factor between recordings
_SURE = 4.0  # standard errors


def subtract_predicted(
    recording: Recording, stage: Stage, rows: Array | None = None, foreign: bool = False
) -> None:
    """Correct loaded data in place; if ``foreign``, check that the model fits them.

    With ``rows``, only those sources' harmonics go, and not the channels' own.
    """
    model, bands = stage.model, stage.bands
    if rows is not None:
        harmonics = (
            model.harmonics * np.tile(np.isin(range(len(model)), rows), 2)[:, None]
        )
        stage = replace(
            stage, model=replace(model, harmonics=harmonics, coef=0 * model.coef)
        )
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
    check = _Check(model, bank, scale)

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
                    check.add(block, s, u)
                start += len(block.weights) * bank.step
                bar.update(block.weights.sum() * bank.step)
            if waiting:
                write(span, *waiting)
    if foreign:
        check.warn()


def _real(recording: Recording, span: Span, start: int, stop: int) -> Array:
    return recording.read(span, start, stop).real


class _Check:
    """Whether data hold the sources and the harmonics that a model was fitted to."""

    def __init__(self, model: SourceModel, bank: FilterBank, scale: Array) -> None:
        self.n, self.bank, fields = model.n, bank, model.harmonics / scale
        weighted = divide(fields.conj(), np.diag(model.noise) / scale**2)
        self.filters = np.nan_to_num(weighted).astype(np.complex64)
        self.overlap = self.filters @ fields.T.astype(np.complex64)
        self.power, self.count = np.zeros(len(model)), 0
        #: By how much subtracting raises the band's power, in each half second.
        self.changes: list[float] = []

    def add(self, block: Block, s: Array, u: Array) -> None:
        own, s = self.bank.passed(u, self.n)[:, block.core], s[:, block.core]
        seen = self.filters @ block.signals[self.n][:, block.core]
        change = np.sum(own.conj() * (self.overlap @ own - 2 * seen), axis=0).real
        length = max(1, round(self.bank.sfreq / self.bank.step / 2))
        self.changes += np.bincount(np.arange(len(change)) // length, change).tolist()
        self.power += inner(s, s).real
        self.count += len(change)

    def warn(self) -> None:
        if (
            not 1 / _CHANGED
            < (typical := np.median(self.power) / self.count)
            < _CHANGED
        ):
            warn(
                f"The sources have {typical:.2g} times the power that they were fitted "
                "with. Check that the data have the same units, reference and "
                "projectors."
            )
        elif sum(self.changes) > _SURE * np.linalg.norm(self.changes):
            warn(
                "The model adds more to the harmonic band than it removes. These data "
                "lack its harmonics, or differ from the fitted ones in the person, the "
                "reference, or the place of the head or cap. Fit a model on them."
            )
