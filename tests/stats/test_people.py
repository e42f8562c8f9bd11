"""Tests of cohorts, on known truths and against SciPy."""

import warnings
from dataclasses import replace
from functools import partial

import mne
import numpy as np
import plain
import pytest
from mne_connectivity import envelope_correlation, spectral_connectivity_epochs
from numpy.testing import assert_allclose, assert_array_equal
from plain import ALPHA, as_raw, matrix
from scipy import stats

import mne_harmoni as mh
from mne_harmoni._data.graph import as_graph
from mne_harmoni.stats._noise_floor import residual_power


def network(seed, coupling=0.0, seconds=30, **options):
    """The last of four channels' beta follows the first one's alpha."""
    rng = np.random.default_rng(seed)
    x = plain.rhythm(rng, (4, 100 * seconds), (9, 11), 100.0)
    data = x.real + rng.standard_normal(x.shape)
    data[3] += coupling * plain.warp(x[0], 2).real
    options = {"correction": "harmoni"} | options
    return mh.harmonic_networks(as_raw(data, 100.0), ALPHA, **options)


@pytest.fixture(scope="module")
def plain_people():
    return [network(seed) for seed in range(120)]


@pytest.fixture(scope="module")
def coupled():
    return [network(seed, 0.05) for seed in range(200, 216)]


def found(test):
    return np.argwhere(test.significant).tolist()


def test_a_weak_shared_edge_is_found_and_bounded(coupled):
    test = mh.stats.group_significance(coupled)
    assert found(test) == [[0, 3]]
    truth = matrix(network(0, 0.05, 3000)["cross_corrected"])[0, 3]
    assert matrix(test.con)[0, 3] == pytest.approx(truth, abs=0.035)
    assert truth < test.upper_bound[0, 3] < truth + 0.08
    assert np.isnan(np.diag(test.pvalues)).all()
    alone = mh.stats.group_significance([one["cross_corrected"] for one in coupled])
    assert_array_equal(alone.pvalues, test.pvalues)
    assert mh.viz.plot_matrix(test).axes


def test_nothing_is_shared_by_chance_or_by_a_few(plain_people):
    p = [
        np.nanmin(mh.stats.group_significance(plain_people[i : i + 6]).pvalues)
        for i in range(0, 120, 6)
    ]
    assert stats.kstest(p, "uniform", alternative="greater").pvalue > 0.05
    assert min(p) < 0.25
    strong = [network(seed, 1.0) for seed in range(300, 308)]
    assert not found(mh.stats.group_significance(plain_people[:14] + strong[:2]))
    assert not found(mh.stats.group_significance([*plain_people[:7], strong]))
    assert found(mh.stats.group_significance(plain_people[:2] + strong)) == [[0, 3]]


def test_a_louder_rhythm_makes_no_difference():
    data = plain.mixture(seconds=24 * 60, n_channels=6)[0]
    noise = 2e-5 * plain.pink(np.random.default_rng(1), data.shape)
    parts = np.split(data + noise * (np.arange(data.shape[1]) >= 72000), 24, axis=1)
    with mne.use_log_level("error"), warnings.catch_warnings(action="ignore"):
        people = [
            mh.mn_connectivity(as_raw(part, 100.0), ALPHA, correction="spatial")
            for part in parts
        ]
    options = {"adjustment": "nbs", "random_state": 0}
    assert not found(mh.stats.compare_groups(people[:12], people[12:], **options))
    assert not found(mh.stats.group_significance(people))


def test_the_spatial_correction_estimates_its_own_residual_bias():
    con = mh.mn_connectivity(
        as_raw(plain.mixture(partner=0.3)[0], 100.0), ALPHA, correction="spatial"
    )
    graph = as_graph(con)
    removed = np.fmax(graph.uncorrected**2 - graph.strength**2, 0)
    bias = np.reshape(con.attrs["residual_bias"], removed.shape)
    assert bias.any()
    assert np.allclose(
        residual_power(graph), np.minimum((1.73 * bias) ** 2, removed / 4)
    )
    assert not residual_power(graph, 0).any()
    del con.attrs["residual_bias"]  # as in networks of earlier releases
    assert np.allclose(residual_power(as_graph(con)), removed / 4)


def test_what_cannot_be_tested_is_named(plain_people):
    some = plain_people[:6]
    for people, message in (
        (some[0], "2 or more people"),
        ([matrix(one["cross"]) for one in some], "noise floor"),
        ([*some, some[2]], r"networks\[6\] repeats"),
        ([*some, network(9, correction="strict")], "one correction"),
        ([*some, network(9, correction=None)], "no network 'cross_corrected'"),
    ):
        with pytest.raises(ValueError, match=message):
            mh.stats.group_significance(people)
    with pytest.warns(RuntimeWarning, match="With 4 people"):
        mh.stats.group_significance(some[:4])


