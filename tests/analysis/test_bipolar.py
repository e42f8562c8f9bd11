"""Bipolar EEG is modelled as the differences that it is."""

from itertools import pairwise

import mne
import numpy as np
import pytest
from plain import ALPHA, as_raw, matrix, shaped

import mne_harmoni as mh

CHAINS = "Fp1 F7 T7 P7 O1|Fp2 F8 T8 P8 O2|Fp1 F3 C3 P3 O1|Fp2 F4 C4 P4 O2|Fz Cz Pz"
BANANA = [
    pair for chain in map(str.split, CHAINS.split("|")) for pair in pairwise(chain)
]
NAMES = list(dict.fromkeys(name for pair in BANANA for name in pair))


def paired(raw, pairs):
    """Return the differences as a clinical file has them: old names, no positions."""
    data = [np.subtract(*raw.get_data(list(pair))) for pair in pairs]
    names = [f"EEG {a}-{b}".upper().replace("T7", "T3") for a, b in pairs]
    return mne.io.RawArray(data, mne.create_info(names, raw.info["sfreq"], "eeg"))


@pytest.fixture(scope="module")
def cap():
    blank = mne.io.RawArray(np.zeros((19, 9)), mne.create_info(NAMES, 100, "eeg"))
    info = mh.datasets.standardize_eeg(blank).info
    return mh.datasets.template_forward(info, spacing="oct5")


def one_source(cap, labels, seed):
    options = {"n_alpha": 1, "snr": (5, 6), "size": (0.3, 0.35), "sfreq": 100}
    return mh.simulation.simulate_crowded_head(
        cap, labels, duration=100, random_state=seed, **options
    )


def test_sources_are_placed(cap, labels):
    errors = []
    for seed in range(3):
        head = one_source(cap, labels, seed)
        raw = paired(head.raw, BANANA)
        analysis = mh.analyze(raw, ALPHA, spacing="oct5")
        place = analysis.findings[[*"xyz"]].to_numpy(float)[0]
        errors.append(np.linalg.norm(place - head.positions[0]))
        assert analysis.outcome == "none"
    assert np.median(errors) < 0.015
    assert "modelled as differences" in " ".join(analysis.notes)
    assert len(analysis.networks["cross"].names) == 100
    assert analysis.sources.apply(raw).ch_names == raw.ch_names
    forward = mh.datasets.template_forward(raw.info, spacing="oct5")
    table = mh.HarmonicSources(ALPHA).fit(raw).to_data_frame(forward)
    assert np.linalg.norm(table[[*"xyz"]].to_numpy(float)[0] - place) < 0.01


def test_one_chain_through_all_electrodes_gives_the_referential_labels(cap, labels):
    raw = one_source(cap, labels, 0).raw
    chain = paired(raw, list(pairwise(NAMES)))
    usual, ours = (
        mh.analyze(one, ALPHA, spacing="oct5", screen=False, correction="harmoni")
        for one in (raw, chain)
    )
    np.testing.assert_allclose(
        matrix(ours.networks["cross"]), matrix(usual.networks["cross"]), atol=2e-3
    )


def test_an_average_reference_on_top_is_allowed_for(cap, labels):
    head = one_source(cap, labels, 1)
    raw = paired(head.raw, BANANA).set_eeg_reference()
    measures = mh.analyze(raw, ALPHA, spacing="oct5").measures
    usual = mh.analyze(head.raw, ALPHA, spacing="oct5").measures
    assert measures.power_difference.corr(usual.power_difference) > 0.7


def test_unknown_electrodes_stay_on_the_sensors(forward):
    data = np.vstack([shaped(seed, seconds=20) for seed in range(5)])
    raw = as_raw(1e-5 * data[:19]).rename_channels(lambda name: NAMES[int(name[2:])])
    raw = mh.datasets.standardize_eeg(raw)
    names = [f"pair {k}" for k in range(18)]
    raw = mne.set_bipolar_reference(raw, *map(list, zip(*BANANA, strict=True)), names)
    analysis = mh.analyze(raw, ALPHA, screen=False, correction="harmoni")
    assert "sensors, because some channels are bipolar." in analysis.notes[0]
    raw.rename_channels(dict(zip(names, forward.ch_names, strict=False)))
    with pytest.raises(ValueError, match="takes bipolar channels for single"):
        mh.HarmonicSources(ALPHA).fit(raw).to_data_frame(forward)


def test_real_bipolar_channels_are_not_bad_for_being_unlike(data_dir):
    path = data_dir / "MNE-eegbci-data/files/eegmmidb/1.0.0/S007/S007R03.edf"
    raw = mh.datasets.standardize_eeg(mne.io.read_raw(path, preload=True))
    raw = paired(raw, BANANA)
    assert not mh.annotate_outliers(raw)[1]
    raw.rename_channels({name: f"ch{k}" for k, name in enumerate(raw.ch_names)})
    assert mh.annotate_outliers(raw)[1]
