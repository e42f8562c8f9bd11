"""Systematic errors widen an interval, and its p-value with it."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize, stats

from mne_harmoni.stats import _terms
from mne_harmoni.stats._design import Design
from mne_harmoni.stats._estimates import estimate, fits, least_length
from mne_harmoni.stats._least_squares import Part


def term(levels, people):
    table = pd.DataFrame({"x": levels})
    return Design.of(table, [("x",)], np.asarray(people)).hypotheses()[0]


PAIRS = term(["a", "b"] * 12, np.arange(24) // 2)
TEST = _terms.Test("bonferroni")


def changed(change):
    values = np.random.default_rng(0).normal(size=(24, 1))
    values[1::2] += change
    return values, values[1::2, 0] - values[::2, 0]


@pytest.mark.parametrize("change, nearest", [(3, -1.5), (-3, 0.5)])
def test_the_test_is_that_of_the_nearest_effect(change, nearest):
    values, differences = changed(change)
    found = TEST.of(PAIRS, values, bias=np.reshape([-1.5, 0.5], (2, 1, 1)))
    plain = stats.ttest_1samp(differences, 0)
    low, high = plain.confidence_interval()
    assert_allclose(found.interval[:, 0], [low - 1.5, high + 0.5])
    assert_allclose(found.statistic, plain.statistic)
    assert_allclose(found.pvalues, stats.ttest_1samp(differences, -nearest).pvalue)
    mean = differences.mean()
    expected = mean, stats.sem(differences), high - mean
    assert_allclose(np.ravel(estimate(PAIRS, values)), expected)


def test_a_doubt_widens_both_sides_and_nan_is_no_bias():
    values, _ = changed(3)
    plain, doubt = TEST.of(PAIRS, values), np.tile([[0.0], [4.0]], (12, 1))
    found = TEST.of(PAIRS, values, [doubt])
    assert_allclose(found.interval - plain.interval, [[-4], [4]])
    assert found.pvalues == 1
    same = TEST.of(PAIRS, values, bias=np.full((2, 1, 1), np.nan))
    assert_array_equal(same.interval, plain.interval)
    with pytest.raises(ValueError, match="0 between"):
        TEST.of(PAIRS, values, bias=np.ones((2, 1, 1)))


def test_an_omnibus_takes_the_shortest_effect_within_the_bounds():
    rng, groups = np.random.default_rng(0), np.repeat(range(4), [5, 6, 7, 8])
    omnibus = term(np.array([*"abcd"])[groups], range(26))
    values = rng.normal(size=(26, 20)) + 2 * (groups > 0)[:, None]
    limits = rng.uniform(0, 2, (2, 3, 20)) * np.reshape([-1, 1], (2, 1, 1))
    fit = fits(omnibus, Part.all_of(omnibus, values), 20)
    x = np.eye(4)[groups, 1:]
    x -= x.mean(axis=0)
    expected = [
        np.linalg.norm(optimize.lsq_linear(x, np.zeros(26), box, "bvls").fun)
        for box in np.moveaxis(fit["effect"] + limits, -1, 0)
    ]
    assert_allclose(least_length(fit, limits), expected, atol=1e-4)
