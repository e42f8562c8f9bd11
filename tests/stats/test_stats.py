import mne
import numpy as np
import pytest
from mne_connectivity import read_connectivity, spectral_connectivity_epochs
from numpy.testing import assert_allclose, assert_array_equal
from plain import ALPHA, as_raw, matrix, shaped
from scipy import stats
from sklearn.metrics import roc_auc_score

import mne_harmoni as mh


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("directed", [True, False])
def test_curves_equal_their_definitions(seed, directed):
    rng = np.random.default_rng(seed)
    values, truth = rng.uniform(-1, 1, (9, 9)).round(1), rng.uniform(size=(9, 9)) < 0.2
    keep = np.ones((9, 9), bool)
    if not directed:
        values, truth, keep = (
            np.triu(values) + np.triu(values, 1).T,
            truth | truth.T,
            ~np.eye(9, dtype=bool),
        )
    values[0], values[:, 0], keep[0], keep[:, 0] = np.nan, np.nan, False, False
    t, g = np.abs(values[keep]), truth[keep]
    roc, fpr = mh.stats.roc_curve(values, truth), mh.stats.fpr_curve(values, truth)
    assert_allclose(
        roc.tpr, [t[g & (t >= p)].sum() / t[g].sum() for p in roc.thresholds]
    )
    assert_allclose(
        fpr.fpr, [t[~g & (t >= p)].sum() / t[~g].sum() for p in fpr.thresholds]
    )
    assert roc.auc == pytest.approx(roc_auc_score(g, t, sample_weight=t))
    assert mh.stats.roc_curve(values, truth, weighted=False).auc == pytest.approx(
        roc_auc_score(g, t)
    )
    assert fpr.auc == pytest.approx((t[~g] ** 2).sum() / t[~g].sum())


@pytest.mark.parametrize("indices", [None, ([0, 3], [1, 2])])
def test_half_filled_and_saved_results(indices, tmp_path):
    epochs = mne.make_fixed_length_epochs(as_raw(shaped(seconds=20)), 2)
    con = spectral_connectivity_epochs(
        epochs, fmin=8, fmax=12, faverage=True, indices=indices
    )
    edges = con.get_data("raveled")[con.get_data("raveled") > 0]
    truth = np.zeros((4, 4))
    truth[0, 1] = 1
    assert mh.stats.fpr_curve(con).auc == pytest.approx((edges**2).sum() / edges.sum())
    assert mh.stats.asymmetry_index(con) == 0
    assert mh.stats.roc_curve(con, truth).auc == mh.stats.roc_curve(con, truth.T).auc
    ours = mh.mn_connectivity(epochs, ALPHA, indices=indices)
    ours.save(tmp_path / "a.h5")
    assert (
        mh.stats.fpr_curve(read_connectivity(tmp_path / "a.h5")).auc
        == mh.stats.fpr_curve(ours).auc
    )
    with pytest.raises(ValueError, match="faverage"):
        mh.stats.fpr_curve(spectral_connectivity_epochs(epochs, fmin=8, fmax=12))


def test_truth_is_matched_by_name_and_checked():
    sim = mh.simulation.simulate_pair(4, random_state=0)
    con = mh.mn_connectivity(sim.raw, ALPHA, correction="harmoni", picks=["z2", "z1"])
    assert mh.stats.roc_curve(con, sim.truth["cross"]).auc == 1
    for a, b, message in [
        (con, sim.truth["harmonic"], "ratio"),
        (sim.truth["cross"], con, "swapped"),
        (con, np.zeros((2, 2)), "fpr_curve"),
        (con, np.eye(3), "3 nodes"),
    ]:
        with pytest.raises(ValueError, match=message):
            mh.stats.roc_curve(a, b)


def test_asymmetry():
    for values, expected in [
        ([[1, 2], [2, 0]], 0),
        ([[0, 1], [-1, 0]], 1),
        ([[0, 1], [0, 0]], 0.5**0.5),
    ]:
        assert mh.stats.asymmetry_index(values) == pytest.approx(expected)
    assert np.isnan(mh.stats.asymmetry_index(np.zeros((3, 3))))


