"""Filter whole spans, but measure only between two times."""

from dataclasses import replace

import numpy as np

from .recording import Recording
from .trials import counted_once


def in_window(
    recording: Recording, tmin: float | None, tmax: float | None, once: bool = True
) -> Recording:
    """Return the recording with a window in each span; ``once`` removes overlap."""
    if tmin is None and tmax is None:
        return recording
    low, high = -np.inf if tmin is None else tmin, np.inf if tmax is None else tmax
    recording, cropped = recording.every_epoch(), []
    for span in recording.spans:
        times = (
            np.array([low, high], float) - recording.readers[span.reader].tmin
        ) * recording.sfreq
        start, stop = np.clip(
            [np.ceil(times[0] - 1e-6), np.floor(times[1] + 1e-6) + 1],
            span.start,
            span.stop,
        )
        if stop > start:
            # The whole span waits in ``window``, until overlap has been cut away.
            cropped.append(
                replace(
                    span,
                    start=int(start),
                    stop=int(stop),
                    window=(span.start, span.stop),
                )
            )
    if not cropped:
        raise ValueError(f"There is no clean data from tmin={tmin} to tmax={tmax} s.")
    if once:
        cropped = counted_once(recording.items, recording.readers, cropped)
    spans = [
        replace(s, start=s.window[0], stop=s.window[1], window=(s.start, s.stop))
        for s in cropped
        if s.window
    ]
    return replace(recording, spans=spans)
