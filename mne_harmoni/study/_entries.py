"""Each person at each level: the rows of a study's tests and of its tables."""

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
VERSIONS = {
    "uncorrected": "as recorded",
    "corrected": "without the harmonic",
    "difference": "as recorded less without the harmonic",
}
_SIZE = "share of the rhythm's amplitude"
SIZE = {"harmonic_size": ("The harmonic's size", _SIZE)}
#: The columns of the tidy table that are tested in no region.
DESCRIBED = {
    "crest_sharpness": ("Crest sharpness", _SIZE),
    "rise_steepness": ("Rise steepness", _SIZE),
    "power_background": ("The band's power under the 1/f background", "dB"),
    "snr": ("The rhythm's band over its 1/f background", "dB"),
}
SHAPE = "harmonic_size", "crest_sharpness", "rise_steepness"
_MOST_SWEEPS = 200
_KEYS = {
    "person": "The person, or the file that was taken for one",
    "condition": (
        "The levels of all factors; recordings that agree in them are averaged"
    ),
    "region": "A node, a region of interest or all nodes; the last two are means",
    "kind": "Which of these the region is: node, region or all",
}


def quantity_of(measure: str) -> str:
    """Return what a column is a version of; empty if it is none."""
    quantity, _, version = measure.rpartition("_")
    return quantity if version in FURTHER_PARTS else ""


@dataclass(frozen=True)
class Entries:
    """Each person at each level, with a row of the model's variables."""

    table: DataFrame
    people: list[Person]
    #: The nodes of each, beginning with all.
    regions: dict[str, list[str]]
    #: The further quantities, each with its title and unit.
    further: Mapping[str, tuple[str, str]]

    @property
    def quantities(self) -> dict[str, tuple[str, str]]:
        """All that is compared before and after the correction."""
        return {**QUANTITIES, **self.further}

    @cached_property
    def compared(self) -> dict[str, tuple[str, str]]:
        """What is tested in each region."""
        return {
            f"{quantity}_{version}": (f"{title}, {text}", unit)
            for quantity, (title, unit) in self.quantities.items()
            for version, text in VERSIONS.items()
        } | SIZE

    @cached_property
    def columns(self) -> dict[str, tuple[str, str]]:
        """Those of the tidy table."""
        return self.compared | DESCRIBED

    @property
    def nodes(self) -> list[str]:
        """The names of all nodes."""
        return self.regions[WHOLE]

    @property
    def names(self) -> Series:
        """Each entry's person."""
        return Series([one.name for one in self.people])

    @property
    def cells(self) -> Series:
        """Each entry's levels, as one name."""
        factors = self.table.select_dtypes("category").to_numpy()
        return Series([", ".join(row) for row in factors])

    @property
    def power_unit(self) -> str:
        """The density that is 0 dB."""
        results = [result for one in self.people for result in one.results]
        known = next((result for result in results if result.has_power), results[0])
        return density_name(known.amplitude_unit)

    def some(self, table: DataFrame) -> Self:
        """Return the entries of some of the table's rows."""
        people = [self.people[k] for k in table.index]
        return replace(self, table=table.reset_index(drop=True), people=people)

    def by_node(self, measure: str, half: int = 0) -> Array:
        """Return (entry, node), of all data or of half 1 or 2."""
        if quantity_of(measure) in self.further:
            return self._further(measure, half)[:, :-1]
        tables = (
            one.measures[half] if measure in self.columns else one.signals
            for one in self.people
        )
        gap = np.full(len(self.nodes), np.nan)
        return np.array(
            [gap if own is None else own.get(measure, gap) for own in tables]
        )

    def by_region(self, measure: str, half: int = 0) -> Array:
        """Return (entry, region): the mean over its nodes."""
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
        """By quantity: (entry, each node and then the whole recording, part)."""
        places = [*self.nodes, NO_NODE]
        return {
            name: np.array([one.further(name, places) for one in self.people])
            for name in self.further
        }

    def _further(self, measure: str, half: int) -> Array:
        quantity, _, part = measure.rpartition("_")
        values = self._further_values[quantity][..., FURTHER_PARTS.index(part)]
        return np.nan * values if half else values  # the halves have none

    def in_regions(self, values: Array) -> Array:
        """Return (entry, node) as (entry, region)."""
        rows = (np.isin(self.nodes, own) for own in self.regions.values())
        return np.transpose([_mean_over_nodes(values[:, own]) for own in rows])


def _mean_over_nodes(values: Array) -> Array:
    """Return each entry's mean, as if it lacked no node.

    Nodes differ in level, so a plain mean would move with the nodes that are left. This
    is the least-squares fit of an entry's level plus a node's offset.
    """
    level = mean_of(values.T)
    for _ in range(_MOST_SWEEPS if np.isnan(values[np.isfinite(level)]).any() else 0):
        offsets = mean_of(values - level[:, None])
        before, level = level, mean_of((values - offsets + mean_of(offsets)).T)
        if np.allclose(level, before, 1e-9, 0, equal_nan=True):
            break
    return level


