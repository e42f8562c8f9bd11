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
from ..viz._group_spectra import draw_aligned, draw_spectra, without_gaps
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

_ALPHA = 6, 14  # Hz; captions call a rhythm in this range "alpha", and any other "peak"


def add_spectra(page: Section, entries: Entries, variables: DataFrame) -> None:
    """Add the spectra before and after the correction to a section of the report.

    There is a spectrum for each combination of the levels of the factors among
    ``variables``, which are columns of the entries' table.
    """
    spectra = in_hertz(entries)
    if spectra is None:
        return
    factors = variables.select_dtypes("category")
    levels = _levels(spectra, entries, factors)
    n_people = _n_people(spectra, entries)
    if not n_people:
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
    n_lacking = entries.names.nunique() - n_people
    if n_lacking:
        caption += f" Left out, as a spectrum was not saved: {_people(n_lacking)}."
    page.figure(
        "Spectra before and after",
        partial(draw_spectra, spectra.x, regions, band, entries.power_unit),
        caption,
    )
    _add_aligned(page, entries, factors, n_people)


def _add_aligned(
    page: Section, entries: Entries, factors: DataFrame, with_spectrum: int
) -> None:
    """Add the spectra against multiples of each person's peak frequency.

    ``with_spectrum`` is the number of people who have a spectrum, with a peak or not.
    """
    spectra = in_multiples(entries)
    if spectra is None:
        return
    n_people = _n_people(spectra, entries)
    if not n_people:
        return
    levels = {}
    for level, values in _levels(spectra, entries, factors).items():
        people = without_gaps(values[:, 0])  # region 0 is that of all nodes
        if len(people):
            levels[level] = people
    results = with_spectra(entries)
    centres = [np.mean(result.fundamental) for result in results]
    is_alpha = _ALPHA[0] <= min(centres) and max(centres) <= _ALPHA[1]
    rhythm = "alpha" if is_alpha else "peak"
    n = results[0].graphs["cross"].attrs["ratio"][1]
    bumps = {}
    for level, people in levels.items():
        bump = above_feet(spectra.x, people, n)
        if bump:
            bumps[level] = bump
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
    """Return the spectra at each level, by the level's name in the figure.

    Each has shape (n_people, n_regions, 2, n_freqs): as recorded, and without the
    harmonic.
    """
    levels = by_level(spectra, entries, factors)
    names = [", ".join(map(short, cell)) or "everyone" for cell in levels]
    if len(set(names)) < len(names):  # shortening has made two names alike
        names = [", ".join(cell) for cell in levels]
    return dict(zip(names, levels.values(), strict=True))


def _n_people(spectra: Spectra, entries: Entries) -> int:
    """Count the people who have a spectrum in all their entries."""
    lacking = np.isnan(spectra.values[:, 0]).any(axis=(1, 2))
    return len(set(entries.names) - set(entries.names[lacking]))


def _people(count: int) -> str:
    """Return a number of people in words, such as "nobody" or "3 people"."""
    return {0: "nobody", 1: "1 person"}.get(count, f"{count} people")


def _heights(bumps: Mapping[str, tuple[Array, Array]], n: int) -> str:
    """List each level's mean height of the bump at multiple ``n``, before and after."""
    texts = []
    for level, (multiples, people) in bumps.items():
        before, after = people[..., np.abs(multiples - n).argmin()].mean(axis=0)
        texts.append(f"{before:.2f} and {after:.2f} dB ({level})")
    return "; ".join(texts)


def node_effects(contrast: Contrast, everyone: Entries) -> NodeEffects | None:
    """Return a term's effect on each node's power, or None if power is not compared.

    ``everyone`` holds all entries of the study.
    """
    tested = contrast.regions[contrast.regions.measure == "power_corrected"]
    if tested.empty:
        return None
    # The term's hypothesis expects every entry at its levels, even those of people who
    # lack a session, while the contrast holds only the entries that were tested.
    at_levels = np.ones(len(everyone.table), bool)
    for name, column in contrast.entries.table.select_dtypes("category").items():
        at_levels &= everyone.table[name].isin(column.cat.categories).to_numpy()
    effects = [
        estimate(contrast.term, everyone.by_node(f"power_{version}")[at_levels]).effect
        for version in VERSIONS
    ]
    return NodeEffects(
        everyone.nodes,
        contrast.term.labels,
        np.stack(effects, axis=1),
        np.isin(everyone.nodes, tested.node[tested.pvalue <= 0.05]),
        "dB per unit" if contrast.has_number else "dB",
    )


def add_node_effects(page: Section, contrast: Contrast, everyone: Entries) -> None:
    """Add a figure of the effect on each node's power, as a map if places are known."""
    effects = node_effects(contrast, everyone)
    if effects is None:
        return
    draw, marks, remark = _map_of(effects, contrast.entries)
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
    """Choose how to draw the nodes: on the cortex, on the scalp, or in rows.

    The scalp is chosen if over half of the nodes have a place on it. Returns the
    function that draws, the name of the marks of significance, and a remark for the
    caption.
    """
    results = [result for person in entries.people for result in person.results]
    for result in results:
        labels = {label.name: label for label in result.labels or ()}
        if labels.keys() >= set(effects.nodes):
            node_labels = [labels[name] for name in effects.nodes]
            if has_cortex(node_labels):
                subject = node_labels[0].subject
                remark = f"On the cortex of {subject}; grey has no label or test."
                return partial(draw_on_cortex, effects, node_labels), "Outlines", remark
            break
    known = np.isfinite(effects.values).all(axis=(0, 1))
    names = [effects.nodes[k] for k in np.flatnonzero(known)]
    layouts = [
        (result.info, scalp_places(result.info, names))
        for result in results
        if result.info
    ]
    placed = [
        {name for places in by_type.values() for place in places for name in place}
        for _, by_type in layouts
    ]
    # The recording that places the most channels lends its layout to the topomap.
    shown = max(placed, key=len, default=set())
    if 2 * len(shown) <= len(effects.nodes):
        return partial(draw_in_rows, effects), "Dots", "Grey nodes have no test."
    info, by_type = layouts[placed.index(shown)]
    remarks = []
    if sum(map(len, by_type.values())) < len(shown):
        remarks.append("Channels at one place are averaged, and marked if either is.")
    hidden = [name for name in effects.nodes if name not in shown]
    if hidden:
        remarks.append(f"Not shown, for want of a place or a test: {listing(hidden)}.")
    return partial(draw_on_scalp, effects, info, names), "White dots", " ".join(remarks)
