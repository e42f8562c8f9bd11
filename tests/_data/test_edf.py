"""Pauses in EDF+D and BDF+D, against the records that annotations were put into."""

import mne
import numpy as np
import pytest
from plain import ALPHA

import mne_harmoni as mh
from mne_harmoni._data.recording import Recording
from mne_harmoni.study._inputs import Input

SFREQ, RECORDS = 100, 40
#: Pauses of 30 and 7.5 s follow 10 and 25 s of data.
CLOCK = [0.25 + k + 30 * (k >= 10) + 7.5 * (k >= 25) for k in range(RECORDS)]
#: Each record's annotation, with its duration by the clock.
WRITTEN = {3: (1, "early"), 8: (34, "across"), 12: (2, "BAD_move"), 38: (0, "läte")}
TRUE = {(3.5, 1, "early"), (8.5, 4, "across"), (12.5, 2, "BAD_move"), (38.5, 0, "läte")}
BREAKS = {(t, 0, text) for t in (10, 25) for text in ("EDGE pause", "BAD boundary")}

pytestmark = pytest.mark.filterwarnings("ignore:(Omitted|Limited) . annotation")


def write(path, clock=CLOCK):
    kind = path.suffix[1:].upper()
    width = 3 if kind == "BDF" else 2
    columns = [
        (16, "O1", "O2", f"{kind} Annotations"),
        (80, "", "", ""),
        (8, "uV", "uV", ""),
        *[(8, limit, limit, limit) for limit in (-3000, 3000) * 2],
        (80, "", "", ""),
        (8, SFREQ, SFREQ, 30),
        (32, "", "", ""),
    ]
    head = f"{'':160}01.01.2010.00.00{1024:<8}{kind + '+D':44}{RECORDS:<8}{1:<8}{3:<4}"
    head += "".join(f"{v:<{size}}" for size, *values in columns for v in values)
    body = (b"\xffBIOSEMI" if kind == "BDF" else b"0       ") + head.encode()
    data = np.random.default_rng(0).integers(-900, 900, (RECORDS, 2 * SFREQ, 1), "<i4")
    for k, time in enumerate(clock):
        text = f"+{time}\x14\x14\0"
        if k in WRITTEN:
            text += "+{}\x15{}\x14{}\x14\0".format(time + 0.5, *WRITTEN[k])
        body += data[k].view("u1")[:, :width].tobytes()
        body += text.encode().ljust(30 * width, b"\0")
    path.write_bytes(body)
    return path


def marks(raw):
    own = raw.annotations
    rounded = own.onset.round(3), own.duration.round(3)
    return set(zip(*rounded, own.description, strict=True))


@pytest.mark.parametrize("name", ["a.edf", "a.bdf"])
def test_annotations_go_to_their_own_samples(tmp_path, name):
    raw = mne.io.read_raw(path := write(tmp_path / name))
    raw.annotations.append(20, 1, "mine")
    mended = mh.mark_pauses(raw)
    assert marks(mended) == TRUE | BREAKS | {(20, 1, "mine")}
    assert marks(mh.mark_pauses(mended)) == marks(mended) != marks(raw)
    assert marks(Input(path).open([])) == TRUE | BREAKS
    spans = [(span.start, span.stop) for span in Recording.open(mended).spans]
    assert spans == [(0, 1000), (1000, 1250), (1450, 2500), (2500, 4000)]


def test_a_raw_with_unmarked_pauses_is_refused(tmp_path):
    raw = mne.io.read_raw(write(tmp_path / "a.edf"), preload=True)
    for one in (raw, raw.copy().resample(80), raw.copy().crop(13, 20)):
        with pytest.raises(ValueError, match="has pauses.*mark_pauses"):
            mh.harmonic_power(one, ALPHA)
    renamed, shortened = raw.copy(), raw.copy()
    renamed.annotations.rename({"early": "other"})
    shortened.annotations.set_durations({"across": 1})
    for one in (raw.copy().crop(5), renamed, shortened):
        with pytest.raises(ValueError, match="before you crop"):
            mh.mark_pauses(one)
    assert Recording.open(mh.mark_pauses(raw).crop(26)).duration == 14


def test_a_clock_that_only_jitters_has_no_pause(tmp_path):
    clock = [k + 0.002 * (k % 2) for k in range(RECORDS)]
    raw = mne.io.read_raw(write(tmp_path / "a.edf", clock))
    assert marks(mh.mark_pauses(raw)) == marks(raw)
    with pytest.raises(ValueError, match="runs backwards"):
        Input(write(tmp_path / "b.edf", clock[::-1])).open([])


@pytest.mark.parametrize("onset, is_clear", [(42.5, True), (12.5, True), (15, False)])
def test_a_table_of_events_may_count_either_way(tmp_path, onset, is_clear):
    file = Input(write(tmp_path / "sub-01_task-a_eeg.edf"))
    table = f"onset\tduration\ttrial_type\n{onset}\t2\tgo\n"
    (tmp_path / "sub-01_task-a_events.tsv").write_text(table)
    if is_clear:
        assert marks(file.open([])) == BREAKS | {(12.5, 2, "go"), (12.5, 2, "BAD_move")}
    else:
        with pytest.raises(ValueError, match="with or without them"):
            file.open([])


def test_a_file_without_a_pause_may_have_another_encoding(tmp_path):
    path = write(tmp_path / "a.edf", range(RECORDS))
    path.write_bytes(path.read_bytes().replace("läte".encode(), b"l\xe4tes"))
    assert Recording.open(mne.io.read_raw(path, encoding="latin1")).duration == 38


def test_pauses_in_another_encoding_are_refused_for_that(tmp_path):
    path = write(tmp_path / "a.edf")
    path.write_bytes(path.read_bytes().replace("läte".encode(), b"l\xe4tes"))
    with pytest.raises(ValueError, match="not in UTF-8"):
        mh.mark_pauses(mne.io.read_raw(path, encoding="latin1"))
