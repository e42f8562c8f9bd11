"""Any measure without the harmonic, against data to which none was added."""

import mne
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from mne_connectivity import spectral_connectivity_epochs
from numpy.testing import assert_allclose, assert_array_equal
from plain import analytic, as_raw, pink, rhythm, warp

import mne_harmoni as mh

SFREQ = 100.0


def twins(seed=0, size=0.4, beta=0.5, noise=1.0, seconds=180, n=2, turn=0, fields=0):
    """Return three rhythms in 8 channels with harmonics, and the same without."""
    rng, count = np.random.default_rng([seed, 1]), round(seconds * SFREQ)
    field = np.random.default_rng(fields).standard_normal((8, 3))
    x = rhythm(rng, (3, count), (8.5, 10.5), SFREQ)
    genuine = beta * np.outer(field[:, 0], rhythm(rng, count, (16, 24), SFREQ).real)
    pure = field @ x.real + genuine + noise * pink(rng, (8, count))
    phase = np.exp(1j * (1 + turn * (np.arange(count) > count / 2)))
    harmonic = size * field @ (phase * warp(x, n)).real
    return [as_raw(1e-5 * data, SFREQ) for data in (pure + harmonic, pure)]


def power(raw):
    return 1e10 * np.mean(analytic(raw.get_data(), (14, 32), SFREQ).real ** 2, axis=-1)


def decibels(raw):
    return 10 * np.log10(power(raw)).mean()


def envelopes(raw):
    pair = (np.abs(analytic(raw.get_data(), b, SFREQ)) for b in ((8, 11), (16, 22)))
    return np.diag(np.corrcoef(*pair), 8).mean()


def epochs_of(raw):
    return mne.make_fixed_length_epochs(raw, 2, preload=True)


@pytest.fixture(scope="module")
def fitted():
    raw, pure = twins()
    return raw, pure, mh.HarmonicSources().fit(raw)


def assert_near(effect, true, share=0.15):
    assert abs(effect.corrected - true) < share * abs(effect.recorded - true)
    assert effect.interval[0] < true < effect.interval[1]


@pytest.mark.parametrize("measure", [lambda r: power(r).sum(), decibels, envelopes])
@pytest.mark.parametrize(
    "options", [{}, {"noise": 4}, {"turn": np.pi / 2}, {"turn": np.pi}]
)
def test_the_measure_is_that_without_the_harmonic(measure, options):
    raw, pure = twins(1, **options)
    effect = mh.harmonic_effect(raw, measure)
    assert effect.recorded == measure(raw)
    assert_near(effect, measure(pure), 0.3 if measure is envelopes else 0.15)


def test_what_noise_hides_is_counted():
    raw, pure = twins(2, noise=4)
    model = mh.HarmonicSources().fit(raw)
    effect = mh.harmonic_effect(raw, lambda r: power(r).sum(), correction=model)
    left = power(model.apply(raw)).sum() - power(pure).sum()
    assert abs(effect.corrected - power(pure).sum()) < left / 2


def test_the_third_harmonic_counts_by_default():
    raw, pure = twins(3)
    third = twins(3, n=3)[0].get_data() - pure.get_data()
    raw = as_raw(raw.get_data() + third, SFREQ)
    assert_near(effect := mh.harmonic_effect(raw, decibels), decibels(pure))
    assert effect.n == [2, 3]
    second = mh.harmonic_effect(raw, decibels, n=2)
    assert_near(second, decibels(as_raw(pure.get_data() + third, SFREQ)))
    with pytest.raises(ValueError, match="Harmonic 3 lies outside"):
        mh.harmonic_effect(raw.filter(None, 24), decibels, n=[2, 3])


