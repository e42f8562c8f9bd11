import shutil

import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose

import mne_harmoni as mh

SITES = "Fp1 Fp2 F7 F3 Fz F4 F8 T7 C3 Cz C4 T8 P7 P3 Pz P4 P8 O1 O2".split()  # noqa: SIM905


def tidy(names):
    raw = mne.io.RawArray(np.zeros((len(names), 2)), mne.create_info(names, 100, "eeg"))
    return mh.datasets.standardize_eeg(raw)


def places(raw):
    return np.array([ch["loc"][:3] for ch in raw.info["chs"]])


def test_what_is_not_known_to_be_eeg_is_set_aside():
    others = ["Thorax", "Schnarchen", "X1", "X2", "unheard of"]
    types = tidy([*SITES, *others]).get_channel_types()
    assert types == ["eeg"] * 19 + ["misc"] * 5
    numbered = [f"E{i}" for i in range(1, 33)]
    assert tidy([*numbered, "Cz", "Belt"]).get_channel_types() == ["eeg"] * 33 + [
        "misc"
    ]
    assert set(tidy(list("vwxyz")).get_channel_types()) == {"eeg"}


@pytest.mark.parametrize(
    "names",
    [
        [f"{shaft}{i}" for shaft in ("A", "F", "C") for i in range(1, 9)],
        [f"{shaft}{i}" for shaft in "FP" for i in range(1, 7)],
        [f"{site}-A{1 + i % 2}" for i, site in enumerate(SITES)],
        ["A1-T3", "T3-C3", "C3-CZ", "CZ-C4", "C4-T4", "T4-A2"],
        [f"LH{i}-{i + 1}" for i in range(1, 9)],
    ],
)
def test_contacts_and_mixed_references_stay_as_they_are(names):
    raw = tidy(names)
    assert raw.ch_names == names
    assert set(raw.get_channel_types()) == {"eeg"}
    assert np.isnan(places(raw)).all()


@pytest.mark.parametrize(
    "change, said",
    [
        ([[0, -1, 0], [1, 0, 0], [0, 0, 1]], "turned by 90"),
        (np.diag([-1, 1, 1]), "mirrored"),
        (np.diag([1, 1, 0]), "one plane"),
        (0.01 * np.eye(3), "not in metres"),
    ],
)
def test_positions_that_contradict_the_names(change, said):
    right = tidy(SITES)
    wrong = right.copy()
    for channel in wrong.info["chs"]:
        channel["loc"][:3] = channel["loc"][:3] @ change
    with pytest.warns(RuntimeWarning, match=said):
        assert_allclose(places(mh.datasets.standardize_eeg(wrong)), places(right))


@pytest.mark.parametrize("name", ["biosemi64", "easycap-M1", "biosemi32"])
def test_true_positions_stay(name):
    montage = mne.channels.make_standard_montage(name)
    raw = tidy(montage.ch_names).set_montage(montage, match_case=False)
    assert_allclose(places(mh.datasets.standardize_eeg(raw)), places(raw))


def test_fetching_an_atlas_leaves_mnes_configuration_alone(tmp_path, monkeypatch):
    def offline(*args, **kwargs):
        raise OSError("no network")

    monkeypatch.setenv("_MNE_FAKE_HOME_DIR", str(tmp_path))
    monkeypatch.setenv("MNE_DATA", str(tmp_path))
    monkeypatch.delenv("SUBJECTS_DIR", raising=False)
    monkeypatch.setattr("pooch.retrieve", offline)
    with pytest.raises(FileNotFoundError, match="cannot be downloaded"):
        mh.datasets.template_labels("aparc")
    assert mne.get_config("SUBJECTS_DIR") is None


def test_an_atlas_by_name_from_the_cache_and_offline(data_dir, tmp_path, monkeypatch):
    def offline(*args, **kwargs):
        raise OSError("no network")

    monkeypatch.setenv("SUBJECTS_DIR", str(tmp_path))
    monkeypatch.setattr(mne.datasets, "fetch_fsaverage", offline)
    with pytest.raises(FileNotFoundError, match="aparc .* cannot be downloaded"):
        mh.datasets.template_labels("aparc")
    with pytest.raises(FileNotFoundError, match="cannot be downloaded"):
        mh.run_cohort(["a_raw.fif"], tmp_path, labels="aparc")
    (folder := tmp_path / "fsaverage/label").mkdir(parents=True)
    for file in (data_dir / "atlas/fsaverage").iterdir():
        shutil.copyfile(file, folder / file.name)
    assert "precuneus-lh" in [
        label.name for label in mh.datasets.template_labels("aparc")
    ]


@pytest.mark.parametrize("prefix", ["1-", "POL ", "S1_", "EEG 2-", "h1:", "Amp"])
def test_a_shared_prefix_is_dropped(prefix):
    names = mne.channels.make_standard_montage("biosemi64").ch_names
    raw = tidy([prefix + name for name in [*names, "ECG"]])
    assert raw.ch_names == [*names, f"{prefix}ECG"]
    assert raw.get_channel_types() == ["eeg"] * 64 + ["ecg"]
    assert_allclose(places(raw)[:64], places(tidy(names)))


def test_what_only_looks_like_a_prefix():
    contacts = [f"{shaft}{i}" for shaft in ("LF", "LP") for i in range(3, 7)]
    two_heads = [f"{head}-{site}" for head in (1, 2) for site in SITES]
    for names in (contacts, two_heads, [f"POL F{i}" for i in range(1, 9)]):
        assert tidy(names).ch_names == names
        assert set(tidy(names).get_channel_types()) == {"eeg"}
    pairs = ["Fp1-F7", "F7-T7", "T7-P7", "P7-O1", "Fz-Cz"]
    assert tidy([f"1-{pair}" for pair in pairs]).ch_names == pairs


@pytest.mark.parametrize("net", ["GSN-HydroCel-32", "GSN-HydroCel-129", "biosemi128"])
@pytest.mark.parametrize(
    "change, said",
    [([[0, -1, 0], [1, 0, 0], [0, 0, 1]], "turned"), (np.diag([-1, 1, 1]), "mirrored")],
)
def test_a_numbered_net_is_turned_back(net, change, said):
    names = mne.channels.make_standard_montage(net).ch_names
    right = mne.io.RawArray(np.zeros((len(names), 2)), mne.create_info(names, 1, "eeg"))
    wrong = right.set_montage(net).copy()
    for channel in wrong.info["chs"]:
        channel["loc"][:3] = channel["loc"][:3] @ change
    assert_allclose(places(mh.datasets.standardize_eeg(right)), places(right))
    with pytest.raises(ValueError, match=said):
        mh.datasets.template_forward(wrong.info)
    with pytest.warns(RuntimeWarning, match=f"{said}.*net's layout"):
        mended = mh.datasets.standardize_eeg(wrong)
    assert_allclose(places(mended), places(right), atol=1e-6)


@pytest.mark.skipif(
    "fsaverage_1005" not in mne.channels.get_builtin_montages(), reason="an older MNE"
)
def test_standard_electrodes_are_those_of_the_template():
    mnes = tidy(SITES).set_montage("fsaverage_1005")
    assert_allclose(places(tidy(SITES)), places(mnes), atol=1e-6)
