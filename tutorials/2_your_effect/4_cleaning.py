"""
Does my beta effect survive cleaning?
=====================================

A cleaned recording goes into any analysis. This shows what the two extents of the
cleaning do to the fall of beta power during a movement, and to what CSP decodes from
beta. The data are one person's six runs of real and imagined hand
movements, from PhysioNet's EEG Motor Movement/Imagery set (Schalk et al. 2004).
"""

import matplotlib.pyplot as plt
import mne
import numpy as np
from mne.decoding import CSP
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

import mne_harmoni as mh

paths = mne.datasets.eegbci.load_data(7, [3, 4, 7, 8, 11, 12], update_path=False)
runs = [mne.io.read_raw(path, preload=True).crop(0, 122) for path in paths]
raw = mh.datasets.standardize_eeg(mne.concatenate_raws(runs)).set_eeg_reference()

mu, beta = (11, 14), (21, 29)
model = mh.HarmonicSources(mu).fit(mh.mark_outliers(raw))
model.bracket_.round(2)

# %%
# ``left`` is what ``extent="predicted"`` leaves of the harmonic, and ``taken`` is what
# ``"projected"`` takes of all else in the band. Look before you apply, as with ICA. To
# keep a source's harmonic, remove its number from ``model.exclude``.

model.plot()
model.plot_overlay(raw, picks="C3")

# %%
# Time-frequency maps
# -------------------

events, _ = mne.events_from_annotations(raw, {"T1": 1, "T2": 2})
versions = {"as recorded": raw}
versions |= {key: model.apply(raw, extent=key) for key in ("predicted", "projected")}

figure, axes = plt.subplots(1, 3, figsize=(11, 3.2), sharey=True, layout="constrained")
for ax, (name, version) in zip(axes, versions.items(), strict=True):
    epochs = mne.Epochs(
        version, events, tmin=-2, tmax=4, baseline=None, picks=["C3", "C4"]
    )
    freqs = np.arange(7, 35)
    tfr = epochs.compute_tfr("morlet", freqs, n_cycles=freqs / 2, decim=4)
    tfr = tfr.average("median")  # a few epochs hold artefacts
    before, during = (
        tfr.get_data(fmin=beta[0], fmax=beta[1], tmin=tmin, tmax=tmax).mean()
        for tmin, tmax in ((-1, 0), (0.5, 3))
    )
    tfr.plot(
        tmin=-1.5,
        tmax=3.5,
        baseline=(-1, 0),
        mode="percent",
        combine="mean",
        vlim=(-0.8, 0.8),
        axes=ax,
        colorbar=ax is axes[-1],
        show=False,
    )
    ax.set_title(f"{name}\n21-29 Hz falls by {1 - during / before:.0%}")
figure.axes[-1].set_ylabel("Change from the baseline")

# %%
# Decoding
# --------
# :class:`~mne_harmoni.decoding.HarmonicRemover` is fitted on each training set. It
# needs the fundamental, so it comes before the band-pass.

epochs = mne.Epochs(raw, events, tmin=0, tmax=4, baseline=None, preload=True)
band_pass = FunctionTransformer(
    lambda x: mne.filter.filter_data(x, raw.info["sfreq"], *beta, method="iir")
)
decoder = band_pass, CSP(4, reg=0.05), LinearDiscriminantAnalysis()
for extent in (None, "predicted", "projected"):
    cleaning = "passthrough"
    if extent is not None:
        cleaning = mh.decoding.HarmonicRemover(epochs.info, mu, extent=extent)
    scores = cross_val_score(
        make_pipeline(cleaning, *decoder), epochs.get_data(), epochs.events[:, 2], cv=5
    )
    print(f"{extent or 'as recorded'}: {scores.mean():.0%} correct")

# %%
# What may be concluded
# ---------------------
# The fall shrinks from about 30% to 25% and then to 15%, and decoding from over 95% to
# about 65%, where chance is 50%. So neither effect is only the harmonic of these
# sources. How much of them is, the two extents can only bracket, since genuine beta
# from the mu rhythm's own place goes with the projection too. For a number to publish,
# use :func:`~mne_harmoni.harmonic_effect`.