def test_an_evoked_response_is_pointed_out():
    wave = 3 * np.exp(-(((np.arange(100) - 50) / 1.5) ** 2))
    data = np.random.default_rng(0).standard_normal((8, 40, 2, 100)) + 2 * wave
    people = [mne.EpochsArray(x, mne.create_info(2, 100, "eeg")) for x in data]
    with pytest.warns(RuntimeWarning, match="subtract_evoked"):
        mh.stats.group_significance([mh.mn_connectivity(x, ALPHA) for x in people])
    induced = [mh.mn_connectivity(x.subtract_evoked(), ALPHA) for x in people]
    assert not found(mh.stats.group_significance(induced))


def test_a_missing_channel_costs_only_its_person(plain_people, coupled):
    odd = network(7, picks=["ch3", "ch0", "ch2"])
    first, last = (
        mh.stats.compare_groups(group, coupled, adjustment="fdr")
        for group in ([odd, *plain_people[10:20]], [*plain_people[10:20], odd])
    )
    assert first.names == last.names == ["ch0", "ch1", "ch2", "ch3"]
    assert_allclose(first.t, last.t)
    assert_allclose(first.pvalues, last.pvalues, atol=0.04)
    without = mh.stats.compare_groups(plain_people[10:20], coupled, adjustment="fdr")
    assert_allclose(first.t[1], without.t[1])
    assert found(mh.stats.compare_groups([odd, *plain_people[:30]], coupled)) == [
        [0, 3]
    ]


@pytest.mark.parametrize("seed", range(3))
def test_enumerated_p_values_are_scipys(seed):
    values = np.random.default_rng(seed).uniform(0.1, 0.5, (2, 6, 1, 1))
    a, b = np.arctanh(values[..., 0, 0])
    options = {"directed": True, "adjustment": "max", "standardize": False}
    for compare, t, kind, n in (
        (
            mh.stats.compare_groups,
            partial(stats.ttest_ind, equal_var=False),
            "independent",
            5,
        ),
        (mh.stats.compare_networks, stats.ttest_rel, "samples", 6),
    ):
        theirs = stats.permutation_test(
            (a[:n], b),
            lambda x, y, axis, t=t: abs(t(x, y, axis=axis).statistic),
            permutation_type=kind,
            alternative="greater",
        )
        ours = compare(values[0, :n], values[1], **options)
        # Groups must also beat draws that keep their spreads apart.
        assert -1e-9 < ours.pvalues.item() - theirs.pvalue < (0.05 if n == 5 else 1e-9)


@pytest.mark.parametrize("correction", ["max", "nbs", "bonferroni"])
@pytest.mark.slow
def test_a_small_group_may_vary_more_and_be_skewed(correction):
    rng, hits = np.random.default_rng(0), 0
    for seed in range(150):
        a, b = (
            np.tanh(0.4 + spread * (rng.rayleigh(size=(n, 8, 8)) - np.sqrt(np.pi / 2)))
            for n, spread in ((10, 0.08), (30, 0.04))
        )
        hits += mh.stats.compare_groups(
            a, b, adjustment=correction, n_permutations=39, random_state=seed
        ).significant.any()
    assert 0 < hits <= 16


def test_correlations_are_pearsons_and_allow_for_covariates():
    rng = np.random.default_rng(0)
    age, snr = rng.normal(50, 10, 30), rng.normal(size=30)
    snr += age / 4
    values = rng.normal(0.3, 0.01, (30, 3, 3))
    values[:, 0, 1] += 0.002 * age
    values[:, 2, 0] += 0.03 * snr
    test = mh.stats.correlate_networks(np.tanh(values), age, random_state=0)
    line = stats.linregress(age, values[:, 0, 1])
    assert (test.r[0, 1], test.slope[0, 1]) == pytest.approx((line.rvalue, line.slope))
    assert found(test) == [[0, 1], [2, 0]]
    test = mh.stats.correlate_networks(
        np.tanh(values), age, covariates=snr, random_state=0
    )
    assert found(test) == [[0, 1]]
    rests = (x - np.polyval(np.polyfit(snr, x, 1), snr) for x in (age, values[:, 0, 1]))
    assert test.r[0, 1] == pytest.approx(stats.pearsonr(*rests).statistic)
    for scores, message in (([1] * 30, "same for everyone"), (age[1:], "each of 30")):
        with pytest.raises(ValueError, match=message):
            mh.stats.correlate_networks(values, scores)


def test_a_score_that_is_only_the_duration_finds_nothing():
    seconds = range(10, 130, 4)
    people = [network(s, seconds=s)["cross"] for s in seconds]
    assert not found(mh.stats.correlate_networks(people, seconds, random_state=0))
    assert found(
        mh.stats.correlate_networks([*map(matrix, people)], seconds, random_state=0)
    )


