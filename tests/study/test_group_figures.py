"""What a group's figures draw, against numbers that do not come from them."""

from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import matplotlib.pyplot as plt
import mne
import numpy as np
import pandas as pd
import plain
import pytest
from numpy.testing import assert_allclose
from scipy import signal

import mne_harmoni as mh
from mne_harmoni.analysis._page import Section
from mne_harmoni.datasets._anatomy import SUBJECT, cortex
from mne_harmoni.study import _group, _report
from mne_harmoni.study._report import _draw_effect, _draw_study
from mne_harmoni.study._spectra import in_hertz
from mne_harmoni.viz._node_effects import NodeEffects, draw_on_cortex, draw_on_scalp

pytestmark = pytest.mark.slow

SFREQ, NAMES = 128, ["Fz", "C3", "C4", "O1", "O2"]
#: Of the ten people, one has no alpha and one lacks the task.
PEAKS = [9, 9.5, 10, 10.5, 11, 9.2, 10.2, 10.8, None, 10]
REGIONS = {"back": ["O*"]}
SPECTRA = "Spectra before and after"
ALIGNED = "Spectra at multiples of each person's rhythm"
BY_NODE = "The effect on power by node"


class Drawn(NamedTuple):
    folder: Path
    study: object
    #: By section and title: the figure and its caption.
    figures: dict


def signals(person, task):
    rng, n_times = np.random.default_rng([person, task]), 40 * SFREQ
    data = plain.pink(rng, (len(NAMES), n_times))
    if peak := PEAKS[person]:
        x = plain.rhythm(rng, n_times, (peak - 0.7, peak + 0.7), SFREQ)
        wave = (x + (0.2 + 0.15 * task) * plain.warp(x, 2)).real
        data = data + np.outer([-1, -0.7, -0.5, 1, 1.2], wave)
    data[0] += task * 0.35 * plain.rhythm(rng, n_times, (14, 28), SFREQ).real
    return 1e-5 * data


def catch_figures(patch):
    figures = {}

    def keep(page, title, figure, caption):
        figures[page.title, title] = figure, caption
        page.html(title, "")

    patch.setattr(Section, "_add_figure", keep)
    return figures


def run(root, **options):
    studies = []

    def write(record, study, *rest):
        studies.append(study)
        _report.write_report(record, study, *rest)

    with pytest.MonkeyPatch.context() as patch:
        figures = catch_figures(patch)
        patch.setattr(_group, "write_report", write)
        patch.setattr(_report, "_draw_means", lambda *args: None)
        paths = sorted(root.glob("*.fif"))
        options["design"] = root / "design.csv"
        done = mh.run_cohort(
            paths, root / "out", sensors=True, report=False, n_jobs=1, **options
        )
    folder = Path(done.attrs["group"])
    assert "cannot be drawn" not in (folder / "report.html").read_text("utf-8")
    return Drawn(folder, studies[0], figures)


@pytest.fixture(scope="module")
def root(tmp_path_factory):
    root, rows = tmp_path_factory.mktemp("figures"), []
    info = mne.create_info(NAMES, SFREQ, "eeg")
    places = [(0, 6, 6), (-6, 0, 6), (6, 0, 6), (-3, -8, 2), (3, -8, 2)]
    for channel, place in zip(info["chs"], places, strict=True):
        channel["loc"][:3] = np.divide(place, 100)
    for person in range(len(PEAKS)):
        for task, state in enumerate(["rest", "$task_"][: 1 + (person < 9)]):
            name = f"p{person}_{task}_raw.fif"
            mne.io.RawArray(signals(person, task), info).save(root / name)
            rows.append(
                [name, f"p{person}", state, "abc"[person % 3], 20.5 + person**2]
            )
    columns = ["recording", "participant_id", "state", "arm", "age"]
    pd.DataFrame(rows, columns=columns).to_csv(root / "design.csv", index=False)
    return root


@pytest.fixture(scope="module")
def paired(root):
    return run(root, model="state", levels="rest", regions=REGIONS)


def effects_of(drawn):
    table = pd.read_csv(drawn.folder / "effects.csv")
    return table.set_index(["region", "measure"])


def by_node(drawn, measure):
    table = pd.read_csv(drawn.folder / "measures.csv").query("kind == 'node'")
    index = ["condition", "person"]
    return table.pivot_table(measure, index, "region", dropna=False)[NAMES]


