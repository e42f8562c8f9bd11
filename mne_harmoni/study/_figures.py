"""The figures of a study's power: its spectra, and an effect in each node."""

from collections.abc import Callable, Mapping
from functools import partial

import numpy as np
from matplotlib.figure import Figure
from pandas import DataFrame

from .._utils.canvas import short
from .._utils.checks import listing
from .._utils.types import Array
from ..analysis._page import Section
from ..stats._estimates import estimate
from ..viz._group_spectra import complete, draw_aligned, draw_spectra
from ..viz._node_effects import (
    NodeEffects,
    draw_in_rows,
    draw_on_cortex,
    draw_on_scalp,
    has_cortex,
    scalp_places,
)
from ._contrasts import Contrast
from ._design import WHOLE
from ._entries import VERSIONS, Entries
from ._spectra import (
    FOOT,
    Spectra,
    above_feet,
    by_level,
    in_hertz,
    in_multiples,
    with_spectra,
)

_ALPHA = 6, 14  # Hz; a rhythm outside goes by no name


def add_spectra(page: Section, entries: Entries, variables: DataFrame) -> None:
    """Add the spectra at the levels of any factors among the entries' ``variables``."""
    if (spectra := in_hertz(entries)) is None:
        return
    factors = variables.select_dtypes("category")
    levels = _levels(spectra, entries, factors)
    if not (n_people := _n_people(spectra, entries)):
        return
    regions = {
        "all nodes" if name == WHOLE else name: {
            level: people[:, k] for level, people in levels.items()
        }
        for k, name in enumerate(entries.regions)
    }
    bands = {result.band for result in with_spectra(entries)}
    band = bands.pop() if len(bands) == 1 else None
    caption = (
        "The mean over people and its standard error, of each person's mean in dB over "
        f"the nodes, smoothed over {spectra.width:g} Hz. No covariate is allowed for. "
        "The harmonic is estimated only around its multiple and in the measured band, "
        "and its shape is approximate: no node goes below its lowest density nearby."
    )
    if entries.names.duplicated().any() and len(levels) > 1:
        caption += " The errors are between people, and so overstate those of a change."
    if lacking := entries.names.nunique() - n_people:
        caption += f" Left out, as a spectrum was not saved: {_people(lacking)}."
    page.figure(
        "Spectra before and after",
        partial(draw_spectra, spectra.x, regions, band, entries.power_unit),
        caption,
    )
    _add_aligned(page, entries, factors, n_people)


def _add_aligned(
    page: Section, entries: Entries, factors: DataFrame, with_spectrum: int
) -> None:
    spectra = in_multiples(entries)
    if spectra is None or not (n_people := _n_people(spectra, entries)):
        return
    levels = {
        level: people
        for level, values in _levels(spectra, entries, factors).items()
        if len(people := complete(values[:, 0]))
    }
    results = with_spectra(entries)
    centres = [np.mean(result.fundamental) for result in results]
    is_alpha = _ALPHA[0] <= min(centres) and max(centres) <= _ALPHA[1]
    rhythm = "alpha" if is_alpha else "peak"
    n = results[0].graphs["cross"].attrs["ratio"][1]
    bumps = {
        level: bump
        for level, people in levels.items()
        if (bump := above_feet(spectra.x, people, n))
    }
    caption = (
        f"Over all nodes, with each person's frequencies divided by their own {rhythm} "
        "frequency: the mean over people and its standard error."
    )
    if bumps:
        caption += (
            f" Below, the bump at {n} times that frequency, over the power law that "
            f"joins {n - FOOT:g} and {n + FOOT:g}. Its height at {n}, as recorded and "
            f"without the harmonic: {_heights(bumps, n)}."
        )
    caption += f" Left out for want of a peak: {_people(with_spectrum - n_people)}."
    page.figure(
        "Spectra at multiples of each person's rhythm",
        partial(draw_aligned, spectra.x, levels, bumps, rhythm, entries.power_unit),
        caption,
    )