def test_a_waveform_that_turns_over_is_still_harmonic():
    rng = np.random.default_rng(0)
    x, field = rhythm(rng, 18000, (9, 11), SFREQ), rng.standard_normal((6, 1))
    pure = field * x.real + 0.5 * pink(rng, (6, 18000))
    harmonic = 0.4 * field * warp(x, 2).real * np.repeat([1, -1], 9000)
    raw, pure = (as_raw(1e-5 * data, SFREQ) for data in (pure + harmonic, pure))
    effect = mh.harmonic_effect(raw, lambda r: power(r).sum())
    assert_near(effect, power(pure).sum(), 0.2)
    steady = as_raw(pure.get_data() + 0.4e-5 * field * warp(x, 2).real, SFREQ)
    turned, steady = (mh.harmonic_power(one).harmonic.sum() for one in (raw, steady))
    assert turned == pytest.approx(steady, rel=0.15)


def test_a_harmonic_difference_goes_and_a_genuine_one_stays():
    rest, plain_rest = twins(4, size=0.2)
    task, plain_task = twins(5, size=0.5, seconds=60)
    effect = mh.harmonic_effect(task, decibels, rest)
    assert effect.recorded == pytest.approx(decibels(task) - decibels(rest))
    assert_near(effect, decibels(plain_task) - decibels(plain_rest))
    assert "They account for" in str(effect)
    task, plain_task = twins(6, size=0.2, beta=1)
    effect = mh.harmonic_effect(task, lambda r: power(r).sum(), rest)
    true = np.sum(power(plain_task) - power(plain_rest))
    assert effect.corrected == pytest.approx(true, rel=0.05)


@pytest.mark.parametrize("seed", range(3))
def test_a_harmonic_of_the_shorter_condition_alone_is_found(seed):
    (task, plain), rest = twins(seed, seconds=40), twins(seed + 10, seconds=200)[1]
    effect = mh.harmonic_effect(task, decibels, rest)
    assert_near(effect, decibels(plain) - decibels(rest), 0.25)


@pytest.mark.parametrize("every", [2, 5])
def test_each_kind_of_event_has_its_own_harmonic(every):
    shaped, plain = (epochs_of(raw).get_data() for raw in twins(7, seconds=240))
    has = np.arange(len(plain)) % every == 0
    events = np.c_[200 * np.arange(len(has)), 0 * has, 2 - has]
    info = as_raw(plain[0], SFREQ).info
    epochs = mne.EpochsArray(np.where(has[:, None, None], shaped, plain), info, events)

    def by_event(epochs):
        return np.array([power(epochs[name]).mean() for name in "12"])

    effect = mh.harmonic_effect(epochs, by_event)
    true = by_event(mne.EpochsArray(plain, info, events))
    assert_allclose(effect.corrected, true, atol=0.2 * (effect.recorded - true)[0])
    shares = mh.find_bursts(epochs).groupby("condition").harmonic_share.mean()
    assert shares["1"] > 10 * shares["2"]


def test_conditions_are_matched_by_the_names_of_channels(fitted):
    raw, _, model = fitted
    turned = raw.copy().reorder_channels(raw.ch_names[::-1])
    effect = mh.harmonic_effect(raw, power, turned, correction=model)
    assert_allclose([effect.recorded, effect.corrected], 0, atol=1e-6)


@pytest.mark.parametrize("seed", range(3))
def test_nothing_is_taken_where_there_is_no_harmonic(seed):
    effect = mh.harmonic_effect(twins(seed, seconds=60)[1], decibels)
    assert effect.corrected == pytest.approx(effect.recorded, abs=0.03)


def test_it_takes_four_calls_and_leaves_the_data(fitted):
    raw, _, model = fitted
    before, calls = raw.get_data(), []

    def careless(inst):
        calls.append(inst)
        return inst.filter(16, 22).get_data().std()

    effect = mh.harmonic_effect(raw, careless, correction=model)
    assert len(calls) == 4
    assert_array_equal(raw.get_data(), before)
    assert effect.corrected < effect.recorded
    same = mh.harmonic_effect(raw, power, raw, correction=model)
    assert_array_equal([same.recorded, same.corrected], 0)


