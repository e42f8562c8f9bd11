"""The blocks' errors against the true scatter of many repeats."""

import numpy as np
import plain
import pytest
from numpy.testing import assert_allclose
from plain import ALPHA

from mne_harmoni._signal.blocks import Blocks, ratio_pvalue, variance

TIMES = np.arange(3000) / 50
ENVELOPES = {
    "steady": np.ones(3000),
    "periodic": 1.2 + np.sin(2 * np.pi * TIMES / 2),
    "drifting": np.exp(TIMES / 30),
    "a burst at the start": 1 + 3 * (TIMES < 2),
}


def products(envelope):
    noise = np.random.default_rng(0).standard_normal((2, 1500, 3000))
    a, b = (plain.analytic(one, ALPHA, 50.0) * envelope for one in noise)
    return a * b.conj()


@pytest.mark.parametrize("name", ENVELOPES)
@pytest.mark.slow
def test_the_variance_is_that_of_the_mean(name):
    values = products(ENVELOPES[name])
    errors = Blocks.over(3000, 50 / 4).errors(values)
    true = np.mean(np.abs(values.mean(axis=1)) ** 2)
    assert variance(errors).mean() == pytest.approx(true, rel=0.1)


def test_p_values_are_even():
    values, blocks = products(1.0), Blocks.over(3000, 50 / 4)
    ratios = np.abs(values.mean(axis=1)) ** 2 / variance(blocks.errors(values))
    levels = [0.05, 0.5]
    assert_allclose(
        np.quantile(ratio_pvalue(ratios, blocks.n_independent), levels), levels, 0.3
    )


@pytest.mark.parametrize("seed", range(5))
def test_every_sample_counts_alike_and_a_constant_has_no_error(seed):
    rng = np.random.default_rng(seed)
    n_times, most = rng.integers(20, 5000), rng.integers(6, 100)
    blocks = Blocks.over(n_times, rng.uniform(0.5, 30), most)
    assert 6 <= len(blocks) <= most
    assert_allclose(blocks.cover, 1, atol=1e-5)
    assert_allclose(blocks.errors(np.full((1, n_times), 3.0)), 0)
