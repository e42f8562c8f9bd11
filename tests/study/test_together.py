"""Commands that meet each other, a moved study, a full disk and odd headers."""

import datetime
import json
import shutil
import subprocess
import sys
from pathlib import Path

import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose
from plain import ALPHA, as_raw, matrix, shaped

import mne_harmoni as mh
from mne_harmoni._head import labels
from mne_harmoni._utils import files
from mne_harmoni.study import _group as group
from mne_harmoni.study import _workers as worker
from mne_harmoni.study._inputs import digest

pytestmark = pytest.mark.usefixtures("quick_reports")
SAVED = Path(__file__).parents[1] / "release/saved"


def write(path, seed=0):
    path.parent.mkdir(parents=True, exist_ok=True)
    as_raw(1e-5 * shaped(seed, seconds=20)).save(path)
    return path


def run(paths, out, **kwargs):
    options = {"fundamental": ALPHA, "n_jobs": 1, "report": False}
    options["correction"] = "harmoni"  # as in the saved folders
    return mh.run_cohort(paths, out, **options | kwargs)


def contents(folder):
    return {p.relative_to(folder): p.read_bytes() for p in folder.rglob("*.*")}


def meanwhile(monkeypatch, module, name, other):
    """Let another command run from start to end when a function is first called."""
    function = getattr(module, name)

    def interrupted(*args, **kwargs):
        monkeypatch.setattr(module, name, function)
        other()
        return function(*args, **kwargs)

    monkeypatch.setattr(worker, "_TURN", worker.threading.RLock())
    monkeypatch.setattr(module, name, interrupted)


@pytest.mark.parametrize(
    "when, overwrite", [("_process", True), ("Person", False), ("Person", True)]
)
@pytest.mark.slow
def test_namesakes_at_once_keep_both_results(tmp_path, monkeypatch, when, overwrite):
    paths = [write(tmp_path / f"{i}/rest_raw.fif", i) for i in range(2)]
    out = tmp_path / "out"
    meanwhile(monkeypatch, worker, when, lambda: run(paths[1], out))
    table = run(paths[0], out, overwrite=overwrite)
    assert table.status.item() == "done"
    for path, name in zip(paths, (table.recording.item(), "rest_raw"), strict=True):
        right = mh.mn_connectivity(mne.io.read_raw(path), ALPHA)
        found = mh.read_networks(out / name)["cross"]
        assert_allclose(matrix(found), matrix(right), atol=1e-5)


def test_other_settings_at_once_replace_nothing(tmp_path, monkeypatch):
    path, out = write(tmp_path / "a_raw.fif"), tmp_path / "out"
    meanwhile(monkeypatch, worker, "Person", lambda: run(path, out, n=3))
    with pytest.warns(RuntimeWarning, match="other settings"):
        assert run(path, out).status.item() == "failed"
    assert list(mh.read_networks(out / "a_raw")["cross"].attrs["ratio"]) == [1, 3]


def test_two_groups_at_once_keep_both(tmp_path, monkeypatch):
    paths = [write(tmp_path / f"{i}_raw.fif", i) for i in range(3)]
    out = tmp_path / "out"
    meanwhile(monkeypatch, group, "write_report", lambda: run(paths[1:], out))
    folders = Path(run(paths[:2], out).attrs["group"]), out / "group"
    members = [json.loads((f / "result.json").read_text())["members"] for f in folders]
    assert list(map(list, members)) == [["0_raw", "1_raw"], ["1_raw", "2_raw"]]


def test_only_the_stages_of_dead_processes_are_cleared(tmp_path, monkeypatch):
    with files.staged(tmp_path / "a") as draft:
        draft.write_text("whole")
        files.clear_stages(tmp_path / "a")
        assert draft.exists()
        shutil.copytree(stage := draft.parents[1], f"{stage}0")
    monkeypatch.setattr("psutil.pid_exists", lambda pid: False)
    files.clear_stages(tmp_path / "a")
    assert [path.name for path in tmp_path.iterdir()] == ["a"]


def test_a_moved_study_is_not_computed_again(tmp_path):
    names = ["a/rest_raw.fif", "b/rest_raw.fif"]
    paths = [write(tmp_path / "old" / name, i) for i, name in enumerate(names)]
    first = run(paths, tmp_path / "old/out")
    new = (tmp_path / "old").rename(tmp_path / "new")
    before = contents(new / "out")
    again = run([new / name for name in names[::-1]], new / "out")
    assert set(again.status) == {"skipped"}
    assert list(again.recording) == list(first.recording)[::-1]
    assert contents(new / "out") == before
    assert run(write(new / "c/rest_raw.fif", 2), new / "out").status.item() == "done"
    assert before.items() < contents(new / "out").items()


