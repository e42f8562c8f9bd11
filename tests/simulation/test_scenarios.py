import numpy as np
import plain
import pytest
from meegsim.location import select_random
from meegsim.simulate import SourceSimulator
from numpy.testing import assert_allclose, assert_array_equal
from plain import ALPHA, BETA, analytic, matrix, rms
from scipy import signal
from scipy.spatial.distance import pdist

import mne_harmoni as mh
from mne_harmoni import simulation as sim

TIMES = np.arange(256 * 120) / 256


@pytest.mark.parametrize(
    "make", [sim.pink_noise, sim.narrowband, sim.nonsinusoidal, sim.sawtooth]
)
def test_waveforms_are_seeded_and_serve_meegsim(make, forward):
    waves = make(2, TIMES, random_state=1)
    assert_allclose(waves.std(axis=1), 1, atol=0.01)
    assert_array_equal(waves, make(2, TIMES, random_state=1))
    simulator = SourceSimulator(forward["src"])
    simulator.add_point_sources(select_random, make, location_params={"n": 2})
    data = simulator.simulate(256, 4, random_state=0).to_stc().data
    assert data.shape == (2, 1024)
    assert data.std() > 0


def test_spectra_and_shapes():
    freqs, power = signal.welch(
        sim.pink_noise(8, TIMES, random_state=0), 256, nperseg=512
    )
    assert np.polyfit(*np.log([freqs[4:200], power.mean(axis=0)[4:200]]), 1)[
        0
    ] == pytest.approx(-1, abs=0.05)
    saw = np.abs(np.fft.rfft(sim.sawtooth(1, TIMES, freq=6, random_state=0)[0]))
    assert_allclose(saw[720 * np.arange(1, 8)] / saw[720], 1 / np.arange(1, 8))
    wave = sim.nonsinusoidal(
        1, TIMES, fmin=9.5, fmax=10.5, harmonics={2: 0.4j}, random_state=0
    )
    c = plain.projection(analytic(wave, (16, 24)), plain.warp(analytic(wave, ALPHA), 2))
    assert c.item() == pytest.approx(0.4j, abs=0.02)


@pytest.mark.parametrize("ratio", [(1, 1), (1, 2), (2, 3)])
@pytest.mark.parametrize("envelope, expected", [("shared", 1), ("own", np.pi / 4)])
def test_partners_are_locked(ratio, envelope, expected):
    wave = sim.narrowband(1, TIMES, random_state=0)
    partner = sim.locked_partner(
        wave, 256, ratio=ratio, lag=0.5, envelope=envelope, random_state=1
    )
    ends = (
        plain.warp(signal.hilbert(z), k)
        for z, k in ((wave, ratio[1]), (partner, ratio[0]))
    )
    assert plain.coherency(*ends).item() == pytest.approx(
        expected * np.exp(0.5j * ratio[0]), abs=0.04
    )


def test_snr_and_ideal_data(forward, labels):
    for make in (
        lambda **kw: sim.simulate_pair(
            [sim.Source("a", harmonics={2: -7})], bands={2: BETA}, **kw
        ),
        lambda **kw: sim.simulate_head(
            forward, labels, [sim.Source(harmonics={2: -7})], **kw
        ),
    ):
        full, ideal = (
            make(harmonics=h, random_state=3).raw.get_data() for h in (True, False)
        )
        snr = rms((full - ideal).ravel()) / rms(analytic(ideal, BETA).real.ravel())
        assert 20 * np.log10(snr) == pytest.approx(-7, abs=0.2)


def test_truth_of_the_two_signal_scenarios():
    off, none, one = [[0, 1], [1, 0]], np.zeros((2, 2)), [[0, 1], [0, 0]]
    for scenario, alpha, beta, cross, false_beta in [
        (1, off, none, none, off),
        (2, off, off, none, none),
        (3, none, off, none, none),
        (4, none, none, one, off),
    ]:
        result = sim.simulate_pair(scenario, duration=2)
        assert_array_equal(
            [matrix(c) for c in result.truth.values()], [alpha, beta, cross]
        )
        assert_array_equal(matrix(result.spurious["harmonic"]), false_beta)


