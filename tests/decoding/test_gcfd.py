import pickle

import mne
import numpy as np
import plain
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from plain import analytic, as_raw, matrix, rhythm, warp
from scipy.optimize import approx_fprime, least_squares, linear_sum_assignment
from sklearn.base import clone
from sklearn.exceptions import NotFittedError

import mne_harmoni as mh
from mne_harmoni.decoding import GCFD
from mne_harmoni.decoding._phase_fit import PhaseFit, misfit
from mne_harmoni.simulation import simulate_coupled_sources


def divergence(found, true):
    costs = 1 - np.abs(plain.coherency(found, true))
    return costs[linear_sum_assignment(costs)]


@pytest.fixture(scope="module")
def sim(forward):
    return simulate_coupled_sources(
        forward, (2, 3), n_pairs=3, duration=80, random_state=0
    )


@pytest.fixture(scope="module")
def fitted(sim):
    return GCFD(sim.raw.info, 10, (2, 3), n_components=3, random_state=0).fit(sim.raw)


@pytest.mark.parametrize("p, q", [(1, 2), (2, 3), (3, 1)])
@pytest.mark.slow
def test_the_fit_equals_least_squares_with_a_free_lag(p, q):
    rng = np.random.default_rng(0)
    x = rhythm(rng, (4, 8000))
    space = rng.standard_normal((4, 4)) @ np.array(
        [warp(x[0], q) * np.exp(0.7j), *(warp(z, q) for z in x[1:])]
    )
    space = np.linalg.solve(
        np.linalg.cholesky((space @ space.conj().T).real / 8000), space
    )
    reference = warp(x[0] + 0.3 * x[1], p)
    target = warp(reference, q)

    def residual(v):
        return ((v[:4] @ space) ** p - target * np.exp(1j * v[4])).view(float)

    theirs = min(
        (least_squares(residual, rng.standard_normal(5)) for _ in range(6)),
        key=lambda r: r.cost,
    ).x[:4]
    ours = PhaseFit(rng, 3).each(space, [reference], p, q)[0]
    assert abs(ours @ theirs) / np.linalg.norm(theirs) > 0.9999
    w = rng.standard_normal(4)
    assert_allclose(
        misfit(w, space, target, p)[1],
        approx_fprime(w, lambda w: misfit(w, space, target, p)[0]),
        atol=1e-4,
    )


@pytest.mark.parametrize("ratio", [(1, 2), (3, 1), (3, 4)])
@pytest.mark.slow
def test_recovers_the_patterns(forward, ratio):
    sim = simulate_coupled_sources(forward, ratio, snr=0.1, random_state=1)
    gcfd = GCFD(sim.raw.info, 10, ratio, random_state=0).fit(sim.raw)
    assert gcfd.patterns_.shape == gcfd.filters_.shape == (2, 5, 64)
    assert (np.diff(gcfd.plv_) <= 0).all()
    for band in (0, 1):
        assert np.median(divergence(gcfd.patterns_[band], sim.patterns[band])) < 0.03
    paper = clone(gcfd).set_params(refit=False).fit(sim.raw)
    mixed, unmixed = (
        divergence(one.patterns_[0], sim.patterns[0]) for one in (paper, gcfd)
    )
    assert np.median(mixed) > 3 * np.median(unmixed)


def test_given_references_in_every_form(sim):
    known = as_raw(sim.sources[0], 200, "emg")
    joined = sim.raw.copy().add_channels([known], force_update_info=True)
    for raw, references in (
        (sim.raw, sim.sources[0]),
        (sim.raw, known),
        (joined, known.ch_names),
    ):
        gcfd = GCFD(raw.info, 10, (2, 3), random_state=0).fit(
            raw, references=references
        )
        for band in (0, 1):
            cosines = plain.coherency(
                gcfd.patterns_[band], sim.patterns[band][gcfd.reference_index_]
            )
            assert np.abs(np.diag(cosines)).min() > 0.95
    with pytest.raises(ValueError, match="length"):
        gcfd.fit(sim.raw, references=sim.sources[0][:, :-5])


def test_sources_carry_the_locking_into_the_rest(sim, fitted):
    sources = fitted.get_sources(sim.raw)
    assert_allclose(
        fitted.transform(sim.raw), fitted.filters_ @ sim.raw.get_data(), atol=1e-9
    )
    assert_allclose(np.vecdot(fitted.filters_, fitted.patterns_), 1, atol=1e-3)
    plv = matrix(mh.mn_connectivity(sources, (9, 11), (2, 3), method="plv"))
    assert_allclose(np.diag(plv, 3), fitted.plv_, atol=0.02)
    assert (
        mh.remove_harmonics(sources, (9, 11), correction="harmoni").ch_names
        == sources.ch_names
    )
    assert not fitted.is_harmonic_.any()


