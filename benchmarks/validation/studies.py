"""Cohorts of crowded heads that share their places."""

from pathlib import Path

import mne_harmoni as mh

from ..common import ALPHA
from .common import table
from .heads import head, over

N_PEOPLE, FIRST_PLACES = 16, 100
#: Each cohort's heads, and the number of studies. All are compared with the first.
COHORTS = {
    "Harmonics only": ({}, 20),
    "Alpha 6 dB louder": ({"snr": (-2, 8)}, 20),
    "Harmonics half the size": ({"size": (0.05, 0.175)}, 20),
    "A partner of -9 dB": ({"partner": "distant", "partner_snr": -9}, 20),
    "A partner of -15 dB": ({"partner": "distant", "partner_snr": -15}, 10),
    "A sheet of 100 sources, 1 minute": (
        {"sheet": True, "n_alpha": 100, "duration": 60},
        10,
    ),
}


def _study(number: int) -> dict:
    places, row, first = FIRST_PLACES + number, {}, []
    for k, (name, (options, count)) in enumerate(COHORTS.items()):
        if number >= count:
            continue
        heads = (
            head(
                1000 * places + 100 * k + i,
                places=places,
                **{"duration": 120} | options,
            )
            for i in range(N_PEOPLE)
        )
        people = [
            mh.harmonic_networks(h[1], ALPHA, correction="spatial") for h in heads
        ]
        tests = {
            "shared": mh.stats.group_significance(people),
            "chance": mh.stats.group_significance(people, remnant=0),
        }
        for method in ("max", "nbs") if first else ():
            tests[method] = mh.stats.compare_groups(
                first, people, correction=method, n_permutations=199, random_state=0
            )
        row |= {f"{name}|{key}": test.significant.any() for key, test in tests.items()}
        first = first or people
    return row


def measure(data: Path) -> None:
    """Write the table."""
    found = over(_study, range(max(count for _, count in COHORTS.values())))
    columns = {
        "shared": "Shared",
        "chance": "Shared, with remnant=0",
        "max": "Differs, max",
        "nbs": "Differs, nbs",
    }
    rows = [
        [name, count]
        + [
            int(found[key].sum()) if (key := f"{name}|{column}") in found else ""
            for column in columns
        ]
        for name, (_, count) in COHORTS.items()
    ]
    table("studies", ["Cohort", "Studies", *columns.values()], rows)