def curves(ax):
    return [line.get_data() for line in ax.lines if line.get_linewidth() > 1]


def band_mean(x, decibels, band):
    inside = (x >= band[0]) & (x <= band[1])
    return 10 * np.log10(np.mean(10 ** (decibels[..., inside] / 10), axis=-1))


def welch(person, task):
    data = 1e6 * signals(person, task)
    freqs, power = signal.welch(data, SFREQ, nperseg=4 * SFREQ)
    one_hertz = [[0.125, 0.25, 0.25, 0.25, 0.125]]
    return freqs, 10 * np.log10(signal.convolve(power, one_hertz, "same"))


def redrawn(study, monkeypatch):
    figures, page = catch_figures(monkeypatch), Section.new("")
    _draw_effect(page, study.contrasts[0], study.entries)
    return {title: figure for (_, title), (figure, _) in figures.items()}


def with_results(study, monkeypatch, **changes):
    for one in study.entries.people:
        monkeypatch.setattr(
            one, "results", [replace(r, **changes) for r in one.results]
        )
    return study


def test_the_comparison_comes_first(paired):
    titles = "The effect before and after", SPECTRA, ALIGNED, BY_NODE
    assert list(paired.figures)[:4] == [("Comparison", title) for title in titles]
    page = (paired.folder / "report.html").read_text("utf-8")
    assert page.count("in 9 people, paired") == 1


def test_intervals_are_those_of_the_table(paired):
    axes = paired.figures["Comparison", "The effect before and after"][0].axes
    table = effects_of(paired)
    for ax, measures in (
        (axes[0], ["power_uncorrected", "power_corrected", "power_difference"]),
        (axes[3], ["harmonic_size"]),
    ):
        parts = zip(ax.collections, ax.lines[1:], measures, strict=True)
        for lines, points, measure in parts:
            rows = table.xs(measure, level="measure")
            assert_allclose(
                np.array(lines.get_segments())[..., 0], rows[["low", "high"]]
            )
            assert_allclose(points.get_xdata(), rows.effect)


@pytest.mark.parametrize(("ax", "nodes"), [(0, slice(None)), (2, slice(3, 5))])
def test_spectra_are_welchs(paired, ax, nodes):
    ax = paired.figures["Comparison", SPECTRA][0].axes[ax]
    assert "dB re 1 µV²/Hz" in ax.get_ylabel()
    assert len(curves(ax)) == 2
    for task, (x, y) in enumerate(curves(ax)):
        freqs = welch(0, 0)[0]
        people = [
            np.interp(x, freqs, welch(k, task)[1][nodes].mean(0)) for k in range(9)
        ]
        assert_allclose(y, np.mean(people, axis=0), atol=0.5)
        assert abs(np.mean(y - np.mean(people, axis=0))) < 0.1
        edge = ax.collections[task].get_paths()[0].vertices
        reach = [np.ptp(edge[edge[:, 0] == at, 1]) / 2 for at in x]
        assert_allclose(reach, np.std(people, axis=0, ddof=1) / 3, atol=0.2)


def test_spectra_hold_what_was_tested(paired):
    entries = paired.study.contrasts[0].entries
    spectra, band = in_hertz(entries), paired.study.recordings[0].band
    is_task = (entries.table.state != "rest").to_numpy()
    table = effects_of(paired).effect
    for version, name in enumerate(["power_uncorrected", "power_corrected"]):
        power = band_mean(spectra.x, spectra.values[:, 1, version], band)
        effect = power[is_task].mean() - power[~is_task].mean()
        assert effect == pytest.approx(table["back", name], abs=0.2)  # of 3 dB
    assert table["back", "power_difference"] > 1
    after = paired.figures["Comparison", SPECTRA][0].axes[3]
    assert_allclose(curves(after)[1][1], spectra.values[is_task, 1, 1].mean(axis=0))


def test_a_spike_of_the_harmonic_makes_no_dip(paired, monkeypatch):
    entries = paired.study.entries
    clean, one = in_hertz(entries), entries.people[0]
    table = one.results[0].densities.copy()
    freqs = table.index.get_level_values("frequency")
    table.loc[np.abs(freqs - 24) < 0.3, "harmonic"] = 1000 * table.total.max()
    monkeypatch.setattr(one, "results", [replace(one.results[0], densities=table)])
    near = np.abs(clean.x - 24) < 1.5
    spiked = in_hertz(entries).values[0, 0, 1, near]
    assert_allclose(
        spiked, clean.values[0, 0, 1, near], atol=2.5
    )  # the spike is 30 dB and more


