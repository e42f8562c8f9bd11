"""
Is there coupling at any frequency?
===================================

The other tutorials look at one rhythm and one ratio. A scan looks at many, with one
error rate for them all. This simulated head has ten alpha sources with harmonics, and
we add one genuine 1:3 coupling: from theta at 6 Hz to another place at 18 Hz.
"""

import mne
import numpy as np
from scipy.signal import hilbert

import mne_harmoni as mh

forward = mh.datasets.template_forward("biosemi64", spacing="oct5")
labels = mh.datasets.template_labels(n_labels=68)
sim = mh.simulation.simulate_crowded_head(forward, labels, sfreq=160, random_state=0)

white = np.random.default_rng(0).standard_normal(sim.raw.n_times)
theta = hilbert(mne.filter.filter_data(white, 160, 5.5, 6.5, method="iir"))
theta /= theta.real.std()
partner = np.cos(3 * np.angle(theta))
added = np.outer(2 * sim.patterns[10], theta.real) + np.outer(sim.patterns[11], partner)
raw = mne.io.RawArray(sim.raw.get_data() + added, sim.raw.info)

scan = mh.scan_coupling(raw, np.geomspace(4, 16, 12).round(1), [2, 3, 4])
scan.plot()

# %%
# Before the correction, the alpha's harmonics fill the row 1:2. Afterwards only the
# coupling of theta is left, and a source there has a partner.

shown = ["frequency", "ratio", "before", "after", "n_harmonics", "n_partners"]
scan.loc[scan.pvalue <= 0.05, shown].round(3)

# %%
# What may be concluded
# ---------------------
# Report a partner once, although neighbouring bands show it too. Trust a row only
# if it has both a partner and edges that stay. For places and a bound, give that row's
# band and ratio to :func:`~mne_harmoni.analyze`; its p-values do not allow for the
# scan.
