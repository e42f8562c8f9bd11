"""Each idea has one name everywhere, and its earlier names still work."""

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


def test_the_correction_is_called_so_everywhere(raw):
    new, old = (
        mh.remove_harmonics(raw, **{name: "spatial"}).get_data()
        for name in ("correction", "method")
    )
    assert_array_equal(new, old)
    assert not np.array_equal(new, mh.remove_harmonics(raw).get_data())
    analysis = mh.analyze(raw, ALPHA, method="strict")
    assert analysis.networks["cross_corrected"].attrs["correction"] == "strict"
    with pytest.raises(TypeError, match="method is another name for correction"):
        mh.remove_harmonics(raw, method="spatial", correction="harmoni")
    with pytest.raises(ValueError, match="gives no signal"):
        mh.remove_harmonics(raw, correction="strict")


def test_the_inverse_and_its_method(head, labels, inverse):
    raw = head.raw.copy().crop(0, 5)
    old = mh.label_time_courses(raw, labels, operator=inverse, method="dSPM")
    new = mh.label_time_courses(raw, labels, inverse=inverse, inverse_method="dSPM")
    assert_array_equal(old.get_data(), new.get_data())
    assert not np.allclose(new[0][0], mh.label_time_courses(raw, labels, inverse)[0][0])


def test_the_adjustment_of_p_values():
    values = np.random.default_rng(0).uniform(0.1, 0.4, (2, 6, 3, 3))
    new, old, usual = (
        mh.stats.compare_groups(*values, random_state=0, **given).pvalues
        for given in ({"adjustment": "fdr"}, {"correction": "fdr"}, {})
    )
    assert_array_equal(new, old)
    assert not np.array_equal(new, usual)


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


def test_numbers_that_are_names_stay_names(raw):
    with pytest.raises(ValueError, match="4 channels, and none at 4"):
        mh.analyze(raw, ALPHA, picks=[4])
    numbered = raw.copy().rename_channels(lambda name: str(int(name[2]) + 1))
    with pytest.warns(RuntimeWarning, match="taken as the channels' names"):
        analysis = mh.analyze(numbered, ALPHA, picks=[1, 2])
    assert analysis.signals.node.tolist() == ["1", "2"]


def test_flags_have_the_arguments_names():
    new, old = (
        vars(_parser().parse_args(["run", "a", *line.split()]))
        for line in (
            "--labels l --inverse-method MNE --inverse i --lambda2 1",
            "--annot l --method MNE --inv i --la 1",
        )
    )
    assert new == old
    assert (new["labels"], new["inverse_method"], new["inverse"]) == ("l", "MNE", "i")
