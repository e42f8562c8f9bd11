"""The null distributions: error rates, power, gaps and limits."""

import tracemalloc
from collections import Counter

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from mne_harmoni import stats as ours
from mne_harmoni.stats import linear_model
from mne_harmoni.stats._draws import all_splits
from mne_harmoni.stats._redrawn import _dealt


def groups(values, size, **options):
    table = {"g": np.arange(len(values)) >= size}
    return linear_model(values, table, "g", **options)["g"]


def changes(values, **options):
    return linear_model(values, {"x": range(len(values))}, "1", **options)["1"]


@pytest.mark.slow
@pytest.mark.parametrize("quiet, loud", [(6, 6), (8, 4), (4, 8)])
def test_few_people_of_unequal_spread(quiet, loud):
    rng, spread = np.random.default_rng(0), np.repeat([1, 4], [quiet, loud])[:, None]
    studies = rng.normal(size=(200, quiet + loud, 32)) * spread
    found = [groups(y, quiet, random_state=rng).significant.any() for y in studies]
    assert 2 <= sum(found) <= stats.binom.isf(0.01, 200, 0.07)


@pytest.mark.slow
@pytest.mark.parametrize("adjustment", ["max", "bonferroni"])
def test_skewed_changes(adjustment):
    rng = np.random.default_rng(0)
    options = {"adjustment": adjustment, "n_permutations": 199, "random_state": rng}
    studies = rng.gamma(2, size=(120, 16, 40)) - 2
    false = sum(changes(y, **options).significant.any() for y in studies)
    assert false <= stats.binom.isf(0.01, 120, 0.05)
    assert np.mean([changes(y + 2, **options).significant for y in studies[:5]]) > 0.8


@pytest.mark.slow
def test_normal_data_keep_the_power_of_the_t_test():
    rng = np.random.default_rng(0)
    studies = rng.normal(size=(200, 16)) + np.repeat([0, 1.5], 8)
    welch = stats.ttest_ind(*np.split(studies, 2, 1), axis=1, equal_var=False).pvalue
    found = sum(groups(y, 8, random_state=rng).significant[0] for y in studies)
    assert found >= 0.92 * np.sum(welch <= 0.05)
    studies = rng.normal(0.9, size=(200, 12))
    found = sum(changes(y, random_state=rng).significant[0] for y in studies)
    assert found >= 0.92 * np.sum(stats.ttest_1samp(studies, 0, axis=1).pvalue <= 0.05)


def test_gaps_leave_each_permutation_of_the_others_as_likely():
    present = np.array([[1, 0, 1, 0, 1], [0, 1, 1, 1, 1]], bool)
    pool = np.arange(20.0).reshape(2, 2, 5)
    dealt = _dealt(pool, present, all_splits(np.arange(5), 120))
    assert (dealt[:, :, 1] == dealt[:, :, 0] + 5).all()  # a person's contrasts stay one
    for k, times in enumerate(([20] * 6, [5] * 24)):
        orders = Counter(map(tuple, dealt[k, :, 0][:, present[k]]))
        assert {tuple(sorted(one)) for one in orders} == {tuple(pool[k, 0, present[k]])}
        assert list(orders.values()) == times


def test_a_value_with_gaps_is_tested_as_without_those_people():
    rng = np.random.default_rng(0)
    values = rng.normal(size=(30, 40))
    values[rng.random(values.shape) < 0.2] = np.nan
    welch = stats.ttest_ind(
        values[12:], values[:12], equal_var=False, nan_policy="omit"
    )
    found = groups(values, 12)
    assert_allclose([found.statistic, found.dof], [welch.statistic, welch.df])
    # Tested alone, normal values have about Welch's p-value.
    alone = [groups(one, 12, n_permutations=4000).pvalues[0] for one in values.T[:8]]
    assert_allclose(alone, welch.pvalue[:8], atol=0.05)


def test_no_matrix_of_people_by_people_is_made():
    n = 6000
    table = {"id": np.arange(2 * n) // 2, "eyes": [*"ab"] * n}
    values = np.random.default_rng(0).normal(size=(2 * n, 4))
    tracemalloc.start()
    linear_model(values, table, "eyes", person="id", n_permutations=20)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * n * n / 2


def test_too_much_is_refused_with_its_cause():
    few = np.random.default_rng(0).uniform(size=(100, 2, 2))
    huge = np.broadcast_to(np.float32(0.5), (100, 10**6, 10**6))
    for test in (
        lambda x, **k: ours.compare_groups(x[:50], x[50:], **k),
        lambda x, **k: ours.compare_networks(x[:50], x[50:], adjustment="max", **k),
        lambda x, **k: ours.correlate_networks(x, np.arange(100), **k),
        changes,
    ):
        with pytest.raises(MemoryError, match="Lower n_permutations"):
            test(few, n_permutations=10**12)
        with pytest.raises(MemoryError, match="Use fewer nodes"):
            test(huge)
