"""Whether saved results measure the same thing."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .._utils.checks import listing
from .._utils.errors import InputError
from ..analysis._density import ARBITRARY, density_name
from ._person import OTHER_UNIT
from ._results import Person, Saved
from ._units import by


def require_one_band(results: Sequence[Saved]) -> None:
    """Refuse to compare bands that differ, whose background would differ too."""
    bands = by(results, lambda result: result.band)
    if len(bands) > 1:
        _, *others = sorted(bands.values(), key=len, reverse=True)
        names = listing(result.name for own in others for result in own)
        raise InputError(
            f"{names} were measured in another band than the others, as by an older "
            "version. Pass --overwrite."
        )


def same_at_several_levels(people: Sequence[Person]) -> list[str]:
    """Name those who have the same signals twice, as after a step that changed nothing.

    A file that was copied by mistake looks the same, and would weaken any effect.
    """
    alike = by(people, lambda one: (one.name, one.results[0].fingerprint))
    return list(dict.fromkeys(own[0].name for own in alike.values() if own[1:]))


def in_one_unit(results: Sequence[Saved]) -> tuple[list[Saved], str]:
    """Return the results, without their power if its units differ, and the cause."""
    known = [result for result in results if result.has_power]
    units = by(known, lambda result: result.amplitude_unit)
    if len(units) > 1:
        counts = [
            f"{len(own)} in {density_name(str(unit))}"
            + " (from an older version, which --overwrite renews)" * (unit == ARBITRARY)
            for unit, own in units.items()
        ]
        cause = f"the recordings are in different units: {' and '.join(counts)}"
    elif not (cause := _scales(known)):
        return list(results), ""
    what = "The power is"
    if not all(one.is_built_in for r in results for one in r.further.values()):
        what = "The power and your own measures are"
    return [*map(_without_power, results)], f"{what} not compared, since {cause}."


def _scales(results: Sequence[Saved]) -> str:
    """Name the recordings beyond a gap in level that no two heads have."""
    levels = np.array([r.measures[0].power_uncorrected.median() for r in results])
    order = np.argsort(levels)
    if len(gaps := np.diff(levels[order])) == 0 or np.nanmax(gaps) < OTHER_UNIT:
        return ""
    at = int(np.nanargmax(gaps)) + 1
    low, high = order[:at], order[at:]
    decades = (np.nanmedian(levels[high]) - np.median(levels[low])) / 20
    odd, than = (low, "smaller") if len(low) < len(high) else (high, "larger")
    return (
        f"the signals of {listing(sorted(results[k].name for k in odd))} are about "
        f"{10 ** round(decades):,} times {than} than the others'. Their units differ, "
        "as when microvolts are read as volts. Bring all files to one unit"
    )


def _without_power(result: Saved) -> Saved:
    measures = {
        half: table.assign(**dict.fromkeys(table.filter(like="power_"), np.nan))
        for half, table in result.measures.items()
    }
    signals = result.signals
    if signals is not None:
        signals = signals.assign(power_around_rhythm=np.nan)
    # A user's function may depend on the unit.
    further = {name: one for name, one in result.further.items() if one.is_built_in}
    return replace(
        result, measures=measures, signals=signals, densities=None, further=further
    )
