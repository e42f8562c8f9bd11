"""Cleaning inside scikit-learn's pipelines."""

import pickle

import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from plain import ALPHA, BETA, analytic, as_raw, mixture, pink, rhythm, warp
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer
from sklearn.utils import estimator_checks

import mne_harmoni as mh
from mne_harmoni.decoding import HarmonicRemover

SFREQ = 100.0
INFO = mne.create_info(8, SFREQ, "eeg")


def trials(genuine=False):
    """Return epochs in which the class halves alpha and its harmonic, or else beta."""
    rng, labels = np.random.default_rng(0), np.arange(120) % 2
    gain, fields = np.repeat(1 - labels / 2, 200), rng.standard_normal((2, 8))
    x, beta = (rhythm(rng, len(gain), band, SFREQ) for band in ((9, 11), BETA))
    x, beta = (x, gain * beta) if genuine else (gain * x, beta)
    data = fields.T @ np.real([x + 0.6 * warp(x, 2), beta]) + 2 * pink(rng, (8, len(x)))
    return 1e-5 * data.reshape(8, -1, 200).swapaxes(0, 1), labels


def beta_power(epochs):
    return np.log(analytic(epochs, BETA, SFREQ).real.var(axis=2))


@pytest.mark.parametrize("genuine", [False, True])
@pytest.mark.slow
def test_only_genuine_beta_stays_decodable(genuine):
    steps = FunctionTransformer(beta_power), LogisticRegression(max_iter=1000)
    plain, cleaned = (
        cross_val_score(make_pipeline(*first, *steps), *trials(genuine), cv=3).mean()
        for first in ([], [HarmonicRemover(INFO, ALPHA, extent="projected")])
    )
    assert plain > 0.7
    assert cleaned > 0.8 if genuine else cleaned < 0.62


@pytest.mark.parametrize("extent", ["predicted", "projected"])
def test_it_is_the_source_model_and_treats_each_epoch_alone(extent):
    data = trials()[0]
    data.flags.writeable = False
    remover = HarmonicRemover(INFO, ALPHA, extent=extent)
    clean = remover.fit_transform(data)
    epochs = mne.EpochsArray(data.copy(), INFO)
    right = mh.remove_harmonics(epochs, ALPHA, correction="spatial", extent=extent)
    assert_array_equal(clean, right.get_data())
    assert remover.n_features_in_ == 8
    for rows in ([5], [9, 3]):
        assert_allclose(remover.transform(data[rows]), clean[rows], atol=1e-10)
    assert_array_equal(pickle.loads(pickle.dumps(remover)).transform(data), clean)
    assert_array_equal(clone(remover).fit(data.tolist()).transform(epochs), clean)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.SkipTestWarning")
def test_scikit_learns_checks():
    remover = HarmonicRemover(INFO, ALPHA)
    estimator_checks.check_estimator(remover)
    for name in ("no_attributes_set_in_init", "get_params_invariance", "set_params"):
        getattr(estimator_checks, f"check_{name}")("HarmonicRemover", remover)


def test_errors():
    data = trials()[0]
    with pytest.raises(NotFittedError):
        HarmonicRemover(INFO).transform(data)
    for bad, message in (
        (data[0], "X must be"),
        (data[:, :3], "X must be"),
        (data * np.nan, "NaN"),
    ):
        with pytest.raises(ValueError, match=message):
            HarmonicRemover(INFO).fit(bad)
    with pytest.raises(ValueError, match="extent"):
        HarmonicRemover(INFO, extent="both").fit(data)


def test_epochs_of_another_rate_or_order_are_refused():
    raw = as_raw(mixture(seconds=60)[0], 100.0)
    epochs = mne.make_fixed_length_epochs(raw, 2, preload=True)
    step = mh.decoding.HarmonicRemover(epochs.info, ALPHA).fit(epochs)
    assert_allclose(step.transform(epochs), step.transform(epochs.get_data()))
    with pytest.raises(ValueError, match="sampled at 80 Hz, and info at 100 Hz"):
        step.transform(epochs.copy().resample(80))
    with pytest.raises(ValueError, match="another order"):
        step.fit(epochs.copy().reorder_channels(epochs.ch_names[::-1]))
