"""The verdict under what should not change it: lags, lines, contacts and rounding."""

import mne
import numpy as np
import plain
import pytest
from numpy.testing import assert_allclose
from plain import ALPHA, as_raw

import mne_harmoni as mh
from mne_harmoni._data.contacts import neighbours_of
from mne_harmoni.sources._fitted import model_of

SFREQ = 100.0


def kinds(data, band=ALPHA):
    return (
        mh.HarmonicSources(band).fit(as_raw(data, SFREQ)).to_data_frame().kind.tolist()
    )


@pytest.fixture(scope="module", params=[None, "distant"])
def head(request, forward, labels):
    sim = mh.simulation.simulate_crowded_head(
        forward,
        labels,
        partner=request.param,
        duration=180,
        sfreq=SFREQ,
        random_state=1,
    )
    return sim.raw.get_data(), int(request.param is not None)


def test_channels_that_lag_neither_make_nor_hide_a_partner(head):
    data, n_partners = head
    lagged = np.r_[data[:32], np.roll(data[32:], 1, axis=1)]
    assert kinds(lagged).count("partner") == n_partners


def test_a_stimulator_neither_makes_nor_hides_a_partner(head):
    data, n_partners = head
    phase = 2 * np.pi * 10 * np.arange(data.shape[1]) / SFREQ
    own, other = np.random.default_rng(0).normal(size=(2, len(data), 1))
    line = own * np.sin(phase) + 0.02 * other * np.sin(2 * phase + 1)
    found = kinds(data + 10 * data.std() * line)
    assert (found.count("line"), found.count("partner")) == (1, n_partners)
    assert found.count("harmonic") > 5


@pytest.mark.parametrize("seed", range(3))
def test_a_strong_unrelated_beta_makes_no_partner(forward, labels, seed):
    options = {"duration": 120, "sfreq": SFREQ, "radius": 0.012, "core": 0.005}
    sim = mh.simulation.simulate_crowded_head(
        forward, labels, random_state=seed, **options
    )
    data, rng = sim.raw.get_data(), np.random.default_rng(seed)
    beta = np.outer(
        sim.patterns[-1], plain.rhythm(rng, data.shape[1], (18, 22), SFREQ).real
    )
    assert set(kinds(data + 2 * data.std() / beta.std() * beta)) == {"harmonic"}


@pytest.mark.parametrize("n_channels", [8, 19])
def test_rhythms_that_are_coherent_without_a_lag_make_no_partner(
    forward, labels, monkeypatch, n_channels
):
    monkeypatch.setattr("mne_harmoni.simulation._crowd._LAG", (0, 0.1))
    names = "F3 F4 C3 C4 P3 P4 O1 O2 Fp1 Fp2 F7 Fz F8 T7 Cz T8 P7 Pz P8"
    few = mne.pick_channels_forward(forward, names.split()[:n_channels])
    n_false = 0
    for seed in range(12):
        sim = mh.simulation.simulate_crowded_head(
            few, labels, duration=120, sfreq=SFREQ, random_state=seed
        )
        n_false += "partner" in kinds(sim.raw.get_data())
    assert n_false <= 2


def test_two_electrodes_keep_the_genuine_edge_of_the_papers_toy():
    kept = []
    for seed in range(10):
        raw = mh.simulation.simulate_pair(4, random_state=seed).raw
        before, after = (
            plain.matrix(mh.mn_connectivity(raw, ALPHA, correction=how))[0, 1]
            for how in (None, "spatial")
        )
        kept.append(after / before)
    assert np.median(kept) > 0.8


def test_the_reference_changes_no_source(s003):
    raw = as_raw(s003.get_data(), 160)
    at_one = as_raw(raw.get_data()[1:] - raw.get_data()[0], 160)
    first, second = (
        mh.HarmonicSources(ALPHA).fit(r).to_data_frame() for r in (raw, at_one)
    )
    assert first.kind.tolist() == second.kind.tolist()
    assert_allclose(first.coherence, second.coherence, atol=0.005)


