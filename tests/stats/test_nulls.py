from itertools import combinations

import mne
import numpy as np
import plain
import pytest
from mne_connectivity import spectral_connectivity_epochs
from numpy.testing import assert_allclose
from plain import ALPHA, as_raw, matrix
from scipy import stats

import mne_harmoni as mh

SFREQ = 100.0


def noise(seed, n=4, seconds=60):
    rng, shape = np.random.default_rng(seed), (n, round(seconds * SFREQ))
    return plain.pink(rng, shape) + 0.4 * plain.rhythm(rng, shape, (9, 11), SFREQ).real


def epochs_of(data, length=2.0, overlap=0.0):
    return mne.make_fixed_length_epochs(
        as_raw(data, SFREQ), length, overlap=overlap, preload=True
    )


def evoked(seed):
    t = np.arange(6000) / SFREQ % 2 - 0.6
    return epochs_of(noise(seed) + 4 * np.exp(-((t / 0.02) ** 2)))


def loud_seconds(seed):
    gain = np.where(np.random.default_rng(seed).permutation(60) < 3, 3.0, 1.0)
    return as_raw(noise(seed) * np.repeat(gain, 100), SFREQ)


@pytest.mark.filterwarnings("ignore:A few samples")
@pytest.mark.parametrize(
    "null", [evoked, loud_seconds, lambda s: epochs_of(noise(s), 3, 2.5)]
)
@pytest.mark.slow
def test_no_edges_and_no_verdicts_on_nulls(null):
    edges = verdicts = 0
    for seed in range(20):
        inst = null(seed)
        test = mh.stats.edge_significance(
            inst, ALPHA, n_surrogates=39, random_state=seed
        )
        edges += test.significant.any()
        verdicts += (mh.classify_coupling(inst, ALPHA).verdict != "none").sum()
    assert edges <= 3
    assert verdicts <= 3


def test_an_evoked_response_does_not_hide_coupling_and_can_be_kept():
    epochs = evoked(0).apply_function(lambda x: x + 8 * (np.arange(200) == 60))
    assert set(mh.classify_coupling(epochs, ALPHA, keep_evoked=True).verdict) != {
        "none"
    }
    data = np.hstack(epochs.get_data())
    data[1] += 0.3 * plain.warp(plain.analytic(data[0], ALPHA, SFREQ), 2).real
    test = mh.stats.edge_significance(epochs_of(data), ALPHA, random_state=0)
    assert test.significant[0, 1]


@pytest.mark.parametrize("change", ["none", "baseline", "decimate", "resample"])
@pytest.mark.parametrize("length, overlap", [(4, 1), (2, 1.5)])
def test_overlapping_epochs_count_once(length, overlap, change):
    raw = as_raw(plain.shaped(seconds=40)).filter(None, 35)
    epochs = mne.make_fixed_length_epochs(raw, length, overlap=overlap, preload=True)
    if change == "baseline":
        epochs.apply_baseline((None, None))
    elif change != "none":
        epochs.decimate(2) if change == "decimate" else epochs.resample(150)
    assert mh.mn_connectivity(epochs, ALPHA).attrs["duration"] == pytest.approx(
        40, abs=0.2
    )
    each = mh.mn_connectivity(
        mh.remove_harmonics(epochs, ALPHA, correction="harmoni"), ALPHA, average=False
    )
    assert each.get_data("dense")[:, 0, 0, 0].shape == (len(epochs),)
    assert np.median(each.get_data("dense")[:, 0, 0, 0]) < 0.5


def test_default_events_are_no_overlap():
    tone = np.sin(2 * np.pi * 10 * np.arange(200) / SFREQ)
    each = epochs_of(noise(0)).get_data()
    for data, seconds in ((each, 60), (each + 100 * tone, 60), (each[[0] * 30], 2)):
        epochs = mne.EpochsArray(data, mne.create_info(4, SFREQ, "eeg"))
        assert mh.mn_connectivity(epochs, ALPHA).attrs["duration"] == seconds


def test_dpli_is_mirrored_as_one_minus():
    epochs, options = (
        epochs_of(noise(0)),
        {"method": "dpli", "fmin": 8, "fmax": 12, "faverage": True},
    )
    half = spectral_connectivity_epochs(epochs, **options)
    full = spectral_connectivity_epochs(
        epochs, indices=np.nonzero(1 - np.eye(4)), **options
    )
    assert mh.stats.asymmetry_index(half) == pytest.approx(
        mh.stats.asymmetry_index(full)
    )


@pytest.fixture(scope="module")
def people():
    """Networks of mixed noise, long and short."""
    mixing = np.eye(6) + 0.8 * np.eye(6, k=1)
    return [
        [
            mh.harmonic_networks(
                as_raw(mixing @ noise([k, i], 6, s), SFREQ), ALPHA, correction="harmoni"
            )
            for i in range(24)
        ]
        for k, s in enumerate((90, 20))
    ]


