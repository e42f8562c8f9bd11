"""
Where is the coupling in MEG?
=============================

Magnetometers and gradiometers see the same sources in different units. Can one model
take both, and place a genuine coupling on the cortex? The recording is simulated, so
that the answer is known: the template's cortex lies in a Neuromag helmet.
"""

import mne

import mne_harmoni as mh

info = mne.channels.read_meg_canonical_info("neuromag")
info["dev_head_t"] = mne.Transform(
    "meg", "head", mne.transforms.translation(0, 0.015, 0.055)
)
template = mh.datasets.template_forward(spacing="oct5")
sphere = mne.make_sphere_model((0, 0.015, 0.045), None)
forward = mne.make_forward_solution(
    info, template["mri_head_t"], template["src"], sphere
)
labels = mh.datasets.template_labels(n_labels=68)
sim = mh.simulation.simulate_crowded_head(
    forward, labels, partner="distant", sfreq=100, info=info, random_state=0
)
print(f"Truth: {sim.sources[sim.driver].node} drives {sim.sources[-1].node}")

# %%
# Check the sources
# -----------------
# Fit on the sensors, all types at once. SSS and projectors may have been applied. Each
# magnetometer map should have the two lobes of one dipole, each mean wave should
# differ from the dashed sine, and each spectrum should peak in the two grey bands. The
# heart would be named as such. The weakest can repeat a stronger one's place, so the
# number of sources is no finding.

model = mh.HarmonicSources((8, 12)).fit(sim.raw)
mh.viz.plot_sources(model, sim.raw, ch_type="mag")

# %%
# Place the coupling
# ------------------
# Dots are sources whose beta is their own harmonic. The arrow leads from an alpha
# source to beta elsewhere, and the rings show how uncertain its ends are.

table = model.to_data_frame(forward, labels)
mh.viz.plot_findings(table, forward)
table[table.coupled][["label", "partner_label", "pvalue"]]

# %%
# What may be concluded
# ---------------------
# Each row is one coupling, without ghosts. Its places are no better than the head
# model, which is exact here; with your own data, pass that person's forward model. The
# arrow points from the slow rhythm to the fast one, and says nothing about cause.
