import warnings

import numpy as np
import pandas as pd
import pytest
from plain import as_raw, mixture, pink, rhythm

import mne_harmoni as mh


@pytest.fixture(scope="module")
def scan():
    """Three alphas with harmonics, and theta with a partner at 1:3."""
    data, rng = mixture()[0], np.random.default_rng(1)
    theta, envelope = rhythm(rng, (2, data.shape[1]), (5.3, 6.7), 100.0)
    data[0] += 1e-5 * theta.real
    data[5] += 1e-5 * 0.4 * (np.abs(envelope) * np.exp(3j * np.angle(theta))).real
    with pytest.warns(RuntimeWarning, match="1 of 9 .* cannot be scanned.*Nyquist"):
        return mh.scan_coupling(as_raw(data, 100.0), [10, 4, 6], [2, (1, 3), 5])


def test_the_partner_stays_and_the_harmonics_go(scan):
    rows = scan.set_index(["frequency", "ratio"])
    assert rows.index[rows.pvalue <= 0.05].tolist() == [(6, 3), (10, 2)]
    alpha, theta = rows.loc[10, 2], rows.loc[6, 3]
    assert (alpha.before > 0.5, alpha.after, alpha.n_partners) == (True, 0, 0)
    assert alpha.n_harmonics == 3
    assert theta.before == theta.after == pytest.approx(1 / 56)
    assert (theta.channel, theta.partner_channel, theta.n_partners) == ("ch0", "ch5", 1)
    assert rows.loc[10, 5][["pvalue", "before", "n_partners"]].isna().all()
    findings = pd.DataFrame(scan.attrs["findings"])
    assert findings[findings.kind == "partner"].frequency.tolist() == [6]


def test_the_map(scan):
    before, after = mh.viz.plot_scan(scan).axes[:2]
    assert before.images[0].get_array()[0, 2] == 100 * scan.before[6]
    assert after.collections[0].get_offsets().tolist() == [[1, 1]]


def test_the_error_rate_holds_for_the_whole_scan():
    pvalues = []
    for seed in range(60):
        rng = np.random.default_rng(seed)
        bursts = np.exp(0.5 * rhythm(rng, 6000, (0.05, 0.3), 100.0).real)
        data = rng.standard_normal((4, 4)) @ pink(rng, (4, 6000)) * bursts
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "A few samples")
            scan = mh.scan_coupling(as_raw(data, 100.0), [5, 7, 10], [2, 3])
        pvalues.append(scan.pvalue.min())
    assert np.mean(np.array(pvalues) <= 0.05) <= 0.1
    assert 0.35 < np.median(pvalues) < 0.8


def test_errors():
    raw = as_raw(pink(np.random.default_rng(0), (2, 6000)), 100.0)
    for options, message in (
        ({"ratios": [(2, 3)]}, "must all be 1:n"),
        ({"ratios": [1]}, "Each n of ratios"),
        ({"freqs": []}, "must not be empty"),
        ({"freqs": [40]}, "Nothing can be scanned.*Nyquist"),
        ({"freqs": [1]}, "Nothing can be scanned.*needs 200 s"),
        ({"width": 2}, "share of the frequency"),
        ({"picks": [0]}, "two or more channels"),
    ):
        with pytest.raises(ValueError, match=message):
            mh.scan_coupling(raw, **options)
    with pytest.raises(TypeError, match="freqs must be a list"):
        mh.scan_coupling(raw, 10)


def test_a_line_is_named():
    data, rng = mixture()[0], np.random.default_rng(1)
    waves = np.cos(2 * np.pi * np.outer([9.3, 18.6], np.arange(18000) / 100))
    raw = as_raw(data + 5e-6 * rng.standard_normal((8, 2)) @ waves, 100.0)
    with pytest.warns(RuntimeWarning, match="steady line.*'10 Hz at 1:2'"):
        scan = mh.scan_coupling(raw, [10], [2])
    assert scan[["after", "n_partners"]].isna().all(axis=None)
    assert "0 a genuine partner" in repr(scan)
