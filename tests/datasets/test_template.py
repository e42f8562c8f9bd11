import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from threading import Barrier

import mne
import numpy as np
import pytest

import mne_harmoni as mh
from mne_harmoni.datasets._anatomy import cache_dir, cached


def test_fields_resemble_those_of_a_sphere(forward, head):
    sphere = mne.make_sphere_model((0, 0.015, 0.045), 0.1)
    other = mne.make_forward_solution(head.raw.info, None, forward["src"], sphere)
    assert forward["nsource"] == 2052
    kept = np.concatenate(
        [
            np.isin(a["vertno"], b["vertno"])
            for a, b in zip(forward["src"], other["src"], strict=True)
        ]
    )
    ours, theirs = forward["sol"]["data"][:, np.repeat(kept, 3)], other["sol"]["data"]
    ours, theirs = ours - ours.mean(axis=0), theirs - theirs.mean(axis=0)
    sizes = np.linalg.norm([ours, theirs], axis=1)
    assert np.percentile((ours * theirs).sum(axis=0) / sizes.prod(axis=0), 5) > 0.85
    assert 0.5 < np.median(sizes[0] / sizes[1]) < 2


@pytest.mark.filterwarnings("ignore:The electrodes have no standard names")
@pytest.mark.parametrize("montage", ["biosemi16", "GSN-HydroCel-32"])
def test_other_montages(montage):
    forward = mh.datasets.template_forward(montage, spacing="ico3")
    assert forward.ch_names == mne.channels.make_standard_montage(montage).ch_names
    assert np.isfinite(forward["sol"]["data"]).all()


def test_channels_without_positions_are_named():
    with pytest.raises(ValueError, match="without one: 'Cz'"):
        mh.datasets.template_forward(mne.create_info(["Cz"], 100, "eeg"))


def test_geometric_labels_tile_the_cortex_evenly(labels):
    for hemi in ("lh", "rh"):
        own = [label.vertices for label in labels if label.hemi == hemi]
        assert sorted(np.concatenate(own)) == list(range(10242))
        assert max(map(len, own)) < 1.5 * min(map(len, own))


def test_atlases(data_dir, schaefer, tmp_path):
    assert len(mh.datasets.template_labels(schaefer)) == 100
    labels = mh.datasets.template_labels(data_dir / "atlas/fsaverage/rh.aparc.annot")
    assert len(labels) == 68
    assert min(labels, key=lambda one: one.pos[:, 1].mean()).name.startswith(
        "lateralocc"
    )
    with pytest.raises(FileNotFoundError, match="lh.x.annot"):
        mh.datasets.template_labels(tmp_path / "lh.x.annot")


def test_cache_survives_interruption_damage_and_a_race(tmp_path, monkeypatch):
    monkeypatch.setenv("MNE_HARMONI_CACHE", str(tmp_path))
    both = Barrier(2, timeout=30)

    def interrupted(path):
        path.write_text("4")
        raise KeyboardInterrupt

    def racing(path):
        path.write_text("42")
        both.wait()

    def read(path):
        return int(path.read_text())

    with pytest.raises(KeyboardInterrupt):
        cached("a", interrupted, read)
    assert not list(cache_dir().iterdir())
    (cache_dir() / "a").write_text("damaged")
    with ThreadPoolExecutor(2) as pool:
        assert list(pool.map(lambda _: cached("a", racing, read), range(2))) == [42, 42]
    assert cached("a", interrupted, read) == 42


def tidy(names):
    raw = mne.io.RawArray(np.zeros((len(names), 2)), mne.create_info(names, 100, "eeg"))
    return mh.datasets.standardize_eeg(raw)


def test_names_as_they_are_typed():
    raw = tidy(
        ["Cp4.", "EEG Fp2", "T3", "FP1-REF", "EEG O2-LE", "Fz-A1", "C3-P3", "EEG 001"]
    )
    assert raw.ch_names == ["CP4", "Fp2", "T7", "Fp1", "O2", "Fz", "C3-P3", "EEG 001"]
    assert [np.isfinite(ch["loc"][0]) for ch in raw.info["chs"]] == [True] * 6 + [
        False
    ] * 2
    others = tidy(
        ["ECG ECG", "EEG EKG1-REF", "VEOG", "EEG A2-A1", "M1", "EEG A1-REF", "Cz"]
    )
    assert others.get_channel_types() == [
        "ecg",
        "ecg",
        "eog",
        "misc",
        "misc",
        "misc",
        "eeg",
    ]
    assert tidy(["T3", "T7"]).ch_names == ["T3", "T7"]


def test_a_numbered_cap_is_not_taken_for_10_20():
    raw = tidy([f"{bank}{i}" for bank in "ABCD" for i in range(1, 33)])
    assert raw.get_montage() is None
    assert set(raw.get_channel_types()) == {"eeg"}


def test_the_input_and_its_projectors_stay_as_they_are():
    raw = mne.io.RawArray(np.eye(2), mne.create_info(["CZ", "T3"], 100, "eeg"))
    tidied = mh.datasets.standardize_eeg(raw.set_eeg_reference(projection=True))
    assert raw.info["projs"][0]["data"]["col_names"] == raw.ch_names == ["CZ", "T3"]
    assert tidied.info["projs"][0]["data"]["col_names"] == ["Cz", "T7"]


def test_two_processes_fill_one_cache(tmp_path):
    code = """
import os, pathlib, sys, time
from mne_harmoni.datasets._anatomy import cached

def write(path):  # both are half-way through their file at the same time
    path.write_text("4")
    pathlib.Path(sys.argv[1], f"{os.getpid()}.here").touch()
    while len(list(pathlib.Path(sys.argv[1]).glob("*.here"))) < 2:
        time.sleep(0.01)
    path.write_text("42")

print(cached("a", write, pathlib.Path.read_text))
"""
    env = os.environ | {"MNE_HARMONI_CACHE": str(tmp_path / "cache")}
    run = partial(subprocess.check_output, env=env, text=True, timeout=120)
    with ThreadPoolExecutor(2) as pool:
        said = pool.map(run, [[sys.executable, "-c", code, tmp_path]] * 2)
    assert [text.strip() for text in said] == ["42", "42"]
    assert [path.name for path in (tmp_path / "cache").glob("*/*")] == ["a"]
