"""One fitted model, given to every function, on its own data and on others."""

import pickle

import mne
import numpy as np
import plain
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from plain import ALPHA, BETA, as_raw, matrix, mixture
from sklearn.base import clone

import mne_harmoni as mh
from mne_harmoni.stats import edge_significance

SFREQ = 100.0
FIELDS = np.random.default_rng(0).standard_normal((4, 12))


def condition(seed, size=0.4, partner=0.0, seconds=120, fields=FIELDS):
    """Return three rhythms with harmonics, and perhaps a partner of the first."""
    rng, n_times = np.random.default_rng(seed), round(seconds * SFREQ)
    x = plain.rhythm(rng, (4, n_times), (9, 11), SFREQ)
    waves = x + size * plain.warp(x, 2)
    waves[-1] = partner * np.abs(x[-1]) * np.exp(2j * np.angle(x[0]))
    noise = plain.pink(rng, (fields.shape[1], n_times))
    return as_raw(1e-5 * (fields.T @ waves.real + noise), SFREQ)


@pytest.fixture(scope="module")
def raw():
    return condition(1)


@pytest.fixture(scope="module")
def model(raw):
    return mh.HarmonicSources(ALPHA).fit(raw)


def over_floor(con):
    """Return the edges' mean power over that of their noise floors."""
    between = ~np.eye(con.n_nodes, dtype=bool).ravel()
    floor = np.array(con.attrs["chance"])[between]
    return np.mean(matrix(con).ravel()[between] ** 2) / np.mean(floor**2)


def test_spatial_is_the_default_and_short_for_a_fit(raw, model):
    applied = model.apply(raw).get_data()
    assert_array_equal(mh.remove_harmonics(raw, ALPHA).get_data(), applied)
    assert_array_equal(mh.remove_harmonics(raw, correction=model).get_data(), applied)
    given = mh.harmonic_networks(raw, correction=model)
    for key, network in mh.harmonic_networks(raw, ALPHA).items():
        assert_allclose(matrix(network), matrix(given[key]), atol=1e-6)
    assert given["cross_corrected"].attrs["correction"] == "spatial"
    assert_allclose(
        mh.harmonic_power(raw, ALPHA), mh.harmonic_power(raw, correction=model)
    )
    assert mh.mn_connectivity(raw, ALPHA).attrs["correction"] == "none"


def test_the_default_leaves_little_of_a_known_harmonic(raw):
    def beta(inst):
        return plain.analytic(inst.get_data(), BETA, SFREQ)

    ideal = beta(condition(1, size=0))
    before, spatial, harmoni = (
        np.sum(np.abs(beta(inst) - ideal) ** 2)
        for inst in (
            raw,
            mh.remove_harmonics(raw),
            mh.remove_harmonics(raw, correction="harmoni"),
        )
    )
    assert spatial < 0.15 * before < 0.5 * before < harmoni


def test_one_signal_gets_harmoni_however_short(raw):
    one = raw.copy().pick([0]).crop(0, 8)
    right = mh.remove_harmonics(one, ALPHA, correction="harmoni")
    assert_array_equal(mh.remove_harmonics(one, ALPHA).get_data(), right.get_data())
    networks = mh.harmonic_networks(one, ALPHA)
    assert networks["cross_corrected"].attrs["correction"] == "harmoni"


@pytest.mark.parametrize(
    "call", [mh.remove_harmonics, mh.harmonic_networks, mh.analyze]
)
def test_short_data_are_told_the_way_out(raw, call):
    with pytest.raises(ValueError, match="needs 15 s.*correction='harmoni'"):
        call(raw.copy().crop(0, 10), ALPHA)


def test_networks_are_those_of_the_cleaned_sensors(raw, model):
    clean = model.apply(raw).get_data()
    for ratio, method in (((1, 2), "coh"), ((2, 2), "imcoh"), ((2, 1), "plv")):
        ours = mh.mn_connectivity(raw, ratio=ratio, method=method, correction=model)
        right = plain.network(clean, ratio, method, sfreq=SFREQ)
        assert_allclose(matrix(ours), right, atol=0.015)


