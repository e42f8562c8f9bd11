from itertools import combinations

import matplotlib.pyplot as plt
import mne
import numpy as np
import pytest
from matplotlib.lines import Line2D
from matplotlib.text import Text
from mne_connectivity import SpectralConnectivity, spectral_connectivity_epochs
from numpy.testing import assert_allclose
from plain import ALPHA, as_raw, matrix, shaped

import mne_harmoni as mh
from mne_harmoni import viz

PLOTS = [viz.plot_bipartite, viz.plot_circle, viz.plot_glass_brain, viz.plot_matrix]
every_plot = pytest.mark.parametrize("plot", PLOTS)
NASTY = "<b>a$_$b</b>"


def edges(figure):
    lines = (line for line in figure.findobj(Line2D) if line.get_gid())
    return {line.get_gid(): line for line in lines}


def texts(figure):
    figure.canvas.draw()
    return [t for t in figure.findobj(Text) if t.get_visible() and t.get_text()]


def network(values, labels):
    names = [label.name for label in labels]
    return SpectralConnectivity(
        values.reshape(-1, 1), [20.0], len(names), names, ratio=[1, 2]
    )


@every_plot
def test_one_visual_code(plot):
    labels = mh.datasets.template_labels(n_labels=4)
    labels[0].name = NASTY
    before, leakage = np.zeros((4, 4)), np.eye(4)
    before[0, 2], before[1, 2], before[3, 3], leakage[0, 1], leakage[1, 0] = (
        0.6,
        0.5,
        0.9,
        0.8,
        0.8,
    )
    after = network(before * (1 - np.eye(4)), labels)
    figure = plot(after, labels=labels, leakage=leakage, before=network(before, labels))
    drawn = edges(figure)
    assert set(drawn) == {"peak:0:2", "ghost:1:2", "removed:3:3"}
    assert drawn["peak:0:2"].get_linewidth() > 2 * drawn["ghost:1:2"].get_linewidth()
    assert drawn["ghost:1:2"].get_alpha() < 0.5
    assert [line.is_dashed() for line in drawn.values()].count(True) == 1
    assert drawn["removed:3:3"].is_dashed()
    shown = {text.get_text() for text in texts(figure)}
    assert {"bundle peak", "probable ghost", "removed as harmonic"} <= shown
    assert NASTY in shown or plot is viz.plot_glass_brain


def test_bipartite_edges_end_at_their_names():
    labels = mh.datasets.template_labels(n_labels=6)[::-1]
    values = np.zeros((6, 6))
    values[0, 4] = 1
    figure = viz.plot_bipartite(network(values, labels), labels=labels)
    places = {
        (t.get_text(), t.get_position()[1] > 0): t.get_position()[0]
        for t in texts(figure)
    }
    assert_allclose(
        edges(figure)["edge:0:4"].get_xydata(),
        [[places[labels[0].name, True], 1], [places[labels[4].name, False], 0]],
    )


@pytest.mark.parametrize("plot", [viz.plot_bipartite, viz.plot_matrix])
@pytest.mark.parametrize("n", [2, 20, 100, 400])
@pytest.mark.slow
def test_no_text_overlaps(plot, n):
    labels = mh.datasets.template_labels(n_labels=n)
    for label in labels:
        label.name = label.name.replace(
            "_", "_a_very_long_name_for_a_region_of_cortex_"
        )
    values = np.random.default_rng(n).uniform(size=(n, n))
    values[1], values[:, 1] = np.nan, np.nan
    figure = plot(network(values, labels), labels=labels, title="Title")
    texts(figure)
    ax = figure.axes[0]
    shown = [*ax.texts, *ax.get_yticklabels(), ax.xaxis.label, ax.yaxis.label]
    shown += [t for row in (ax, *ax.child_axes) for t in row.get_xticklabels()]
    shown += [t for t in ax.findobj(Text) if t.get_text() == "Title"]
    boxes = [t.get_window_extent() for t in shown if t.get_visible() and t.get_text()]
    assert len(boxes) >= min(n, 10)
    assert not any(a.overlaps(b) for a, b in combinations(boxes, 2))


@every_plot
@pytest.mark.parametrize("fill", [0.0, np.nan])
def test_empty_networks(plot, fill):
    labels = mh.datasets.template_labels(n_labels=4)
    empty = network(np.full((4, 4), fill), labels)
    figure = plot(empty, labels=labels, before=empty, leakage=np.eye(4))
    assert not edges(figure)
    assert "no edges" in {text.get_text() for text in texts(figure)}


@pytest.mark.parametrize("plot", PLOTS[:2])
def test_half_filled_results_on_own_axes(plot):
    epochs = mne.make_fixed_length_epochs(as_raw(shaped(seconds=20)), 2)
    con = spectral_connectivity_epochs(epochs, fmin=8, fmax=12, faverage=True)
    figure, ax = plt.subplots(subplot_kw={"polar": plot is viz.plot_circle})
    assert plot(con, axes=ax, n_edges=1, show=False) is figure
    row, column = np.unravel_index(matrix(con).argmax(), (4, 4))
    assert set(edges(figure)) == {f"edge:{column}:{row}"}