def test_head_sources_are_apart_and_line_up_with_results(head, labels, inverse):
    places = {label.name: label.pos.mean(axis=0) for label in labels}
    assert pdist([places[source.node] for source in head.sources]).min() > 0.045
    nets = mh.harmonic_networks(mh.label_time_courses(head.raw, labels, inverse), ALPHA)
    assert head.truth["cross"].names == nets["cross"].names
    assert matrix(nets["cross_corrected"])[matrix(head.truth["cross"]) > 0].item() > 0.3


def medians(frame):
    return frame.groupby(["network", "score", "condition"]).value.median()


@pytest.mark.slow
def test_toy_targets():
    false = medians(
        sim.run_simulations(sim.simulate_pair, 20, scenario=1, random_state=0)
    )
    for network in ("cross", "harmonic"):
        edge = false[network, "false_edge"]
        assert edge["before"] > 1.4 * edge["harmoni"] > 2 * edge["strict"]
        assert edge["strict"] <= 0.055
    for scenario, network in ((3, "harmonic"), (4, "cross")):
        frame = sim.run_simulations(
            sim.simulate_pair, 20, scenario=scenario, random_state=0
        )
        edge = medians(frame)[network, "genuine_edge"]
        assert edge["strict"] > 0.9 * edge["harmoni"] > 0.85 * edge["before"]
    edge = medians(
        sim.run_simulations(sim.simulate_pair, 8, scenario="2:3", random_state=0)
    )
    assert (
        edge["cross", "false_edge", "harmoni"]
        < 0.6 * edge["cross", "false_edge", "before"]
    )


@pytest.mark.parametrize(
    "scenario, roc, fpr", [(1, "harmonic", "cross"), (2, "cross", "harmonic")]
)
@pytest.mark.slow
def test_head_targets(forward, labels, scenario, roc, fpr):
    scores = medians(
        sim.run_simulations(
            sim.simulate_head,
            10,
            forward=forward,
            labels=labels,
            scenario=scenario,
            random_state=0,
        )
    )
    assert scores[roc, "roc_auc", "harmoni"] > scores[roc, "roc_auc", "before"]
    assert scores[fpr, "fpr_auc", "harmoni"] < scores[fpr, "fpr_auc", "before"]
    assert scores["cross", "false_edge", "strict"] < 0.07
    ideal = scores[roc, "genuine_edge", "ideal"]  # other label components would beat it
    assert scores[roc, "genuine_edge", "spatial"] == pytest.approx(ideal, rel=0.15)
    assert (
        scores[roc, "genuine_edge", "strict"]
        > 0.85 * scores[roc, "genuine_edge", "harmoni"]
    )


@pytest.mark.slow
def test_workers_do_not_change_the_scores():
    one, two = (
        sim.run_simulations(
            sim.simulate_pair,
            3,
            duration=10,
            n_jobs=n,
            random_state=5,
            conditions=["before", "triangle"],
        )
        for n in (1, 2)
    )
    assert_allclose(one.value, two.value, atol=1e-6)


