"""Every test of people against every null, and its power for one planted effect."""

import warnings
from pathlib import Path
from typing import Any

import mne
import numpy as np
import pandas as pd

import mne_harmoni as mh

from ..common import ALPHA
from .calibration import NULLS, recording
from .heads import matrix, over

N_RUNS, N_POOL, N_PEOPLE = 400, 1200, 16
N_REAL = 12  # the same real people stand behind every twelfth recording
SMALL = {"f1": (8, 12), "f2": (8, 22), "step": 1.0}
#: Each column's recordings, on the first side and on the second.
SIDES = {kind: (kind, kind) for kind in NULLS} | {
    "unequal duration": ("real", "short"),
    "short window": ("long window", "short window"),
    "unequal spread": ("real", "real"),
    "planted": ("noise", "planted"),
}
WINDOWS = {
    "long window": {"tmin": 1, "tmax": 1.5},
    "short window": {"tmin": 0.5, "tmax": 0.6},
}


def _person(seed: int, kind: str, data: Path) -> dict:
    if kind in WINDOWS:
        raw = recording(seed + N_POOL * (kind == "short window"), "real", data)
        epochs = mne.make_fixed_length_epochs(raw, 2, preload=True)
        networks = mh.harmonic_networks(
            epochs, ALPHA, correction="harmoni", **WINDOWS[kind]
        )
        return {"networks": networks, "induced": networks, "shaped": networks}
    inst, band = recording(seed, "real" if kind == "short" else kind, data), ALPHA
    if kind == "short":
        inst, band = inst.crop(0, 20), (8.5, 11.5)
    networks = induced = own = mh.harmonic_networks(inst, band, correction="harmoni")
    shaped, epochs = inst, inst
    if kind == "planted":
        shaped = recording(seed, "harmonic", data)
        own = mh.harmonic_networks(
            recording(seed, "planted harmonic", data), band, correction="harmoni"
        )
    if kind == "evoked":
        induced = own = mh.harmonic_networks(
            inst.copy().subtract_evoked(), band, correction="harmoni"
        )
    if not isinstance(inst, mne.BaseEpochs):
        epochs = mne.make_fixed_length_epochs(inst, 2, preload=True)
    return {
        "networks": networks,
        "induced": induced,
        "shaped": own,
        "course": mh.coupling_over_time(epochs, band, indices=([0, 1], [3, 4])),
        "z": mh.comodulogram(
            shaped, **SMALL, n_surrogates=20, picks="a", random_state=seed
        ),
    }


def _spread(people: Any, factors: Any, centre: np.ndarray) -> np.ndarray:
    """Return edges of a size near 0.4, whose skewed scatter is scaled by a factor."""
    values = np.array([matrix(one["cross_corrected"]) for one in people.networks])
    return np.tanh(0.4 + np.reshape(factors, (-1, 1, 1)) * (values - centre))


def _study(seed: int, kind: str, first: Any, second: Any, centre: Any) -> dict:
    rng = np.random.default_rng(seed)
    drawn = rng.choice(N_POOL // 2, 40, replace=False)
    rows = drawn // N_REAL * 2 * N_REAL + drawn % N_REAL
    own, others = rows[:N_PEOPLE], rows[N_PEOPLE : 2 * N_PEOPLE]
    a, again, b = first.iloc[own], second.iloc[own + N_REAL], second.iloc[others]
    pairs, groups = ([*a.networks], [*again.networks]), ([*a.networks], [*b.networks])
    everyone = [*groups[0], *groups[1]]
    scores = np.repeat([0, 2], N_PEOPLE) + rng.standard_normal(2 * N_PEOPLE)
    if kind == "unequal spread":
        pairs = _spread(a, 1, centre), _spread(again, 2, centre)
        groups = [
            _spread(first.iloc[r], k, centre)
            for r, k in ((rows[:30], 1), (rows[30:], 2))
        ]
        far = np.abs(scores - scores.mean())
        everyone = _spread(pd.concat([a, b]), 1 + far / far.max() * 2, centre)
    options, tests = {"n_permutations": 99, "random_state": seed}, {}
    for title, compare, sides in (
        ("conditions", mh.stats.compare_networks, pairs),
        ("groups", mh.stats.compare_groups, groups),
    ):
        for name in ("bonferroni", "max", "nbs"):
            tests[f"{title}, {name}"] = compare(*sides, adjustment=name, **options)
    tests["scores"] = mh.stats.correlate_networks(everyone, scores, **options)
    if kind != "unequal spread":
        tests["shared edges"] = mh.stats.group_significance([*b.induced], **options)
        for title, standardize in (("z-scores", True), ("values", False)):
            tests[f"before against after, {title}"] = mh.stats.compare_networks(
                *(
                    [one[key] for one in b.shaped]
                    for key in ("cross", "cross_corrected")
                ),
                standardize=standardize,
            )
    row = {title: test.significant.any() for title, test in tests.items()}
    if kind != "unequal spread" and "z" in b:
        for title, test in {
            "time clusters": mh.stats.time_clusters(
                [*again.course], [*a.course], **options
            ),
            "comodulogram clusters": mh.stats.comodulogram_clusters(
                [*b.z], n_permutations=100, random_state=seed
            ),
        }.items():
            row[title] = (test.pvalue <= 0.05).any().item()
    return row


def _studies(first_seed: int, **pools: Any) -> dict:
    warnings.filterwarnings("ignore", "Some epochs have an evoked")
    return {"rows": [_study(s, **pools) for s in range(first_seed, N_RUNS, 2)]}


def rates(data: Path) -> pd.DataFrame:
    """Return the share of studies with a finding, by test and null."""
    pools, out = {}, {}
    for kind, names in SIDES.items():
        for name in set(names) - set(pools):
            pools[name] = over(_person, range(N_POOL), kind=name, data=data)
        first, second = (pools[name] for name in names)
        centre = np.mean([matrix(n["cross_corrected"]) for n in first.networks], axis=0)
        runs = over(
            _studies, range(2), kind=kind, first=first, second=second, centre=centre
        )
        out[kind] = pd.DataFrame(runs.rows.sum()).mean()
        print(kind, out[kind].round(3).to_dict(), flush=True)
    return pd.DataFrame(out).reindex(out["noise"].index)
