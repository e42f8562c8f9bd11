"""The one way in, tried through every public function that takes it."""

import mne
import numpy as np
import plain
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from plain import ALPHA, as_raw, as_stc, matrix, shaped, taper

import mne_harmoni as mh

JOBS = {
    "find_fundamental": lambda inst: np.array(mh.find_fundamental(inst)),
    "fit_harmonics": lambda inst: mh.fit_harmonics(inst, ALPHA).values,
    "mn_connectivity": lambda inst: matrix(
        mh.mn_connectivity(inst, ALPHA, (2, 3), correction="harmoni")
    ),
    "harmonic_networks": lambda inst: np.array(
        [matrix(con) for con in mh.harmonic_networks(inst, ALPHA).values()]
    ),
    "remove_harmonics": lambda inst: matrix(
        mh.mn_connectivity(mh.remove_harmonics(inst, ALPHA), ALPHA)
    ),
}
every_job = pytest.mark.parametrize("job", JOBS.values(), ids=JOBS)


@pytest.fixture(scope="module")
def data():
    return shaped(seconds=40)


@every_job
@pytest.mark.parametrize("dated", [False, True])
@pytest.mark.parametrize("junk", [np.nan, 1e30])
def test_bad_spans_never_count(job, data, junk, dated):
    raw = as_raw(data, first_samp=1000).set_meas_date(1e9 if dated else None)
    raw[:, 2560:3840] = junk
    raw.set_annotations(
        mne.Annotations([10, 11, 12], [3, 1, 3], ["BAD_a", "bad", "BAD_ACQ_SKIP"])
    )
    assert_allclose(
        job(raw), job([as_raw(data[:, :2560]), as_raw(data[:, 3840:])]), atol=1e-6
    )


@every_job
@pytest.mark.parametrize(
    "text, onset",
    [("EDGE boundary", 20), ("BAD boundary", 20), ("boundary", 5119.5 / 256)],
)
def test_boundaries_are_never_filtered_across(job, data, text, onset):
    raw = as_raw(data + 1e4 * (np.arange(data.shape[1]) >= 5120))
    raw.annotations.append(onset, 0, text)
    assert_allclose(
        job(raw), job([as_raw(half) for half in np.hsplit(data, 2)]), atol=1e-5
    )


@every_job
def test_annotations_inside_epochs_count(job, data):
    raw = as_raw(data, first_samp=300)
    raw[:, 1280:1536] = np.nan
    raw.set_annotations(mne.Annotations(5, 1, "BAD_"))
    epochs = mne.make_fixed_length_epochs(raw, 20, reject_by_annotation=False)
    parts = [as_raw(data[:, a:b]) for a, b in ((0, 1280), (1536, 5120), (5120, None))]
    assert_allclose(job(epochs), job(parts), atol=1e-6)
    assert not epochs.preload


@every_job
def test_padding_offsets_units_and_files_change_nothing(job, data, tmp_path):
    expected = job(as_raw(data))
    padded = np.pad(data, ((0, 0), (100, 500)), constant_values=7.0)
    mixed = as_raw(
        data * [[1e-13], [1e-11], [1e-5], [1e-3]], types=["mag", "grad", "eeg", "seeg"]
    )
    extra = as_raw(np.vstack([data, np.nan * data[:2]]), types=["eeg"] * 5 + ["misc"])
    extra.info["bads"] = ["ch4"]
    as_raw(data).save(tmp_path / "a_raw.fif", fmt="double")
    on_disk = mne.io.read_raw(tmp_path / "a_raw.fif")
    for inst in (
        as_raw(padded),
        as_raw(data + 1e7),
        mixed,
        extra,
        on_disk,
        as_stc(1e-10 * data),
    ):
        assert_allclose(job(inst), expected, atol=1e-5)
    assert not on_disk.preload


def test_a_dropout_in_the_middle_is_a_gap(data):
    held = np.hstack([data[:, :5000], np.zeros((4, 300)), data[:, 5000:]])
    job = JOBS["harmonic_networks"]
    assert_allclose(
        job(as_raw(held)),
        job([as_raw(data[:, :5000]), as_raw(data[:, 5000:])]),
        atol=1e-6,
    )


