"""
Getting started
===============

Go from one minute of real, eyes-closed EEG to harmonic-corrected networks. The
recording is from PhysioNet's EEG Motor Movement/Imagery set (Schalk et al. 2004).
"""

import matplotlib.pyplot as plt
import mne
import numpy as np

import mne_harmoni as mh

path = mne.datasets.eegbci.load_data(3, 2, update_path=False)[0]
raw = mh.datasets.standardize_eeg(mne.io.read_raw(path, preload=True))
raw.set_eeg_reference(projection=True).apply_proj()
fundamental = mh.find_fundamental(raw)
fundamental

# %%
# Networks between labels
# -----------------------
# Your own inverse operator and labels go in the same two lines as the template's.

inverse = mh.datasets.template_inverse(raw.info, spacing="oct5")
labels = mh.datasets.template_labels(n_labels=68)

courses = mh.label_time_courses(raw, labels, inverse)
networks = mh.harmonic_networks(courses, fundamental)
networks["cross_corrected"]

# %%
# Rows are alpha and columns beta. Much of the coupling was the alpha's own harmonic.

fig, axes = plt.subplots(1, 2, figsize=(8, 3.6), layout="constrained")
for ax, key in zip(axes, ["cross", "cross_corrected"], strict=True):
    image = ax.imshow(networks[key].get_data("dense")[..., 0], vmin=0, vmax=0.7)
    ax.set_title(key)
fig.colorbar(image, ax=axes, label="1:2 coherence")

# %%
# Signals for any other analysis
# ------------------------------
# :func:`~mne_harmoni.remove_harmonics` returns the recording without the harmonic.

clean = mh.remove_harmonics(raw, fundamental)
for inst in (raw, clean):
    local = np.diag(mh.mn_connectivity(inst, fundamental).get_data("dense")[..., 0])
    print(f"Strongest local 1:2 coherence: {local.max():.2f}")
