"""Both extents, several rhythms and multiples, and the user's choice of sources."""

import pickle

import mne
import numpy as np
import plain
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from plain import ALPHA, as_raw, pink, rhythm, warp

import mne_harmoni as mh

SFREQ, N_TIMES = 100.0, 24_000


def power(data, band):
    freqs = np.fft.rfftfreq(data.shape[-1], 1 / SFREQ)
    return np.sum(
        np.abs(np.fft.rfft(data)[:, (freqs >= band[0]) & (freqs < band[1])]) ** 2
    )


def parts(seed=0, noise=1.0, rhythms=((9, 11), (9, 11)), multiples=(2,)):
    """Return 12 channels without harmonics, and those by (source, multiple)."""
    rng = np.random.default_rng(seed)
    x = np.array([rhythm(rng, N_TIMES, band, SFREQ) for band in rhythms])
    fields = rng.standard_normal((len(x), 12))
    harmonics = [
        [np.outer(field, (0.5j * warp(one, n)).real) for n in multiples]
        for field, one in zip(fields, x, strict=True)
    ]
    pure = fields.T @ x.real + noise * pink(rng, (12, N_TIMES))
    return 1e-5 * pure, 1e-5 * np.array(harmonics)


def share_in(data, part):
    """Return the weight of a known part in some data."""
    return np.vdot(part, data) / np.vdot(part, part)


@pytest.fixture(scope="module")
def noisy():
    pure, harmonics = parts(noise=6)
    raw = as_raw(pure + harmonics.sum(axis=(0, 1)), SFREQ)
    return raw, mh.HarmonicSources(ALPHA).fit(raw), pure, harmonics[:, 0]


@pytest.fixture(scope="module")
def several():
    pure, harmonics = parts(1, rhythms=((5.7, 6.7), (9.3, 10.7)), multiples=(2, 3))
    raw = as_raw(pure + harmonics.sum(axis=(0, 1)), SFREQ)
    return raw, mh.HarmonicSources("all", n=(2, 3)).fit(raw), pure, harmonics


def test_projection_removes_what_noise_hides_and_the_fit_says_so(noisy):
    raw, model, pure, harmonics = noisy
    harmonic, said = harmonics.sum(axis=0), model.bracket_.iloc[0]
    predicted, projected = (
        model.apply(raw, extent=extent).get_data()
        for extent in ("predicted", "projected")
    )
    left = power(predicted - pure, (18, 22)) / power(harmonic, (18, 22))
    assert left > 0.15
    assert said.left == pytest.approx(left, abs=0.07)
    assert abs(share_in(projected, harmonic)) < 0.05
    pairs = zip(projected[:, None], predicted[:, None], strict=True)
    taken = np.mean([1 - power(a, (18, 22)) / power(b, (18, 22)) for a, b in pairs])
    assert said.taken == pytest.approx(taken, abs=0.05)
    for band in ((0.1, 12), (30, 50)):
        assert power(projected, band) == pytest.approx(power(pure, band), rel=0.01)
    same = mh.remove_harmonics(raw, ALPHA, correction="spatial", extent="projected")
    assert_array_equal(same.get_data(), projected)


def test_projection_lowers_the_rank_as_the_bracket_says(noisy):
    raw, model = noisy[:2]
    band = model.apply(raw, extent="projected").filter(
        18, 22, l_trans_bandwidth=1, h_trans_bandwidth=1
    )
    sizes = np.linalg.svd(band.get_data()[:, 500:-500], compute_uv=False)
    assert np.sum(sizes < 0.02 * sizes[0]) == model.bracket_.n_dimensions.item() >= 2


def test_a_wide_band_widens_the_projection_and_not_the_fit(noisy):
    raw, model = noisy[:2]
    wide = mh.HarmonicSources(ALPHA, bands={2: (11.5, 30)}).fit(raw)
    assert wide.bands_[2] == (11.5, 30)
    assert_array_equal(wide.apply(raw).get_data(), model.apply(raw).get_data())
    usual, more = (
        one.apply(raw, extent="projected").get_data() for one in (model, wide)
    )
    assert power(more, (27, 30)) < 0.9 * power(usual, (27, 30))


@pytest.mark.parametrize("extent", ["predicted", "projected"])
def test_exclude_chooses_the_sources(extent):
    pure, harmonics = parts()
    raw = as_raw(pure + harmonics.sum(axis=(0, 1)), SFREQ)
    model = mh.HarmonicSources(ALPHA).fit(raw)
    assert model.exclude == [0, 1]
    model.exclude = [1]
    clean = model.apply(raw, extent=extent).get_data()
    gone, stays = sorted(share_in(clean, one[0]) for one in harmonics)
    assert gone < 0.1
    assert stays > 0.8
    model.exclude = []
    assert_array_equal(model.apply(raw, extent=extent).get_data(), raw.get_data())


