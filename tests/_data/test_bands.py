import numpy as np
import pytest
from plain import as_raw, pink, rhythm

import mne_harmoni as mh


@pytest.mark.parametrize(
    "centre, search", [(8.3, ()), (12.5, ()), (6, (4, 9)), (21, (15, 30))]
)
def test_finds_the_peak(centre, search):
    rng, shape = np.random.default_rng(0), (4, 256 * 90)
    data = pink(rng, shape) + 0.5 * rhythm(rng, shape, (centre - 1, centre + 1)).real
    assert np.mean(mh.find_fundamental(as_raw(data), *search)) == pytest.approx(
        centre, abs=0.25
    )


def test_width_follows_the_peak():
    rng, shape = np.random.default_rng(0), (4, 256 * 90)
    for band in ((9, 11), (8, 12)):
        data = pink(rng, shape) + 0.5 * rhythm(rng, shape, band).real
        assert mh.find_fundamental(as_raw(data)) == pytest.approx(band, abs=0.5)


def test_one_channel_of_many_and_mixed_units():
    rng = np.random.default_rng(1)
    data = pink(rng, (60, 256 * 60))
    data[0] += 0.5 * rhythm(rng, 256 * 60, (10, 12)).real
    data *= np.r_[1e-13, [1e-5] * 59][:, None]
    raw = as_raw(data, types=["mag"] + ["eeg"] * 59)
    assert np.mean(mh.find_fundamental(raw)) == pytest.approx(11, abs=0.3)


@pytest.mark.parametrize("exponent", [0, 1, 2, 3])
@pytest.mark.parametrize("n, seconds", [(1, 10), (1, 60), (30, 20), (8, 200)])
def test_never_invents_a_peak(exponent, n, seconds):
    for seed in range(8):
        noise = pink(np.random.default_rng(seed), (n, 256 * seconds), exponent)
        with pytest.raises(ValueError, match="no peak"):
            mh.find_fundamental(as_raw(noise))


def test_a_filter_edge_or_a_neighbour_is_no_peak():
    rng = np.random.default_rng(0)
    noise = pink(rng, (4, 256 * 120))
    theta = as_raw(noise + rhythm(rng, noise.shape, (4.5, 6.5)).real)
    for raw in (as_raw(noise).filter(7, 30), as_raw(noise).filter(None, 12)):
        with pytest.raises(ValueError, match="no peak"):
            mh.find_fundamental(raw)
    with pytest.raises(ValueError, match="no peak"):
        mh.find_fundamental(theta, 7, 14)


def test_real_alpha(s003):
    assert np.mean(mh.find_fundamental(s003)) == pytest.approx(10.4, abs=0.3)