def test_labels_are_mixtures_of_the_same_signals(fitted):
    raw, _, model = fitted
    weights = np.random.default_rng(0).standard_normal((2, 8))
    head = {"labels": ["a", "b"], "inverse": weights}
    labels = mh.harmonic_effect(raw, power, correction=model, **head)
    by_hand = mh.harmonic_effect(
        raw, lambda r: power(as_raw(weights @ r.get_data(), SFREQ)), correction=model
    )
    assert_allclose(labels.corrected, by_hand.corrected, rtol=1e-6)


def test_sources_that_were_kept_stay_in(fitted):
    raw = fitted[0]
    model = mh.HarmonicSources().fit(raw)
    model.exclude = []
    effect = mh.harmonic_effect(raw, decibels, correction=model)
    assert effect.corrected == effect.recorded
    assert "nothing was corrected" in str(effect)


def _spectrum(epochs):
    return epochs.compute_psd("welch", fmin=5, fmax=35, n_fft=100).average()


def _tfr(epochs):
    return epochs.compute_tfr("morlet", [18.0, 20], n_cycles=5, average=True, decim=20)


def _networks(epochs):
    options = {"fmin": 16, "fmax": 22, "faverage": True, "mode": "fourier"}
    return spectral_connectivity_epochs(epochs, method=["coh", "wpli"], **options)


def _by_channel(epochs):
    return power(epochs).mean(axis=0)


SHAPES = {
    "array": (_by_channel, np.asarray),
    "series": (lambda e: pd.Series(_by_channel(e), e.ch_names), pd.Series.to_numpy),
    "bins": (
        lambda e: pd.Series(_by_channel(e)).groupby(pd.cut(range(8), 2)).mean(),
        pd.Series.to_numpy,
    ),
    "table": (
        lambda e: pd.DataFrame({"p": _by_channel(e)}, e.ch_names),
        pd.DataFrame.to_numpy,
    ),
    "xarray": (
        lambda e: xr.DataArray(_by_channel(e), {"channel": e.ch_names}),
        xr.DataArray.to_numpy,
    ),
    "dict": (lambda e: {"a": _by_channel(e), "b": 1}, lambda v: np.r_[v["a"], v["b"]]),
    "spectrum": (_spectrum, lambda v: v.get_data()),
    "tfr": (_tfr, lambda v: v.get_data()),
    "evoked": (lambda e: e.apply_function(np.square).average(), lambda v: v.data),
    "networks": (_networks, lambda v: np.array([con.get_data() for con in v])),
}


@pytest.mark.parametrize("kind", SHAPES)
def test_a_measure_gets_its_shape_and_labels_back(fitted, kind, tmp_path):
    (measure, numbers), model = SHAPES[kind], fitted[2]
    epochs = epochs_of(fitted[0])[:20]
    effect = mh.harmonic_effect(epochs, measure, correction=model)
    plain = mh.harmonic_effect(epochs, lambda e: numbers(measure(e)), correction=model)
    effect.save(tmp_path / "effect.npz")
    usual = measure(epochs.copy())
    for result in (effect, mh.read_result(tmp_path / "effect.npz")):
        values = result.recorded, result.corrected, *result.interval
        wanted = numbers(usual), plain.corrected, *plain.interval
        for value, same in zip(values, wanted, strict=True):
            assert isinstance(value, type(usual))
            assert_allclose(numbers(value), same, rtol=1e-6)
        assert_allclose(result.to_data_frame().corrected, plain.corrected.ravel(), 1e-6)
    assert (
        kind in ("array", "dict", "bins")
        or "ch" in str(effect).split("that of")[1][:20]
    )
    assert effect.plot(show=False).axes[0].lines


def test_a_measure_that_ignores_its_argument_is_noticed(fitted):
    raw, _, model = fitted
    with pytest.warns(RuntimeWarning, match="measures its argument"):
        mh.harmonic_effect(raw, lambda inst: decibels(raw), correction=model)


