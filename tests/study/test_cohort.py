import csv
import json
import os
import shutil
import subprocess
import sys
import threading
import time

import mne
import numpy as np
import pandas as pd
import psutil
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from plain import ALPHA, as_raw, matrix, shaped
from scipy import stats
from threadpoolctl import threadpool_info, threadpool_limits

import mne_harmoni as mh
from mne_harmoni._utils.files import staged
from mne_harmoni._utils.spreadsheets import write_csv
from mne_harmoni.study import _workers as worker


def write(path, seed=0, names=None):
    path.parent.mkdir(parents=True, exist_ok=True)
    raw = as_raw(1e-5 * shaped(seed, seconds=20))
    if names:
        raw.rename_channels(dict(zip(raw.ch_names, names, strict=True)))
    raw.save(path, overwrite=True)
    return path


def run(paths, out, **kwargs):
    return mh.run_cohort(paths, out, **({"fundamental": ALPHA, "n_jobs": 1} | kwargs))


def stamps(folder):
    return {path: path.stat().st_mtime_ns for path in folder.rglob("*")}


def assert_same_results(one, other):
    folders = sorted(path.name for path in one.iterdir())
    assert folders == sorted(path.name for path in other.iterdir())
    for name in folders:
        theirs = mh.read_networks(other / name)
        for key, con in mh.read_networks(one / name).items():
            assert_array_equal(matrix(con), matrix(theirs[key]))


@pytest.fixture(scope="module")
def serial(tmp_path_factory):
    """Four recordings, of which two share a file name, and their results."""
    root = tmp_path_factory.mktemp("cohort")
    names = ["a/rest_raw.fif", "b/rest_raw.fif", "=1+1_raw.fif", "c_raw.fif"]
    paths = [write(root / name, seed) for seed, name in enumerate(names)]
    return paths, root / "out", run(paths, root / "out", report=False)


def test_each_recording_and_the_group(serial):
    paths, out, table = serial
    each = [matrix(mh.mn_connectivity(mne.io.read_raw(path), ALPHA)) for path in paths]
    saved = [mh.read_networks(out / name) for name in table.recording]
    assert_allclose([matrix(one["cross"]) for one in saved], each, atol=1e-5)
    assert_allclose(
        matrix(mh.read_networks(out / "group")["cross"]),
        np.mean(each, axis=0),
        atol=1e-5,
    )
    edges = pd.read_csv(out / "group/changed_edges.csv")
    values = (
        np.arctanh([matrix(one[key])[0, 1] for one in saved])
        for key in ("cross_corrected", "cross")
    )
    test = mh.stats.compare_networks(
        *([one[key] for one in saved] for key in ("cross", "cross_corrected")),
        standardize=False,
    )
    assert test.t[0, 1] == pytest.approx(stats.ttest_rel(*values).statistic)
    assert np.isnan(np.diag(test.t)).all()
    # Near the level, the random draws for the skew decide.
    listed = np.sum(edges.network == "cross")
    assert np.sum(test.pvalues < 0.025) <= listed <= np.sum(test.pvalues < 0.1)
    record = json.loads((out / "c_raw/result.json").read_text())
    assert (record["format_version"], record["settings"]["fundamental"]) == (1, [8, 12])
    assert record["versions"]["mne"] == mne.__version__
    assert "size by node" in (out / "group/report.html").read_text()
    assert pd.read_csv(out / "group/summary.csv").recording[2] == "'=1+1_raw"


def test_a_rerun_skips_in_any_order_and_never_overwrites_unasked(serial):
    paths, out, first = serial
    before = stamps(out)
    again = run(paths[::-1], out, report=False)
    assert set(again.status) == {"skipped"}
    assert list(again.recording) == list(first.recording)[::-1]
    assert run(paths[1], out, report=False).status.item() == "skipped"
    with pytest.warns(RuntimeWarning, match="other settings"):
        assert set(run(paths, out, correction="strict").status) == {"failed"}
    assert stamps(out) == before


@pytest.mark.usefixtures("quick_reports")
def test_changed_inputs_lost_files_and_overwriting(tmp_path):
    path, out = write(tmp_path / "a_raw.fif"), tmp_path / "out"
    run(path, out)
    (out / "a_raw/cross.h5").unlink()
    (out / "a_raw/notes.txt").write_text("mine")
    assert run(path, out).status.item() == "done"
    write(path, seed=1)
    with pytest.warns(RuntimeWarning, match="earlier version"):
        run(path, out)
    assert run(path, out, overwrite=True).status.item() == "done"
    assert (out / "a_raw/notes.txt").read_text() == "mine"
    assert (
        run(write(tmp_path / "later/a_raw.fif"), out, overwrite=True).recording.item()
        != "a_raw"
    )


def test_an_interrupted_write_keeps_the_old_folder(tmp_path):
    (tmp_path / "a").mkdir()
    (tmp_path / "a/old").touch()

    def interrupted():
        with staged(tmp_path / "a", replace_folder=True) as draft:
            draft.mkdir()
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        interrupted()
    assert sorted(path.name for path in tmp_path.rglob("*")) == ["a", "old"]


@pytest.mark.usefixtures("quick_reports")
@pytest.mark.slow
def test_nodes_are_matched_by_name_or_refused(tmp_path):
    paths = [
        write(tmp_path / "a_raw.fif", 0, "wxyz"),
        write(tmp_path / "b_raw.fif", 1, "zyxv"),
    ]
    run(paths, tmp_path / "out")
    a, b, mean = (
        mh.read_networks(tmp_path / "out" / name)["cross"]
        for name in ("a_raw", "b_raw", "group")
    )
    assert list(mean.names) == ["x", "y", "z"]
    assert_allclose(matrix(mean), (matrix(a)[1:, 1:] + matrix(b)[2::-1, 2::-1]) / 2)
    with pytest.warns(RuntimeWarning, match="share only 0 channels"):
        table = run([paths[0], write(tmp_path / "c_raw.fif", 2)], tmp_path / "out")
    assert not table.attrs["group"].endswith("group")
    assert list(mh.read_networks(tmp_path / "out/group")["cross"].names) == [
        "x",
        "y",
        "z",
    ]


