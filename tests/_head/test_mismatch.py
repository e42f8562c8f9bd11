"""Models and data that do not belong together, in a sphere with one known source."""

import mne
import nibabel
import numpy as np
import pytest
from mne.transforms import translation
from numpy.testing import assert_allclose
from plain import ALPHA, matrix, shaped

import mne_harmoni as mh
from mne_harmoni.cli import main

CENTRE, N, ROW = np.array([0, 0, 0.04]), 32, 150
EEG, MEG = ([f"{kind}{i}" for i in range(N)] for kind in "EM")
SPHERE = mne.make_sphere_model(CENTRE, 0.09, verbose="error")
SRC = mne.setup_volume_source_space(
    pos=18.0, sphere=SPHERE, exclude=20, verbose="error"
)


def sensors(names, shift=0.0):
    types = ["eeg" if name in EEG else "mag" for name in names]
    info = mne.create_info(names, 256.0, types)
    info["dev_head_t"] = mne.Transform("meg", "head", translation(shift, 0, 0.04))
    for channel in info["chs"]:
        i = int(channel["ch_name"][1:])
        out = np.r_[np.sqrt(1 - (i / N) ** 2) * np.sin([2.4 * i, 2.4 * i + np.pi / 2])]
        out = np.r_[out, i / N]
        along = np.cross(out, [0, 0, 1]) / np.linalg.norm(out[:2])
        if channel["ch_name"] in EEG:
            channel["loc"][:3] = CENTRE + 0.09 * out
        else:
            channel["loc"][:] = np.r_[0.11 * out, along, np.cross(out, along), out]
    return info


