"""Every result says what it found, is a table, draws itself and comes back whole."""

import copy
import dataclasses
import pickle

import mne
import numpy as np
import pandas as pd
import pytest
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.testing import assert_array_equal
from plain import ALPHA, as_raw, shaped

import mne_harmoni as mh
from mne_harmoni import stats

NAMES = ["<b>$a", "=b", "ç", "d"]
KINDS = [
    *("edges", "shared", "compared", "correlated", "model", "term", "numbers"),
    *("baseline", "roc", "fpr", "rebuilt", "power", "conditions", "times"),
    *("rhythms", "scan", "sources", "analysis", "effect", "bursts"),
]


def named(seed, seconds=20):
    raw = as_raw(1e-5 * shaped(seed, seconds=seconds))
    return raw.rename_channels(dict(zip(raw.ch_names, NAMES, strict=True)))


@pytest.fixture(scope="module")
def results():
    raw, rng = named(0, 60), np.random.default_rng(0)
    people = [mh.harmonic_networks(named(seed), ALPHA) for seed in range(8)]
    before, after = ([p[k] for p in people] for k in ("cross", "cross_corrected"))
    table = {"group": list("aaaabbbb"), "age": [3, 1, 4, 1, 5, 9, 2, 6]}
    model = stats.linear_model(people, table, "group + age")
    values = pd.DataFrame(rng.standard_normal((8, 4)), columns=NAMES)
    values.iloc[4:, 0] += 9
    events = mne.make_fixed_length_events(raw, duration=2)
    events[::2, 2] = 2
    epochs = mne.Epochs(raw, events, {"x": 1, "y": 2}, 0, 1.99, None, preload=True)
    return {
        "edges": stats.edge_significance(raw, ALPHA, random_state=0),
        "shared": stats.group_significance(before),
        "compared": stats.compare_networks(before, after, standardize=False),
        "correlated": stats.correlate_networks(people, table["age"]),
        "model": model,
        "term": model["age"],
        "numbers": stats.linear_model(values, table, "group"),
        "baseline": stats.baseline_change_test(*rng.uniform(1, 2, (2, 9))),
        "roc": stats.roc_curve(before[0], np.eye(4)),
        "fpr": stats.fpr_curve(after[0]),
        "rebuilt": mh.rebuild_waveform(named(0), ALPHA),
        "power": mh.harmonic_power(raw, ALPHA),
        "conditions": mh.harmonic_power(epochs, ALPHA, by="condition"),
        "times": mh.harmonic_power(epochs, ALPHA, by=["condition", "time"]),
        "rhythms": mh.find_rhythms(raw),
        "scan": mh.scan_coupling(raw, [7, 10], [2]),
        "sources": mh.HarmonicSources(ALPHA).fit(raw),
        "effect": mh.harmonic_effect(
            raw, lambda r: r.to_data_frame().iloc[:, 1:].std()
        ),
        "bursts": mh.find_bursts({"$x": epochs["x"], "y": epochs["y"]}),
        "analysis": mh.analyze(raw, ALPHA),
    }


@pytest.mark.parametrize("kind", KINDS)
def test_every_result_does_all_five_things(results, kind, tmp_path):
    result, path = results[kind], tmp_path / "result.npz"
    rows = result.to_data_frame()
    assert type(rows) is pd.DataFrame
    assert len(rows)
    assert "array(" not in repr(result)
    assert "<table" in result._repr_html_()
    assert "<b>$a" not in result._repr_html_()
    result.save(path)
    for again in (mh.read_result(path), pickle.loads(pickle.dumps(result))):
        assert type(again) is type(result)
        assert repr(again) == repr(result)
        pd.testing.assert_frame_equal(again.to_data_frame(), rows, check_dtype=False)
    figure = mh.read_result(path).plot(show=False)
    assert isinstance(figure, Figure)
    figure.set_layout_engine(None)
    figure.draw_without_rendering()  # names that are no formula
    with pytest.raises(FileExistsError, match="overwrite=True"):
        result.save(path)