@pytest.mark.slow
def test_the_command_on_local_cores_with_a_broken_file(serial, tmp_path):
    paths, out, _ = serial
    (tmp_path / "broken.edf").write_text("not a recording")
    command = [
        sys.executable,
        "-m",
        "mne_harmoni",
        "run",
        tmp_path / "broken.edf",
        *paths,
    ]
    options = ["--out", tmp_path / "out", "--fundamental", "8", "12", "--jobs", "2"]
    result = subprocess.run(
        [*command, *options, "--no-report"], capture_output=True, text=True
    )
    assert result.returncode == 1
    assert len(result.stderr.splitlines()) == 1
    assert "broken.edf: MNE cannot read" in result.stderr
    assert_same_results(tmp_path / "out", out)


@pytest.mark.slow
def test_a_local_worker_that_dies_fails_only_its_file(serial, tmp_path, monkeypatch):
    def fatal(job, bars):
        (task,) = job.tasks
        if task.folder.name == "c_raw":
            psutil.Process().kill()
        return [worker.Outcome(task, "failed", ["reached"])]

    monkeypatch.setattr("mne_harmoni.study._tasks.process", fatal)
    with pytest.warns(RuntimeWarning):
        table = run(serial[0], tmp_path, n_jobs=2)
    assert list(table.message.str[:15]) == ["reached"] * 3 + ["Its worker died"]


@pytest.mark.filterwarnings(
    "ignore::ResourceWarning", "ignore::pytest.PytestUnraisableExceptionWarning"
)
@pytest.mark.slow
def test_dask_equals_serial_although_a_worker_is_killed(serial, tmp_path):
    from distributed import Client, LocalCluster

    paths, out, _ = serial
    options = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": None,
    }
    with (
        LocalCluster(
            **options,
            scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
            local_directory=tmp_path,
        ) as cluster,
        Client(cluster) as client,
    ):
        pids, killed = client.run(os.getpid), []

        def kill_one_at_work():
            deadline = time.monotonic() + 120
            while not killed and time.monotonic() < deadline:
                time.sleep(0.1)
                busy = [
                    address for address, tasks in client.processing().items() if tasks
                ]
                if busy and (tmp_path / "out").exists():
                    psutil.Process(pids[busy[0]]).kill()
                    killed.append(busy[0])

        killer = threading.Thread(target=kill_one_at_work)
        killer.start()
        table = run(
            paths, tmp_path / "out", client=cluster.scheduler_address, report=False
        )
        killer.join()
    assert killed
    assert "failed" not in set(table.status)
    assert_same_results(tmp_path / "out", out)


@pytest.mark.usefixtures("quick_reports")
@pytest.mark.slow
def test_bids_paths_are_read_with_their_sidecars(s003_path, tmp_path):
    from mne_bids import BIDSPath, write_raw_bids

    raw = mne.io.read_raw(s003_path)
    raw.info["bads"] = ["Cz.."]
    path = BIDSPath(subject="01", task="rest", root=tmp_path / "bids")
    path = write_raw_bids(raw.set_annotations(None), path, verbose="error")
    table = run([path], tmp_path / "out", sensors=True)
    assert table[["recording", "n_nodes"]].values.tolist() == [
        ["sub-01_task-rest_eeg", 63]
    ]
    assert run(path.root, tmp_path / "plain", sensors=True).n_nodes.tolist() == [63]


def test_names_stay_text_in_a_spreadsheet(tmp_path):
    names = [
        "=A1",
        "+1",
        "-x",
        "@a",
        "\t=1",
        "001",
        "1E5",
        "MARCH1",
        "true",
        "O1",
        'Zoë, "b"',
    ]
    write_csv(pd.DataFrame({"name": names, "t": -1.5}), tmp_path / "a.csv")
    with (tmp_path / "a.csv").open(encoding="utf-8-sig", newline="") as stream:
        rows = list(csv.reader(stream))[1:]
    assert rows == [["'" * (i < 9) + name, "-1.5"] for i, name in enumerate(names)]


def test_bad_settings_fail_once_and_later_formats_are_refused(serial, tmp_path):
    paths, out, _ = serial
    for kwargs in (
        {"fundamental": (12, 8)},
        {"n": 1},
        {"inverse": "none-inv.fif"},
        {"correction": None},
    ):
        with pytest.raises((ValueError, FileNotFoundError), match=next(iter(kwargs))):
            run(paths, tmp_path / "out", **kwargs)
    record = shutil.copytree(out / "c_raw", tmp_path / "copy") / "result.json"
    record.write_text(
        record.read_text().replace('"format_version": 1', '"format_version": 99')
    )
    with pytest.raises(ValueError, match="Update mne-harmoni"):
        mh.read_networks(record.parent)


def test_workers_use_one_thread_and_give_the_others_back(tmp_path, monkeypatch):
    def threads():
        return {p["num_threads"] for p in threadpool_info() if p["user_api"] == "blas"}

    seen, analyse = [], worker.Person
    monkeypatch.setattr(
        worker, "Person", lambda *a, **k: seen.append(threads()) or analyse(*a, **k)
    )
    with threadpool_limits(2, "blas"):
        before = threads()
        run([write(tmp_path / "a_raw.fif")], tmp_path / "out", report=False)
        assert threads() == before
    if not before:
        pytest.skip("This BLAS does not say how many threads it uses")
    assert seen == [{1}]
