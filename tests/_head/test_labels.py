import gc

import mne
import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from mne.beamformer import apply_lcmv_raw, make_lcmv
from mne.minimum_norm import apply_inverse_raw, make_inverse_operator
from mne_connectivity import spectral_connectivity_epochs
from numpy.testing import assert_allclose, assert_array_equal

import mne_harmoni as mh

MODES = ["pca_flip", "mean_flip", "mean"]


def assert_same(ours, theirs):
    ours = ours.get_data() if hasattr(ours, "get_data") else ours
    assert (
        np.abs(ours - theirs).max(axis=-1) < 1e-6 * np.abs(theirs).max(axis=-1)
    ).all()


@pytest.fixture(scope="module")
def raw(head):
    return head.raw.copy().crop(0, 3)


def inverse_for(raw, forward, **kwargs):
    return make_inverse_operator(
        raw.info, forward, mne.make_ad_hoc_cov(raw.info), **kwargs
    )


@pytest.mark.parametrize("method", ["MNE", "dSPM", "sLORETA", "eLORETA"])
@pytest.mark.parametrize("loose", [0.0, 0.2, 1.0])
def test_equals_mne(raw, forward, labels, method, loose):
    inverse, some = (
        inverse_for(raw, forward, loose=loose),
        [*labels[::7], labels[1] + labels[-1]],
    )
    stc = apply_inverse_raw(
        raw, inverse, 0.05, method, pick_ori="normal" if loose else None
    )
    for mode in MODES if method == "dSPM" else MODES[:1]:
        theirs = mne.extract_label_time_course(stc, some, inverse["src"], mode)
        assert_same(
            mh.label_time_courses(raw, some, inverse, inverse_method=method, mode=mode),
            theirs,
        )
        assert_same(
            mh.label_time_courses(stc, some, src=inverse["src"], mode=mode), theirs
        )


@pytest.mark.parametrize("pick_ori", ["max-power", "normal", "vector", None])
def test_lcmv_equals_mne_in_any_channel_order(raw, forward, labels, pick_ori):
    forward = mne.convert_forward_solution(forward, surf_ori=True)
    data = raw.copy().apply_proj().get_data()
    cov = mne.Covariance(
        np.cov(data), raw.ch_names, [], raw.info["projs"], data.shape[1]
    )
    filters = make_lcmv(raw.info, forward, cov, pick_ori=pick_ori)
    stc = apply_lcmv_raw(
        raw, make_lcmv(raw.info, forward, cov, pick_ori=pick_ori or "vector")
    )
    stc = stc if stc.data.ndim == 2 else stc.project("normal", forward["src"])[0]
    theirs = mne.extract_label_time_course(stc, labels, forward["src"], "pca_flip")
    turned = raw.copy().reorder_channels(raw.ch_names[::-1])
    assert_same(
        mh.label_time_courses(turned, labels, filters, src=forward["src"]), theirs
    )
    with pytest.raises(TypeError, match="src must be given"):
        mh.label_time_courses(raw, labels, filters)


@pytest.fixture(scope="module")
def meeg(raw, forward, tmp_path_factory):
    """Magnetometers and EEG around a sphere, with an atlas of two halves."""
    folder = tmp_path_factory.mktemp("mri")
    atlas = np.zeros((32, 32, 32), np.int32)
    atlas[10:16, 10:22, 10:22], atlas[16:22, 10:22, 10:22] = 10, 49
    affine = np.array([[-6, 0, 0, 96], [0, 0, 6, -96], [0, -6, 0, 96], [0, 0, 0, 1.0]])
    nib.save(nib.MGHImage(atlas, affine), folder / "aseg.mgz")
    names = [*raw.ch_names, *(f"MEG{i}" for i in range(64))]
    info = mne.create_info(names, 256, ["eeg"] * 64 + ["mag"] * 64)
    info["dev_head_t"] = mne.transforms.Transform("meg", "head")
    for eeg, meg, known in zip(
        info["chs"], info["chs"][64:], raw.info["chs"], strict=False
    ):
        eeg["loc"][:3] = known["loc"][:3]
        meg["loc"][:] = [*1.8 * known["loc"][:3], *np.eye(3).ravel()]
    data = np.random.default_rng(0).standard_normal((128, 400))
    data *= np.repeat([1e-5, 1e-13], 64)[:, None]
    volume = mne.setup_volume_source_space(
        "fsaverage5",
        15.0,
        folder / "aseg.mgz",
        sphere=(0, 0, 0, 0.05),
        subjects_dir=folder,
    )
    sphere = mne.make_sphere_model((0, 0.01, 0.04), 0.11)
    raw = mne.io.RawArray(data, info).set_eeg_reference(projection=True)
    return raw, volume, sphere, folder / "aseg.mgz", forward["mri_head_t"]


