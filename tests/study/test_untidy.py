"""The command on files as labs have them. Reports are left out, for speed."""

import json
import shutil
from pathlib import Path

import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose
from plain import ALPHA, as_raw, matrix, shaped

import mne_harmoni as mh
from mne_harmoni.analysis import _saving as saving
from mne_harmoni.analysis._report import draw_recording


@pytest.fixture(autouse=True)
def _no_report(monkeypatch):
    monkeypatch.setattr(saving, "draw_recording", lambda *args: None)


@pytest.fixture
def run(tmp_path):
    def call(given, name="a", **options):
        if isinstance(given, mne.io.BaseRaw):
            given.save(path := tmp_path / f"{name}_raw.fif", fmt="double")
            given = path
        table = mh.run_cohort(
            given, tmp_path / name, **{"fundamental": ALPHA, "n_jobs": 1} | options
        )
        folder = tmp_path / name / table.recording[0]
        record = json.loads((folder / "result.json").read_text())
        return mh.read_networks(folder)["cross"], " ".join(
            record["notes"] + record["warnings"]
        )

    return call


def signals(n=4, seed=0, seconds=30):
    return 1e-5 * shaped(seed, n, seconds)


def test_screening_and_its_flag(run):
    data = signals()
    right, _ = run(as_raw(data))
    data[:, 3000] += 2e-2
    found, said = run(as_raw(data), "b")
    assert "spike: 1" in said
    assert_allclose(matrix(found), matrix(right), atol=0.02)
    with pytest.raises(RuntimeWarning, match="Spikes hold most.*few samples carry"):
        run(as_raw(data), "c", screen=False)


def test_one_kind_of_channel_unless_picked(run, tmp_path):
    raw = as_raw(signals(7), types=["eeg"] * 3 + ["mag"] * 4)
    found, said = run(raw)
    assert list(found.names) == ["ch3", "ch4", "ch5", "ch6"]
    assert "not the 3 EEG channels" in said
    assert list(run(raw, "b", picks="eeg", exclude="ch1")[0].names) == ["ch0", "ch2"]
    with pytest.warns(RuntimeWarning, match="no channel or type 'ecog'"):
        mh.run_cohort(tmp_path / "a_raw.fif", tmp_path / "out", picks="ecog")


def test_bipolar_channels_keep_their_reference(run):
    raw = as_raw(signals(8))
    raw.rename_channels({f"ch{i}": f"LA{i + 1}-LA{i + 2}" for i in range(8)})
    assert_allclose(
        matrix(run(raw)[0]), matrix(mh.mn_connectivity(raw, ALPHA)), atol=1e-5
    )


def test_epochs_and_split_files(run, tmp_path):
    epochs = mne.make_fixed_length_epochs(as_raw(signals()), 3, preload=True)
    epochs.save(tmp_path / "x-epo.fif")
    expected = matrix(mh.mn_connectivity(epochs, ALPHA))
    assert_allclose(matrix(run(tmp_path / "x-epo.fif")[0]), expected, atol=1e-4)
    parts = as_raw(signals(seconds=200)).save(
        tmp_path / "s_raw.fif", split_size="1.5MB"
    )
    assert len(parts) > 1
    table = mh.run_cohort(parts, tmp_path / "split", n_jobs=1)
    assert table.duration.tolist() == [200]


@pytest.mark.slow
def test_bids_inheritance_derivatives_and_siblings(tmp_path):
    def add(name, seed):
        (path := tmp_path / "study" / name).parent.mkdir(parents=True, exist_ok=True)
        as_raw(signals(seed=seed)).save(path)
        return path

    def run(root):
        return mh.run_cohort(
            root, tmp_path / f"out-{root.name}", fundamental=ALPHA, n_jobs=1
        )

    first, root = add("sub-01/eeg/sub-01_task-rest_eeg.fif", 0), tmp_path / "study"
    add("derivatives/clean/sub-01/eeg/sub-01_task-rest_desc-clean_eeg.fif", 1)
    for folder in (root, root / "derivatives/clean"):
        (folder / "dataset_description.json").write_text("{}")
    (root / "task-rest_channels.tsv").write_bytes(
        "name\ttype\tunits\tstatus\nch0\tEEG\tµV\tbad\nch1\tRESP\tV\tgood\n".encode(
            "cp1252"
        )
    )
    first.with_name("sub-01_task-rest_events.tsv").write_text(
        "onset\tduration\ttrial_type\n5\t10\tBAD_move\n"
    )
    assert run(root)[["n_nodes", "duration"]].values.tolist() == [[2, 20]]
    assert run(root / "derivatives/clean").n_nodes.tolist() == [4]
    second = add("sub-01/eeg/sub-01_task-other_eeg.fif", 2)
    second.with_name("sub-01_task-other_channels.tsv").write_text(
        "name\ttype\tstatus\nch0\tEEG\tgood\n"
    )
    alone = mh.run_cohort(first, tmp_path / "out-study", fundamental=ALPHA)
    assert alone.status.tolist() == ["skipped"]
    assert run(root).status.tolist() == ["done", "done"]  # they now share a model


