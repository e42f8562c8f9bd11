"""The level that a network carries is what chance really gives its edges."""

import mne
import numpy as np
import plain
import pytest
from mne_connectivity import read_connectivity
from numpy.testing import assert_allclose
from plain import ALPHA, BETA, as_raw, matrix, rms

import mne_harmoni as mh


def level(con):
    return np.reshape(con.attrs["chance"], (con.n_nodes, -1))


@pytest.mark.parametrize(
    "ratio, method",
    [((1, 2), "coh"), ((2, 1), "cohy"), ((2, 2), "imcoh"), ((2, 3), "plv")],
)
@pytest.mark.parametrize("kind", ["noise", "bursts", "window"])
def test_in_noise_it_is_the_edges_root_mean_square(kind, ratio, method):
    data, options = plain.pink(np.random.default_rng(0), (40, 6000)), {}
    if kind == "bursts":
        data *= 1 + 2 * np.sin(np.arange(6000) / 200) ** 8
    inst = as_raw(data, 100.0)
    if kind == "window":
        inst = mne.make_fixed_length_epochs(inst, 1, preload=True)
        options = {"tmin": 0.45, "tmax": 0.55}
    con = mh.mn_connectivity(
        inst, ALPHA, ratio, method=method, correction="harmoni", **options
    )
    off = ~np.eye(40, dtype=bool)
    assert rms(level(con)[off]) == pytest.approx(rms(matrix(con)[off]), rel=0.06)


def test_it_equals_shifts_that_go_through_the_same_subtraction():
    raw = as_raw(data := plain.mixture(seconds=240)[0], 100.0)
    networks = mh.harmonic_networks(raw, ALPHA, correction="spatial")
    sources = mh.HarmonicSources(ALPHA).fit(raw).get_sources(raw).get_data()
    u, w = (
        plain.warp(plain.analytic(x, ALPHA, 100), 2)[:, ::4] for x in (sources, data)
    )
    y, moved = plain.analytic(data, BETA, 100)[:, ::4], []

    def rest(y):
        return y - y @ u.conj().T @ np.linalg.inv(u @ u.conj().T) @ u

    for shift in range(100, 5900, 100):
        left = rest(np.roll(rest(y), shift, axis=1))
        moved.append(plain.coherency(w, left - plain.projection(left, w)[:, None] * w))
    off, ours = ~np.eye(8, dtype=bool), level(networks["cross_corrected"])
    theirs = rms(np.moveaxis(moved, 0, -1))
    assert rms(ours[off]) == pytest.approx(rms(theirs[off]), rel=0.06)
    assert np.corrcoef(ours[off], theirs[off])[0, 1] > 0.8
    assert rms(ours[off]) < 0.85 * rms(level(networks["cross"])[off])


@pytest.mark.parametrize("correction", ["harmoni", "spatial"])
def test_it_follows_the_pairs_and_is_saved(correction, tmp_path):
    raw, ends = as_raw(plain.mixture(seconds=120)[0], 100.0), ([0, 5, 2], [3, 1, 7])
    whole = mh.harmonic_networks(raw, ALPHA, correction=correction)
    some = mh.mn_connectivity(raw, ALPHA, correction=correction, indices=ends)
    some.save(tmp_path / "a.h5")
    attrs = read_connectivity(tmp_path / "a.h5").attrs
    assert_allclose(attrs["chance"], level(whole["cross_corrected"])[ends], rtol=0.01)
    assert_allclose(attrs["uncorrected"], matrix(whole["cross"])[ends], atol=1e-4)
