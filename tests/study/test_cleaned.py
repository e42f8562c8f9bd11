"""The cleaned recordings that a study writes."""

import json

import mne
import numpy as np
import plain
import pytest
from mne_bids import BIDSPath, read_raw_bids
from numpy.testing import assert_allclose, assert_array_equal

import mne_harmoni as mh

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("quick_reports")]
SFREQ, NAMES = (
    100.0,
    ["Fz.", "C3..", "Cz..", "C4..", "Pz..", "O1..", "O2..", "T3", "T4"],
)


def recording(seed, harmonic=0.5, kind="eeg", seconds=60):
    """Return a rhythm in nine channels, a trigger and an EOG, from sample 250 on."""
    rng, count = np.random.default_rng(seed), round(seconds * SFREQ)
    x, field = plain.rhythm(rng, count, (9, 11), SFREQ), np.linspace(-3, 3, 9)
    waves = np.outer(field, (x + harmonic * plain.warp(x, 2)).real)
    unit = 1e-13 if kind == "mag" else 1e-5
    data = unit * (waves + plain.pink(rng, (9, count)))
    trigger, eye = np.arange(count) % 500 == 100, 1e-5 * plain.pink(rng, count)
    info = mne.create_info(["STI", *NAMES, "EOG"], SFREQ, ["stim", *[kind] * 9, "eog"])
    raw = mne.io.RawArray(np.vstack([trigger, data, eye]), info, first_samp=250)
    return raw.set_annotations(mne.Annotations([5, 30], [20, 25], ["rest", "task"]))


def run(paths, out, **options):
    usual = {"cleaned": ["fif", "bids"], "n_jobs": 1, "report": False, "screen": False}
    return mh.run_cohort(paths, out, **usual | options)


def beta(data):
    return np.mean(np.abs(plain.analytic(data, (16, 24), SFREQ)) ** 2)


@pytest.mark.parametrize("kind", ["eeg", "mag", "seeg"])
def test_both_forms_hold_the_recording_without_its_harmonic(tmp_path, kind):
    raw, pure = recording(0, kind=kind), recording(0, 0, kind)
    if kind == "seeg":
        places = {name: (0.01 * k, 0.02, 0.03) for k, name in enumerate(NAMES)}
        raw.set_montage(mne.channels.make_dig_montage(places, coord_frame="head"))
    raw.save(file := tmp_path / "sub-01_ses-2_task-rest_raw.fif")
    done = run([file], tmp_path, conditions=["rest", "task"])
    assert not done.message.any(), done.message.tolist()
    stem = tmp_path / "cleaned/sub-01_ses-2_task-rest_desc-harmoni"
    clean = mne.io.read_raw(f"{stem}_raw.fif", preload=True)
    assert clean.ch_names == raw.ch_names
    assert (clean.get_montage() is None) == (kind != "seeg")
    assert_array_equal(mne.find_events(clean), mne.find_events(raw))
    assert_allclose(clean.get_data("eog"), raw.get_data("eog"), 1e-6)
    if kind == "eeg":
        raw, pure = raw.set_eeg_reference(), pure.set_eeg_reference()
    data, true = (one.get_data(NAMES) for one in (clean, pure))
    assert beta(data - true) < 0.2 * beta(raw.get_data(NAMES) - true)
    model = mh.read_harmonic_sources(f"{stem}_sources.h5")
    assert_allclose(model.apply(raw).get_data(NAMES), data, atol=1e-3 * data.std())

    datatype = {"mag": "meg", "seeg": "ieeg"}.get(kind, kind)
    root = tmp_path / "derivatives/mne-harmoni"
    address = BIDSPath(
        "01", "2", "rest", description="harmoni", datatype=datatype, root=root
    )
    read = read_raw_bids(address, verbose="error")
    assert_allclose(read.get_data(NAMES), data, atol=1e-5 * data.std())
    assert_allclose(read.annotations.onset - read.first_time, [5, 30])
    assert read.get_channel_types() == raw.get_channel_types()
    assert next(address.directory.glob("*_sources.h5")).is_file()
    described = json.loads((root / "dataset_description.json").read_text())
    assert described["DatasetType"] == "derivative"


def test_copies_are_added_later_kept_and_never_replaced_unasked(tmp_path):
    paths = [tmp_path / "anna rest_raw.fif", tmp_path / "bob-epo.fif"]
    recording(0).save(paths[0])
    mne.make_fixed_length_epochs(recording(1), 4, preload=True).save(paths[1])
    run(paths, out := tmp_path / "out", cleaned=())
    done = run(paths, out, n_jobs=2)
    assert set(done.status) == {"skipped"}
    assert not done.message.any(), done.message.tolist()
    epochs = mne.read_epochs(out / "cleaned/bob_desc-harmoni_epo.fif")
    assert epochs.get_data().shape == (15, 11, 400)
    people = (out / "derivatives/mne-harmoni/participants.tsv").read_text().split()
    assert people == ["participant_id", "sub-annarest", "sub-bob"]
    file = out / "cleaned/anna rest_desc-harmoni_raw.fif"
    written = file.stat().st_mtime_ns
    run(paths, out)
    assert file.stat().st_mtime_ns == written
    (out / "anna rest_raw/result.json").parent.rename(tmp_path / "aside")
    with pytest.warns(RuntimeWarning, match="of other data or settings"):
        run(paths[:1], out, fundamental=(8, 12))
    assert file.stat().st_mtime_ns == written
    run(paths[:1], out, fundamental=(8, 12), overwrite=True)
    model = mh.read_harmonic_sources(str(file).replace("raw.fif", "sources.h5"))
    assert model.bands_[1] == (8, 12)


def test_names_that_fif_cannot_hold_are_named_and_reach_bids(tmp_path):
    raw = (
        recording(0, seconds=56).rename_channels({"EOG": "EOG ö"}).drop_channels("STI")
    )
    raw.export(file := tmp_path / "Jürgen.vhdr", verbose="error")
    with pytest.warns(RuntimeWarning, match="only ASCII names, and not 'EOG ö'"):
        run([file], tmp_path)
    (written,) = tmp_path.glob("derivatives/*/sub-Jurgen/eeg/*.vhdr")
    assert mne.io.read_raw(written).ch_names == raw.ch_names


def test_two_files_of_one_bids_name_are_refused(tmp_path):
    paths = [tmp_path / site / "rest_raw.fif" for site in "ab"]
    with pytest.raises(ValueError, match="would get one BIDS name"):
        run(paths, tmp_path / "out")
