"""
How much of my effect is harmonic?
==================================

Beta power over the motor cortex falls during a movement and rebounds after it, and its
bursts become rarer. The mu rhythm does the same, and its harmonic lies in the beta
band. This takes an ordinary script to the harmonic's part in each. The data are one
person's six runs of real and imagined hand movements, from PhysioNet's EEG Motor
Movement/Imagery set (Schalk et al. 2004).
"""

import mne
import numpy as np

import mne_harmoni as mh

paths = mne.datasets.eegbci.load_data(7, [3, 4, 7, 8, 11, 12], update_path=False)
runs = [mne.io.read_raw(path, preload=True).crop(0, 122) for path in paths]
raw = mh.datasets.standardize_eeg(mne.concatenate_raws(runs))
raw = raw.filter(1, 45).set_eeg_reference()
events, _ = mne.events_from_annotations(raw, {"T1": 1, "T2": 2})
hands = {"left": 1, "right": 2}
epochs = mne.Epochs(raw, events, hands, -2, 7, baseline=None, preload=True)

# %%
# The ordinary script
# -------------------
# The cue lasts from 0 to 4 s. Any analysis will do, once it is a function of the data.

motor, beta = ["C3", "C4"], (15, 30)


def beta_course(epochs):
    """Return the band's power over time, in µV²."""
    band = epochs.copy().pick(motor).filter(*beta).apply_hilbert(envelope=True)
    power = band.apply_function(lambda envelope: 1e12 * envelope**2 / 2)
    typical = power.average(method="median")  # a few epochs hold artefacts
    return typical.savgol_filter(2).crop(-1.5, 6.5)


def changes(epochs):
    """Return the fall during the movement, and the rise after it."""
    course = beta_course(epochs)
    before, during, after = (
        course.get_data(tmin=start, tmax=stop).mean()
        for start, stop in ((-1.5, -0.3), (0.5, 3.5), (4.8, 6.3))
    )
    return {"desynchronisation": before - during, "rebound": after - during}


changes(epochs)

# %%
# Two more lines
# --------------
# The strongest rhythm is the occipital alpha, so name mu by its channels. The fit still
# uses all 64.

model = mh.HarmonicSources(motor).fit(epochs)
effect = mh.harmonic_effect(epochs, changes, correction=model)

table = effect.to_data_frame().set_index("part")
for name, row in table.iterrows():
    share, most, least = 1 - row[["corrected", "low", "high"]] / row.recorded
    print(f"{share:.0%} ({least:.0%} to {most:.0%}) of the {name} is harmonic.")
table.round(2)

# %%
# A measure gets its own shape back, here that of an Evoked:

course = mh.harmonic_effect(epochs, beta_course, correction=model)
course.plot().axes[0].set_ylabel("Power at 15-30 Hz in C3 and C4 (µV²)")

# %%
# Bursts
# ------
# Some bursts are little but the sharp waves of mu, and others have no part of it.

bursts = mh.find_bursts(epochs, beta, correction=model, picks=motor)
print(bursts.rates.round(2))
bursts.plot(picks="C3")

# %%
# How much of the fall in their rate is harmonic? Give two conditions, and count with
# the thresholds of the whole recording.


def burst_rate(epochs):
    """Return the bursts a second."""
    options = {"threshold": bursts.thresholds, "correction": None, "picks": motor}
    return np.mean(mh.find_bursts(epochs, beta, **options).rates.rate)


rest, movement = epochs.copy().crop(-2, 0), epochs.copy().crop(1, 3)
print(mh.harmonic_effect(rest, burst_rate, movement, correction=model))

# %%
# What may be concluded
# ---------------------
# In this person, mu's harmonic is about a quarter of the desynchronisation and a fifth
# of the rebound. It is more of the fall in the bursts' rate, since a small share can
# lift a burst over its threshold, or make it last long enough.
#
# The intervals are those of the correction alone. To test an effect, take
# ``corrected`` from each person to :func:`~mne_harmoni.stats.linear_model`.