def test_errors(forward, labels):
    for call, message in [
        (lambda: sim.simulate_pair(5), "scenario must be"),
        (lambda: sim.simulate_pair(sfreq=40), "Nyquist"),
        (
            lambda: sim.simulate_pair(
                [sim.Source("a")], couplings=[sim.Coupling(0, 1)]
            ),
            "target",
        ),
        (
            lambda: sim.simulate_head(forward, labels, [sim.Source("nowhere")]),
            "'nowhere'",
        ),
        (lambda: sim.simulate_head(forward, labels, min_distance=1), "min_distance"),
        (lambda: sim.narrowband(1, [0, 1, 3]), "evenly"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()


def test_crowded_head_is_what_it_says(forward, labels):
    def head(**kwargs):
        return sim.simulate_crowded_head(
            forward, labels, duration=120, random_state=1, **kwargs
        )

    full, ideal, noise = head(), head(harmonics=False), head(snr=(-200, -200))
    assert [source.multiple for source in full.sources] == [1] * 10 + [2] * 6
    assert not full.truth["cross"].get_data().any()
    unmix = np.linalg.pinv(full.patterns[:10].T)
    rhythms = unmix @ (ideal.raw.get_data() - noise.raw.get_data())
    harmonics = unmix @ (full.raw.get_data() - ideal.raw.get_data())
    assert (abs(plain.rms(harmonics) / plain.rms(rhythms) - 0.225) < 0.13).all()
    x = plain.analytic(rhythms, (8, 12))
    coherence = abs(plain.coherency(x, x)) - np.eye(10)
    assert (np.argwhere(np.triu(coherence) > 0.4) == [[0, 1], [2, 3]]).all()
    floor = plain.rms(plain.analytic(noise.raw.get_data(), (8, 12)).real)
    snr = 10 * np.log10((full.patterns[:10] ** 2).mean(axis=1) / (floor**2).mean())
    assert np.allclose(snr, [source.snr for source in full.sources[:10]], atol=0.3)

    both = head(partner="overlapping")
    assert np.linalg.norm(both.positions[-1] - both.positions[both.driver]) > 0.05
    assert both.positions[-1].tolist() in full.positions[:10].tolist()
    added = both.raw.get_data() - full.raw.get_data()
    y = plain.analytic(added[:1], (16, 24))
    assert abs(plain.coherency(plain.warp(x, 2), y)).argmax() == both.driver


def crowded(forward, labels, random_state=1, **options):
    return sim.simulate_crowded_head(
        forward, labels, duration=60, sfreq=100, random_state=random_state, **options
    )


def test_crowded_driver_level_and_places(forward, labels):
    options = {"coherent_driver": True, "places": 7}
    alone = crowded(forward, labels, **options)
    loud, soft = (
        crowded(forward, labels, partner="distant", partner_snr=level, **options)
        for level in (-6, -12)
    )
    added = [one.raw.get_data() - alone.raw.get_data() for one in (loud, soft)]
    assert np.std(added[0]) / np.std(added[1]) == pytest.approx(10 ** (6 / 20))
    assert {(c.seed, c.target) for c in loud.couplings} >= {(0, 1), (0, 16)}
    assert loud.driver == 0

    other = crowded(forward, labels, 2, partner="distant", **options)
    assert (other.positions == loud.positions).all()
    pair = [one.raw.get_data(0)[0] for one in (other, loud)]
    assert abs(plain.coherency(*(plain.analytic(x, (8, 12), 100) for x in pair))) < 0.3


def test_harmonics_from_a_core_have_their_own_field(forward, labels):
    def cosine(**options):
        full, ideal = (
            crowded(forward, labels, n_alpha=1, radius=0.02, harmonics=on, **options)
            for on in (True, False)
        )
        field = (full.raw.get_data() - ideal.raw.get_data())[:, 100]
        return abs(plain.coherency(field, full.patterns[0])).item()

    assert cosine() == pytest.approx(1)
    assert 0.5 < cosine(core=0.008) < 0.995
    with pytest.raises(ValueError, match="partner_distance must be the least and"):
        crowded(forward, labels, partner="distant", partner_distance=(0.05, 0.03))
    with pytest.raises(ValueError, match="core=0.02 must not exceed radius=0.008"):
        crowded(forward, labels, core=0.02)


def test_a_sheet_is_coherent_with_its_neighbours(forward, labels):
    options = {"sheet": True, "n_alpha": 20, "harmonics": False}
    full = crowded(forward, labels, **options)
    noise = crowded(forward, labels, snr=(-200, -200), **options)
    own = full.raw.get_data() - noise.raw.get_data()
    x = plain.analytic(np.linalg.pinv(full.patterns[:20].T) @ own, (8, 12), 100)
    places = full.positions[:20]
    apart = np.linalg.norm(places[:, None] - places, axis=2)
    assert 0.008 <= apart[apart > 0].min() < 0.012
    error = abs(plain.coherency(x, x)) - np.exp(-((apart / 0.015) ** 2) / 2)
    assert np.sqrt(np.mean(error**2)) < 0.12
