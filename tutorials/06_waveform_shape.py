"""
Waveform shape and spatial mixing
=================================

``delta_ct`` compares the time that a rhythm spends above and below zero. It is 0 for a
sine.
"""

import mne
import pandas as pd

import mne_harmoni as mh

path = mne.datasets.eegbci.load_data(3, 2, update_path=False)[0]
raw = mh.datasets.standardize_eeg(mne.io.read_raw(path, preload=True))
raw.set_eeg_reference()
mh.viz.plot_waveform_shape(mh.waveform_shape(raw))

# %%
# Cycle by cycle, points off the diagonal are asymmetric.

mh.viz.plot_waveform_shape(mh.waveform_shape(raw, by="cycle", picks=["PO7", "Cz"]))

# %%
# Mixing hides the shape
# ----------------------
# An electrode sums many sources. Out of step, their harmonics cancel before
# their fundamentals do: the sum looks like a sine, and its envelopes come apart.

medians = {}
for ms in (0, 10, 20):
    mixture = mh.simulation.simulate_mixture(ms / 1000, n_mixtures=30, random_state=0)
    table = mh.waveform_shape(mixture, (8, 12))
    medians[f"{ms} ms"] = table[
        ["delta_ct", "power_ratio", "envelope_correlation"]
    ].median()
pd.DataFrame(medians).round(2)