@pytest.mark.parametrize(
    "name, advice",
    [("a.eeg", "Give a.vhdr"), ("a.xyz", "such as .fif"), ("folder", "Give its files")],
)
def test_advice(tmp_path, name, advice):
    path = tmp_path / name
    path.mkdir() if name == "folder" else path.write_bytes(bytes(100))
    with pytest.warns(RuntimeWarning, match=advice):
        mh.run_cohort(path, tmp_path / "out")


def write_edf(path, rows):
    """Write (name, rate, filter, microvolts) in records of 1 s."""
    n, seconds = len(rows), len(rows[0][3]) // rows[0][1]
    names, rates, filters, data = zip(*rows, strict=True)
    head = f"{0:<8}{'':160}01.01.2000.00.00{256 * (n + 1):<52}{seconds:<8}{1:<8}{n:<4}"
    same = ("", 80), ("uV", 8), (-3276.7, 8), (3276.7, 8), (-32767, 8), (32767, 8)
    columns = [
        (names, 16),
        *(([v] * n, w) for v, w in same),
        (filters, 80),
        (rates, 8),
        ([""] * n, 32),
    ]
    head += "".join(
        f"{value:<{width}}" for values, width in columns for value in values
    )
    body = np.hstack([np.round(10 * row).reshape(seconds, -1) for row in data])
    path.write_bytes(head.encode() + body.astype("<i2").tobytes())
    return path


@pytest.mark.filterwarnings("ignore:Channels contain different")
def test_another_channels_rate_and_filter_do_not_matter(run, tmp_path):
    rows = [
        (f"ch{i}", 256, "HP:0.3Hz LP:100Hz", 1e6 * row + 300)
        for i, row in enumerate(signals(seconds=200))
    ]
    emg = (
        "EMG",
        1024,
        "HP:10Hz LP:15Hz",
        np.random.default_rng(0).standard_normal(204800),
    )
    right = matrix(run(write_edf(tmp_path / "a.edf", rows))[0])
    mixed = write_edf(tmp_path / "b.edf", [*rows, emg])
    assert_allclose(matrix(run(mixed, "b")[0]), right, atol=0.003)
    unloaded = mne.io.read_raw(mixed, verbose="error").drop_channels("EMG")
    assert_allclose(matrix(mh.mn_connectivity(unloaded, ALPHA)), right, atol=0.003)


def test_a_missing_filter_moves_nothing():
    raw = as_raw(signals(seconds=60)).filter(4, 26)
    one, other = (
        mh.harmonic_networks(r, correction="strict")
        for r in (raw, as_raw(raw.get_data()))
    )
    assert_allclose(matrix(one["cross_corrected"]), matrix(other["cross_corrected"]))


def test_pauses_and_shifted_epochs():
    data = signals()
    data[:, 2560:] += 1e-2
    pause, edge = (
        as_raw(data).set_annotations(mne.Annotations(10, length, text))
        for length, text in ((1 / 256, "New Segment/"), (0, "EDGE"))
    )
    assert_allclose(*(matrix(mh.mn_connectivity(raw, ALPHA)) for raw in (pause, edge)))
    edge.set_annotations(mne.Annotations(9.8, 0.4, "BAD"))
    epochs = mne.make_fixed_length_epochs(
        edge, 3, reject_by_annotation=False, preload=True
    )
    moved = epochs.copy().shift_time(-1.0)
    assert_allclose(*(matrix(mh.mn_connectivity(e, ALPHA)) for e in (epochs, moved)))


