"""Each kind of term on real people's networks and powers, with shuffled labels."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import mne_harmoni as mh
from mne_harmoni._data.graph import as_graph

from ..common import ALPHA
from .common import eegbci, table
from .heads import over

N_RUNS, N_PLANTED, N_PERMUTATIONS = 400, 10, 99
CORRECTIONS = "max", "nbs", "bonferroni", "fdr"
KINDS = "cross_corrected", "harmonic_corrected", "power"


def _recording(number: int, data: Path) -> dict:
    raw = eegbci(data, 30 + number // 2, [1 + number % 2])
    analysis = mh.analyze(raw, ALPHA, spacing="oct5")
    graphs = {key: as_graph(analysis.networks[key]) for key in KINDS[:2]}
    row = {key: graph.on(graph.names[::3]) for key, graph in graphs.items()}
    return row | {"power": analysis.measures.power_corrected.to_numpy()}


def _numbers(pool: list) -> np.ndarray:
    """Return the powers or the edges, each with a mean of 0 and a spread of 1."""
    if not isinstance(pool[0], np.ndarray):
        pool = [
            np.where(g.mask & ~np.eye(34, dtype=bool), g.values, np.nan) for g in pool
        ]
        pool = list(np.arctanh(pool))
    return (pool - np.mean(pool, axis=0)) / np.std(pool, axis=0)


def studies(pool: list, rng: np.random.Generator) -> Iterator[tuple[Any, ...]]:
    """Yield a title, values, a table, a formula, its term and any planted places."""
    z, order = _numbers(pool), rng.permutation(60)
    given, shape = [pool[k] for k in order], (-1, *[1] * (z.ndim - 1))
    one = pd.DataFrame({"id": range(40), "group": np.arange(40) < 10})
    one = one.assign(
        age=rng.normal(size=40) + one.group, arm=np.repeat([*"abc"], [8, 12, 20])
    )
    few, y = one.group.to_numpy().reshape(shape), z[order[:40]]
    yield "10 against 30", given[:40], one, "group", "group", None
    yield "The 10 with twice the spread", y * (1 + few), one, "group", "group", None
    yield "Three groups of 8, 12 and 20", given[:40], one, "arm", "arm", None
    yield "A score beside a real group effect", y + few, one, "group + age", "age", None

    two = pd.DataFrame({"id": np.arange(60) // 2, "eyes": np.arange(60) % 2 > 0})
    two["group"] = rng.permutation(30)[two.id] < 10
    ill = two.group.to_numpy().reshape(shape)
    own = z - np.array([z[k::2].mean(axis=0) for k in (0, 1)])[np.arange(60) % 2]
    model = "group * eyes"
    yield (
        "An interaction beside both main effects",
        z + ill,
        two,
        model,
        "group:eyes",
        None,
    )
    yield (
        "The same with twice the spread",
        z + ill * (1 + own),
        two,
        model,
        "group:eyes",
        None,
    )
    swapped = two.assign(eyes=two.eyes ^ (rng.random(30) < 0.5)[two.id])
    yield "Two conditions", pool, swapped, model, "eyes", None
    three = pd.DataFrame({"id": np.arange(54) // 3, "day": [*"abc"] * 18}).drop(
        [0, 4, 8]
    )
    yield "Three conditions, some missing", given[:51], three, "day", "day", None
    dose = two.assign(dose=rng.normal(size=60))
    yield "A dose within people", pool, dose, "eyes + dose", "dose", None

    small = pd.DataFrame({"id": range(12)})
    for count in (6, 4):
        loud = np.arange(12) < count
        values = y[:12] * (1 + 3 * loud.reshape(shape))
        title = f"{count} with four times the spread against {12 - count}"
        yield title, values, small.assign(group=loud), "group", "group", None
    # The squares are skewed, and keep the likeness of neighbours.
    skewed = z**2 - np.mean(z**2, axis=0)
    pairs = two[:40]
    drawn = skewed[rng.integers(60, size=40)] * (
        1 + pairs.eyes.to_numpy().reshape(shape)
    )
    yield (
        "20 skewed pairs, one side twice the spread",
        drawn,
        pairs,
        "eyes",
        "eyes",
        None,
    )

    planted = np.zeros(z.shape[1:])
    at = rng.choice(np.flatnonzero(np.isfinite(z[0])), N_PLANTED, replace=False)
    planted.flat[at] = rng.choice([-1, 1])
    shut, age = (
        swapped.eyes.to_numpy().reshape(shape),
        one.age.to_numpy().reshape(shape),
    )
    yield (
        "Power: 10 against 30, d = 1.8",
        y + 1.8 * few * planted,
        one,
        "group",
        "group",
        at,
    )
    yield "Power: a score, 0.7 a unit", y + 0.7 * age * planted, one, "age", "age", at
    yield (
        "Power: two conditions, 1.0",
        own + shut * planted,
        swapped,
        "eyes",
        "eyes",
        at,
    )
    both = z + 2.2 * ill * two.eyes.to_numpy().reshape(shape) * planted
    yield "Power: an interaction, 2.2", both, two, model, "group:eyes", at


def _run(seed: int, pools: dict[str, list]) -> dict:
    row = {}
    for kind, pool in pools.items():
        rng = np.random.default_rng(seed)
        for title, values, rows, formula, term, at in studies(pool, rng):
            for correction in CORRECTIONS:
                if correction == "nbs" and (kind == "power" or at is not None):
                    continue
                found = mh.stats.linear_model(
                    values,
                    rows,
                    formula,
                    person="id",
                    adjustment=correction,
                    n_permutations=N_PERMUTATIONS,
                    random_state=seed,
                )[term].significant
                hit = found.any() if at is None else found.flat[at].mean()
                row[title, correction, kind] = float(hit)
    return row


def measure(data: Path) -> None:
    """Write the table."""
    pools = over(_recording, range(60), data=data).to_dict("list")
    rates = over(_run, range(1000, 1000 + N_RUNS), pools=pools).mean().to_dict()
    rows = [
        [
            title,
            *(
                ", ".join(
                    f"{rates[key]:.2f}"
                    for kind in KINDS
                    if (key := (title, name, kind)) in rates
                )
                for name in CORRECTIONS
            ),
        ]
        for title in dict.fromkeys(key[0] for key in rates)
    ]
    table("model", ["", *CORRECTIONS], rows)
