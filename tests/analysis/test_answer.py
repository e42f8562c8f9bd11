"""The answer's sentences, in each kind of case, and what the command says."""

import json
import re

import numpy as np
import pandas as pd
import plain
import pytest
from plain import ALPHA, as_raw, mixture

import mne_harmoni as mh
from mne_harmoni.analysis._answer import share
from mne_harmoni.cli import main


def run(data, folder, correction="spatial"):
    as_raw(data, 100.0).save(path := folder / "a_raw.fif")
    flags = ["--fundamental", "8", "12", "--no-screen", "--no-report", "--jobs", "1"]
    out = folder / "out"
    assert (
        main(["run", str(path), "--correction", correction, "--out", str(out), *flags])
        == 0
    )
    record = json.loads((out / "a_raw/result.json").read_text())
    return " ".join(record["answer"]), pd.read_csv(out / "a_raw/findings.csv")


@pytest.mark.parametrize("correction", ["spatial", "harmoni"])
def test_no_coupling_comes_with_its_bound(tmp_path, correction):
    data = mixture(n_channels=7)[0]
    text, table = run(data, tmp_path, correction)
    assert table.kind.tolist() == ["harmonic"] * 3
    test = mh.stats.edge_significance(
        as_raw(data, 100.0),
        ALPHA,
        correction=correction,
        n_surrogates=99,
        random_state=0,
    )
    said = float(text.split("between different places is under ")[1][:4])
    assert 0 <= said - np.nanmax(test.upper_bound) < 0.01
    assert ("cannot be told from a harmonic" in text) == (correction == "spatial")


def test_the_heart_is_no_source_of_the_rhythm(tmp_path):
    data, rng = mixture(size=0, n_channels=7)[0], np.random.default_rng(0)
    text, table = run(
        data + 1e-4 * np.outer(rng.normal(size=7), plain.beats(rng, 180)), tmp_path
    )
    assert table.kind.tolist() == ["heart"]
    assert "Only the heartbeat" in text
    assert "The heartbeat can explain" in text
    assert "armonics can explain" not in text


def said(data, fundamental=ALPHA, **options):
    return mh.analyze(as_raw(data, 100.0), fundamental, screen=False, **options)


def test_noise_has_no_rhythm_no_source_and_nothing_to_explain():
    analysis = said(plain.pink(np.random.default_rng(0), (6, 18000)))
    assert analysis.outcome == "no rhythm"
    band, sources, pairs, rest = analysis.answer
    assert band.endswith("The spectrum has no peak there.")
    assert "rhythm" not in band + sources + pairs + rest
    assert sources.startswith("No single source")
    assert pairs == "Uncorrected, no two signals are coupled beyond chance."
    assert rest.endswith("No coupling between sources was found.")


def test_a_band_that_is_itself_a_harmonic_is_called_so():
    first = said(mixture(n_channels=7)[0], (18, 22)).answer[0]
    assert re.search(r"itself a harmonic of the rhythm at (9\.9|10\.\d) Hz", first)


@pytest.fixture(scope="module")
def cases():
    """Analyses with no source, harmonics, a partner and the heart."""
    rng = np.random.default_rng(0)
    heart = 1e-4 * np.outer(rng.normal(size=7), plain.beats(rng, 180))
    plain_rhythms, harmonics = (mixture(size=s, n_channels=7)[0] for s in (0, 0.4))
    data = {
        "none": plain_rhythms,
        "harmonics": harmonics,
        "partner": mixture(partner=0.5, n_channels=7)[0],
        "heart": plain_rhythms + heart,
    }
    return {key: said(one) for key, one in data.items()}


@pytest.mark.parametrize("case", ["none", "harmonics", "partner", "heart"])
def test_the_sentences_the_edges_and_the_outcome_agree(cases, case):
    analysis, coupled = cases[case], case == "partner"
    text, left = str(analysis), analysis.tests["cross"].significant.sum()
    assert analysis.outcome == ("coupling" if coupled else "none")
    assert (analysis.pvalue <= 0.05) == (left > 0) == coupled
    assert ("A coupling remains" in text) == ("in both halves" in text) == coupled
    assert ("No coupling between sources" in text) != coupled
    assert (f"{left} pairs of signals stay" in text) == coupled
    assert ("Harmonics can explain" in text) == (case in ("harmonics", "partner"))
    assert ("heartbeat" in text) == (case == "heart")
    assert analysis.upper_bound == np.nanmax(analysis.tests["cross"].upper_bound)