@pytest.mark.parametrize("mode", ["mean_flip", "pca_flip"])
def test_corrected_labels_are_those_of_the_cleaned_sensors(head, labels, inverse, mode):
    model = mh.HarmonicSources(ALPHA).fit(head.raw)
    ours = mh.label_time_courses(head.raw, labels, inverse, correction=model, mode=mode)
    cleaned, recorded = (
        mh.label_time_courses(inst, labels, inverse, mode=mode, fit_band=[ALPHA, BETA])
        for inst in (model.apply(head.raw), head.raw)
    )
    error, removed = (
        np.linalg.norm(ours.get_data() - other.get_data(), axis=1)
        for other in (cleaned, recorded)
    )
    # Components that are fitted on the cleaned data turn a little.
    assert np.median(error / removed) < (1e-9 if mode == "mean_flip" else 0.3)
    if mode == "mean_flip":
        stc = mne.minimum_norm.apply_inverse_raw(
            model.apply(head.raw), inverse, 0.05, "eLORETA", stop=500
        )
        theirs = stc.extract_label_time_course(labels, inverse["src"], mode)
        assert_allclose(ours.get_data(stop=500), theirs, atol=1e-6 * theirs.std())


def test_labels_picks_and_indices_choose_among_the_same_edges(raw, model):
    whole = matrix(mh.mn_connectivity(raw, correction=model))
    some = mh.mn_connectivity(raw, correction=model, picks=["ch5", "ch2"])
    assert_allclose(matrix(some), whole[np.ix_([5, 2], [5, 2])], atol=1e-5)
    head = {"labels": ["a", "b"], "inverse": 3 * np.eye(12)[[5, 2]]}
    pair = mh.mn_connectivity(raw, correction=model, indices=(["a"], [1]), **head)
    assert pair.get_data().item() == pytest.approx(whole[5, 2], abs=1e-5)


@pytest.mark.parametrize("size", [0.0, 0.15, 0.8])
def test_a_condition_with_other_harmonics_keeps_no_false_edge(raw, size):
    other = condition(2, size)
    model = mh.HarmonicSources(ALPHA).fit([raw, other])
    for inst in (raw, other):
        assert 0.4 < over_floor(mh.mn_connectivity(inst, correction=model)) < 2


def test_a_partner_shows_in_the_condition_that_has_it(raw):
    coupled = condition(2, partner=0.8)
    model = mh.HarmonicSources(ALPHA).fit([raw, coupled])
    rest, task = (
        edge_significance(inst, correction=model, random_state=0)
        for inst in (raw, coupled)
    )
    assert not rest.significant.any()
    seed, target = np.unravel_index(matrix(task.con).argmax(), (12, 12))
    assert task.significant[seed, target]
    assert abs(FIELDS[3, target]) > np.median(abs(FIELDS[3]))


def test_a_partner_that_the_fit_never_saw_is_in_the_bound(model):
    coupled = condition(2, partner=0.8)
    truth = matrix(mh.mn_connectivity(condition(2, size=0, partner=0.8), ALPHA))
    bound = edge_significance(coupled, correction=model, random_state=0).upper_bound
    assert np.nanmax(bound) > 0.7 * truth.max() > 0.2


def test_the_power_is_right_whether_or_not_the_fit_saw_the_data():
    fields = np.random.default_rng(1).standard_normal((4, 40))
    first, second, ideal = (
        condition(seed, size, seconds=40, fields=fields)
        for seed, size in ((1, 0.04), (2, 0.04), (2, 0))
    )
    harmonic = plain.analytic(second.get_data() - ideal.get_data(), BETA, SFREQ)
    for data in (first, second, [first, second]):
        model = mh.HarmonicSources(ALPHA).fit(data, verbose="error")
        found = mh.harmonic_power(second, correction=model).harmonic.sum()
        assert found == pytest.approx(harmonic.real.var(axis=1).sum(), rel=0.3)


def test_epochs_windows_and_times_take_the_model_of_the_raw(raw, model):
    events = mne.make_fixed_length_events(raw, duration=2, overlap=0.5)
    epochs = mne.Epochs(raw, events, tmin=0, tmax=1.99, baseline=None, preload=True)
    window = mh.mn_connectivity(epochs, correction=model, tmin=0.5, tmax=1.5)
    assert 0.4 < over_floor(window) < 2
    each = mh.mn_connectivity(epochs, correction=model, method="cohy", average=False)
    assert np.abs(each.get_data().mean(axis=0)).max() < 0.1
    before, after = (
        mh.coupling_over_time(epochs, ALPHA, correction=correction).get_data().mean()
        for correction in (None, model)
    )
    assert after < 1.5 / np.sqrt(len(epochs)) < before


def test_a_source_that_is_not_excluded_keeps_its_edges(raw, model):
    model = pickle.loads(pickle.dumps(model))
    model.exclude = [1, 2]
    ours = matrix(mh.mn_connectivity(raw, correction=model))
    right = plain.network(model.apply(raw).get_data(), (1, 2), sfreq=SFREQ)
    assert right.max() > 0.3
    assert_allclose(ours, right, atol=0.02)