def test_a_missing_node_does_not_move_a_spectrum(paired, monkeypatch):
    entries = paired.study.entries
    whole, one = in_hertz(entries), entries.people[4]
    fewer = replace(
        one.results[0], densities=one.results[0].densities.drop("C4", level="node")
    )
    monkeypatch.setattr(one, "results", [fewer])
    moved = in_hertz(entries).values[4, 0, 0] - whole.values[4, 0, 0]
    # C4 has the least alpha, so a plain mean of the others would be higher.
    alpha = welch(2, 0)[1][:, 4 * PEAKS[2]]
    assert np.delete(alpha, 2).mean() - alpha.mean() > 0.8
    assert abs(moved[np.abs(whole.x - PEAKS[2]).argmin()]) < 0.4


def test_aligned_spectra_peak_at_the_multiples(paired):
    figure, caption = paired.figures["Comparison", ALIGNED]
    assert "for want of a peak: 1 person." in caption
    assert [ax.get_title() for ax in figure.axes[:2]] == [
        "rest (n = 8)",
        "$task_ (n = 8)",
    ]
    (x, recorded), _ = curves(figure.axes[1])
    assert x[recorded.argmax()] == pytest.approx(1, abs=0.03)
    freqs = welch(0, 0)[0]
    own = [np.interp(x * PEAKS[k], freqs, welch(k, 1)[1].mean(0)) for k in range(8)]
    at = np.abs(x - 2).argmin()
    assert recorded[at] == pytest.approx(np.mean(own, axis=0)[at], abs=0.5)
    (x, before), (_, after) = curves(figure.axes[2])
    at = np.abs(x - 2).argmin()
    assert abs(after[at]) < 0.2 * before[at]
    assert f"{before[at]:.2f} and {after[at]:.2f} dB (rest)" in caption


def test_topomaps_hold_each_nodes_change(paired, monkeypatch):
    maps, plot = [], mne.viz.plot_topomap

    def watched(values, info, **options):
        maps.append((pd.Series(values, info.ch_names), options))
        return plot(values, info, **options)

    monkeypatch.setattr(mne.viz, "plot_topomap", watched)
    redrawn(paired.study, monkeypatch)
    top = max(values.abs().max() for values, _ in maps)
    versions = "uncorrected", "corrected", "difference"
    for (values, options), version in zip(maps, versions, strict=True):
        table = by_node(paired, f"power_{version}")
        change = (table.loc["$task_"] - table.loc["rest"]).mean()
        assert_allclose(values[NAMES], change, atol=1e-4)
        assert options["vlim"] == (-top, top)
        assert (options["mask"] is None) == (version != "corrected")
    tests = pd.read_csv(paired.folder / "compared_regions.csv")
    found = set(tests.query("measure == 'power_corrected' and pvalue <= 0.05").node)
    assert "Fz" in found
    assert set(maps[1][0].index[maps[1][1]["mask"]]) == found


def test_nodes_without_places_stand_in_a_row(paired, monkeypatch):
    study = with_results(
        paired.study, monkeypatch, info=mne.create_info(NAMES, 1, "eeg")
    )
    ax = redrawn(study, monkeypatch)[BY_NODE].axes[0]
    table = by_node(paired, "power_corrected")
    assert [text.get_text() for text in ax.get_xticklabels()] == NAMES
    change = (table.loc["$task_"] - table.loc["rest"]).mean()
    assert_allclose(ax.images[0].get_array()[1], change, atol=1e-4)


def test_without_power_the_rest_is_drawn(paired, monkeypatch):
    study = with_results(paired.study, monkeypatch, densities=None)
    found = study.contrasts[0]
    effects, regions = (
        own[~own.measure.str.startswith("power")]
        for own in (found.effects, found.regions)
    )
    study = replace(study, contrasts=[replace(found, effects=effects, regions=regions)])
    (figure,) = redrawn(study, monkeypatch).values()
    assert figure.axes[0].get_title() == "The band's connectivity"
    assert len(figure.axes) == 3