def simulate(names):
    """Return a Raw and its forward model."""
    forward = mne.make_forward_solution(info := sensors(names), None, SRC, SPHERE)
    gain = forward["sol"]["data"][[forward["sol"]["row_names"].index(n) for n in names]]
    rng = np.random.default_rng(0)
    source = shaped(0, 1, 40)[0]
    data = gain[:, ::3] @ rng.standard_normal((gain.shape[1] // 3, len(source)))
    data += 15 * np.outer(gain[:, 3 * ROW], source / source.std())
    data += 0.1 * data.std(axis=1, keepdims=True) * rng.standard_normal(data.shape)
    return mne.io.RawArray(1e-9 * data, info), forward


@pytest.fixture(scope="module")
def eeg():
    return simulate(EEG)


@pytest.fixture(scope="module")
def meg():
    return simulate(MEG)


@pytest.fixture(scope="module")
def model(meg):
    return fitted(meg[0])


def fitted(inst, **options):
    return mh.HarmonicSources(ALPHA).fit(inst, **options)


def referenced(raw, to):
    return raw.copy().set_eeg_reference(to)


def with_ssp(raw):
    vectors = np.random.default_rng(1).standard_normal((2, len(raw.ch_names)))
    data = {"nrow": 1, "ncol": N, "row_names": None, "col_names": list(raw.ch_names)}
    projs = [
        mne.Projection(data=data | {"data": one[None]}, desc=f"{i}")
        for i, one in enumerate(vectors + np.linspace(0, 2, N))
    ]
    return raw.copy().add_proj(projs)


def moved(raw, shift):
    return mne.io.RawArray(raw.get_data(), sensors(raw.ch_names, shift))


def assert_same(one, other):
    rounding = 3e-5 * one.get_data().std()  # of single precision, at its worst
    assert_allclose(one.get_data(), other.get_data(), atol=rounding)


def local(raw):
    return np.diag(matrix(mh.mn_connectivity(raw, ALPHA))).max()


@pytest.mark.parametrize(
    "own, other",
    [("average", EEG[:2]), (EEG[:2], "average"), (EEG[4:9], EEG[:2])],
)
def test_applying_and_referencing_commute(eeg, own, other):
    raw, given = referenced(eeg[0], own), referenced(eeg[0], other)
    model = fitted(raw)
    given.reorder_channels(EEG[::-1])
    right = referenced(model.apply(raw), other).reorder_channels(EEG[::-1])
    assert_same(model.apply(given), right)
    assert_same(model.get_sources(given), model.get_sources(raw))


def test_gcfd_gives_the_same_sources_under_another_reference(eeg):
    raw, given = referenced(eeg[0], "average"), referenced(eeg[0], EEG[:2])
    gcfd = mh.decoding.GCFD(raw.info, 10, (1, 2), n_components=1, random_state=0)
    own, other = gcfd.fit(raw).get_sources([raw, given.reorder_channels(EEG[::-1])])
    assert_allclose(own.get_data(), gcfd.filters_[:, 0] @ raw.get_data(), atol=1e-6)
    assert_same(other, own)
    with pytest.raises(ValueError, match="in a way that the model cannot"):
        gcfd.transform(with_ssp(raw).apply_proj())
    with pytest.raises(ValueError, match="current source density"):
        gcfd.transform(
            mne.preprocessing.compute_current_source_density(raw, (*CENTRE, 0.09))
        )


def test_pending_projectors_are_allowed_for(eeg):
    raw = with_ssp(referenced(eeg[0], [])).set_eeg_reference(projection=True)
    model = fitted(done := raw.copy().apply_proj())
    right = mne.io.RawArray(model.apply(done).get_data(), raw.info)
    assert_same(model.apply(raw).apply_proj(), right.apply_proj())


@pytest.mark.parametrize("change", ["reference", "projectors"])
def test_a_field_that_is_lost_is_estimated_and_one_that_is_new_refused(eeg, change):
    raw = eeg[0]
    given = referenced(raw, EEG[:2]) if change == "reference" else with_ssp(raw)
    model, _ = fitted(raw), given.apply_proj(verbose="error")
    clean = model.apply(given)
    with pytest.raises(ValueError, match=f"{change}, in a way that the model cannot"):
        fitted(given).apply(raw)
    assert local(clean) < 0.15 < 0.4 < local(given)
    assert np.linalg.matrix_rank(clean.get_data(), rtol=1e-8) < N
    with pytest.raises(ValueError, match=f"Runs 0 and 1 differ in.*{change}"):
        fitted([raw.copy().crop(0, 20), given.crop(20)])


def test_a_change_that_no_header_shows_is_followed_or_refused(meg, model):
    flipped = mne.io.RawArray(-meg[0].get_data(), meg[0].info)
    assert local(model.apply(flipped)) < 0.2 < 0.4 < local(flipped)
    with pytest.raises(ValueError, match="add more to the harmonic band"):
        model.apply(flipped.crop(0, 14))  # too short to be followed


def test_a_moved_head_is_refused_by_all(meg, model):
    (raw, forward), far = meg, moved(meg[0], 0.008)
    model.apply(moved(raw, 0.003))
    inverse = mne.minimum_norm.make_inverse_operator(
        raw.info, forward, mne.make_ad_hoc_cov(raw.info), loose=1.0
    )
    for call in (
        lambda: model.apply(far),
        lambda: fitted(far).to_data_frame(forward),
        lambda: fitted([raw.copy().crop(0, 20), far.copy().crop(20)]),
        lambda: mh.label_time_courses(far, None, inverse),
        lambda: mh.label_leakage(far, ["a", "b"], np.eye(2, N), forward),
    ):
        with pytest.raises(ValueError, match="head lies 8 mm"):
            call()
    with pytest.raises(ValueError, match="that the operator does not know"):
        mh.label_time_courses(with_ssp(raw).apply_proj(), None, inverse)


def test_another_grade_or_kind_is_refused(meg, eeg, model):
    other = meg[0].copy()
    for channel in other.info["chs"]:
        channel["coil_type"] = int(channel["coil_type"]) + (3 << 16)
    with pytest.raises(ValueError, match="grade 3, and the fitted data 0"):
        model.apply(other)
    with pytest.raises(ValueError, match="grade 3, and forward 0"):
        mh.label_leakage(other, ["a", "b"], np.eye(2, N), meg[1])
    csd = mne.preprocessing.compute_current_source_density(eeg[0], (*CENTRE, 0.09))
    for call in (
        lambda: fitted(eeg[0]).apply(csd),
        lambda: fitted(csd).to_data_frame(eeg[1]),
        lambda: mh.analyze(csd, ALPHA, forward=eeg[1]),
    ):
        with pytest.raises(ValueError, match="holds current source density"):
            call()


def assert_placed(model, forward):
    row = model.to_data_frame(forward).iloc[0]
    assert_allclose(row[["x", "y", "z"]].to_numpy(float), forward["source_rr"][ROW])
    assert row.fit > 0.95


def leakage(raw, weights, forward):
    return mh.label_leakage(raw, list("abc"), weights, forward).get_data("dense")


def alike(seen):
    seen = seen / np.linalg.norm(seen, axis=1, keepdims=True)
    return np.abs(seen @ seen.T)


def test_eeg_before_meg(eeg, meg):
    raw, forward = simulate(EEG + MEG)
    assert_placed(fitted(raw), forward)
    weights = np.random.default_rng(0).standard_normal((3, 2 * N))
    weights[:, N:] *= 1e6
    gain = np.vstack([eeg[1]["sol"]["data"], meg[1]["sol"]["data"]])
    assert_allclose(leakage(raw, weights, forward), alike(weights @ gain), atol=1e-5)


@pytest.mark.parametrize("picked_first", [False, True])
def test_channels_picked_before_or_after_ssp(meg, picked_first):
    def process(raw):
        raw = with_ssp(raw)
        return (raw.pick(MEG[8:]) if picked_first else raw).apply_proj().pick(MEG[8:])

    raw, forward = process(meg[0]), meg[1]
    assert_placed(fitted(raw), forward)
    gain = process(mne.io.RawArray(forward["sol"]["data"], meg[0].info)).get_data()
    weights = np.random.default_rng(0).standard_normal((3, N - 8))
    assert_allclose(leakage(raw, weights, forward), alike(weights @ gain), atol=1e-5)


def test_mni_coordinates_and_a_volume_atlas(meg, model, tmp_path, capsys):
    (raw, forward), mri = meg, tmp_path / "s/mri"
    (mri / "transforms").mkdir(parents=True)
    affine = np.array(
        [[-4, 0, 0, 131], [0, 0, 4, -120], [0, -4, 0, 140], [0, 0, 0, 1.0]]
    )
    image = nibabel.MGHImage(volume := np.zeros((64,) * 3, np.int32), affine)
    true = forward["source_rr"][ROW]
    voxel = np.linalg.solve(image.header.get_vox2ras_tkr(), [*(1000 * true), 1])
    i, j, k = np.round(voxel[:3]).astype(int)
    volume[i + 1, j, k], volume[i - 3, j, k] = 17, 53
    for name in ("T1.mgz", "aseg.mgz"):
        nibabel.save(image, mri / name)
    (mri / "transforms/talairach.xfm").write_text(
        "MNI Transform File\nLinear_Transform =\n1.1 0 0.1 3\n0 0.9 0 -5\n0 0.1 1 8;\n"
    )
    assert "mni_x" not in model.to_data_frame(forward)
    forward = forward.copy()
    forward["src"][0]["subject_his_id"] = "s"
    table = model.to_data_frame(forward, mri / "aseg.mgz", subjects_dir=tmp_path)
    right = mne.head_to_mni(true[None], "s", forward["mri_head_t"], tmp_path)
    assert_allclose(table.loc[:0, ["mni_x", "mni_y", "mni_z"]], right, atol=1e-3)
    assert table.label[0] == "Left-Hippocampus"
    own = model.to_data_frame(forward, (mri / "aseg.mgz", {"far": 53}))
    assert own.label[0] == "far"
    with pytest.raises(ValueError, match="talairach.xfm"):
        model.to_data_frame(forward, subjects_dir=mri)
    labels = mri / "aseg.mgz"
    found = mh.analyze(raw, ALPHA, forward=forward, labels=labels).findings
    assert found.label[0] == table.label[0]
    assert found.mni_y[0] == pytest.approx(right[0, 1], abs=1e-3)

    raw.save(tmp_path / "a_raw.fif")
    src = mne.setup_volume_source_space("s", 18.0, mri / "T1.mgz", SPHERE, exclude=20)
    for name, own in (("loose", SRC), ("grid", src)):
        own = mne.make_forward_solution(raw.info, None, own, SPHERE)
        mne.write_forward_solution(tmp_path / f"{name}-fwd.fif", own)
    flags = [tmp_path / "a_raw.fif", "--labels", labels, "--fundamental", *ALPHA]
    flags = ["run", *map(str, flags), "--no-report", "--out", str(tmp_path)]
    assert main([*flags, "--forward", str(tmp_path / "loose-fwd.fif")]) == 1
    assert "loose points" in capsys.readouterr().err
    assert main([*flags, "--forward", str(tmp_path / "grid-fwd.fif")]) == 0
    saved = mh.read_analysis(tmp_path / "a_raw")
    assert saved.findings.label[0] == table.label[0]
    assert saved.networks["cross"].names == mne.get_volume_labels_from_aseg(labels)


def test_an_atlas_on_another_grid_than_the_mri(meg, model, tmp_path):
    """Only the scanner's frame ties the two, here 40 mm from the MRI's own."""
    forward, shift = meg[1].copy(), np.array([0.04, -0.02, 0.03])
    forward["src"][0]["mri_ras_t"] = mne.Transform("mri", "ras", translation(*shift))
    affine = translation(-90, -100, -50) @ np.diag([5, 5, 5, 1])
    volume = np.zeros((48,) * 3, np.int16)
    for number, offset in ((17, shift), (53, 0)):
        place = 1000 * (forward["source_rr"][ROW] + offset)
        volume[tuple(np.round((place - affine[:3, 3]) / 5).astype(int))] = number
    nibabel.save(nibabel.Nifti1Image(volume, affine), path := tmp_path / "atlas.nii")
    table = model.to_data_frame(forward, (path, {"right": 17, "unmoved": 53}))
    assert table.label[0] == "right"


def test_the_templates_places_are_mni(head, forward):
    table = fitted(head.raw).to_data_frame(forward)
    places = table[["x", "y", "z"]].to_numpy()
    to_mri = mne.transforms.invert_transform(forward["mri_head_t"])
    right = 1000 * mne.transforms.apply_trans(to_mri, places)
    assert_allclose(table[["mni_x", "mni_y", "mni_z"]], right)
    assert table.partner_mni_x.notna().equals(table.coupled)


@pytest.mark.parametrize("pick_ori", ["max-power", None])
@pytest.mark.slow
def test_real_dics_filters_are_an_operator(meg, pick_ori):
    raw, forward = meg
    epochs = mne.make_fixed_length_epochs(raw, 2, preload=True)
    csd = mne.time_frequency.csd_fourier(epochs.apply_baseline((None, None)), 8, 22)

    def dics(csd, **options):
        return mne.beamformer.make_dics(
            raw.info, forward, csd, reduce_rank=True, **options
        )

    ours = mh.label_time_courses(
        epochs, None, dics(csd.mean(), pick_ori=pick_ori), src=forward["src"]
    )
    theirs = mne.beamformer.apply_dics_epochs(
        epochs, dics(csd.mean(), pick_ori=pick_ori or "vector")
    )
    sources = np.concatenate([stc.data.real for stc in theirs], axis=-1)
    if pick_ori is None:
        axes = np.linalg.svd(sources, full_matrices=False).U[..., :1]
        sources = np.sum(axes * sources, axis=1)
    first = np.linalg.svd(sources, full_matrices=False).Vh[0]
    assert abs(np.corrcoef(ours.get_data().ravel(), first)[0, 1]) > 0.9999
    for wrong, message in (
        (dics(csd.mean([8, 18], [12, 22])), "filters for 2 frequencies"),
        (dics(csd.mean(), real_filter=False), "real_filter=True"),
    ):
        with pytest.raises(TypeError, match=message):
            mh.label_time_courses(epochs, None, wrong, src=forward["src"])
