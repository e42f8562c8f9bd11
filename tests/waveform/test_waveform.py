import mne
import numpy as np
import plain
import pytest
from bycycle.features import compute_shape_features
from numpy.testing import assert_allclose
from plain import ALPHA, BETA, analytic, as_raw, pink, rhythm, shaped, taper
from scipy import optimize, stats

import mne_harmoni as mh
from mne_harmoni.simulation import simulate_mixture


def arc(t):
    return np.sin(t) + 0.25 * np.sin(2 * t + 1)


@pytest.mark.parametrize(
    "sfreq, freq", [(160, 10), (256, 10.37), (1000, 10), (500, 4), (1000, 25)]
)
def test_known_waveforms(sfreq, freq):
    t = 2 * np.pi * freq * np.arange(30 * sfreq) / sfreq
    fundamental = "auto" if freq == 10 else (0.8 * freq, 1.2 * freq)
    table = mh.waveform_shape(
        as_raw(1e-13 * np.array([arc(t), -arc(t), np.sin(t)]), sfreq), fundamental
    )
    exact = (optimize.brentq(arc, 2, 4) - optimize.brentq(arc, -1, 1)) / np.pi - 1
    assert_allclose(table.delta_ct, [exact, -exact, 0], atol=0.0015)
    assert_allclose(table.delta_ct, [0.132, -0.132, 0], atol=0.003)
    assert table.power_ratio.iloc[0] == pytest.approx(16, rel=0.03)


def test_snr_and_envelopes_equal_the_plain_calculation():
    noise = 2 * pink(np.random.default_rng(1), (4, 256 * 120))
    data = taper(shaped(seconds=120, noise=0) + noise)
    table = mh.waveform_shape(as_raw(data), ALPHA)
    x, y = (np.abs(analytic(data, band)) for band in (ALPHA, BETA))
    assert_allclose(
        table.envelope_correlation,
        np.diag(stats.spearmanr(x, y, axis=1)[0], 4),
        atol=0.01,
    )
    for column, size, band in (
        ("snr_fundamental", x, ALPHA),
        ("snr_harmonic", y, BETA),
    ):
        assert_allclose(
            table[column],
            10 * np.log10((size**2).mean(axis=1) / analytic(noise, band).var(axis=1)),
            atol=1,
        )


def test_no_rhythm_gets_nan_and_a_reason():
    noise = pink(np.random.default_rng(0), (30, 256 * 20))
    raw = as_raw(np.vstack([shaped(n=1, seconds=20), 0 * noise[:1], noise]))
    for by in ("recording", "segment", "cycle"):
        with pytest.warns(RuntimeWarning, match="Flat"):
            table = mh.waveform_shape(raw, ALPHA, by=by)
        assert set(table.index[table.delta_ct.notna()]) == {"ch0"}
        assert table.reason["ch1"] == "flat"
        assert table.reason.iloc[-30:].str.startswith("no rhythm").all()
    assert mh.waveform_shape(as_raw(noise)).reason.str.startswith("no alpha peak").all()


def test_segments_and_cycles_know_their_time_and_only_large_cycles_count():
    t = np.arange(256 * 40) / 256
    data = np.where(t < 20, 1, -1) * np.where(t % 2 < 1.2, 1, 0.2) * arc(20 * np.pi * t)
    data[2560:3072] = np.nan
    raw = as_raw(data[None]).set_annotations(mne.Annotations(10, 2, "BAD_"))
    segments = mh.waveform_shape(raw, ALPHA, by="segment", segment=4)
    assert_allclose(segments.onset, [0, 4, *range(12, 40, 4)])
    assert_allclose(
        segments.delta_ct, np.where(segments.onset < 20, 0.13, -0.13), atol=0.01
    )
    cycles = mh.waveform_shape(raw, ALPHA, by="cycle")
    assert not cycles.onset.between(9.9, 12).any()
    assert cycles.amplitude.min() > 1.8
    assert (cycles.crest_time + cycles.trough_time).median() == pytest.approx(
        0.1, abs=1e-4
    )
    line = mh.viz.plot_waveform_shape(cycles).axes[0].lines[0]
    assert_allclose(line.get_data(), 1000 * cycles[["trough_time", "crest_time"]].T)
    assert_allclose(
        mh.viz.plot_waveform_shape(segments).axes[0].lines[0].get_ydata(),
        segments.delta_ct,
    )
    epochs = mne.EpochsArray(data[5120:].reshape(5, 1, -1), raw.info, tmin=-1)
    by_epoch = mh.waveform_shape(epochs, ALPHA, by="segment", segment=4)
    assert by_epoch[["epoch", "onset"]].values.tolist() == [[i, -1] for i in range(5)]


