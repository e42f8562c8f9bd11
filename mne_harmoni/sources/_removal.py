"""Subtract the sources' harmonics from a recording at its full rate."""

from collections.abc import Mapping

import numpy as np

from .._recording.clean_spans import Span
from .._recording.readers import chunks
from .._recording.recording import Recording
from .._signal.bandpass import FilterBank
from .._signal.phase import inner
from .._signal.regression import near_band
from .._utils.messages import progress, warn
from .._utils.types import Array, Band
from ._model import SourceModel, shapes

_CHANGED = 100.0  # no rhythm changes its power by this factor between recordings


def source_signals(recording: Recording, span: Span, filters: Array) -> Array:
    """Return the filters' outputs over a span, not band-passed."""
    pieces = chunks(0, len(span), len(recording.names))
    return np.hstack([filters @ recording.read(span, a, b).real for a, b in pieces])


def subtract_sources(
    recording: Recording, bands: Mapping[int, Band], model: SourceModel
) -> None:
    """Correct a loaded copy in place."""
    if not len(model):
        return
    bank = FilterBank(recording.sfreq, {1: bands[1]}, bands[1], linear=True)
    fields = np.vstack([model.harmonics.real, -model.harmonics.imag]).T
    power, n_times = np.zeros(len(model)), sum(map(len, recording.spans))
    with progress(n_times, "Removing sources") as bar:
        for span in recording.spans:
            signals, start = source_signals(recording, span, model.filters), 0
            for block in bank.blocks(
                lambda a, b, signals=signals: signals[:, a:b],  # type: ignore[misc]
                len(span),
                np.ones(len(model)),
            ):
                s = block.signals[1]
                u = near_band(shapes(s, model.n), bank, bands[model.n])[:, block.core]
                data = recording.read(span, start, start + u.shape[1])
                data -= fields @ np.vstack([u.real, u.imag])
                recording.readers[span.reader].write(
                    span.start + start, slice(None), data
                )
                power += inner(s[:, block.core], s[:, block.core]).real / n_times
                start += u.shape[1]
                bar.update(u.shape[1])
    if not 1 / _CHANGED < (typical := np.median(power)) < _CHANGED:
        warn(
            f"The sources have {typical:.2g} times the power that they were fitted "
            "with. Check that the data have the same units, reference and projectors."
        )
