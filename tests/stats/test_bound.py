"""The upper bound on each edge's genuine coupling."""

import numpy as np
import plain
import pytest
from plain import ALPHA, as_raw, matrix, mixture

import mne_harmoni as mh

OFF = ~np.eye(8, dtype=bool)


def significance(data, *ratio, **options):
    return mh.stats.edge_significance(
        as_raw(data, 100.0), ALPHA, *ratio, n_surrogates=39, random_state=0, **options
    )


@pytest.mark.parametrize("method, ratio", [("coh", (1, 2)), ("imcoh", (1, 1))])
def test_the_margin_is_what_chance_exceeds_in_one_edge_of_twenty(method, ratio):
    beyond = []
    for seed in range(6):
        noise = plain.pink(np.random.default_rng(seed), (30, 6000))
        test = significance(noise, ratio, method=method)
        sizes, tested = np.abs(matrix(test.con)), np.isfinite(test.pvalues)
        assert (np.isfinite(test.upper_bound) == tested).all()
        beyond.append(sizes[tested] > (test.upper_bound - sizes)[tested])
    assert np.mean(beyond) == pytest.approx(0.05, abs=0.015)


@pytest.mark.parametrize("correction", [None, "harmoni", "strict", "spatial"])
@pytest.mark.parametrize("partner", [0.03, 0.3])
def test_it_holds_the_edge_that_there_is_without_harmonics(partner, correction):
    ideal = (
        plain.network(mixture(partner=partner, size=0)[0], (1, 2), sfreq=100.0) * OFF
    )
    test = significance(mixture(partner=partner)[0], correction=correction)
    assert ideal.max() < test.upper_bound.flat[ideal.argmax()] <= 1
    assert (test.upper_bound > matrix(test.con))[OFF].all()


@pytest.mark.parametrize("coherency", [0.3, 0.5j, 0.8])
def test_it_holds_a_partner_at_the_place_of_a_coherent_rhythm(coherency):
    rng = np.random.default_rng(0)
    driver, free = plain.rhythm(rng, (2, 18000), (9, 11), 100.0)
    rhythms = np.array(
        [driver, coherency * driver + (1 - abs(coherency) ** 2) ** 0.5 * free]
    )
    fields = rng.standard_normal((8, 2))
    ideal = fields @ rhythms.real + plain.pink(rng, (8, 18000))
    ideal += 0.5 * np.outer(fields[:, 1], plain.warp(driver, 2).real)
    edges = plain.network(ideal, (1, 2), sfreq=100.0) * OFF
    test = significance(
        ideal + 0.3 * fields @ plain.warp(rhythms, 2).imag, correction="spatial"
    )
    assert test.upper_bound.flat[edges.argmax()] > edges.max() > 0.5


def test_only_the_spatial_correction_bounds_harmonics_away():
    data = mixture()[0]
    harmoni, spatial = (
        significance(data, correction=c) for c in ("harmoni", "spatial")
    )
    before = plain.network(data, (1, 2), sfreq=100.0)
    assert (harmoni.upper_bound > before)[OFF].all()
    assert np.nanmax(spatial.upper_bound) < 3 * spatial.threshold < before.max()
