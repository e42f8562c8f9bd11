"""
Are there coupled sources, if I have no head model?
===================================================

GCFD finds pairs of spatial filters whose outputs are phase-locked across frequencies
(Volk et al. 2018). Compare each alpha map with its beta map. If they are alike, both
come from one place, and the beta is a harmonic.
"""

import mne
import pandas as pd

import mne_harmoni as mh

path = mne.datasets.eegbci.load_data(3, 2, update_path=False)[0]
raw = mh.datasets.standardize_eeg(mne.io.read_raw(path, preload=True))
raw.set_eeg_reference()
fundamental = mh.find_fundamental(raw)

gcfd = mh.decoding.GCFD(raw.info, sum(fundamental) / 2, (1, 2), random_state=0).fit(raw)
gcfd.plot_patterns()

# %%
# The best pair is significant, but its alpha and its beta come from one place: it is a
# harmonic. Fitting inflates the locking, so read it only with its p-value.

pd.DataFrame(
    {
        "plv": gcfd.plv_,
        "p": gcfd.permutation_test(99, random_state=0),
        "divergence": gcfd.pattern_divergence_,
        "harmonic": gcfd.is_harmonic_,
    }
).round(2)

# %%
# The sources are a Raw, so the rest of the package takes them. Taking out the
# harmonic should take most of this pair's coupling with it.

sources = gcfd.get_sources(raw)
for correction in (None, "strict"):
    con = mh.mn_connectivity(
        sources,
        fundamental,
        indices=(["reference 0"], ["fit 0"]),
        correction=correction,
    )
    print(f"{correction!s:7} {con.get_data().item():.2f}")

# %%
# What may be concluded
# ---------------------
# A pair is evidence of coupling only if it is significant and not flagged as harmonic.
# The flag can miss one, so look at the maps too. For ratios of 1:n,
# :class:`~mne_harmoni.HarmonicSources` is the stricter test.
