"""Results that each release saved must open, whole, in this one.

Each folder under saved/ holds that release's results for ``plain.shaped(seed,
seconds=20)`` at 8-12 Hz. Reports are left out, because nothing reads them back.
"""

import dataclasses
import io
import json
import pickle
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from mne_connectivity import read_connectivity
from numpy.testing import assert_allclose
from plain import ALPHA, as_raw, matrix, mixture, shaped

import mne_harmoni as mh
from mne_harmoni._upgrade import upgraded
from mne_harmoni.analysis._saving import add_report
from mne_harmoni.study._inputs import Input
from mne_harmoni.study._results import read_group
from mne_harmoni.study._shared import in_common
from mne_harmoni.study._units import Unit


def releases(pattern):
    """Run a test on each release that saved such a file."""
    folders = sorted(Path(__file__).with_name("saved").iterdir())
    having = [folder for folder in folders if any(folder.glob(pattern))]
    assert having
    return pytest.mark.parametrize("saved", having, ids=lambda path: path.name)


@releases("group")
def test_folders(saved):
    a, b, group = (
        mh.read_networks(saved / name) for name in ("a_raw", "b_raw", "group")
    )
    assert len(a) == len(group) == 5
    today = mh.harmonic_networks(
        as_raw(shaped(0, seconds=20)), ALPHA, correction="harmoni"
    )
    for key, con in a.items():
        assert_allclose(matrix(con), matrix(today[key]), atol=0.002)
        assert list(con.names) == ["ch0", "ch1", "ch2", "ch3"]
        assert list(con.attrs["fundamental"]) == [8, 12]
        assert con.attrs["correction"] == ("harmoni" if "corrected" in key else "none")
        assert_allclose(matrix(group[key]), (matrix(con) + matrix(b[key])) / 2)
    diagonal = saved.name == "0.1.0"
    assert mh.stats.asymmetry_index(a["cross"], diagonal=diagonal) == pytest.approx(
        pd.read_csv(saved / "group/summary.csv").asymmetry_before[0]
    )
    assert "removed" in set(mh.classify_edges(a["cross"], a["cross_corrected"]).status)


@releases("coef.h5")
def test_single_files(saved):
    raw = as_raw(shaped(0, seconds=20))
    coef, bicoherence = (
        xr.load_dataarray(saved / name, engine="h5netcdf")
        for name in ("coef.h5", "bicoherence.h5")
    )
    clean = mh.remove_harmonics(raw, ALPHA, coef=coef)
    assert np.diag(matrix(mh.mn_connectivity(clean, ALPHA))).max() < 0.02
    assert_allclose(
        bicoherence, mh.comodulogram(raw, f1=(9, 11), f2=(9, 11)), atol=1e-4
    )
    assert len(mh.viz.plot_comodulogram(bicoherence).axes) == 2
    pair = read_connectivity(saved / "pair.h5")
    assert np.ravel(pair.indices).tolist() == [0, 1]
    assert mh.stats.fpr_curve(pair).auc == pytest.approx(
        np.abs(pair.get_data("raveled")).item()
    )


@releases("objects.pkl")
@pytest.mark.filterwarnings("ignore:Trying to unpickle estimator")
def test_pickles(saved):
    """MNE's own objects were taken out, because their pickles are MNE's to keep."""
    old = pickle.loads((saved / "objects.pkl").read_bytes())
    raw = as_raw(shaped(0, seconds=20))
    gcfd = old["gcfd"].set_params(info=raw.info)
    sources = gcfd.get_sources(raw).get_data()
    assert_allclose(sources, np.vstack(gcfd.filters_) @ raw.get_data())
    assert gcfd.permutation_test(19, random_state=0)[0] == 0.05
    kinds = {
        "significance": mh.stats.EdgeSignificance,
        "comparison": mh.stats.GroupComparison,
        "baseline": mh.stats.BaselineTest,
        "roc": mh.stats.RocCurve,
        "fpr": mh.stats.FprCurve,
        "simulation": mh.simulation.Simulation,
        "rebuilt": mh.RebuiltWaveform,
    }
    for key, kind in kinds.items():
        assert type(old[key]) is kind
        assert dataclasses.asdict(old[key])
    assert old["significance"].significant.all()
    assert old["simulation"].truth["fundamental"].get_data().sum() == 2


@releases("a_raw/sources.h5")
def test_source_models(saved):
    model = mh.read_harmonic_sources(saved / "a_raw/sources.h5")
    table = pd.read_csv(saved / "a_raw/findings.csv")
    assert model.n_sources_ == len(table) > 0
    assert_allclose(model.to_data_frame().harmonic_size, table.harmonic_size, 1e-4)
    raw = as_raw(1e-5 * shaped(0, seconds=20))
    before, after = (
        np.diag(matrix(mh.mn_connectivity(one, ALPHA)))
        for one in (raw, model.apply(raw))
    )
    assert after.max() < 0.1 < 0.5 < before.max()


@releases("models.pkl")
def test_a_model_with_a_partner_applies_as_it_did(saved):
    """The files are from ``plain.mixture(partner=0.5)``."""
    applied = np.load(saved / "partner-applied.npz")
    raw = as_raw(applied["before"].astype(float), 100.0)
    old = pickle.loads((saved / "models.pkl").read_bytes())
    old["sources"].info_ = raw.info
    for model in (
        old["sources"],
        mh.read_harmonic_sources(saved / "partner-sources.h5"),
    ):
        assert_allclose(model.apply(raw).get_data(), applied["after"], atol=1e-10)
        assert model.to_data_frame().kind.tolist() == [
            "partner",
            "harmonic",
            "harmonic",
        ]
        assert "sources: 3, with a partner: 1>" in repr(model)
    assert (old["significance"].upper_bound is None) == (saved.name == "0.2.0")
    assert old["significance"].significant.any()


