"""Bring people's edges to one level of chance, and say what that leaves in doubt."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._signal.phase import divide
from ..._utils.checks import as_generator, check_option, check_probability, check_whole
from ..._utils.messages import warn
from ..._utils.types import Array, NetworkLike, Seed
from .._chance import ROUGH, UNCERTAIN, chance_level, residual_power, with_noise
from .._group import fisher
from .cohort import Cohort
from .linear import METHODS, Effects, Model

_ROUNDING = 1e-14


@dataclass(frozen=True)
class Evened:
    """Tables of people by edges. Of pairs, they hold the second minus the first."""

    cohort: Cohort
    values: Array
    #: Each could be in the values for no reason in the brain, so an effect counts
    #: only beyond theirs.
    doubts: list[Array]

    @classmethod
    def of(cls, cohort: Cohort, standardize: bool, paired: bool) -> Evened:
        """Transform each recording, and average each person's."""
        strengths, graphs = cohort.strengths, cohort.graphs
        if (strengths > 1 + 1e-6).any():
            raise ValueError("Fisher's transform needs values of at most 1.")
        # Those who are brought to one level: each pair, or everyone.
        units = cohort.owners % cohort.sizes[0] * paired
        if paired:
            gaps = np.isnan(sum(np.split(cohort.by_person(strengths), 2)))
            strengths = np.where(gaps[units], np.nan, strengths)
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
        tables = [cohort.by_person(one + 0 * values) for one in (values, *doubts)]
        if paired:
            tables = [np.diff(np.split(one, 2), axis=0)[0] for one in tables]
        return cls(cohort, tables[0], tables[1:])

    def test(
        self,
        predictor: Array | None,
        covariates: Array,
        correction: str,
        leakage: NetworkLike | None,
        threshold: float,
        n_permutations: int,
        random_state: Seed,
    ) -> Effects:
        """Test every edge, and return matrices."""
        check_option("correction", correction, METHODS)
        model = Model(self.values, predictor, covariates)
        effects = model.test(
            correction,
            check_whole("n_permutations", n_permutations, 1),
            as_generator(random_state),
            sum(map(model.systematic, self.doubts)),
            check_probability("threshold", threshold),
            self.cohort.clusters(leakage) if correction == "nbs" else None,
        )
        return Effects(*map(self.cohort.square, vars(effects).values()))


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