@pytest.mark.parametrize(
    "release", sorted(p.parent.name for p in SAVED.glob("*/a_raw"))
)
def test_moved_folders_of_each_release_stay(tmp_path, release):
    out, path = tmp_path / "out", write(tmp_path / "a_raw.fif")
    record = shutil.copytree(SAVED / release / "a_raw", out / "a_raw") / "result.json"
    old = json.loads(record.read_text()) | {"input": digest([path])}
    record.write_text(json.dumps(old))
    before = contents(out)
    assert run(path, out).status.item() == "skipped"
    assert contents(out) == before


def test_a_folder_that_cannot_be_written_is_noticed_first(tmp_path, monkeypatch):
    path = write(tmp_path / "a_raw.fif")
    monkeypatch.delattr(worker, "Person")
    with pytest.raises(OSError, match="Cannot write to .*out: Not a directory"):
        run(path, path / "out")


@pytest.mark.slow
def test_a_full_disk_is_an_error_and_loses_nothing(tmp_path):
    pytest.importorskip("resource")
    folder = shutil.copytree(SAVED / "0.5.0/a_raw", tmp_path / "a")
    before = contents(tmp_path)
    script = """if True:
        import resource, mne_harmoni as mh
        analysis = mh.read_analysis("a")
        resource.setrlimit(resource.RLIMIT_FSIZE, (5000, 5000))
        for save in (analysis.save, analysis.sources.save):
            try:
                save("a" if save == analysis.save else "a/sources.h5", overwrite=True)
            except OSError as error:
                print(error)
    """
    command = [sys.executable, "-B", "-c", script]
    result = subprocess.run(command, cwd=folder.parent, capture_output=True, text=True)
    assert (result.returncode, result.stderr) == (0, "")
    assert result.stdout.count("Cannot write to") == 2
    assert contents(tmp_path) == before


NAMES = ["Rück1", "электрод номер 2", "~u41", "a:b"]


@pytest.fixture
def odd():
    raw = as_raw(1e-5 * shaped(0, seconds=20))
    raw.rename_channels(dict(zip(raw.ch_names, NAMES, strict=True)))
    raw.set_meas_date(datetime.datetime(1899, 1, 1, tzinfo=datetime.UTC))
    raw.info["subject_info"] = {"last_name": "Ωmega"}
    return raw.set_eeg_reference(projection=True)


def test_any_header_is_saved(odd, tmp_path):
    analysis = mh.analyze(odd, ALPHA)
    analysis.save(tmp_path / "a", report=False)
    again = mh.read_analysis(tmp_path / "a")
    assert again.sources.ch_names_ == list(again.networks["cross"].names) == NAMES
    assert again.findings.channel.equals(analysis.findings.channel)
    mh.HarmonicSources(ALPHA).fit(odd.apply_proj()).save(tmp_path / "a.h5")
    (proj,) = mh.read_harmonic_sources(tmp_path / "a.h5").info_["projs"]
    assert proj["data"]["col_names"] == NAMES
    assert odd.info["projs"][0]["data"]["col_names"] == NAMES


def test_any_header_passes_through_temporary_files(odd, tmp_path, monkeypatch):
    monkeypatch.setattr(labels, "_LARGEST_LOADED", 2**16)
    raw = mne.io.read_raw(write(tmp_path / "a_raw.fif"))
    raw.set_meas_date(odd.info["meas_date"])
    courses = mh.label_time_courses(raw, NAMES, np.eye(4))
    assert not courses.preload
    assert (courses.ch_names, courses.info["meas_date"].year) == (NAMES, 1899)
    assert_allclose(courses.get_data(), raw.get_data())


def test_the_template_takes_any_name(odd):
    places = [[0.07, 0, 0.08], [-0.07, 0, 0.08], [0, 0.08, 0.08], [0, -0.07, 0.08]]
    by_name = dict(zip(NAMES, places, strict=True))
    odd.set_montage(mne.channels.make_dig_montage(by_name, coord_frame="head"))
    forward = mh.datasets.template_forward(odd.info, spacing="ico3", register=False)
    assert forward.ch_names == forward["sol"]["row_names"] == NAMES