def test_a_model_brings_its_bands_and_multiples():
    raw = as_raw(mixture(n=3)[0], SFREQ)
    model = mh.HarmonicSources((8.5, 11.5), 3).fit(raw)
    attrs = mh.harmonic_networks(raw, correction=model)["cross_corrected"].attrs
    assert list(attrs["bands"]) == [8.5, 11.5, 28.5, 31.5]
    assert mh.harmonic_power(raw, correction=model).attrs["n"] == 3
    band = mh.remove_harmonics(raw, correction=model, output="band").get_data()
    right = plain.analytic(model.apply(raw).get_data(), (28.5, 31.5), SFREQ).real
    assert_allclose(band[:, 200:-200], right[:, 200:-200], atol=0.01 * right.std())


def test_one_of_several_rhythms_is_chosen(raw):
    model = mh.HarmonicSources([(5, 7), ALPHA]).fit(raw)
    with pytest.raises(ValueError, match="5-7 Hz and 8-12 Hz. Choose one"):
        mh.harmonic_networks(raw, correction=model)
    assert over_floor(mh.mn_connectivity(raw, ALPHA, correction=model)) < 2


@pytest.mark.parametrize(
    "call",
    [mh.remove_harmonics, mh.harmonic_networks, mh.harmonic_power, edge_significance],
)
def test_what_does_not_suit_the_model_is_refused(raw, model, call):
    stranger = condition(3, fields=np.random.default_rng(5).standard_normal((4, 12)))
    marked = raw.copy()
    marked.info["bads"] = ["ch1"]
    for inst, options, message in (
        (stranger, {}, "add more to the harmonic band"),
        (as_raw(1e6 * raw.get_data(), SFREQ), {}, "same units"),
        (raw.copy().drop_channels("ch1"), {}, "lacks the fitted channels 'ch1'"),
        (marked, {}, "'ch1', which are flat or bad"),
        (raw, {"fundamental": (7, 11)}, "fitted to 8-12 Hz, and brings its bands"),
        (raw, {"bands": {3: (28, 32)}}, "3, which is not used|brings its bands"),
    ):
        with pytest.raises(ValueError, match=message):
            call(inst, correction=model, **options)
    with pytest.raises(RuntimeError, match="not fitted"):
        call(raw, correction=mh.HarmonicSources())


def test_an_operator_needs_only_channels_that_the_model_cleans(raw):
    model = mh.HarmonicSources(ALPHA).fit(raw, picks=range(10))
    head = {"labels": ["a"], "inverse": np.ones((1, 12))}
    for call in (mh.label_time_courses, mh.harmonic_networks):
        with pytest.raises(ValueError, match="'ch10', 'ch11', which the model was not"):
            call(raw, correction=model, **head)


def test_scikit_learn_clones_the_settings_and_not_the_fit(model):
    twin = clone(model).set_params(min_share=0.1)
    assert twin.get_params() == model.get_params() | {"min_share": 0.1}
    assert "not fitted" in repr(twin)


def test_data_without_the_models_average_reference_are_told_to_get_it(raw):
    averaged = raw.copy().set_eeg_reference()
    model = mh.HarmonicSources(ALPHA).fit(averaged)
    with pytest.raises(ValueError, match=r"with set_eeg_reference\(\)"):
        mh.harmonic_networks(raw, correction=model)


@pytest.mark.filterwarnings("ignore:A few samples")
def test_a_spike_that_would_pass_for_coupling_is_refused_until_it_is_marked(raw, model):
    data = raw.get_data()
    data[:, 5000] += 1e-2 * FIELDS[3]
    spoilt = as_raw(data, SFREQ)
    with pytest.raises(ValueError, match=r"Spikes hold most.*mark_outliers"):
        mh.harmonic_networks(spoilt, ALPHA)
    marked = mh.mark_outliers(spoilt, ALPHA)
    got, right = (mh.mn_connectivity(one, correction=model) for one in (marked, raw))
    assert_allclose(matrix(got), matrix(right), atol=0.02)


def beta_power(inst):
    return plain.analytic(inst.get_data(), BETA, SFREQ).real.var(axis=1).sum()


@pytest.mark.parametrize("other", [{"size": 0}, {"size": 0.8}, {"partner": 0.8}])
def test_each_recording_loses_its_own_harmonics_and_no_more(raw, other):
    runs = [raw, condition(2, **other)]
    ideal = condition(1, size=0), condition(2, **other | {"size": 0})
    model = mh.HarmonicSources(ALPHA).fit(runs)
    for clean, one, right in zip(
        mh.remove_harmonics(runs, ALPHA), runs, ideal, strict=True
    ):
        assert_allclose(clean.get_data(), model.apply(one).get_data(), atol=1e-9)
        own = mh.remove_harmonics(one, ALPHA, verbose="error") if one is raw else right
        harmonic = abs(beta_power(one) - beta_power(right))
        error = abs(beta_power(clean) - beta_power(own))
        assert error < 0.15 * harmonic + 0.03 * beta_power(right)


