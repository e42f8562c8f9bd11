"""Match people's edges in their noise floor, and estimate the bias that may remain.

See doc/methods.rst, "Matching noise floors".
"""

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

#: Warping by k widens a band as this power of k (measured on pink noise).
_WIDENING = 0.65
#: The PLV's variance as a fraction of the coherence's (measured on pink noise).
_PLV = 0.77
#: The relative uncertainty of what matching adds to an edge, with measured floors.
UNCERTAIN = 0.1
#: The same with floors that are estimated from durations and bands alone.
NOMINAL = 0.25
#: The largest residual bias, as a fraction of the power that a correction removed from
#: an edge. It stands in where the correction has no estimate of its own.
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
    if "imcoh" in attrs["method"]:
        share = 0.5
    elif attrs["method"] == "plv":
        share = _PLV
    else:
        share = 1.0
    # Each epoch holds at least one independent sample, however short its window is.
    count = attrs.get("n_epochs_used")
    count = count if isinstance(count, Integral) else 1
    # x is an epoch's duration times the bandwidth. For large x, the squared floor tends
    # to share / (count * x).
    x = attrs["duration"] * np.sqrt(np.mean(widths**2)) / count
    ends = -np.expm1(-np.pi * x**2) / np.pi
    return float(np.sqrt(share * (x * special.erf(np.pi**0.5 * x) - ends) / count) / x)


def residual_power(graph: Graph, most: float = RESIDUAL_BIAS) -> Array:
    """Return the square of the bias that a correction may have left in each edge.

    It is at most the fraction ``most`` of the power that the correction removed.
    """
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
    is_added = noise > 0
    if not is_added.any():
        return values
    x = values / np.where(is_added, noise, 1)
    half = x**2 / 2
    if signed:  # the mean of a folded normal distribution
        size = np.sqrt(2 / np.pi) * np.exp(-half) + x * special.erf(x / 2**0.5)
    else:  # the mean of a Rice distribution
        size = (1 + x**2) * special.i0e(half) + x**2 * special.i1e(half)
        size *= np.pi**0.5 / 2
    return np.where(is_added, noise * size, values)


def matched(cohort: Cohort, people: Array | None, standardize: bool) -> list[Array]:
    """Return the Fisher-transformed edges at equal noise floors, and then the doubts.

    Each table has the shape (n_entries, n_edges). A *doubt* is an amount that could be
    in the values for no reason in the brain: the uncertainty of the matching, or a
    correction's residual bias. All entries are raised to the largest noise floor or, if
    ``people`` gives each entry's person, to the largest of that person.
    """
    strengths = cohort.values
    graphs = cohort.graphs
    sets = np.zeros_like(cohort.owners)  # recordings of one set get one floor
    if (np.abs(strengths) > 1 + 1e-6).any():
        raise InputError("Fisher's transform needs values of at most 1.")
    if people is not None:
        sets = people[cohort.owners]
        known = averaged(strengths, cohort.owners)
        # A person's z-scores are comparable only over the same edges.
        gaps = averaged(np.isnan(known), people) > 0
        strengths = np.where(gaps[sets] & standardize, np.nan, strengths)
    transformed = fisher(strengths)
    signed = "imcoh" in str(graphs[0].attrs.get("method"))
    measured = cohort.table([graph.floor for graph in graphs])
    # Networks before and after a correction are of the same data, and share their
    # noise.
    same_correction = len({graph.attrs.get("correction") for graph in graphs}) == 1
    floors = (
        measured
        if measured is not None and same_correction
        else _nominal(cohort, same_correction)
    )
    largest_floor = _largest(floors, sets)
    values = with_noise(transformed, np.sqrt(largest_floor**2 - floors**2), signed)
    doubts = [(UNCERTAIN if floors is measured else NOMINAL) * (values - transformed)]
    if not same_correction:
        doubts.append(_taken(cohort, measured, largest_floor))
    else:
        bias = cohort.table([residual_power(graph) for graph in graphs])
        if bias is not None:
            doubts.append(np.sqrt(largest_floor**2 + bias) - largest_floor)
    if standardize:
        # The spread is that of a network to which the noise was really added.
        mean = _row_mean(values)
        square = _row_mean(transformed**2 + largest_floor**2 - floors**2)
        spread = square - mean**2
        deviation = np.sqrt(np.where(spread > _ROUNDING * square, spread, 0))
        doubts += [_row_mean(doubt + 0 * values) for doubt in doubts]
        values, *doubts = (
            divide(table, deviation) for table in (values - mean, *doubts)
        )
    # Adding 0 * values gives each table the shape and the NaNs of the values.
    return [averaged(table + 0 * values, cohort.owners) for table in (values, *doubts)]


def _row_mean(table: Array) -> Array:
    """Return the mean of each row's finite values, shape (n_rows, 1)."""
    return np.ma.masked_invalid(table).mean(axis=1).filled(np.nan)[:, None]


def _largest(table: Array, sets: Array) -> Array:
    """Replace each row by the maxima over all rows with its number in ``sets``."""
    maxima = np.full((sets.max() + 1, table.shape[1]), np.nan)
    for number, row in zip(sets, table, strict=True):
        np.fmax(maxima[number], row, out=maxima[number])
    return maxima[sets]


def _taken(cohort: Cohort, measured: Array | None, largest_floor: Array) -> Array:
    """Return a doubt whose two sides differ by the noise that a correction removes."""
    kinds = {g.attrs.get(k) for g in cohort.graphs for k in ("method", "correction")}
    # "strict" and "plv" lose more than is measured.
    if measured is None or kinds & {"strict", "plv"}:
        return largest_floor * (cohort.owners >= cohort.sizes[0])[:, None]
    return (1 + NOMINAL) * measured


def _nominal(cohort: Cohort, same_correction: bool) -> Array:
    """Return the floors from durations and bands, (n_recordings, 1); 0 if unknown."""
    floors = np.array([[nominal_floor(graph)] for graph in cohort.graphs])
    known = not np.isnan(floors).any()
    if (
        known and not same_correction
    ):  # ``_taken`` allows for the loss of the whole floor
        return floors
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
    return floors if known else np.zeros_like(floors)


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