def test_baseline_test_discounts_the_arithmetic():
    x, y = np.random.default_rng(0).normal(10, 1, (2, 80))
    result = mh.stats.baseline_change_test(x, y)
    r, r0 = stats.pearsonr(x, y / x)[0], -np.sqrt((1 - stats.pearsonr(x, y)[0]) / 2)
    assert result.z == pytest.approx((np.arctanh(r) - np.arctanh(r0)) * np.sqrt(77))
    assert result.r < -0.5
    assert result.pvalue > 0.05
    assert mh.stats.baseline_change_test(x, 10 + y / 10).pvalue < 1e-6


@pytest.mark.parametrize("correction", ["bonferroni", "fdr"])
def test_group_comparison_equals_scipy(correction):
    before, after = np.random.default_rng(0).uniform(0.1, 0.3, (2, 15, 5, 5))
    before[:, 1, 2] += 0.4
    result = mh.stats.compare_networks(before, after, adjustment=correction)
    t, p = stats.ttest_rel(
        *(stats.zscore(np.arctanh(z).reshape(15, -1), axis=1) for z in (after, before))
    )
    p = (
        np.minimum(25 * p, 1)
        if correction == "bonferroni"
        else stats.false_discovery_control(p)
    )
    assert_allclose(result.t.ravel(), t)
    assert_allclose(result.pvalues.ravel(), p)
    assert result.significant[1, 2]
    before[0, 1] = np.nan
    partial = mh.stats.compare_networks(before, after, standardize=False)
    assert_allclose(
        partial.t[1],
        stats.ttest_rel(np.arctanh(after[1:, 1]), np.arctanh(before[1:, 1]))[0],
    )


def test_triangle_rule():
    cross, low, high = np.full((4, 4), 0.5), np.zeros((4, 4)), np.zeros((4, 4))
    cross[[1, 2, 3], [1, 2, 3]] = 0.01
    low[0, 1] = low[1, 0] = high[0, 2] = high[2, 0] = 0.5
    kept = mh.stats.drop_triangle_motifs(cross, low, high, threshold=0.2)
    assert_array_equal(np.argwhere(kept + np.eye(4) == 0), [[0, 2], [1, 0]])


@pytest.mark.parametrize("ratio, method", [((1, 2), "coh"), ((2, 2), "imcoh")])
@pytest.mark.parametrize("correction", [None, "harmoni"])
@pytest.mark.slow
def test_false_positive_rate_is_as_stated(ratio, method, correction):
    """Uncoupled channels; they have harmonics where those cannot be the edge."""
    times, runs, hits = np.arange(100 * 30) / 100, 150, 0
    for seed in range(runs):
        rng = np.random.default_rng(seed)
        data = mh.simulation.pink_noise(4, times, random_state=rng)
        make = (
            mh.simulation.nonsinusoidal
            if correction or method == "imcoh"
            else mh.simulation.narrowband
        )
        hits += mh.stats.edge_significance(
            as_raw(data + make(4, times, random_state=rng), 100),
            ALPHA,
            ratio,
            method=method,
            correction=correction,
            n_surrogates=49,
            alpha=0.2,
            random_state=rng,
        ).significant.any()
    # Allowing for shared amplitudes only ever raises the threshold, so the rate lies a
    # little under alpha: 0.16-0.18 in 800 runs.
    assert stats.binomtest(int(hits), runs, 0.2, "greater").pvalue > 0.01
    assert stats.binomtest(int(hits), runs, 0.16, "less").pvalue > 0.01


def test_significance_finds_the_genuine_edge_and_the_harmonics():
    sim = mh.simulation.simulate_pair(4, duration=120, random_state=0)
    for correction, expected in (
        (None, [[1, 1], [0, 1]]),
        ("strict", [[0, 1], [0, 0]]),
    ):
        result = mh.stats.edge_significance(
            sim.raw, ALPHA, correction=correction, random_state=0
        )
        assert_array_equal(result.significant, expected)
        assert_array_equal(matrix(result.con) > result.threshold, expected)


def test_channels_named_by_number_are_matched_by_name():
    raw = mne.io.RawArray(shaped(seconds=20), mne.create_info(4, 256, "eeg"))
    con, turned = (
        mh.mn_connectivity(raw, ALPHA, picks=p) for p in (None, ["3", "1", "0", "2"])
    )
    for pair in ((con, turned), (turned, con)):
        table = mh.classify_edges(*pair, n_edges=16)
        assert_allclose(table.before, table.after, atol=1e-5)
