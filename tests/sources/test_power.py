"""The split of a band's power, against parts that were added one by one."""

import mne
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from plain import ALPHA, BETA, analytic, as_raw, pink, rhythm, warp

import mne_harmoni as mh

SFREQ, N = 100.0, 100 * 240


def power(data):
    return np.mean(analytic(data, BETA, SFREQ).real ** 2, axis=-1)


def parts(seed=0, noise=1.0, seconds=240):
    """Return three rhythms in 8 channels, their harmonics, beta on the first, noise."""
    rng, n = np.random.default_rng(seed), 100 * seconds
    fields = rng.standard_normal((8, 3))
    x = rhythm(rng, (3, n), (9, 11), SFREQ)
    beta = 0.5 * np.outer(fields[:, 0], rhythm(rng, n, BETA, SFREQ).real)
    harmonic = 0.5 * fields @ (1j * warp(x, 2)).real
    return 1e-5 * np.array([fields @ x.real, harmonic, beta, noise * pink(rng, (8, n))])


@pytest.fixture(scope="module")
def mixed():
    own = parts()
    return own, mh.harmonic_power(as_raw(own.sum(axis=0), SFREQ), ALPHA)


def test_each_part_is_its_own_power(mixed):
    own, rows = mixed
    assert_allclose(rows.total, power(own.sum(axis=0)), rtol=0.01)
    assert_allclose(rows[["background", "harmonic", "other"]].sum(axis=1), rows.total)
    for name, part in zip(("harmonic", "other", "background"), own[1:], strict=True):
        assert rows[name].sum() == pytest.approx(power(part).sum(), rel=0.15), name
    true = power(own[1]) / rows.total
    assert true.between(rows.share_low, rows.share_high).all()
    assert (rows.share_high - rows.share_low).max() < 0.3


@pytest.mark.parametrize("noise, band", [(5.0, ALPHA), (0.5, (9.4, 10.6))])
def test_a_noisy_or_too_narrow_fundamental_is_allowed_for(noise, band):
    shares = []
    for seed in range(4):  # one recording scatters by a tenth
        own = parts(seed, noise)
        rows = mh.harmonic_power(as_raw(own.sum(axis=0), SFREQ), band, bands={2: BETA})
        shares.append(rows[["predicted", "harmonic"]].sum() / power(own[1]).sum())
    predicted, harmonic = np.mean(shares, axis=0)
    assert predicted < 0.85
    assert harmonic == pytest.approx(1, abs=0.15)


@pytest.mark.parametrize("seed", range(3))
def test_an_independent_beta_is_no_harmonic(seed):
    rows = mh.harmonic_power(as_raw(parts(seed)[[0, 2, 3]].sum(axis=0), SFREQ), ALPHA)
    assert rows.share.max() < 0.02
    assert (rows.share_low == 0).all()


def test_single_signals_flat_channels_and_units(mixed):
    rng = np.random.default_rng(0)
    x = rhythm(rng, N, (9, 11), SFREQ)
    harmonic = 0.4 * warp(x, 2).real
    one = x.real + harmonic + pink(rng, N)
    with pytest.warns(RuntimeWarning, match="Flat channels"):
        rows = mh.harmonic_power(as_raw(np.array([one, 0 * one]), SFREQ), ALPHA)
    assert rows.harmonic.iloc[0] == pytest.approx(power(harmonic), rel=0.1)
    assert rows.iloc[1].isna().all()
    scaled = mixed[0].sum(axis=0) * np.logspace(-8, 0, 8)[:, None]
    rows = mh.harmonic_power(as_raw(scaled, SFREQ), ALPHA)
    assert_allclose(rows.share, mixed[1].share, atol=0.01)


