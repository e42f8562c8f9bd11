"""Match people's edges in their noise floor, and say what that leaves in doubt."""

from math import gcd
from numbers import Integral

import numpy as np
from scipy import special

from .._data.graph import Graph
from .._signal.analytic import divide
from .._signal.blocks import RADIUS
from .._utils.errors import InputError
from .._utils.messages import advice
from .._utils.types import Array
from ._cohort import SIGNED_METHODS, Cohort
from ._design import averaged

# Measured on pink noise: warping by k widens a band as this power of k, and the PLV
# has this share of the coherence's variance.
_WIDENING, _PLV = 0.65, 0.77
#: What matching the noise floors adds to an edge is known only this well: from measured
#: levels, and from durations and bands alone.
UNCERTAIN, NOMINAL = 0.1, 0.25
#: The largest share of the power that it takes from an edge which a correction is taken
#: to leave. It stands in where the correction has no estimate of its own.
RESIDUAL_BIAS = 0.25

_ROUNDING = 1e-14
#: How many times as many epochs some recordings may have as others, on average.
_EPOCHS_RATIO = 1.2


def nominal_floor(graph: Graph) -> float:
    """Return the root mean square of edges by chance, from duration and bands alone.

    NaN if those are unknown. ``graph.floor`` is measured, and is closer.
    """
    attrs = graph.attrs
    if not {"duration", "bands", "ratio", "method"} <= set(attrs):
        return np.nan
    m, n = map(int, attrs["ratio"])
    widths = np.diff(np.reshape(attrs["bands"], (2, 2)))[:, 0]
    widths = widths * (np.array([n, m]) / gcd(m, n)) ** _WIDENING
    method = attrs["method"]
    share = 0.5 if "imcoh" in method else _PLV if method == "plv" else 1
    # Each epoch holds at least one independent sample, however short its window is.
    count = attrs.get("n_epochs_used")
    count = count if isinstance(count, Integral) else 1
    x = attrs["duration"] * np.sqrt(np.mean(widths**2)) / count
    ends = -np.expm1(-np.pi * x**2) / np.pi
    return float(np.sqrt(share * (x * special.erf(np.pi**0.5 * x) - ends) / count) / x)


def residual_power(graph: Graph, most: float = RESIDUAL_BIAS) -> Array:
    """Return the square of the bias that a correction may have left in each edge."""
    if graph.uncorrected is None:
        return np.zeros(graph.values.shape)
    limit = most * np.fmax(graph.uncorrected**2 - graph.strength**2, 0)
    if graph.residual_bias is None:
        return limit
    return np.fmin((RADIUS * graph.residual_bias) ** 2, limit)


def with_noise(values: Array, noise: Array, signed: bool) -> Array:
    """Return the expected size of edges once noise of that root mean square is added.

    The noise is real for ``signed`` measures and complex otherwise. This gives a long
    recording the mean that a short one of the same person would have.
    """
    if not (some := noise > 0).any():
        return values
    x = values / np.where(some, noise, 1)
    half = x**2 / 2
    if signed:
        size = np.sqrt(2 / np.pi) * np.exp(-half) + x * special.erf(x / 2**0.5)
    else:
        size = (1 + x**2) * special.i0e(half) + x**2 * special.i1e(half)
        size *= np.pi**0.5 / 2
    return np.where(some, noise * size, values)


