"""``analyze`` against the single functions, and against a known truth."""

import copy
import pickle

import mne
import numpy as np
import plain
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from plain import ALPHA, as_raw, matrix, mixture

import mne_harmoni as mh
from mne_harmoni.sources._fitted import model_of

BETA = (18, 22)


def mixed_raw(**options):
    return as_raw(mixture(n_channels=7, **options)[0], 100.0)


@pytest.mark.parametrize("correction", ["spatial", "harmoni", "strict"])
@pytest.mark.parametrize("kind", ["raw", "epochs"])
def test_on_sensors_it_is_the_single_functions(correction, kind):
    inst = mixed_raw(partner=0.5)
    if kind == "epochs":
        inst = mne.make_fixed_length_epochs(inst, 5, preload=True)
    analysis = mh.analyze(inst, ALPHA, correction=correction, screen=False)
    right = mh.harmonic_networks(inst, ALPHA, correction=correction)
    assert list(analysis.networks) == list(right)
    for key, con in right.items():
        assert_allclose(matrix(analysis.networks[key]), matrix(con), atol=0.01)
        ours, theirs = dict(analysis.networks[key].attrs), dict(con.attrs)
        by_pair = {"chance": 0.001, "uncorrected": 0.01, "residual_bias": 0.02}
        for name, atol in by_pair.items():
            assert_allclose(ours.pop(name, 0), theirs.pop(name, 0), atol=atol)
        assert repr(ours) == repr(theirs)
    test = mh.stats.edge_significance(
        inst, ALPHA, correction=correction, n_surrogates=99, random_state=0
    )
    assert_allclose(analysis.tests["cross"].upper_bound, test.upper_bound, atol=0.01)
    table = mh.HarmonicSources(ALPHA).fit(inst).to_data_frame()
    assert analysis.findings.kind.tolist() == table.kind.tolist()
    assert_allclose(analysis.findings.harmonic_size, table.harmonic_size, atol=0.01)
    assert analysis.signals.node.tolist() == inst.ch_names


@pytest.fixture(scope="module")
def crowded(forward, labels):
    return mh.simulation.simulate_crowded_head(
        forward, labels, partner="distant", sfreq=128, duration=180, random_state=1
    )


def test_the_sensors_model_corrects_the_labels(crowded, forward, labels, inverse):
    head = {"inverse": inverse, "labels": labels, "forward": forward}
    analysis = mh.analyze(crowded.raw, ALPHA, **head, screen=False)
    raw = crowded.raw.copy().apply_proj()
    courses = mh.label_time_courses(raw, labels, inverse, fit_band=[ALPHA, BETA])
    for key, con in mh.harmonic_networks(courses, ALPHA, correction=None).items():
        assert_allclose(matrix(analysis.networks[key]), matrix(con), atol=2e-3)
    # The long way: clean the sensors at their full rate, and go to the same labels.
    weights = np.linalg.lstsq(raw.get_data().T, courses.get_data().T, rcond=1e-8)[0].T
    sources = copy.deepcopy(analysis.sources)
    model_of(sources).coef[:] = 0  # each signal's own harmonic goes at the labels
    clean = mh.label_time_courses(sources.apply(raw), labels, weights)
    found, right = (
        matrix(analysis.tests["cross"].con),
        matrix(mh.mn_connectivity(clean, ALPHA, correction="harmoni")),
    )
    assert np.quantile(np.abs(found - right), 0.95) < 0.01
    (row,) = analysis.findings[analysis.findings.coupled].itertuples()
    for prefix, true in (("", crowded.driver), ("partner_", -1)):
        place = [getattr(row, prefix + axis) for axis in "xyz"]
        assert np.linalg.norm(place - crowded.positions[true]) < 0.015
    genuine = matrix(crowded.truth["cross"]) > 0
    assert analysis.tests["cross"].significant[genuine].all()
    assert len(analysis.plot_findings().axes) == 3


def test_a_forward_model_alone_places_the_sources(crowded, forward, labels):
    raw = crowded.raw.copy().crop(0, 60)
    analysis = mh.analyze(raw, ALPHA, forward=forward, screen=False)
    assert list(analysis.networks["cross"].names) == raw.ch_names
    assert {"x", "uncertainty"} <= set(analysis.findings)
    analysis = mh.analyze(raw, ALPHA, forward=forward, labels=labels, screen=False)
    assert [label.name for label in analysis.labels] == [one.name for one in labels]
    assert set(analysis.findings.label) <= {label.name for label in labels}


