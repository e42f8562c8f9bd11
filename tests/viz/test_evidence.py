"""Figures and tables that are given a test show only what is beyond chance."""

import numpy as np
import plain
import pytest
from matplotlib.text import Text
from plain import ALPHA, as_raw, matrix

import mne_harmoni as mh
from mne_harmoni._utils.canvas import short

NOTHING = "No edge is beyond chance"


def texts(figure):
    figure.draw_without_rendering()
    return [text.get_text() for text in figure.findobj(Text) if text.get_visible()]


def measured(locking):
    """Four non-sinusoidal channels; the beta of ch3 follows the alpha of ch0."""
    rng = np.random.default_rng(0)
    x = plain.rhythm(rng, (4, 12_000), (9, 11), 100)
    data = (x + 0.4 * plain.warp(x, 2)).real + 0.3 * rng.standard_normal(x.shape)
    data[3] += locking * plain.warp(x[0], 2).real
    raw = as_raw(1e-5 * data, 100)
    test = mh.stats.edge_significance(
        raw, ALPHA, correction="harmoni", n_surrogates=99, alpha=0.01, random_state=0
    )
    return mh.mn_connectivity(raw, ALPHA), test


def test_the_table_has_what_is_beyond_one_threshold():
    before, test = measured(0.5)
    table = mh.classify_edges(before, test)
    kept = table[table.status == "retained"]
    assert list(zip(kept.seed, kept.target, strict=True)) == [("ch0", "ch3")]
    removed = table[table.status == "removed"]
    assert len(removed) == (matrix(before) > test.threshold).sum() - 1 >= 4
    assert (removed.after <= test.threshold).all()


def test_the_matrix_is_empty_but_for_the_true_edge():
    _, test = measured(0.5)
    figure = mh.viz.plot_matrix(test, show=False)
    drawn = np.ma.filled(figure.axes[0].images[0].get_array(), 0)
    assert np.argwhere(np.nan_to_num(drawn)).tolist() == [[0, 3]]
    assert NOTHING not in texts(figure)


@pytest.mark.parametrize("kind", ["matrix", "circle", "bipartite"])
def test_with_nothing_left_the_figure_says_so(kind):
    before, test = measured(0)
    assert NOTHING in texts(getattr(mh.viz, f"plot_{kind}")(test, show=False))
    both = mh.viz.plot_comparison(before, test, kind=kind, difference=False, show=False)
    assert texts(both).count(NOTHING) == 1


def test_only_atlas_names_are_shortened():
    assert "7Networks" not in short("7Networks_LH_Vis_3-lh")
    assert "Vis" in short("7Networks_LH_Vis_3-lh")
    assert short("7Networks_LH_Vis_3-lh") != short("7Networks_RH_Vis_3-rh")
    assert short("Fp1-A1") == "Fp1-A1"
