"""
Ghost edges and the report
==========================

Leakage surrounds each true edge with ghosts. Here one cross-frequency edge is genuine,
and all others are harmonics or ghosts.
"""

import mne

import mne_harmoni as mh

forward = mh.datasets.template_forward("biosemi64", spacing="oct5")
labels = mh.datasets.template_labels(n_labels=68)
sim = mh.simulation.simulate_head(forward, labels, 2, duration=120, random_state=0)
inverse = mh.datasets.template_inverse(sim.raw.info, forward=forward)

courses = mh.label_time_courses(sim.raw, labels, inverse)
networks = mh.harmonic_networks(courses, sim.fundamental)
leakage = mh.label_leakage(sim.raw, labels, inverse, forward)
before, after = networks["cross"], networks["cross_corrected"]

print("The genuine edge:", sim.sources[2].node, "->", sim.sources[3].node)
mh.classify_edges(before, after, leakage).head(6)

# %%
# Every layout uses one code: peaks are thick, ghosts faint and removed edges dashed. A
# peak is a best guess at the location, not proof.

shown = {"labels": labels, "leakage": leakage, "before": before}
mh.viz.plot_bipartite(after, **shown)

# %%

mh.viz.plot_circle(after, **shown)

# %%

mh.viz.plot_glass_brain(after, **shown)

# %%
# Against the truth:

truth = sim.truth["cross"]
mh.viz.plot_roc(
    {
        "before": mh.stats.roc_curve(before, truth),
        "after": mh.stats.roc_curve(after, truth),
    }
)

# %%
# One call adds all of this to your own report; ``report.save()`` writes it.

report = mne.Report(title="Simulation")
report = mh.add_to_report(
    report, networks, inst=courses, labels=labels, leakage=leakage
)
