"""A band that is given, the measures of a study, and their halves."""

import numpy as np
import plain
import pytest
from numpy.testing import assert_allclose
from plain import ALPHA, as_raw, matrix

import mne_harmoni as mh

WIDE = {2: (13, 30)}


@pytest.fixture(scope="module")
def raw():
    return as_raw(plain.mixture(seconds=120)[0], 100.0).set_eeg_reference()


def test_a_band_changes_what_is_reported_and_not_the_fit(raw):
    usual, wide = (mh.analyze(raw, ALPHA, bands=b, screen=False) for b in (None, WIDE))
    assert_allclose(*(matrix(a.networks["cross_corrected"]) for a in (usual, wide)))
    assert_allclose(
        wide.power, mh.harmonic_power(raw, ALPHA, bands=WIDE), rtol=0.05, atol=1e-20
    )
    clean = mh.remove_harmonics(raw, ALPHA, correction="spatial")
    for key, one in (("harmonic", raw), ("harmonic_corrected", clean)):
        x = plain.analytic(one.get_data(), WIDE[2], 100.0)
        assert_allclose(
            matrix(wide.networks[key]), np.abs(plain.coherency(x, x).imag), atol=0.02
        )
    assert list(wide.tests["harmonic"].con.attrs["bands"]) == [13, 30, 13, 30]
    for bands, message in (
        ({3: (25, 35)}, "multiple 3, which is not used"),
        ({2: (13, 60)}, "Nyquist"),
    ):
        with pytest.raises(ValueError, match=message):
            mh.analyze(raw, ALPHA, bands=bands)


def test_measures_are_their_formulas(raw):
    analysis = mh.analyze(raw, ALPHA, screen=False)
    table, power, con = analysis.measures, analysis.power, analysis.networks["cross"]
    assert_allclose(10 ** (-table.power_difference / 10), 1 - power.share, atol=2e-3)
    excess = matrix(con) ** 2 - np.reshape(con.attrs["chance"], (8, 8)) ** 2
    assert table.coupling_uncorrected.iloc[0] == pytest.approx(
        np.mean([excess[0, 1:], excess[1:, 0]])
    )
    assert (
        table.coupling_corrected.abs().max() < 0.05 * table.coupling_uncorrected.mean()
    )
    assert analysis.halves is None


def test_each_half_is_analysed_on_its_own(raw, tmp_path):
    mh.analyze(raw, ALPHA, screen=False, halves=True).save(tmp_path, report=False)
    halves = mh.read_analysis(tmp_path).halves
    for half, start in ((1, 0), (2, 60)):
        part = as_raw(raw.get_data()[:, 100 * start : 100 * (start + 60)], 100.0)
        alone = mh.analyze(part, ALPHA, screen=False).measures
        for name, column in halves.loc[half].items():
            atol = 0.02 if name.startswith("power") else 1e-4  # the first is in dB
            assert_allclose(column, alone[name], rtol=0.01, atol=atol)
    assert mh.analyze(raw.copy().crop(0, 20), ALPHA, halves=True).halves is None
