import logging
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose
from plain import ALPHA, BETA, as_raw, pink, rhythm, rms, warp
from scipy.special import zeta

import mne_harmoni as mh

T = 2 * np.pi * 10 * np.arange(10_000) / 1000


@pytest.mark.parametrize(
    "a, f, structure",
    [
        (0.2, 2, "strong"),
        (0.25, 2, "strong"),
        (0.3, 2, "weak"),
        (0.5, 2, "weak"),
        (0.55, 2, "none"),
        (0.1, 3, "strong"),
        (0.3, 3, "weak"),
        (0.4, 3, "none"),
        (0.1, 2.5, "none"),
        (0.1, 2.03, "none"),
        (0.1, 1, "none"),
    ],
)
def test_two_tones(a, f, structure):
    modes = 1e-13 * np.array([a * np.cos(f * T + 1), np.cos(T)])
    row = mh.harmonic_conditions(modes, 1000, base=1 if f == 1 else None).loc[0]
    assert row.structure == structure
    assert (row.a, row.f) == pytest.approx((a, f), rel=0.005)
    if abs(a * f - 1) > 0.01:
        assert (row.nonnegative == 1) == (a * f < 1)
    beat = np.cos((f - 1) * T + 1)
    closed = 10 * (1 + a**2 * f + a * (1 + f) * beat) / (1 + a**2 + 2 * a * beat)
    assert_allclose(mh.joint_frequency(modes, 1000), closed, atol=1e-6)


def test_many_modes_have_a_limit_only_beyond_one_over_n_squared():
    def highest(power, count):
        n = np.arange(1, count + 1)[:, None]
        return mh.joint_frequency(
            np.cos(2 * np.pi * n * np.arange(2048) / 2048) / n**power, 2048
        ).max()

    assert highest(3, 400) == pytest.approx(zeta(2) / zeta(3), rel=0.005)
    assert highest(2, 400) - highest(2, 40) == pytest.approx(
        np.log(10) / zeta(2), rel=0.05
    )


@pytest.mark.parametrize("seed", range(10))
def test_independent_rhythms_are_no_harmonics(seed):
    rng = np.random.default_rng(seed)
    x, y = rhythm(rng, 256 * 20, (9.7, 10.3)), rhythm(rng, 256 * 20, (19.7, 20.3))
    table = mh.harmonic_conditions(np.real([x, 0.2 * y, 0.2 * warp(x, 2), 0 * x]), 256)
    assert table.structure.tolist() == ["none", "strong", "none"]


def test_one_second_is_enough():
    modes = np.cos([T[:1000], 2 * T[:1000]]) * [[1], [0.2]]
    assert mh.harmonic_conditions(modes, 1000).structure.item() == "strong"


def test_errors():
    modes = np.cos([T, 2 * T])
    for args, kwargs, message in [
        ((modes.T, 1000), {}, "Transpose"),
        ((modes[:1], 1000), {}, "two or more"),
        ((modes * [[1], [np.nan]], 1000), {}, "Mode 1"),
        ((modes[:, :500], 1000), {}, "cycles"),
        ((modes, 1000), {"base": 2}, "base must be"),
    ]:
        with pytest.raises(ValueError, match=message):
            mh.harmonic_conditions(*args, **kwargs)


@pytest.mark.parametrize("method, error", [("bandpass", 0.08), ("emd", 0.25)])
def test_rebuilds_the_waveform_and_leaves_out_other_rhythms(method, error):
    rng, n_times = np.random.default_rng(0), 256 * 40
    x = rhythm(rng, n_times, (9.7, 10.3))
    wave = (x + 0.2 * warp(x, 2)).real
    data = np.array([wave, (x + 0.2 * rhythm(rng, n_times, BETA)).real]) + 0.05 * pink(
        rng, (2, n_times)
    )
    result = mh.rebuild_waveform(as_raw(1e-5 * data), ALPHA, decomposition=method)
    assert (rms(1e5 * result.signal.get_data() - [wave, x.real]) < error).all()
    assert not logging.getLogger("mne").disabled
    found = result.conditions[result.conditions.structure != "none"]
    assert found.index.tolist() == ["ch0"]
    assert found.f.item() == pytest.approx(2, abs=0.1)
    profile = (
        result.profile.loc["ch0"].query("signal == 'rebuilt'").frequency.to_numpy()
    )
    assert profile[12] > 10.8 > 9.2 > profile[36]  # a sharp crest and a broad trough
    lines = mh.viz.plot_frequency_profile(result).axes[0].lines
    assert_allclose(lines[1].get_ydata(), profile)
    points = mh.viz.plot_harmonic_conditions(result.conditions).axes[0].containers[0][0]
    assert_allclose(points.get_xydata(), found[["f", "a"]])


def test_missing_emd_is_explained(monkeypatch):
    monkeypatch.setitem(sys.modules, "emd.sift", None)
    with pytest.raises(ImportError, match="pip install emd"):
        mh.rebuild_waveform(as_raw(np.cos(T)[None], 1000), ALPHA, decomposition="emd")


@pytest.mark.parametrize("method", ["bandpass", "emd"])
def test_real_alpha_has_a_second_harmonic(s003, method):
    table = mh.rebuild_waveform(s003, decomposition=method, picks=["PO8"]).conditions
    assert table[table.structure != "none"].f.item() == pytest.approx(2, abs=0.15)