@pytest.mark.parametrize(
    "dropped, harmonic, left", [([1], 0.25, 1), ([0, 1], 0.25, 1), ([2, 3], 1, 0.25)]
)
def test_a_drop_in_one_part_leaves_the_other(dropped, harmonic, left):
    own = parts(2, seconds=480).reshape(4, 8, -1, 400).swapaxes(1, 2)
    task = np.arange(own.shape[1]) % 2
    own[np.ix_(dropped, task == 1, range(8), range(200, 400))] *= 0.5
    events = np.c_[400 * np.arange(len(task)), 0 * task, task + 1]
    info, names = mne.create_info(8, SFREQ, "eeg"), {"rest": 1, "$task": 2}
    epochs = mne.EpochsArray(own.sum(axis=0), info, events, -2, names)
    rows = mh.harmonic_power(epochs, ALPHA, by=["condition", "time"], window=1)
    sums = rows.groupby(["condition", "time"]).sum().eval("left = total - harmonic")
    change = sums.loc["$task", 1.0] / sums.loc["$task", -1.0]
    assert change.harmonic == pytest.approx(harmonic, rel=0.25)
    assert change.left == pytest.approx(left, rel=0.25)
    rest = sums.loc["rest", 1.0] / sums.loc["rest", -1.0]
    assert [rest.harmonic, rest.left] == pytest.approx([1, 1], rel=0.25)
    figure = mh.viz.plot_power_over_time(rows, "0")
    assert [ax.get_title() for ax in figure.axes] == ["0, rest", "0, $task"]


def test_the_figure_holds_the_tables_powers(mixed):
    rows = mixed[1]
    inside = rows.spectra.query("18 < frequency < 22").groupby("channel").sum()
    assert_allclose(inside.harmonic / inside.total, rows.share, atol=0.06)
    title = mh.viz.plot_harmonic_power(rows).axes[0].get_title()
    assert title.startswith(f"{rows.share.idxmax()}: {rows.share.max():.0%}")
    assert len(pd.concat([rows, rows])) == 16


def test_the_analysis_gives_and_saves_the_same(mixed, tmp_path):
    raw = as_raw(mixed[0].sum(axis=0), SFREQ).set_eeg_reference()
    analysis = mh.analyze(raw, ALPHA, screen=False)
    right = mh.harmonic_power(raw, ALPHA)
    assert_allclose(analysis.power.share, right.share, atol=0.01)
    assert f"the harmonic is {analysis.power.share.mean():.0%}" in str(analysis)
    # The band is 4 Hz wide, of which the filter passes 3.3 Hz.
    left = 10 * np.log10(1e12 * (right.total - right.harmonic) / 3.3)
    assert_allclose(analysis.signals.power_corrected, left, atol=0.2)
    analysis.save(tmp_path / "a", report=False)
    again = mh.read_analysis(tmp_path / "a").power
    pd.testing.assert_frame_equal(again, analysis.power, check_index_type=False)
    assert again.attrs == analysis.power.attrs
    assert again.spectra.equals(analysis.power.spectra)


@pytest.mark.slow
def test_labels_get_their_share_from_the_sensors_model(forward, labels, inverse):
    raw, pure = (
        mh.simulation.simulate_crowded_head(
            forward, labels, harmonics=on, sfreq=SFREQ, random_state=0
        ).raw
        for on in (True, False)
    )
    rows = mh.analyze(raw, ALPHA, inverse=inverse, labels=labels, screen=False).power
    courses = mh.label_time_courses(raw, labels, inverse, fit_band=[ALPHA, BETA])
    weights = np.linalg.lstsq(raw.get_data().T, courses.get_data().T)[0].T
    true = power(weights @ (raw.get_data() - pure.get_data())) / power(
        courses.get_data()
    )
    assert rows.share.mean() == pytest.approx(true.mean(), rel=0.1)
    assert np.abs(rows.share - true).max() < 0.1


def test_errors(mixed):
    raw = as_raw(mixed[0].sum(axis=0), SFREQ)
    epochs = mne.make_fixed_length_epochs(raw, 2, preload=True)
    for inst, options, message in (
        (raw, {"by": "time"}, "needs epochs"),
        (raw, {"by": "condition"}, "needs Epochs"),
        (epochs, {"by": "trial"}, "by must be"),
        (epochs, {"by": "time", "window": 5}, "too long"),
        (raw.copy().crop(0, 8), {}, "Too little"),
    ):
        with pytest.raises(ValueError, match=message):
            mh.harmonic_power(inst, ALPHA, **options)
    with pytest.raises(ValueError, match="no channel 'Cz'"):
        mh.viz.plot_harmonic_power(mixed[1], "Cz")