def test_a_short_recording_loses_no_more_than_a_long_one():
    fields = np.random.default_rng(1).standard_normal((4, 40))
    runs, ideal = (
        [condition(s, size, seconds=t, fields=fields) for s, t in ((1, 30), (2, 150))]
        for size in (0.05, 0)
    )
    clean = mh.remove_harmonics(runs, ALPHA)
    short, long = np.divide([*map(beta_power, clean)], [*map(beta_power, ideal)])
    alone = beta_power(mh.remove_harmonics(runs[0], ALPHA)) / beta_power(ideal[0])
    assert abs(short - long) < 0.02 < 0.06 < long - alone


def test_an_analysis_speaks_of_its_own_data_whatever_the_fit_saw(raw):
    task = condition(2, partner=0.8)
    for fitted in (raw, task, [raw, task]):
        model = mh.HarmonicSources(ALPHA).fit(fitted)
        rest, coupled = (mh.analyze(one, correction=model) for one in (raw, task))
        assert (rest.outcome, coupled.outcome) == ("none", "coupling")
        assert not rest.tests["cross"].significant.any()
        assert coupled.tests["cross"].significant.any()
        again = mh.harmonic_networks(task, correction=coupled.sources)[
            "cross_corrected"
        ]
        assert_allclose(matrix(again), matrix(coupled.tests["cross"].con), atol=0.01)


@pytest.mark.parametrize("call", [mh.analyze, edge_significance])
def test_an_analysis_and_a_test_need_all_sources(raw, model, call):
    model = pickle.loads(pickle.dumps(model))
    model.exclude = [0]
    with pytest.raises(ValueError, match="exclude leaves some out"):
        call(raw, correction=model)


def test_the_networks_of_runs_are_those_of_each_alone(raw):
    runs = [raw, condition(2, size=0.1)]
    model = mh.HarmonicSources(ALPHA).fit(runs)
    each = mh.mn_connectivity(runs, ALPHA, correction="spatial", average=False)
    for values, one in zip(each.get_data(), runs, strict=True):
        alone = mh.mn_connectivity(one, correction=model)
        assert_allclose(values, alone.get_data(), atol=0.003)
        assert over_floor(alone) < 2


def test_nodes_keep_the_order_of_the_data(raw, model):
    turned = raw.copy().reorder_channels(raw.ch_names[::-1])
    ours, right = (mh.mn_connectivity(one, correction=model) for one in (turned, raw))
    assert ours.names == turned.ch_names
    assert_allclose(matrix(ours), matrix(right)[::-1, ::-1], atol=1e-4)


def test_a_channel_that_another_run_kept_from_the_fit_is_marked(raw, tmp_path):
    other = condition(2)
    other.info["bads"] = ["ch3"]
    mh.HarmonicSources(ALPHA).fit([raw, other]).save(tmp_path / "a.h5")
    for clean in (
        mh.remove_harmonics([raw, other], ALPHA)[0],
        mh.remove_harmonics([raw, other], ALPHA, correction="harmoni")[0],
        mh.read_harmonic_sources(tmp_path / "a.h5").apply(raw),
    ):
        assert clean.info["bads"] == ["ch3"]
    assert not raw.info["bads"]


def test_a_slower_rhythm_does_not_spoil_the_fit_of_the_next(raw):
    """Each channel's own correction would add a dimension to the average reference."""
    averaged = raw.copy().set_eeg_reference()
    both = mh.HarmonicSources([(4, 7), ALPHA]).fit(averaged)
    alone = mh.HarmonicSources(ALPHA).fit(averaged)
    assert_allclose(both.patterns_, alone.patterns_, atol=1e-3 * alone.patterns_.max())


def test_an_evoked_response_leaves_the_share_as_it_is(raw):
    data = condition(2, size=0.8, seconds=60).get_data()
    trials = data.reshape(12, 20, 300).swapaxes(0, 1)
    response = 3e-4 * np.outer(FIELDS[3], np.exp(-(((np.arange(300) - 80) / 2) ** 2)))
    induced, evoked = (
        mne.EpochsArray(one, raw.info) for one in (trials, trials + response)
    )
    model = mh.HarmonicSources(ALPHA).fit(raw)
    right, found = (
        mh.harmonic_power(one, correction=model) for one in (induced, evoked)
    )
    assert found.share.mean() == pytest.approx(right.share.mean(), abs=0.03)
