"""The entries of a study, which are the rows of its tests and of its tables.

An entry is one person at one combination of levels and scores. It is the mean of the
person's recordings there.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from fnmatch import fnmatchcase
from functools import cached_property
from typing import Self

import numpy as np
from pandas import Categorical, DataFrame, Series

from .._utils.checks import listing
from .._utils.errors import InputError
from .._utils.types import Array
from ..analysis._density import density_name
from ._design import WHOLE, Plan, mean_member
from ._functions import NO_NODE
from ._results import FURTHER_PARTS, Person, Saved, counted_once, mean_of
from ._units import by

#: What is compared before and after the correction, with its title and unit.
QUANTITIES = {
    "power": ("The band's power", "dB"),
    "connectivity": ("The band's connectivity", "squared imaginary coherence"),
    "coupling": ("Cross-frequency coupling", "squared coherence"),
}
#: The endings of each quantity's three columns, and what they mean.
VERSIONS = {
    "uncorrected": "as recorded",
    "corrected": "without the harmonic",
    "difference": "as recorded less without the harmonic",
}
_SIZE = "share of the rhythm's amplitude"
#: What is also tested in each region, but has only one version.
SIZE = {"harmonic_size": ("The harmonic's size", _SIZE)}
#: The columns of the tidy table that are tested in no region.
DESCRIBED = {
    "crest_sharpness": ("Crest sharpness", _SIZE),
    "rise_steepness": ("Rise steepness", _SIZE),
    "power_background": ("The band's power under the 1/f background", "dB"),
    "snr": ("The rhythm's band over its 1/f background", "dB"),
}
#: The measures of the waves' shape.
SHAPE = "harmonic_size", "crest_sharpness", "rise_steepness"
#: The largest number of iterations in ``_mean_over_nodes``.
_MOST_SWEEPS = 200
#: The columns that identify a row of the tidy table, with their descriptions.
_KEYS = {
    "person": "The person, or the file that was taken for one",
    "condition": (
        "The levels of all factors; recordings that agree in them are averaged"
    ),
    "region": "A node, a region of interest or all nodes; the last two are means",
    "kind": "Which of these the region is: node, region or all",
}


def quantity_of(measure: str) -> str:
    """Return a column's quantity, such as "power" for "power_corrected".

    It is empty for a column without versions, such as "harmonic_size".
    """
    quantity, _, version = measure.rpartition("_")
    return quantity if version in FURTHER_PARTS else ""


@dataclass(frozen=True)
class Entries:
    """Each person at each level, with the model's variables and the measured values."""

    #: A row for each entry, and a column for each variable of the model.
    table: DataFrame
    #: Each entry's recordings. A person appears once for each of their levels.
    people: list[Person]
    #: The nodes of each region. The first region is that of all nodes.
    regions: dict[str, list[str]]
    #: The further quantities, each with its title and unit.
    further: Mapping[str, tuple[str, str]]

    @property
    def quantities(self) -> dict[str, tuple[str, str]]:
        """The title and unit of each quantity that is compared before and after."""
        return {**QUANTITIES, **self.further}

    @cached_property
    def compared(self) -> dict[str, tuple[str, str]]:
        """The title and unit of each column that is tested in every region."""
        return {
            f"{quantity}_{version}": (f"{title}, {text}", unit)
            for quantity, (title, unit) in self.quantities.items()
            for version, text in VERSIONS.items()
        } | SIZE

    @cached_property
    def columns(self) -> dict[str, tuple[str, str]]:
        """The title and unit of each measured column of the tidy table."""
        return self.compared | DESCRIBED

    @property
    def nodes(self) -> list[str]:
        """The names of all nodes."""
        return self.regions[WHOLE]

    @property
    def names(self) -> Series:
        """The name of each entry's person."""
        return Series([person.name for person in self.people])

    @property
    def cells(self) -> Series:
        """Each entry's levels, as one name."""
        factors = self.table.select_dtypes("category").to_numpy()
        return Series([", ".join(row) for row in factors])

    @property
    def power_unit(self) -> str:
        """The unit of the power density, of which 1 is 0 dB."""
        results = [result for person in self.people for result in person.results]
        example = next((result for result in results if result.has_power), results[0])
        return density_name(example.amplitude_unit)

    def some(self, table: DataFrame) -> Self:
        """Return the entries of a subset of the table's rows, chosen by its index."""
        people = [self.people[row] for row in table.index]
        return replace(self, table=table.reset_index(drop=True), people=people)

    def by_node(self, measure: str, half: int = 0) -> Array:
        """Return a measure in each node, shape (n_entries, n_nodes); NaN if unknown.

        ``half`` is 0 for all data, and 1 or 2 for that half of each recording.
        """
        if quantity_of(measure) in self.further:
            return self._further(measure, half)[:, :-1]
        tables = (
            person.measures[half] if measure in self.columns else person.signals
            for person in self.people
        )
        missing = np.full(len(self.nodes), np.nan)
        return np.array(
            [
                missing if table is None else table.get(measure, missing)
                for table in tables
            ]
        )

    def by_region(self, measure: str, half: int = 0) -> Array:
        """Return a measure's mean in each region, shape (n_entries, n_regions).

        A quantity without nodes has its value in the first region, that of all nodes.
        """
        values = self.in_regions(self.by_node(measure, half))
        if self.has_no_nodes(quantity_of(measure)):
            values[:, 0] = self._further(measure, half)[:, -1]
        return values

    def has_no_nodes(self, quantity: str) -> bool:
        """Tell whether a quantity is one number for a whole recording."""
        values = self._further_values.get(quantity)
        return values is not None and bool(np.isfinite(values[:, -1]).any())

    @cached_property
    def _further_values(self) -> dict[str, Array]:
        """Each further quantity, shape (n_entries, n_nodes + 1, n_parts).

        After the nodes comes the value of the whole recording. The parts are
        ``FURTHER_PARTS``.
        """
        places = [*self.nodes, NO_NODE]
        return {
            name: np.array([person.further(name, places) for person in self.people])
            for name in self.further
        }

    def _further(self, measure: str, half: int) -> Array:
        """Return a column of a further quantity, shape (n_entries, n_nodes + 1)."""
        quantity, _, part = measure.rpartition("_")
        values = self._further_values[quantity][..., FURTHER_PARTS.index(part)]
        # Further measures are not taken in the halves.
        return np.nan * values if half else values

    def in_regions(self, values: Array) -> Array:
        """Average values of shape (n_entries, n_nodes) to (n_entries, n_regions)."""
        masks = (np.isin(self.nodes, nodes) for nodes in self.regions.values())
        return np.transpose([_mean_over_nodes(values[:, mask]) for mask in masks])


