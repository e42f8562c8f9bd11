"""
What counts as a harmonic
=========================

A whole frequency ratio is not enough. A harmonic also keeps its phase, and is weak
enough that the sum's phase never runs backwards.
"""

import mne
import numpy as np

import mne_harmoni as mh

t = 2 * np.pi * 10 * np.arange(5000) / 500
modes = [np.cos(t), 0.2 * np.cos(2 * t), 0.25 * np.cos(3 * t), 0.5 * np.cos(4 * t)]
table = mh.harmonic_conditions(modes, 500)
mh.viz.plot_harmonic_conditions(table)
table[["f", "a", "phase_locking", "nonnegative", "structure"]].round(2)

# %%
# Rebuild real alpha from its modes
# ---------------------------------
# Filters and empirical mode decomposition both split a rhythm from its harmonic. Adding
# the modes that qualify brings the waveform back.

path = mne.datasets.eegbci.load_data(3, 2, update_path=False)[0]
raw = mh.datasets.standardize_eeg(mne.io.read_raw(path, preload=True))
raw.set_eeg_reference()
rebuilt = mh.rebuild_waveform(raw, picks=["PO8"])
rebuilt.conditions[["frequency", "f", "a", "phase_locking", "structure"]].round(2)

# %%
# The base alone is a sine, whose frequency is level along the cycle. The sum is not.

mh.viz.plot_frequency_profile(rebuilt)

# %%
# ``method="emd"`` needs the optional ``emd`` package.

sifted = mh.rebuild_waveform(raw, picks=["PO8"], method="emd")
sifted.conditions[["frequency", "f", "a", "phase_locking", "structure"]].round(2)
