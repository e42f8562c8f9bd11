"""Cohorts of crowded heads that share their places."""

from pathlib import Path
from typing import Any

import mne_harmoni as mh

from ..common import ALPHA
from .common import table
from .heads import head, over

N_PEOPLE, FIRST_PLACES = 16, 200
WEAK = {"partner": "distant", "partner_snr": -9}
#: Each cohort's heads, and the number of studies. Each is compared with the first that
#: has harmonics as it does.
COHORTS = {
    "Harmonics only": ({}, 20),
    "Alpha 6 dB louder": ({"snr": (-2, 8)}, 20),
    "Harmonics twice the size": ({"size": (0.2, 0.7)}, 20),
    "A sheet of 100 sources, 1 minute": (
        {"sheet": True, "n_alpha": 100, "duration": 60},
        10,
    ),
    "A partner of -15 dB": (WEAK | {"partner_snr": -15}, 10),
    "A partner of -9 dB": (WEAK, 10),
    "No harmonics": ({"harmonics": False}, 10),
    "No harmonics, a partner of -9 dB": (WEAK | {"harmonics": False}, 10),
}
TESTS = {"shared": "Shared", "max": "Differs, max", "nbs": "Differs, nbs"}


def _study(number: int) -> dict:
    places, row, first = FIRST_PLACES + number, {}, {}
    for k, (name, (options, count)) in enumerate(COHORTS.items()):
        if number >= count:
            continue
        correction = "spatial" if options.get("harmonics", True) else None
        # With a partner, the people are the same with and without harmonics.
        seeds = 1000 * places + 100 * (9 if "partner" in options else k)
        options = {"duration": 120, "places": places} | options
        people = [
            mh.mn_connectivity(
                head(seeds + i, **options)[1], ALPHA, correction=correction
            )
            for i in range(N_PEOPLE)
        ]
        tests = {"shared": mh.stats.group_significance(people)}
        if (others := first.setdefault(correction, people)) is not people:
            for key in ("max", "nbs"):
                tests[key] = mh.stats.compare_groups(
                    others, people, adjustment=key, n_permutations=199, random_state=0
                )
        row |= {f"{name}|{key}": test.significant.sum() for key, test in tests.items()}
    return row


def _cell(edges: Any) -> str:
    if edges is None:
        return ""
    some = edges[edges > 0]
    return f"{len(some)} ({some.median():.0f})" if len(some) else "0"


def measure(data: Path) -> None:
    """Write the table."""
    found = over(_study, range(max(count for _, count in COHORTS.values())))
    rows = [
        [name, count, *(_cell(found.get(f"{name}|{key}")) for key in TESTS)]
        for name, (_, count) in COHORTS.items()
    ]
    table("studies", ["Cohort", "Studies", *TESTS.values()], rows)
