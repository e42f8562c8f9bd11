"""Given its model, the public functions give every number of an analysis."""

import mne
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from plain import ALPHA, as_raw, matrix, mixture

import mne_harmoni as mh


def eeg(request):
    """Real EEG with outliers, on labels of the template."""
    raw = mne.io.read_raw(request.getfixturevalue("s003_path"), preload=True)
    raw = mh.datasets.standardize_eeg(raw).set_eeg_reference(projection=True)
    forward = mh.datasets.template_forward(raw.info, spacing="oct5")
    inverse = mh.datasets.template_inverse(raw.info, forward=forward)
    return (
        raw,
        {"labels": request.getfixturevalue("labels"), "inverse": inverse},
        forward,
    )


def meg(request):
    """Both kinds of Neuromag sensor, with a genuine coupling."""
    template, labels = map(request.getfixturevalue, ("forward", "labels"))
    info = mne.channels.read_meg_canonical_info("neuromag")
    info = mne.pick_info(info, range(0, 306, 4))
    shift = mne.transforms.translation(0, 0.015, 0.055)
    info["dev_head_t"] = mne.Transform("meg", "head", shift)
    sphere = mne.make_sphere_model((0, 0.015, 0.045), None)
    forward = mne.make_forward_solution(
        info, template["mri_head_t"], template["src"], sphere
    )
    raw = mh.simulation.simulate_crowded_head(
        forward, labels, partner="distant", sfreq=100, info=info, random_state=0
    ).raw
    noise = mne.make_ad_hoc_cov(raw.info)
    inverse = mne.minimum_norm.make_inverse_operator(raw.info, forward, noise)
    return raw, {"labels": labels, "inverse": inverse}, forward


def intracranial(request):
    path = request.getfixturevalue("data_dir") / "ieeg/p010_wake_ieeg.fif"
    return mne.io.read_raw(path, preload=True), {}, None


def assert_same_test(ours, theirs):
    assert_allclose(matrix(ours.con), matrix(theirs.con), atol=1e-6)
    assert_array_equal(ours.significant, theirs.significant)
    for name in ("pvalues", "threshold", "null", "upper_bound", "conservative"):
        assert_allclose(getattr(ours, name), getattr(theirs, name), atol=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("recording", [eeg, meg, intracranial])
def test_the_steps_give_every_number(recording, request):
    raw, head, forward = recording(request)
    analysis = mh.analyze(raw, forward=forward, **head)
    model = analysis.sources
    assert model.n_sources_ > 0

    raw = mh.mark_outliers(raw).apply_proj()
    steps = {"correction": model, **head}
    assert_allclose(mh.HarmonicSources().fit(raw).filters_, model.filters_, 1e-6)
    for key, network in mh.harmonic_networks(raw, **steps).items():
        theirs = analysis.networks[key]
        assert_allclose(matrix(network), matrix(theirs), atol=1e-6)
        assert_allclose(network.attrs["chance"], theirs.attrs["chance"], atol=1e-6)
    cross = mh.stats.edge_significance(raw, n_surrogates=99, random_state=0, **steps)
    within = mh.stats.edge_significance(
        raw, ratio=(2, 2), method="abs_imcoh", n_surrogates=39, random_state=0, **steps
    )
    assert_same_test(cross, analysis.tests["cross"])
    assert_same_test(within, analysis.tests["harmonic"])
    assert_allclose(cross.explained, analysis.explained, atol=1e-5)
    assert np.nanmax(cross.upper_bound) == pytest.approx(analysis.upper_bound, abs=1e-5)
    assert (
        cross.significant.any()
        == (analysis.outcome == "coupling")
        == (recording is meg)
    )
    power = mh.harmonic_power(raw, **steps)
    assert_allclose(power, analysis.power, 1e-4)
    findings = model.to_data_frame(forward, head.get("labels"))
    pd.testing.assert_frame_equal(findings, analysis.findings)
    large_enough = findings.pvalue[findings.partner_share >= model.min_share]
    assert analysis.pvalue == min([1, *large_enough])

    bands = list(model.bands_.values())
    nodes = mh.label_time_courses(raw, **head, fit_band=bands) if head else raw
    signals = analysis.signals
    shape = mh.waveform_shape(nodes, bands[0], min_snr=None)
    assert_allclose(signals.snr, shape.snr_fundamental, atol=0.01)
    for name in ("crest_sharpness", "rise_steepness"):
        assert_allclose(signals[name], shape[name], atol=0.005)
    stretched = {2: tuple(2 * np.array(bands[0]))}
    turn = mh.fit_harmonics(nodes, bands[0], bands=stretched).values[:, 0].conj()
    turn *= signals.crest_sharpness + 1j * signals.rise_steepness
    assert np.median(np.abs(np.angle(turn))) < 0.01
    assert_allclose(signals.harmonic_share, power.share, atol=1e-5)


@pytest.fixture(scope="module")
def coupled():
    return as_raw(mixture(partner=0.5)[0], 100.0)


@pytest.mark.parametrize("options", [{}, {"bands": {2: (13, 30)}}])
def test_an_analysis_is_repeated_with_its_saved_model(coupled, options, tmp_path):
    first = mh.analyze(coupled, **options)
    first.sources.save(tmp_path / "model.h5")
    model = mh.read_result(tmp_path / "model.h5")
    again = mh.analyze(coupled, correction=model, **options)
    assert again.answer == first.answer
    assert_allclose(again.measures, first.measures, atol=1e-5)
    for key, test in first.tests.items():
        assert_same_test(again.tests[key], test)


def test_an_analysis_takes_the_data_as_its_model_had_them(coupled):
    """These were never given the average reference."""
    model = mh.HarmonicSources(ALPHA, (2, 3), bands={2: (15, 25)}).fit(coupled)
    analysis = mh.analyze(coupled, correction=model, screen=False)
    assert analysis.outcome == "coupling"
    assert list(analysis.power.attrs["band"]) == [15, 25]
    networks = mh.harmonic_networks(coupled, correction=model)
    assert_allclose(
        matrix(analysis.networks["harmonic_corrected"]),
        matrix(networks["harmonic_corrected"]),
        atol=1e-4,
    )
    with pytest.raises(ValueError, match="model chooses its channels"):
        mh.analyze(coupled, correction=model, exclude="ch0")


@pytest.mark.slow
def test_a_model_of_the_file_as_it_is_gets_standard_names(s003_path):
    raw = mne.io.read_raw(s003_path, preload=True)
    model = mh.HarmonicSources().fit(raw)
    analysis = mh.analyze(raw, correction=model, spacing="oct5")
    assert "O2.." in model.ch_names_
    assert "O2" in analysis.sources.ch_names_
    assert len(analysis.labels) == 100
    assert analysis.outcome == "none"
    assert analysis.explained[0] > 0.9