def test_a_paired_covariate_that_does_not_change_is_the_persons():
    before, after = np.random.default_rng(0).uniform(0.1, 0.3, (2, 8, 3, 3))
    age = np.arange(23.1, 31)
    right = mh.stats.compare_networks(before, after, covariates=age).t
    for second in (age, age + 4e-15, age.astype(np.float32)):
        test = mh.stats.compare_networks(before, after, covariates=(age, second))
        assert_allclose(test.t, right)


def course(seed, n_epochs, coupling, band=ALPHA):
    """The second channel's beta follows the first's alpha from 0.3 to 0.8 s."""
    rng, times = np.random.default_rng(seed), np.arange(-100, 150) / 100
    x = plain.rhythm(rng, (n_epochs, 2, 250), sfreq=100.0)
    data = x.real + rng.standard_normal(x.shape)
    data[:, 1] += coupling * plain.warp(x[:, 0], 2).real * (abs(times - 0.55) < 0.25)
    epochs = mne.EpochsArray(data, mne.create_info(["$a", "b$"], 100, "eeg"), tmin=-1)
    return mh.coupling_over_time(epochs, band, smooth=0.2)


def test_clusters_over_time():
    task = [course(seed, 40, 0.5) for seed in range(12)]
    rest = [course(seed, 12, 0, (8.5, 11)) for seed in range(20, 32)]
    for options in ({}, {"reference": rest}, {"reference": rest, "paired": False}):
        test = mh.stats.time_clusters(task, random_state=0, **options)
        edge, time = np.nonzero(test.pvalue.values <= 0.01)
        assert {
            (str(test.seed.values[k]), str(test.target.values[k])) for k in edge
        } == {("$a", "b$")}
        assert 0.1 < test.time[time].min() < 0.45 < 0.65 < test.time[time].max() < 1
    values = np.array([con.get_data()[:, 0] for con in rest])
    levels = np.array([con.attrs["chance_by_time"] for con in rest])
    assert plain.rms(values.ravel()) == pytest.approx(
        plain.rms(levels.ravel()), rel=0.05
    )

    figure = mh.viz.plot_coupling_over_time({"_task": task, "rest": rest}, test=test)
    ax = figure.axes[0]
    assert (ax.get_title(), len(ax.patches)) == ("$a - b$", 1)
    assert ax.get_legend().get_texts()[0].get_text() == "_task"
    one = mh.viz.plot_coupling_over_time(task[0], edges=[("b$", "$a")]).axes[0]
    assert_allclose(one.lines[0].get_ydata(), task[0].get_data("dense")[1, 0, 0])
    with pytest.raises(ValueError, match="no edge"):
        mh.stats.time_clusters(task, edges=[("$a", "c")])
    with pytest.raises(ValueError, match="baseline"):
        mh.stats.time_clusters(task, baseline=(-5, -4))


def theirs(method, seed, n_epochs=8):
    """Return mne-connectivity's network of noise."""
    data = np.random.default_rng(seed).standard_normal((n_epochs, 3, 200))
    if method == "envelope correlation":
        return envelope_correlation(data, orthogonalize=False).combine()
    return spectral_connectivity_epochs(
        data, method=method, sfreq=100, fmin=8, fmax=12, faverage=True
    )


def every_test(people):
    """Return calls that test twelve networks: the halves, or against their order."""
    first, second, order = people[:6], people[6:], np.arange(12.0)
    named = [{"cross_corrected": network} for network in people]
    return [
        partial(mh.stats.compare_groups, first, second),
        partial(mh.stats.compare_networks, first, second, standardize=False),
        partial(mh.stats.correlate_networks, people, order),
        partial(mh.stats.linear_model, named, {"late": order > 5}, "late"),
    ]


@pytest.mark.parametrize(
    "method",
    ["envelope correlation", "ppc", "pli2_unbiased", "wpli2_debiased", "imcoh"],
)
def test_only_an_imaginary_coherency_loses_its_sign(method):
    people = [theirs(method, seed) for seed in range(12)]
    edge = np.array([con.get_data("dense")[2, 0, 0] for con in people])
    assert edge.min() < 0
    z = np.arctanh(np.abs(edge) if method == "imcoh" else edge)
    groups, pairs, score, model = (test() for test in every_test(people))
    welch = stats.ttest_ind(z[6:], z[:6], equal_var=False).statistic
    assert groups.t[2, 0] == pytest.approx(welch)
    assert model["late"].statistic[2, 0] == pytest.approx(welch)
    assert pairs.t[2, 0] == pytest.approx(stats.ttest_rel(z[6:], z[:6]).statistic)
    assert score.r[2, 0] == pytest.approx(stats.pearsonr(z, range(12)).statistic)


