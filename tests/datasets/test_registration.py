"""Electrodes reach their places on the template, whatever frame their file has."""

import warnings

import mne
import numpy as np
import pytest

import mne_harmoni as mh
from mne_harmoni.datasets._names import standard_montage
from mne_harmoni.datasets._template import electrodes_of


def info_of(montage):
    return mne.create_info(montage.ch_names, 100, "eeg").set_montage(montage)


def in_head(names, points):
    by_name = dict(zip(names, points, strict=True))
    return info_of(mne.channels.make_dig_montage(by_name, coord_frame="head"))


def positions(info):
    return np.array([channel["loc"][:3] for channel in info["chs"]])


def misfit(found):
    """In mm, from the standard positions as MNE has them."""
    usual = info_of(standard_montage())
    usual = dict(zip(usual.ch_names, positions(usual), strict=True))
    pairs = zip(found.names, found.places, strict=True)
    return 1e3 * np.median(
        [np.linalg.norm(p - usual[n]) for n, p in pairs if n in usual]
    )


@pytest.mark.parametrize("name", mne.channels.get_builtin_montages())
def test_every_montage_fits_or_warns(name):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        found = electrodes_of(name)
    numbered = ("128", "160", "256", "M10", "M43")
    unnamed = name.startswith(("GSN", "mgh", "artinis")) or name.endswith(numbered)
    if unnamed and "RNP" not in name:
        assert "Places may be" in str(caught[-1].message)
    else:
        assert not caught
        assert misfit(found) < 15


@pytest.mark.parametrize("seed", range(5))
def test_another_origin_size_and_tilt_give_the_same_places(seed):
    rng = np.random.default_rng(seed)
    info = info_of(mne.channels.make_standard_montage("easycap-M1"))
    turn = mne.transforms.rotation(*rng.uniform(-0.2, 0.2, 3))[:3, :3]
    moved = positions(info) @ turn * rng.uniform(0.9, 1.1) - [0, 0.01, 0.04]
    found = electrodes_of(in_head(info.ch_names, moved))
    np.testing.assert_allclose(found.places, electrodes_of(info).places, atol=1e-6)
    assert found.by == "names"


def test_without_names_the_shape_finds_the_origin():
    info = info_of(mne.channels.make_standard_montage("biosemi64"))
    centred = in_head([f"E{k}" for k in range(64)], positions(info) - [0, 0, 0.04])
    with pytest.warns(RuntimeWarning, match="no standard names.*template's shape"):
        found = electrodes_of(centred)
    as_given = electrodes_of(centred, register=False)
    assert misfit(as_given._replace(names=info.ch_names)) > 35
    assert misfit(found._replace(names=info.ch_names)) < 15


def test_places_on_the_scalp_are_kept():
    first = electrodes_of("biosemi32", register=False)
    again = electrodes_of(in_head(first.names, first.places))
    np.testing.assert_allclose(again.places, first.places, atol=1e-6)
    assert not again.fit


def test_a_real_file_with_the_origin_of_a_sphere(data_dir):
    epochs = mne.read_epochs(data_dir / "untidy/hypyp-epo.fif")
    assert misfit(electrodes_of(epochs.info, register=False)) > 40
    assert misfit(electrodes_of(epochs.info)) < 5
    analysis = mh.analyze(epochs, (8, 12), spacing="ico3", correction="harmoni")
    assert any("were moved by 47 mm" in note for note in analysis.notes)


@pytest.mark.filterwarnings("ignore:The electrodes have no standard names")
def test_a_net_that_is_turned_a_little_gets_its_places():
    info = info_of(mne.channels.make_standard_montage("GSN-HydroCel-128"))
    turned = positions(info) @ mne.transforms.rotation(z=0.5)[:3, :3]
    found = electrodes_of(in_head(info.ch_names, turned))
    np.testing.assert_allclose(found.places, electrodes_of(info).places, atol=1e-6)
