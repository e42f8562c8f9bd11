import mne
import numpy as np
import plain
import pytest
from plain import ALPHA, as_raw, matrix

import mne_harmoni as mh


def clean(seed=0):
    rng = np.random.default_rng(seed)
    sources = plain.pink(rng, (6, 256 * 60)) + plain.rhythm(rng, (6, 256 * 60)).real
    return 1e-5 * (
        rng.standard_normal((16, 6)) @ sources / 2.5
        + 0.1 * plain.pink(rng, (16, 256 * 60))
    )


def spoil(data, kind):
    at = slice(7680, 7680 + 256)
    if kind == "spike":
        data[:, 7700] += 2e-3 * np.linspace(-1, 1, 16)
    elif kind == "step":
        data[3, 7700:] += 1e-3
    elif kind == "clipping":
        data[3, at] = np.minimum(data[3, at] + np.hanning(256) * 3e-4, 2e-4)
    elif kind == "dropout":
        data[3, at] = data[3, 7680]
    elif kind == "blink":
        data[:2, 7680:7720] += 1e-3 * np.hanning(40)
    else:
        data[3, at] = np.nan
    return data


@pytest.mark.parametrize("dated", [False, True])
@pytest.mark.parametrize(
    "kind", ["spike", "step", "clipping", "dropout", "blink", "NAN"]
)
def test_a_fault_is_marked_where_it_is_and_stops_mattering(kind, dated):
    raw = as_raw(spoil(clean(), kind), first_samp=1000).set_meas_date(
        1e9 if dated else None
    )
    annotations, bads = mh.annotate_outliers(raw)
    assert not bads
    assert f"BAD_{kind.replace('step', 'spike')}" in annotations.description
    marked = mh.mark_outliers(raw.set_annotations(mne.Annotations(10, 2, "own")))
    assert len(raw.annotations) == 1
    assert marked.annotations.onset[0] - marked.first_time == pytest.approx(10)
    raw.set_annotations(annotations)
    np.testing.assert_allclose(marked.annotations.onset[1:], raw.annotations.onset)
    lost = np.isnan(raw.get_data([0], reject_by_annotation="NaN")[0])
    assert lost[7700]
    assert not lost[: 28 * 256].any()
    assert not lost[33 * 256 :].any()
    before, after = (
        matrix(mh.mn_connectivity(r, ALPHA)) for r in (as_raw(clean()), raw)
    )
    assert np.abs(after - before).max() < 0.05


def test_bad_channels():
    data, rng = clean(), np.random.default_rng(1)
    data[1] += 2e-4 * rng.standard_normal(data.shape[1])
    data[2] *= 0.01
    data[3] = 0
    data[4] = 1e-5 * plain.pink(rng, data.shape[1])
    data[5, 500::900] += 1e-3
    annotations, bads = mh.annotate_outliers(as_raw(data), ALPHA)
    assert bads == ["ch1", "ch2", "ch3", "ch4", "ch5"]
    assert not len(annotations)
    assert mh.mark_outliers(as_raw(data), ALPHA).info["bads"] == bads


@pytest.mark.parametrize("sfreq, step", [(1000, 0.5e-6), (2000, 0.1e-6)])
def test_a_rounded_top_is_no_clipping_but_a_cut_one_is(sfreq, step):
    noise = plain.pink(np.random.default_rng(0), (8, 20 * sfreq))
    smooth = mne.filter.filter_data(noise, sfreq, 1, 35)
    data = np.round(smooth * 1e-5 / smooth.std() / step) * step
    assert (np.sum(data == data.max(axis=1, keepdims=True), axis=1) >= 3).any()
    assert not mh.annotate_outliers(as_raw(data, sfreq), ALPHA)[0]
    top = data[0].argmax()
    data[0] = np.minimum(data[0], 0.75 * data[0, top])
    raw = mh.mark_outliers(as_raw(data[:2], sfreq), ALPHA)  # too few to drop one
    assert "BAD_clipping" in raw.annotations.description
    assert np.isnan(raw.get_data([0], reject_by_annotation="NaN")[0, top])


@pytest.mark.parametrize("seed", range(4))
def test_strong_sharp_bursts_stay(seed):
    times = np.arange(256 * 60) / 256
    burst = (
        1e-4 * np.exp(-(((times - 30) / 0.5) ** 2)) * np.exp(2j * np.pi * 10 * times)
    )
    data = (
        clean(seed)
        + (burst + 0.3 * plain.warp(burst, 2) + 0.1 * plain.warp(burst, 3)).real
    )
    annotations, bads = mh.annotate_outliers(as_raw(data), ALPHA)
    assert (len(annotations), bads) == (0, [])


@pytest.mark.slow
def test_clean_recordings_lose_little(eegmat, s003):
    for raw in (*eegmat, s003):
        annotations, bads = mh.annotate_outliers(raw)
        assert annotations.duration.sum() < 0.05 * raw.times[-1]
        assert len(bads) <= (raw is s003)  # its CP6 is unlike all others in every run


@pytest.mark.parametrize(
    "measure",
    [
        lambda raw: mh.harmonic_networks(raw, ALPHA, correction="harmoni"),
        lambda raw: mh.fit_harmonics(raw, ALPHA),
        lambda raw: mh.comodulogram(raw, f1=(8, 12), f2=(8, 24)),
        lambda raw: mh.waveform_shape(raw, ALPHA),
        lambda raw: mh.decoding.GCFD(raw.info, 10, (1, 2), n_ssd=None).fit(raw),
    ],
)
def test_the_library_warns_once_when_a_few_samples_carry_it(measure):
    data = clean()[:3]
    data[1, [1000, 4000, 9000, 12000]] += 5e-3
    with pytest.warns(
        RuntimeWarning, match="few samples carry the result of 'ch1',"
    ) as said:
        measure(as_raw(data))
    assert len(said) == 1


def test_only_raw():
    with pytest.raises(TypeError, match="must be a Raw"):
        mh.annotate_outliers(mne.make_fixed_length_epochs(as_raw(clean())))


def test_a_blink_that_leaves_the_bands_alone_stays():
    data = clean()
    data[:2, 7660:7762] += 3e-4 * np.hanning(102)
    assert not len(mh.annotate_outliers(as_raw(data), ALPHA)[0])
    before, after = (
        matrix(mh.mn_connectivity(as_raw(d), ALPHA)) for d in (clean(), data)
    )
    assert np.abs(after - before).max() < 0.01


def test_samples_that_are_held_are_not_clipped():
    data = clean()[:3]
    held = np.repeat(data[:, ::4], 4, axis=1)
    limit = 0.6 * np.abs(held).max()
    for one, is_clipped in ((held, False), (held.clip(-limit / 2, limit / 2), True)):
        found, _ = mh.annotate_outliers(as_raw(one), ALPHA)
        assert ("BAD_clipping" in found.description) == is_clipped
