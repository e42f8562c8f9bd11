"""
Is theta-gamma coupling only sharp theta?
=========================================

Hippocampal theta is a sawtooth, and sharp waves have power at gamma frequencies. Does a
depth contact also hold a gamma rhythm of its own? Two simulated contacts have the same
theta. Only the second has bursts of 70 Hz on its crests.
"""

import matplotlib.pyplot as plt
import mne
import numpy as np
from scipy.signal import hilbert

import mne_harmoni as mh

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
# Both contacts look coupled
# --------------------------
# In both, the theta's phase modulates faster activity. Harmonics make a column that
# fades upwards. Only the second contact has an island around 70 Hz.

pac = mh.comodulogram(raw, "pac", f1=(4, 14), f2=(15, 110))
fig, axes = plt.subplots(1, 2, figsize=(9, 3.8), layout="constrained")
for name, ax in zip(raw.ch_names, axes, strict=True):
    mh.viz.plot_comodulogram(pac, name, axes=ax, show=False)

# %%
# Phase tells them apart
# ----------------------
# A harmonic's phase is locked to the theta's, and a gamma rhythm's is not. ``both``
# says that there are harmonics and also a carrier that is none.

verdicts = mh.classify_coupling(raw, (6, 10))
verdicts[["verdict", "reason"]]

# %%
# Measure the shape itself
# ------------------------
# A sawtooth is as long above zero as below, so ``delta_ct`` misses it. The asymmetry
# of its rise and decay does not, and is the same at both contacts.

mh.waveform_shape(raw, (6, 10))[["delta_ct_denoised", "delta_rd_denoised"]].round(2)

# %%
# What may be concluded
# ---------------------
# Report theta-gamma coupling for HC2 only, and only in the carrier's range. Spikes
# have harmonics too, so mark them first with :func:`~mne_harmoni.mark_outliers`.
# A contact that holds one rhythm needs no unmixing: ``correction="harmoni"`` suits it.
