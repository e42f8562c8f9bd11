"""What Windows, macOS and a cluster's queue do otherwise, simulated."""

import subprocess
import sys
import threading
import unicodedata
from pathlib import Path

import numpy as np
import psutil
import pytest
from plain import ALPHA, as_raw, shaped

import mne_harmoni as mh
from mne_harmoni._utils import files
from mne_harmoni.datasets._anatomy import cache_dir
from mne_harmoni.study._design import make_design
from mne_harmoni.study._inputs import digest, gather

pytestmark = pytest.mark.usefixtures("quick_reports")


def write(path, seed=0):
    path.parent.mkdir(parents=True, exist_ok=True)
    as_raw(1e-5 * shaped(seed, seconds=20)).save(path)
    return path


def run(paths, out, **options):
    return mh.run_cohort(
        paths, out, **{"fundamental": ALPHA, "n_jobs": 1, "report": False} | options
    )


def test_wildcards_are_expanded_and_brackets_are_names(tmp_path):
    for name in ("x[1]/a1.edf", "x[1]/a2.edf", "x[1]/b.edf", "x1/a3.edf"):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).touch()
    found = gather([tmp_path / "x[1]/a?.edf", tmp_path / "none*.edf"])
    assert [one.path.name for one in found] == ["a1.edf", "a2.edf", "none*.edf"]


@pytest.mark.parametrize("form", ["NFC", "NFD"])
def test_accents_match_however_they_are_stored(tmp_path, form):
    inputs = gather(
        [unicodedata.normalize(form, f"Zoë/{n}.edf") for n in ("José", "Åsa")]
    )
    table = tmp_path / "d.csv"
    table.write_text("path,subject\nZoë\\José.edf,p\nÅsa,q\n", encoding="utf-8")
    assert list(make_design(inputs, table, None, (), ()).people.values()) == ["p", "q"]


def test_what_a_file_browser_leaves_is_no_content(tmp_path):
    (folder := tmp_path / "a.mff").mkdir()
    (folder / "signal.bin").write_text("1")
    before = digest([folder])
    (tmp_path / "new").mkdir()
    for name in (".DS_Store", "._signal.bin", "Thumbs.db"):
        (folder / name).write_text("view")
        (tmp_path / "new" / name).write_text("view")
    assert digest([folder]) == before
    analysis = mh.analyze(
        as_raw(1e-5 * shaped(0, seconds=20)), ALPHA, correction="harmoni"
    )
    analysis.save(tmp_path / "new", report=False)
    assert mh.read_analysis(tmp_path / "new").answer == analysis.answer


def test_a_long_name_is_not_repeated_on_the_way(tmp_path, monkeypatch):
    seen, replace = [], Path.replace
    monkeypatch.setattr(
        Path, "replace", lambda a, b: seen.append(str(a)) or replace(a, b)
    )
    run(write(tmp_path / f"{'x' * 100}_raw.fif"), tmp_path / "out")
    assert (
        0
        < max(map(len, seen))
        <= max(len(str(p)) for p in (tmp_path / "out").rglob("*"))
    )


def test_a_folder_above_all_files_is_no_person():
    def people(*names):
        return list(make_design(gather(names), None, None, (), ()).people.values())

    assert people("sub-study/a.edf", "sub-study/x/b.edf") == []
    assert people("sub-study/a.edf", "sub-study/sub-7_eeg.edf") == ["sub-7"]
    assert people("sub-01/a.edf", "sub-01/b.edf") == ["sub-01"] * 2
    assert people("sub-ann/a.edf", "sub-bo/a.edf") == ["sub-ann", "sub-bo"]


def test_a_rerun_clears_what_a_killed_group_step_left(tmp_path):
    paths, out = (
        [write(tmp_path / f"{k}_raw.fif", k) for k in range(2)],
        tmp_path / "out",
    )
    code = (
        "import os, sys, pathlib; from mne_harmoni._utils.files import staged\n"
        "with staged(pathlib.Path(sys.argv[1])): os._exit(0)"
    )
    subprocess.run([sys.executable, "-c", code, out / "group"], check=True)
    assert len(list(out.iterdir())) == 1
    run(paths, out)
    assert sorted(path.name for path in out.iterdir()) == ["0_raw", "1_raw", "group"]


def test_the_probe_of_a_folder_is_tried_once_and_leaves_nothing(tmp_path, monkeypatch):
    files.check_writable(tmp_path / "new")
    assert not list(tmp_path.iterdir())

    def denied(*args):
        raise PermissionError(13, "Access is denied")

    monkeypatch.setattr(Path, "write_bytes", denied)
    with pytest.raises(PermissionError, match="Cannot write to"):
        files.check_writable(tmp_path / "new")


@pytest.mark.slow
def test_workers_end_with_a_command_that_is_killed(tmp_path):
    paths = [write(tmp_path / f"{k}_raw.fif", k) for k in range(4)]
    words = ["run", *paths, "--out", tmp_path / "out", "--jobs", "2"]
    words += ["--fundamental", "8", "12"]
    command = [sys.executable, "-m", "mne_harmoni", *words]
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True
    ) as process:
        next(line for line in process.stdout if line.startswith("[3/4]"))
        children = psutil.Process(process.pid).children(recursive=True)
        process.kill()
        process.stdout.read()  # ends once nobody holds the pipe any more
    alive = psutil.wait_procs(children, 1)[1]
    assert len(children) >= 2
    assert not [one for one in alive if one.status() != psutil.STATUS_ZOMBIE]


@pytest.mark.filterwarnings(
    "ignore::ResourceWarning", "ignore::pytest.PytestUnraisableExceptionWarning"
)
@pytest.mark.slow
def test_work_waits_for_a_clusters_only_worker(tmp_path, monkeypatch):
    from distributed import LocalCluster

    monkeypatch.delattr("mne_harmoni.study._workers.Person")  # so it cannot run here
    options = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with LocalCluster(
        n_workers=0,
        scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
        local_directory=tmp_path,
        **options,
    ) as cluster:
        (late := threading.Timer(1, cluster.scale, [1])).start()
        table = run(write(tmp_path / "a_raw.fif"), tmp_path / "out", client=cluster)
        late.join()
    assert table.status.tolist() == ["done"]


def test_the_cache_is_in_the_home_folder_on_every_system(tmp_path, monkeypatch):
    for name in ("MNE_HARMONI_CACHE", "XDG_CACHE_HOME"):
        monkeypatch.delenv(name, raising=False)
    for name in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(name, str(tmp_path))
    assert cache_dir().parent == tmp_path / ".cache/mne-harmoni"
    monkeypatch.setenv("MNE_HARMONI_CACHE", "~/heads")
    assert cache_dir().parent == tmp_path / "heads"


def test_a_scan_that_cannot_fit_is_refused(monkeypatch):
    monkeypatch.setattr("mne_harmoni._utils.checks.available_memory", lambda: 2**27)
    raw = as_raw(np.random.default_rng(0).standard_normal((1500, 3000)), 100.0)
    with pytest.raises(MemoryError, match="scores of all pairs"):
        mh.scan_coupling(raw, [10, 11], [2])