def test_levels_interactions_and_scores(root, paired, monkeypatch):
    with monkeypatch.context() as patch:  # a row's colours can be read back
        patch.setattr("mne_harmoni.study._figures.scalp_places", lambda *args: {})
        drawn = run(root, model="state * arm + age", levels="rest", regions=REGIONS)
    table = pd.read_csv(drawn.folder / "effects.csv")
    table = table.query("measure == 'power_corrected' and region != 'all'")
    counts = {}
    for number, found in enumerate(drawn.study.contrasts, 1):
        part, name = f"Comparison {number}", found.term.name
        *axes, bar = drawn.figures[part, BY_NODE][0].axes
        rows = table[table.term == name]
        back = [ax.images[0].get_array()[1, 3:].mean() for ax in axes]
        assert_allclose(back, rows.effect, atol=1e-6)
        assert ("per unit" in bar.get_ylabel()) == (name == "age")
        counts[name] = len(axes), len(curves(drawn.figures[part, SPECTRA][0].axes[0]))
    assert counts == {
        "state": (1, 2),
        "arm": (2, 3),
        "age": (1, 1),
        "state:arm": (2, 6),
    }


def test_each_pair_of_levels_has_its_own_people(root, paired, monkeypatch):
    monkeypatch.setattr("mne_harmoni.study._figures.scalp_places", lambda *args: {})
    drawn = run(root, compare="arm")
    table = by_node(drawn, "power_uncorrected").dropna()
    for number, (first, second) in enumerate(["ab", "ac", "bc"], 1):
        ax = drawn.figures[f"Comparison {number}", BY_NODE][0].axes[0]
        assert ax.get_title() == f"{second} - {first}"
        change = table.loc[second].mean() - table.loc[first].mean()
        assert_allclose(ax.images[0].get_array()[0], change, atol=1e-4)


def test_a_given_band_is_aligned_at_each_peak(paired, monkeypatch):
    record = {"settings": {"fundamental": [8, 12]}}
    study = with_results(paired.study, monkeypatch, record=record)
    figures = catch_figures(monkeypatch)
    monkeypatch.setattr(_report, "_draw_means", lambda *args: None)
    monkeypatch.setattr(type(study.recordings[0]), "fundamental", (8.0, 12.0))
    _draw_study(Section.new(""), replace(study, contrasts=[]))
    ax = figures["Spectra", ALIGNED][0].axes[0]
    assert ax.get_title() == "everyone (n = 9)"
    (x, y), _ = curves(ax)
    found = curves(paired.figures["Comparison", ALIGNED][0].axes[0])[0][1]
    assert x[y.argmax()] == pytest.approx(1, abs=0.03)
    assert y.max() == pytest.approx(found.max(), abs=0.3)


def test_pairs_of_gradiometers_keep_their_sign():
    names = [f"g{k}" for k in range(8)]
    info = mne.create_info(names, 100, "grad")
    for k, channel in enumerate(info["chs"]):
        angle = np.pi / 2 * (k // 2)
        channel["loc"][:3] = 0.07 * np.cos(angle), 0.05 * np.sin(angle), 0.07
    values = np.tile([-1.0, -3.0], (1, 3, 4))
    effects = NodeEffects(names, ["b - a"], values, np.zeros(8, bool), "dB")
    figure = draw_on_scalp(effects, info, names)
    assert_allclose(
        np.ma.masked_invalid(figure.axes[0].images[0].get_array()).mean(), -2
    )
    plt.close(figure)


def test_the_cortex_outlines_what_is_significant():
    points = cortex("lh", "inflated")[0]
    is_front = points[:, 1] > np.median(points[:, 1])
    labels = [
        mne.Label(np.flatnonzero(own), hemi="lh", name=name, subject=SUBJECT)
        for name, own in (("front", is_front), ("back", ~is_front))
    ]
    values = np.tile([1.0, -1.0], (1, 3, 1))
    marked = np.array([True, False])
    effects = NodeEffects(["front", "back"], ["b - a"], values, marked, "dB")
    figure = draw_on_cortex(effects, labels)
    assert len(figure.axes) == 13
    assert [len(ax.collections) for ax in figure.axes[:12:4]] == [1, 3, 1]
    # Seen from the left, the front is at the left.
    outline = np.vstack(figure.axes[4].collections[-1].get_segments())
    border = -np.median(points[:, 1])
    assert_allclose(outline[:, 0], border, atol=0.03 * np.ptp(points[:, 1]))
    assert not figure.axes[7].collections[-1].get_segments()
    plt.close(figure)