@pytest.mark.parametrize("standardize", [True, False])
def test_nothing_differs_by_construction(people, standardize):
    long, short = ([one["cross_corrected"] for one in side] for side in people)
    before = [one["cross"] for one in people[0]]
    for test in (
        mh.stats.compare_networks(before, long, standardize=standardize),
        mh.stats.compare_networks(long, short, standardize=standardize),
        mh.stats.compare_groups(long, short, standardize=standardize, random_state=0),
    ):
        assert not test.significant.any()
        assert np.isnan(np.diag(test.t)).all()
    arrays = (list(map(matrix, side)) for side in (long, short))
    assert mh.stats.compare_groups(*arrays, random_state=0).significant.sum() > 10


def test_groups_equal_welch_and_beat_an_exact_permutation():
    rng = np.random.default_rng(0)
    a, b = rng.uniform(0.1, 0.3, (5, 3, 3)), rng.uniform(0.1, 0.4, (4, 3, 3))
    b[:, 0, 1] += 0.4
    t = stats.ttest_ind(np.arctanh(b), np.arctanh(a), equal_var=False).statistic
    test = mh.stats.compare_groups(a, b, adjustment="bonferroni")
    assert_allclose(test.t, t)
    both, counts = np.arctanh(np.r_[a, b]), 0
    for chosen in map(list, combinations(range(9), 4)):
        null = stats.ttest_ind(
            both[chosen], np.delete(both, chosen, 0), equal_var=False
        )
        counts += np.sum(
            np.abs(null.statistic) >= np.abs(t)[..., None, None] - 1e-9, (2, 3)
        )
    assert (test.pvalues >= np.minimum(counts / 126, 1) - 1e-9).all()
    welch = stats.ttest_ind(np.arctanh(b), np.arctanh(a), equal_var=False).pvalue
    assert 0.5 < test.pvalues[0, 1] / (9 * welch[0, 1]) < 2


def test_covariates_explain_what_they_cause():
    rng = np.random.default_rng(0)
    snr = rng.normal([[0], [2]], 1, (2, 20))
    a, b = np.tanh(
        0.4 + 0.05 * snr[..., None, None] + rng.normal(0, 0.01, (2, 20, 3, 3))
    )
    b[:, 0, 1] += 0.05
    for compare in (mh.stats.compare_groups, mh.stats.compare_networks):
        options = {
            "standardize": False,
            "adjustment": "max",
            "n_permutations": 200,
            "random_state": 0,
        }
        assert compare(a, b, **options).significant.all()
        test = compare(a, b, covariates=tuple(snr), **options)
        assert np.argwhere(test.significant).tolist() == [[0, 1]]
    design = np.c_[np.repeat([0, 1], 20), np.ones(40), snr.ravel()]
    fit = np.linalg.lstsq(design, np.arctanh(np.r_[a, b])[:, 0, 1])[0]
    test = mh.stats.compare_groups(a, b, covariates=snr.ravel(), adjustment="fdr")
    assert test.difference[0, 1] == pytest.approx(fit[0])
    with pytest.raises(ValueError, match="cannot be told"):
        mh.stats.compare_groups(a, b, covariates=design[:, 0])


@pytest.mark.parametrize("with_leakage", [False, True])
def test_the_network_statistic_joins_weak_edges(with_leakage):
    a, b = np.random.default_rng(0).normal(0.3, 0.03, (2, 20, 12, 12))
    b[:, :4, 6:10] += 0.03
    leakage = (
        np.exp(-np.abs(np.subtract.outer(range(12), range(12))) / 3)
        if with_leakage
        else None
    )
    options = {"n_permutations": 200, "random_state": 0}
    found = mh.stats.compare_groups(
        a, b, adjustment="nbs", leakage=leakage, **options
    ).significant
    assert (
        found[:4, 6:10].sum()
        > mh.stats.compare_groups(a, b, **options).significant.sum() + 3
    )
    assert found.sum() <= found[:4, 6:10].sum() + 2


def test_before_against_after_finds_the_false_edge_of_the_toy():
    sims = [mh.simulation.simulate_pair(1, random_state=seed) for seed in range(16)]
    networks = [
        mh.harmonic_networks(s.raw, s.fundamental, bands=s.bands, correction="harmoni")
        for s in sims
    ]
    before, after = ([one[k] for one in networks] for k in ("cross", "cross_corrected"))
    test = mh.stats.compare_networks(before, after, standardize=False)
    assert test.significant[0, 1]
    assert test.difference[0, 1] < 0