@pytest.mark.parametrize("seed", range(4))
def test_two_intracranial_channels_can_be_coupled(seed):
    rng = np.random.default_rng(seed)
    data, x = plain.pink(rng, (2, 12000)), plain.rhythm(rng, 12000, (9, 11), SFREQ)
    data += np.real([x, 0.5 * plain.warp(x, 2)])
    model = mh.HarmonicSources(ALPHA).fit(mne.io.RawArray(data, shaft(["LH1", "RF8"])))
    assert model.to_data_frame().kind[0] == "partner"


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("has_partner", [False, True])
def test_an_intracranial_source_lies_not_at_a_stronger_coherent_rhythm(
    seed, has_partner
):
    rng = np.random.default_rng(seed)
    data = plain.pink(rng, (8, 12000))
    driver, free = plain.rhythm(rng, (2, 12000), (9, 11), SFREQ)
    data[[1, 6]] += np.real([driver, 4 * (0.5 * driver + 0.87 * free)])
    data[6 if has_partner else 1] += 0.3 * plain.warp(driver, 2).real
    raw = mne.io.RawArray(
        data, shaft([f"{s}{k}" for s in ("LA", "RT") for k in range(4)])
    )
    first = mh.HarmonicSources(ALPHA).fit(raw).to_data_frame().iloc[0]
    assert (first.channel, first.coupled) == ("LA1", has_partner)
    assert not has_partner or first.partner_channel == "RT2"


def test_rounding_changes_no_share(s003):
    shares = []
    for seed in range(2):
        raw, rng = s003.copy(), np.random.default_rng(seed)
        raw[:, :] = raw.get_data() * (1 + 1e-7 * rng.normal(size=raw.get_data().shape))
        shares.append(mh.harmonic_power(raw).share)
    assert shares[0].max() > 0.3
    assert_allclose(*shares, atol=0.001)


@pytest.mark.parametrize("seed", range(6))
def test_no_weak_source_is_a_copy_of_another(seed):
    data = plain.mixture(seed, seconds=60, n_channels=5, n_sources=2)[0]
    filters = model_of(mh.HarmonicSources(ALPHA).fit(as_raw(data, SFREQ))).filters
    likeness = np.corrcoef(plain.analytic(filters @ data, ALPHA, SFREQ).real)
    assert len(filters) > 2
    assert np.abs(likeness - np.eye(len(filters))).max() < 0.3


def shaft(names, millimetres=None):
    info = mne.create_info(names, SFREQ, "seeg")
    if millimetres is not None:
        places = {
            n: [0.03, 0, mm / 1000] for n, mm in zip(names, millimetres, strict=True)
        }
        for channel in info["chs"]:
            channel["loc"][:3] = places[channel["ch_name"]]
    return info


@pytest.mark.parametrize("placed", [False, True])
@pytest.mark.parametrize("target, kind", [(4, "harmonic"), (9, "partner")])
def test_an_intracranial_partner_needs_a_place_of_its_own(placed, target, kind):
    rng = np.random.default_rng(0)
    data, x = plain.pink(rng, (10, 12000)), plain.rhythm(rng, 12000, (9, 11), SFREQ)
    data[3] += x.real
    data[target] += 0.2 * plain.warp(x, 2).real
    names = [f"LA{k}-LA{k + 1}" for k in range(1, 11)]
    info = shaft(names, 4 * np.arange(10) if placed else None)
    table = mh.HarmonicSources(ALPHA).fit(mne.io.RawArray(data, info)).to_data_frame()
    assert table[["channel", "kind"]].to_numpy().tolist() == [[names[3], kind]]


@pytest.mark.parametrize(
    "names, millimetres, beside_first",
    [
        (["LA1-LA2", "LA2-LA3", "LA5-LA6", "LB1-LB2"], None, [1, 1, 0, 0]),
        (["A' 1-2", "a' 3-4", "A 1-2", "ECG"], None, [1, 1, 0, 0]),
        (["POL G9", "POL G10", "POL G11", "POL H9"], None, [1, 1, 0, 0]),
        (list("abcd"), [0, 10, 20, 30], [1, 1, 0, 0]),
        (list("abcd"), [0, 1, 2, 3], [1, 1, 1, 0]),
    ],
)
def test_which_channels_are_one_place(names, millimetres, beside_first):
    assert (
        neighbours_of(shaft(names, millimetres), 0.012, 2.5)[0].tolist() == beside_first
    )


def test_flicker_has_a_peak_and_may_be_the_brains(data_dir):
    epochs = mne.read_epochs(data_dir / "ssvep/tagging_6hz-epo.fif")
    answer = str(mh.analyze(epochs, (5, 7), sensors=True))
    assert "no peak" not in answer
    assert "the brain's response to a steady stimulus" in answer