def _levels(spectra: Spectra, entries: Entries, factors: DataFrame) -> dict[str, Array]:
    levels = by_level(spectra, entries, factors)
    names = [", ".join(map(short, cell)) or "everyone" for cell in levels]
    if len(set(names)) < len(names):  # they differ only in what was cut out
        names = [", ".join(cell) for cell in levels]
    return dict(zip(names, levels.values(), strict=True))


def _n_people(spectra: Spectra, entries: Entries) -> int:
    """Count the people who have a spectrum in all their entries."""
    lacking = np.isnan(spectra.values[:, 0]).any(axis=(1, 2))
    return len(set(entries.names) - set(entries.names[lacking]))


def _people(count: int) -> str:
    return {0: "nobody", 1: "1 person"}.get(count, f"{count} people")


def _heights(bumps: Mapping[str, tuple[Array, Array]], n: int) -> str:
    texts = []
    for level, (x, people) in bumps.items():
        before, after = people[..., np.abs(x - n).argmin()].mean(axis=0)
        texts.append(f"{before:.2f} and {after:.2f} dB ({level})")
    return "; ".join(texts)


def node_effects(found: Contrast, everyone: Entries) -> NodeEffects | None:
    """Return a term's effect on each node's power, if that is compared."""
    tested = found.regions[found.regions.measure == "power_corrected"]
    if tested.empty:
        return None
    # The term has rows for all at its levels, even for those who lack a session.
    rows = np.ones(len(everyone.table), bool)
    for name, column in found.entries.table.select_dtypes("category").items():
        rows &= everyone.table[name].isin(column.cat.categories).to_numpy()
    effects = [
        estimate(found.term, everyone.by_node(f"power_{version}")[rows]).effect
        for version in VERSIONS
    ]
    return NodeEffects(
        everyone.nodes,
        found.term.labels,
        np.stack(effects, axis=1),
        np.isin(everyone.nodes, tested.node[tested.pvalue <= 0.05]),
        "dB" + " per unit" * found.has_number,
    )


def add_node_effects(page: Section, found: Contrast, everyone: Entries) -> None:
    """Add the effect on power in each node, where the nodes lie if that is known."""
    if (effects := node_effects(found, everyone)) is None:
        return
    draw, marks, remark = _map_of(effects, found.entries)
    what = "the term as a whole" if len(effects.labels) > 1 else "the effect"
    page.figure(
        "The effect on power by node",
        draw,
        "The difference is the effect as recorded less that without the harmonic. "
        f"{marks} mark where {what} is significant without the harmonic, allowing for "
        f"all nodes: {effects.significant.sum()} of {len(effects.nodes)}. The other "
        f"two are not tested by node. {remark}",
    )


def _map_of(
    effects: NodeEffects, entries: Entries
) -> tuple[Callable[[], Figure], str, str]:
    """Return how to draw the nodes, what marks them, and what else a reader needs."""
    results = [result for one in entries.people for result in one.results]
    for result in results:
        labels = {one.name: one for one in result.labels or ()}
        if labels.keys() >= set(effects.nodes):
            own = [labels[name] for name in effects.nodes]
            if has_cortex(own):
                remark = (
                    f"On the cortex of {own[0].subject}; grey has no label or test."
                )
                return partial(draw_on_cortex, effects, own), "Outlines", remark
            break
    known = np.isfinite(effects.values).all(axis=(0, 1))
    names = [effects.nodes[k] for k in np.flatnonzero(known)]
    maps = [(r.info, scalp_places(r.info, names)) for r in results if r.info]
    placed = [
        {name for places in types.values() for place in places for name in place}
        for _, types in maps
    ]
    if 2 * len(most := max(placed, key=len, default=set())) <= len(effects.nodes):
        return partial(draw_in_rows, effects), "Dots", "Grey nodes have no test."
    info, types = maps[placed.index(most)]
    remarks = []
    if sum(map(len, types.values())) < len(most):
        remarks.append("Channels at one place are averaged, and marked if either is.")
    if others := [name for name in effects.nodes if name not in most]:
        remarks.append(f"Not shown, for want of a place or a test: {listing(others)}.")
    return partial(draw_on_scalp, effects, info, names), "White dots", " ".join(remarks)
