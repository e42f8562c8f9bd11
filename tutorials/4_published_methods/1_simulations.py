"""
Would it work on data like mine?
================================

Before you trust a correction, try it where the truth is known. First, two regions share
a non-sinusoidal alpha rhythm and nothing else, so their alpha-beta coupling is false.
"""

import mne_harmoni as mh

sim = mh.simulation.simulate_pair(1, duration=120, random_state=0)
for correction in (None, "harmoni", "strict", "spatial"):
    result = mh.stats.edge_significance(
        sim.raw, sim.fundamental, bands=sim.bands, correction=correction, random_state=0
    )
    edge = result.con.get_data("dense")[0, 1, 0]
    print(f"{correction!s:8} coherence {edge:.2f}, p = {result.pvalues[0, 1]:.3f}")

# %%
# The false edge is significant before the correction: no surrogate can tell a harmonic
# from genuine coupling. Harmoni shrinks it, and the other corrections do so further.
#
# Whole-head runs
# ---------------
# Your own forward model and labels go where the template's do. ``"ideal"`` is the same
# data simulated without harmonics.

scores = mh.simulation.run_simulations(
    mh.simulation.simulate_head,
    10,
    forward=mh.datasets.template_forward("biosemi64", spacing="oct5"),
    labels=mh.datasets.template_labels(n_labels=68),
    scenario=2,
    random_state=0,
)
cross = scores[scores.network == "cross"]
cross.pivot_table("value", "score", "condition", "median", sort=False).round(3)

# %%
# Each box holds the ten heads. A good correction brings the false edge down to the
# ideal and leaves the genuine edge where it was.

mh.viz.plot_simulations(cross)

# %%
# What may be concluded
# ---------------------
# The scores hold for this head model, SNR and duration, so enter your own. These heads
# have few alpha sources, which flatters Harmoni. For a realistic test, use
# :func:`~mne_harmoni.simulation.simulate_crowded_head`.
