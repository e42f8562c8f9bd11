"""An analysis, its folder, and the command's."""

import json
import re

import mne
import numpy as np
import pytest
from numpy.testing import assert_array_equal
from pandas.testing import assert_frame_equal
from plain import ALPHA, as_raw, matrix, mixture

import mne_harmoni as mh


def assert_same(one, other):
    assert (one.answer, one.notes) == (other.answer, other.notes)
    for key, con in one.networks.items():
        assert_array_equal(matrix(con), matrix(other.networks[key]))
    assert list(one.tests) == list(other.tests) == ["cross", "harmonic"]
    for key, test in one.tests.items():
        for name in ("pvalues", "significant", "threshold", "null", "upper_bound"):
            assert_array_equal(getattr(test, name), getattr(other.tests[key], name))
    for name in ("findings", "signals", "left_out"):
        assert_frame_equal(getattr(one, name), getattr(other, name))
    assert_array_equal(one.sources.filters_, other.sources.filters_)


@pytest.fixture(scope="module")
def raw():
    data = mixture(partner=0.5, n_channels=7)[0]
    data[:, 900] += 200 * data.std()
    data[6] = 0
    names = {"ch0": "NA", "ch1": "001", "ch2": "=1+1", "ch3": "'a"}
    return as_raw(data, 100.0).rename_channels(names)


@pytest.fixture(scope="module")
def analysis(raw):
    return mh.analyze(raw, ALPHA)


def test_it_saves_the_folder_of_the_command(raw, analysis, tmp_path):
    raw.save(tmp_path / "a_raw.fif", fmt="double")
    options = {"fundamental": ALPHA, "correction": "spatial", "report": False}
    mh.run_cohort(tmp_path / "a_raw.fif", tmp_path, **options)
    analysis.save(tmp_path / "own", report=False)
    records = [
        json.loads((tmp_path / name / "result.json").read_text())
        for name in ("a_raw", "own")
    ]
    assert set(records[0]) == set(records[1])
    assert list(records[0]["files"]) == list(records[1]["files"])
    assert records[0]["settings"] == records[1]["settings"]
    for name in ("a_raw", "own"):
        assert_same(mh.read_analysis(tmp_path / name), analysis)


def test_what_was_read_gives_the_same_report(analysis, tmp_path):
    analysis.save(tmp_path)
    page = (tmp_path / "report.html").read_text()
    assert "A coupling remains" in page
    assert "cannot be drawn" not in page
    report = mh.read_analysis(tmp_path).report(
        mne.Report(image_format="png"), title="Mine"
    )
    images = re.findall(r'<img[^>]+base64,([^"]+)', "".join(report.html))
    assert len(images) >= 5
    assert all(image in page for image in images)


def test_nothing_is_replaced_unasked(analysis, tmp_path):
    analysis.save(folder := tmp_path / "a", report=False)
    (folder / "mine.txt").touch()
    with pytest.raises(FileExistsError, match="overwrite=True"):
        analysis.save(folder)
    analysis.save(folder, report=False, overwrite=True)
    assert (folder / "mine.txt").exists()
    with pytest.raises(FileExistsError, match="no results of ours"):
        analysis.save(tmp_path, overwrite=True)


@pytest.mark.parametrize("name", ["cross.h5", "sources.h5", "evidence.npz"])
def test_a_damaged_folder_is_named(analysis, tmp_path, name):
    analysis.save(tmp_path, report=False)
    file = tmp_path / name
    file.write_bytes(file.read_bytes()[:500])
    with pytest.raises(ValueError, match=name):
        mh.read_analysis(tmp_path)
    file.unlink()
    with pytest.raises(FileNotFoundError, match=name):
        mh.read_analysis(tmp_path)


def test_labels_of_both_hemispheres_come_back(head, labels, inverse, tmp_path):
    given = [labels[0] + labels[-1], *labels[1:9]]
    raw = head.raw.copy().crop(0, 30)
    mh.analyze(raw, ALPHA, inverse=inverse, labels=given).save(tmp_path, report=False)
    both, *rest = mh.read_analysis(tmp_path).labels
    assert [one.name for one in (both, *rest)] == [one.name for one in given]
    assert np.array_equal(both.rh.vertices, labels[-1].vertices)