def test_arrays_may_be_negative_only_if_they_are_antisymmetric():
    sizes = np.random.default_rng(0).uniform(0.1, 0.3, (12, 3, 3))
    imaginary = sizes - sizes.mT
    test = mh.stats.correlate_networks(imaginary, range(12))
    z = np.arctanh(np.abs(imaginary[:, 0, 1]))
    assert test.r[0, 1] == pytest.approx(stats.pearsonr(z, range(12)).statistic)
    outweighed = sizes.copy()
    outweighed[3, 0, 1] = -0.05  # its mirror image is larger
    for values in (-sizes, outweighed, np.tril(imaginary)):
        for test in every_test(values):
            with pytest.raises(ValueError, match="drop their sign.*linear_model"):
                test()


def test_changes_in_our_containers_are_refused(plain_people):
    changes = [networks["cross_corrected"].copy() for networks in plain_people[:12]]
    courses = [course(seed, 10, 0) for seed in range(2)]
    for con in [*changes, *courses]:
        con.xarray.data -= np.nanmean(con.xarray.data)
    for test in (
        *every_test(changes),
        partial(mh.stats.group_significance, changes),
        partial(mh.stats.time_clusters, courses),
    ):
        with pytest.raises(ValueError, match="drop their sign"):
            test()


def test_our_imaginary_coherency_across_bands_counts_by_its_size():
    data = np.random.default_rng(0).standard_normal((12, 2, 2000))
    people = [mh.mn_connectivity(as_raw(x, 100.0), ALPHA, method="imcoh") for x in data]
    assert min(con.get_data().min() for con in people) < 0
    signed = mh.stats.correlate_networks(people, range(12)).r
    for con in people:
        con.xarray.data = np.abs(con.xarray.data)
    assert_array_equal(signed, mh.stats.correlate_networks(people, range(12)).r)


def test_empty_networks_are_no_repeats():
    values = np.random.default_rng(0).uniform(0.1, 0.3, (12, 3, 3))
    values[1:3] = 0
    z = np.arctanh(values[:, 0, 1])
    test = mh.stats.correlate_networks(values, range(12))
    assert test.r[0, 1] == pytest.approx(stats.pearsonr(z, range(12)).statistic)


def test_unequal_epochs_are_refused_unless_the_method_has_no_bias():
    counts = [8] * 6 + [24] * 6
    for test in every_test([theirs("coh", *both) for both in enumerate(counts)]):
        with pytest.raises(ValueError, match="from 8 to 24 epochs"):
            test()
    people = [theirs("ppc", *both) for both in enumerate(counts)]
    z = np.arctanh([con.get_data("dense")[1, 0, 0] for con in people])
    test = mh.stats.compare_groups(people[:6], people[6:])
    assert test.difference[1, 0] == pytest.approx(z[6:].mean() - z[:6].mean())


def test_the_spatial_correction_needs_its_noise_floor(plain_people):
    before, after = (
        [networks[key].copy() for networks in plain_people[:12]]
        for key in ("cross", "cross_corrected")
    )
    for con in after:  # as releases before 0.5 saved them
        con.attrs["correction"] = "spatial"
        del con.attrs["chance"]
    for test in every_test(after):
        with pytest.raises(ValueError, match="does not carry its noise floor"):
            test()
    # Against the uncorrected data, even the loss of all that chance gave is no change.
    for con in after:
        con.xarray.data *= 0.01
    test = mh.stats.compare_networks(before, after, standardize=False)
    assert test.t[0, 1] < -4
    assert not found(test)


@pytest.mark.slow
@pytest.mark.usefixtures("quick_reports")
def test_a_study_without_noise_floors_loses_only_its_comparison(tmp_path, monkeypatch):
    def as_before_0_5(con):
        graph = as_graph(con)
        if graph.attrs["correction"] != "none":
            graph = replace(graph, attrs=graph.attrs | {"correction": "spatial"})
        return replace(graph, floor=None)

    monkeypatch.setattr("mne_harmoni.study._results.as_graph", as_before_0_5)
    paths = [tmp_path / f"p{k}_raw.fif" for k in range(4)]
    for seed, path in enumerate(paths):
        as_raw(plain.shaped(seed, seconds=20)).save(path)
    design = tmp_path / "people.csv"
    design.write_text("participant_id,group\np0,a\np1,a\np2,b\np3,b\n")
    options = {"fundamental": ALPHA, "design": design, "compare": "group", "n_jobs": 1}
    with pytest.warns(RuntimeWarning, match="No comparison: .* carry its noise floor"):
        mh.run_cohort(paths, tmp_path / "out", **options)
    written = {path.name for path in (tmp_path / "out/group").iterdir()}
    assert {"report.html", "changed_edges.csv", "measures.csv"} <= written
    assert "compared_edges.csv" not in written
