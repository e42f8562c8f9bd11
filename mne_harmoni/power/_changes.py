"""Changes of a band's parts, with intervals from a jackknife over groups of epochs."""

from collections.abc import Iterator, Mapping, Sequence
from typing import TypeVar

import numpy as np
from scipy import special

from .._utils.messages import progress
from .._utils.types import Array
from ..sources._settings import ROUGH
from ._split import Split

_Key = TypeVar("_Key")
_N_GROUPS = 12


def changes(
    split: Split,
    pairs: Mapping[_Key, tuple[Array, Array | None]],
    conditions: Sequence[Sequence[int]],
) -> Iterator[tuple[_Key, dict[str, Array]]]:
    """Yield the columns for each pair of some samples and their reference.

    Each group holds epochs of every condition, so a baseline stays with its epochs.
    """
    count, group = min(_N_GROUPS, *map(len, conditions)), np.zeros_like(split.readers)
    for readers in conditions:
        own = np.isin(split.readers, readers)
        group[own] = np.unique(split.readers[own], return_inverse=True)[1] % count
    known: dict[bytes, Array] = {}

    def parts(at: Array) -> Array:
        """Return (all and then without each group, part, node)."""
        if (key := at.tobytes()) not in known:
            rows = []
            for own in (at, *(at[group[at] != k] for k in range(count))):
                found = split.shares(split.part(own, len(set(split.readers[own]))))
                hidden = found.harmonic - found.predicted
                rows.append([found.harmonic, found.total - found.harmonic, hidden])
            known[key] = np.array(rows)
        return known[key]

    nodes = split.nodes
    units = np.where(nodes.flat, np.nan, nodes.units**2 / 2)
    with progress(len(pairs), "Changes") as bar:
        for key, (at, reference) in pairs.items():
            bar.update()
            if reference is None:  # too few of its epochs have this time
                continue
            change, *others = (parts(at) - parts(reference)) * units
            error = np.sqrt((count - 1) * np.var(others, axis=0))
            reach = special.stdtrit(count - 1, 0.975) * error
            reach = np.hypot(reach, 1.96 * ROUGH * change[2])
            yield (
                key,
                {
                    f"{name}_change{end}": change[k] + side * reach[k]
                    for k, name in enumerate(("harmonic", "rest"))
                    for end, side in (("", 0), ("_low", -1), ("_high", 1))
                },
            )
