import mne
import numpy as np
import pytest
from mne_connectivity import read_connectivity
from numpy.testing import assert_allclose
from plain import ALPHA

import mne_harmoni as mh


@pytest.mark.parametrize(
    "options", [{}, {"inverse_method": "dSPM", "mode": "mean_flip", "lambda2": 0.2}]
)
def test_leakage_comes_from_the_filters_of_the_time_courses(
    head, labels, inverse, forward, options, tmp_path
):
    raw = head.raw.copy().crop(0, 10).reorder_channels(head.raw.ch_names[::-1])
    raw.apply_function(
        lambda d: d + 1e-7 * np.random.default_rng(0).standard_normal(d.shape),
        channel_wise=False,
    )
    courses = mh.label_time_courses(raw, labels, inverse, **options).get_data()
    filters = np.linalg.lstsq(raw.get_data(forward.ch_names).T, courses.T)[0].T
    seen = (
        filters @ mne.convert_forward_solution(forward, force_fixed=True)["sol"]["data"]
    )
    expected = np.abs(seen @ seen.T) / np.outer(*[np.linalg.norm(seen, axis=1)] * 2)
    mh.label_leakage(raw, labels, inverse, forward, **options).save(tmp_path / "a.h5")
    assert_allclose(
        read_connectivity(tmp_path / "a.h5").get_data("dense"), expected, atol=1e-5
    )


def test_leakage_of_a_matrix_follows_the_applied_reference(head, forward):
    gain = mne.convert_forward_solution(forward, force_fixed=True)["sol"]["data"]
    a, b = (gain - gain.mean(axis=0))[:2]
    leakage = mh.label_leakage(
        head.raw.copy().apply_proj(), ["a", "b"], np.eye(2, 64), forward
    )
    expected = abs(a @ b) / np.linalg.norm(a) / np.linalg.norm(b)
    assert leakage.get_data("dense")[0, 1] == pytest.approx(expected, abs=1e-5)


# Nodes 0 and 1 leak into each other, and so do 2 and 3.
LEAK = np.array([[1, 0.8, 0, 0], [0.8, 1, 0, 0], [0, 0, 1, 0.4], [0, 0, 0.4, 1]])


def test_bundles():
    con = np.zeros((4, 4))
    con[0, 2], con[1, 3], con[2, 0], con[3, 3] = 0.9, -0.8, 0.7, np.nan
    table = mh.bundle_edges(con, LEAK, n_edges=9)
    assert list(table) == ["seed", "target", "value", "bundle", "is_peak"]
    assert table.values.tolist() == [
        ["0", "2", 0.9, 0, True],
        ["1", "3", 0.8, 0, False],
        ["2", "0", 0.7, 1, True],
    ]
    assert mh.bundle_edges(con, LEAK, n_edges=9, threshold=0.6).is_peak.all()
    assert mh.bundle_edges(0 * con, LEAK).empty


def test_undirected_edges_pair_either_way():
    order = [0, 2, 3, 1]  # which makes the ghost's ends come in the other order
    con = np.zeros((4, 4))
    con[0, 2], con[1, 3] = 0.9, 0.8
    table = mh.bundle_edges(
        (con + con.T)[np.ix_(order, order)], LEAK[np.ix_(order, order)], n_edges=4
    )
    assert table.bundle.tolist() == [0, 0]


def test_classification():
    before = np.zeros((4, 4))
    before[0, 2], before[1, 3], before[2, 0] = 0.6, 0.5, 0.9
    after = before * [[1], [1], [0.2], [1]]
    table = mh.classify_edges(before, after, LEAK, n_edges=3)
    assert table.status.tolist() == ["retained", "ghost", "removed"]
    assert table.ghost_of.dropna().tolist() == ["0 -> 2"]
    assert "ghost" not in mh.classify_edges(before, after, n_edges=3).status.tolist()
    assert mh.classify_edges(0 * before, 0 * after, LEAK).empty


def test_on_a_head(head, labels, inverse, forward):
    nets = mh.harmonic_networks(mh.label_time_courses(head.raw, labels, inverse), ALPHA)
    leakage = mh.label_leakage(head.raw, labels, inverse, forward)
    assert len(mh.bundle_edges(nets["cross_corrected"], leakage)) == 46
    table = mh.classify_edges(
        nets["cross"], nets["cross_corrected"], leakage
    ).set_index(["seed", "target"])
    a, _, seed, target = (source.node for source in head.sources)
    assert table.status[a, a] == "removed"
    assert table.bundle[seed, target] == 0
    for args, message in [
        ((nets["cross_corrected"], nets["cross"]), "swapped"),
        ((nets["cross"], nets["harmonic_corrected"]), "ratio differs"),
        (
            (nets["cross"], nets["cross_corrected"], nets["fundamental"]),
            "label_leakage",
        ),
    ]:
        with pytest.raises(ValueError, match=message):
            mh.classify_edges(*args)