def between(data, low, high):
    freqs = np.fft.rfftfreq(data.shape[1], 1 / SFREQ)
    inside = (freqs >= low) & (freqs < high)
    return np.fft.irfft(np.fft.rfft(data) * inside).var(axis=1)


@pytest.mark.parametrize("seed", range(3))
def test_a_band_only_says_what_to_add_up(seed):
    own = parts(seed, noise=3)
    raw, cut = (
        as_raw(own.sum(axis=0), SFREQ),
        np.random.default_rng(seed).uniform(17, 23),
    )
    lower, upper, whole = (
        mh.harmonic_power(raw, (8, 13.5), bands={2: band})
        for band in ((13, cut), (cut, 30), (13, 30))
    )
    for name in ("total", "harmonic", "predicted"):
        assert_allclose(lower[name] + upper[name], whole[name], rtol=0.02)
    assert_allclose(whole.total, between(raw.get_data(), 13, 30), rtol=0.03)
    # The fit errs by chance, and the wider band must add nothing to that error.
    usual = mh.harmonic_power(raw, (8, 13.5))
    true = analytic(own[1], usual.attrs["band"], SFREQ).real.var(axis=1)
    found = usual.harmonic.sum() / true.sum()
    assert found == pytest.approx(1, abs=0.15)
    wide = whole.harmonic.sum() / between(own[1], 13, 30).sum()
    assert wide == pytest.approx(found, abs=0.04)
    assert whole.attrs["band"] == [13, 30]
    assert mh.viz.plot_harmonic_power(whole).axes[0].get_xlim()[1] > 29


def test_bands_add_up_where_a_rhythm_has_no_peak():
    rng = np.random.default_rng(0)
    x = np.diff(rng.standard_normal((2, N + 1)))
    low = analytic(x, ALPHA, SFREQ)
    raw = as_raw(1e-5 * (x - 0.5 * low.real + 2 * warp(low, 2).real), SFREQ)
    lower, upper, whole = (
        mh.harmonic_power(raw, ALPHA, bands={2: band}).harmonic
        for band in ((13, 20), (20, 30), (13, 30))
    )
    assert (whole > 0).all()
    assert_allclose(lower + upper, whole, rtol=0.03)


def test_a_band_has_the_same_power_in_short_epochs():
    raw = as_raw(pink(np.random.default_rng(0), (3, 12000)), SFREQ)
    whole, cut = (
        mh.harmonic_power(one, ALPHA, bands={2: (16, 26)}).total
        for one in (raw, mne.make_fixed_length_epochs(raw, 1, preload=True))
    )
    assert_allclose(cut, whole, rtol=0.03)


def test_a_band_beyond_the_harmonic_holds_none():
    raw = as_raw(parts().sum(axis=0), SFREQ)
    assert mh.harmonic_power(raw, ALPHA, bands={2: (35, 45)}).share.max() < 0.01
    with pytest.raises(ValueError, match="Nyquist"):
        mh.harmonic_power(raw, ALPHA, bands={2: (13, 60)})


def test_spikes_with_one_field_are_no_harmonic():
    rng = np.random.default_rng(0)
    data = np.vstack([parts(seed).sum(axis=0) for seed in range(6)])
    clean = mh.harmonic_power(as_raw(data, SFREQ), ALPHA).sum()
    data[:, 737::500] += 2e-4 * rng.standard_normal((len(data), 1))
    spiky = mh.harmonic_power(as_raw(data, SFREQ), ALPHA).sum()
    assert spiky.harmonic == pytest.approx(clean.harmonic, rel=0.15)
    assert spiky.total == pytest.approx(clean.total, rel=0.1)


