import numpy as np
import pytest

import mne_harmoni as mh


def test_backwards_is_where_the_joint_frequency_is_negative():
    t, found = (
        np.arange(40000) / 2000,
        mh.two_tone_map([2, 3.3], [0.2, 0.6, 2], measure="backwards"),
    )
    for f in found.f.values:
        for a in found.a.values:
            modes = np.array(
                [np.cos(20 * np.pi * t), a * np.cos(20 * np.pi * f * t + 1)]
            )
            share = np.mean(mh.joint_frequency(modes, 2000) < 0)
            assert found.sel(f=f, a=a) == pytest.approx(share, abs=0.006)


def test_emd_parts_the_tones_where_rilling_and_flandrin_say():
    found = mh.two_tone_map([1.2, 2.5, 4], [0.03, 1])
    assert (found.sel(a=1, f=[2.5, 4]) > 0.9).all()  # a f > 1, and far enough apart
    assert (found.sel(a=0.03) < 0.1).all()  # a f^2 < 1
    assert found.sel(a=1, f=1.2) < 0.1
    ax = mh.viz.plot_two_tones(found).axes[0]
    f, a = ax.lines[1].get_data()
    assert a * f**2 == pytest.approx(1)
    with pytest.raises(ValueError, match="above 1"):
        mh.two_tone_map([0.5, 2])
