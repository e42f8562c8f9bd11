"""
Is my beta network really beta?
===============================

A standard source-connectivity script finds beta coupling. Two added lines show how much
of it was the alpha's harmonic. The simulation has one genuine beta edge, and one pair
of coupled alpha sources whose harmonics mimic another.
"""

import mne
from mne_connectivity import spectral_connectivity_epochs

import mne_harmoni as mh

# These stand in for your own recording, forward model and labels.
forward = mh.datasets.template_forward("biosemi64", spacing="oct5")
labels = mh.datasets.template_labels(n_labels=68)
sim = mh.simulation.simulate_head(forward, labels, 1, duration=120, random_state=0)
raw = sim.raw

# %%
# The script as it was
# --------------------

epochs = mne.make_fixed_length_epochs(raw, 2, preload=True)
noise = mne.make_ad_hoc_cov(epochs.info)
inverse = mne.minimum_norm.make_inverse_operator(epochs.info, forward, noise)


def beta_network(epochs):
    stcs = mne.minimum_norm.apply_inverse_epochs(
        epochs, inverse, 0.05, "dSPM", pick_ori="normal", return_generator=True
    )
    courses = mne.extract_label_time_course(stcs, labels, inverse["src"], "mean_flip")
    names = [label.name for label in labels]
    beta = {"method": "imcoh", "fmin": 18, "fmax": 22, "faverage": True}
    return spectral_connectivity_epochs(courses, names, sfreq=raw.info["sfreq"], **beta)


before = beta_network(epochs)

# %%
# The two lines
# -------------
# One is the import of ``mne_harmoni``, and this is the other. It finds the alpha peak,
# unmixes its sources, and takes each one's harmonic out of the sensors.

epochs = mh.remove_harmonics(epochs)

# %%
# The rest of the script stays as it is.

after = beta_network(epochs)

# %%
# The figures and statistics take mne-connectivity's results as they are. Both circles
# share one scale: the strongest edges fade or go, and others, which they had
# outranked, come into view.

mh.viz.plot_comparison(before, after, kind="circle", labels=labels, difference=False)

# %%
# An area of 1 would rank the true edge above all others.

for title, con in (("before", before), ("after", after)):
    print(f"ROC area {title}: {mh.stats.roc_curve(con, sim.truth['harmonic']).auc:.2f}")

# %%
# What may be concluded
# ---------------------
# Beta edges that fade were harmonics of coupled alpha. Those that stay are not proven
# genuine: a noisy alpha cannot predict all of its harmonic. Be wary of a beta edge that
# lies on a strong alpha edge. To compare a person's conditions, fit one
# :class:`~mne_harmoni.HarmonicSources` on all of them, and pass it as ``correction``.