@pytest.mark.parametrize(
    "by, baseline", [("time", (None, -0.5)), ("condition", "rest")]
)
@pytest.mark.slow
def test_a_change_has_an_interval_that_holds_the_truth(by, baseline):
    own = parts(3, seconds=480)
    true = -0.75 * power(own[1])
    own, task = own.reshape(4, 8, -1, 400).swapaxes(1, 2), np.arange(120) % 2
    own[np.s_[1, ..., 200:] if by == "time" else np.s_[1, task == 1]] *= 0.5
    events, names = (
        np.c_[400 * np.arange(120), 0 * task, task + 1],
        {"rest": 1, "task": 2},
    )
    epochs = mne.EpochsArray(
        own.sum(axis=0), mne.create_info(8, SFREQ, "eeg"), events, -2, names
    )
    table = mh.harmonic_power(epochs, ALPHA, by=by, window=1, baseline=baseline)
    rows = table.loc[1.0 if by == "time" else "task"]
    assert (
        np.mean((rows.harmonic_change_low < true) & (true < rows.harmonic_change_high))
        > 0.8
    )
    assert (rows.harmonic_change_high < 0).all()
    assert np.mean((rows.rest_change_low < 0) & (rows.rest_change_high > 0)) > 0.8
    for options, error in (
        ({"baseline": baseline}, "needs"),
        ({"by": "condition", "baseline": "sleep"}, "baseline must be"),
        ({"by": "time", "baseline": (5, 6)}, "fewer than 6"),
    ):
        with pytest.raises(ValueError, match=error):
            mh.harmonic_power(epochs, ALPHA, **options)


@pytest.fixture(scope="module")
def three_multiples():
    """Return lagged 9 Hz rhythms, their second and third harmonics, and noise."""
    rng = np.random.default_rng(5)
    x = rhythm(rng, N, (8, 10), SFREQ) * np.array([[1], [1j]])
    x = x + 0.5 * rhythm(rng, (2, N), (8, 10), SFREQ)
    fields = rng.standard_normal((10, 2))
    own = [fields @ wave.real for wave in (x, 0.3j * warp(x, 2), 0.3 * warp(x, 3))]
    return 1e-5 * np.array([*own, 0.7 * pink(rng, (10, N))])


@pytest.mark.parametrize(
    "band, fitted", [((13, 30), 2), ((13, 30), [2, 3]), ((24, 32), 2)]
)
def test_every_multiple_in_the_band_is_harmonic(three_multiples, band, fitted):
    raw = as_raw(three_multiples.sum(axis=0), SFREQ)
    model = mh.HarmonicSources((8, 10), fitted).fit(raw)
    rows = mh.harmonic_power(raw, correction=model, bands={2: band})
    freqs = np.fft.rfftfreq(N, 1 / SFREQ)
    spectrum = 2 * np.abs(np.fft.rfft(three_multiples[1:3].sum(axis=0)) / N) ** 2
    true = spectrum[:, (freqs >= band[0]) & (freqs <= band[1])].sum()
    assert rows.harmonic.sum() == pytest.approx(true, rel=0.12)
    density = rows.spectra.harmonic.groupby("frequency").sum().loc[band[0] : band[1]]
    assert np.trapezoid(density, density.index) == pytest.approx(true, rel=0.15)


def test_multiples_add_up_whose_bands_differ_in_width(three_multiples):
    raw = as_raw(three_multiples.sum(axis=0), SFREQ)
    model = mh.HarmonicSources((8, 10), bands={2: (17.2, 20.5)}).fit(raw)
    rows = mh.harmonic_power(raw, correction=model, bands={2: (13, 32)})
    true = three_multiples[1:3].sum(axis=0).var(axis=1).sum()
    assert rows.harmonic.sum() == pytest.approx(true, rel=0.15)


def test_every_multiple_in_the_band_leaves_its_network(three_multiples):
    def strongest(own, **options):
        raw, wide = as_raw(own.sum(axis=0), SFREQ), {2: (13, 30)}
        con = mh.mn_connectivity(
            raw, (8, 10), (2, 2), method="imcoh", bands=wide, **options
        )
        return np.nanmax(np.abs(con.get_data()))

    third_alone = strongest(three_multiples[[0, 2, 3]])
    assert strongest(three_multiples, correction="spatial") < third_alone / 3
