"""BIDS folders, against mne-bids and against what the files were written with."""

import json

import mne
import numpy as np
import pytest
from mne_bids import BIDSPath, read_raw_bids, write_raw_bids
from numpy.testing import assert_allclose
from plain import ALPHA, as_raw, shaped

import mne_harmoni as mh
from mne_harmoni.analysis._channels import in_condition
from mne_harmoni.study._inputs import Input, gather

STEM = "sub-01/eeg/sub-01_task-a"
NAMES = ["O1", "O2", "P3", "Pz"]


def eeg(*marks):
    raw = as_raw(1e-5 * shaped(0, seconds=30))
    raw.rename_channels(dict(zip(raw.ch_names, NAMES, strict=True)))
    return raw.set_annotations(mne.Annotations(*marks) if marks else None)


@pytest.fixture
def put(tmp_path):
    (tmp_path / "dataset_description.json").write_text("{}")

    def write(name, content=""):
        (path := tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        if isinstance(content, str):
            path.write_text(content.replace("|", "\t"), encoding="utf-8")
        elif path.suffix == ".fif":
            content.save(path, verbose="error")
        else:
            content.export(path, verbose="error")
        return path

    return write


def opened(path):
    return Input.of(path).open([])


def marks(raw):
    return [
        (
            round(m["onset"] - raw.first_time, 2),
            round(m["duration"], 2),
            m["description"],
        )
        for m in raw.annotations
    ]


@pytest.mark.parametrize(
    "table",
    [
        "onset|duration|trial_type\n5|10|rest\n20|5|BAD_move\n",
        '"Onset"|"duration"| Trial type\r\n5|10|"rest"\r\n \r\n20|5|"BAD_move"',
        "onset|duration|value\n5|10|rest\n20|5|BAD_move\n",
        "onset|duration|trial_type\n5,0|10|rest|\n20|5|BAD_move|\n",
        "onset|duration|trial_type|note\n5|10|rest\n20|5|BAD_move|x\n",
        'onset|duration|trial_type|note\n5|10|rest|"so\n20|5|BAD_move|n/a\n',
    ],
)
@pytest.mark.parametrize("name", [f"{STEM}_eeg.edf", "flat/sub-01_task-a_eeg.edf"])
def test_events_replace_the_markers(put, table, name):
    path = put(name, eeg([5, 20], 0, ["rset", "BAD_move"]))
    put(name.replace("eeg.edf", "events.tsv"), table)
    assert marks(opened(path)) == [(5, 10, "rest"), (20, 5, "BAD_move")]


def test_breaks_and_bad_marks_of_the_file_stay(put):
    raw = eeg([12, 15, 25], [0, 1, 2], ["boundary", "BAD_own", "BAD_ACQ_SKIP"]).crop(10)
    path, notes = put(f"{STEM}_eeg.fif", raw), []
    put(f"{STEM}_events.tsv", "onset|duration|trial_type\n7|3|rest\n")
    assert set(marks(Input(path).open(notes))) == {
        (2, 0, "boundary"),
        (5, 1, "BAD_own"),
        (7, 3, "rest"),
        (15, 2, "BAD_ACQ_SKIP"),
    }
    assert "_events.tsv lacks: 'BAD_own'." in notes[0]


@pytest.mark.parametrize("row", ["2|0|go", "10|0|go", "10|n/a|BAD_move", "10|8|BAD_x"])
@pytest.mark.parametrize("suffix", [".fif", ".edf", ".vhdr"])
def test_time_that_only_the_file_marks_as_bad_is_not_measured(put, row, suffix):
    raw = eeg([10], [8], ["BAD_move"])
    path = put(f"{STEM}_eeg{suffix}", raw)
    put(f"{STEM}_events.tsv", f"onset|duration|trial_type\n{row}\n")
    found, right = (mh.mn_connectivity(inst, ALPHA) for inst in (opened(path), raw))
    assert found.attrs["duration"] == pytest.approx(22, abs=0.01)
    assert_allclose(found.get_data(), right.get_data(), atol=1e-3)


def test_only_the_status_good_restores_a_channel(put):
    raw = eeg()
    raw.info["bads"] = ["O1", "O2"]
    path = put(f"{STEM}_eeg.fif", raw)
    rows = "O1|EEG|good\nO2|EEG|n/a\nP3|EEG|bad\nPz|EEG|good\n"
    put(f"{STEM}_channels.tsv", "name|type|status\n" + rows)
    assert sorted(opened(path).info["bads"]) == ["O2", "P3"]


def test_a_trial_type_with_several_values_is_one_condition(put):
    path = put(f"{STEM}_eeg.edf", eeg())
    put(f"{STEM}_events.tsv", "onset|duration|trial_type|value\n0|8|a|1\n20|7|a|2\n")
    cross = mh.mn_connectivity(in_condition([opened(path)], "a", []), ALPHA)
    assert cross.attrs["duration"] == pytest.approx(15)


def test_another_recordings_events_are_not_taken(put):
    path = put(f"{STEM}_eeg.edf", eeg())
    put(f"{STEM}_run-2_events.tsv", "onset|duration|trial_type\n5|10|BAD_move\n")
    with pytest.warns(RuntimeWarning, match="Not used.*run-2_events"):
        assert not marks(opened(path))


@pytest.mark.parametrize(
    "names", ["O1 O2 P3 PZ", "Pz P3 O2 O1", "O1 pz", "O1 O2 P3 Pz"]
)
def test_bad_channels_are_matched_by_name(put, names):
    path = put(f"{STEM}_eeg.edf", eeg())
    rows = [
        f"{n}|{'EOG' if n == 'O1' else 'EEG'}|{'bad' if n.lower() == 'pz' else 'good'}"
        for n in names.split()
    ]
    put(f"{STEM}_channels.tsv", "\n".join(["name|type|status", *rows]))
    raw = opened(path)
    assert (raw.ch_names, raw.info["bads"]) == (NAMES, ["Pz"])
    assert raw.get_channel_types() == ["eog", "eeg", "eeg", "eeg"]


def test_a_table_that_r_has_quoted_keeps_its_bad_channels(put):
    path = put(f"{STEM}_eeg.edf", eeg())
    rows = [f'"{n}"|"EEG"|"{"bad" if n == "Pz" else "good"}"' for n in NAMES]
    put(f"{STEM}_channels.tsv", "\n".join(['"name"|"type"|"status"', *rows]))
    assert opened(path).info["bads"] == ["Pz"]


def test_broken_sidecars_are_named(put):
    path = put(f"{STEM}_eeg.edf", eeg())
    put(f"{STEM}_channels.tsv", "name|type|status\nO1|EEG|good\nPOz|EEG|bad\n")
    with pytest.raises(ValueError, match="lists 'POz', but the file has 'O2'"):
        opened(path)
    put(f"{STEM}_channels.tsv", "name|type|status\nO1|EEG|good\nEye|EOG|good\n")
    with pytest.raises(ValueError, match="lists 'Eye', but the file has 'O2'"):
        opened(path)
    put(f"{STEM}_channels.tsv", "name|status\nO1|bad\n")
    assert opened(path).info["bads"] == ["O1"]
    put(f"{STEM}_events.tsv", "onset|trial_type\n5|BAD_move\n")
    with pytest.raises(ValueError, match="'duration'"):
        opened(path)


@pytest.mark.parametrize(
    "spaces", [["CapTrak"], ["EEGLAB"], ["EEGLAB", "CapTrak"], ["Other", "EEGLAB"]]
)
def test_electrodes_take_the_system_of_their_own_space(put, spaces):
    path = put(f"{STEM}_eeg.edf", eeg())
    places = np.random.default_rng(0).uniform(-0.08, 0.08, (4, 3))
    for space in spaces:
        own = places if space == "CapTrak" else places[:, [1, 0, 2]] * [1, -1, 1]
        own = 1000 * (own[::-1] if space == "Other" else own)
        rows = ["|".join([n, *map(str, p)]) for n, p in zip(NAMES, own, strict=True)]
        stem = f"sub-01/eeg/sub-01_space-{space}"
        put(f"{stem}_electrodes.tsv", "\n".join(["name|x|y|z", *rows]))
        system = {"EEGCoordinateSystem": space, "EEGCoordinateUnits": "mm"}
        put(f"{stem}_coordsystem.json", json.dumps(system))
    found = [channel["loc"][:3] for channel in opened(path).info["chs"]]
    assert_allclose(found, places, atol=1e-6)


@pytest.mark.parametrize("own, other", [("Other", "Other"), ("EEGLAB", "CapTrak")])
def test_positions_in_an_unknown_frame_are_not_used(put, own, other, recwarn):
    path, notes = put(f"{STEM}_eeg.edf", eeg()), []
    put(f"sub-01/eeg/sub-01_space-{own}_electrodes.tsv", "name|x|y|z\nO1|.1|.1|.1\n")
    system = {"EEGCoordinateSystem": other, "EEGCoordinateUnits": "m"}
    put(f"sub-01/eeg/sub-01_space-{other}_coordsystem.json", json.dumps(system))
    assert np.isnan(Input(path).open(notes).info["chs"][0]["loc"][:3]).all()
    assert "not used" in " ".join([*notes, *(str(w.message) for w in recwarn)]).lower()


def test_every_recording_is_found_or_named(put, tmp_path):
    wanted = [
        "ds/sub-01/eeg/sub-01_task-noise_eeg.vhdr",
        "ds/sub-01/meg/sub-01_task-noisewords_meg.fif",
        "ds/sub-03/ieeg/sub-03_task-a_ieeg.nwb",
        "ds/sub-05/eeg/sub-05_task-a_eeg.fdt",
    ]
    beside = [
        "ds/sub-01/eeg/sub-01_task-noise_eeg.eeg",
        "ds/sub-01/eeg/sub-01_task-noise_eeg.json",
        "ds/sub-01/meg/sub-01_task-noise_meg.fif",
        "ds/sub-01/meg/sub-01_acq-crosstalk_meg.fif",
        "ds/derivatives/x/sub-01/eeg/sub-01_task-a_eeg.fif",
        "ds/sub-04/meg/sub-04_task-a_meg/c,rfDC",
        "ds/sub-06/eeg/rest.edf",
        "store/eeg/sub-02_task-a_eeg.edf",
    ]
    for name in wanted + beside:
        put(name)
    (tmp_path / "ds/sub-02").symlink_to(tmp_path / "store")
    (tmp_path / "store/loop").symlink_to(tmp_path / "ds")
    (tmp_path / "ds/sub-07").symlink_to(tmp_path / "unmounted")
    wanted += ["ds/sub-02/eeg/sub-02_task-a_eeg.edf", "ds/sub-04/meg/sub-04_task-a_meg"]
    with (
        mne.utils.catch_logging(verbose="info") as log,
        pytest.warns(RuntimeWarning) as said,
    ):
        found = gather(tmp_path / "ds")
    assert [one.path for one in found] == sorted(tmp_path / name for name in wanted)
    assert "sub-06/eeg/rest.edf" in str(said[0].message)
    assert "in 'sub-06', 'sub-07'" in str(said[1].message)
    for name in ("derivatives", "task-noise_meg", "crosstalk"):
        assert name in log.getvalue(close=False)


def test_bids_paths_open_as_in_mne_bids(put, tmp_path):
    raw = eeg([5.004, 20], [0, 5], ["rest", "BAD_move"])
    raw.info["bads"] = ["P3"]
    vague = BIDSPath(subject="01", session="x", task="a", root=tmp_path / "ds")
    options = {"allow_preload": True, "format": "BrainVision", "verbose": "error"}
    written = write_raw_bids(raw, vague.copy().update(datatype="eeg"), **options)
    derived = written.copy().update(
        root=tmp_path / "ds/derivatives/x",
        processing="clean",
        suffix="raw",
        extension=".fif",
        check=False,
    )
    put(derived.fpath, raw)
    for given in (vague, written, derived):
        ours, theirs = opened(given), read_raw_bids(given.copy(), verbose="error")
        assert marks(ours) == marks(theirs) == marks(raw)
        assert ours.info["bads"] == ["P3"]
    assert gather(vague) == gather(vague.root)
    put(written.fpath.with_suffix(".edf"))
    with pytest.raises(ValueError, match="fits several files"):
        gather(vague)


@pytest.mark.parametrize("stem", [STEM, "flat/sub-01_task-a"])
def test_a_row_of_epochs_is_read_as_epochs(put, stem):
    path = put(f"{stem}_eeg.edf", eeg())
    put(f"{stem}_eeg.json", json.dumps({"RecordingType": "epoched", "EpochLength": 2}))
    assert opened(path).get_data().shape == (15, 4, 512)


@pytest.mark.parametrize("n_times", [512, 513])
def test_epochs_end_where_the_file_says_and_bad_ones_go(put, n_times):
    raw = eeg().crop(0, (10 * n_times - 1) / 256)
    path, notes = put(f"{STEM}_eeg.vhdr", raw), []
    put(f"{STEM}_eeg.json", json.dumps({"RecordingType": "epoched", "EpochLength": 2}))
    rows = [f"{2.004 * i + 0.7}|0|{'ab'[i % 2]}" for i in range(10)]
    rows += ["1.2|0|press", "6.5|0|BAD_blink", "10.1|3|BAD_move"]
    put(f"{STEM}_events.tsv", "\n".join(["onset|duration|trial_type", *rows]))
    epochs = Input.of(path).open(notes)
    whole = raw.get_data().reshape(4, 10, n_times).swapaxes(0, 1)
    np.testing.assert_allclose(
        epochs.get_data(), whole[[0, 1, 2, 4, 7, 8, 9]], atol=1e-10
    )
    assert [len(epochs[name]) for name in ("a", "b", "press")] == [4, 3, 1]
    assert "Left out 3 of 10 epochs as marked 'BAD_blink', 'BAD_move'." in notes


def test_a_channel_without_a_type_keeps_the_files(put):
    path = put(f"{STEM}_eeg.edf", eeg())
    rows = "O1|n/a|uV\nO2|EOG|uV\nP3|EEG|uV\nPz|n/a|uV\n"
    put(f"{STEM}_channels.tsv", "name|type|units\n" + rows)
    assert opened(path).get_channel_types() == ["eeg", "eog", "eeg", "eeg"]


@pytest.mark.parametrize("name", ["a_raw.fif", "a_raw.fif.gz", "a-epo.fif"])
@pytest.mark.parametrize("share", [0.001, 0.6])
@pytest.mark.filterwarnings("ignore:Invalid tag", "ignore::ResourceWarning")
def test_a_cut_fif_says_so(tmp_path, name, share):
    inst = mne.make_fixed_length_epochs(eeg(), 2) if "epo" in name else eeg()
    inst.save(path := tmp_path / name)
    path.write_bytes(path.read_bytes()[: int(share * path.stat().st_size)])
    with pytest.raises(ValueError, match="cut short"):
        opened(path)


@pytest.mark.parametrize("sign", ["markers", "MULTIPLEXED", "VECTORIZED"])
@pytest.mark.filterwarnings("ignore:Omitted 1 annotation")
def test_a_cut_brainvision_file_is_refused(put, sign):
    raw = eeg([5, 25], 0, ["x", "y"]) if sign == "markers" else eeg()
    path = put("a.vhdr", raw)
    data = path.with_suffix(".eeg")
    if sign != "markers":
        lines = f"DataOrientation={sign}\nDataPoints={raw.n_times}".encode()
        path.write_bytes(
            path.read_bytes().replace(b"DataOrientation=MULTIPLEXED", lines)
        )
    if sign == "VECTORIZED":
        np.fromfile(data, "<f4").reshape(-1, 4).T.tofile(data)
    assert_allclose(opened(path).get_data(), raw.get_data(), atol=1e-10)
    data.write_bytes(data.read_bytes()[: data.stat().st_size // 2])
    with pytest.raises(ValueError, match="cut short.*Copy it again"):
        opened(path)


@pytest.mark.parametrize("naming", ["neuromag", "bids"])
def test_a_later_part_of_a_split_file_is_refused(tmp_path, naming):
    raw = as_raw(1e-5 * shaped(0, seconds=200))
    first, second, *_ = parts = raw.save(
        tmp_path / "a_eeg.fif", split_size="1.5MB", split_naming=naming
    )
    [whole] = gather(parts)
    assert_allclose(whole.open([]).get_data(), raw.get_data(), atol=1e-10)
    with pytest.raises(ValueError, match=f"later part.*Give {first.name}"):
        opened(second)
    if naming == "bids":
        first.unlink()
        with pytest.raises(ValueError, match="later part"):
            opened(second)


def test_epochs_of_unknown_length_are_not_taken_for_one_piece(put):
    path = put(f"{STEM}_eeg.edf", eeg())
    put(f"{STEM}_eeg.json", '{"RecordingType": "epoched"}')
    with pytest.raises(ValueError, match="Give it an EpochLength"):
        opened(path)
    put(f"{STEM}_events.tsv", "onset|duration|trial_type\n15|0|boundary\n")
    assert marks(opened(path)) == [(15, 0, "boundary")]
    put(f"{STEM}_eeg.json", '{"RecordingType": "epoched",}')
    with pytest.raises(ValueError, match="eeg.json is no JSON"):
        opened(path)


def test_the_cells_of_a_long_row_are_not_shifted(put):
    path = put(f"{STEM}_eeg.edf", eeg())
    put(f"{STEM}_events.tsv", "onset|duration|trial_type\n1|20|5|BAD_move\n")
    with pytest.raises(ValueError, match="more cells than its header"):
        opened(path)


def test_a_bti_folder_is_opened_as_mne_bids_opens_it(put, monkeypatch):
    calls = []

    def read(pdf_fname, config_fname, head_shape_fname, **options):
        calls.append((pdf_fname, config_fname, head_shape_fname))
        return eeg()

    monkeypatch.setattr(mne.io, "read_raw_bti", read)
    folder = put("sub-01/meg/sub-01_task-a_meg/c,rfDC").parent
    config = put(folder / "config")
    put("sub-01/meg/sub-01_task-a_channels.tsv", "name|type|status\nO1|EEG|bad\n")
    assert opened(folder).info["bads"] == ["O1"]
    assert calls == [(folder / "c,rfDC", config, None)]
    put(folder / "e,rfDC")
    with pytest.raises(ValueError, match="one file of data"):
        opened(folder)


def test_data_with_active_shielding_are_refused(put):
    raw = eeg()
    raw.info = mne.Info(raw.info, maxshield=True)
    with pytest.raises(ValueError, match="maxwell_filter"):
        opened(put("sub-01/meg/sub-01_task-a_meg.fif", raw))


def test_intracranial_contacts_get_their_distances(tmp_path):
    stem = tmp_path / "sub-1_task-a_ieeg"
    info = mne.create_info(["G1", "G9"], 100, "ecog")
    mne.io.RawArray(np.ones((2, 100)), info).save(stem.with_suffix(".fif"))
    table = "name\tx\ty\tz\nG1\t30\t0\t10\nG9\t30\t10\t10\n"
    (tmp_path / "sub-1_space-ACPC_electrodes.tsv").write_text(table)
    system = '{"iEEGCoordinateSystem": "ACPC", "iEEGCoordinateUnits": "mm"}'
    (tmp_path / "sub-1_space-ACPC_coordsystem.json").write_text(system)
    first, second = Input(stem.with_suffix(".fif")).open([]).info["chs"]
    assert np.linalg.norm(first["loc"][:3] - second["loc"][:3]) == pytest.approx(0.01)
