import warnings

import mne
import numpy as np
import pytest
from plain import as_raw, pink, rhythm, warp

import mne_harmoni as mh
from mne_harmoni._data.peaks import fit_background
from mne_harmoni._data.recording import Recording

SHAPE = 4, 256 * 120


def knee(rng, at, exponent):
    freqs = np.fft.rfftfreq(SHAPE[1], 1 / 256)
    power = 1 / (1 + (freqs / at) ** exponent)
    return np.fft.irfft(np.fft.rfft(rng.standard_normal(SHAPE)) * np.sqrt(power))


@pytest.mark.parametrize("at, exponent", [(3, 2), (6, 3), (10, 2), (10, 4), (18, 3.5)])
def test_a_knee_is_no_peak_and_hides_none(at, exponent):
    rng = np.random.default_rng(0)
    noise = knee(rng, at, exponent)
    assert mh.find_rhythms(as_raw(noise)).empty
    with pytest.raises(ValueError, match="no peak"):
        mh.find_fundamental(as_raw(noise))
    raw = as_raw(noise + 0.5 * noise.std() * rhythm(rng, SHAPE, (9, 11)).real)
    assert np.mean(mh.find_fundamental(raw)) == pytest.approx(10, abs=0.3)


def test_the_background_is_that_of_specparam():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        from specparam import SpectralModel

        rng = np.random.default_rng(0)
        noise = knee(rng, 8, 3)
        recording = Recording.open(
            as_raw(noise + 0.4 * noise.std() * rhythm(rng, SHAPE, (9, 11)).real)
        )
        spectrum = recording.spectrum(4)
        power, used = (
            spectrum.power.mean(axis=0),
            (spectrum.freqs >= 2) & (spectrum.freqs <= 42),
        )
        model = SpectralModel(aperiodic_mode="knee", max_n_peaks=1, verbose=False)
        model.fit(spectrum.freqs[used], power[used])
    theirs = model.results.model.get_component("aperiodic")
    ours = fit_background(recording, spectrum, power[None], (7, 14), [])[0, used]
    assert np.abs(10 * (np.log10(ours) - theirs)).max() < 1


@pytest.mark.parametrize("freq", [4.2, 5.3, 6.5])
def test_a_slow_rhythm_is_not_taken_for_its_harmonic(freq):
    rng = np.random.default_rng(0)
    x = rhythm(rng, SHAPE, (freq - 0.4, freq + 0.4))
    raw = as_raw((x + 0.35 * warp(x, 2)).real + 0.7 * pink(rng, SHAPE))
    with pytest.raises(
        ValueError, match=f"harmonic 2 of a rhythm at {int(freq - 0.1)}"
    ):
        mh.find_fundamental(raw, 7, 14)
    with pytest.warns(RuntimeWarning, match="taken as the fundamental"):
        con = mh.mn_connectivity(raw, "auto")
    assert np.mean(con.attrs["fundamental"]) == pytest.approx(freq, abs=0.15)


def test_locking_decides_and_a_mu_beside_alpha_is_found():
    rng = np.random.default_rng(0)
    alpha, mu, beta = (
        rhythm(rng, SHAPE[1], band) for band in ((8.5, 9.5), (11.5, 12.5), (17, 19))
    )
    data = pink(rng, (6, SHAPE[1]))
    data[:5] += (2 * alpha + 0.4 * beta).real
    data[5] += (0.7 * alpha + 0.6 * (mu + 0.5 * warp(mu, 2))).real
    rows = mh.find_rhythms(as_raw(data))
    assert rows.frequency.tolist() == pytest.approx([9, 12, 18, 24], abs=0.4)
    assert rows.harmonic_of.isna().tolist() == [True, True, True, False]
    assert rows.harmonic_of[3] == rows.frequency[1]
    assert rows.channels[3] == ["ch5"]
    legend = mh.viz.plot_rhythms(rows).axes[0].get_legend()
    assert "2 x 12" in legend.get_texts()[-1].get_text()


@pytest.mark.parametrize("band", [(1, 20), (4, 30), (15, 40)])
@pytest.mark.parametrize("method", ["fir", "iir"])
def test_the_edge_of_a_filter_that_the_header_lost_is_no_rhythm(band, method):
    rng = np.random.default_rng(0)
    noise, centre = pink(rng, SHAPE), np.sqrt(band[0] * band[1]) + 3
    own = 0.3 * rhythm(rng, SHAPE, (centre - 1, centre + 1)).real
    for data, right in ((noise, []), (noise + own, [centre])):
        raw = as_raw(as_raw(data).filter(*band, method=method).get_data())
        assert mh.find_rhythms(raw).frequency.tolist() == pytest.approx(right, rel=0.04)


def test_a_broad_hump_is_named_once():
    rng = np.random.default_rng(0)
    shape = 32, 256 * 40
    data = pink(rng, shape) + 0.5 * rhythm(rng, shape, (15, 28)).real
    assert len(mh.find_rhythms(as_raw(data))) == 1


@pytest.mark.parametrize("harmonics", [True, False])
def test_a_mixed_harmonic_is_judged_on_its_sources(forward, labels, harmonics):
    raw = mh.simulation.simulate_crowded_head(
        forward, labels, harmonics=harmonics, sfreq=100, duration=180, random_state=0
    ).raw
    rows = mh.find_rhythms(raw)
    assert rows.frequency.tolist() == pytest.approx([10, 20], abs=0.6)
    assert (rows.multiple[1] == 2) == harmonics


def test_real_halves_agree(s003):
    one, other = (
        mh.find_rhythms(s003.copy().crop(*ends)) for ends in ((0, 30), (30, 60))
    )
    assert one.frequency[:2].tolist() == pytest.approx(other.frequency[:2], rel=0.04)
    assert one.multiple[1] == other.multiple[1] == 2


def test_a_steady_line_is_no_rhythm():
    rng, times = np.random.default_rng(0), np.arange(12000) / 100
    data = pink(rng, (3, 12000))
    data[0] += rhythm(rng, 12000, (9, 11), 100).real
    data[1] += 0.3 * np.sin(2 * np.pi * 23 * times)
    table = mh.find_rhythms(as_raw(data, 100.0))
    named = dict(zip(table.channels.str[0], table.artifact.fillna(""), strict=True))
    assert [named[name] for name in sorted(named)] == ["", "line"]
    legend = mh.viz.plot_rhythms(table, show=False).axes[0].get_legend()
    assert "23.0 Hz: line, no rhythm" in [text.get_text() for text in legend.texts]


def test_a_real_heartbeats_comb_is_named(data_dir):
    path = data_dir / "MNE-eegbci-data/files/eegmmidb/1.0.0/S053/S053R01.edf"
    assert set(mh.find_rhythms(mne.io.read_raw(path)).artifact) == {"heart"}
