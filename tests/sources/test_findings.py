"""One true coupling is one finding, with a place."""

import mne
import numpy as np
import pytest
from matplotlib.text import Annotation
from plain import ALPHA

import mne_harmoni as mh


@pytest.fixture(scope="module")
def found(forward, labels):
    sim = mh.simulation.simulate_crowded_head(
        forward, labels, partner="distant", sfreq=100, random_state=0
    )
    return sim, mh.HarmonicSources(ALPHA).fit(sim.raw)


@pytest.mark.parametrize("fixed", [False, True])
def test_both_ends_are_placed(found, forward, labels, fixed):
    sim, model = found
    head = mne.convert_forward_solution(forward, force_fixed=fixed)
    table = model.to_data_frame(head, labels)
    (_, row), *others = table[table.coupled].iterrows()
    assert not others
    for prefix, true in (("", sim.driver), ("partner_", -1)):
        place = row[[prefix + axis for axis in "xyz"]].to_numpy(float)
        assert np.linalg.norm(place - sim.positions[true]) < 0.015
        assert 0.003 < row[f"{prefix}uncertainty"] < 0.03
    apart = np.linalg.norm(sim.positions[sim.driver] - sim.positions[-1])
    assert row.partner_distance == pytest.approx(apart, abs=0.02)
    assert table.partner_distance.isna().tolist() == (table.kind != "partner").tolist()


def test_figures(found, forward):
    sim, model = found
    figure = mh.viz.plot_findings(model.to_data_frame(forward), forward, show=False)
    arrows = [one for one in figure.findobj(Annotation) if one.arrow_patch]
    assert len(arrows) == 3  # one in each view
    assert (
        len(mh.viz.plot_sources(model, sim.raw, show=False).axes)
        >= 3 * model.n_sources_
    )
    with pytest.raises(TypeError, match="to_data_frame"):
        mh.viz.plot_findings(model.to_data_frame(), forward)


def test_the_report_names_the_finding(found, forward, labels, tmp_path):
    sim, model = found
    networks = mh.harmonic_networks(sim.raw, ALPHA)
    report = mh.add_to_report(mne.Report(), networks, model=model, forward=forward)
    report.save(tmp_path / "a.html", open_browser=False)
    page = (tmp_path / "a.html").read_text()
    assert page.count("A coupling remains") == 1
