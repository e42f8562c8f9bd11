"""How the tests of people grow with people and with gaps."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import mne_harmoni as mh
from mne_harmoni.study._design import make_design
from mne_harmoni.study._inputs import Input

from .common import Rows, allocated, race


def _table(n: int) -> pd.DataFrame:
    people, rng = np.arange(2 * n) // 2, np.random.default_rng(0)
    return pd.DataFrame(
        {"id": people, "group": people % 2 > 0, "eyes": ["open", "shut"] * n}
    ).assign(age=rng.uniform(20, 70, n)[people])


def _model(n: int, n_values: int, gaps: float = 0) -> Callable[[], Any]:
    rng = np.random.default_rng(0)
    values = rng.normal(size=(2 * n, n_values))
    values[rng.random(values.shape) < gaps] = np.nan
    formula = "group * eyes + age"
    return partial(mh.stats.linear_model, values, _table(n), formula, person="id")


def _pairs(n: int) -> Callable[[], Any]:
    before, after = np.random.default_rng(0).uniform(0.1, 0.5, (2, n, 10, 10))
    return partial(mh.stats.compare_networks, before, after, adjustment="max")


def _matching(n: int) -> Callable[[], Any]:
    table = _table(n)
    table["file"] = [f"sub-{row.id}_task-{row.eyes}.edf" for row in table.itertuples()]
    inputs = [Input.of(name) for name in table.file]
    return partial(make_design, inputs, table, None, (), (), "group * eyes + age")


def _against(small: Callable[[], Any], large: Callable[[], Any]) -> str:
    first, second = race(small, large, rounds=3)
    memory = allocated(large) / allocated(small)
    return (
        f"{first:.2f} s and {second:.2f} s, {second / first:.1f} x the time, "
        f"{memory:.1f} x the memory"
    )


def people() -> Rows:
    """Tests of people with two recordings each, and 1,000 permutations."""
    for what, job in (
        ("linear_model of 64 values", partial(_model, n_values=64)),
        ("compare_networks of 10 nodes", _pairs),
        ("a table's rows matched to files", _matching),
    ):
        yield f"{what}, 400 and 4,000 people", _against(job(400), job(4000))
    for gaps in (0.02, 0.2):
        yield (
            f"linear_model of 100 people by 1,000 values, none and {gaps:.0%} gaps",
            _against(_model(100, 1000), _model(100, 1000, gaps)),
        )