def test_a_beamformer(head, labels):
    raw, forward = head.raw, head.forward
    cov = mne.compute_raw_covariance(raw)
    lcmv = mne.beamformer.make_lcmv(raw.info, forward, cov, pick_ori="max-power")
    analysis = mh.analyze(
        raw, ALPHA, inverse=lcmv, labels=labels, forward=forward, screen=False
    )
    courses = mh.label_time_courses(
        raw, labels, lcmv, src=forward["src"], fit_band=[ALPHA, BETA]
    )
    right = matrix(mh.mn_connectivity(courses, ALPHA))
    assert_allclose(matrix(analysis.networks["cross"]), right, atol=2e-3)


def spoilt():
    data = mixture()[0]
    data[:, 5000] += 200 * data.std()
    data[2] = 0
    return as_raw(data, 100.0, first_samp=700)


@pytest.mark.parametrize("kind", ["raw", "unloaded", "epochs"])
def test_it_lists_what_it_leaves_out_and_changes_nothing(kind, tmp_path):
    inst = spoilt().set_eeg_reference(projection=True)
    if kind == "unloaded":
        inst = mne.io.read_raw(inst.save(tmp_path / "a_raw.fif")[0])
    if kind == "epochs":
        inst = mne.make_fixed_length_epochs(inst, 3, preload=True, proj=False)

    def state():
        marks = inst.annotations
        return pickle.dumps(
            [inst.info, inst.get_data(), inst.preload, marks and len(marks)]
        )

    before, analysis = state(), mh.analyze(inst, ALPHA)
    assert state() == before
    channel, spike = analysis.left_out.itertuples()
    assert (channel.channel, channel.reason, spike.reason) == ("ch2", "flat", "spike")
    start = spike.onset + (3 * spike.epoch if kind == "epochs" else 0)
    assert 48 < start < 50 < start + spike.duration < 52
    assert "Left out as flat: 'ch2'." in analysis.answer
    duration = analysis.networks["cross"].attrs["duration"]
    assert duration == pytest.approx(180 - spike.duration)


def test_runs_are_fitted_together_on_the_channels_that_are_good_in_all():
    whole = as_raw(mixture(partner=0.5)[0], 100.0)
    runs = [whole.copy().crop(t, t + 60, include_tmax=False) for t in (0, 60)]
    runs.append(whole.copy().crop(120).drop_channels("ch1"))
    runs[1].info["bads"] = ["ch0"]
    runs[1].reorder_channels(runs[1].ch_names[::-1])
    analysis = mh.analyze(runs, ALPHA)
    whole.drop_channels(["ch0", "ch1"]).set_annotations(
        mne.Annotations([60, 120], 0, "EDGE")
    )
    right = mh.analyze(whole, ALPHA)
    for key, con in right.networks.items():
        assert_allclose(matrix(analysis.networks[key]), matrix(con), atol=2e-3)
    assert_allclose(analysis.findings.pvalue, right.findings.pvalue, rtol=0.2)
    assert "Left out, as not all runs have them: 'ch1'." in analysis.answer


def test_a_condition_is_taken_from_the_runs_that_have_it():
    runs = [mixed_raw(seed=seed).crop(0, 60) for seed in (0, 1)]
    runs[1].set_annotations(mne.Annotations(10, 30, "task"))
    part = mh.analyze(runs, ALPHA, condition="task", screen=False)
    right = mh.mn_connectivity(runs[1].copy().crop(10, 40, include_tmax=False), ALPHA)
    assert_allclose(matrix(part.networks["cross"]), matrix(right), atol=2e-3)
    assert len(runs[1].annotations) == 1


def test_the_ecg_reaches_the_fit_and_no_network():
    rng = np.random.default_rng(0)
    # Beats this irregular cannot be told without their channel.
    beats = np.convolve(rng.random(18000) < 0.012, [-0.3, 0.2, 1, 0.2, -0.3], "same")
    data = mixture(size=0, n_channels=7)[0] + 1e-4 * np.outer(rng.normal(size=7), beats)
    raw = as_raw(np.vstack([data, 1e-3 * beats]), 100.0, ["eeg"] * 7 + ["ecg"])
    analysis = mh.analyze(raw, ALPHA, screen=False)
    assert analysis.findings.kind.tolist() == ["heart"]
    assert analysis.networks["cross"].n_nodes == 7
    blind = mh.analyze(raw, ALPHA, screen=False, exclude="ecg")
    assert "heart" not in blind.findings.kind.tolist()