def test_a_failing_figure_costs_nothing(run, tmp_path, monkeypatch):
    monkeypatch.setattr(saving, "draw_recording", draw_recording)
    raw = as_raw(1e-8 * signals(8), types="mag")
    for i, channel in enumerate(raw.info["chs"]):  # two axes at each place
        channel["loc"][:3] = 0.05 * np.cos(i // 2), 0.05 * np.sin(i // 2), 0.08
    assert run(raw)[0].n_nodes == 8
    page = (tmp_path / "a/a_raw/report.html").read_text()
    assert "This figure cannot be drawn" in page
    assert "Cross-frequency network" in page


@pytest.mark.slow
def test_meg_from_file_to_labels(data_dir, tmp_path, schaefer, forward, run):
    info = mne.io.read_info(
        data_dir / "meg/sample_audvis_trunc_raw_sss.fif", verbose="error"
    )
    info = mne.pick_info(info, mne.pick_types(info, meg=True, exclude=()))
    sphere = mne.make_sphere_model((0, 0, 0.04), None)
    src = mne.setup_source_space(
        "fsaverage5",
        "ico3",
        subjects_dir=mh.datasets.template_subjects_dir(),
        add_dist=False,
        verbose="error",
    )
    meg = mne.make_forward_solution(info, forward["mri_head_t"], src, sphere)
    labels = mh.datasets.read_annotation(schaefer, meg["src"])
    sim = mh.simulation.simulate_head(
        meg, labels, info=info, sfreq=128, n_noise=300, random_state=0
    )
    inverse = mne.minimum_norm.make_inverse_operator(
        sim.raw.info, meg, mne.make_ad_hoc_cov(sim.raw.info), verbose="error"
    )
    mne.minimum_norm.write_inverse_operator(tmp_path / "sub-07-inv.fif", inverse)
    found, _ = run(
        sim.raw, "sub-07", inverse=tmp_path / "{subject}-inv.fif", labels=schaefer
    )
    local = dict(zip(found.names, np.diag(matrix(found)), strict=True))
    assert (
        max(local[source.node] for source in sim.sources[:2])
        > 0.4
        > np.median([*local.values()])
    )
    with pytest.warns(RuntimeWarning, match="08-inv.fif does not exist"):
        mh.run_cohort(
            shutil.copy(tmp_path / "sub-07_raw.fif", tmp_path / "sub-08_raw.fif"),
            tmp_path / "out",
            inverse=tmp_path / "{subject}-inv.fif",
        )


@pytest.mark.parametrize(
    "name, n_nodes",
    [
        ("multiple_annotation_chans.bdf", 10),
        ("hypyp_ec1.edf", 31),
        ("hypyp-epo.fif", 31),
    ],
)
@pytest.mark.slow
def test_public_files(data_dir, run, name, n_nodes):
    found, _ = run(data_dir / "untidy" / name, sensors=True)
    assert found.n_nodes == n_nodes
    assert not {"acc1", "EMG", "Trigger"} & set(found.names)


def test_folders_of_the_release_stay_until_overwritten(tmp_path):
    out = shutil.copytree(
        Path(__file__).parents[1] / "release/saved/0.1.0", tmp_path / "out"
    )
    paths = [tmp_path / f"{name}_raw.fif" for name in "ab"]
    for seed, path in enumerate(paths):
        as_raw(shaped(seed, seconds=20)).save(path)
        file = out / path.stem / "result.json"
        file.write_text(
            json.dumps(json.loads(file.read_text()) | {"source": str(path)})
        )
    before = {path: path.read_bytes() for path in out.rglob("*.*")}
    with mne.utils.catch_logging(verbose="info") as log:
        table = mh.run_cohort(
            paths, out, fundamental=ALPHA, correction="harmoni", n_jobs=1
        )
    assert log.getvalue().count("An older version (0.1.0)") == 3
    assert set(table.status) == {"skipped"}
    assert {path: path.read_bytes() for path in out.rglob("*.*")} == before
    with pytest.warns(RuntimeWarning, match="summary-edited"):  # it lost its paths
        table = mh.run_cohort(paths, out, fundamental=ALPHA, n_jobs=1, overwrite=True)
    assert set(table.status) == {"done"}