@pytest.mark.parametrize("kind", ["matrix", "bipartite", "circle", "brain"])
def test_comparison_shares_one_scale(kind):
    labels = mh.datasets.template_labels(n_labels=4)
    before = np.random.default_rng(0).uniform(0, 0.8, (4, 4))
    figure = viz.plot_comparison(before, before / 3, kind=kind, labels=labels)
    assert figure.axes[-1].get_ylim() == pytest.approx((-before.max(), before.max()))
    if kind == "matrix":
        for ax, factor in zip(figure.axes, (1, 1 / 3, -2 / 3), strict=False):
            assert_allclose(ax.images[0].get_array(), factor * before)
            assert ax.images[0].get_clim() == figure.axes[-1].get_ylim()


def test_local_maps_put_the_value_in_its_place(head, labels):
    values = np.diag([name == "Oz" for name in head.raw.ch_names]).astype(float)
    image = viz.plot_local_topomap(values, head.raw.info).axes[0].images[0].get_array()
    assert np.unravel_index(image.argmax(), image.shape)[0] < 0.2 * len(image)
    back = [label.name.startswith("back") and label.hemi == "lh" for label in labels]
    left, *_, right = viz.plot_local_cortex(np.diag(back), labels).axes[:4]
    dark = left.collections[0].get_facecolor()[::3, 1] < 0.1
    assert (
        min(
            path.vertices[0, 0]
            for path, d in zip(left.collections[0].get_paths(), dark, strict=True)
            if d
        )
        > 0
    )
    assert (right.collections[0].get_facecolor()[:, 1] > 0.5).all()


def test_spectrum_and_cycle():
    raw = as_raw(shaped())
    spectrum, cycle = viz.plot_correction(
        raw, mh.remove_harmonics(raw, ALPHA), ALPHA, "ch1"
    ).axes
    (freqs, old), (_, new) = (line.get_data() for line in spectrum.lines)
    assert (old - new)[np.abs(freqs - 20) < 1].mean() > 3
    second = [np.abs(np.fft.rfft(line.get_ydata()[:-1]))[2] for line in cycle.lines]
    assert second[1] < 0.3 * second[0]


def test_scores():
    sim = mh.simulation.simulate_pair(4, duration=20, random_state=0)
    con = mh.mn_connectivity(sim.raw, ALPHA)
    roc, fpr = mh.stats.roc_curve(con, sim.truth["cross"]), mh.stats.fpr_curve(con)
    figure = viz.plot_roc({NASTY: roc})
    assert_allclose(figure.axes[0].lines[0].get_data(), [roc.fpr, roc.tpr])
    assert any(text.get_text().startswith(NASTY) for text in texts(figure))
    assert_allclose(
        viz.plot_fpr(fpr).axes[0].lines[0].get_data(), [fpr.thresholds, fpr.fpr]
    )
    scores = mh.simulation.run_simulations(
        mh.simulation.simulate_pair, 3, duration=20, random_state=0
    )
    ax = viz.plot_simulations(scores).axes[0]
    median = scores.query(
        "network == 'cross' and score == 'false_edge' and condition == 'before'"
    ).value.median()
    assert [label.get_text() for label in ax.get_xticklabels()] == [
        "before",
        "spatial",
        "harmoni",
        "strict",
        "ideal",
    ]
    assert any(np.array_equal(line.get_ydata(), [median] * 2) for line in ax.lines)


def test_values_of_labels_with_one_name_are_refused():
    labels = [mne.Label([k], hemi="lh") for k in range(3)]
    with pytest.raises(ValueError, match="one for each name"):
        mh.viz.plot_values(np.arange(3), labels)


def test_titles_of_groups_are_hidden_rather_than_tiny():
    labels = mh.datasets.template_labels(n_labels=100)
    figure = viz.plot_bipartite(np.eye(100), labels=labels)
    for width in (4, 5, 6):
        figure.set_figwidth(width)
        assert min(text.get_fontsize() for text in texts(figure)) >= 6


@pytest.mark.parametrize(
    "method, n_surrogates, label",
    [
        ("bicoherence", 0, "Bicoherence"),
        ("pac", 0, "Phase-amplitude coupling (data's unit)"),
        ("pac", 3, "Phase-amplitude coupling (z)"),
    ],
)
def test_a_comodulogram_names_its_quantity_and_unit(method, n_surrogates, label):
    raw = mh.simulation.simulate_pac(duration=20, random_state=0)
    values = mh.comodulogram(
        raw, method, f1=(8, 12), f2=(40, 60), n_surrogates=n_surrogates, random_state=0
    )
    assert viz.plot_comodulogram(values).axes[-1].get_ylabel() == label
