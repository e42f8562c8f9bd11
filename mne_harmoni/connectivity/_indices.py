"""From the argument ``indices`` to pairs of rows."""

from dataclasses import dataclass

import numpy as np

from .._graphs.containers import BYTES_PER_PAIR
from .._recording.objects import names_of
from .._recording.recording import Recording
from .._utils.checks import check_memory, listing
from .._utils.types import Array, Indices
from ._pairs import Pairs


@dataclass(frozen=True)
class Nodes:
    """The pairs to measure, and how their containers are laid out."""

    pairs: Pairs
    names: list[str]
    indices: str | tuple[list[int], ...]
    average: bool

    @classmethod
    def of(
        cls,
        recording: Recording,
        indices: Indices,
        n_networks: int,
        average: bool = True,
    ) -> "Nodes":
        """Check ``indices``, and that the results will fit into memory."""
        n_results = n_networks * (1 if average else len(recording.readers))
        return cls(*_resolve(recording, indices, n_results), average)


def _resolve(
    recording: Recording, indices: Indices, n_results: int
) -> tuple[Pairs, list[str], str | tuple[list[int], ...]]:
    n = len(recording.names)
    if indices is None:
        _check_size(n * n, n_results)
        return Pairs.full(n), recording.names, "all"
    if not isinstance(indices, tuple | list | np.ndarray) or len(indices) != 2:
        raise TypeError(f"indices must be (seeds, targets); got {indices!r}.")
    seeds, targets = (np.atleast_1d(ends) for ends in indices)
    if seeds.ndim != 1 or seeds.shape != targets.shape or not seeds.size:
        raise ValueError(
            "indices must be two flat lists of one length, not empty; got shapes "
            f"{seeds.shape} and {targets.shape}. See "
            "mne_connectivity.seed_target_indices."
        )
    _check_size(len(seeds), n_results)
    names = names_of(recording.items[0])
    chosen = tuple(_positions(ends, names) for ends in (seeds, targets))
    rows = {name: row for row, name in enumerate(recording.names)}
    if absent := {names[i] for ends in chosen for i in ends} - set(rows):
        raise ValueError(
            f"indices points to channels that are bad or not picked: "
            f"{listing(sorted(absent))}. Indices count all channels of inst."
        )
    seeds, targets = (np.array([rows[names[i]] for i in ends]) for ends in chosen)
    return Pairs(seeds, targets), names, chosen


def _positions(ends: Array, names: list[str]) -> list[int]:
    if ends.dtype.kind in "UO":
        index = {name: i for i, name in enumerate(names)}
        if unknown := [name for name in ends if name not in index]:
            raise ValueError(f"indices names unknown channels: {listing(unknown)}.")
        return [index[name] for name in ends]
    if ends.dtype.kind not in "iu":
        raise TypeError(f"indices must hold whole numbers or names; got {ends.dtype}.")
    if ends.min() < 0 or ends.max() >= len(names):
        raise ValueError(
            f"indices must lie between 0 and {len(names) - 1}; got {ends.min()} to "
            f"{ends.max()}."
        )
    return ends.tolist()


def _check_size(n_pairs: int, n_results: int) -> None:
    check_memory(
        n_pairs * (2 * BYTES_PER_PAIR + 32 * n_results + min(n_results, 5) * 80),
        f"A result with {n_pairs:,} pairs",
        "Reduce sources to labels with label_time_courses, choose channels with "
        "picks or pairs with indices, or average over epochs.",
    )
