"""
Harmonic or genuine?
====================

Before you correct, find out whether the coupling is harmonic. Phase-amplitude coupling
alone cannot tell: all three signals here have it.
"""

import matplotlib.pyplot as plt
import mne
import pandas as pd

import mne_harmoni as mh

kinds = ["harmonic", "non-harmonic", "double"]
signals = [mh.simulation.simulate_pac(kind, random_state=0) for kind in kinds]
fig, axes = plt.subplots(2, 3, figsize=(11, 6.5), layout="constrained")
for row, method in zip(axes, ["pac", "bicoherence"], strict=True):
    for ax, raw in zip(row, signals, strict=True):
        result = mh.comodulogram(raw, method, f1=(3, 16), f2=(5, 90))
        mh.viz.plot_comodulogram(result, fundamental=10, axes=ax, show=False)

# %%
# Bicoherence, amplitude coupling and phase coupling together can.

pd.concat(map(mh.classify_coupling, signals))[["verdict", "reason", "peaks"]]

# %%
# Real alpha
# ----------

path = mne.datasets.eegbci.load_data(3, 2, update_path=False)[0]
raw = mh.datasets.standardize_eeg(mne.io.read_raw(path, preload=True))
raw.set_eeg_reference().pick(["PO7", "O1", "O2", "PO8"])
mh.classify_coupling(raw)[["verdict", "frequency", "bicoherence", "peaks"]]

# %%
# The peak at (f0, f0) goes with the harmonic.

fig, axes = plt.subplots(1, 2, figsize=(9, 3.8), layout="constrained")
for ax, inst in zip(axes, [raw, mh.remove_harmonics(raw, "auto")], strict=True):
    z = mh.comodulogram(inst, f1=(3, 25), f2=(3, 45), n_surrogates=100, random_state=0)
    mh.viz.plot_comodulogram(z, fundamental=10.5, vmax=6, axes=ax, show=False)

# %%
# For a group, pass z-scores to :func:`~mne_harmoni.stats.comodulogram_clusters`. To
# check against rejected ICA components, see :func:`~mne_harmoni.artifact_match`.
