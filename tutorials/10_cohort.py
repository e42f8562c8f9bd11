"""
Does the whole study show it?
=============================

One person's alpha-beta coupling turned out to be harmonics. Is that so for everyone,
and would we notice if it were not? These are people of PhysioNet's EEG Motor
Movement/Imagery set (Schalk et al. 2004), each with a minute of open and of closed
eyes. The page takes 20 to save time; :ref:`the validation <cohorts>` has 30.
"""

import warnings
from pathlib import Path
from tempfile import TemporaryDirectory
from textwrap import fill

import matplotlib.pyplot as plt
import mne
import numpy as np
import pandas as pd
from scipy.optimize import linear_sum_assignment
from scipy.special import expit

import mne_harmoni as mh

folder = TemporaryDirectory()
out, people = Path(folder.name), range(30, 50)
paths = mne.datasets.eegbci.load_data(list(people), [1, 2], update_path=False)

# %%
# Say who is who
# --------------
# BIDS names would do. These files need a table, so that each person counts once.

design = pd.DataFrame({"recording": [Path(path).stem for path in paths]})
design["participant_id"] = design.recording.str[:4]
design["eyes"] = design.recording.str[4:].map({"R01": "open", "R02": "closed"})
design.to_csv(out / "design.csv", index=False)
design.head(4)

# %%
# The cohort's answer
# -------------------
# :func:`~mne_harmoni.run_cohort` is the command ``mne-harmoni run``. It uses all cores,
# skips what is finished, and writes the group's report into ``group``.

options = {"spacing": "oct5"}
table = mh.run_cohort(
    paths, out, design=out / "design.csv", compare="eyes", report=False, **options
)
print(*map(fill, table.attrs["answer"]), sep="\n\n")

# %%
# Each person has one band for both minutes. Check ``status`` first: a file that fails
# stops no other.

table[["recording", "status", "fmin", "fmax", "local_coherence"]].head(4).round(2)

# %%
# Where the harmonics are
# -----------------------
# They are strongest at the back of the head and over the motor cortex.
# ``group/findings.csv`` has every person's sources.

labels = mh.datasets.template_labels(n_labels=100)
mh.viz.plot_local_cortex(mh.read_networks(out / "group")["cross"], labels)

# %%
# Would a real coupling have shown?
# ---------------------------------
# Swap front and back in everything above the alpha. Waveforms, noise and artefacts stay
# real, but each harmonic now lies far from its rhythm, as a genuine partner would.


def mirrored(path, cut):
    raw = mh.datasets.standardize_eeg(mne.io.read_raw(path, preload=True))
    raw.crop(0, 60, include_tmax=False).set_eeg_reference()
    places = np.array([channel["loc"][:3] for channel in raw.info["chs"]])
    places -= places.mean(axis=0)
    distances = np.linalg.norm(places[:, None] - places * [1, -1, 1], axis=2)
    spectrum = np.fft.rfft(raw.get_data())
    above = expit(4 * (np.fft.rfftfreq(raw.n_times, 1 / raw.info["sfreq"]) - cut))
    spectrum += above * (spectrum[linear_sum_assignment(distances)[1]] - spectrum)
    raw[:, :] = np.fft.irfft(spectrum, raw.n_times)
    return raw


closed = table[table.level == "closed"]
recorded = [mh.read_analysis(out / name) for name in closed.recording]
with warnings.catch_warnings(action="ignore"):  # each analysis keeps its own
    moved = [
        mh.analyze(mirrored(path, 0.75 * (low + high)), (low, high), **options)
        for path, low, high in zip(closed.path, closed.fmin, closed.fmax, strict=True)
    ]

# %%
# :func:`~mne_harmoni.stats.group_significance` takes an entry for each person.

tests = {
    "Uncorrected": mh.stats.group_significance(recorded, key="cross"),
    "Corrected": mh.stats.group_significance(recorded),
    "Mirrored, corrected": mh.stats.group_significance(moved),
}
fig, axes = plt.subplots(3, figsize=(8, 9), layout="constrained")
for ax, (title, test) in zip(axes, tests.items(), strict=True):
    title = f"{title}: {test.significant.sum()} shared edges"
    mh.viz.plot_glass_brain(test, labels, title=title, axes=ax, show=False)
folder.cleanup()

# %%
# What may be concluded
# ---------------------
# These people seem to share coupling, and harmonics explain it. Report that with the
# answer's upper bound. The same test finds coupling from back to front once it is
# there, so "nothing" is not its only answer.
