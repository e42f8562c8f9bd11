"""A split of the harmonic band's power as a table, and as spectra for its figure."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from .._signal.phase import divide
from .._utils.types import Array, Attrs
from ..sources._settings import ROUGH
from ._gains import Part
from ._split import Split

if TYPE_CHECKING:
    from pandas import DataFrame

_N_SHOWN = 48  # frequencies


def table_of(
    split: Split, part: Part | None = None, background: Array | None = None
) -> DataFrame:
    """Return a row for each node; by default ``background`` is that of the whole."""
    from pandas import DataFrame, Index

    found, nodes = split.shares(part), split.nodes
    total = np.where(nodes.flat, np.nan, found.total)
    background = split.background if background is None else background
    harmonic, predicted = (
        np.clip(p, 0, total) for p in (found.harmonic, found.predicted)
    )
    share = divide(harmonic, total)
    error = np.sqrt(found.variance + (ROUGH * (harmonic - predicted)) ** 2)
    reach = 1.96 * divide(error, total)
    # A displaced source is a mix of several, which may hide any part of its field.
    most = predicted + split.unresolved * (total - predicted)
    most = divide(np.minimum(most, total - background), total)
    units = nodes.units**2 / 2  # an analytic signal has twice its real part's power
    columns = {
        "total": total * units,
        "background": background * units,
        "harmonic": harmonic * units,
        "other": (total - background - harmonic) * units,
        "share": share,
        "share_low": np.maximum(share - reach, 0),
        "share_high": np.minimum(np.maximum(share + reach, most), 1),
        "predicted": np.minimum(predicted, harmonic) * units,
    }
    return DataFrame(columns, Index(nodes.names, name="channel"))


def spectra_of(split: Split, table: DataFrame) -> Attrs:
    """Return each node's densities around the band, which integrate to its powers."""
    spectrum, bands = split.spectrum, split.bank.bands
    n, centre = max(bands), float(np.mean(bands[1]))
    first, last = split.band or bands[n]
    low, high = min((n - 0.6) * centre, first), max((n + 0.6) * centre, last)
    shown = np.flatnonzero((spectrum.freqs >= low) & (spectrum.freqs <= high))
    shown = shown[:: -(-len(shown) // _N_SHOWN)]
    found = (
        replace(split, band=None, power=None).shares() if split.band else split.shares()
    )
    shape = np.maximum(np.nan_to_num(found.own), 0)[:, None] * split.spectra.harmonic()
    if sources := split.sources:
        sizes = np.abs(sources.fields.T) ** 2 * np.maximum(found.of_sources, 0)
        shape = shape + sizes @ sources.spectra.harmonic()
    order = np.argsort(offsets := split.spectra.offsets)
    harmonic = np.array(
        [
            np.interp(spectrum.freqs, n * centre + offsets[order], row[order], 0, 0)
            for row in shape
        ]
    )
    passed = split.passed(spectrum.freqs)

    def scaled(rows: Array, like: Array, power: Array) -> list[list[float]]:
        factor = np.nan_to_num(divide(power, like @ passed * spectrum.freqs[1]))
        return (np.nan_to_num(rows[:, shown]) * factor[:, None]).tolist()

    total = table.total.to_numpy()
    return {
        "freqs": spectrum.freqs[shown].tolist(),
        "channels": list(split.nodes.names),
        "total": scaled(spectrum.power, spectrum.power, total),
        "background": scaled(split.floor, spectrum.power, total),
        "harmonic": scaled(harmonic, harmonic, table.harmonic.to_numpy()),
    }


def whole_table(split: Split) -> DataFrame:
    """Return the table of all samples, with the bands and the spectra."""
    table = table_of(split)
    table.attrs = described(split) | {"spectra": spectra_of(split, table)}
    return table


def described(split: Split) -> Attrs:
    """Return the bands, as every table's ``attrs`` have them."""
    bands = split.bank.bands
    n = max(bands)
    return {"fundamental": list(bands[1]), "band": list(split.band or bands[n]), "n": n}
