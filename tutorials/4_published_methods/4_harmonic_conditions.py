"""
Is this mode a harmonic of that one?
====================================

A decomposition gave you modes at 10, 20, 30 and 40 Hz. Are they one waveform? A whole
frequency ratio is not enough. A harmonic also keeps its phase, and is weak enough that
the sum's phase never runs backwards (Fabus et al. 2022). In the figure, modes below
the solid curve qualify. The one at 40 Hz is too large, and adds crests of its own.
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
# The same conditions say when empirical mode decomposition (the optional ``emd``
# package) splits two tones: always above the solid curve, unless they lie close
# together, and never below the dashed one. A weak harmonic can go either way.

tones = mh.two_tone_map(np.linspace(1.1, 4.6, 22), np.geomspace(0.03, 2, 16))
mh.viz.plot_two_tones(tones, table)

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

rebuilt.plot()

# %%
# ``decomposition="emd"`` needs the optional ``emd`` package. Two methods that agree
# on the structure are better evidence than one.

sifted = mh.rebuild_waveform(raw, picks=["PO8"], decomposition="emd")
sifted.conditions[["frequency", "f", "a", "phase_locking", "structure"]].round(2)

# %%
# What may be concluded
# ---------------------
# Modes that meet the conditions may be summed and described as one rhythm. The others
# need an explanation of their own. The conditions are about one signal, and say nothing
# of where its modes come from.
