"""What the report of one recording shows."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

import numpy as np

from .._graphs.graph import Graph, as_graph
from .._recording.objects import as_items, kind_of
from .._utils.types import Inst, Item, NetworkLike
from ..bands import find_rhythms
from ..correction import remove_harmonics
from ..ghosts import classify_edges
from ..ghosts._bundles import readable_count
from ..stats import EdgeSignificance
from ..stats._chance import chance_level
from ..verdicts import classify_coupling
from ..waveform._profile import Profile, before_and_after
from .evidence import bands_of, significance_for
from .findings import Findings
from .signals import describe_signals

if TYPE_CHECKING:
    from mne import Info, Label
    from mne_connectivity import Connectivity, SpectralConnectivity
    from pandas import DataFrame


_KEYS = ("cross", "cross_corrected", "harmonic", "harmonic_corrected")
_MOST_VERDICTS = 8


@dataclass
class Account:
    """How some networks came about, in sentences."""

    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    methods: str = ""


@dataclass(frozen=True)
class Summary:
    """A recording's networks, and what follows from them and from its signals."""

    networks: Mapping[str, SpectralConnectivity]
    cross: Graph
    labels: Sequence[Label] | None
    leakage: NetworkLike | None
    #: Of the corrected ``"cross"`` and ``"harmonic"`` networks, where they were tested.
    tests: Mapping[str, EdgeSignificance]
    #: The fate of their significant or strongest edges.
    changes: dict[str, DataFrame]
    info: Info | None = None
    #: The signal with the strongest harmonic, with and without it.
    strongest: tuple[Profile, Profile] | None = None
    #: The verdicts on the signals with the strongest harmonics, or why there are none.
    verdicts: DataFrame | str | None = None
    #: A row for each signal; see ``describe_signals``.
    signals: DataFrame | None = None
    rhythms: DataFrame | None = None
    #: The source model, or why there is none.
    findings: Findings | str | None = None
    #: How many significant edges are left once the sources' harmonics are gone too.
    n_unmixed: int | None = None

    @property
    def reach(self) -> float:
        """About the strongest cross edge that chance alone would give."""
        n_edges = max(self.cross.mask.sum(), 2)
        return float(min(1, chance_level(self.cross) * np.sqrt(np.log(n_edges))))


def summarize(
    networks: Mapping[str, SpectralConnectivity],
    inst: Inst | None,
    labels: Sequence[Label] | None,
    leakage: Connectivity | None,
    tests: Mapping[str, EdgeSignificance] | None = None,
) -> Summary:
    """Estimate all that the report needs beyond the networks."""
    if not isinstance(networks, Mapping) or not set(_KEYS) <= set(networks):
        raise ValueError(
            "networks must be the result of harmonic_networks, with a correction."
        )
    cross = as_graph(networks["cross"], "networks['cross']")
    items = None if inst is None else as_items(inst)
    if tests is None:
        tests = significance_for(items, networks) if items else {}
    changes = {
        key: classify_edges(
            networks[key],
            tests.get(key, networks[f"{key}_corrected"]),
            leakage,
            n_edges=None if key in tests else readable_count(as_graph(networks[key])),
        )
        for key in ("cross", "harmonic")
    }
    summary = Summary(networks, cross, labels, leakage, tests, changes)
    if items is None:
        return summary
    return replace(
        summary,
        info=None if kind_of(items[0]) == "stc" else items[0].info,
        strongest=_strongest(items, cross),
        verdicts=_verdicts(items, cross),
        signals=describe_signals(items, cross),
        rhythms=_rhythms(items, cross),
    )


def _strongest(items: list[Item], cross: Graph) -> tuple[Profile, Profile] | None:
    if np.isnan(local := np.diag(cross.strength)).all():
        return None
    name = cross.names[np.nanargmax(local)]
    if kind_of(items[0]) != "stc":
        items = [item.copy().pick([name], verbose=False) for item in items]
    fundamental, n = (bands := bands_of(cross))[1], max(bands)
    clean = remove_harmonics(
        items, fundamental, n, bands={n: bands[n]}, picks=[name], verbose=False
    )
    return before_and_after(items, clean, fundamental, name)


def _verdicts(items: list[Item], cross: Graph) -> DataFrame | str:
    order = np.argsort(-np.diag(cross.strength), kind="stable")
    chosen = [cross.names[i] for i in order if not cross.dead[i]][:_MOST_VERDICTS]
    try:
        return classify_coupling(
            items, tuple(cross.attrs["fundamental"]), picks=chosen, verbose=False
        )
    except ValueError as error:  # networks need less data than a verdict does
        return str(error)


def _rhythms(items: list[Item], cross: Graph) -> DataFrame | None:
    try:
        return find_rhythms(
            items, picks=np.array(cross.names)[~cross.dead].tolist(), verbose=False
        )
    except ValueError:  # as for the verdicts
        return None