def test_scikit_learn_manners(sim, fitted):
    with pytest.raises(NotFittedError):
        clone(fitted).transform(sim.raw)
    data = sim.raw.get_data()
    assert_array_equal(
        pickle.loads(pickle.dumps(fitted)).transform(data), fitted.transform(sim.raw)
    )
    assert_allclose(clone(fitted).fit_transform(data), fitted.transform(sim.raw))
    assert len(fitted.plot_patterns().axes) == 6


def test_epochs_bad_spans_low_rank_and_mixed_units(sim, fitted):
    raw = sim.raw.copy().apply_proj()
    basis = np.linalg.svd(raw.get_data()[:, ::20], full_matrices=False)[0][:, :12]
    raw.apply_function(lambda data: basis @ (basis.T @ data), channel_wise=False)
    raw[:, 2000:2300] = np.nan
    raw.annotations.append(10, 1.5, "BAD_")
    epochs = mne.make_fixed_length_epochs(raw, 4)
    units = np.repeat([1, 1e-8], 32)
    mixed = as_raw(
        sim.raw.get_data() * units[:, None], 200, ["eeg"] * 32 + ["mag"] * 32
    )
    for inst, scale in ((raw, 1), (epochs, 1), (mixed, units)):
        patterns = clone(fitted).set_params(info=inst.info).fit(inst).patterns_ / scale
        assert divergence(patterns[1], sim.patterns[1]).max() < 0.03


@pytest.mark.slow
def test_permutations_tell_coupled_from_uncoupled(forward, fitted):
    assert_allclose(fitted.permutation_test(9, random_state=0), 0.1)
    smallest = []
    for seed in range(10):
        sim = simulate_coupled_sources(
            forward, coupled=False, duration=60, random_state=seed
        )
        gcfd = GCFD(sim.raw.info, 10, (1, 2), n_components=2, random_state=seed).fit(
            sim.raw
        )
        smallest.append(gcfd.permutation_test(19, random_state=seed).min())
    assert np.sum(np.array(smallest) <= 0.05) <= 2


def test_real_alpha_beta_pair_is_a_harmonic(s003):
    gcfd = GCFD(s003.info, 10.4, (1, 2), random_state=0).fit(s003)
    assert gcfd.is_harmonic_[0]
    assert gcfd.ch_names_[gcfd.patterns_[1, 0].argmax()].startswith(("PO", "O"))
    assert gcfd.permutation_test(39, random_state=0)[0] < 0.05
    x, y = gcfd.transform(s003)[:, 0, :9600]
    phases = 2 * np.angle(analytic(x, (9.4, 11.4), 160)) - np.angle(
        analytic(y, (19.8, 21.8), 160)
    )
    assert gcfd.plv_[0] == pytest.approx(np.abs(np.exp(1j * phases).mean()), abs=0.02)


def test_errors(sim):
    for args, message in [
        ((10, (2, 2)), "overlap"),
        ((60, (1, 2)), "Nyquist"),
        ((-1, (1, 2)), "base_freq"),
    ]:
        with pytest.raises(ValueError, match=message):
            GCFD(sim.raw.info, *args).fit(sim.raw)


def mixed_in_noise(sources, rng):
    noise = plain.pink(rng, (12, sources.shape[1]))
    return plain.as_raw(rng.standard_normal((12, len(sources))) @ sources + noise)


def test_harmonics_of_two_coupled_sources_are_flagged():
    rng = np.random.default_rng(0)
    x = plain.rhythm(rng, 256 * 90, (9, 11)) * np.exp([[0], [1.2j]])
    raw = mixed_in_noise((x + 0.35 * plain.warp(x, 2)).real, rng)
    gcfd = mh.decoding.GCFD(raw.info, 10, (1, 2), n_components=1, random_state=0).fit(
        raw
    )
    assert gcfd.plv_[0] > 0.7
    assert gcfd.is_harmonic_[0]


def test_a_search_over_base_frequencies_and_its_null():
    rng, bases = np.random.default_rng(0), [8, 9, 10, 11, 12]
    x = plain.rhythm(rng, 256 * 60, (10.7, 11.3))
    options = {"n_components": 1, "n_ssd": None, "half_width": 0.5, "random_state": 0}
    raw = mixed_in_noise(0.3 * np.array([x.real, plain.warp(x, 2).real]), rng)
    gcfd = mh.decoding.GCFD(raw.info, bases, (1, 2), **options).fit(raw)
    assert (gcfd.base_freq_, gcfd.is_harmonic_[0]) == (11, False)
    assert gcfd.permutation_test(19, random_state=0)[0] == 0.05
    pvalues = []
    for seed in range(10):
        raw = plain.as_raw(plain.pink(np.random.default_rng(seed), (4, 256 * 40)))
        null = mh.decoding.GCFD(raw.info, bases, (1, 2), refit=False, **options).fit(
            raw
        )
        pvalues.append(null.permutation_test(19, random_state=seed)[0])
    assert np.median(pvalues) > 0.25
