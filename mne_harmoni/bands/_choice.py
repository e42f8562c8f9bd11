"""From the arguments ``fundamental`` and ``bands`` to checked bands."""

from collections.abc import Collection, Iterable, Mapping
from itertools import pairwise
from typing import TypeAlias

from .._recording.recording import Recording
from .._utils.checks import check_band, check_whole
from .._utils.messages import advice
from .._utils.types import Band
from ._parents import auto_band

Fundamental: TypeAlias = Band | str
Bands: TypeAlias = Mapping[int, Band] | None


def given_bands(bands: Bands) -> dict[int, Band]:
    """Return the checked argument ``bands``."""
    if not isinstance(bands, Mapping | None):
        raise TypeError(f"bands must be a dict such as {{2: (16, 24)}}; got {bands!r}.")
    return {
        check_whole("Each key of bands", k, 2): check_band(f"bands[{k}]", band)
        for k, band in (bands or {}).items()
    }


def harmonic_bands(
    fundamental: Band, multiples: Iterable[int], bands: Bands = None
) -> dict[int, Band]:
    """Return the band of the fundamental and of each multiple; none may overlap."""
    given = given_bands(bands)
    low, high = fundamental
    out = {1: fundamental}
    for k in sorted(set(multiples) - {1}):
        shift = (k - 1) * (low + high) / 2
        out[k] = given.get(k, (low + shift, high + shift))
    for (j, lower), (k, upper) in pairwise(out.items()):
        if upper[0] < lower[1]:
            raise ValueError(
                f"The bands of multiples {j} ({lower[0]:g}-{lower[1]:g} Hz) and {k} "
                f"({upper[0]:g}-{upper[1]:g} Hz) overlap or are out of order, so they "
                "would share signal. Narrow "
                + advice("the fundamental, or change bands.", "--fundamental.")
            )
    for k, (first, last) in out.items():
        if last <= k * low or first >= k * high:
            raise ValueError(
                f"bands[{k}] is {first:g}-{last:g} Hz, but {k} times the fundamental "
                f"lies at {k * low:g}-{k * high:g} Hz. Change the band or the multiple."
            )
    return out


def resolve_bands(
    recording: Recording,
    fundamental: Fundamental,
    multiples: Iterable[int],
    bands: Bands,
) -> dict[int, Band]:
    """Return the bands that the arguments of a public function describe."""
    if isinstance(fundamental, str):
        if fundamental != "auto":
            raise ValueError(
                f"fundamental must be 'auto' or (fmin, fmax); got {fundamental!r}."
            )
        fundamental = auto_band(recording)
    return harmonic_bands(check_band("fundamental", fundamental), multiples, bands)


def choose_bands(
    recording: Recording, fundamental: Fundamental, used: Collection[int], bands: Bands
) -> tuple[Recording, dict[int, Band]]:
    """Resolve the bands, and keep the spans in which those ``used`` can be filtered."""
    chosen = resolve_bands(recording, fundamental, used, bands)
    return recording.for_bands({k: chosen[k] for k in sorted(used)}), chosen