def entries_of(results: Sequence[Saved], design: Plan) -> Entries:
    """Average a person's recordings that agree in all that is tested."""
    chosen = [r for r in results if r.unit.member or not design.terms]
    if older := [r.name for r in chosen if design.terms and r.signals is None]:
        raise InputError(f"an older version made {listing(older)}. Pass --overwrite.")
    counted = [
        r
        for own in by(chosen, lambda r: r.unit.level).values()
        for r in counted_once(own)
    ]
    cells = by(
        sorted(counted, key=lambda r: r.person), lambda r: (r.person, r.unit.cell)
    )
    if not cells:
        raise InputError("no finished recording has a row in the design.")
    people = [Person(own) for own in cells.values()]
    members = [mean_member([r.unit.member for r in own]) for own in cells.values()]
    rows = [member.values | member.covariates if member else {} for member in members]
    table = DataFrame(rows, range(len(rows)))
    for name, levels in design.levels.items():
        table[name] = Categorical(table[name], levels)
    nodes = results[0].graphs["cross"].names
    regions = {name: _matching(name, p, nodes) for name, p in design.regions.items()}
    further = {
        name: (one.title, one.unit) for r in counted for name, one in r.further.items()
    }
    entries = Entries(table, people, {WHOLE: nodes, **regions}, further)
    if "snr" not in table and "snr" in set(design.covariates).union(*design.terms):
        table["snr"] = DataFrame(entries.by_node("snr")).median(axis=1)
    return entries


def _matching(region: str, patterns: Sequence[str], nodes: list[str]) -> list[str]:
    """Return a region's nodes. A name that is none is a pattern, such as ``O*``."""
    chosen: set[str] = set()
    for one in patterns:
        own = [one] if one in nodes else [n for n in nodes if fnmatchcase(n, one)]
        if not own:
            raise InputError(
                f"{one!r} of the region {region!r} matches none of the study's nodes, "
                f"{listing(nodes)}. Channels that many people lack are not among them."
            )
        chosen.update(own)
    return [node for node in nodes if node in chosen]


def _variables(entries: Entries) -> DataFrame:
    """Return the model's columns, under names that the tidy table lacks."""
    taken = {*_KEYS, *entries.columns}
    return entries.table.rename(columns=lambda n: f"{n}_model" if n in taken else n)


def tidy_table(entries: Entries) -> DataFrame:
    """Return a row for each person, condition and region, and a column by measure."""
    kinds = ["all" if name == WHOLE else "region" for name in entries.regions]
    kinds += ["node"] * len(entries.nodes)
    places = DataFrame({"region": [*entries.regions, *entries.nodes], "kind": kinds})
    who = DataFrame({"person": entries.names, "condition": entries.cells})
    table = who.join(_variables(entries)).merge(places, how="cross")
    values = {
        name: np.c_[entries.by_region(name), entries.by_node(name)].ravel()
        for name in entries.columns
    }
    return table.join(DataFrame(values))


def sidecar(entries: Entries) -> dict[str, dict[str, object]]:
    """Describe the tidy table's columns, as BIDS does."""
    out: dict[str, dict[str, object]] = {
        name: {"Description": text, "Units": "n/a"} for name, text in _KEYS.items()
    }
    out["region"]["Levels"] = {k: ", ".join(own) for k, own in entries.regions.items()}
    for name, column in _variables(entries).items():
        unit = "n/a" if column.dtype == "category" else "as in the design table"
        out[name] = {"Description": "A variable of the model", "Units": unit}
        if name == "snr_model":
            out[name] = {"Description": "The median of the nodes' snr", "Units": "dB"}
    for name, (text, unit) in entries.columns.items():
        is_level = name in ("power_uncorrected", "power_corrected", "power_background")
        over = f" re 1 {entries.power_unit}" * is_level
        out[name] = {"Description": text, "Units": unit + over}
    return out


def split_half(entries: Entries) -> DataFrame:
    """Correlate the halves across people, in each condition and region."""
    rows = []
    for name in entries.columns:
        halves = np.array([entries.by_region(name, half) for half in (1, 2)])
        for cell, names in entries.names.groupby(entries.cells, sort=False):
            for k, region in enumerate(entries.regions):
                both = DataFrame(halves[:, names.index, k].T, names)
                both = both.dropna().groupby(level=0).mean()
                if (n := len(both)) < 4 or not both.std().all():
                    continue
                r = np.clip(both[0].corr(both[1]), -1 + 1e-9, 1 - 1e-9)
                reach = np.array([0, -1.96, 1.96]) / (n - 3) ** 0.5
                ends = np.maximum(np.tanh(np.arctanh(r) + reach), 0)
                rows.append([name, cell, region, n, r, *(2 * ends / (1 + ends))])
    columns = ["measure", "condition", "region", "n_people", "r"]
    return DataFrame(rows, columns=[*columns, "reliability", "low", "high"])
