import mne
import numpy as np
import pytest
from plain import ALPHA, as_raw, pink, rhythm

import mne_harmoni as mh
from mne_harmoni.simulation import simulate_pac

SMALL = {"f1": (4, 22), "f2": (8, 45)}


@pytest.mark.parametrize(
    "kind, verdict",
    [
        ("harmonic", "harmonic"),
        ("non-harmonic", "non-harmonic"),
        ("double", "non-harmonic"),
    ],
)
def test_verdicts_of_the_three_signals(kind, verdict):
    for seed, freq in enumerate(np.linspace(7.5, 13.5, 6)):
        row = mh.classify_coupling(
            simulate_pac(kind, freq=freq, duration=180, random_state=seed)
        ).iloc[0]
        assert row.verdict == verdict
        assert row.frequency == pytest.approx(freq, abs=0.3)
        assert row.peak_multiple[0] == pytest.approx(
            {"harmonic": 1, "double": 2}.get(kind, 3.5), abs=0.7
        )


def test_few_false_verdicts():
    rng, shape = np.random.default_rng(0), (100, 256 * 60)
    noise = pink(rng, shape)
    for data in (noise, noise + rhythm(rng, shape, (9.5, 10.5)).real):
        assert (
            mh.classify_coupling(as_raw(data), ALPHA).verdict != "none"
        ).mean() <= 0.05
    assert set(mh.classify_coupling(as_raw(noise[:3])).verdict) == {"none"}


def test_locked_phases_alone_are_ambiguous_unless_the_rhythm_is_steady():
    rng, times = np.random.default_rng(0), np.arange(256 * 120) / 256
    x = rhythm(rng, len(times), (9.5, 10.5))
    locked = (
        x + 0.3 * np.abs(rhythm(rng, len(times), (9.5, 10.5))) * (x / np.abs(x)) ** 2
    )
    steady = np.sin(20 * np.pi * times) + 0.25 * np.sin(40 * np.pi * times + 1)
    table = mh.classify_coupling(
        as_raw([locked.real, steady] + 0.5 * pink(rng, (2, len(times)))), ALPHA
    )
    assert table.verdict.tolist() == ["ambiguous", "harmonic"]


def test_leakage_of_a_clean_mu_rhythm_is_flagged():
    rng = np.random.default_rng(0)
    phase = 2 * np.pi * np.cumsum(10 + 0.2 * pink(rng, 256 * 300, 2)) / 256
    mu = sum(a * np.cos(k * phase) for k, a in enumerate([1, -0.35, 0.2, -0.05], 1))
    row = mh.classify_coupling(
        as_raw((mu + 0.001 * pink(rng, len(mu)))[None]), ALPHA
    ).iloc[0]
    assert row.verdict == "harmonic"
    assert row.leakage_peaks
    assert all(
        f1 < 5 and abs((f1 + f2 + 5) % 10 - 5) <= 2.5 for f1, f2 in row.leakage_peaks
    )


def test_real_alpha_and_theta(s003, data_dir):
    theta = as_raw(np.load(data_dir / "invasive/bycycle_ca1.npy")[None], 1250)
    for raw, band in (
        (s003.copy().pick(["O1", "O2", "PO7", "PO8"]), ALPHA),
        (theta, (6, 10)),
    ):
        before, after = (
            mh.classify_coupling(r, band) for r in (raw, mh.remove_harmonics(raw, band))
        )
        assert set(before.verdict) == {"harmonic"}
        assert (after.bicoherence < 0.4 * before.bicoherence).all()
        assert "non-harmonic" not in set(after.verdict)


@pytest.mark.filterwarnings("ignore:The data has not been high-pass")
def test_leftover_artefacts_match_the_rejected_components():
    rng, times = np.random.default_rng(0), np.arange(256 * 60) / 256
    buzz = mh.simulation.sawtooth(1, times, freq=7, random_state=0)[0]
    sources = np.vstack(
        [
            buzz + 0.1 * rng.standard_normal(len(times)),
            rng.laplace(size=(2, len(times))),
        ]
    )
    raw = as_raw(1e-5 * rng.uniform(0.5, 1, (3, 3)) @ sources)
    ica = mne.preprocessing.ICA(random_state=0, max_iter=500).fit(raw)
    ica.exclude = [int(np.abs(ica.get_sources(raw).get_data() @ buzz).argmax())]
    clean = mh.artifact_match(raw, ica, **SMALL)
    dirty = mh.artifact_match(raw, as_raw(np.outer([1, 1, 1], sources[0])), **SMALL)
    assert clean.r.max() < 0.15 < 0.3 < dirty.r.min()
    with pytest.raises(ValueError, match="before ica.apply"):
        mh.artifact_match(ica.apply(raw.copy()), ica)


@pytest.mark.parametrize("carrier", [45, 70, 140])
def test_theta_with_a_harmonic_and_genuine_gamma(carrier):
    rng, n = np.random.default_rng(0), 500 * 120
    x, gamma = (
        rhythm(rng, n, band, 500) for band in ((7, 9), (carrier - 10, carrier + 10))
    )
    shaped = (x + 0.25 * x**2 / np.abs(x)).real
    saw = mh.simulation.sawtooth(1, np.arange(n) / 500, freq=8, random_state=carrier)[0]
    both = shaped + 0.3 * (1 + 0.8 * np.cos(np.angle(x))) * gamma.real
    table = mh.classify_coupling(
        as_raw([both, shaped, saw] + 0.2 * pink(rng, (3, n)), 500), (6, 10)
    )
    assert table.verdict.tolist() == ["both", "harmonic", "harmonic"]
    assert (
        carrier - 25
        < table.carrier_fmin.iloc[0]
        < carrier
        < table.carrier_fmax.iloc[0]
        < carrier + 25
    )
    assert table.carrier_fmin[1:].isna().all()