@pytest.mark.slow
def test_volume_with_meg_and_eeg(meeg):
    raw, volume, sphere, atlas, trans = meeg
    inverse = inverse_for(
        raw, mne.make_forward_solution(raw.info, trans, volume, sphere)
    )
    src, names = inverse["src"], ["Left-Thalamus-Proper", "Right-Thalamus-Proper"]
    stc = apply_inverse_raw(raw, inverse, 0.05, "dSPM", pick_ori="vector").project(
        "pca", src
    )[0]
    for labels in (atlas, (atlas, names[::-1])):
        theirs = mne.extract_label_time_course(stc, labels, src, "mean")
        ours = mh.label_time_courses(
            raw, labels, inverse, inverse_method="dSPM", mode="mean"
        )
        assert_same(ours, theirs)
        assert_same(mh.label_time_courses(stc, labels, src=src, mode="mean"), theirs)
    assert ours.ch_names == names[::-1]
    first = mh.label_time_courses(raw, labels, inverse, inverse_method="dSPM")
    assert_same(mh.label_time_courses(stc, labels, src=src), first.get_data())
    for name, course in zip(names[::-1], first.get_data(), strict=True):
        own = stc.in_label(name, atlas, src).data
        component = np.linalg.svd(own, full_matrices=False)[2][0]
        assert abs(course @ component) > 0.999 * np.linalg.norm(course)


@pytest.mark.slow
def test_mixed_space_with_meg_and_eeg(meeg, labels):
    raw, volume, sphere, _, trans = meeg
    subjects_dir = mh.datasets.template_subjects_dir()
    cortex = mne.setup_source_space(
        "fsaverage5", "ico3", subjects_dir=subjects_dir, add_dist=False
    )
    forward = mne.make_forward_solution(raw.info, trans, cortex + volume, sphere)
    inverse = inverse_for(raw, forward, loose={"surface": 0.2, "volume": 1.0})
    src, n_cortex = inverse["src"], sum(part["nuse"] for part in inverse["src"][:2])
    vector = apply_inverse_raw(raw, inverse, 0.05, "MNE", pick_ori="vector")
    stc = vector.project("pca", src)[0]
    stc.data[:n_cortex] = (
        vector.surface().project("normal", mne.SourceSpaces(src[:2]))[0].data
    )
    theirs = mne.extract_label_time_course(stc, labels[::9], src, "pca_flip")
    # MNE averages the volume part.
    u, sizes, v = np.linalg.svd(stc.data[n_cortex:], full_matrices=False)
    theirs[-1] = np.sign(u[:, 0].sum()) * np.linalg.norm(sizes) / len(u) ** 0.5 * v[0]
    assert_same(
        mh.label_time_courses(raw, labels[::9], inverse, inverse_method="MNE"), theirs
    )
    assert_same(mh.label_time_courses(stc, labels[::9], src=src), theirs)


def test_matrix(raw):
    weights = np.random.default_rng(0).standard_normal((2, 64))
    weights[:, 5] = 0
    expected, raw = weights @ raw.get_data(), raw.copy()
    raw[5, :] = np.nan
    raw.info["bads"] = [raw.ch_names[5]]
    frame = pd.DataFrame(weights, columns=raw.ch_names).iloc[:, ::-1]
    for operator in (weights, np.delete(weights, 5, axis=1), frame):
        assert_same(mh.label_time_courses(raw, ["a", "b"], operator), expected)
    with pytest.raises(ValueError, match="10 columns"):
        mh.label_time_courses(raw, ["a", "b"], weights[:, :10])
    with pytest.raises(ValueError, match="2 rows"):
        mh.label_time_courses(raw, ["a"], weights)


@pytest.mark.parametrize("date", [None, 1e9])
def test_raw_keeps_its_timing_and_ignores_bad_spans(
    head, labels, inverse, date, tmp_path
):
    raw = head.raw.copy().crop(5, 25).filter(1, 40).set_meas_date(date)
    raw.set_annotations(
        mne.Annotations([2, 8], [1, 0], ["BAD_", "go"], ch_names=[["Cz"], []])
    )
    expected = mh.label_time_courses(raw, labels, inverse).get_data()
    raw[:, 512:768] = np.inf
    out = mh.label_time_courses(raw, labels, inverse)
    assert_same(out.get_data()[:, 768:], expected[:, 768:])
    out.save(tmp_path / "a_raw.fif")
    out = mne.io.read_raw(tmp_path / "a_raw.fif")
    assert out.ch_names == [label.name for label in labels]
    assert out.first_samp == raw.first_samp
    assert_allclose(out.annotations.onset, raw.annotations.onset)
    assert all(
        out.info[key] == raw.info[key] for key in ("meas_date", "highpass", "lowpass")
    )
    assert np.isfinite(mh.harmonic_networks(out)["cross"].get_data()).all()