def test_saved_arrays_and_signals_are_exact(results, tmp_path):
    results["edges"].save(tmp_path / "edges")
    again = mh.read_result(tmp_path / "edges")
    for field in dataclasses.fields(again)[1:]:
        assert_array_equal(*(getattr(r, field.name) for r in (again, results["edges"])))
    assert_array_equal(again.con.get_data(), results["edges"].con.get_data())
    results["rebuilt"].save(tmp_path / "rebuilt")
    signal = mh.read_result(tmp_path / "rebuilt").signal
    assert signal.ch_names == NAMES
    assert_array_equal(signal.get_data(), results["rebuilt"].signal.get_data())


@pytest.mark.parametrize("kind", ["epochs", "estimate"])
def test_other_signals_are_saved_too(kind, tmp_path):
    inst = mne.make_fixed_length_epochs(named(0), 5, preload=True)
    if kind == "estimate":
        inst = mne.SourceEstimate(shaped(0, seconds=20), [[0, 1], [2, 3]], 1, 1 / 256)
    (result := mh.rebuild_waveform(inst, ALPHA)).save(tmp_path / "a")
    again = mh.read_result(tmp_path / "a").signal
    assert_array_equal(again.times, inst.times)
    data = (
        s.data if kind == "estimate" else s.get_data() for s in (again, result.signal)
    )
    assert_array_equal(*data)


def test_the_table_of_edges_is_the_matrices(results):
    test = results["edges"]
    rows = test.to_data_frame()
    i, j = ([NAMES.index(name) for name in rows[end]] for end in ("seed", "target"))
    assert len(rows) == 16
    assert rows.pvalue.is_monotonic_increasing
    assert_array_equal(rows.pvalue, test.pvalues[i, j])
    assert_array_equal(rows["size"], test.con.get_data("dense")[i, j, 0])
    assert f"{test.significant.sum()} of 16 edges significant" in repr(test)
    within = stats.edge_significance(named(0), ALPHA, (1, 1), method="imcoh")
    assert len(within.to_data_frame()) == 6
    found = results["numbers"]["group"].to_data_frame()
    assert found.node[found.significant].tolist() == NAMES[:1]


def test_a_csv_gets_the_table(results, tmp_path):
    results["power"].save(path := tmp_path / "power.csv")
    rows = pd.read_csv(path)
    assert rows.channel.tolist() == ["<b>$a", "'=b", "ç", "d"]
    assert rows.share.tolist() == pytest.approx(results["power"].share.tolist())
    with pytest.raises(ValueError, match="only a table"):
        mh.read_result(path)


@pytest.mark.parametrize("contents", [b"", b"text", b"PK\x03\x04 cut short"])
def test_another_file_is_refused(contents, tmp_path):
    (tmp_path / "a.npz").write_bytes(contents)
    with pytest.raises(ValueError, match="damaged, is no result"):
        mh.read_result(tmp_path / "a.npz")


def test_what_pandas_derives_is_a_plain_table(results):
    power, rhythms = results["power"], results["rhythms"]
    assert repr(power).startswith(f"The harmonic is {power.share.mean():.0%} of")
    for derived in (
        power - power,
        power.assign(share=100 * power.share),
        power.sort_values("share"),
        power.describe(),
        power.map("{:.2g}".format),
        pd.concat([power, power]).groupby("channel").std(),
        rhythms.convert_dtypes(),
        results["scan"].reset_index(),
    ):
        assert type(derived) is pd.DataFrame
        assert not hasattr(derived, "spectra")
    with pytest.raises(ValueError, match="no spectra.*whole result"):
        mh.viz.plot_harmonic_power(2 * power)
    assert isinstance(power.reset_index().plot(), Axes)


def test_a_table_keeps_its_figure_and_that_of_pandas(results):
    power = results["power"]
    assert isinstance(copy.deepcopy(power).plot(show=False), Figure)
    numbered = mh.harmonic_power(as_raw(shaped(0, seconds=20)), ALPHA)
    for axes in (numbered.plot(y="share"), numbered.plot.bar()):
        assert isinstance(axes, Axes)
    assert "spectra" not in power.attrs
    assert (
        results["scan"].findings.query("frequency == 10").kind.tolist()
        == ["harmonic"] * 4
    )