def _mean_over_nodes(values: Array) -> Array:
    """Return each entry's mean over nodes, as if it lacked no node.

    ``values`` has shape (n_entries, n_nodes), with NaN where a node is missing. Nodes
    differ in level, so a plain mean would move with the nodes that are left. This is
    the least-squares fit of an entry's level plus a node's offset.
    """
    level = mean_of(values.T)
    if not np.isnan(values[np.isfinite(level)]).any():
        return level
    # Alternate between the nodes' offsets, kept at a mean of 0, and the levels.
    for _ in range(_MOST_SWEEPS):
        offsets = mean_of(values - level[:, None])
        previous = level
        level = mean_of((values - offsets + mean_of(offsets)).T)
        if np.allclose(level, previous, rtol=1e-9, atol=0, equal_nan=True):
            break
    return level


def entries_of(results: Sequence[Saved], design: Plan) -> Entries:
    """Make the entries, by averaging a person's recordings with equal tested values."""
    chosen = [result for result in results if result.unit.member or not design.terms]
    older = [
        result.name for result in chosen if design.terms and result.signals is None
    ]
    if older:
        raise InputError(f"an older version made {listing(older)}. Pass --overwrite.")
    counted = [
        result
        for at_level in by(chosen, lambda result: result.unit.level).values()
        for result in counted_once(at_level)
    ]
    cells = by(
        sorted(counted, key=lambda result: result.person),
        lambda result: (result.person, result.unit.cell),
    )
    if not cells:
        raise InputError("no finished recording has a row in the design.")
    people = [Person(cell) for cell in cells.values()]
    members = [
        mean_member([result.unit.member for result in cell]) for cell in cells.values()
    ]
    rows = [member.values | member.covariates if member else {} for member in members]
    table = DataFrame(rows, range(len(rows)))
    for name, levels in design.levels.items():
        table[name] = Categorical(table[name], levels)
    nodes = results[0].graphs["cross"].names
    regions = {
        name: _matching(name, patterns, nodes)
        for name, patterns in design.regions.items()
    }
    further = {
        name: (quantity.title, quantity.unit)
        for result in counted
        for name, quantity in result.further.items()
    }
    entries = Entries(table, people, {WHOLE: nodes, **regions}, further)
    if "snr" not in table and "snr" in set(design.covariates).union(*design.terms):
        # Unless the design table has its own, it is the median over the nodes.
        table["snr"] = DataFrame(entries.by_node("snr")).median(axis=1)
    return entries