@pytest.mark.parametrize("kind", ["raw", "epochs", "stc"])
def test_what_was_removed_and_what_is_left_add_up(noisy, kind):
    raw, model = noisy[0].copy(), noisy[1]
    if kind == "stc":
        inst = plain.as_stc(raw.get_data(), SFREQ)
        model = mh.HarmonicSources(ALPHA).fit(inst)
    else:
        raw.add_channels(
            [
                mne.io.RawArray(
                    np.ones((1, N_TIMES)), mne.create_info(["STI"], SFREQ, "stim")
                )
            ]
        )
        inst = raw if kind == "raw" else mne.make_fixed_length_epochs(raw, 3)
    removed, clean = (
        f(inst, extent="projected") for f in (model.get_harmonics, model.apply)
    )
    assert type(removed) is type(inst)
    a, b, whole = (
        x.data if kind == "stc" else x.get_data() for x in (removed, clean, inst)
    )
    assert_allclose(a + b, whole, atol=1e-15)
    assert a[..., :12, :].std() > 1e-6


def test_every_rhythm_and_multiple_goes_once(several):
    raw, model, pure, harmonics = several
    table = model.to_data_frame()
    assert table.source.tolist() == model.exclude == list(range(len(table)))
    assert set(zip(table.frequency.round(), table.n, strict=True)) == {
        (6, 2),
        (6, 3),
        (10, 2),
        (10, 3),
    }
    clean = model.apply(raw).get_data()
    for one in harmonics.reshape(4, 12, -1):
        assert 0 < share_in(clean - pure, one) < 0.2
    assert share_in(clean, pure) == pytest.approx(1, abs=0.02)
    projected = model.apply(raw, extent="projected").get_data()
    for one in harmonics.reshape(4, 12, -1):
        assert abs(share_in(projected, one)) < 0.05
    assert model.get_sources(raw).info["nchan"] == len(model.patterns_) == len(table)
    assert "harmonics 2, 3 of" in repr(model)


def test_overlapping_bands_do_not_remove_a_harmonic_twice():
    pure, harmonics = parts()
    raw = as_raw(pure + harmonics.sum(axis=(0, 1)), SFREQ)
    clean = mh.remove_harmonics(raw, [(8, 12), (8.5, 12.5)], correction="spatial")
    assert 0 < share_in(clean.get_data() - pure, harmonics.sum(axis=(0, 1))) < 0.1


def test_several_models_and_the_choice_are_saved(several, tmp_path):
    raw, model = several[0], pickle.loads(pickle.dumps(several[1]))
    model.exclude = [0, 2]
    model.save(tmp_path / "a.h5")
    again = mh.read_harmonic_sources(tmp_path / "a.h5")
    assert again.exclude == [0, 2]
    assert again.to_data_frame().equals(model.to_data_frame())
    assert again.bracket_.equals(model.bracket_)
    for extent in ("predicted", "projected"):
        assert_array_equal(
            *(one.apply(raw, extent=extent).get_data() for one in (again, model))
        )


def test_figures_of_several_rhythms(several):
    raw, model = several[:2]
    assert model.plot().axes[0].get_title().startswith("Source 0\n2 x 6")
    assert mh.viz.plot_sources(model, raw).axes
    raw = raw.copy().rename_channels({"ch3": "$\\a$"})
    figure = mh.HarmonicSources(ALPHA).fit(raw).plot_overlay(raw, picks="$\\a$")
    figure.canvas.draw()
    before, predicted, projected = figure.axes[0].lines
    assert figure.axes[0].get_title() == "$\\a$: spectrum"
    at = np.abs(before.get_xdata() - 20).argmin()
    for after in (predicted, projected):
        assert after.get_ydata()[at] < before.get_ydata()[at] - 0.5


def test_a_projection_that_leaves_nothing_is_refused(noisy):
    raw = as_raw((parts()[0] + noisy[3].sum(axis=0))[:1], SFREQ)
    with pytest.raises(ValueError, match="leave nothing"):
        mh.remove_harmonics(raw, ALPHA, correction="spatial", extent="projected")


def test_errors(noisy):
    raw, model = noisy[0], pickle.loads(pickle.dumps(noisy[1]))
    with pytest.raises(ValueError, match="extent must be"):
        model.apply(raw, extent="all")
    with pytest.raises(ValueError, match="picks must name"):
        model.plot_overlay(raw, picks="Cz")
    for exclude, error in (
        ([7], ValueError),
        ([-1], ValueError),
        (0, TypeError),
        ([True], TypeError),
    ):
        model.exclude = exclude
        with pytest.raises(error, match="exclude"):
            model.apply(raw)
    for options, message in (
        ({"fundamental": "all", "correction": "harmoni"}, "Several rhythms need"),
        ({"window": 5, "extent": "projected"}, "needs the spatial correction"),
        (
            {"fundamental": "all", "bands": {2: (13, 30)}},
            "one rhythm",
        ),
    ):
        with pytest.raises(ValueError, match=message):
            mh.remove_harmonics(raw, **options)
    with pytest.raises(ValueError, match="found no rhythm"):
        mh.HarmonicSources("all").fit(
            as_raw(pink(np.random.default_rng(0), (4, 6000)), SFREQ)
        )


def test_the_overlay_does_without_a_projection_that_would_leave_nothing():
    raw = mh.simulation.simulate_pair(1, duration=120, random_state=0).raw
    model = mh.HarmonicSources(ALPHA).fit(raw)
    with pytest.raises(ValueError, match="would leave nothing"):
        model.apply(raw, extent="projected")
    before, predicted = model.plot_overlay(raw).axes[0].lines
    at = np.abs(before.get_xdata() - 20).argmin()
    assert predicted.get_ydata()[at] < before.get_ydata()[at] - 0.5