@releases("partner-sources.h5")
def test_an_old_model_measures_as_a_new_one_does(saved):
    model = mh.read_harmonic_sources(saved / "partner-sources.h5")
    raw = as_raw(mixture(partner=0.5)[0], 100.0)
    then, now = (
        matrix(mh.mn_connectivity(raw, ALPHA, correction=one))
        for one in (model, "spatial")
    )
    assert now.max() > 0.3
    assert_allclose(then, now, atol=0.03)  # about the noise floor


@releases("partner-sources.h5")
def test_an_old_model_can_be_saved_again(saved, tmp_path):
    model = mh.read_harmonic_sources(saved / "partner-sources.h5")
    model.save(tmp_path / "again.h5")
    again = mh.read_harmonic_sources(tmp_path / "again.h5")
    assert again.to_data_frame().equals(model.to_data_frame())


@releases("a_raw/pending_report.npz")
def test_a_pending_report_can_still_be_drawn(saved, tmp_path):
    folder = shutil.copytree(saved / "a_raw", tmp_path / "a_raw")
    add_report(folder)
    page = (folder / "report.html").read_text()
    assert "Methods" in page
    assert "cannot be drawn" not in page
    assert "could not be made" not in page


@releases("a_raw")
@pytest.mark.parametrize("name", ["a_raw", "b_raw"])
def test_an_analysis_is_read_as_far_as_it_was_saved(saved, name, tmp_path):
    """Before 0.4, only a_raw has a pending report, and so its tests."""
    folder = shutil.copytree(saved / name, tmp_path / name)
    record = json.loads((folder / "result.json").read_text())
    if name == "b_raw":
        record["files"].pop("pending_report.npz", None)
        (folder / "result.json").write_text(json.dumps(record))
    mh.read_analysis(folder).save(tmp_path / "again", report=False)
    again = json.loads((tmp_path / "again/result.json").read_text())
    assert again["analysis_version"] == record.get("analysis_version", 1)
    assert again["versions"] == record["versions"]
    for analysis in map(mh.read_analysis, (folder, tmp_path / "again")):
        assert analysis.answer == record.get("answer", [])
        assert len(analysis.networks) == 5
        assert (analysis.left_out is None) == (saved.name < "0.4")
        assert bool(analysis.tests) == any(folder.glob("*.npz"))
        if saved.name == "0.1.0":
            assert analysis.sources is analysis.findings is analysis.signals is None
            assert "4 signals" in repr(analysis)
            continue
        table = pd.read_csv(folder / "findings.csv")
        assert_allclose(analysis.findings.harmonic_size, table.harmonic_size)
        assert analysis.sources.n_sources_ == len(table)
        assert analysis.signals.node.tolist() == ["ch0", "ch1", "ch2", "ch3"]
        signals = pd.read_csv(folder / "signals.csv")
        if "power_left" in signals:
            assert_allclose(analysis.signals.power_left, signals.power_left, 1e-4)
            density = analysis.measures.power_corrected
            assert_allclose(analysis.signals.power_corrected, density)
    if name == "b_raw":
        assert "cannot be drawn" not in "".join(analysis.report().html)
    with pytest.raises(ValueError, match="group's folder"):
        mh.read_analysis(saved / "group")


@releases("a_raw/signals.csv")
@pytest.mark.slow
def test_results_join_a_group_and_from_0_5_on_are_tested_for_shared_edges(saved):
    units = {saved / n: Unit((Input(Path(n)),), n, n, None) for n in ("a_raw", "b_raw")}
    common = in_common(read_group(units, []), [])
    assert set(common.findings.kind) == {"harmonic"}
    networks = [mh.read_networks(folder) for folder in units]
    if saved.name < "0.5":
        assert "older version" in common.shared
        with pytest.raises(ValueError, match="releases before 0.5"):
            mh.stats.group_significance(networks)
    else:
        assert common.shared.edges.empty
    swapped = mh.stats.compare_networks(networks, networks[::-1], alpha=1)
    assert swapped.t[0, 1] == pytest.approx(0, abs=1e-6)


@releases("a_raw/sources.h5")
def test_the_outcome_is_read_from_the_sources(saved):
    analysis = mh.read_analysis(saved / "a_raw")
    assert analysis.outcome == "none"
    known = np.isfinite([analysis.pvalue, *analysis.explained])
    assert known.tolist() == [saved.name >= "0.7"] * 4


def test_a_displaced_source_is_read_as_a_harmonic():
    table = pd.DataFrame({"kind": ["displaced", "partner", "heart"]})
    kinds = upgraded("Findings", {"table": table})["table"].kind
    assert kinds.tolist() == ["harmonic", "partner", "heart"]


@releases("results")
def test_single_results_come_back_with_their_tables(saved):
    """Each archive lies beside the table that its release made of it."""
    paths = sorted((saved / "results").glob("*.npz"))
    assert len(paths) >= 16
    for path in paths:
        result = mh.read_result(path)
        rows = pd.read_csv(io.StringIO(result.to_data_frame().to_csv(index=False)))
        then = pd.read_csv(path.with_suffix(".csv"))
        pd.testing.assert_frame_equal(rows[then.columns], then, obj=path.name)
        assert result.plot(show=False).axes