def test_the_explained_share_is_that_which_the_harmonics_add(cases):
    before, ideal = (
        plain.network(
            mixture(partner=0.5, size=s, n_channels=7)[0], (1, 2), sfreq=100.0
        )
        for s in (0.4, 0)
    )
    off = ~np.eye(7, dtype=bool)
    share, low, high = cases["partner"].explained
    assert low < share < high < low + 0.3
    true = 1 - np.sum(ideal[off] ** 2) / np.sum(before[off] ** 2)
    assert share == pytest.approx(true, abs=0.15)
    assert cases["harmonics"].explained == pytest.approx((1, 1, 1), abs=0.01)
    assert cases["none"].explained[1:] == (0, 1)


def test_the_outcome_is_saved_as_numbers(cases, tmp_path):
    (analysis := cases["partner"]).save(tmp_path, report=False)
    record = json.loads((tmp_path / "result.json").read_text())
    again = mh.read_analysis(tmp_path)
    for name in ("outcome", "pvalue", "explained", "upper_bound"):
        assert getattr(again, name) == getattr(analysis, name)
        assert np.array_equal(record[name], getattr(analysis, name))


def test_a_short_recording_has_no_coupling_and_a_wide_bound(cases):
    short = said(mixture(n_channels=7, seconds=16)[0])
    assert short.outcome == "none"
    assert short.upper_bound > 2 * cases["harmonics"].upper_bound


def test_a_bound_over_the_uncorrected_edges_excludes_nothing(cases, s003):
    two = mh.analyze(s003.copy().pick(["O1", "C3"]), sensors=True)
    edges = plain.matrix(two.networks["cross"])
    assert two.upper_bound > max(edges[0, 1], edges[1, 0])
    assert "nothing is excluded" in str(two)
    assert "nothing is excluded" not in str(cases["harmonics"])


def test_a_share_is_all_or_none_only_if_it_is():
    assert [share(k, 1000) for k in (0, 1, 504, 999, 1000)] == [
        "0%",
        "1%",
        "50%",
        "99%",
        "100%",
    ]


def test_the_command_names_its_flags_and_each_lines_recording(tmp_path, capsys):
    rng = np.random.default_rng(0)
    x = np.exp(2j * np.pi * np.outer([9.7, 10.2], np.arange(6000) / 100))
    files = {
        "noise": plain.pink(rng, (4, 6000)),
        "short": mixture(seconds=12)[0],
        "missing": np.where(np.arange(3000) == 9, np.nan, mixture(seconds=30)[0]),
        "pure": (x + 0.3 * plain.warp(x, 2)).real,  # the library logs a line on it
    }
    paths = [
        as_raw(data, 100.0).save(tmp_path / f"{name}_raw.fif")[0]
        for name, data in files.items()
    ]
    flags = [
        "--no-screen",
        "--no-report",
        "--jobs",
        "1",
        "--out",
        str(tmp_path / "out"),
    ]
    for path in paths[:3]:
        assert main(["run", str(path), "--correction", "spatial", *flags]) == 1
    errors = capsys.readouterr().err.splitlines()
    for line, flag in zip(
        errors, ("--fundamental", "--correction", "--exclude"), strict=True
    ):
        assert flag in line
        assert not re.search(r"find_|annotate_|info\[|\binst\b", line)
    for wrong, flag in (
        (["-n", "1"], "-n must"),
        (["--lambda2", "0"], "--lambda2 must"),
    ):
        assert main(["run", str(paths[0]), *wrong, *flags]) == 1
        assert flag in capsys.readouterr().err
    flags += ["--fundamental", "8", "12", "--correction", "harmoni"]
    assert main(["run", str(paths[3]), *flags]) == 0
    _, head, *block = capsys.readouterr().out.splitlines()
    assert "pure_raw" in head
    assert all(line.startswith("    ") for line in block)
    assert any("Warning:" in line and "nothing but" in line for line in block)
