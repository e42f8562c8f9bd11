"""
Is my phase-amplitude coupling a harmonic?
==========================================

A comodulogram shows alpha modulating something faster. Is that a second rhythm? The
three signals here are a sharp alpha, an alpha that modulates a separate carrier, and
one with two bursts in each cycle.

All have phase-amplitude coupling (top row). In the bicoherence (bottom row), look at
the marked multiples of 10 Hz: harmonics form a comb that starts at 10 Hz, whereas a
carrier has peaks only around its own frequency.
"""

import matplotlib.pyplot as plt
import mne
import numpy as np
import pandas as pd
from scipy.signal import hilbert

import mne_harmoni as mh

kinds = ["harmonic", "non-harmonic", "double"]
signals = [mh.simulation.simulate_pac(kind, random_state=0) for kind in kinds]
fig, axes = plt.subplots(2, 3, figsize=(11, 6.5), layout="constrained")
for row, method in zip(axes, ["pac", "bicoherence"], strict=True):
    for ax, raw in zip(row, signals, strict=True):
        result = mh.comodulogram(raw, method, f1=(3, 16), f2=(5, 90))
        mh.viz.plot_comodulogram(result, fundamental=10, axes=ax, show=False)

# %%
# The verdict weighs bicoherence, amplitude coupling and phase coupling, and says why.

pd.concat(map(mh.classify_coupling, signals))[["verdict", "reason", "peaks"]]

# %%
# Real alpha
# ----------
# Occipital alpha has a peak at (f0, f0), where a rhythm meets its second harmonic.

path = mne.datasets.eegbci.load_data(3, 2, update_path=False)[0]
raw = mh.datasets.standardize_eeg(mne.io.read_raw(path, preload=True))
raw.set_eeg_reference().pick(["PO7", "O1", "O2", "PO8"])
mh.classify_coupling(raw)[["verdict", "frequency", "bicoherence", "peaks"]]

# %%
# That peak is the darkest spot on the left, and fades on the right, after correction.
# The third harmonic, at (f0, 2 f0), was not asked for and stays.

fig, axes = plt.subplots(1, 2, figsize=(9, 3.8), layout="constrained")
for ax, inst in zip(axes, [raw, mh.remove_harmonics(raw)], strict=True):
    z = mh.comodulogram(inst, f1=(3, 25), f2=(3, 45), n_surrogates=100, random_state=0)
    mh.viz.plot_comodulogram(z, fundamental=10.5, vmax=6, axes=ax, show=False)

# %%
# Theta and gamma at depth contacts
# ---------------------------------
# Hippocampal theta is a sawtooth, and sharp waves have power at gamma frequencies. Two
# simulated contacts have the same theta. Only the second has bursts of 70 Hz on its
# crests.

sfreq, rng = 500, np.random.default_rng(0)
noise = rng.standard_normal((4, 120 * sfreq))
theta = hilbert(mne.filter.filter_data(noise[0], sfreq, 7, 9))
gamma = mne.filter.filter_data(noise[1], sfreq, 62, 78)
size, phase = abs(theta) / theta.real.std(), np.angle(theta)
sawtooth = size * sum(np.cos(k * phase + (k - 1) * 1.5) / k**1.5 for k in range(1, 9))
bursts = 0.3 * (1 + 0.8 * np.cos(phase)) * gamma / gamma.std()
data = np.array([sawtooth, sawtooth + bursts]) + 0.3 * noise[2:]
raw = mne.io.RawArray(1e-4 * data, mne.create_info(["HC1", "HC2"], sfreq, "seeg"))

# %%
# In both, the theta's phase modulates faster activity. Harmonics make a column that
# fades upwards. Only the second contact has an island around 70 Hz.

pac = mh.comodulogram(raw, "pac", f1=(4, 14), f2=(15, 110))
fig, axes = plt.subplots(1, 2, figsize=(9, 3.8), layout="constrained")
for name, ax in zip(raw.ch_names, axes, strict=True):
    mh.viz.plot_comodulogram(pac, name, axes=ax, show=False)

# %%
# A harmonic's phase is locked to the theta's, and a gamma rhythm's is not. The verdict
# ``both`` says that there are harmonics and also a separate rhythm.

mh.classify_coupling(raw, (6, 10))[["verdict", "reason"]]

# %%
# What may be concluded
# ---------------------
# A "harmonic" verdict means that the waveform explains the coupling, so do not report
# it as an interaction. Here, report theta-gamma coupling for HC2 only, and only around
# 70 Hz. Spikes have harmonics too, so mark them first with
# :func:`~mne_harmoni.mark_outliers`. For a group, pass z-scores to
# :func:`~mne_harmoni.stats.comodulogram_clusters`. To check against rejected ICA
# components, see :func:`~mne_harmoni.artifact_match`.
