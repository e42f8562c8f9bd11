"""
Is my alpha-beta coupling real?
===============================

One minute of eyes-closed EEG shows strong coupling between alpha and beta. How much of
it is only the shape of the alpha waves? The recording is from PhysioNet's EEG Motor
Movement/Imagery set (Schalk et al. 2004).
"""

import mne

import mne_harmoni as mh

path = mne.datasets.eegbci.load_data(3, 2, update_path=False)[0]
raw = mh.datasets.standardize_eeg(mne.io.read_raw(path, preload=True))
raw.set_eeg_reference(projection=True).apply_proj()

# %%
# Which rhythms are there?
# ------------------------
# Look for a peak at twice the alpha's frequency. It is hatched if its phase is locked
# to the alpha's, which makes it a harmonic and not a beta rhythm.

mh.viz.plot_rhythms(mh.find_rhythms(raw))
fundamental = mh.find_fundamental(raw)

# %%
# The two lines
# -------------
# Your own inverse operator and labels go where the template's do.

inverse = mh.datasets.template_inverse(raw.info, spacing="oct5")
labels = mh.datasets.template_labels(n_labels=68)

courses = mh.label_time_courses(raw, labels, inverse)
networks = mh.harmonic_networks(courses, fundamental, correction="spatial")

# %%
# This is how strongly each region's alpha is locked to its own beta. It is darkest at
# the back of the head, where the alpha is, as a harmonic must be.

mh.viz.plot_local_cortex(networks["cross"], labels)

# %%
# What is beyond chance?
# ----------------------
# No coherence is ever 0, so test the corrected network. Rows are alpha and columns
# beta, and both panels show only edges above one threshold. Compare the crowded left
# panel with the right one.

test = mh.stats.edge_significance(
    courses, fundamental, correction="spatial", n_surrogates=99, random_state=0
)
mh.viz.plot_comparison(networks["cross"], test, labels=labels, difference=False)

# %%
# Signals for any other analysis
# ------------------------------
# :func:`~mne_harmoni.remove_harmonics` returns the recording without the harmonic. The
# peak at 21 Hz shrinks, and the mean wave becomes a sine.

clean = mh.remove_harmonics(raw, fundamental, method="spatial")
mh.viz.plot_correction(raw, clean, fundamental, "O1")

# %%
# What may be concluded
# ---------------------
# Harmonics account for this recording's alpha-beta coupling. That does not prove that
# there is no other: in one minute, the correction often takes a genuine coupling with
# it. Record five if you can.
