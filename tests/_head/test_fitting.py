import mne
import numpy as np
import plain
import pytest
from numpy.testing import assert_allclose
from plain import ALPHA, BETA, matrix

import mne_harmoni as mh


@pytest.mark.parametrize("kind", ["Drift", "Mains"])
def test_what_lies_outside_the_bands(head, labels, inverse, kind):
    raw, rng = head.raw, np.random.default_rng(0)
    wave = (
        raw.times / 60 - 0.5
        if kind == "Drift"
        else 0.2 * np.sin(2 * np.pi * 50 * raw.times)
    )
    extra = 40 * raw.get_data().std() * rng.standard_normal((64, 1)) * wave
    spoilt = mne.io.RawArray(raw.get_data() + extra, raw.info)
    with pytest.raises(ValueError, match=f"{kind} holds most.*fit_band"):
        mh.label_time_courses(spoilt, labels, inverse)
    right, found = (
        mh.mn_connectivity(
            mh.label_time_courses(r, labels, inverse, fit_band=[ALPHA, BETA]), ALPHA
        )
        for r in (raw, spoilt)
    )
    assert_allclose(matrix(found), matrix(right), atol=0.01)


def test_fit_band_is_mne_on_filtered_data(head, labels, inverse):
    raw = head.raw.copy().apply_function(plain.taper, channel_wise=False)
    passed = mne.io.RawArray(plain.analytic(raw.get_data(), ALPHA).real, raw.info)
    ours = mh.label_time_courses(raw, labels[:8], inverse, fit_band=ALPHA).get_data()
    stc = mne.minimum_norm.apply_inverse_raw(passed, inverse, 0.05, "eLORETA")
    theirs = stc.extract_label_time_course(labels[:8], inverse["src"], "pca_flip")
    assert_allclose(
        plain.analytic(ours, ALPHA).real, theirs, atol=0.01 * abs(theirs).max()
    )


@pytest.mark.filterwarnings("ignore:.*repeat earlier samples")
def test_every_item_of_a_list_is_checked(head, labels, inverse):
    other = head.raw.copy().del_proj()
    with pytest.raises(ValueError, match="Item 1 of inst"):
        mh.label_time_courses([head.raw, other], labels, inverse)


def test_normals_in_mri_coordinates_are_refused(head, labels, forward):
    cov = mne.compute_raw_covariance(head.raw)
    lcmv = mne.beamformer.make_lcmv(
        head.raw.info, forward, cov, pick_ori="vector", weight_norm=None
    )
    src = mne.setup_source_space(
        "fsaverage5",
        "oct5",
        subjects_dir=mh.datasets.template_subjects_dir(),
        add_dist=False,
        verbose="error",
    )
    with pytest.raises(ValueError, match="MRI coordinates"):
        mh.label_time_courses(head.raw, labels, lcmv, src=src)


@pytest.mark.parametrize("reference", ["average", ["Cz"], ["T7", "T8"]])
def test_leakage_of_a_matrix_follows_the_reference(forward, head, reference):
    data = np.random.default_rng(0).standard_normal((64, 500))
    raw = (
        mne.io.RawArray(data, head.raw.info.copy())
        .del_proj()
        .set_eeg_reference(reference)
    )
    weights = np.eye(64)[:5]
    gain = mne.convert_forward_solution(forward, force_fixed=True)["sol"][
        "data"
    ].astype(float)
    seen = mne.io.RawArray(gain, raw.info).set_eeg_reference(reference).get_data()[:5]
    found = mh.label_leakage(raw, list("abcde"), weights, forward).get_data("dense")
    assert_allclose(found, np.abs(plain.coherency(seen, seen)), atol=1e-4)
