"""
Does the whole study show it?
=============================

One person's alpha-beta coupling turned out to be harmonics. Is that so for everyone?
:func:`~mne_harmoni.run_cohort` takes paths, skips what is finished, and writes a report
for each person and for the group. These are three eyes-closed minutes from PhysioNet's
EEG Motor Movement/Imagery set (Schalk et al. 2004).
"""

import warnings
from pathlib import Path
from tempfile import TemporaryDirectory

import mne

import mne_harmoni as mh

paths = mne.datasets.eegbci.load_data([2, 3, 26], 2, update_path=False)
folder = TemporaryDirectory()
out = Path(folder.name)
with warnings.catch_warnings(action="ignore"):  # three are too few for statistics
    table = mh.run_cohort(paths, out, correction="spatial", spacing="oct5", n_jobs=1)

# %%
# Each person has their own band
# ------------------------------
# ``local_coherence`` is the strongest locking of a region's alpha to its own beta.
# Chance is about 0.2 here. Check ``status`` first: a file that fails stops no other.

table[["recording", "status", "fmin", "fmax", "local_coherence"]].round(2)

# %%
# Each report opens with its answer, which is also saved as text.

for name in table.recording:
    print(name, *mh.read_analysis(out / name).answer[-2:], sep="\n  ")

# %%
# The group
# ---------
# The harmonic's mean strength is greatest at the back of the head.

group = mh.read_networks(out / "group")
labels = mh.datasets.template_labels(n_labels=100)
mh.viz.plot_local_cortex(group["cross"], labels)

# %%
# The mean network has blocks of coupling before the correction. After it, an even
# floor is left: that is chance, which a mean over people does not lower.

mh.viz.plot_comparison(
    group["cross"], group["cross_corrected"], labels=labels, difference=False
)
folder.cleanup()

# %%
# What may be concluded
# ---------------------
# In these three people, harmonics make most of the apparent coupling. A fall after
# correction is expected and is no finding about the brain. To ask whether groups or
# conditions differ, see the next tutorial.