def test_agrees_with_bycycle_on_motor_beta(data_dir):
    data = np.load(data_dir / "invasive/neurodsp_sample_data_1.npy")
    cycles = compute_shape_features(
        analytic(data, (5.4, 81), 1000).real, 1000, (14, 22)
    )
    large = cycles[cycles.volt_amp >= cycles.volt_amp.median()]
    theirs = (large.time_peak - large.time_trough).sum() / (
        large.time_peak + large.time_trough
    ).sum()
    ours = mh.waveform_shape(as_raw(data[None], 1000), (14, 22)).delta_ct.item()
    assert 1.5 < theirs / ours < 2.5  # bycycle cuts at half height, not at zero


@pytest.mark.parametrize("spread", [0, 0.005, 0.015, 0.05])
def test_mixing_follows_the_closed_form(spread):
    raw = simulate_mixture(
        spread, n_mixtures=300, modulation=0, duration=1, random_state=0
    )
    sizes = np.abs(np.fft.rfft(raw.get_data()))[:, [10, 20]] / (
        20 * 128 * np.array([1, 0.25])
    )
    coherent = np.exp(-2 * (np.pi * np.array([10, 20]) * spread) ** 2)
    assert_allclose(
        np.sqrt(np.mean(sizes**2, axis=0)),
        np.sqrt(coherent**2 + (1 - coherent**2) / 20),
        atol=0.02,
    )


def test_mixing_hides_the_shape_and_scatters_the_measures():
    tight, loose = (
        mh.waveform_shape(
            simulate_mixture(s, n_mixtures=40, duration=20, random_state=0),
            ALPHA,
            by="segment",
        )
        for s in (0.001, 0.02)
    )
    assert loose.delta_ct.abs().median() < 0.6 * tight.delta_ct.abs().median()
    assert np.log(loose.power_ratio).std() > 10 * np.log(tight.power_ratio).std()
    assert loose.envelope_correlation.min() < 0 < 0.8 < tight.envelope_correlation.min()


def test_plot_by_recording():
    table = mh.waveform_shape(
        as_raw(shaped() + rhythm(np.random.default_rng(0), 15360).real), ALPHA
    )
    assert_allclose(
        mh.viz.plot_waveform_shape(table).axes[0].lines[0].get_data(),
        table[["snr_harmonic", "delta_ct"]].T,
    )


@pytest.mark.parametrize("level", [0.45, 1, 3])
def test_the_denoised_shape_does_not_follow_the_snr(level):
    rng, shape = np.random.default_rng(0), (20, 256 * 120)
    x = plain.rhythm(rng, shape, (9, 11))
    wave = np.abs(x) * (np.sin(np.angle(x)) + 0.25 * np.sin(2 * np.angle(x) + 1))
    table = mh.waveform_shape(
        plain.as_raw(level * wave + plain.pink(rng, shape)), (8, 12)
    )
    assert table.delta_ct_denoised.mean() == pytest.approx(0.131, abs=0.02)
    assert ((table.delta_ct_low < 0.131) & (table.delta_ct_high > 0.131)).sum() >= 16


def test_rise_and_decay_and_the_two_amplitudes():
    def wave(phase):
        return np.array(
            [
                np.sin(phase) + 0.25 * np.sin(2 * phase),
                np.cos(phase) + 0.25 * np.cos(2 * phase),
            ]
        )

    fine = wave(np.linspace(0, 2 * np.pi, 10000))
    rise = (fine.argmax(axis=1) - fine.argmin(axis=1)) % 10000 / 10000
    data = wave(2 * np.pi * 10.37 * np.arange(30000) / 1000)
    data += 0.01 * plain.pink(np.random.default_rng(0), data.shape)
    table = mh.waveform_shape(plain.as_raw(data, 1000), (8, 12))
    assert table.delta_rd.iloc[0] == pytest.approx(2 * rise[0] - 1, abs=0.02)
    assert table.delta_rd_denoised.iloc[0] == pytest.approx(2 * rise[0] - 1, abs=0.02)
    assert table.crest_amplitude.tolist() == pytest.approx(fine.max(axis=1), abs=0.05)
    assert table.trough_amplitude.tolist() == pytest.approx(-fine.min(axis=1), abs=0.05)
