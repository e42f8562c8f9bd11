"""
Are these many couplings, or one?
=================================

A corrected network still has a fan of significant edges. Source leakage copies each
true edge to the neighbours of its ends, so they may all be one. Here exactly one
cross-frequency edge is genuine.
"""

import mne

import mne_harmoni as mh

forward = mh.datasets.template_forward("biosemi64", spacing="oct5")
labels = mh.datasets.template_labels(n_labels=68)
sim = mh.simulation.simulate_head(forward, labels, 2, duration=120, random_state=0)
inverse = mh.datasets.template_inverse(sim.raw.info, forward=forward)

head = {"labels": labels, "inverse": inverse}
model = mh.HarmonicSources(sim.fundamental).fit(sim.raw)

before = mh.harmonic_networks(sim.raw, correction=model, **head)["cross"]
after = mh.stats.edge_significance(sim.raw, correction=model, random_state=0, **head)
bands = list(model.bands_.values())
leakage = mh.label_leakage(sim.raw, **head, forward=forward, fit_band=bands)
print("The genuine edge:", sim.sources[2].node, "->", sim.sources[3].node)
mh.classify_edges(before, after, leakage).head(6)

# %%
# See the bundles
# ---------------
# Given a test, the figures show only edges beyond chance. The strongest edge of each
# bundle is thick, and its ghosts are faint. The darkest line ends on a neighbour of the
# true target. The other thick lines are ghosts too: a strong coupling leaks further
# than a bundle goes.

shown = {"labels": labels, "leakage": leakage, "before": before}
mh.viz.plot_bipartite(after, **shown)

# %%
# The circle suits many labels, and has the same code.

mh.viz.plot_circle(after, **shown)

# %%
# In the brain, the ghosts run roughly side by side, which gives them away.

mh.viz.plot_glass_brain(after, **shown)

# %%
# The model of the sources needs no bundles. It finds the one coupling, as one arrow.

mh.viz.plot_findings(model.to_data_frame(forward, labels), forward)

# %%
# Against the truth, a curve nearer the top left corner ranks the true edge higher.

truth = sim.truth["cross"]
mh.viz.plot_roc(
    {
        "before": mh.stats.roc_curve(before, truth),
        "after": mh.stats.roc_curve(after.con, truth),
    }
)

# %%
# An analysis with the same model adds all of this to your own report;
# ``report.save()`` writes it.

report = mne.Report(title="Simulation")
report = mh.analyze(sim.raw, correction=model, forward=forward, **head).report(report)

# %%
# What may be concluded
# ---------------------
# Never count edges, and take the number of bundles as an upper bound. Report a place as
# a region, since the strongest edge is often a neighbour of the true one. Where you
# have the sensors' data, report the rows of :class:`~mne_harmoni.HarmonicSources`.
