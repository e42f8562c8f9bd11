"""Checks that saved results can be compared: one band, one unit, distinct data."""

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
    """Refuse results of different bands, whose 1/f background would differ too."""
    bands = by(results, lambda result: result.band)
    if len(bands) > 1:
        # The band of most recordings is taken for the right band.
        _, *smaller_groups = sorted(bands.values(), key=len, reverse=True)
        names = listing(result.name for group in smaller_groups for result in group)
        raise InputError(
            f"{names} were measured in another band than the others, as by an older "
            "version. Pass --overwrite."
        )


def same_at_several_levels(people: Sequence[Person]) -> list[str]:
    """Return the names of the people who have identical signals at several levels.

    That happens after a processing step that changed nothing. But a file that was
    copied by mistake looks the same, and would weaken any effect.
    """
    by_signals = by(people, lambda person: (person.name, person.results[0].fingerprint))
    return list(
        dict.fromkeys(group[0].name for group in by_signals.values() if len(group) > 1)
    )


def in_one_unit(results: Sequence[Saved]) -> tuple[list[Saved], str]:
    """Remove the power from all results if their units differ.

    Returns the results, and a sentence that says why the power was removed. The
    sentence is empty if the units agree.
    """
    with_power = [result for result in results if result.has_power]
    by_unit = by(with_power, lambda result: result.amplitude_unit)
    if len(by_unit) > 1:
        counts = []
        for unit, group in by_unit.items():
            text = f"{len(group)} in {density_name(str(unit))}"
            if unit == ARBITRARY:
                text += " (from an older version, which --overwrite renews)"
            counts.append(text)
        cause = f"the recordings are in different units: {' and '.join(counts)}"
    else:
        cause = _scales(with_power)
    if not cause:
        return list(results), ""
    quantities = (
        quantity for result in results for quantity in result.further.values()
    )
    what = "The power is"
    if not all(quantity.is_built_in for quantity in quantities):
        what = "The power and your own measures are"
    stripped = [_without_power(result) for result in results]
    return stripped, f"{what} not compared, since {cause}."


def _scales(results: Sequence[Saved]) -> str:
    """Name the recordings whose power suggests another unit; empty if none does.

    The sign is a gap of ``OTHER_UNIT`` dB or more between the recordings' median
    powers, which is more than two heads differ by.
    """
    levels = np.array(
        [result.measures[0].power_uncorrected.median() for result in results]
    )
    order = np.argsort(levels)
    gaps = np.diff(levels[order])
    if len(gaps) == 0 or np.nanmax(gaps) < OTHER_UNIT:
        return ""
    split = int(np.nanargmax(gaps)) + 1
    low, high = order[:split], order[split:]
    # 20 dB are a factor of ten in amplitude.
    decades = (np.nanmedian(levels[high]) - np.median(levels[low])) / 20
    # The smaller of the two sets is taken to be in the wrong unit.
    odd = low if len(low) < len(high) else high
    direction = "smaller" if len(low) < len(high) else "larger"
    return (
        f"the signals of {listing(sorted(results[k].name for k in odd))} are about "
        f"{10 ** round(decades):,} times {direction} than the others'. Their units "
        "differ, as when microvolts are read as volts. Bring all files to one unit"
    )


def _without_power(result: Saved) -> Saved:
    """Return a result without its power, its spectra and the user's measures."""
    measures = {
        half: table.assign(**dict.fromkeys(table.filter(like="power_"), np.nan))
        for half, table in result.measures.items()
    }
    signals = result.signals
    if signals is not None:
        signals = signals.assign(power_around_rhythm=np.nan)
    # A user's function may depend on the unit.
    further = {
        name: quantity
        for name, quantity in result.further.items()
        if quantity.is_built_in
    }
    return replace(
        result, measures=measures, signals=signals, densities=None, further=further
    )