def test_epochs_share_one_filter_and_keep_their_events(head, labels, inverse, tmp_path):
    raw = (
        head.raw.copy().filter(None, 40).set_annotations(mne.Annotations(9, 0.5, "go"))
    )
    events = mne.make_fixed_length_events(raw, 7, start=2, stop=20, duration=3)
    metadata = pd.DataFrame({"trial": range(len(events))})
    epochs = mne.Epochs(
        raw, events, {"a": 7}, -0.5, 2, metadata=metadata, decim=2, reject={"eeg": 1}
    )
    out = mh.label_time_courses(epochs, labels, inverse)
    stcs = mne.minimum_norm.apply_inverse_epochs(epochs, inverse, 0.05, "eLORETA")
    joined = stcs[0].copy()
    joined.data = np.hstack([stc.data for stc in stcs])
    theirs = mne.extract_label_time_course(joined, labels, inverse["src"], "pca_flip")
    assert_same(np.hstack(out.get_data()), theirs)
    assert_same(
        mh.label_time_courses(iter(stcs), labels, src=inverse["src"]), out.get_data()
    )
    assert_array_equal(out.events, events)
    assert_array_equal(out.times, epochs.times)
    assert out.metadata.equals(metadata)
    assert out.get_annotations_per_epoch() == epochs.get_annotations_per_epoch()
    out.save(tmp_path / "a-epo.fif")
    con = spectral_connectivity_epochs(
        mne.read_epochs(tmp_path / "a-epo.fif"), fmin=8, fmax=12
    )
    assert con.names == out.ch_names


def test_large_offsets_do_not_steer_the_filters(raw, labels, inverse):
    offsets = np.random.default_rng(0).uniform(-0.05, 0.05, (64, 1))
    shifted = raw.copy().apply_function(lambda data: data + offsets, channel_wise=False)
    expected = mh.label_time_courses(raw, labels, inverse, center=True).get_data()
    assert_same(
        np.diff(mh.label_time_courses(shifted, labels, inverse).get_data()),
        np.diff(expected),
    )


def test_errors(raw, labels, inverse):
    unused = np.setdiff1d(np.arange(100), inverse["src"][0]["vertno"])[:1]
    empty = [mne.Label(unused, hemi="lh", name=f"void{i}") for i in range(15)]
    stranger = mne.Label([0], hemi="lh", name="x", subject="other")
    for args, error, message in [
        ((raw, labels + empty, inverse), ValueError, "'void0'.*'void14'"),
        ((raw, labels[:1] * 2, inverse), ValueError, "repeated"),
        ((raw, [stranger], inverse), ValueError, "subject 'other'"),
        ((raw, ["a"], inverse), TypeError, "mne.Label"),
        ((raw, labels), ValueError, "need an operator"),
        ((raw, labels, "inverse"), TypeError, "operator must be"),
        (
            (raw.copy().drop_channels("Cz"), labels, inverse),
            ValueError,
            "not fit.*'Cz'",
        ),
        ((raw.copy().del_proj(), labels, inverse), ValueError, "average reference"),
    ]:
        with pytest.raises(error, match=message):
            mh.label_time_courses(*args)
    raw = raw.copy()
    raw.info["bads"] = ["Cz"]
    with pytest.raises(ValueError, match="marked bad: 'Cz'"):
        mh.label_time_courses(raw, labels, inverse)


@pytest.mark.parametrize("date", [None, 1e9])
def test_a_large_result_of_an_unloaded_raw_stays_on_disk(
    head, labels, inverse, date, tmp_path, monkeypatch
):
    raw = head.raw.copy().crop(5, 25).set_meas_date(date)
    raw.set_annotations(mne.Annotations(2, 1, "BAD_")).save(tmp_path / "a_raw.fif")
    raw = mne.io.read_raw(tmp_path / "a_raw.fif")
    loaded = mh.label_time_courses(raw, labels, inverse)
    monkeypatch.setattr("mne_harmoni._head.labels._LARGEST_LOADED", 2**21)
    out = mh.label_time_courses(raw, labels, inverse).copy()
    gc.collect()
    assert (loaded.preload, out.preload) == (True, False)
    assert_same(out, loaded.get_data())
    assert (out.first_samp, out.ch_names) == (raw.first_samp, loaded.ch_names)
    assert_allclose(out.annotations.onset, raw.annotations.onset)
    folder = out.filenames[0].parent
    del out
    gc.collect()
    assert not folder.exists()
