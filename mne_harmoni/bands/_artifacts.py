"""Name the peaks that are a steady line, or a tooth of the heartbeat's comb."""

import numpy as np

from .._recording.recording import Recording
from .._signal.bandpass import FilterBank, step_for
from .._signal.periodic import Timeline
from ._peaks import Peak

_WIDTH = 4.0  # Hz; a narrower band cannot follow the beats


def artifact_of(recording: Recording, peak: Peak) -> str | None:
    """Return what a peak is in its strongest channel, unless it is a rhythm."""
    low = max(peak.centre - _WIDTH / 2, peak.centre / 2)
    band, rows = (low, 2 * peak.centre - low), np.array([peak.ratios.argmax()])
    bank = FilterBank(
        recording.sfreq, {1: band}, band, step_for(recording.sfreq, 4 * _WIDTH)
    )
    spans = [s for s in recording.spans if len(s) >= recording.typical_span]
    parts = bank.each(
        [recording.read(span, rows=rows) for span in spans], recording.scale[rows]
    )
    signals = [part[1] for part in parts]
    x, lengths = np.hstack(signals), [one.shape[1] for one in signals]
    times = Timeline(
        bank.sfreq / bank.step, band[1] - band[0], lengths, np.ones(x.shape[1], bool)
    )
    if times.pulses(np.abs(x)).item():
        return "heart"
    return "line" if times.is_steady(x).item() else None
