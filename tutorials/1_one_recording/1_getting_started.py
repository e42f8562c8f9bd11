"""
Is my alpha-beta coupling real?
===============================

Twelve minutes of EEG show strong coupling between alpha and beta. How much of it is
only the shape of the alpha waves? The recording is one person's six motor runs from
PhysioNet's EEG Motor Movement/Imagery set (Schalk et al. 2004).
"""

import mne

import mne_harmoni as mh

paths = mne.datasets.eegbci.load_data(2, [3, 4, 7, 8, 11, 12], update_path=False)
runs = [mne.io.read_raw(path) for path in paths]

analysis = mh.analyze(runs)
analysis

# %%
# That is the whole analysis, and its answer. The files hold neither positions nor a
# head model, so the template head was used. With your own, pass ``inverse``, ``labels``
# and ``forward``. ``analysis.save(folder)`` writes all results and a report.
#
# Where the harmonics come from
# -----------------------------
# Each dot is a source of the rhythm that is tied to activity at twice its frequency. An
# arrow would show where that activity lies, if it were anywhere else.

analysis.plot_findings()

# %%
# Look at their maps as you would at an ICA's. Each should look like a patch of cortex,
# and not like an eye or a muscle.

analysis.sources.plot()

# %%
# What the networks show
# ----------------------
# Rows are alpha and columns beta, and both panels show only edges beyond chance. The
# blocks on the left are what a study of cross-frequency coupling would have reported.

before, after = analysis.networks["cross"], analysis.tests["cross"]
mh.viz.plot_comparison(before, after, labels=analysis.labels, difference=False)

# %%
# What screening left out
# -----------------------
# One spike is enough to couple all bands, so such moments take no part.

analysis.left_out.groupby("reason").duration.agg(["count", "sum"]).round(1)

# %%
# Signals for any other analysis
# ------------------------------
# :func:`~mne_harmoni.remove_harmonics` returns a recording without the harmonic. It
# would fit a model of its own, and here takes the analysis's. The peak at twice the
# alpha shrinks, and the mean wave comes closer to a sine.

runs = [mh.datasets.standardize_eeg(run).load_data() for run in runs]
raw = mne.concatenate_raws(runs).set_eeg_reference()
clean = mh.remove_harmonics(raw, correction=analysis.sources)
fundamental = analysis.sources.bands_[1]
mh.viz.plot_correction(raw, clean, fundamental, analysis.findings.channel[0])

# %%
# What may be concluded
# ---------------------
# Harmonics account for this person's alpha-beta coupling, and no source is coupled to
# another place. That does not prove that there is no coupling, so report the bound with
# which the answer ends. :doc:`/analysis` explains the other outcomes.
