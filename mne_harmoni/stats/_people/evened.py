"""Bring people's edges to one level of chance, and say what that leaves in doubt."""

from __future__ import annotations

import numpy as np

from ..._signal.phase import divide
from ..._utils.messages import warn
from ..._utils.types import Array
from .._chance import ROUGH, UNCERTAIN, chance_level, residual_power, with_noise
from .._group import fisher
from .cohort import Cohort
from .design import averaged

_ROUNDING = 1e-14


def evened(cohort: Cohort, people: Array | None, standardize: bool) -> list[Array]:
    """Return the entries' transformed edges, and then some tables of doubts.

    Each doubt could be in the values for no reason in the brain. All entries get one
    level or, given each one's person, those of a person do.
    """
    strengths, graphs, units = cohort.strengths, cohort.graphs, 0 * cohort.owners
    if (strengths > 1 + 1e-6).any():
        raise ValueError("Fisher's transform needs values of at most 1.")
    if people is not None:
        units, known = people[cohort.owners], averaged(strengths, cohort.owners)
        gaps = averaged(np.isnan(known), people) > 0
        strengths = np.where(gaps[units] & standardize, np.nan, strengths)
    plain, signed = fisher(strengths), "imcoh" in str(graphs[0].attrs.get("method"))
    measured = cohort.table([graph.chance for graph in graphs])
    # Before and after a correction are the same data, whose chance parts are too.
    alike = len({graph.attrs.get("correction") for graph in graphs}) == 1
    levels = measured if measured is not None and alike else _nominal(cohort)
    top = _largest(levels, units)
    values = with_noise(plain, np.sqrt(top**2 - levels**2), signed)
    doubts = [(UNCERTAIN if levels is measured else ROUGH) * (values - plain)]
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
    tops = [np.fmax.reduce(table[units == k]) for k in range(units.max() + 1)]
    return np.array(tops)[units]


def _taken(cohort: Cohort, measured: Array | None, top: Array) -> Array:
    """Return a table whose sides differ by what a correction takes from chance."""
    kinds = {g.attrs.get(k) for g in cohort.graphs for k in ("method", "correction")}
    if measured is None or kinds & {
        "strict",
        "plv",
    }:  # these lose more than is measured
        return top * (cohort.owners >= cohort.sizes[0])[:, None]
    return (1 + ROUGH) * measured


def _nominal(cohort: Cohort) -> Array:
    """Return the levels that durations and bands give, or 0 if those are unknown."""
    graphs = cohort.graphs
    if any(g.attrs.get("correction") == "spatial" and g.chance is None for g in graphs):
        warn(
            "Some networks do not carry their level of chance, which the spatial "
            "correction lowers. A louder rhythm can then look like a difference. "
            "Compute networks of releases before 0.5 again."
        )
    levels = np.array([[chance_level(graph)] for graph in graphs])
    if not np.isnan(levels).any():
        return levels
    epochs = np.array([g.attrs.get("n_epochs_used") or np.nan for g in graphs], float)
    second = cohort.owners >= cohort.sizes[0]
    counts = [epochs[second == k].mean() for k in np.unique(second)]
    if max(counts) > 1.2 * min(counts):
        warn(
            f"The two sides have {counts[0]:.0f} and {counts[1]:.0f} epochs on "
            "average, so chance alone makes their networks differ. Equalise them."
        )
    return np.zeros_like(levels)
