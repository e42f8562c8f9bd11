"""``--no-report``, and the run that catches up."""

import json
import re

import pytest
from plain import as_raw, shaped

from mne_harmoni.cli import main
from mne_harmoni.study import _workers as worker


def shown(folder):
    """Return a report's paragraphs, cells and images."""
    page = (folder / "report.html").read_text()
    assert "cannot be drawn" not in page
    assert "could not be made" not in page
    return re.findall(r"<(?:p|td|li)>.*?</|base64,[^\"]+", page)


@pytest.mark.parametrize("route", ["sensors", "labels"])
@pytest.mark.slow
def test_a_later_report_is_the_same_and_computes_nothing(
    route, head, tmp_path, monkeypatch
):
    raw = head.raw if route == "labels" else as_raw(1e-5 * shaped(seconds=60))
    raw.save(path := tmp_path / "a_raw.fif")
    command = ["run", str(path), "--spacing", "oct5", "--out"]
    at_once, later = tmp_path / "one", tmp_path / "two"
    assert main([*command, str(at_once)]) == 0
    assert main([*command, str(later), "--no-report"]) == 0
    folder = later / "a_raw"
    monkeypatch.delattr(worker, "Person")
    assert main([*command, str(later), "--no-report"]) == 0
    assert not (folder / "report.html").exists()
    stamps = {file: file.stat().st_mtime_ns for file in folder.glob("*.h5")}

    for _ in range(2):
        assert main([*command, str(later)]) == 0
    assert shown(folder) == shown(at_once / "a_raw")
    assert {file: file.stat().st_mtime_ns for file in stamps} == stamps
    files = json.loads((folder / "result.json").read_text())["files"]
    assert {*files, "result.json"} == {file.name for file in folder.iterdir()}
