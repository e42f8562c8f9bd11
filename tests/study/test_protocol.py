"""What is settled from the surveys alone, and the bounds of the correction's error."""

import numpy as np
import pandas as pd
import pytest

from mne_harmoni.analysis._options import Options
from mne_harmoni.stats._design import Design
from mne_harmoni.study._protocol import Surveyed, settle
from mne_harmoni.study._uncertainty import correction_bias

DEFAULTS = Options(
    "auto", 2, "spatial", False, "eLORETA", 0.05, "oct6", (), (), True, None
)


def settled(montages, placed=True):
    surveys = [
        {
            "channels": names,
            "placed": names if placed is True or placed[k] else [],
            "has_one_reference": True,
            "on_sensors": len(names) < 16,
            "lowpass": 49.0,
        }
        for k, names in enumerate(montages)
    ]
    recordings = {k: Surveyed(one, k, k % 2) for k, one in enumerate(surveys)}
    return list(settle(recordings, DEFAULTS).values())


def cap(count, prefix="E"):
    return [f"{prefix}{k}" for k in range(count)]


@pytest.mark.parametrize("seed", range(20))
def test_all_take_one_way_and_no_level_lacks_a_channel_often(seed):
    rng = np.random.default_rng(seed)
    names = cap(rng.choice([8, 16, 17, 64]))
    montages = [[name for name in names if rng.random() > 0.08] for _ in range(12)]
    protocols = settled(montages)
    assert len({(one.on_template, one.averaged, one.band) for one in protocols}) == 1
    kept = [set(m) - set(p.left_out) for m, p in zip(montages, protocols, strict=True)]
    for name in set().union(*kept):
        assert all(sum(name in own for own in kept[side::2]) >= 4 for side in (0, 1))


def test_two_sites_keep_the_channels_of_the_smaller_cap():
    protocols = settled([cap(64), cap(19)] * 4)
    assert set(protocols[0].left_out) == set(cap(64)) - set(cap(19))
    assert not protocols[1].left_out
    assert all(one.on_template for one in protocols)


def test_recordings_without_positions_keep_all_on_sensors():
    assert {one.on_template for one in settled([cap(19)] * 4, [1, 1, 1, 0])} == {False}


def test_implants_lose_no_channel_and_a_small_cap_is_refused():
    assert not any(one.left_out for one in settled([cap(9, f"{k}-") for k in range(6)]))
    *others, small = settled([cap(64)] * 7 + [cap(8)])
    assert "only 8 of the study's 64" in small
    assert not any(one.left_out for one in others)


@pytest.mark.parametrize("hidden", [0.0, 0.4, 1.0])
@pytest.mark.parametrize("harmonic, genuine", [(0, 0), (0, -2), (2, 0), (0, 1)])
def test_the_bounds_hold_the_truth_if_one_side_hides_a_harmonic(
    hidden, harmonic, genuine
):
    """The second side has more of each, and the fit misses some of its harmonic."""
    side = np.arange(40) % 2
    table = pd.DataFrame({"side": pd.Categorical(side)})
    (term,) = Design.of(table, [("side",)], np.arange(40) // 2).hypotheses()
    noise = 0.01 * np.random.default_rng(0).standard_normal((2, 40, 1))
    removed = (3 + (harmonic - hidden) * side)[:, None] + noise[0]
    corrected = ((genuine + hidden) * side)[:, None] + noise[1]
    bias = correction_bias(term, corrected, removed, (genuine * side)[:, None])
    low, high = bias.corrected.ravel() + genuine + hidden
    assert low - 0.02 < genuine < high + 0.02
    assert high - low < 2 * abs(harmonic - hidden) + 0.02
    low, high = bias.difference.ravel() + harmonic - hidden
    assert low - 0.02 < harmonic < high + 0.02
