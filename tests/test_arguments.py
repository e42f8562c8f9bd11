"""Each idea has one name everywhere."""

import inspect

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from plain import ALPHA, as_raw, matrix, shaped

import mne_harmoni as mh
from mne_harmoni.cli import _parser


@pytest.fixture(scope="module")
def raw():
    return as_raw(1e-5 * shaped(0, seconds=30))


def test_the_strict_correction_gives_no_signal(raw):
    with pytest.raises(ValueError, match="gives no signal"):
        mh.remove_harmonics(raw, correction="strict")


def test_the_inverse_and_its_method(head, labels, inverse):
    raw = head.raw.copy().crop(0, 5)
    dspm = mh.label_time_courses(raw, labels, inverse=inverse, inverse_method="dSPM")
    usual = mh.label_time_courses(raw, labels, inverse)
    assert not np.allclose(dspm[0][0], usual[0][0])


def test_no_function_requires_the_fundamental(raw):
    for call in (mh.mn_connectivity, mh.fit_harmonics, mh.coupling_over_time):
        assert inspect.signature(call).parameters["fundamental"].default == "auto"
    found = mh.mn_connectivity(raw, mh.find_fundamental(raw))
    assert_array_equal(matrix(mh.stats.edge_significance(raw).con), matrix(found))
    clean = mh.remove_harmonics(raw, picks=[2])
    assert mh.viz.plot_correction(raw, clean).axes[0].get_title("left") == "ch2"


@pytest.mark.parametrize(
    "given",
    [
        {"picks": [1, 2]},
        {"picks": np.array([1, -2])},
        {"picks": slice(1, 3)},
        {"picks": ["ch1", 2]},
        {"picks": "data", "exclude": [0, 3]},
    ],
)
def test_an_analysis_takes_picks_as_mne_does(raw, given):
    assert mh.analyze(raw, ALPHA, **given).signals.node.tolist() == ["ch1", "ch2"]


def test_numbers_are_positions_even_where_channels_are_numbered(raw):
    with pytest.raises(ValueError, match="4 channels, and none at 4"):
        mh.analyze(raw, ALPHA, picks=[4])
    numbered = raw.copy().rename_channels(lambda name: str(int(name[2]) + 1))
    assert mh.analyze(numbered, ALPHA, picks=[1, 2]).signals.node.tolist() == ["2", "3"]


def test_flags_have_the_arguments_names():
    flags = vars(_parser().parse_args(["run", "a"]))
    arguments = inspect.signature(mh.run_cohort).parameters
    assert set(flags) - set(arguments) == {"command", "band", "peak_in"}
    for name in ("n", "correction", "inverse_method", "lambda2", "spacing", "screen"):
        assert flags[name] == arguments[name].default