@pytest.mark.parametrize(
    "sfreq, n_times", [(600.615, 30011), (160, 8192), (99.9, 4001)]
)
def test_any_rate_and_length(sfreq, n_times):
    data = taper(shaped(seconds=n_times / sfreq, sfreq=sfreq), sfreq)
    con = mh.mn_connectivity(as_raw(data, sfreq), ALPHA)
    assert_allclose(matrix(con), plain.network(data, (1, 2), sfreq=sfreq), atol=0.002)


@pytest.mark.parametrize("method", ["cohy", "plv", "imcoh"])
@pytest.mark.parametrize("ratio", [(1, 1), (1, 2), (2, 3)])
def test_a_flat_channel_is_nan_and_spoils_no_other(data, method, ratio):
    def run(rows):
        return matrix(
            mh.mn_connectivity(
                as_raw(rows), ALPHA, ratio, method=method, correction="harmoni"
            )
        )

    with pytest.warns(RuntimeWarning, match="Flat channels: 'ch4'") as caught:
        values = run(np.vstack([data, np.full(data.shape[1], 3.3)]))
    assert len(caught) == 1
    assert caught[0].filename == __file__
    assert np.isnan(values[4]).all()
    assert np.isnan(values[:, 4]).all()
    assert_allclose(values[:4, :4], run(data), atol=1e-5)


def test_a_flat_channel_is_not_corrected(data):
    raw = as_raw(np.vstack([data, np.full(data.shape[1], 3.3)]))
    with pytest.warns(RuntimeWarning, match="Flat"):
        assert_array_equal(mh.remove_harmonics(raw, ALPHA).get_data()[4], 3.3)
    with pytest.warns(RuntimeWarning, match="Flat"):
        assert np.isnan(mh.fit_harmonics(raw, ALPHA)[4]).all()


@every_job
def test_clear_errors(job, data):
    raw = as_raw(data)
    raw[2, 640] = np.nan
    covered = as_raw(data).set_annotations(mne.Annotations(0, 40, "BAD_"))
    vector = mne.VectorSourceEstimate(np.ones((2, 3, 9)), [[0], [0]], 0, 1)
    for inst, error, message in [
        (raw, ValueError, "NaN.*'ch2'.*2.500 s"),
        (as_raw(data[:, :200]), ValueError, "Too little clean data"),
        (covered, ValueError, "no clean data"),
        (as_stc(np.abs(data)), ValueError, "magnitudes"),
        (as_raw(data + 1j), TypeError, "complex"),
        (data, TypeError, "RawArray"),
        (vector, TypeError, "project"),
        ([], ValueError, "empty"),
        ([as_raw(data), as_stc(data)], TypeError, "mixes"),
        ([as_raw(data), as_raw(data, 200)], ValueError, "200 Hz"),
        ([as_raw(data), as_raw(data[:3])], ValueError, "lacks.*'ch3'"),
    ]:
        with pytest.raises(error, match=message):
            job(inst)


@pytest.mark.parametrize(
    "args, kwargs, error, message",
    [
        (((125, 130),), {}, ValueError, "Nyquist"),
        (((18, 22),), {}, ValueError, "lowpass 30"),
        (((4, 14),), {}, ValueError, "overlap"),
        ((ALPHA,), {"bands": {2: (11, 22)}}, ValueError, "overlap"),
        ((ALPHA,), {"bands": {2: (25, 29)}}, ValueError, "2 times the fundamental"),
        (((12, 8),), {}, ValueError, "fmin below fmax"),
        ((10,), {}, TypeError, "fmin, fmax"),
        (("alpha",), {}, ValueError, "'auto'"),
        ((ALPHA, (1, 2.5)), {}, TypeError, "whole"),
        ((ALPHA,), {"method": "pli"}, ValueError, "method must be"),
        ((ALPHA,), {"correction": True}, ValueError, "correction must be"),
    ],
)
def test_bad_arguments(data, args, kwargs, error, message):
    with pytest.raises(error, match=message):
        mh.mn_connectivity(as_raw(data).filter(None, 30), *args, **kwargs)


def test_too_large_a_result_is_refused():
    stc = as_stc(np.random.default_rng(0).standard_normal((100_000, 8)))
    with pytest.raises(MemoryError, match="label_time_courses"):
        mh.harmonic_networks(stc, ALPHA)
