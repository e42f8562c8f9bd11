"""What the command says when no partner is found."""

import json

import numpy as np
import pandas as pd
import plain
import pytest
from plain import ALPHA, as_raw, mixture

import mne_harmoni as mh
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
    assert ("does not cover" in text) == (correction == "spatial")


def test_the_heart_is_no_source_of_the_rhythm(tmp_path):
    data, rng = mixture(size=0, n_channels=7)[0], np.random.default_rng(0)
    text, table = run(
        data + 1e-4 * np.outer(rng.normal(size=7), plain.beats(rng, 180)), tmp_path
    )
    assert table.kind.tolist() == ["heart"]
    assert "Only the heartbeat" in text
    assert "The heartbeat explains" in text
    assert "Harmonics explain" not in text