def test_a_broken_ecg_spoils_no_other_channel():
    data = mixture(seconds=60)[0]
    raw = as_raw(np.vstack([data, data[0]]), 100.0, ["eeg"] * 8 + ["ecg"])
    raw.set_eeg_reference(projection=True)[8, 100:200] = np.nan
    found, right = (mh.analyze(one, ALPHA) for one in (raw, raw.copy().pick("eeg")))
    assert_allclose(*(matrix(one.networks["cross"]) for one in (found, right)))
    assert "'ch8' has missing values" in " ".join(found.notes)


def test_too_little_for_sources_is_enough_for_harmoni():
    raw = mixed_raw().crop(0, 12)
    with pytest.raises(ValueError, match="Too little clean data for the spatial"):
        mh.analyze(raw, ALPHA)
    analysis = mh.analyze(raw, ALPHA, correction="harmoni")
    assert analysis.sources is analysis.findings is None
    assert "could not be separated" in str(analysis)


def test_it_prints_as_its_answer_and_pickles():
    raw = mixed_raw().rename_channels({f"ch{i}": f"<b>{i}" for i in range(7)})
    analysis = mh.analyze(raw, ALPHA)
    assert str(analysis).splitlines() == analysis.answer
    html = analysis._repr_html_()
    assert "No coupling between sources was found" in html
    assert "&lt;b&gt;" in html
    assert "<b>" not in html
    saved = pickle.dumps(analysis)
    assert len(saved) < raw.get_data().nbytes / 5
    assert_array_equal(
        pickle.loads(saved).tests["cross"].null, analysis.tests["cross"].null
    )


def test_wrong_input_is_named(inverse, forward):
    raw = mixed_raw().crop(0, 30)
    stc = mne.SourceEstimate(raw.get_data(), [np.arange(7), np.arange(0)], 0, 0.01)
    for inst, options, message in (
        (raw.get_data(), {}, "Wrap an array"),
        (stc, {}, "got a source estimate"),
        ([], {}, "inst is empty"),
        ([raw, raw.copy()], {}, "the same data"),
        ([raw, raw.copy().resample(80)], {}, "one rate"),
        (raw, {"correction": None}, "correction must be one of"),
        (raw, {"fundamental": "alpha"}, "fundamental must be"),
        (raw, {"inverse": "a-inv.fif"}, "inverse must be"),
        (raw, {"inverse": inverse}, "lack its channels"),
        (raw, {"inverse": inverse, "picks": "eeg"}, "chooses its channels"),
        (raw, {"inverse": inverse, "sensors": True}, "sensors excludes"),
        (raw, {"forward": forward}, "forward lacks the channels"),
        (raw, {"labels": "aparc"}, "must stay on sensors"),
        (raw, {"condition": "task"}, "no condition 'task'"),
        (as_raw(np.zeros((3, 5000))), {}, "All channels are flat"),
    ):
        with pytest.raises((ValueError, TypeError), match=message):
            mh.analyze(inst, **options)
    noise = as_raw(plain.pink(np.random.default_rng(0), (4, 6000)), 100.0)
    with pytest.raises(ValueError, match="Found no peak"):
        mh.analyze(noise)


@pytest.mark.parametrize(
    "step", ["sources._fit.find_sources", "analysis._diagnostics.verdicts_of"]
)
def test_a_bug_is_raised_and_not_made_a_sentence(monkeypatch, step):
    monkeypatch.setattr(f"mne_harmoni.{step}", lambda *_: np.ones(2) + np.ones(3))
    with pytest.raises(ValueError, match="broadcast"):
        str(mh.analyze(mixed_raw(), ALPHA, correction="harmoni"))


def test_a_model_of_the_alpha_is_not_screened_for_a_stronger_theta():
    raw = mixed_raw()
    model = mh.HarmonicSources(ALPHA).fit(raw)
    theta = plain.analytic(
        np.random.default_rng(0).normal(size=raw.n_times), (5, 6), 100
    )
    raw[:, :] = raw.get_data() + 5 * raw.get_data().std() * theta.real / theta.std()
    assert mh.find_fundamental(raw)[1] < 7
    assert mh.analyze(raw, correction=model).outcome == "none"  # and no warning


def test_a_named_channel_that_is_bad_does_not_stop_the_screening():
    raw = mixed_raw()
    raw.info["bads"] = ["ch0"]
    assert mh.analyze(raw, ["ch0", "ch1"]).outcome == "none"