def _matching(region: str, patterns: Sequence[str], nodes: list[str]) -> list[str]:
    """Return a region's nodes, in the study's order.

    Each of ``patterns`` is a node's name or else a wildcard pattern, such as ``O*``.
    """
    chosen: set[str] = set()
    for pattern in patterns:
        if pattern in nodes:
            matches = [pattern]
        else:
            matches = [node for node in nodes if fnmatchcase(node, pattern)]
        if not matches:
            raise InputError(
                f"{pattern!r} of the region {region!r} matches none of the study's "
                f"nodes, {listing(nodes)}. Channels that many people lack are not "
                "among them."
            )
        chosen.update(matches)
    return [node for node in nodes if node in chosen]


def _variables(entries: Entries) -> DataFrame:
    """Return the model's variables, with "_model" after a name that is taken."""
    taken = {*_KEYS, *entries.columns}
    return entries.table.rename(
        columns=lambda name: f"{name}_model" if name in taken else name
    )


def tidy_table(entries: Entries) -> DataFrame:
    """Return a row for each entry and region or node, and a column for each measure."""
    kinds = ["all" if name == WHOLE else "region" for name in entries.regions]
    kinds += ["node"] * len(entries.nodes)
    places = DataFrame({"region": [*entries.regions, *entries.nodes], "kind": kinds})
    identities = DataFrame({"person": entries.names, "condition": entries.cells})
    table = identities.join(_variables(entries)).merge(places, how="cross")
    values = {
        name: np.c_[entries.by_region(name), entries.by_node(name)].ravel()
        for name in entries.columns
    }
    return table.join(DataFrame(values))


def sidecar(entries: Entries) -> dict[str, dict[str, object]]:
    """Return a BIDS sidecar with the meaning and unit of the tidy table's columns."""
    fields: dict[str, dict[str, object]] = {
        name: {"Description": text, "Units": "n/a"} for name, text in _KEYS.items()
    }
    fields["region"]["Levels"] = {
        region: ", ".join(nodes) for region, nodes in entries.regions.items()
    }
    for name, column in _variables(entries).items():
        unit = "n/a" if column.dtype == "category" else "as in the design table"
        fields[name] = {"Description": "A variable of the model", "Units": unit}
        if name == "snr_model":
            fields[name] = {
                "Description": "The median of the nodes' snr",
                "Units": "dB",
            }
    for name, (text, unit) in entries.columns.items():
        if name in ("power_uncorrected", "power_corrected", "power_background"):
            unit = f"{unit} re 1 {entries.power_unit}"
        fields[name] = {"Description": text, "Units": unit}
    return fields


def split_half(entries: Entries) -> DataFrame:
    """Return the split-half reliability of each measure, condition and region.

    ``r`` is the correlation of the two halves across people. ``reliability`` is that
    raised to the whole length by Spearman and Brown's formula, and is at least 0;
    ``low`` and ``high`` are its 95% interval. A row needs four people, and some spread
    in both halves.
    """
    rows = []
    for name in entries.columns:
        halves = np.array([entries.by_region(name, half) for half in (1, 2)])
        for cell, names in entries.names.groupby(entries.cells, sort=False):
            for k, region in enumerate(entries.regions):
                by_person = DataFrame(halves[:, names.index, k].T, names)
                by_person = by_person.dropna().groupby(level=0).mean()
                n_people = len(by_person)
                if n_people < 4 or not by_person.std().all():
                    continue
                r = np.clip(by_person[0].corr(by_person[1]), -1 + 1e-9, 1 - 1e-9)
                # The estimate and the ends of its 95% interval, by Fisher's transform.
                z_offsets = np.array([0, -1.96, 1.96]) / (n_people - 3) ** 0.5
                correlations = np.maximum(np.tanh(np.arctanh(r) + z_offsets), 0)
                reliability = 2 * correlations / (1 + correlations)
                rows.append([name, cell, region, n_people, r, *reliability])
    columns = ["measure", "condition", "region", "n_people", "r"]
    return DataFrame(rows, columns=[*columns, "reliability", "low", "high"])
