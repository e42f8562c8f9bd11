"""
Is any coupling genuine?
========================

Your alpha-beta network has hundreds of significant edges. Is any of them more than a
harmonic? Here the truth is known: ten alpha sources have harmonics, and exactly one
of them is locked to a beta rhythm elsewhere.
"""

import numpy as np

import mne_harmoni as mh

forward = mh.datasets.template_forward("biosemi64", spacing="oct5")
labels = mh.datasets.template_labels(n_labels=68)
sim = mh.simulation.simulate_crowded_head(
    forward, labels, partner="distant", sfreq=128, random_state=0
)
print(f"Truth: {sim.sources[sim.driver].node} drives {sim.sources[-1].node}")

# %%
# One model of the sources
# ------------------------
# Fit the model on the sensors, and look at it as you would at an ICA. Each map should
# look like one patch of cortex. The pair with orange titles is a rhythm and its
# partner, whose map lies elsewhere. A harmonic would have had its rhythm's map.

model = mh.HarmonicSources((8, 12)).fit(sim.raw)
model.plot()

# %%
# What a correction of each signal leaves
# ---------------------------------------
# Every label mixes several alpha sources, so its own waveform says little about any
# one of theirs. Harmoni's network is still full of edges. The model leaves only the
# true edge, and the ghosts that leakage puts around it.

inverse = mh.datasets.template_inverse(sim.raw.info, forward=forward)
head = {"labels": labels, "inverse": inverse}
tests = {}
for title, correction in (("Harmoni", "harmoni"), ("The model", model)):
    tests[title] = mh.stats.edge_significance(
        sim.raw, (8, 12), correction=correction, random_state=0, **head
    )
    print(f"{title}: {tests[title].significant.sum()} significant edges")
    mh.viz.plot_matrix(tests[title], labels=labels, title=title)

# %%
# Many edges, or one?
# -------------------
# The estimates of nearby regions hold each other's activity, so a true edge is copied
# to the neighbours of its ends. :func:`~mne_harmoni.classify_edges` gathers such
# *ghosts* into bundles.

before = mh.mn_connectivity(sim.raw, (8, 12), **head)
after = tests["The model"]
bands = list(model.bands_.values())
leakage = mh.label_leakage(sim.raw, **head, forward=forward, fit_band=bands)
mh.classify_edges(before, after, leakage).head(6)

# %%
# The strongest edge of each bundle is drawn thick, and its ghosts faint. There are
# several bundles, since a strong coupling leaks further than one bundle reaches. They
# all fan out from around the same two places, which gives them away.
# :func:`~mne_harmoni.viz.plot_circle` and :func:`~mne_harmoni.viz.plot_bipartite` take
# the same arguments.

mh.viz.plot_glass_brain(after, labels=labels, leakage=leakage)

# %%
# Where the coupling lies
# -----------------------
# The model needs no bundles. With a forward model, each finding is one row, with a
# place at both ends, and one arrow. The dots are sources with only a harmonic.

table = model.to_data_frame(forward, labels)
mh.viz.plot_findings(table, forward)
table[table.coupled][["label", "partner_label", "partner_coherence", "pvalue"]]

# %%
# What may be concluded
# ---------------------
# Report these rows, and never a count of edges. A row is coupling that no harmonic from
# the rhythm's own place explains. It does not say which side drives the other. An empty
# table does not prove that there is no coupling, so report how large one could be. This
# is the same head without its partner:

alone = mh.simulation.simulate_crowded_head(forward, labels, sfreq=128, random_state=0)
test = mh.stats.edge_significance(
    alone.raw, (8, 12), correction="spatial", random_state=0, **head
)
print(
    f"{test.significant.sum()} edges; all are under {np.nanmax(test.upper_bound):.2f}"
)

# %%
# The same model cleans the sensors or the labels, for any other analysis.

clean = model.apply(sim.raw)
courses = mh.label_time_courses(sim.raw, labels, inverse, correction=model)
