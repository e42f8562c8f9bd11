"""
How far from a sine is this rhythm?
===================================

A waveform's shape may be a finding in itself. ``delta_ct`` compares the time that a
rhythm spends above and below zero, and is 0 for a sine. Each point is an electrode:
those with a clear harmonic lie furthest from 0. The sign flips with a source's
polarity, so both directions mean asymmetry.
"""

import mne
import pandas as pd

import mne_harmoni as mh

path = mne.datasets.eegbci.load_data(3, 2, update_path=False)[0]
raw = mh.datasets.standardize_eeg(mne.io.read_raw(path, preload=True))
raw.set_eeg_reference()
mh.viz.plot_waveform_shape(mh.waveform_shape(raw))

# %%
# Each point is one cycle. A cloud that is centred off the diagonal is asymmetric; its
# spread is mostly noise.

mh.viz.plot_waveform_shape(mh.waveform_shape(raw, by="cycle", picks=["PO7", "Cz"]))

# %%
# Mixing hides the shape
# ----------------------
# An electrode sums many sources. Out of step, their harmonics cancel before
# their fundamentals do: the sum looks like a sine, and its envelopes come apart. Read
# each row from left to right, as the sources' delays spread.

medians = {}
for ms in (0, 10, 20):
    mixture = mh.simulation.simulate_mixture(ms / 1000, n_mixtures=30, random_state=0)
    table = mh.waveform_shape(mixture, (8, 12))
    medians[f"{ms} ms"] = table[
        ["delta_ct", "power_ratio", "envelope_correlation"]
    ].median()
pd.DataFrame(medians).round(2)

# %%
# What may be concluded
# ---------------------
# An asymmetric signal has an asymmetric source, but a sinusoidal one proves nothing.
# Noise shrinks ``delta_ct`` too, so a difference in power can pass for one in shape.
# Compare people or conditions by ``crest_sharpness`` and ``rise_steepness``, which are
# corrected for noise. The second catches a sawtooth, which ``delta_ct`` misses.
