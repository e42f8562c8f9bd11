"""
Is my beta power only a harmonic?
=================================

Beta power over the motor cortex falls when a hand moves. So does the mu rhythm, whose
harmonic lies in the same band. How much of the beta desynchronisation is mu's? The data
are one person's six runs of real and imagined movements, from PhysioNet's EEG Motor
Movement/Imagery set (Schalk et al. 2004).
"""

import mne

import mne_harmoni as mh

paths = mne.datasets.eegbci.load_data(2, [3, 4, 7, 8, 11, 12], update_path=False)
runs = [mne.io.read_raw(path, preload=True).crop(0, 122) for path in paths]
raw = mh.datasets.standardize_eeg(mne.concatenate_raws(runs))
raw = mh.mark_outliers(raw).set_eeg_reference()

mh.find_rhythms(raw).plot()

# %%
# The hatched peak is locked to the rhythm below it. That does not say how much of the
# power there is harmonic.
#
# The whole recording
# -------------------

power = mh.harmonic_power(raw)
power.loc[["C3", "C4", "Oz"], ["share", "share_low", "share_high"]].round(2)

# %%
# The spectrum shows what the band is made of, and the map where the share is large.

power.plot(picks="C3")
mh.viz.plot_values(power.share, raw.info, title="Harmonic's share of the power")

# %%
# Over time
# ---------
# One model serves both hands and all times. The cue is at 0 s. Bad moments are left out
# within each epoch, so no epoch needs to be dropped for them.

events, _ = mne.events_from_annotations(raw, {"T1": 1, "T2": 2})
epochs = mne.Epochs(
    raw,
    events,
    {"left": 1, "right": 2},
    -2,
    4,
    baseline=None,
    reject_by_annotation=False,
)
course = mh.harmonic_power(
    epochs, by=["condition", "time"], window=1, baseline=(-1.5, 0)
)
course.plot(picks=["C3", "C4"])

# %%
# The fall from the second before the cue to the movement, and the harmonic's part in
# it:

motor = course.query("channel in ['C3', 'C4']").groupby("time").mean()
fall = motor.loc[-1:-0.5].mean() - motor.loc[1:3].mean()
print(
    f"The band loses {fall.total / motor.loc[-1:-0.5].total.mean():.0%} of its power."
)
print(f"{fall.harmonic / fall.total:.0%} of that loss is the harmonic's.")

# %%
# Each change from the baseline has an interval over the epochs. Here are those of the
# harmonic and of the rest in µV², two seconds into a movement of the right hand:

1e12 * course.loc["right", 2.0, "C3"].filter(like="change")

# %%
# What may be concluded
# ---------------------
# The harmonic's part of the fall is mu's desynchronisation, seen a second time. Test
# ``total - harmonic`` across people if your claim is about beta. One person's course is
# noisy, and this is the narrow band at twice mu: give ``bands={2: (13, 30)}`` for the
# band that you would report.
