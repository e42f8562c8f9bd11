"""
Getting started
===============

Go from one minute of real, eyes-closed EEG to harmonic-corrected networks. The
recording is from PhysioNet's EEG Motor Movement/Imagery set (Schalk et al. 2004).
"""

import mne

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

mh.viz.plot_comparison(networks["cross"], networks["cross_corrected"], labels=labels)

# %%
# The harmonic is strongest where the alpha is.

mh.viz.plot_local_cortex(networks["cross"], labels)

# %%
# Signals for any other analysis
# ------------------------------
# :func:`~mne_harmoni.remove_harmonics` returns the recording without the harmonic.

clean = mh.remove_harmonics(raw, fundamental)
mh.viz.plot_correction(raw, clean, fundamental, "O1")
