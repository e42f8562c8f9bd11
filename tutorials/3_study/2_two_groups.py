"""
Do patients differ from controls?
=================================

Two simulated groups have the same harmonics. Only the patients have one genuine
alpha-beta coupling, and they sat still for half as long. Can a test find the coupling,
and not be fooled by the duration?
"""

import matplotlib.pyplot as plt
import numpy as np

import mne_harmoni as mh
from mne_harmoni.simulation import Coupling, Source, simulate_pair

names = ["front", "left", "right", "back"]
sources = [Source(name, snr=5, harmonics={2: -5}) for name in names]
sources.append(Source("front", multiple=2, snr=-8))


def network(seed, couplings, duration):
    """These signals do not mix, so Harmoni suits them, and keeps weaker coupling."""
    sim = simulate_pair(
        sources, couplings=couplings, duration=duration, random_state=seed
    )
    return mh.mn_connectivity(sim.raw, (8, 12), correction="harmoni")


controls = [network(seed, [], 120) for seed in range(20)]
patients = [network(seed, [Coupling(3, 4)], 60) for seed in range(20, 40)]

# %%
# Shorter recordings look more coupled
# ------------------------------------
# Each point is one person's median edge, which is pure chance here. The patients lie
# higher all the same. A plain t-test would find differences all over the network.

fig, ax = plt.subplots(figsize=(3.5, 3), layout="constrained")
for place, group in enumerate((controls, patients)):
    medians = [np.median(con.get_data()) for con in group]
    ax.plot(place + np.linspace(-0.1, 0.1, 20), medians, "o")
ax.set_xticks([0, 1], ["controls", "patients"])
ax.set_ylabel("Median edge")

# %%
# The test allows for that
# ------------------------
# Each network carries its noise floor, so both groups are first matched in
# that. One edge is left: from the alpha at the back to the beta in front.

test = mh.stats.compare_groups(controls, patients, random_state=0)
for seed, target in np.argwhere(test.significant):
    print(
        f"{names[seed]} to {names[target]}: d = {test.effect_size[seed, target]:.1f}, "
        f"p = {test.pvalues[seed, target]:.3f}"
    )

# %%
# What may be concluded
# ---------------------
# The groups differ in this edge, with the error rate held over all edges. If their
# rhythms differed in strength, that alone could move an edge, so pass the SNR as one
# of the ``covariates``. The command does all of this from files and a table:
#
# .. code-block:: sh
#
#    mne-harmoni run study/ --design study/participants.tsv --compare group
