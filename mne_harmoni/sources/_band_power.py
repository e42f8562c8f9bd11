"""The power in any band with sharp edges, around each decimated sample."""

import numpy as np

from .._data.recording import Recording
from .._settings import BLUR
from .._signal.bandpass import FilterBank
from .._signal.mirrored import filtered, freqs_of, overlapping_pieces, soft_band
from .._utils.types import Array, Band


def cells_of(n_times: int, bank: FilterBank) -> tuple[Array, Array]:
    """Return the start and the length of the cell around each decimated sample.

    Both are in samples at the full rate, of a span that has ``n_times`` of them.
    """
    starts = np.arange(bank.n_samples(n_times)) * bank.step - bank.step // 2
    starts = starts.clip(0, n_times - 1)
    return starts, np.diff(starts, append=n_times).clip(1)


def band_power(nodes: Recording, band: Band, bank: FilterBank) -> Array:
    """Return the power in a band with sharp edges, (n_nodes, n_decimated_samples).

    Each value is the mean over its cell, doubled to match an analytic signal's power.
    """
    blur = BLUR * np.ptp(bank.fundamental)
    by_span = []
    # A filter whose edges have this blur rings for under 1.5 / blur seconds.
    margin = round(1.5 / blur * nodes.sfreq)
    for span in nodes.spans:
        starts, sizes = cells_of(len(span), bank)
        sums = np.zeros((len(nodes.names), len(starts)), np.float32)
        pieces = list(overlapping_pieces(len(span), margin))
        first_piece = pieces[0][0]  # all have its length
        freqs = freqs_of(first_piece.stop - first_piece.start, nodes.sfreq)
        passed = np.sqrt(soft_band(freqs, band, blur))
        n_rows = max(1, 2**22 // len(freqs))  # nodes at a time, to limit the memory
        for piece, kept in pieces:
            # The cell in which the kept samples begin, and the cells that begin among
            # them.
            first, last = np.searchsorted(starts, [kept.start, kept.stop - 1], "right")
            cells = slice(first - 1, last)
            cuts = starts[cells].clip(kept.start) - piece.start
            for top in range(0, len(sums), n_rows):
                rows = slice(top, top + n_rows)
                data = nodes.read(span, piece.start, piece.stop, rows)
                squares = filtered(data / nodes.scale[rows, None], passed) ** 2
                squares = squares[:, : kept.stop - piece.start]
                sums[rows, cells] += np.add.reduceat(squares, cuts, axis=1)
        sums *= 2 / sizes
        by_span.append(sums)
    return np.hstack(by_span)