@pytest.mark.parametrize(
    "measure, error, match",
    [
        (lambda e: None, TypeError, "got NoneType"),
        (lambda e: 1j, TypeError, "complex"),
        (lambda e: pd.DataFrame({"name": ["a"], "x": [1]}), TypeError, "not numbers"),
        (lambda e: [], ValueError, "no numbers"),
        (power, ValueError, r"shape \(30, 8\), and \(60, 8\) for the other"),
        (lambda e: pd.Series({len(e): power(e).sum()}), ValueError, "other labels"),
        (3, TypeError, "must be a function"),
    ],
)
def test_a_measure_that_cannot_be_compared_is_refused(fitted, measure, error, match):
    epochs = epochs_of(fitted[0])
    with pytest.raises(error, match=match):
        mh.harmonic_effect(epochs[:30], measure, epochs[30:], correction=fitted[2])


def test_channels_that_would_keep_their_harmonic_are_refused(fitted):
    model = mh.HarmonicSources().fit(fitted[0], picks=range(6))
    with pytest.raises(ValueError, match="not fitted on 'ch6', 'ch7'"):
        mh.harmonic_effect(fitted[0], power, correction=model)


def test_a_rhythm_is_named_by_its_channels():
    rng = np.random.default_rng(0)
    x = np.array([rhythm(rng, 12000, b, SFREQ) for b in ((8, 9.5), (11.5, 13))])
    fields = np.array([[3, 3, 3, 3, 0, 0], [0, 0, 0, 0.3, 1, 1]]).T
    raw = as_raw(fields @ (x + 0.3 * warp(x, 2)).real + pink(rng, (6, 12000)), SFREQ)
    assert np.mean(mh.find_fundamental(raw)) < 10
    model = mh.HarmonicSources(["ch4", "ch5"]).fit(raw)
    assert np.mean(model.bands_[1]) == pytest.approx(12.25, abs=0.4)
    assert model.ch_names_ == raw.ch_names
    effect = mh.harmonic_effect(raw, decibels, fundamental=["ch4", "ch5"])
    assert effect.fundamental == model.bands_[1]
    with pytest.raises(ValueError, match="names 'C3', which are not"):
        mh.harmonic_power(raw, ["C3"])


def test_steady_lines_are_not_the_rhythms_harmonic(fitted):
    raw, times = fitted[0], fitted[0].times
    lines = np.zeros((8, len(times)))
    lines[[0, 7]] = 2e-5 * np.sin(2 * np.pi * np.outer([9.5, 19], times))
    tagged = as_raw(raw.get_data() + lines, SFREQ)
    before, after = (mh.harmonic_power(one, (8, 11)).harmonic for one in (raw, tagged))
    assert after.sum() == pytest.approx(before.sum(), rel=0.2)


def test_the_interval_holds_where_the_harmonic_saturates_a_measure():
    def saturating(raw):
        return np.tanh(power(raw) / floor / 2)

    held = []
    for seed in range(3):
        raw, pure = twins(seed, beta=0, noise=0.3, seconds=60)
        floor = power(pure)
        low, high = mh.harmonic_effect(raw, saturating).interval
        held += [*((low <= np.tanh(0.5)) & (np.tanh(0.5) <= high))]
    assert np.mean(held) >= 0.9


@pytest.mark.slow
def test_exact_harmonics_in_meg_are_not_corrected_too_much(forward, labels):
    info = mne.channels.read_meg_canonical_info("neuromag")
    info["dev_head_t"]["trans"][2, 3] = 0.05
    info = mne.io.RawArray(np.zeros((306, 100)), info).resample(100).info
    sphere = mne.make_sphere_model((0, 0.01, 0.04), None)
    meg = mne.make_forward_solution(info, forward["mri_head_t"], forward["src"], sphere)

    def beta(raw):
        return raw.compute_psd(fmin=16, fmax=24, picks="mag").get_data().mean()

    errors = []
    for seed in range(2):
        options = {"info": info, "duration": 240, "sfreq": 100, "random_state": seed}
        raw, pure = (
            mh.simulation.simulate_crowded_head(
                meg, labels, harmonics=harmonics, **options
            ).raw
            for harmonics in (True, False)
        )
        effect = mh.harmonic_effect(raw, beta)
        errors.append((effect.corrected - beta(pure)) / (effect.recorded - beta(pure)))
    assert abs(np.mean(errors)) < 0.1
