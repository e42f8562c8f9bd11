import json
import re

import mne
import numpy as np
import pandas as pd
import pytest
from mne_connectivity import read_connectivity
from numpy.testing import assert_allclose
from plain import ALPHA, matrix

import mne_harmoni as mh
from mne_harmoni.cli import main

KEYS = ["fundamental", "harmonic", "cross", "harmonic_corrected", "cross_corrected"]


def run(*args):
    return main([str(arg) for arg in args])


def results(folder):
    assert (folder / "report.html").stat().st_size > 1000
    return {key: read_connectivity(folder / f"{key}.h5") for key in KEYS}


def test_demo(tmp_path, capsys):
    assert run("demo", "--out", tmp_path) == 0
    text = capsys.readouterr().out
    assert re.search(r"harmonic-driven.*\(removed\)", text)
    assert re.search(r"genuine.*\(survived\)", text)
    assert results(tmp_path / "demo")["cross"].n_nodes >= 60
    (truth,) = re.findall(r"The truth: one coupling, from (\S+) to (\S+)\.", text)
    findings = pd.read_csv(tmp_path / "demo/findings.csv")
    coupled = findings[findings.coupled]
    assert list(zip(coupled.label, coupled.partner_label, strict=True)) == [truth]
    assert text.count("A coupling remains") == 1
    model = mh.read_harmonic_sources(tmp_path / "demo/sources.h5")
    assert model.n_sources_ == len(findings)
    page = (tmp_path / "demo/report.html").read_text()
    contents = re.findall(r'href="#([^"]+)"', page)
    assert len(contents) >= 6
    assert all(f'id="{anchor}"' in page for anchor in contents)


def test_the_answer_for_real_alpha(s003_path, tmp_path, capsys):
    flags = "--out", tmp_path, "--spacing", "oct5", "--correction", "harmoni"
    assert run("run", s003_path, *flags) == 0
    text = capsys.readouterr().out
    left, mixed = re.search(r"(\d+) are beyond chance.*explain (\d+)", text).groups()
    assert int(mixed) >= 0.9 * int(left) > 0
    assert "No coupling between sources was found" in text
    record = json.loads((tmp_path / "S003R02/result.json").read_text())
    assert all(line in text for line in record["answer"])


@pytest.mark.parametrize(
    "name, n_nodes, said",
    [
        (
            "MNE-eegbci-data/files/eegmmidb/1.0.0/S003/S003R02.edf",
            100,
            "64 EEG channels",
        ),
        ("eegmat/Subject00_1.edf", 100, "Set aside.*'EEG A2-A1', 'ECG ECG'"),
        ("eeglab/test_raw.set", 32, "on sensors, because.*no positions"),
    ],
)
@pytest.mark.slow
def test_real_files(data_dir, tmp_path, capsys, name, n_nodes, said):
    assert run("run", data_dir / name, "--out", tmp_path) == 0
    assert re.search(said, capsys.readouterr().out)
    nets = results(tmp_path / (data_dir / name).stem)
    assert nets["cross"].n_nodes == n_nodes
    assert np.diag(matrix(nets["cross"])).max() > 0.3
    assert nets["cross_corrected"].attrs["correction"] == "spatial"
    assert np.diag(matrix(nets["cross_corrected"])).max() < 0.1


@pytest.mark.slow
def test_own_inverse_and_annotation(head, inverse, schaefer, tmp_path):
    head.raw.save(tmp_path / "a_raw.fif")
    mne.minimum_norm.write_inverse_operator(tmp_path / "a-inv.fif", inverse)
    mne.write_forward_solution(tmp_path / "a-fwd.fif", head.forward)
    options = [
        "--inverse",
        tmp_path / "{name}-inv.fif",
        "--forward",
        tmp_path / "{name}-fwd.fif",
        "--labels",
        schaefer,
        "--out",
        tmp_path,
    ]
    assert run("run", tmp_path / "a_raw.fif", *options, "--fundamental", 8, 12) == 0
    courses = mh.label_time_courses(
        head.raw,
        mh.datasets.template_labels(schaefer),
        inverse,
        fit_band=[ALPHA, (18, 22)],
    )
    expected = matrix(mh.mn_connectivity(courses, ALPHA))
    assert_allclose(matrix(results(tmp_path / "a_raw")["cross"]), expected, atol=1e-3)
    assert "probable ghosts" in (tmp_path / "a_raw/report.html").read_text()


def test_a_broken_file_gets_one_line(tmp_path, capsys):
    (tmp_path / "a.edf").write_text("not a recording")
    assert run("run", tmp_path / "a.edf", "--out", tmp_path / "out") == 1
    assert len(capsys.readouterr().err.splitlines()) == 1
    assert not (tmp_path / "out" / "a").exists()