def matched(cohort: Cohort, people: Array | None, standardize: bool) -> list[Array]:
    """Return the entries' transformed edges, and then some tables of doubts.

    Each doubt could be in the values for no reason in the brain. All entries get one
    level or, given each one's person, those of a person do.
    """
    strengths, graphs, units = cohort.values, cohort.graphs, 0 * cohort.owners
    if (np.abs(strengths) > 1 + 1e-6).any():
        raise InputError("Fisher's transform needs values of at most 1.")
    if people is not None:
        units, known = people[cohort.owners], averaged(strengths, cohort.owners)
        gaps = averaged(np.isnan(known), people) > 0
        strengths = np.where(gaps[units] & standardize, np.nan, strengths)
    plain, signed = fisher(strengths), "imcoh" in str(graphs[0].attrs.get("method"))
    measured = cohort.table([graph.floor for graph in graphs])
    # Before and after a correction are the same data, whose chance parts are too.
    alike = len({graph.attrs.get("correction") for graph in graphs}) == 1
    levels = measured if measured is not None and alike else _nominal(cohort, alike)
    top = _largest(levels, units)
    values = with_noise(plain, np.sqrt(top**2 - levels**2), signed)
    doubts = [(UNCERTAIN if levels is measured else NOMINAL) * (values - plain)]
    if not alike:
        doubts.append(_taken(cohort, measured, top))
    elif (bias := cohort.table([*map(residual_power, graphs)])) is not None:
        doubts.append(np.sqrt(top**2 + bias) - top)
    if standardize:
        # The spread is that of a network to which the noise was really added.
        mean, square = _row_mean(values), _row_mean(plain**2 + top**2 - levels**2)
        spread = square - mean**2
        unit = np.sqrt(np.where(spread > _ROUNDING * square, spread, 0))
        doubts += [_row_mean(doubt + 0 * values) for doubt in doubts]
        values, *doubts = (divide(one, unit) for one in (values - mean, *doubts))
    return [averaged(one + 0 * values, cohort.owners) for one in (values, *doubts)]


def _row_mean(table: Array) -> Array:
    return np.ma.masked_invalid(table).mean(axis=1).filled(np.nan)[:, None]


def _largest(table: Array, units: Array) -> Array:
    """Return for each row the largest values of its unit."""
    tops = np.full((units.max() + 1, table.shape[1]), np.nan)
    for unit, row in zip(units, table, strict=True):
        np.fmax(tops[unit], row, out=tops[unit])
    return tops[units]


def _taken(cohort: Cohort, measured: Array | None, top: Array) -> Array:
    """Return a table whose sides differ by what a correction takes from chance."""
    kinds = {g.attrs.get(k) for g in cohort.graphs for k in ("method", "correction")}
    # "strict" and "plv" lose more than is measured.
    if measured is None or kinds & {"strict", "plv"}:
        return top * (cohort.owners >= cohort.sizes[0])[:, None]
    return (1 + NOMINAL) * measured


def _nominal(cohort: Cohort, alike: bool) -> Array:
    """Return the levels that durations and bands give, or 0 if those are unknown."""
    levels = np.array([[nominal_floor(graph)] for graph in cohort.graphs])
    known = not np.isnan(levels).any()
    if known and not alike:  # ``_taken`` allows for the loss of the whole floor
        return levels
    for title, graph in zip(cohort.titles, cohort.graphs, strict=True):
        if graph.floor is None and graph.attrs.get("correction") == "spatial":
            raise InputError(
                f"{title} does not carry its noise floor, which the spatial correction "
                "lowers, so a louder rhythm would look like a difference. Means, "
                "networks of a few seconds and those of releases before 0.5 have none. "
                + advice(
                    "Compute it again, and give a person's recordings as a list.",
                    "Leave out short recordings; --overwrite renews old results.",
                )
            )
    return levels if known else np.zeros_like(levels)


def require_equal_epochs(cohort: Cohort, cells: Array, term: str) -> None:
    """Refuse a term that goes with the number of epochs, if floors cannot be matched.

    ``cells`` numbers the entries by the term's levels.
    """
    graphs = cohort.graphs
    if not any(np.isnan(nominal_floor(graph)) for graph in graphs):
        return
    if all(graph.attrs.get("method") in SIGNED_METHODS for graph in graphs):
        return
    epochs = np.array([g.attrs.get("n_epochs_used") or np.nan for g in graphs], float)
    means = averaged(epochs, cells[cohort.owners])
    fewest, most = np.fmin.reduce(means), np.fmax.reduce(means)
    if most > _EPOCHS_RATIO * fewest:
        raise InputError(
            f"The networks have from {fewest:.0f} to {most:.0f} epochs on average, "
            f"depending on {term}, so chance alone makes them differ. Compute them "
            "from equally many epochs, or with a method without that bias, such as "
            "'ppc' or 'wpli2_debiased'."
        )


def fisher(values: Array | float) -> Array:
    """Return Fisher's transform, finite even at 1."""
    return np.arctanh(np.clip(values, -1 + 1e-12, 1 - 1e-12))
